"""Finds where the runs in a stream start and end, for logs, the recorder and the monitor."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from barrier_ros.arrays import NS_PER_S, Floats, Ints
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.runs.goal_events import (
    LEFT_OVER_NOTE,
    SECOND_ARRIVAL_NOTE,
    GapAtStart,
    GapBeforeGoal,
    GoalEventReader,
)
from barrier_ros.runs.run import Ending
from barrier_ros.runs.segmentation import Segmenter, may_be_initial
from barrier_ros.runs.tracking_options import TrackingOptions
from barrier_ros.state.sample import Sample

# `add_block` turns this many rows into samples at a time, which bounds its memory.
_ROWS_AT_A_TIME = 4096
# A monitor's stop from before a run has this long, plus the timeout, to be released.
_STOP_RELEASE_NS = NS_PER_S


@dataclass(eq=False)
class TrackedRun:
    """What the tracker knows about a run, apart from its samples.

    A run is pending from its start event until its first complete sample. If it ends while it is
    pending, it consists of the incomplete samples that came, if any did.
    """

    start_ns: int | None = None  # the stamp of its first complete sample; None while it is pending
    last_ns: int | None = None  # the stamp of its newest sample
    start_flaw: Finding | None = None  # why its first sample cannot be trusted
    gap_at_start: Finding | None = None  # its goal was active for a while before that sample
    ending: Ending = "unfinished"
    arrival_ns: int | None = None  # its newest stamp when a goal event reported its arrival
    stopped_ns: int | None = None  # its newest stamp when a monitor stopped the robot
    notes: list[str] = field(default_factory=list)
    closed: bool = False  # a stop event or the next run ended it, not a jump or the log's end
    discarded: bool = False  # it was no run, because the robot only stood in the initial set

    @property
    def age_ns(self) -> int:
        """The time from the first complete sample to the newest, or 0 while the run is pending."""
        if self.start_ns is None or self.last_ns is None:
            return 0
        return self.last_ns - self.start_ns

    def add_note(self, note: str) -> None:
        """Add `note`, unless the run has it already."""
        if note not in self.notes:
            self.notes.append(note)


class RunListener(Protocol):
    """Receives what a `RunTracker` finds, in the order of the stream."""

    def on_run_start(self, run: TrackedRun) -> None:
        """Start `run`. Its first complete sample comes next."""

    def on_samples(self, samples: Sequence[Sample], run: TrackedRun | None) -> None:
        """Take consecutive `samples` of `run`, which may be pending. None means no run."""

    def on_finding(self, finding: Finding) -> None:
        """Take a `finding` that makes the current run a violation at its newest sample."""

    def on_goal_end(self, run: TrackedRun) -> None:
        """Take the `ending` of `run`. More samples of the run may follow."""

    def on_run_end(self, run: TrackedRun) -> None:
        """End `run`, which may still be pending."""

    def is_run_unfinished(self) -> bool:
        """Return whether the claim about the current run still needs more samples."""


class RunTracker:
    """Takes samples, start and stop events and goal messages, and reports runs to a listener.

    `Segmenter` holds the rules for each kind of start, and goal_events.py reads the goal messages.
    The samples of each run are checked by a `RunCheck`: the monitor feeds it as they come, and
    `classify_run` feeds it a stored run in one block.

    Args:
        problem: The problem without its clock variable.
        listener: Receives the runs, their samples and their findings.
        options: `FOR_LOGS` or `FOR_MONITOR`.
        has_start_events: Runs start only at start events, even if the problem has no start topic.
    """

    def __init__(
        self,
        problem: Problem,
        listener: RunListener,
        options: TrackingOptions,
        *,
        has_start_events: bool = False,
    ) -> None:
        self._problem = problem
        self._listener = listener
        self._options = options
        self.segmenter = Segmenter(problem, has_start_events=has_start_events)
        self.goal_reader = GoalEventReader(problem)
        self._gap_at_start = GapAtStart(problem)
        self._gap_before_goal = GapBeforeGoal(problem)
        self._monitor_stop = True  # a monitor stops the robot until it has seen a sample
        self._run = TrackedRun() if self.segmenter.expects_run else None

    def note_receive_time(self, samples: Sequence[Sample], receive_ns: int) -> None:
        """Note that `samples` were received at `receive_ns`. Call this before adding them.

        Goal messages have no stamps, so the gaps next to them are measured in receive time.
        """
        self._gap_at_start.note_samples(samples, receive_ns)
        if self._options.checks_gap_before_goal:
            self._gap_before_goal.note_samples(samples, receive_ns)

    def add_samples(self, samples: Sequence[Sample]) -> None:
        """Take the next `samples` of the stream. How they are batched changes no result."""
        segmenter, first = self.segmenter, 0  # `first` is the first sample not yet delivered
        for index, zone in enumerate(segmenter.zones_of(samples)):
            sample = samples[index]
            if sample.after_jump:
                self._deliver(samples[first:index])
                first = index
                self._handle_clock_jump(sample)
            if start := segmenter.feed(sample, zone):
                self._deliver(samples[first:index])
                first = index
                self._start_run(sample.stamp_ns, discard_current=start == "restart")
        self._deliver(samples[first:])

    def add_block(self, stamps_ns: Ints, states: Floats, flaws: Mapping[int, Finding]) -> None:
        """Take samples as arrays with rising stamps, and with their `flaws` by row."""
        for first in range(0, len(stamps_ns), _ROWS_AT_A_TIME):
            block = slice(first, first + _ROWS_AT_A_TIME)
            rows = enumerate(zip(stamps_ns[block].tolist(), states[block].tolist(), strict=True))
            self.add_samples(
                [Sample(ns, tuple(state), flaws.get(first + row)) for row, (ns, state) in rows]
            )

    def set_active(self, active: bool) -> bool:
        """Take a start event (true) or a stop event (false). Return false for a repeated one.

        Before a stop event that ends a run, add the samples from `StatePipeline.flush`.
        """
        never_left = self.segmenter.never_left
        if not self.segmenter.set_active(active):
            return False
        self._end_run(closed=True, discard=never_left)
        self._run = TrackedRun() if active else None
        return True

    def feed_goal(self, message: Any, receive_ns: int) -> None:
        """Take a `message` on the goal topic or the action's status topic.

        The state topics go on after it, so the pipeline must not be flushed first.
        """
        reader, run = self.goal_reader, self._started_run()
        for event in reader.read(message, run, run.age_ns if run else 0):
            if event == "start":
                self.set_active(True)
                self._gap_at_start.note_start(receive_ns, reader.accepted_ns)
                continue
            if self._run:
                self._end_goal(self._run, event, receive_ns)
            if self._problem.start == "action":
                self.set_active(False)
        if run and reader.flag.maybe_left_over:
            run.add_note(LEFT_OVER_NOTE.format(topic=reader.topic))

    def feed_monitor_stop(self, stop: bool) -> None:
        """Take a recorded value of a monitor's `~/stop`, and note when it stopped the run."""
        was_stopped, self._monitor_stop = self._monitor_stop, stop
        run = self._started_run()
        if not stop or run is None or run.stopped_ns is not None:
            return
        if not was_stopped or run.age_ns > _STOP_RELEASE_NS + self._problem.timeout_ns:
            run.stopped_ns = run.last_ns

    def end_stream(self) -> None:
        """End the current run because the log ends."""
        self._end_run(closed=False, discard=self.segmenter.parked)

    def reset(self) -> None:
        """Forget a run that has started, without reporting its end. A pending run stays."""
        self.segmenter.reset()
        if self._started_run():
            self._run = None

    def _started_run(self) -> TrackedRun | None:
        return self._run if self._run and self._run.start_ns is not None else None

    def _deliver(self, samples: Sequence[Sample]) -> None:
        if not samples:
            return
        if self._run:
            for sample in reversed(samples):
                if not sample.dropped:
                    self._run.last_ns = sample.stamp_ns
                    break
        self._listener.on_samples(samples, self._run)

    def _start_run(self, stamp_ns: int, *, discard_current: bool) -> None:
        if self._started_run():
            self._end_run(closed=True, discard=discard_current)
        run = self._run = self._run or TrackedRun()
        run.start_ns = run.last_ns = stamp_ns
        run.start_flaw, run.gap_at_start = self.segmenter.start_flaw, self._gap_at_start.finding
        self._listener.on_run_start(run)

    def _end_run(self, *, closed: bool, discard: bool) -> None:
        run, self._run = self._run, None
        if run:
            run.closed, run.discarded = closed, discard
            self._listener.on_run_end(run)

    def _end_goal(self, run: TrackedRun, ending: Ending, receive_ns: int) -> None:
        if run.ending == "arrived":
            run.add_note(SECOND_ARRIVAL_NOTE.format(topic=self.goal_reader.topic))
            return
        run.ending = ending
        if ending == "arrived" and run.last_ns is not None:
            run.arrival_ns = run.last_ns
            if gap := self._gap_before_goal.finding_at(receive_ns):
                self._listener.on_finding(gap)
        self._listener.on_goal_end(run)

    def _handle_clock_jump(self, sample: Sample) -> None:
        """End the current run at a jump back of the clock. `sample` is the first after it."""
        parked = self.segmenter.parked
        if (
            self._started_run()
            and not parked
            and not self._is_restart(sample)
            and self._listener.is_run_unfinished()
        ):
            self._listener.on_finding(Finding.of(Code.CLOCK_JUMP))
        # A run without samples goes on, because its start event may come before the clock restarts.
        if self._run and self._run.last_ns is not None:
            self._end_run(closed=False, discard=parked)
        self.segmenter.note_clock_jump()
        if self.segmenter.expects_run:
            self._run = self._run or TrackedRun()
            self._run.notes.append("starts where the clock jumps back")

    def _is_restart(self, sample: Sample) -> bool:
        """Return whether the jump to `sample` looks like a simulation that starts again."""
        problem = self._problem
        is_clean = problem.on_end == "stop" and all(map(math.isfinite, sample.state))
        if self._options.requires_clean_restart and not is_clean:
            return False
        return problem.has_initial and may_be_initial(problem, sample.state)
