"""Saves certificate.onnx, and loads one of any format."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import onnx
from google.protobuf.message import DecodeError

from barrier_ros import __version__
from barrier_ros.barrier.onnx_graph import to_model
from barrier_ros.certificate.certificate import Certificate
from barrier_ros.certificate.metadata_json import (
    as_placeholder,
    as_record,
    from_metadata,
    to_metadata,
    typed,
)
from barrier_ros.compat.format_rules import FORMAT
from barrier_ros.errors import InputError
from barrier_ros.files import write_atomically
from barrier_ros.limits import MAX_CERTIFICATE_BYTES

_KEY = "barrier_ros"
_BLOCK = 2**20
_Hook = Callable[[dict[str, Any]], Any]


class DamagedCertificate(InputError):
    """A certificate file that has changed since it was written."""


def metadata(certificate: Certificate) -> dict[str, Any]:
    """Return the metadata of `certificate` for a reader, without the binary entries."""
    entries = to_metadata(certificate)
    return {key: value for key, value in entries.items() if key not in ("sketches", "run_table")}


def checksum(graph: onnx.GraphProto, entries: Mapping[str, Any]) -> str:
    """Return the SHA-256 of `graph` and the other `entries`. It is not a signature."""
    # Key order counts, since it is the order of the problem's variables and sets.
    text = json.dumps({key: value for key, value in entries.items() if key != "checksum"})
    return hashlib.sha256(graph.SerializeToString() + text.encode()).hexdigest()


def _is_intact(graph: onnx.GraphProto, text: str, stated: object) -> bool:
    """Return whether the `stated` checksum matches.

    Text that is exactly as `to_bytes` wrote it is hashed directly, because parsing it takes memory.
    """
    ending = f', "checksum": "{stated}"}}'
    if text.endswith(ending):
        digest, size = hashlib.sha256(graph.SerializeToString()), len(text) - len(ending)
        for start in range(0, size, _BLOCK):
            digest.update(text[start : min(start + _BLOCK, size)].encode())
        digest.update(b"}")
        if digest.hexdigest() == stated:
            return True
    return checksum(graph, json.loads(text)) == stated


def to_bytes(certificate: Certificate) -> bytes:
    """Return the content of the ONNX file for `certificate`."""
    model, entries = to_model(certificate.barrier), to_metadata(certificate)
    entries["checksum"] = checksum(model.graph, entries)
    model.metadata_props.add(key=_KEY, value=json.dumps(entries, allow_nan=False))
    if model.ByteSize() > MAX_CERTIFICATE_BYTES:
        limit = MAX_CERTIFICATE_BYTES // 2**20
        raise InputError(
            f"the certificate would be larger than the limit of {limit} MiB: its barrier and maps "
            f"take {model.graph.ByteSize() / 2**20:.0f} MiB, and it lists "
            f"{len(certificate.runs):,} runs"
        )
    return bytes(model.SerializeToString())


def save_certificate(certificate: Certificate, path: Path | str) -> None:
    """Write `certificate` to `path` in one step."""
    write_atomically(Path(path), to_bytes(certificate))


def load_certificate(path: Path | str) -> Certificate:
    """Read a certificate file of this release or an earlier one.

    Args:
        path: The certificate.onnx file.

    Returns:
        The certificate.

    Raises:
        InputError: The file is unreadable, damaged, not a certificate, or of a newer format.
    """
    return _load(Path(path), as_record)


def load_without_runs(path: Path) -> Certificate:
    """Read the certificate at `path` without its list of runs, which saves a node memory."""
    loaded = _load(path, as_placeholder)
    replaced = loaded.replaced_goals
    return replace(loaded, runs=(), sketches=b"", run_table=b"", unlisted_replaced_goals=replaced)


def _load(path: Path, hook: _Hook) -> Certificate:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a file; give the path of a certificate.onnx")
        if path.stat().st_size > MAX_CERTIFICATE_BYTES:
            limit = MAX_CERTIFICATE_BYTES // 2**20
            raise InputError(f"{path}: is larger than a certificate may be ({limit} MiB)")
        return _from_parts(*_parts(path.read_bytes(), str(path)), str(path), hook)
    except OSError as error:
        raise InputError(f"{path}: cannot read the certificate: {error.strerror}") from error


def from_bytes(content: bytes, source: str) -> Certificate:
    """Return the certificate in `content`. Error messages call it `source`."""
    return _from_parts(*_parts(content, source), source, as_record)


def _parts(content: bytes, source: str) -> tuple[onnx.ModelProto, str]:
    """Return the model and the metadata text separately, so that neither is in memory twice."""
    try:
        model = onnx.ModelProto.FromString(content)
        del content
        ours = [entry for entry in model.metadata_props if entry.key == _KEY]
        if len(ours) != 1:
            raise InputError(
                f"{source}: is not a barrier_ros certificate: no '{_KEY}' metadata entry"
            )
        text, ours[0].value = ours[0].value, ""
        text = text if isinstance(text, str) else text.decode()
    except (DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{source}: is damaged, or not an ONNX file") from error
    return onnx.ModelProto.FromString(model.SerializeToString()), text


def _from_parts(model: onnx.ModelProto, text: str, source: str, hook: _Hook) -> Certificate:
    try:
        entries = json.loads(text, object_hook=hook)
        version = typed(entries, "format", int)
        if version > FORMAT:
            raise InputError(
                f"{source}: has format {version}, newer than the {FORMAT} that barrier_ros "
                f"{__version__} reads; upgrade barrier_ros"
            )
        if version < 1 or not _is_intact(model.graph, text, entries.get("checksum")):
            raise ValueError("its checksum does not match its weights and metadata")
        return from_metadata(model, entries, source)
    except (ValueError, RecursionError) as error:
        raise DamagedCertificate(f"{source}: is damaged: {error}") from error
