"""Combines the readings of several topics into samples by their stamps."""

import math
from collections import deque
from collections.abc import Iterable, Iterator

from barrier_ros.arrays import NS_PER_S, to_ns
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.state.dropout_and_freeze_checks import violation_in
from barrier_ros.state.sample import Sample
from barrier_ros.state.sources.source import Axes, Reading

# This many readings of a topic are kept while the first variable's topic is silent.
_QUEUE_SIZE = 10_000


class Synchronizer:
    """Makes one sample from each primary reading, which is a reading of the first variable.

    Another reading's value is used if it has exactly the same stamp, as in message_filters'
    ExactTime policy, or if its variable is `held` and it is at most `max_gap` older. A sample waits
    for such values for up to `max_gap + latency` in stamps, and then gets `missing` and a `flaw`.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._size = len(problem.variables)
        self._queues: dict[Axes, deque[Reading]] = {}  # recent readings, oldest first
        self._pending: deque[Reading] = deque()  # primary readings that wait for other values
        self._last: Sample | None = None

    def add(self, reading: Reading) -> Iterator[Sample]:
        """Take a `reading` that `StampOrder` has checked, and yield the samples it completes."""
        if reading.skipped or reading.dropped:
            yield self._record_of_dropped(reading)
            return
        is_primary = reading.axes[0] == 0
        if reading.invalidates and is_primary:
            # The first variable may arrive with different other variables, so in several queues.
            yield from self.flush([a for a in self._queues if a in reading.invalidates or not a[0]])
        elif reading.invalidates:
            yield from self._discard(reading.axes, keep=0)
        queue = self._queues.setdefault(reading.axes, deque())
        if is_primary and len(reading.axes) == self._size and len(self._queues) == 1:
            reading.used = True
            queue.clear()
            queue.append(reading)
            yield self._sample(reading, reading.values, reading.flaw, ())
            return
        if is_primary:
            reading.used, reading.flaw = True, reading.flaw or self._clock_skew(reading.stamp_ns)
            self._pending.append(reading)
        elif queue:
            reading.gap_ns = reading.stamp_ns - queue[-1].stamp_ns
        queue.append(reading)
        yield from self._discard(reading.axes, keep=_QUEUE_SIZE)
        yield from self._complete_pending(give_up=False)

    def flush(self, queues: Iterable[Axes] | None = None) -> Iterator[Sample]:
        """Yield all pending samples, complete or not, and empty these `queues` (default: all)."""
        yield from self._complete_pending(give_up=True)
        for axes in self._queues if queues is None else queues:
            yield from self._discard(axes, keep=0)
        self._last = None

    def _clock_skew(self, stamp_ns: int) -> Finding | None:
        """Find a topic that is stamped far ahead, whose old values would look like current ones."""
        names = self._problem.names
        for newest in (queue[-1] for queue in self._queues.values() if queue):
            if (ahead_ns := newest.stamp_ns - stamp_ns) > self._problem.timeout_ns:
                name, seconds = names[newest.axes[0]], ahead_ns / NS_PER_S
                return Finding.of(
                    Code.STAMP_AHEAD, name=name, topic=newest.topic, seconds=seconds, first=names[0]
                )
        return None

    def _complete_pending(self, *, give_up: bool) -> Iterator[Sample]:
        """Yield the pending samples in order, until one lacks a value that may still arrive."""
        while self._pending:
            primary = self._pending[0]
            latest, has_later = self._latest_readings(primary)
            missing = {
                axis: finding
                for axis in range(self._size)
                if (finding := self._why_missing(axis, latest.get(axis), primary.stamp_ns))
            }
            overdue = self._pending[-1].stamp_ns - primary.stamp_ns > self._problem.timeout_ns
            if not (give_up or overdue or has_later.issuperset(missing)):
                return
            self._pending.popleft()
            state, flaws = [math.nan] * self._size, list[Finding | None](missing.values())
            for axis, reading in latest.items():
                if axis not in missing:
                    state[axis], reading.used = reading.values[reading.axes.index(axis)], True
                    flaws.append(reading.flaw)
            flaws.append(self._gap_since_last(primary.stamp_ns))
            flaw = next(filter(None, flaws), None)
            yield self._sample(primary, tuple(state), flaw, tuple(missing))
            for axes, queue in self._queues.items():
                while len(queue) > 1 and queue[1].stamp_ns <= primary.stamp_ns:
                    yield from self._discard(axes, keep=len(queue) - 1)

    def _latest_readings(self, primary: Reading) -> tuple[dict[int, Reading], set[int]]:
        """Return each variable's last reading up to `primary`, and which ones have a later one."""
        latest, has_later = dict.fromkeys(primary.axes, primary), set[int]()
        for axes, queue in self._queues.items():
            for reading in queue:
                if reading.stamp_ns > primary.stamp_ns:
                    has_later.update(axes)
                    break
                for axis in axes:
                    if axis not in latest or latest[axis].stamp_ns < reading.stamp_ns:
                        latest[axis] = reading
        return latest, has_later

    def _why_missing(self, axis: int, reading: Reading | None, stamp_ns: int) -> Finding | None:
        variable = self._problem.variables[axis]
        if reading is None or stamp_ns - reading.stamp_ns > self._problem.max_gap_ns:
            return Finding.of(Code.MISSING_VALUE, topic=variable.topic, name=variable.name)
        if reading.stamp_ns != stamp_ns and not variable.held:
            return Finding.of(Code.STAMP_MISMATCH, name=variable.name, first=self._problem.names[0])
        return None

    def _gap_since_last(self, stamp_ns: int) -> Finding | None:
        """Find a gap on another topic that began and ended between two complete samples."""
        last, max_gap_ns = self._last, self._problem.max_gap_ns
        if last is None or last.missing or stamp_ns - last.stamp_ns > max_gap_ns:
            return None
        for queue in self._queues.values():
            for reading in queue:
                if reading.stamp_ns > stamp_ns:
                    break
                if reading.gap_ns > max_gap_ns:
                    gap_s, reading.gap_ns = reading.gap_ns / NS_PER_S, 0
                    if reading.stamp_ns - to_ns(gap_s) + max_gap_ns >= last.stamp_ns:
                        return Finding.of(Code.GAP_ON_TOPIC, seconds=gap_s, topic=reading.topic)
        return None

    def _sample(
        self, primary: Reading, state: tuple[float, ...], flaw: Finding | None, missing: Axes
    ) -> Sample:
        self._last = Sample(primary.stamp_ns, state, flaw, missing, bool(primary.invalidates))
        return self._last

    def _discard(self, axes: Axes, *, keep: int) -> Iterator[Sample]:
        """Shorten a queue. Yield the violations among its readings that fell between samples."""
        queue = self._queues[axes]
        while len(queue) > keep:
            if not (reading := queue.popleft()).used:
                reading.dropped = "in-between"
                if (record := self._record_of_dropped(reading)).flaw:
                    yield record

    def _record_of_dropped(self, reading: Reading) -> Sample:
        state = list(self._last.state) if self._last else [math.nan] * self._size
        for axis, value in zip(reading.axes, reading.values, strict=True):
            state[axis] = value
        topic, flaw = reading.topic, reading.flaw
        if reading.skipped:
            label = f"invalid readings of {topic} ({reading.skipped})"
            return Sample(reading.stamp_ns, tuple(state), dropped=label)
        if not flaw and (violation := violation_in(self._problem, reading.axes, state)):
            flaw = violation.with_context("dropped_message", dropped=reading.dropped, topic=topic)
        label, late = f"{reading.dropped} readings of {topic}", reading.dropped == "late"
        return Sample(reading.stamp_ns, tuple(state), flaw, dropped=label, late=late)
