"""Turns messages into samples, one message at a time, for bags and live nodes alike."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from barrier_ros.arrays import NS_PER_S, to_ns
from barrier_ros.problem.model import Problem
from barrier_ros.runs.bodies import Bodies
from barrier_ros.runs.readings import Reading, TopicReader, state_topics
from barrier_ros.runs.screening import FrozenWatch

# Readings kept of a topic while the first variable's topic is silent.
_BACKLOG = 10_000


class Sample(NamedTuple):
    """The state at one stamp, or word of a message that gave no sample."""

    stamp_ns: int
    state: tuple[float, ...]  # in the problem's order; may hold NaN
    flaw: str = ""  # why it spoils a run; reads after the run's name
    missing: tuple[int, ...] = ()  # variables with no usable value, NaN in `state`; `flaw` says why
    after_jump: bool = False  # the clock went back: take no difference with an earlier sample
    # Not a sample, but a message left out, such as "late messages on /odom". Its values are in
    # `state`, over the last sample's. `flaw` is set if leaving it out would hide a violation.
    dropped: str = ""


class Assembler:
    """Each message that carries the first variable gives one sample, in order of stamps.

    - Another message's value is used if it has the very same stamp, or if its variable is `held`
      and it is at most `max_gap` older. A sample waits for such values until they can no longer
      come (`max_gap + latency` in stamps), and is then given with `missing` and a `flaw`.
    - A message whose stamp repeats, or goes back by at most `max_gap + latency`, is dropped.
      One that goes further back is a clock jump, and no value is carried across it. A jump forward
      shows as a gap between samples.
    - Values that are stamped more than `max_gap + latency` ahead of a sample are a flaw of it.
    - A topic's frame is that of `frames`, else that of its first message. Any other is a flaw.

    A wrong field raises InputError at the topic's first message.
    """

    def __init__(
        self,
        problem: Problem,
        frames: Mapping[str, str] | None = None,
        bodies: Mapping[str, str] | None = None,
    ) -> None:
        self.topics = state_topics(problem)
        known = Bodies(frames or {}, bodies or {})
        self.frames, self.bodies = known.frames, known.names
        self._frozen = FrozenWatch(problem)
        # The variables that the last message gave a newer value. Only these count as heard.
        self.renewed: tuple[int, ...] = ()
        self._problem = problem
        self._size = len(problem.variables)
        self._patience_ns = problem.max_gap_ns + to_ns(problem.latency)
        self._unsafe_axes = {axis for region in problem.unsafe.values() for axis in region.axes}
        # The variables that are timed by their arrival, so that their age cannot be seen.
        self.by_arrival: set[int] = set()
        self._readers = {t: TopicReader(problem, t, known, self.by_arrival) for t in self.topics}
        # Recent readings by the variables that they carry, oldest first.
        self._streams: dict[tuple[int, ...], deque[Reading]] = {}
        self._jumped_first: set[tuple[int, ...]] = set()
        self._waiting: deque[Reading] = deque()
        self._lead_ns: int | None = None
        self._after_jump = False
        self._last: Sample | None = None

    def feed(self, topic: str, message: Any, receive_ns: int) -> list[Sample]:
        """What this message completes: mostly one sample or none. `topic` is as in the problem."""
        samples: list[Sample] = []
        self.renewed = ()
        for reading in self._readers[topic].read(message, receive_ns):
            self._take(reading, samples)
        return samples

    def flush(self) -> list[Sample]:
        """Give up waiting and forget all values. Call it at a run's end mark and a log's end."""
        samples: list[Sample] = []
        for reader in self._readers.values():
            for reading in reader.flush():
                self._take(reading, samples)
        self._jumped_first.clear()
        self._forget(samples)
        return samples

    def never_found(self) -> str:
        """Names a joint or entry that none of the messages so far had, if there is one."""
        return next(filter(None, (reader.never_found() for reader in self._readers.values())), "")

    def notes(self) -> list[str]:
        return [
            f"{topic} has zero stamps, so it is timed by arrival"
            for topic, reader in self._readers.items()
            if reader.has_zero_stamps
        ]

    def _take(self, reading: Reading, samples: list[Sample]) -> None:
        axes, stamp_ns = reading.axes, reading.stamp_ns
        if reading.skipped:
            dropped = f"invalid messages on {reading.topic} ({reading.skipped})"
            samples.append(Sample(stamp_ns, self._overlay(reading), dropped=dropped))
            return
        leads = axes[0] == 0
        stream = self._streams.get(axes)
        if stream is None:
            stream = self._streams[axes] = deque()
        last_ns = self._lead_ns if leads else stream[-1].stamp_ns if stream else None
        if reading.stray:
            reading.stamp_ns = self._lead_ns or 0
            samples.append(self._drop(reading, "zero-stamped"))
            return
        if last_ns is not None and stamp_ns <= last_ns:
            if last_ns - stamp_ns <= self._patience_ns:
                samples.append(self._drop(reading, "late" if stamp_ns < last_ns else "repeated"))
                return
            if leads:
                self._forget(samples)
                self._after_jump = True
            else:
                self._discard(stream, len(stream), samples)
                self._jumped_first.add(axes)
        self.renewed += axes
        if leads:
            self._lead_ns, reading.used = stamp_ns, True
            self._jumped_first.clear()
            if len(axes) == self._size and not self._waiting and len(self._streams) == 1:
                stream.clear()
                stream.append(reading)
                self._give(stamp_ns, reading.values, reading.flaw, (), samples)
                return
            reading.flaw = reading.flaw or self._skew(stamp_ns)
            self._waiting.append(reading)
        elif stream:
            reading.gap_ns = stamp_ns - stream[-1].stamp_ns
        stream.append(reading)
        self._discard(stream, len(stream) - _BACKLOG, samples)
        while self._waiting and self._complete(samples, give_up=False):
            pass

    def _skew(self, stamp_ns: int) -> str:
        """On a clock that runs ahead, old values would pass for present ones."""
        for stream in self._streams.values():
            if stream and (ahead_ns := stream[-1].stamp_ns - stamp_ns) > self._patience_ns:
                return (
                    f"has {self._problem.names[stream[-1].axes[0]]} on {stream[-1].topic} stamped "
                    f"{ahead_ns / NS_PER_S:.3g} s ahead of {self._problem.names[0]} "
                    "(check the clocks, or raise latency)"
                )
        return ""

    def _forget(self, samples: list[Sample]) -> None:
        while self._waiting:
            self._complete(samples, give_up=True)
        for axes, stream in self._streams.items():
            if axes not in self._jumped_first:
                self._discard(stream, len(stream), samples)
        self._lead_ns = self._last = None
        self._frozen.restart()

    def _complete(self, samples: list[Sample], *, give_up: bool) -> bool:
        """Give the oldest waiting sample, unless a value that it lacks may still come."""
        lead = self._waiting[0]
        stamp_ns = lead.stamp_ns
        sources = dict.fromkeys(lead.axes, lead)
        overtaken: set[int] = set()
        for axes, stream in self._streams.items():
            if stream and stream[-1].stamp_ns > stamp_ns:
                overtaken.update(axes)
            if newest := _newest(stream, stamp_ns):
                for axis in axes:
                    if axis not in sources or sources[axis].stamp_ns < newest.stamp_ns:
                        sources[axis] = newest
        lacks = {
            axis: lack
            for axis in range(self._size)
            if (lack := self._lack(axis, sources.get(axis), stamp_ns))
        }
        overdue = self._waiting[-1].stamp_ns - stamp_ns > self._patience_ns
        if not (give_up or overdue or overtaken.issuperset(lacks)):
            return False
        self._waiting.popleft()
        state = [math.nan] * self._size
        flaws = list(lacks.values())
        for axis, source in sources.items():
            if axis not in lacks:
                state[axis], source.used = source.values[source.axes.index(axis)], True
                flaws.append(source.flaw)
        flaws.append(self._gap_since_last(stamp_ns))
        self._give(stamp_ns, tuple(state), next(filter(None, flaws), ""), tuple(lacks), samples)
        for stream in self._streams.values():
            while len(stream) > 1 and stream[1].stamp_ns <= stamp_ns:
                self._discard(stream, 1, samples)
        return True

    def _lack(self, axis: int, source: Reading | None, stamp_ns: int) -> str:
        variable = self._problem.variables[axis]
        if source is None or stamp_ns - source.stamp_ns > self._problem.max_gap_ns:
            return f"has a gap on {variable.topic}, with no value of {variable.name} within max_gap"
        if source.stamp_ns != stamp_ns and not variable.held:
            return (
                f"has {variable.name} only with another stamp than {self._problem.names[0]}"
                f" (set held: true for {variable.name})"
            )
        return ""

    def _gap_since_last(self, stamp_ns: int) -> str:
        """A gap on another topic that began and ended between two good samples."""
        last, longest_ns = self._last, self._problem.max_gap_ns
        if last is None or last.missing or stamp_ns - last.stamp_ns > longest_ns:
            return ""
        for stream in self._streams.values():
            for reading in stream:
                if reading.stamp_ns > stamp_ns:
                    break
                if reading.gap_ns > longest_ns:
                    gap_s, reading.gap_ns = reading.gap_ns / NS_PER_S, 0
                    if reading.stamp_ns - to_ns(gap_s) + longest_ns >= last.stamp_ns:
                        return f"has a gap of {gap_s:.6g} s on {reading.topic}"
        return ""

    def _give(
        self,
        stamp_ns: int,
        state: tuple[float, ...],
        flaw: str,
        missing: tuple[int, ...],
        samples: list[Sample],
    ) -> None:
        frozen = self._frozen.flaw(stamp_ns, state)
        self._last = Sample(stamp_ns, state, flaw or frozen, missing, self._after_jump)
        self._after_jump = False
        samples.append(self._last)

    def _discard(self, stream: deque[Reading], count: int, samples: list[Sample]) -> None:
        """Readings of a faster topic fall between samples. Only the harmful ones are told of."""
        for _ in range(count):
            reading = stream.popleft()
            if not reading.used and self._harm(reading):
                samples.append(self._drop(reading, "in-between"))

    def _drop(self, reading: Reading, kind: str) -> Sample:
        harm = self._harm(reading)
        flaw = reading.flaw or (harm and f"{harm} (in a {kind} message on {reading.topic})")
        dropped = f"{kind} messages on {reading.topic}"
        return Sample(reading.stamp_ns, self._overlay(reading), flaw, dropped=dropped)

    def _overlay(self, reading: Reading) -> tuple[float, ...]:
        state = list(self._last.state) if self._last else [math.nan] * self._size
        for axis, value in zip(reading.axes, reading.values, strict=True):
            state[axis] = value
        return tuple(state)

    def _harm(self, reading: Reading) -> str:
        """The violation that the reading would have been as a sample."""
        problem, outside = self._problem, False
        for axis, value in zip(reading.axes, reading.values, strict=True):
            variable = problem.variables[axis]
            if not math.isfinite(value):
                return f"holds a value of {variable.name} that is not finite"
            outside |= not (variable.angle or variable.low <= value <= variable.high)
        if not self._unsafe_axes.isdisjoint(reading.axes):
            # Where other variables are unknown, it must be unsafe at both ends of their ranges.
            state = np.array(self._overlay(reading))
            states = np.where(np.isfinite(state), state, [problem.low, problem.high])
            for name, region in problem.alarm_regions.items():
                if region.contains(states).all():
                    return f"comes too close to the unsafe set '{name}'"
        return "leaves the domain" if outside and problem.on_exit == "violation" else reading.flaw


def _newest(stream: deque[Reading], stamp_ns: int) -> Reading | None:
    """The last reading that is not later than the stamp."""
    newest = None
    for reading in stream:
        if reading.stamp_ns > stamp_ns:
            break
        newest = reading
    return newest
