"""Format 2: format 1 with `bodies`, and with runs that were split by their content."""

from dataclasses import replace
from typing import Any

import onnx

from barrier_ros.certificate.contents import Certificate
from barrier_ros.certificate.formats import format1


def metadata(certificate: Certificate) -> dict[str, Any]:
    return format1.metadata(certificate) | {"bodies": dict(certificate.bodies)}


def read(model: onnx.ModelProto, entries: dict[str, Any], source: str) -> Certificate:
    return replace(format1.read(model, entries, source), bodies=format1.texts(entries, "bodies"))
