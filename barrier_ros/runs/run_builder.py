"""Stores the samples of the runs that a `RunTracker` finds, and the stretches between them."""

import math
from array import array
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from barrier_ros.errors import NoRun
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.runs.mission_arrival import deadline_ns, has_goal_events, is_unfinished
from barrier_ros.runs.run import FLAWS_OF_TIMING, Run, goal_of
from barrier_ros.runs.run_tracker import RunListener, RunTracker, TrackedRun
from barrier_ros.runs.start_rules import Zone, zones
from barrier_ros.runs.stretches import StretchCollector
from barrier_ros.runs.tracking_options import FOR_LOGS
from barrier_ros.state.sample import Sample

# Samples go to the tracker in batches, because the sets are much faster to test on arrays.
_BATCH_SIZE = 2048


class _RunBuffer:
    """The samples of one run, up to the first that is `max_duration_ns` after its start."""

    def __init__(self, max_duration_ns: float = math.inf) -> None:
        self._max_duration_ns = max_duration_ns
        self._full = False
        self.tracked = TrackedRun()
        self.stamps_ns = array("q")
        self.values = array("d")
        self.flaws: dict[int, Finding] = {}  # the first flaw of each sample, by index
        self.timing_flaws: list[Finding] = []  # these must not displace a flaw that is in the hash
        self.dropped: Counter[str] = Counter()
        self.had_late_readings = False

    def extend(self, samples: Sequence[Sample], *, pending: bool = False) -> None:
        """Store `samples`. The flaws of messages that a `pending` run drops are the tracker's."""
        stamps_ns = self.stamps_ns
        for sample in samples:
            if sample.dropped:
                self.dropped[sample.dropped] += 1
                self.had_late_readings |= sample.late
                if sample.flaw and not pending:
                    index = bisect_left(stamps_ns, sample.stamp_ns)
                    if not (self._full and index == len(stamps_ns)):
                        self.flaws.setdefault(min(index, len(stamps_ns) - 1), sample.flaw)
            elif not self._full:
                if sample.flaw:
                    self.flaws.setdefault(len(stamps_ns), sample.flaw)
                stamps_ns.append(sample.stamp_ns)
                self.values.extend(sample.state)
                self._full = sample.stamp_ns - stamps_ns[0] >= self._max_duration_ns

    def add_flaw(self, flaw: Finding, index: int) -> None:
        """Store a `flaw` of the sample at `index`, which the tracker has found."""
        if flaw.code in FLAWS_OF_TIMING:
            self.timing_flaws.append(flaw.at(index))
        else:
            self.flaws.setdefault(index, flaw)

    def to_run(self, problem: Problem, name: str = "", source: str = "") -> Run:
        """Return the stored samples as a `Run`."""
        tracked = self.tracked
        flaws = [flaw.at(index) for index, flaw in self.flaws.items()] + self.timing_flaws
        for stamp_ns, flaw in tracked.delay_findings():
            # The samples past the horizon may not have been kept.
            if (index := bisect_left(self.stamps_ns, stamp_ns)) < len(self.stamps_ns):
                flaws.append(flaw.at(index))
        dropped = [f"{what} left out: {count}" for what, count in self.dropped.items()]
        return Run(
            name,
            np.asarray(self.stamps_ns, dtype=np.int64),
            np.asarray(self.values, dtype=np.float64).reshape(-1, len(problem.variables)),
            source,
            tuple(sorted(flaws, key=lambda flaw: flaw.index)),
            notes=(*tracked.notes, *dropped),
            closed=tracked.closed,
            ending=tracked.ending if has_goal_events(problem) else None,
            arrival_ns=self._clip(tracked.arrival_ns),
            stopped_ns=self._clip(tracked.stopped_ns),
            had_late_readings=self.had_late_readings,
            id=tracked.event_id if goal_of(tracked.event_id) or not self.stamps_ns else "",
            replaced_goals=tracked.replaced_goals,
        )

    def _clip(self, stamp_ns: int | None) -> int | None:
        return None if stamp_ns is None else min(stamp_ns, self.stamps_ns[-1])


