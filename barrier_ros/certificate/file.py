"""certificate.onnx: the graph, with the claim as JSON in its metadata."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import onnx
from google.protobuf.message import DecodeError

from barrier_ros import __version__
from barrier_ros.certificate.graph import from_model, to_model
from barrier_ros.certificate.model import Certificate, Role, RunRecord
from barrier_ros.errors import InputError
from barrier_ros.files import write_atomically
from barrier_ros.problem.loader import parse_problem
from barrier_ros.problem.model import FORMAT, Dynamics

MAX_CERTIFICATE_BYTES = 256 * 2**20
_KEY = "barrier_ros"


class DamagedCertificate(InputError):
    """One of our certificates that is no longer as it was written."""


def metadata(certificate: Certificate) -> dict[str, Any]:
    """All that the file says, but for its checksum."""
    return {
        "format": certificate.problem.format,
        "written_by": f"barrier_ros {__version__}",
        "problem": certificate.problem.document,
        **_derived(certificate),
        "epsilon": certificate.epsilon,
        "n": certificate.n,
        "k": certificate.k,
        "initial_max": certificate.initial_max,
        "unsafe_min": certificate.unsafe_min,
        "sampled_entries": certificate.sampled_entries,
        "frames": dict(certificate.frames),
        **({"bodies": dict(certificate.bodies)} if certificate.problem.format > 1 else {}),
        "environment": dict(certificate.environment),
        "warnings": list(certificate.warnings),
        "runs": [dict(vars(record)) for record in certificate.runs],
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


def checksum(graph: onnx.GraphProto, entries: Mapping[str, Any]) -> str:
    """SHA-256 of the graph and the other entries. It shows damage; it is no signature."""
    # Key order counts, since it is the order of the problem's variables and sets.
    text = json.dumps({key: value for key, value in entries.items() if key != "checksum"})
    return hashlib.sha256(graph.SerializeToString() + text.encode()).hexdigest()


def to_bytes(certificate: Certificate) -> bytes:
    model, entries = to_model(certificate.barrier), metadata(certificate)
    entries["checksum"] = checksum(model.graph, entries)
    model.metadata_props.add(key=_KEY, value=json.dumps(entries, allow_nan=False))
    return bytes(model.SerializeToString())


def save_certificate(certificate: Certificate, path: Path | str) -> None:
    write_atomically(Path(path), to_bytes(certificate))


def load_certificate(path: Path | str) -> Certificate:
    """Read a certificate, refusing a damaged, foreign or newer one by name."""
    path = Path(path)
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a file; give the path of a certificate.onnx")
        if path.stat().st_size > MAX_CERTIFICATE_BYTES:
            limit = MAX_CERTIFICATE_BYTES // 2**20
            raise InputError(f"{path}: is larger than a certificate may be ({limit} MiB)")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read the certificate: {error.strerror}") from error
    return from_bytes(content, str(path))


def from_bytes(content: bytes, source: str) -> Certificate:
    try:
        model = onnx.ModelProto.FromString(content)
    except (DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{source}: is damaged, or not an ONNX file") from error
    texts = [entry.value for entry in model.metadata_props if entry.key == _KEY]
    if len(texts) != 1:
        raise InputError(f"{source}: is not a barrier_ros certificate: no '{_KEY}' metadata entry")
    try:
        entries = json.loads(texts[0])
        version = _typed(entries, "format", int)
        if version > FORMAT:
            raise InputError(
                f"{source}: has format {version}, newer than the {FORMAT} that barrier_ros "
                f"{__version__} reads; upgrade barrier_ros"
            )
        if version < 1 or entries.get("checksum") != checksum(model.graph, entries):
            raise ValueError("its checksum does not match its weights and metadata")
        return _certificate(model, entries, source)
    except (ValueError, RecursionError) as error:
        raise DamagedCertificate(f"{source}: is damaged: {error}") from error


def _typed(entries: Any, key: str, *kinds: type) -> Any:
    if not isinstance(entries, dict) or key not in entries or type(entries[key]) not in kinds:
        raise ValueError(f"the entry '{key}' is missing or of the wrong type")
    if isinstance(entries[key], float) and not math.isfinite(entries[key]):
        raise ValueError(f"the entry '{key}' is not finite")
    return entries[key]


def _texts(entries: Any, key: str) -> dict[str, str]:
    mapping = _typed(entries, key, dict)
    return {name: _typed(mapping, name, str) for name in mapping}


def _record(entry: Any) -> RunRecord:
    name, digest, role, reason = (_typed(entry, k, str) for k in ("name", "hash", "role", "reason"))
    if role not in get_args(Role):
        raise ValueError(f"the run {name!r} has the unknown role {role!r}")
    return RunRecord(name, digest, role, _typed(entry, "violates", bool, type(None)), reason)


def _certificate(model: onnx.ModelProto, entries: dict[str, Any], source: str) -> Certificate:
    problem = parse_problem(_typed(entries, "problem", dict), source)
    problem = replace(problem, format=entries["format"])
    if problem.estimate_dynamics:
        estimate = _typed(entries, "dynamics", dict)
        speed, lipschitz = (_typed(estimate, key, float) for key in ("max_speed", "lipschitz"))
        if min(speed, lipschitz) < 0:
            raise ValueError("the estimated dynamics are negative")
        problem = replace(problem, dynamics=Dynamics(speed, lipschitz, estimated=True))
    certificate = Certificate(
        problem=problem,
        barrier=from_model(model, problem),
        initial_max=_typed(entries, "initial_max", float),
        unsafe_min=_typed(entries, "unsafe_min", float),
        epsilon=_typed(entries, "epsilon", float),
        n=_typed(entries, "n", int),
        k=_typed(entries, "k", int),
        runs=tuple(map(_record, _typed(entries, "runs", list))),
        sampled_entries=_typed(entries, "sampled_entries", int),
        frames=_texts(entries, "frames"),
        bodies=_texts(entries, "bodies") if problem.format > 1 else {},
        environment=_texts(entries, "environment"),
        warnings=tuple(map(str, _typed(entries, "warnings", list))),
    )
    if not certificate.initial_max <= 0 < certificate.unsafe_min:
        raise ValueError("initial_max and unsafe_min do not lie on either side of 0")
    counts_fit = 0 <= certificate.k < certificate.n <= len(certificate.runs)
    entries_fit = 0 <= certificate.sampled_entries <= len(certificate.runs)
    if not (counts_fit and entries_fit and 0 < certificate.epsilon <= 1):
        raise ValueError("epsilon or a count of runs is out of range")
    for key, value in _derived(certificate).items():
        if entries.get(key) != value:
            raise ValueError(f"the entry '{key}' contradicts the rest")
    return certificate
