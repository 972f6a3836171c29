"""The values that one message gives, and the time that they belong to."""

from dataclasses import dataclass
from typing import Any

from barrier_ros.arrays import NS_PER_S
from barrier_ros.errors import InputError
from barrier_ros.problem.model import Problem
from barrier_ros.runs.fields import Field, choices, numeric_fields


@dataclass(slots=True)
class Reading:
    topic: str
    axes: tuple[int, ...]  # the variables that the message carries
    values: tuple[float, ...]
    stamp_ns: int
    flaw: str = ""
    stray: bool = False  # its stamp says nothing about when it was measured
    gap_ns: int = 0  # since the reading before it
    used: bool = False


def state_topics(problem: Problem) -> list[str]:
    """The topics that the state comes from. The first sets the sample times."""
    for variable in problem.variables:
        if not variable.topic or not variable.field:
            raise InputError(
                f"{problem.source}: state.{variable.name}: needs a topic and a field"
                " to be read from messages"
            )
    return list(dict.fromkeys(str(variable.topic) for variable in problem.variables))


class TopicReader:
    """Turns the messages of one topic into readings.

    A zero stamp may be the start of simulated time, a publisher that sets no stamps, or a stray.
    Such a reading waits for the next, which tells them apart. A publisher that has only ever sent
    zeros is timed by arrival, unless the problem says `time: header`.
    """

    def __init__(self, problem: Problem, topic: str, frames: dict[str, str]) -> None:
        self._problem = problem
        self._topic = topic
        self._frames = frames
        self._axes = tuple(i for i, v in enumerate(problem.variables) if v.topic == topic)
        self._fields: list[Field] = []
        self._stamped = self._framed = self._searching = False
        self._offered: dict[str, None] = {}
        # By the variables carried, which tell the publishers of one topic apart.
        self._last_stamps: dict[tuple[int, ...], int] = {}
        self._zeros: dict[tuple[int, ...], tuple[Reading, int]] = {}
        self._unstamped: set[tuple[int, ...]] = set()

    @property
    def timed_by_arrival(self) -> bool:
        """Whether zero stamps were replaced by receive times."""
        return bool(self._unstamped)

    def read(self, message: Any, receive_ns: int) -> list[Reading]:
        if not self._fields:
            self._bind(message)
        axes = self._axes
        values: tuple[Any, ...] = tuple([field.read(message) for field in self._fields])
        if self._searching:
            self._search(message)
        if None in values:
            axes = tuple([a for a, value in zip(axes, values, strict=True) if value is not None])
            values = tuple([value for value in values if value is not None])
            if not axes:
                return []
        reading = Reading(self._topic, axes, values, receive_ns)
        if self._framed and message.header.frame_id != self._frames.get(self._topic):
            reading.flaw = self._frame_flaw(message.header.frame_id.lstrip("/"))
        if not self._stamped:
            return [reading]
        stamp = message.header.stamp
        reading.stamp_ns = stamp_ns = stamp.sec * NS_PER_S + stamp.nanosec
        if not stamp_ns:
            return self._read_zero(reading, receive_ns)
        readings = [reading]
        if self._zeros and axes in self._zeros:
            zero, _ = self._zeros.pop(axes)
            zero.stray = stamp_ns > self._last_stamps.get(axes, self._problem.max_gap_ns)
            readings.insert(0, zero)
        self._last_stamps[axes] = stamp_ns
        return readings

    def _read_zero(self, reading: Reading, receive_ns: int) -> list[Reading]:
        axes = reading.axes
        never_stamped = axes not in self._last_stamps
        if never_stamped and axes in self._unstamped:
            reading.stamp_ns = receive_ns
            return [reading]
        earlier = self._zeros.pop(axes, None)
        if earlier is None or not never_stamped or self._problem.time == "header":
            self._zeros[axes] = reading, receive_ns
            if earlier and never_stamped:
                earlier[0].flaw = f"has only zero stamps on {self._topic} (set time: receive)"
            return [earlier[0]] if earlier else []
        self._unstamped.add(axes)
        earlier[0].stamp_ns, reading.stamp_ns = earlier[1], receive_ns
        return [earlier[0], reading]

    def flush(self) -> list[Reading]:
        """The readings that were waiting. Time may start again after this."""
        waiting = [reading for reading, _ in self._zeros.values()]
        for reading in waiting:
            reading.stray = self._last_stamps.get(reading.axes, 0) > self._problem.max_gap_ns
        self._zeros.clear()
        self._last_stamps = dict.fromkeys(self._last_stamps, self._problem.max_gap_ns)
        return waiting

    def _bind(self, message: Any) -> None:
        fields = []
        for axis in self._axes:
            variable = self._problem.variables[axis]
            try:
                fields.append(Field(str(variable.field), message))
            except InputError as error:
                raise InputError(f"state.{variable.name}.field: {self._topic}: {error}") from None
        header = getattr(message, "header", None)
        has_header = hasattr(header, "stamp") and hasattr(header, "frame_id")
        if self._problem.time == "header" and not has_header:
            raise InputError(f"{self._topic}: its messages have no header; set time: receive")
        self._stamped = has_header and self._problem.time != "receive"
        # A joint's value is in no frame, and its publishers fill in what they like.
        self._framed = has_header and not all(field.by_joint for field in fields)
        self._fields, self._searching = fields, True

    def _search(self, message: Any) -> None:
        self._searching = not all(field.found for field in self._fields)
        if self._searching and len(self._offered) < 1000:
            self._offered.update(dict.fromkeys(numeric_fields(message)))

    def never_found(self) -> str:
        """Names an entry that no message so far has had, and those that they had."""
        for axis, field in zip(self._axes, self._fields, strict=False):
            if not field.found:
                return (
                    f"state.{self._problem.names[axis]}.field: no message on {self._topic} has"
                    f" {field.path}; they have {choices(field.path, self._offered)}"
                )
        return ""

    def _frame_flaw(self, frame: str) -> str:
        expected = self._frames.setdefault(self._topic, frame)
        if frame == expected:
            return ""
        return f"has {self._topic} in the frame '{frame}' instead of '{expected}'"
