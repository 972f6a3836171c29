"""Run as a script, this prints verdicts from a barrier_ros whose every message is reworded."""

import ast
import json
import re
import sys
from importlib.machinery import SourceFileLoader
from pathlib import Path

_FOUR_WORDS = re.compile(r"[a-z]+,? [a-z']+,? [a-z']+,? [a-z]+")
_OUTSIDE_BRACES = re.compile(r"[a-z]+(?![^{]*})")


class _Reword(ast.NodeTransformer):
    """Rewords each sentence in a way of its own, so that no two that were equal stay equal."""

    def __init__(self, name):
        self._name = name

    def visit_Constant(self, node):
        in_catalogue = self._name == "messages" and " " in str(node.value)
        if isinstance(node.value, str) and (in_catalogue or _FOUR_WORDS.search(node.value)):
            shouted = _OUTSIDE_BRACES.sub(lambda word: word[0].upper(), node.value)
            node.value = f"<{self._name}:{node.lineno}> {shouted}"
        return node


def _reword_on_import():
    plain_get_code = SourceFileLoader.get_code

    def get_code(loader, name):
        # The sentences of released formats are data, which is why they have modules of their own.
        if not name.startswith("barrier_ros.") or name.startswith("barrier_ros.compat.released_"):
            return plain_get_code(loader, name)
        tree = _Reword(name.rpartition(".")[2]).visit(ast.parse(loader.get_source(name)))
        return compile(tree, loader.path, "exec")

    SourceFileLoader.get_code = get_code


def _listing(certificate):
    runs = [[r.name, r.role, r.violates, r.code and r.code.value] for r in certificate.runs]
    return [certificate.k, certificate.n, len(certificate.warnings), runs]


def verdicts(sample, output):
    """What each command decides about an unpacked sample. New certificates go into `output`."""
    from barrier_ros import certify, extend, load_certificate, read_runs, replay, verify
    from barrier_ros.logs.read_runs import Logs

    released = load_certificate(sample / "extended.onnx")
    problem = released.problem.current
    runs = read_runs(problem, [sample / "first"])
    certified = certify(problem, runs, output / "certified")
    extended = extend(released, [sample / "later"], output / "extended")
    return {
        "certified": _listing(certified),
        "extended": _listing(extended),
        "verified": [check.result for check in verify(released, Logs([sample / "fresh"])).checks],
        "replayed": [[*each.statuses, each.status] for each in replay(released, runs)],
    }


if __name__ == "__main__":
    _reword_on_import()
    print(json.dumps(verdicts(Path(sys.argv[1]), Path(sys.argv[2]))))
