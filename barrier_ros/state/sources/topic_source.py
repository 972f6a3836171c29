"""Reads variables from the fields of one topic's messages."""

import math
from typing import Any

from barrier_ros.errors import InputError
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.state.sources.field_paths import Field, numeric_fields
from barrier_ros.state.sources.frame_check import FrameCheck
from barrier_ros.state.sources.header_groups import (
    FieldBinding,
    HeaderGroup,
    group_by_header,
    invalid_cause,
)
from barrier_ros.state.sources.message_members import CHILD_FRAME
from barrier_ros.state.sources.source import Reading, Source
from barrier_ros.state.sources.stamp_field import OwnTime
from barrier_ros.state.sources.tf.tf_source import is_from_tf
from barrier_ros.state.validation import DropoutTolerance
from barrier_ros.text import choices


class TopicSource(Source):
    def __init__(self, problem: Problem, topic: str, bodies: FrameCheck) -> None:
        self.topics = (topic,)
        self._problem, self._topic, self._bodies = problem, topic, bodies
        self._lapses = DropoutTolerance(problem)
        self._sites: dict[int, FieldBinding] = {}
        self._parts: list[HeaderGroup] = []
        self._searching = True
        self._own_time: OwnTime | None = None
        self._offered: dict[str, None] = {}

    def read(self, topic: str, message: Any, receive_ns: int) -> list[Reading]:
        if self._searching:
            self._search(message)
        return [found for part in self._parts if (found := self._read(part, message, receive_ns))]

    def flush(self) -> list[Reading]:
        self._lapses = DropoutTolerance(self._problem)
        return []

    def _read(self, part: HeaderGroup, message: Any, receive_ns: int) -> Reading | None:
        if part.child_frame and not part.is_chosen(message):
            return None
        axes = part.axes
        values: tuple[Any, ...] = tuple([field.read(message) for field in part.fields])
        if None in values:
            axes = tuple([a for a, value in zip(axes, values, strict=True) if value is not None])
            values = tuple([value for value in values if value is not None])
            if not axes:
                return None
        stamp_ns, frame = part.header(message)
        if self._own_time:
            stamp_ns = self._own_time.stamp_ns(message)
        if stamp_ns is None or self._problem.time == "receive":
            reading = Reading(self._topic, axes, values, receive_ns, receive_ns, by_arrival=True)
        else:
            reading = Reading(self._topic, axes, values, stamp_ns, receive_ns)
        if (
            lost := invalid_cause(part.signs, message)
            if self._problem.rules.checks_validity
            else ""
        ):
            reading.values, reading.flaw = (
                (math.nan,) * len(axes),
                Finding.of(Code.INVALID_MESSAGE, topic=self._topic, cause=lost),
            )
        else:
            reading.flaw = self._bodies.check(part, message, frame)
        if cause := self._lapses.skip_cause(axes, values, lost):
            if self._lapses.tolerates(axes, reading.stamp_ns, receive_ns):
                reading.skipped = cause
            reading.flaw = Finding.of(Code.SENSOR_DROPOUT, cause=cause).with_context(
                "topic", topic=self._topic
            )
        elif not lost:
            self._lapses.record_valid(axes, reading.stamp_ns, receive_ns)
        return reading

    def _search(self, message: Any) -> None:
        """Until every entry has been seen, each message may show more of where they lie."""
        known = dict(self._sites)
        for axis, variable in enumerate(self._problem.variables):
            site = known.get(axis)
            if variable.topic != self._topic or is_from_tf(variable):
                continue
            if site and not site.provisional:
                continue
            try:
                field = Field(str(variable.field), message)
            except InputError as error:
                raise InputError(f"state.{variable.name}.field: {self._topic}: {error}") from None
            if field.found or not site:
                self._sites[axis] = self._checked(FieldBinding(variable, field, message))
        if not known:
            self._own_time = self._find_own_time(message)
        if self._sites != known:
            self._parts = group_by_header(self._sites)
        self._searching = any(site.provisional for site in self._sites.values())
        if self._searching and len(self._offered) < 1000:
            self._offered.update(dict.fromkeys(numeric_fields(message)))

    def _find_own_time(self, message: Any) -> OwnTime | None:
        """A further topic that lacks the field may have a header instead."""
        if not self._problem.time_field or self._problem.time == "receive":
            return None
        try:
            return OwnTime(*self._problem.time_field, message)
        except InputError as error:
            if 0 not in self._sites and all(site.stamped for site in self._sites.values()):
                return None
            self._sites.clear()
            raise InputError(f"time.field: {self._topic}: {error}") from None

    def _checked(self, site: FieldBinding) -> FieldBinding:
        if not site.provisional and self._problem.time == "header" and not site.stamped:
            raise InputError(f"{self._topic}: its messages have no header; set time: receive")
        if not site.provisional and site.variable.child_frame and site.child_holder is None:
            name = site.variable.name
            raise InputError(f"state.{name}.child_frame: {self._topic} has no {CHILD_FRAME}")
        return site

    def never_found(self) -> str:
        names = self._problem.names
        for axis, site in self._sites.items():
            if site.provisional:
                field = site.field
                return (
                    f"state.{names[axis]}.field: no message on {self._topic} has"
                    f" {field.path}; they have {choices(field.path, self._offered)}"
                )
        for part in self._parts:
            if part.child_frame and part.children and part.child_frame not in part.children:
                return (
                    f"state.{names[part.axes[0]]}.child_frame: no message on {self._topic} has"
                    f" {part.child_frame}; they have {choices(part.child_frame, part.children)}"
                )
        return ""
