"""The JSON metadata of a certificate file, in every format.

The readers raise ValueError for an entry that is missing, mistyped or contradicts another.
"""

import base64
import math
from dataclasses import asdict, replace
from itertools import combinations
from typing import Any, get_args

import onnx

from barrier_ros import __version__
from barrier_ros.barrier.onnx_graph import from_model
from barrier_ros.certificate.certificate import Certificate, Extension, RunRecord
from barrier_ros.compat.format_rules import RULES, FormatRules
from barrier_ros.compat.released_finding_texts import finding_from_sentence
from barrier_ros.compat.released_warnings import released_warning_code
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.findings.warnings import CertificateWarning, WarningCode
from barrier_ros.problem.loading.loader import stored_problem
from barrier_ros.problem.model import Dynamics, Problem
from barrier_ros.stats.independence import Independence
from barrier_ros.stats.split import Role

_NUMBERS = {
    "epsilon": float,
    "n": int,
    "k": int,
    "initial_max": float,
    "unsafe_min": float,
    "sampled_entries": int,
}
_ROLES: dict[str, Role] = {role: role for role in get_args(Role)}
_RUN_KEYS = ("name", "hash", "role", "violates", "reason")
_RUN_LAYOUTS = {
    (*_RUN_KEYS, *more)
    for count in range(4)
    for more in combinations(("finding", "id", "replaced_goals"), count)
}
_PLACEHOLDER = RunRecord("", "", "left_out", None)


def to_metadata(certificate: Certificate) -> dict[str, Any]:
    """Return the entries that describe `certificate`, in its own format."""
    rules = RULES[certificate.format]
    entries = {
        "format": certificate.format,
        "written_by": f"barrier_ros {__version__}",
        "problem": certificate.problem.document,
        **_derived_entries(certificate),
        **{key: getattr(certificate, key) for key in _NUMBERS},
        "frames": dict(certificate.frames),
        "environment": dict(certificate.environment),
        "warnings": list(certificate.warnings),
        "runs": [_run_entry(record, rules) for record in certificate.runs],
    }
    if rules.stores_warning_codes:
        entries["warning_codes"] = [warning.code.value for warning in certificate.coded_warnings]
    if rules.stores_bodies:
        entries["bodies"] = dict(certificate.bodies)
    if extension := certificate.extension:
        entries["extension"] = {
            "barrier_format": certificate.problem.format,
            "made_from": extension.made_from,
            "first_epsilon": extension.first_epsilon,
            "looks": [list(look) for look in extension.looks],
            "entered": list(extension.entered),
        }
    if certificate.independence:
        entries["independence"] = asdict(certificate.independence)
        entries["run_table"] = base64.b64encode(certificate.run_table).decode()
    if rules.stores_fingerprints:
        entries["sketches"] = base64.b64encode(certificate.sketches).decode()
    return entries


def _derived_entries(certificate: Certificate) -> dict[str, Any]:
    """Return the entries that repeat the problem or the runs, for other programs to read."""
    problem = certificate.problem
    counts_goals = problem.start_action and RULES[certificate.format].judges_each_goal
    return {
        **({"replaced_goals": certificate.replaced_goals} if counts_goals else {}),
        "state": list(problem.names),
        "condition": problem.condition,
        "method": problem.method,
        "tightening": problem.tightening if problem.condition == "rate" else None,
        "confidence": problem.confidence,
        "dynamics": problem.dynamics and dict(vars(problem.dynamics)),
        "compression": list(certificate.compression),
    }


def _run_entry(record: RunRecord, rules: FormatRules) -> dict[str, Any]:
    entry = {key: getattr(record, key) for key in _RUN_KEYS}
    if record.finding and rules.stores_finding_codes:
        entry["finding"] = record.finding.to_json()
    if record.id and rules.uses_run_ids:
        entry["id"] = record.id
    if record.replaced_goals and rules.judges_each_goal:
        entry["replaced_goals"] = record.replaced_goals
    return entry


def from_metadata(model: onnx.ModelProto, entries: dict[str, Any], source: str) -> Certificate:
    """Return the certificate that a graph and its `entries` describe. `source` names the file."""
    version = barrier_format = entries["format"]
    rules, extension = RULES[version], None
    if rules.stores_extension and "extension" in entries:
        barrier_format, extension = _read_extension(entries)
    problem = replace(_read_problem(entries, source), format=barrier_format)
    independence, run_table = None, b""
    if rules.allows_for_dependence and (
        "independence" in entries or problem.chained or problem.group
    ):
        independence = _read_independence(typed(entries, "independence", dict), problem)
        run_table = base64.b64decode(typed(entries, "run_table", str))
        problem = replace(problem, found_chained=independence.chained and not problem.chained)
    has_fingerprints = rules.stores_fingerprints and "sketches" in entries
    certificate = Certificate(
        problem=problem,
        barrier=from_model(model, problem),
        **{key: typed(entries, key, kind) for key, kind in _NUMBERS.items()},
        runs=tuple(map(_read_run, typed(entries, "runs", list))),
        frames=_read_names(entries, "frames"),
        bodies=_read_names(entries, "bodies") if rules.stores_bodies else {},
        environment=_read_names(entries, "environment"),
        sketches=base64.b64decode(typed(entries, "sketches", str)) if has_fingerprints else b"",
        extension=extension,
        format=version,
        independence=independence,
        run_table=run_table,
    ).with_warnings(_read_warnings(entries, rules))
    _check_consistent(certificate, entries)
    return certificate


