"""Format 1: the graph, with the claim as JSON in its metadata."""

import math
from dataclasses import replace
from typing import Any, get_args

import onnx

from barrier_ros import __version__
from barrier_ros.barrier.onnx_graph import from_model
from barrier_ros.certificate.certificate import Certificate, Extension, RunRecord
from barrier_ros.problem.loading.loader import stored_problem
from barrier_ros.problem.model import Dynamics
from barrier_ros.stats.split import Role

_NUMBERS = {"epsilon": float, "n": int, "k": int, "initial_max": float, "unsafe_min": float}
_NUMBERS |= {"sampled_entries": int}
_ROLES: dict[str, Role] = {role: role for role in get_args(Role)}
_STAND_IN = RunRecord("", "", "left_out", None)
_RUN_KEYS = ("name", "hash", "role", "violates", "reason")


def metadata(certificate: Certificate) -> dict[str, Any]:
    return {
        "format": certificate.format,
        "written_by": f"barrier_ros {__version__}",
        "problem": certificate.problem.document,
        **_derived(certificate),
        **{key: getattr(certificate, key) for key in _NUMBERS},
        "frames": dict(certificate.frames),
        "environment": dict(certificate.environment),
        "warnings": list(certificate.warnings),
        "runs": [{key: getattr(run, key) for key in _RUN_KEYS} for run in certificate.runs],
    }


def _derived(certificate: Certificate) -> dict[str, Any]:
    """Entries that repeat the problem or the runs, for other programs to read."""
    problem = certificate.problem
    return {
        "state": list(problem.names),
        "condition": problem.condition,
        "method": problem.method,
        "tightening": problem.tightening if problem.condition == "rate" else None,
        "confidence": problem.confidence,
        "dynamics": problem.dynamics and dict(vars(problem.dynamics)),
        "compression": list(certificate.compression),
    }


def typed(entries: Any, key: str, *kinds: type) -> Any:
    if not isinstance(entries, dict) or key not in entries or type(entries[key]) not in kinds:
        raise ValueError(f"the entry '{key}' is missing or of the wrong type")
    if isinstance(entries[key], float) and not math.isfinite(entries[key]):
        raise ValueError(f"the entry '{key}' is not finite")
    return entries[key]


def texts(entries: Any, key: str) -> dict[str, str]:
    mapping = typed(entries, key, dict)
    return {name: typed(mapping, name, str) for name in mapping}


def as_record(entry: dict[str, Any]) -> Any:
    """For the JSON parser, so that a long list of runs is never held as dictionaries."""
    is_run = tuple(entry) == _RUN_KEYS and str(entry["role"]) in _ROLES
    return _record(entry) if is_run else entry


def as_stand_in(entry: dict[str, Any]) -> Any:
    """The same, but one record stands for all the runs that `read` only counts."""
    record = as_record(entry)
    return _STAND_IN if isinstance(record, RunRecord) and not record.in_compression else record


def _record(entry: Any) -> RunRecord:
    if isinstance(entry, RunRecord):
        return entry
    name, digest, role, reason = (typed(entry, k, str) for k in ("name", "hash", "role", "reason"))
    if role not in _ROLES:
        raise ValueError(f"the run {name!r} has the unknown role {role!r}")
    violates = typed(entry, "violates", bool, type(None))
    return RunRecord(name, digest, _ROLES[role], violates, reason)


def read(
    model: onnx.ModelProto,
    entries: dict[str, Any],
    source: str,
    barrier_format: int = 1,
    extension: Extension | None = None,
) -> Certificate:
    problem = stored_problem(typed(entries, "problem", dict), source)
    problem = replace(problem, format=barrier_format)
    if problem.estimate_dynamics:
        estimate = typed(entries, "dynamics", dict)
        speed, lipschitz = (typed(estimate, key, float) for key in ("max_speed", "lipschitz"))
        if min(speed, lipschitz) < 0:
            raise ValueError("the estimated dynamics are negative")
        problem = replace(problem, dynamics=Dynamics(speed, lipschitz, estimated=True))
    certificate = Certificate(
        problem=problem,
        barrier=from_model(model, problem),
        **{key: typed(entries, key, kind) for key, kind in _NUMBERS.items()},
        runs=tuple(map(_record, typed(entries, "runs", list))),
        frames=texts(entries, "frames"),
        environment=texts(entries, "environment"),
        warnings=tuple(map(str, typed(entries, "warnings", list))),
        extension=extension,
    )
    if not certificate.initial_max <= 0 < certificate.unsafe_min:
        raise ValueError("initial_max and unsafe_min do not lie on either side of 0")
    most_violations = certificate.n if extension else certificate.n - 1
    counts_fit = 0 <= certificate.k <= most_violations and 0 < certificate.n <= len(
        certificate.runs
    )
    entries_fit = 0 <= certificate.sampled_entries <= len(certificate.runs)
    if not (counts_fit and entries_fit and 0 < certificate.epsilon <= 1):
        raise ValueError("epsilon or a count of runs is out of range")
    for key, value in _derived(certificate).items():
        if entries.get(key) != value:
            raise ValueError(f"the entry '{key}' contradicts the rest")
    return certificate
