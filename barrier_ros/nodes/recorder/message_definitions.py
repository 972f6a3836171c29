"""Collects the definition of an installed message type and of its parts, as rosbag2 stores it."""

import os
import re
import sys
from pathlib import Path

_SEPARATOR = "=" * 80
_FIELD_TYPE = re.compile(r"^[ \t]*((?:\w+/)?[A-Z]\w*)(?:\[[^\]]*\])?[ \t]+\w", re.MULTILINE)
_INCLUDE = re.compile(r'^#include\s+["<]([\w/]+)\.idl[">]', re.MULTILINE)


def message_definition(type_name: str) -> tuple[str, str]:
    """Return the encoding and the text of the definition of `type_name`.

    A package that was installed without its sources gives ("unknown", "").
    """
    for kind in ("msg", "idl"):
        texts: dict[str, str] = {}
        try:
            _collect(type_name, kind, texts)
        except FileNotFoundError:
            continue
        sections = [f"{_SEPARATOR}\n{kind.upper()}: {name}\n{text}" for name, text in texts.items()]
        if kind == "msg":
            sections[0] = texts[type_name]
        return f"ros2{kind}", "\n".join(sections)
    return "unknown", ""


def _collect(name: str, kind: str, texts: dict[str, str]) -> None:
    package, *_, base = name.split("/")
    texts[name] = _read(Path("share", package, "msg", f"{base}.{kind}"))
    found = (_FIELD_TYPE if kind == "msg" else _INCLUDE).findall(texts[name])
    for dependency in sorted(each if "/" in each else f"{package}/{each}" for each in found):
        if dependency not in texts:
            _collect(dependency, kind, texts)


def _read(relative: Path) -> str:
    # The ROS wheels install into the Python environment and set no AMENT_PREFIX_PATH.
    for prefix in [*os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep), sys.prefix]:
        if prefix and (prefix / relative).is_file():
            return (prefix / relative).read_text(encoding="utf-8")
    raise FileNotFoundError(relative)
