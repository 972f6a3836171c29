"""certificate.onnx: saving it, and loading one of any format."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import onnx
from google.protobuf.message import DecodeError

from barrier_ros import __version__
from barrier_ros.certificate.contents import Certificate
from barrier_ros.certificate.formats import format1, format2
from barrier_ros.certificate.graph import to_model
from barrier_ros.errors import InputError
from barrier_ros.files import write_atomically
from barrier_ros.problem.model import FORMAT

MAX_CERTIFICATE_BYTES = 256 * 2**20
_KEY = "barrier_ros"
_FORMATS = {1: format1, 2: format2}


class DamagedCertificate(InputError):
    """One of our certificates that is no longer as it was written."""


def metadata(certificate: Certificate) -> dict[str, Any]:
    """All that the file says, but for its checksum."""
    entries: dict[str, Any] = _FORMATS[certificate.problem.format].metadata(certificate)
    return entries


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
        version = format1.typed(entries, "format", int)
        if version > FORMAT:
            raise InputError(
                f"{source}: has format {version}, newer than the {FORMAT} that barrier_ros "
                f"{__version__} reads; upgrade barrier_ros"
            )
        if version < 1 or entries.get("checksum") != checksum(model.graph, entries):
            raise ValueError("its checksum does not match its weights and metadata")
        certificate: Certificate = _FORMATS[version].read(model, entries, source)
        return certificate
    except (ValueError, RecursionError) as error:
        raise DamagedCertificate(f"{source}: is damaged: {error}") from error