class RunBuilder(RunListener):
    """Takes one log's samples and events in order, and returns its runs.

    Goal messages and a monitor's stops go straight to `tracker`.

    Args:
        problem: The problem without its clock variable.
        has_start_events: Runs start only at start events, even if the problem has no start topic.
        to_horizon: Keep no sample past a run's horizon or outside a run. Together with
            `take_ended`, this bounds the memory for a stream that never ends.
    """

    def __init__(
        self, problem: Problem, *, has_start_events: bool = False, to_horizon: bool = False
    ) -> None:
        self._problem = problem
        self._to_horizon = to_horizon
        self._tracker = RunTracker(problem, self, FOR_LOGS, has_start_events=has_start_events)
        self._batch: list[Sample] = []
        self._current = self._new_buffer()
        self._ended: list[_RunBuffer] = []
        self._any_started = False
        self._log_start: tuple[int, tuple[float, ...]] | None = None
        # Under `initial_set`: the log so far, cut at its clock jumps, until a run starts.
        self._before_first_run = [_RunBuffer()] if problem.start == "initial_set" else []
        self._outside = self._outside_unsafe = self._outside_not_finite = 0
        self._stretches = StretchCollector(problem)

    @property
    def tracker(self) -> RunTracker:
        """The tracker, after it has been given every sample that was added."""
        self._flush()
        return self._tracker

    @property
    def active(self) -> bool:
        """Whether a stop event would end a run, so that the pipeline must be flushed first."""
        return self.tracker.segmenter.active

    def add(self, samples: Sequence[Sample], receive_ns: int | None = None) -> None:
        """Take the next `samples`, and the receive time of the message that completed them."""
        if receive_ns is not None:
            self._tracker.note_receive_time(samples, receive_ns)
        self._batch += samples
        if len(self._batch) >= _BATCH_SIZE:
            self._flush()

    def set_active(self, active: bool, receive_ns: int | None = None) -> None:
        """Take a start flag (true) or a stop flag (false), and the time of its receipt."""
        self.tracker.set_active(active, receive_ns)

    def take_ended(self) -> list[Run]:
        """Return the runs that have ended since the last call, without names."""
        self._flush()
        ended, self._ended = self._ended, []
        return [buffer.to_run(self._problem) for buffer in ended]

    def runs(self, name: str, source: str, notes: Sequence[str] = ()) -> list[Run]:
        """End the log, and return its runs.

        A log that never enters the initial set is returned whole, to be left out because of where
        it starts. A log in which the robot is only parked there gives one `idle` run. So does a
        log that lacks the start event which runs need, and that run has a `refusal`.

        Args:
            name: The name of the run. Several runs get it with a number.
            source: The log's path.
            notes: Notes about the whole log, which its last run carries.
        """
        self.tracker.end_stream()
        buffers = self._ended
        outside = self._stretches.by_run(source)
        refusal = None if buffers else self._without_start_event(source)
        idle = not buffers and (self._any_started or refusal is not None)
        if idle:
            buffers = [_RunBuffer()]
        elif not buffers:
            buffers = self._never_in_initial_set()
            outside = [()] * len(buffers)
        buffers[-1].tracked.notes += [*notes, *self._tracker.goal_reader.notes()]
        if self._outside:
            counts = {"unsafe": self._outside_unsafe, "not finite": self._outside_not_finite}
            among = "".join(f", {count} of them {what}" for what, count in counts.items() if count)
            buffers[-1].tracked.notes.append(
                f"samples in no run of its log: {self._outside}{among}"
            )
        runs, digits = [], len(str(len(buffers)))
        for number, buffer in enumerate(buffers, start=1):
            numbered = f"{name}-{number:0{digits}}" if len(buffers) > 1 else name
            run = buffer.to_run(self._problem, numbered, source)
            runs.append(replace(run, outside=outside[number - 1]))
        return [replace(runs[0], idle=idle, refusal=refusal, log_start=self._log_start), *runs[1:]]

    def on_run_start(self, run: TrackedRun) -> None:
        self._before_first_run, self._any_started = [], True
        pending, self._current = self._current, self._new_buffer()
        self._current.tracked, self._current.dropped = run, pending.dropped
        self._current.had_late_readings = pending.had_late_readings
        if pending.stamps_ns:
            self._current.dropped["incomplete samples at the start"] = len(pending.stamps_ns)
        if flaw := run.start_flaw or run.gap_at_start:
            self._current.add_flaw(flaw, 0)

    def on_samples(self, samples: Sequence[Sample], run: TrackedRun | None) -> None:
        if run:
            self._current.extend(samples, pending=run.start_ns is None)
        elif not self._to_horizon:
            self._note_outside(samples)
            self._stretches.add_samples(samples)

    def on_finding(self, finding: Finding) -> None:
        self._current.add_flaw(finding, len(self._current.stamps_ns) - 1)

    def on_goal_end(self, run: TrackedRun) -> None:
        """Do nothing, because a run keeps its samples past its goal."""

    def on_run_end(self, run: TrackedRun) -> None:
        buffer, self._current = self._current, self._new_buffer()
        buffer.tracked = run
        if run.discarded:
            self._outside += len(buffer.stamps_ns) + buffer.dropped.total()
        else:
            self._ended.append(buffer)
        if self._to_horizon:
            return
        if run.discarded:
            self._stretches.add_rows(buffer.stamps_ns, buffer.values, buffer.flaws)
        else:
            self._stretches.add_run(buffer.stamps_ns)

    def is_run_unfinished(self) -> bool:
        return is_unfinished(self._problem, self._current.to_run(self._problem))

    def _flush(self) -> None:
        if self._batch:
            batch, self._batch = self._batch, []
            self._tracker.add_samples(batch)

    def _new_buffer(self) -> _RunBuffer:
        return _RunBuffer(deadline_ns(self._problem) if self._to_horizon else math.inf)

    def _note_outside(self, samples: Sequence[Sample]) -> None:
        self._outside += len(samples)
        found = zones(self._problem, np.array([sample.state for sample in samples])).tolist()
        self._outside_unsafe += found.count(Zone.UNSAFE)
        for sample, zone in zip(samples, found, strict=True):
            finite = zone != Zone.NOT_FINITE
            if not (finite or sample.missing):
                self._outside_not_finite += 1
            if self._any_started or sample.dropped:
                continue
            if not (self._log_start or sample.missing):
                self._log_start = sample.stamp_ns, sample.state
            if pieces := self._before_first_run:
                if sample.after_jump:
                    pieces.append(_RunBuffer())
                if finite or pieces[-1].stamps_ns:
                    pieces[-1].extend([sample])

    def _without_start_event(self, source: str) -> NoRun | None:
        if action := self._problem.start_action:
            return NoRun(f"{source}: holds no run: {action} never has an active goal")
        if not self._tracker.segmenter.by_initial_set:
            flag = self._problem.start_topic or "its run mark"
            return NoRun(f"{source}: holds no run: {flag} is never true")
        return None

    def _never_in_initial_set(self) -> list[_RunBuffer]:
        # With no finite sample it may have started anywhere, so it is an empty run: a violation.
        pieces = [piece for piece in self._before_first_run if piece.stamps_ns] or [_RunBuffer()]
        for piece in pieces:
            piece.tracked.notes.append("never enters the initial set")
        return pieces


def split_at_starts(problem: Problem, run: Run) -> list[Run]:
    """Return the runs within `run`, a table without start events. Only `initial_set` splits it."""
    if problem.start != "initial_set" or not len(run.stamps_ns):
        return [run]
    builder = RunBuilder(problem)
    flaws = {flaw.index: flaw for flaw in reversed(run.flaws)}
    builder.tracker.add_block(run.stamps_ns, run.states, flaws)
    pieces = builder.runs(run.name, run.source, run.notes)
    return [replace(piece, frames=run.frames, bodies=run.bodies) for piece in pieces]
