"""The values that one message gives, and the time that they belong to."""

import math
from dataclasses import dataclass
from typing import Any

from barrier_ros.errors import InputError
from barrier_ros.problem.model import Problem
from barrier_ros.runs.bodies import Bodies
from barrier_ros.runs.fields import Field, choices, numeric_fields
from barrier_ros.runs.members import CHILD_FRAME
from barrier_ros.runs.parts import Part, Site, parts_of, says_lost
from barrier_ros.runs.screening import Lapses


@dataclass(slots=True)
class Reading:
    topic: str
    axes: tuple[int, ...]  # the variables that the message carries
    values: tuple[float, ...]
    stamp_ns: int
    flaw: str = ""
    skipped: str = ""  # why it is no sample, and no fault either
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

    def __init__(self, problem: Problem, topic: str, bodies: Bodies, by_arrival: set[int]) -> None:
        self._problem = problem
        self._topic = topic
        self._bodies = bodies
        self._lapses = Lapses(problem)
        self._sites: dict[int, Site] = {}
        self._parts: list[Part] = []
        self._searching = True
        self._offered: dict[str, None] = {}
        # By the variables carried, which tell the publishers of one topic apart.
        self._last_stamps: dict[tuple[int, ...], int] = {}
        self._zeros: dict[tuple[int, ...], tuple[Reading, int]] = {}
        self._unstamped: set[tuple[int, ...]] = set()
        self.by_arrival = by_arrival

    @property
    def has_zero_stamps(self) -> bool:
        """Whether zero stamps were replaced by receive times."""
        return bool(self._unstamped)

    def read(self, message: Any, receive_ns: int) -> list[Reading]:
        if self._searching:
            self._search(message)
        if len(self._parts) == 1:
            return self._read(self._parts[0], message, receive_ns)
        return [each for part in self._parts for each in self._read(part, message, receive_ns)]

    def _read(self, part: Part, message: Any, receive_ns: int) -> list[Reading]:
        if part.child_frame and not part.is_chosen(message):
            return []
        axes = part.axes
        values: tuple[Any, ...] = tuple([field.read(message) for field in part.fields])
        if None in values:
            axes = tuple([a for a, value in zip(axes, values, strict=True) if value is not None])
            values = tuple([value for value in values if value is not None])
            if not axes:
                return []
        stamp_ns, frame = part.header(message)
        stamp_ns = None if self._problem.time == "receive" else stamp_ns
        reading = Reading(self._topic, axes, values, receive_ns if stamp_ns is None else stamp_ns)
        if lost := says_lost(part.signs, message):
            reading.values = (math.nan,) * len(axes)
        else:
            reading.flaw = self._bodies.check(part, message, frame)
        if cause := self._lapses.cause(axes, values, lost):
            if self._lapses.excuses(axes, reading.stamp_ns, receive_ns):
                reading.skipped, reading.flaw = cause, ""
                return [reading]
            reading.flaw = f"has no valid message on {self._topic} for over max_gap ({cause})"
        elif lost:
            reading.flaw = f"has an invalid message on {self._topic} ({lost})"
        else:
            self._lapses.hear(axes, reading.stamp_ns, receive_ns)
        if stamp_ns is None:
            self.by_arrival.update(axes)
            return [reading]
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
        self.by_arrival.update(axes)
        earlier[0].stamp_ns, reading.stamp_ns = earlier[1], receive_ns
        return [earlier[0], reading]

    def flush(self) -> list[Reading]:
        """The readings that were waiting. Time may start again after this."""
        waiting = [reading for reading, _ in self._zeros.values()]
        for reading in waiting:
            reading.stray = self._last_stamps.get(reading.axes, 0) > self._problem.max_gap_ns
        self._zeros.clear()
        self._lapses = Lapses(self._problem)
        self._last_stamps = dict.fromkeys(self._last_stamps, self._problem.max_gap_ns)
        return waiting

    def _search(self, message: Any) -> None:
        """Until every entry has been seen, each message may show more of where they lie."""
        known = dict(self._sites)
        for axis, variable in enumerate(self._problem.variables):
            site = known.get(axis)
            if variable.topic != self._topic or (site and not site.provisional):
                continue
            try:
                field = Field(str(variable.field), message)
            except InputError as error:
                raise InputError(f"state.{variable.name}.field: {self._topic}: {error}") from None
            if field.found or not site:
                self._sites[axis] = self._checked(Site(variable, field, message))
        if self._sites != known:
            self._parts = parts_of(self._sites)
        self._searching = any(site.provisional for site in self._sites.values())
        if self._searching and len(self._offered) < 1000:
            self._offered.update(dict.fromkeys(numeric_fields(message)))

    def _checked(self, site: Site) -> Site:
        if not site.provisional and self._problem.time == "header" and not site.stamped:
            raise InputError(f"{self._topic}: its messages have no header; set time: receive")
        if not site.provisional and site.variable.child_frame and site.child_holder is None:
            name = site.variable.name
            raise InputError(f"state.{name}.child_frame: {self._topic} has no {CHILD_FRAME}")
        return site

    def never_found(self) -> str:
        """Names an entry or a child frame that no message so far has had, and those they had."""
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
