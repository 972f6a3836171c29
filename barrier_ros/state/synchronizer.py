"""Joins ordered readings into samples."""

import math
from collections import deque
from collections.abc import Iterable, Iterator

from barrier_ros.arrays import NS_PER_S, to_ns
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.state.sample import Sample
from barrier_ros.state.sources.source import Axes, Reading
from barrier_ros.state.validation import violation_in

# Readings kept of a topic while the first variable's topic is silent.
_BACKLOG = 10_000


class Synchronizer:
    """Each reading of the first variable gives one sample.

    - Another reading's value is used if it has the very same stamp, or if its variable is `held`
      and it is at most `max_gap` older. A sample waits for such values until they can no longer
      come (`max_gap + latency` in stamps), and is then given with `missing` and a `flaw`.
    - Values that are stamped more than `max_gap + latency` ahead of a sample are a flaw of it.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._size = len(problem.variables)
        self._streams: dict[Axes, deque[Reading]] = {}  # recent readings, oldest first
        self._waiting: deque[Reading] = deque()
        self._last: Sample | None = None

    def take(self, reading: Reading) -> Iterator[Sample]:
        if reading.skipped or reading.dropped:
            yield self._left_out(reading, reading.dropped)
            return
        leads = reading.axes[0] == 0
        if reading.voids:
            # The first variable may come with different others.
            void = [a for a in self._streams if a in reading.voids or (leads and a[0] == 0)]
            yield from self.flush(void) if leads else self._discard(reading.axes, keep=0)
        stream = self._streams.setdefault(reading.axes, deque())
        if leads and len(reading.axes) == self._size and len(self._streams) == 1:
            reading.used = True
            stream.clear()
            stream.append(reading)
            yield self._sample(reading, reading.values, reading.flaw, ())
            return
        if leads:
            reading.used, reading.flaw = True, reading.flaw or self._skew(reading.stamp_ns)
            self._waiting.append(reading)
        elif stream:
            reading.gap_ns = reading.stamp_ns - stream[-1].stamp_ns
        stream.append(reading)
        yield from self._discard(reading.axes, keep=_BACKLOG)
        yield from self._complete(give_up=False)

    def flush(self, void: Iterable[Axes] | None = None) -> Iterator[Sample]:
        """Give up waiting, and forget the values of these variables or of all."""
        yield from self._complete(give_up=True)
        for axes in self._streams if void is None else void:
            yield from self._discard(axes, keep=0)
        self._last = None

    def _skew(self, stamp_ns: int) -> Finding | None:
        """On a clock that runs ahead, old values would pass for present ones."""
        names = self._problem.names
        for newest in (stream[-1] for stream in self._streams.values() if stream):
            if (ahead_ns := newest.stamp_ns - stamp_ns) > self._problem.timeout_ns:
                name, seconds = names[newest.axes[0]], ahead_ns / NS_PER_S
                return Finding.of(
                    Code.STAMP_AHEAD, name=name, topic=newest.topic, seconds=seconds, first=names[0]
                )
        return None

    def _complete(self, *, give_up: bool) -> Iterator[Sample]:
        """The waiting samples, up to one that lacks a value which may still come."""
        while self._waiting:
            lead = self._waiting[0]
            sources, overtaken = self._newest_at(lead)
            lacks = {
                axis: lack
                for axis in range(self._size)
                if (lack := self._lack(axis, sources.get(axis), lead.stamp_ns))
            }
            overdue = self._waiting[-1].stamp_ns - lead.stamp_ns > self._problem.timeout_ns
            if not (give_up or overdue or overtaken.issuperset(lacks)):
                return
            self._waiting.popleft()
            state, flaws = [math.nan] * self._size, list[Finding | None](lacks.values())
            for axis, source in sources.items():
                if axis not in lacks:
                    state[axis], source.used = source.values[source.axes.index(axis)], True
                    flaws.append(source.flaw)
            flaws.append(self._gap_since_last(lead.stamp_ns))
            yield self._sample(lead, tuple(state), next(filter(None, flaws), None), tuple(lacks))
            for axes, stream in self._streams.items():
                while len(stream) > 1 and stream[1].stamp_ns <= lead.stamp_ns:
                    yield from self._discard(axes, keep=len(stream) - 1)

    def _newest_at(self, lead: Reading) -> tuple[dict[int, Reading], set[int]]:
        """Each variable's last reading that is not later, and the variables with a later one."""
        sources, overtaken = dict.fromkeys(lead.axes, lead), set[int]()
        for axes, stream in self._streams.items():
            for reading in stream:
                if reading.stamp_ns > lead.stamp_ns:
                    overtaken.update(axes)
                    break
                for axis in axes:
                    if axis not in sources or sources[axis].stamp_ns < reading.stamp_ns:
                        sources[axis] = reading
        return sources, overtaken

    def _lack(self, axis: int, source: Reading | None, stamp_ns: int) -> Finding | None:
        variable = self._problem.variables[axis]
        if source is None or stamp_ns - source.stamp_ns > self._problem.max_gap_ns:
            return Finding.of(Code.MISSING_VALUE, topic=variable.topic, name=variable.name)
        if source.stamp_ns != stamp_ns and not variable.held:
            return Finding.of(Code.STAMP_MISMATCH, name=variable.name, first=self._problem.names[0])
        return None

    def _gap_since_last(self, stamp_ns: int) -> Finding | None:
        """A gap on another topic that began and ended between two good samples."""
        last, longest_ns = self._last, self._problem.max_gap_ns
        if last is None or last.missing or stamp_ns - last.stamp_ns > longest_ns:
            return None
        for stream in self._streams.values():
            for reading in stream:
                if reading.stamp_ns > stamp_ns:
                    break
                if reading.gap_ns > longest_ns:
                    gap_s, reading.gap_ns = reading.gap_ns / NS_PER_S, 0
                    if reading.stamp_ns - to_ns(gap_s) + longest_ns >= last.stamp_ns:
                        return Finding.of(Code.GAP_ON_TOPIC, seconds=gap_s, topic=reading.topic)
        return None

    def _sample(
        self, lead: Reading, state: tuple[float, ...], flaw: Finding | None, missing: Axes
    ) -> Sample:
        self._last = Sample(lead.stamp_ns, state, flaw, missing, bool(lead.voids))
        return self._last

    def _discard(self, axes: Axes, *, keep: int) -> Iterator[Sample]:
        """Readings of a faster topic fall between samples. Only the harmful ones are told of."""
        stream = self._streams[axes]
        while len(stream) > keep:
            reading = stream.popleft()
            if not reading.used and (sample := self._left_out(reading, "in-between")).flaw:
                yield sample

    def _left_out(self, reading: Reading, kind: str) -> Sample:
        state = list(self._last.state) if self._last else [math.nan] * self._size
        for axis, value in zip(reading.axes, reading.values, strict=True):
            state[axis] = value
        if reading.skipped:
            dropped = f"invalid readings of {reading.topic} ({reading.skipped})"
            return Sample(reading.stamp_ns, tuple(state), dropped=dropped)
        found = violation_in(self._problem, reading.axes, state)
        flaw = reading.flaw or (
            found and found.with_context("dropped_message", dropped=kind, topic=reading.topic)
        )
        dropped = f"{kind} readings of {reading.topic}"
        return Sample(reading.stamp_ns, tuple(state), flaw, dropped=dropped)
