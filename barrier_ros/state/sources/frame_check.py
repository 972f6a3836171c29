"""Checks that a variable always describes one body: the same frame, child frame and list entry."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from barrier_ros.errors import InputError
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.findings.refusal_advice import Remedy
from barrier_ros.state.sources.header_groups import HeaderGroup
from barrier_ros.state.sources.message_members import CHILD_FRAME


def other_body_remedy(key: str) -> str:
    """Return the advice for a `key` of `Run.bodies` that has had two different values."""
    if key.endswith("]"):
        return Remedy.ENTRY_NAME()
    return Remedy.CHILD_FRAME() if key.endswith(CHILD_FRAME) else Remedy.ONE_BODY()


def other_frame(key: str, found: str, expected: str) -> Finding:
    """Return the finding that `key` of `Run.frames` is `found` instead of `expected`."""
    return Finding.of(Code.OTHER_FRAME, key=key, found=found, expected=expected)


def other_body(key: str, found: str, expected: str) -> Finding:
    """Return the finding that `key` of `Run.bodies` is `found` instead of `expected`."""
    finding = Finding.of(Code.OTHER_BODY, key=key, found=found, expected=expected)
    return replace(finding, text=f"{finding.text} ({other_body_remedy(key)})")


class FrameCheck:
    """Holds the expected `frames` and `bodies`. The first valid message sets any that are unset."""

    def __init__(self, frames: Mapping[str, str], bodies: Mapping[str, str]) -> None:
        self.frames = {key: frame.lstrip("/") for key, frame in frames.items()}
        self.bodies = dict(bodies)
        self._first_bodies: dict[str, str] = {}

    def check(self, group: HeaderGroup, message: Any, frame: str | None) -> Finding | None:
        """Return a finding if this `group` of `message` has an unexpected `frame` or body.

        Raises InputError if a list index selects an entry with an unexpected name.
        """
        for path, name in group.entry_names(message) if group.indexed else ():
            key = f"{group.topic} {path}"
            if name != (expected := self.bodies.setdefault(key, name)):
                raise InputError(f"the stream {other_body(key, name, expected)}")
        for key, read_name in group.body_names.items():
            name = read_name(message).lstrip("/")
            expected = self._first_bodies.setdefault(key, name)
            # A publisher that always leaves the name empty does not contradict the recorded name.
            if name and name == expected:
                expected = self.bodies.setdefault(key, name)
            if name != expected:
                return other_body(key, name, expected)
        if frame is not None and group.has_frame and frame != self.frames.get(group.key):
            frame = frame.lstrip("/")
            if frame != (expected := self.frames.setdefault(group.key, frame)):
                return other_frame(group.key, frame, expected)
        return None
