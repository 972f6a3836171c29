"""Reads variables from the fields of one topic's messages."""

import math
from typing import Any

from barrier_ros.errors import InputError
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.state.dropout_and_freeze_checks import DropoutTolerance
from barrier_ros.state.sources.field_paths import Field, follow, numeric_fields
from barrier_ros.state.sources.frame_check import FrameCheck
from barrier_ros.state.sources.header_groups import FieldBinding, HeaderGroup, group_by_header
from barrier_ros.state.sources.message_members import CHILD_FRAME
from barrier_ros.state.sources.source import Reading, Source
from barrier_ros.state.sources.tf.tf_source import is_from_tf
from barrier_ros.state.sources.validity_rules import invalid_cause
from barrier_ros.text import choices

_MAX_LISTED_FIELDS = 1000
# This is half the range of int64, so that the difference of two stamps cannot overflow.
_MAX_STAMP_NS = 2**62


class TopicSource(Source):
    """Returns one reading for each header group that a message on `topic` has values for."""

    def __init__(self, problem: Problem, topic: str, frame_check: FrameCheck) -> None:
        self.topics = (topic,)
        self._problem, self._topic, self._frame_check = problem, topic, frame_check
        self._dropouts = DropoutTolerance(problem)
        self._bindings: dict[int, FieldBinding] = {}
        self._groups: list[HeaderGroup] = []
        self._all_bound = False
        self._stamp_field: tuple[Field, int] | None = None  # with the nanoseconds of its unit
        self._fields_seen: dict[str, None] = {}

    def read(self, topic: str, message: Any, receive_ns: int) -> list[Reading]:
        if not self._all_bound:
            self._bind_fields(message)
        return [each for group in self._groups if (each := self._read(group, message, receive_ns))]

    def flush(self) -> list[Reading]:
        self._dropouts = DropoutTolerance(self._problem)
        return []

    def never_found(self) -> str:
        def error(axis: int, key: str, wanted: str, seen: dict[str, None]) -> str:
            return (
                f"state.{self._problem.names[axis]}.{key}: no message on {self._topic} has"
                f" {wanted}; they have {choices(wanted, seen)}"
            )

        for axis, binding in self._bindings.items():
            if binding.provisional:
                return error(axis, "field", binding.field.path, self._fields_seen)
        for group in self._groups:
            seen = group.child_frames_seen
            if group.child_frame and seen and group.child_frame not in seen:
                return error(group.axes[0], "child_frame", group.child_frame, seen)
        return ""

    def _read(self, group: HeaderGroup, message: Any, receive_ns: int) -> Reading | None:
        if group.child_frame and not group.matches_child_frame(message):
            return None
        axes, topic = group.axes, self._topic
        values: tuple[Any, ...] = tuple([field.read(message) for field in group.fields])
        if None in values:
            axes = tuple([a for a, value in zip(axes, values, strict=True) if value is not None])
            values = tuple([value for value in values if value is not None])
            if not axes:
                return None
        stamp_ns, frame = group.stamp_and_frame(message)
        if self._stamp_field:
            stamp_ns = _stamp_from_field(message, *self._stamp_field)
        if stamp_ns is None or self._problem.time == "receive":
            reading = Reading(topic, axes, values, receive_ns, receive_ns, by_arrival=True)
        else:
            reading = Reading(topic, axes, values, stamp_ns, receive_ns)
        invalid = invalid_cause(group.rules, message) if self._problem.rules.checks_validity else ""
        if invalid:
            reading.values = (math.nan,) * len(axes)
            reading.flaw = Finding.of(Code.INVALID_MESSAGE, topic=topic, cause=invalid)
        else:
            reading.flaw = self._frame_check.check(group, message, frame)
        if cause := self._dropouts.skip_cause(axes, values, invalid):
            if self._dropouts.tolerates(axes, reading.stamp_ns, receive_ns):
                reading.skipped = cause
            dropout = Finding.of(Code.SENSOR_DROPOUT, cause=cause)
            reading.flaw = dropout.with_context("topic", topic=topic)
        elif not invalid:
            self._dropouts.record_valid(axes, reading.stamp_ns, receive_ns)
        return reading

    def _bind_fields(self, message: Any) -> None:
        """Bind the variables whose list entries no earlier message had."""
        earlier = dict(self._bindings)
        for axis, variable in enumerate(self._problem.variables):
            is_bound = axis in earlier and not earlier[axis].provisional
            if is_bound or variable.topic != self._topic or is_from_tf(variable):
                continue
            try:
                field = Field(str(variable.field), message)
            except InputError as error:
                raise InputError(f"state.{variable.name}.field: {self._topic}: {error}") from None
            if field.found or axis not in earlier:
                self._bindings[axis] = self._checked(FieldBinding(variable, field, message))
        if not earlier:
            self._stamp_field = self._find_stamp_field(message)
        if self._bindings != earlier:
            self._groups = group_by_header(self._bindings)
        self._all_bound = not any(binding.provisional for binding in self._bindings.values())
        if not self._all_bound and len(self._fields_seen) < _MAX_LISTED_FIELDS:
            self._fields_seen.update(dict.fromkeys(numeric_fields(message)))

    def _find_stamp_field(self, message: Any) -> tuple[Field, int] | None:
        if not self._problem.time_field or self._problem.time == "receive":
            return None
        try:
            return Field(self._problem.time_field[0], message), self._problem.time_field[1]
        except InputError as error:
            # Only the first variable's topic must have the field. Others may have a header instead.
            if 0 not in self._bindings and all(each.stamped for each in self._bindings.values()):
                return None
            self._bindings.clear()
            raise InputError(f"time.field: {self._topic}: {error}") from None

    def _checked(self, binding: FieldBinding) -> FieldBinding:
        if not binding.provisional and self._problem.time == "header" and not binding.stamped:
            raise InputError(f"{self._topic}: its messages have no header; set time: receive")
        variable = binding.variable
        if not binding.provisional and variable.child_frame and binding.child_frame_owner is None:
            raise InputError(
                f"state.{variable.name}.child_frame: {self._topic} has no {CHILD_FRAME}"
            )
        return binding


def _stamp_from_field(message: Any, field: Field, unit_ns: int) -> int:
    """Return the stamp in a `field` such as PX4's `timestamp`, or 0 (unset) if it is not finite."""
    values = follow(message, field.steps).values
    if len(values) <= len(field.steps) or not math.isfinite(value := values[-1]):
        return 0
    # A float cannot hold nanoseconds since 1970, so the fraction is converted separately.
    stamp_ns = int(value) * unit_ns + round(float(value - int(value)) * unit_ns)
    if abs(stamp_ns) > _MAX_STAMP_NS:
        raise InputError(f"time.unit: {field.path} is {value}, which is too large in that unit")
    return stamp_ns