def typed(entries: Any, key: str, *kinds: type) -> Any:
    """Return `entries[key]`, which must be of one of these `kinds`, and finite if it is a float."""
    if not isinstance(entries, dict) or key not in entries or type(entries[key]) not in kinds:
        raise ValueError(f"the entry '{key}' is missing or of the wrong type")
    if isinstance(entries[key], float) and not math.isfinite(entries[key]):
        raise ValueError(f"the entry '{key}' is not finite")
    return entries[key]


def as_record(entry: dict[str, Any]) -> Any:
    """Return a run's `entry` as a RunRecord, and any other entry unchanged.

    The JSON parser calls this, so that a long list of runs is never held as dictionaries.
    """
    is_run = tuple(entry) in _RUN_LAYOUTS and str(entry["role"]) in _ROLES
    return _read_run(entry) if is_run else entry


def as_placeholder(entry: dict[str, Any]) -> Any:
    """Do as `as_record` does, but give one shared record for the runs that are only counted."""
    record = as_record(entry)
    is_plain = isinstance(record, RunRecord) and not (
        record.in_compression or record.replaced_goals
    )
    return _PLACEHOLDER if is_plain else record


def _read_run(entry: Any) -> RunRecord:
    if isinstance(entry, RunRecord):
        return entry
    name, digest, role, reason = (typed(entry, k, str) for k in ("name", "hash", "role", "reason"))
    if role not in _ROLES:
        raise ValueError(f"the run {name!r} has the unknown role {role!r}")
    finding = None
    if "finding" in entry:
        stored = entry["finding"]
        details = typed(stored, "details", dict)
        details = {key: typed(details, key, str, int, float, type(None)) for key in details}
        code, index = Code(typed(stored, "code", str)), typed(stored, "index", int)
        finding = Finding(code, reason, details, index)
    elif reason:
        finding = finding_from_sentence(reason)
    violates = typed(entry, "violates", bool, type(None))
    run_id = typed(entry, "id", str) if "id" in entry else ""
    replaced = typed(entry, "replaced_goals", int) if "replaced_goals" in entry else 0
    if replaced < 0:
        raise ValueError(f"the run {name!r} has a negative count of replaced goals")
    return RunRecord(name, digest, _ROLES[role], violates, finding, run_id, replaced)


def _read_warnings(entries: dict[str, Any], rules: FormatRules) -> list[CertificateWarning]:
    texts = [str(text) for text in typed(entries, "warnings", list)]
    if not rules.stores_warning_codes:
        return [CertificateWarning(released_warning_code(text), text) for text in texts]
    codes = typed(entries, "warning_codes", list)
    if len(codes) != len(texts):
        raise ValueError("the entry 'warning_codes' does not have one code for each warning")
    return list(map(CertificateWarning, map(WarningCode, codes), texts))


def _read_names(entries: Any, key: str) -> dict[str, str]:
    mapping = typed(entries, key, dict)
    return {name: typed(mapping, name, str) for name in mapping}


def _read_problem(entries: dict[str, Any], source: str) -> Problem:
    problem = stored_problem(typed(entries, "problem", dict), source)
    if not problem.estimate_dynamics:
        return problem
    estimate = typed(entries, "dynamics", dict)
    speed, lipschitz = (typed(estimate, key, float) for key in ("max_speed", "lipschitz"))
    if min(speed, lipschitz) < 0:
        raise ValueError("the estimated dynamics are negative")
    return replace(problem, dynamics=Dynamics(speed, lipschitz, estimated=True))


def _read_extension(entries: dict[str, Any]) -> tuple[int, Extension]:
    """Return the format of the first certificate, and the record of its extensions."""
    given, runs = typed(entries, "extension", dict), len(typed(entries, "runs", list))
    barrier_format, made_from = (typed(given, key, int) for key in ("barrier_format", "made_from"))
    looks, entered = (typed(given, key, list) for key in ("looks", "entered"))
    first_epsilon = typed(given, "first_epsilon", float)
    if not (
        1 <= barrier_format <= entries["format"]
        and 0 < made_from < runs
        and 0 < first_epsilon <= 1
        and all(_are_within(look, 0, runs) and len(look) == 2 and look[0] for look in looks)
        and looks[-1:] == [[entries.get("n"), entries.get("k")]]
        and _are_within(entered, made_from, runs)
        and len(entered) == entries.get("sampled_entries")
    ):
        raise ValueError("the entry 'extension' contradicts the other entries")
    pairs = tuple((n, k) for n, k in looks)
    return barrier_format, Extension(made_from, first_epsilon, pairs, tuple(entered))


def _read_independence(entry: dict[str, Any], problem: Problem) -> Independence:
    values = {key: typed(entry, key, type(blank)) for key, blank in vars(Independence()).items()}
    found = Independence(**values)
    if (
        min(values.values()) < 0
        or problem.chained not in (None, found.chained)
        or (found.groups and not problem.group)
    ):
        raise ValueError("the entry 'independence' contradicts the other entries")
    return found


def _are_within(numbers: Any, low: int, high: int) -> bool:
    return isinstance(numbers, list) and all(type(n) is int and low <= n < high for n in numbers)


def _check_consistent(certificate: Certificate, entries: dict[str, Any]) -> None:
    if not certificate.initial_max <= 0 < certificate.unsafe_min:
        raise ValueError("initial_max and unsafe_min do not lie on either side of 0")
    listed = len(certificate.runs)
    max_violations = certificate.n if certificate.extension else certificate.n - 1
    if not (
        0 <= certificate.k <= max_violations
        and 0 < certificate.n <= listed
        and 0 <= certificate.sampled_entries <= listed
        and 0 < certificate.epsilon <= 1
    ):
        raise ValueError("epsilon or a count of runs is out of range")
    for key, value in _derived_entries(certificate).items():
        if entries.get(key) != value:
            raise ValueError(f"the entry '{key}' contradicts the other entries")
