"""Finds where the runs in a stream start and end, for logs, the recorder and the monitor."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats, Ints, first_true
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.runs.action_status import GoalEvent
from barrier_ros.runs.goal_events import (
    LEFT_OVER_NOTE,
    SECOND_ARRIVAL_NOTE,
    GapBeforeGoal,
    GoalEventReader,
)
from barrier_ros.runs.mission_arrival import deadline_ns, has_goal_events, is_mission
from barrier_ros.runs.monitor_stops import MonitorStops
from barrier_ros.runs.run import Ending
from barrier_ros.runs.sample_delay import SampleDelay, SuspectedDelay
from barrier_ros.runs.start_evidence import StartEvidence
from barrier_ros.runs.start_rules import Segmenter, may_be_initial
from barrier_ros.runs.tracking_options import TrackingOptions
from barrier_ros.state.sample import Sample

# `add_block` turns this many rows into samples at a time, which bounds its memory.
_ROWS_AT_A_TIME = 4096
# A publisher that repeats its start flag does so at least this often.
_FLAG_PERIOD_NS = 2 * NS_PER_S

REPEATED_START_NOTE = (
    "its start flag is true again after a pause, with no false in between; if another run began "
    "there, that run is not counted, so publish false at the end of each run"
)


@dataclass(eq=False)
class TrackedRun:
    """What the tracker knows about a run, apart from its samples.

    A run is pending from its start event until its first complete sample. If it ends while it is
    pending, it consists of the incomplete samples that came, if any did.
    """

    start_ns: int | None = None  # the stamp of its first complete sample; None while it is pending
    last_ns: int | None = None  # the stamp of its newest sample
    # The evidence for its start.
    event_id: str = ""  # names the goal or the start flag that began it, if one did
    start_flaw: Finding | None = None  # why its first sample cannot be trusted
    gap_at_start: Finding | None = None  # it had begun a while before that sample
    unseen_ns: int = 0  # how long its goal had been active by then
    streams_between_runs: bool = False  # as in `StartEvidence`
    # The evidence that its samples were on time. Later messages of the log may decide that.
    late_sample: SuspectedDelay | None = None  # the first that may have been late
    delay_at_end: SuspectedDelay | None = None
    unsafe_after_end: tuple[int, str] | None = None  # a later sample's stamp and its unsafe set
    # The evidence for its end.
    ending: Ending = "unfinished"
    replaced_goals: int = 0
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

    def delay_findings(self) -> list[tuple[int, Finding]]:
        """Return a stamp and a finding for each delay that the log so far has confirmed."""
        found = []
        if self.late_sample and (delay_ns := self.late_sample.delay_ns):
            lag = Finding.of(Code.SAMPLES_LAG, seconds=delay_ns / NS_PER_S)
            found.append((self.late_sample.stamp_ns, lag))
        if (end := self.delay_at_end) and (delay_ns := end.delay_ns):
            found.append((end.stamp_ns, Finding.of(Code.LAGS_AT_END, seconds=delay_ns / NS_PER_S)))
            if (unsafe := self.unsafe_after_end) and unsafe[0] <= end.stamp_ns + delay_ns:
                found.append((end.stamp_ns, Finding.of(Code.UNSAFE_AFTER_LAG, name=unsafe[1])))
        return found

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

    A run passes only on evidence, which the tracker collects in its `TrackedRun`:

    - Its start was observed. `Segmenter` holds the rules for each kind of start, and
      `StartEvidence` checks that the samples begin when the start event says.
    - Its samples were on time (`SampleDelay`), and no monitor stopped it (`MonitorStops`).
    - It ended well. goal_events.py reads the goal messages.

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
        self.start_evidence = StartEvidence(problem)
        self._gap_before_goal = GapBeforeGoal(problem)
        checks_delay = options.checks_delays and problem.rules.checks_sample_delay
        self._delay = SampleDelay(problem) if checks_delay else None
        self._late: dict[int, SuspectedDelay] = {}  # by the `id` of a sample that is yet to come
        self._last_ended: TrackedRun | None = None  # while samples of it may still be on their way
        self._flag_ns: int | None = None  # the receive time of the last start or stop flag
        self._awaits_first = False  # a start flag has come, and the next sample must be on time
        self._stops: dict[str, MonitorStops] = {}  # by topic
        self._early_status_ns: int | None = None  # the first status message came before any sample
        self._missed: list[TrackedRun] = []  # were over by then, and are yet to be reported
        self._run = TrackedRun() if self.segmenter.expects_run else None

    def note_receive_time(self, samples: Sequence[Sample], receive_ns: int) -> None:
        """Note that `samples` were received at `receive_ns`. Call this before adding them.

        Flags and goal results have no stamps, so only receive times place them among the samples.
        """
        self.start_evidence.note_samples(samples, receive_ns)
        if self._early_status_ns is not None and self.start_evidence.has_sample:
            self._find_missed_goals(self._early_status_ns)
        if self._options.checks_delays and self.goal_reader.topic:
            self._gap_before_goal.note_samples(samples, receive_ns)
        if not self._delay:
            return
        for sample in samples:
            if not sample.dropped:
                is_first, self._awaits_first = self._awaits_first, False
                if late := self._delay.note_sample(
                    sample.stamp_ns, receive_ns, starts_run=is_first
                ):
                    self._late[id(sample)] = late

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
        self._late.clear()

    def add_block(self, stamps_ns: Ints, states: Floats, flaws: Mapping[int, Finding]) -> None:
        """Take samples as arrays with rising stamps, and with their `flaws` by row."""
        for first in range(0, len(stamps_ns), _ROWS_AT_A_TIME):
            block = slice(first, first + _ROWS_AT_A_TIME)
            rows = enumerate(zip(stamps_ns[block].tolist(), states[block].tolist(), strict=True))
            self.add_samples(
                [Sample(ns, tuple(state), flaws.get(first + row)) for row, (ns, state) in rows]
            )

    def set_active(self, active: bool, receive_ns: int | None = None) -> bool:
        """Take a start flag (true) or a stop flag (false). Return false for a repeated one.

        Before a stop flag that ends a run, add the samples from `StatePipeline.flush`. Without
        `receive_ns`, the flag is taken to be as new as the samples next to it.
        """
        run = self._started_run()
        previous_ns, self._flag_ns = self._flag_ns, receive_ns
        if not self._switch(active):
            if run and previous_ns and receive_ns and receive_ns - previous_ns > _FLAG_PERIOD_NS:
                run.add_note(REPEATED_START_NOTE)
            return False
        if receive_ns is None:
            return True
        self._awaits_first = active and not has_goal_events(self._problem)
        if self._run:
            self._note_start(self._run, receive_ns, None)
            return True
        self.start_evidence.note_stop(receive_ns)
        if run and self._may_be_excused(run):
            self._note_end(run, receive_ns if run.streams_between_runs else None)
        return True

    def feed_goal(self, message: Any, receive_ns: int) -> None:
        """Take a `message` on the goal topic or the action's status topic.

        The state topics go on after it, so the pipeline must not be flushed first.
        """
        reader, run = self.goal_reader, self._started_run()
        is_first = reader.awaits_first_status
        if is_first and self._options.dates_early_goals and not self.start_evidence.has_sample:
            self._early_status_ns = receive_ns
        is_recent = partial(self.start_evidence.is_recent, receive_ns=receive_ns)
        for event in reader.read(message, run, run.age_ns if run else 0, is_recent):
            if event.kind == "start":
                self._switch(True)
                assert self._run
                self._note_start(self._run, receive_ns, event, is_first_message=is_first)
                continue
            if self._run:
                self._run.replaced_goals += event.kind in ("replacement", "replaced")
            if event.kind == "replacement":
                continue
            if self._run:
                self._end_goal(self._run, event.kind, receive_ns)
            if self._problem.start == "action":
                self._switch(False)
        if run and reader.flag.maybe_left_over:
            run.add_note(LEFT_OVER_NOTE.format(topic=reader.topic))

    def feed_monitor_stop(self, stop: bool, topic: str = "") -> None:
        """Take a recorded value of a monitor's `~/stop`, and note when it stopped the run.

        If there are several monitors, `topic` tells them apart.
        """
        run = self._started_run()
        if topic not in self._stops:
            self._stops[topic] = MonitorStops(self._problem)
            self._stops[topic].note_run_start(run.start_ns or 0 if run else 0)
        stopped_ns = self._stops[topic].feed(stop, run.last_ns if run else None)
        if run and run.stopped_ns is None:
            run.stopped_ns = stopped_ns

    def end_stream(self) -> None:
        """End the current run because the log ends."""
        self._end_run(closed=False, discard=self.segmenter.parked)

    def reset(self) -> None:
        """Forget a run that has started, without reporting its end. A pending run stays."""
        self.segmenter.reset()
        if self._started_run():
            self._run = None

    def inherit(self, other: "RunTracker") -> None:
        """Take over what `other` knows about the stream, but none of its runs."""
        self.goal_reader, self.start_evidence = other.goal_reader, other.start_evidence
        self._delay, self._stops = other._delay, other._stops

    def _started_run(self) -> TrackedRun | None:
        return self._run if self._run and self._run.start_ns is not None else None

    def _switch(self, active: bool) -> bool:
        """End the current run, and expect another if `active`. Return false if nothing changes."""
        never_left = self.segmenter.never_left
        if not self.segmenter.set_active(active):
            return False
        self._end_run(closed=True, discard=never_left)
        self._run = TrackedRun() if active else None
        return True

    def _note_start(
        self,
        run: TrackedRun,
        receive_ns: int,
        event: GoalEvent | None,
        *,
        is_first_message: bool = False,
    ) -> None:
        goal, evidence = event.goal if event else None, self.start_evidence
        evidence.note_start(receive_ns, event, is_first_message=is_first_message)
        run.streams_between_runs = evidence.streams_between_runs
        if self._problem.rules.identifies_runs_by_events:
            run.event_id = evidence.event_id(receive_ns, goal)
        if self._delay and goal and goal.accepted_ns:
            self._delay.note_goal(goal.accepted_ns, receive_ns)

    def _find_missed_goals(self, receive_ns: int) -> None:
        """Date the first status message's goals again, because only samples show simulated time."""
        evidence, self._early_status_ns = self.start_evidence, None
        goals = self.goal_reader.take_recent(partial(evidence.is_recent, receive_ns=receive_ns))
        self._missed = [
            TrackedRun(event_id=evidence.event_id(receive_ns, goal), closed=True) for goal in goals
        ]

    def _may_be_excused(self, run: TrackedRun) -> bool:
        """Return whether `on_end: stop` could let `run` pass although its samples stop too soon.

        Extracted runs may be read with another `on_end` or a longer horizon, so neither decides.
        But a finding must not fall on the sample that completes the claim.
        """
        past_ns = run.age_ns - self._problem.horizon_ns
        return not is_mission(self._problem) and not 0 <= past_ns <= self._problem.max_gap_ns

    def _note_end(self, run: TrackedRun, receive_ns: int | None) -> None:
        """Note how old the newest sample is at the event that ends the claim about `run`."""
        if self._delay:
            run.delay_at_end, self._last_ended = self._delay.at_end(receive_ns), run

    def _check_samples_after_end(self, run: TrackedRun, samples: Sequence[Sample]) -> None:
        """Look for an unsafe state in the `samples` that may be older than the end of `run`."""
        assert run.delay_at_end
        last_ns = run.delay_at_end.stamp_ns + run.delay_at_end.max_delay_ns
        older = [each for each in samples if run.delay_at_end.stamp_ns < each.stamp_ns <= last_ns]
        if len(older) < sum(not each.dropped for each in samples):
            self._last_ended = None
        states = np.array([each.state for each in older])
        for name, region in self._problem.unsafe.items() if older else ():
            index = first_true(region.contains(states) & np.isfinite(states).all(axis=1))
            if index is not None:
                found = older[index].stamp_ns, name
                run.unsafe_after_end = min(found, run.unsafe_after_end or found)

    def _deliver(self, samples: Sequence[Sample]) -> None:
        if not samples:
            return
        if self._last_ended and self._last_ended.delay_at_end:
            self._check_samples_after_end(self._last_ended, samples)
        if self._run and self._late and not self._run.late_sample:
            self._run.late_sample = next(filter(None, map(self._late.get, map(id, samples))), None)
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
        run.start_flaw, evidence = self.segmenter.start_flaw, self.start_evidence
        run.gap_at_start, run.unseen_ns = evidence.finding, evidence.unseen_ns
        evidence.finding = None
        for stops in self._stops.values():
            stops.note_run_start(stamp_ns)
        self._listener.on_run_start(run)

    def _end_run(self, *, closed: bool, discard: bool) -> None:
        run, self._run = self._run, None
        if run:
            run.closed, run.discarded = closed, discard
            if run.start_ns is not None and run.stopped_ns is None:
                held_ns = (stops.at_run_end() for stops in self._stops.values())
                run.stopped_ns = min((ns for ns in held_ns if ns is not None), default=None)
            self._listener.on_run_end(run)
        while self._missed:
            self._listener.on_run_end(self._missed.pop(0))

    def _end_goal(self, run: TrackedRun, ending: Ending, receive_ns: int) -> None:
        if run.ending == "arrived":
            run.add_note(SECOND_ARRIVAL_NOTE.format(topic=self.goal_reader.topic))
            return
        run.ending = ending
        if ending == "arrived" and run.last_ns is not None:
            run.arrival_ns = run.last_ns
            if gap := self._gap_before_goal.finding_at(receive_ns):
                self._listener.on_finding(gap)
            else:
                self._note_end(run, receive_ns)
            # The horizon is counted from the first sample, which may be later than the goal.
            if run.age_ns < deadline_ns(self._problem) <= run.age_ns + run.unseen_ns:
                seconds = run.unseen_ns / NS_PER_S
                self._listener.on_finding(Finding.of(Code.GOAL_SEEN_LATE, seconds=seconds))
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
