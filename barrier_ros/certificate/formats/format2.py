"""Format 2: format 1 with `bodies`, `extension` and `sketches`, and runs split by their content."""

import base64
from dataclasses import replace
from typing import Any

import onnx

from barrier_ros.certificate.certificate import Certificate, Extension
from barrier_ros.certificate.formats import format1
from barrier_ros.certificate.formats.format1 import typed


def metadata(certificate: Certificate) -> dict[str, Any]:
    entries = format1.metadata(certificate) | {"bodies": dict(certificate.bodies)}
    if extension := certificate.extension:
        entries["extension"] = {
            "barrier_format": certificate.problem.format,
            "made_from": extension.made_from,
            "first_epsilon": extension.first_epsilon,
            "looks": [list(look) for look in extension.looks],
            "entered": list(extension.entered),
        }
    return entries | {"sketches": base64.b64encode(certificate.sketches).decode()}


def read(model: onnx.ModelProto, entries: dict[str, Any], source: str) -> Certificate:
    barrier_format, extension = 2, None
    if "extension" in entries:
        barrier_format, extension = _extension(entries)
    certificate = format1.read(model, entries, source, barrier_format, extension)
    sketches = typed(entries, "sketches", str) if "sketches" in entries else ""
    bodies = format1.texts(entries, "bodies")
    return replace(certificate, bodies=bodies, sketches=base64.b64decode(sketches))


def _extension(entries: dict[str, Any]) -> tuple[int, Extension]:
    given, runs = typed(entries, "extension", dict), len(typed(entries, "runs", list))
    barrier_format, made_from = (typed(given, key, int) for key in ("barrier_format", "made_from"))
    looks, entered = (typed(given, key, list) for key in ("looks", "entered"))
    first_epsilon = typed(given, "first_epsilon", float)
    if not (
        barrier_format in (1, 2)
        and 0 < made_from < runs
        and 0 < first_epsilon <= 1
        and all(_are_within(look, 0, runs) and len(look) == 2 and look[0] for look in looks)
        and looks[-1:] == [[entries.get("n"), entries.get("k")]]
        and _are_within(entered, made_from, runs)
        and len(entered) == entries.get("sampled_entries")
    ):
        raise ValueError("the entry 'extension' contradicts the rest")
    pairs = tuple((n, k) for n, k in looks)
    return barrier_format, Extension(made_from, first_epsilon, pairs, tuple(entered))


def _are_within(numbers: Any, low: int, high: int) -> bool:
    return isinstance(numbers, list) and all(type(n) is int and low <= n < high for n in numbers)
