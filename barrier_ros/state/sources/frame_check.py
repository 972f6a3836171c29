"""Keeps a variable on one body: one frame, one child frame, one entry of a list."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from barrier_ros.errors import InputError
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.findings.remedies import Remedy
from barrier_ros.state.sources.header_groups import HeaderGroup
from barrier_ros.state.sources.message_members import CHILD_FRAME


def other_body_remedy(key: str) -> str:
    """The way on, for a key of `Run.bodies` that has had two values."""
    if key.endswith("]"):
        return Remedy.ENTRY_NAME()
    return Remedy.CHILD_FRAME() if key.endswith(CHILD_FRAME) else Remedy.ONE_BODY()


def other_frame(key: str, found: str, expected: str) -> Finding:
    return Finding.of(Code.OTHER_FRAME, key=key, found=found, expected=expected)


def other_body(key: str, found: str, expected: str) -> Finding:
    finding = Finding.of(Code.OTHER_BODY, key=key, found=found, expected=expected)
    return replace(finding, text=f"{finding.text} ({other_body_remedy(key)})")


class FrameCheck:
    """What is not given is learnt from the first valid message."""

    def __init__(self, frames: Mapping[str, str], names: Mapping[str, str]) -> None:
        self.frames = {key: frame.lstrip("/") for key, frame in frames.items()}
        self.names = dict(names)
        self._first_children: dict[str, str] = {}

    def check(self, part: HeaderGroup, message: Any, frame: str | None) -> Finding | None:
        """The flaw of a message about another body. An index that has changed its entry raises."""
        for path, name in part.entries(message) if part.indexed else ():
            key = f"{part.topic} {path}"
            if name != (expected := self.names.setdefault(key, name)):
                raise InputError(f"the stream {other_body(key, name, expected)}")
        for key, read in part.labels.items():
            child = read(message).lstrip("/")
            # A publisher that never sets it says nothing against the recorded one.
            expected = self._first_children.setdefault(key, child)
            if child != expected or (
                child and child != (expected := self.names.setdefault(key, child))
            ):
                return other_body(key, child, expected)
        if frame is not None and part.framed and frame != self.frames.get(part.label):
            frame = frame.lstrip("/")
            if frame != (expected := self.frames.setdefault(part.label, frame)):
                return other_frame(part.label, frame, expected)
        return None
