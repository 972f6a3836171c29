"""Checks whether a parameter file is meant for a node, as ROS silently ignores one that is not."""

import re
from collections.abc import Collection, Iterator
from difflib import get_close_matches
from pathlib import Path

import yaml

from barrier_ros.errors import InputError

_PARAMETERS = "ros__parameters"
# Nav2's nodes have these too, so under a wildcard they do not show which node is meant.
_COMMON = {"autostart", "use_sim_time"}

# This maps each pattern of node names to the names of the parameters under it.
Sections = dict[str, set[str]]


def read_sections(path: Path) -> Sections:
    """Return the sections of the parameter file at `path`, or raise InputError."""
    sections: Sections = {}
    for pattern, name, _ in _read_parameters(path):
        sections.setdefault(pattern, set()).add(name)
    return sections


def values_for(path: Path, node: str, parameter: str) -> list[str]:
    """Return each value of `parameter` in the sections of the file at `path` that match `node`."""
    found = _read_parameters(path)
    return [value for key, name, value in found if name == parameter and _matches(key, node)]


def _read_parameters(path: Path) -> list[tuple[str, str, str]]:
    try:
        if not path.is_file():
            cause = "is not a file" if path.exists() else "does not exist"
            raise InputError(f"params_file {path} {cause}")
        # yaml.load would keep only the last of two sections with one name, but ROS uses both.
        return list(_parameters_in(yaml.compose(path.read_bytes(), yaml.SafeLoader), ""))
    except OSError as error:
        raise InputError(f"params_file {path} cannot be read: {error.strerror}") from error
    except (yaml.YAMLError, RecursionError) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"params_file {path} is not valid YAML: {cause}") from error


def names_node(path: Path, node: str) -> bool:
    """Return whether the file at `path` names `node`. Another package's file may be invalid."""
    try:
        return bool(_by_name(read_sections(path), node))
    except InputError:
        return False


def is_meant_for(path: Path, node: str, known: Collection[str], *, named: bool) -> bool:
    """Return whether a node should load a parameter file.

    Args:
        path: The parameter file.
        node: The node's full name.
        known: The names of the node's parameters.
        named: Whether the file was given to this node's own launch file, and so must be for it.

    Raises:
        InputError: The file seems to be meant for the node, but would not take effect.
    """
    sections = read_sections(path)
    short = node.rpartition("/")[2]
    applying = {key: names for key, names in sections.items() if _matches(key, node)}
    by_name = _by_name(sections, node)
    for key in applying.keys() & by_name:
        _refuse_misspelt(path, applying[key], known)
    own = set(known) - _COMMON
    if applying.keys() & by_name:
        return True
    # A section under the bare name misses a node in a namespace, whatever a wildcard gives it.
    if f"/{short}" not in by_name and any(names & own for names in applying.values()):
        return True
    if named and sections and applying == sections:
        _refuse_misspelt(path, set().union(*sections.values()), known)
        return True
    if named or by_name:
        found = ", ".join(by_name or sections) or f"no {_PARAMETERS}"
        raise InputError(
            f"params_file {path} has no section for {node} (it has {found}); "
            f"put the parameters under '/**/{short}:' and then '{_PARAMETERS}:'"
        )
    return False


def _parameters_in(tree: yaml.Node | None, pattern: str) -> Iterator[tuple[str, str, str]]:
    """Yield the section, name and value of each parameter. Nested keys form a namespace."""
    for key, value in tree.value if isinstance(tree, yaml.MappingNode) else ():
        if key.value != _PARAMETERS:
            yield from _parameters_in(value, f"{pattern}/{str(key.value).strip('/')}")
        elif isinstance(value, yaml.MappingNode):
            yield from ((pattern, str(name.value), str(text.value)) for name, text in value.value)


def _by_name(sections: Sections, node: str) -> list[str]:
    """Return the patterns in `sections` that end in the name of `node`, in any namespace."""
    return [key for key in sections if key.endswith(node[node.rindex("/") :])]


def _matches(pattern: str, node: str) -> bool:
    wildcards = {"*": r"/\w+", "**": r"(/\w+)*"}
    parts = (wildcards.get(word, f"/{re.escape(word)}") for word in pattern.split("/")[1:])
    return re.fullmatch("".join(parts), node) is not None


def _refuse_misspelt(path: Path, names: set[str], known: Collection[str]) -> None:
    for name in sorted(names - {*known, *_COMMON}):
        if close := get_close_matches(name.lower(), known, n=1, cutoff=0.75):
            raise InputError(f"params_file {path}: no parameter '{name}'; is it '{close[0]}'?")
