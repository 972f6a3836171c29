"""Gathers the samples that a Cutter places into runs, and keeps count of the rest."""

import math
from array import array
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from barrier_ros.arrays import NS_PER_S
from barrier_ros.errors import InputError
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.runs.goal_events import LEFT_OVER_NOTE, SECOND_ARRIVAL_NOTE, GoalMarks, Silence
from barrier_ros.runs.missions import arrival_index, deadline_ns, has_goal_events
from barrier_ros.runs.run import Ending, Run
from barrier_ros.runs.segmentation import Segmenter, Zone, may_be_initial, zones
from barrier_ros.state.sample import Sample


class _Draft:
    def __init__(self, longest_ns: float) -> None:
        self._longest_ns = longest_ns
        self._full = False
        self.stamps_ns = array("q")
        self.values = array("d")
        self.flaws: dict[int, Finding] = {}
        self.dropped: Counter[str] = Counter()
        self.notes: list[str] = []
        self.closed = False
        self.ending: Ending = "unfinished"
        self.arrival_ns: int | None = None
        self.stopped_ns: int | None = None

    @property
    def span_ns(self) -> int:
        return self.stamps_ns[-1] - self.stamps_ns[0] if self.stamps_ns else 0

    def append(self, sample: Sample) -> None:
        if self._full:
            return
        if sample.flaw:
            self.spoil(sample.flaw, len(self.stamps_ns))
        self.stamps_ns.append(sample.stamp_ns)
        self.values.extend(sample.state)
        self._full = sample.stamp_ns - self.stamps_ns[0] >= self._longest_ns

    def spoil(self, reason: Finding, index: int) -> None:
        self.flaws.setdefault(index, reason)

    def drop(self, sample: Sample) -> None:
        self.dropped[sample.dropped] += 1
        index = bisect_left(self.stamps_ns, sample.stamp_ns)
        if sample.flaw and not (self._full and index == len(self.stamps_ns)):
            self.spoil(sample.flaw, min(index, len(self.stamps_ns) - 1))

    def run(self, name: str, source: str, problem: Problem) -> Run:
        return Run(
            name,
            np.asarray(self.stamps_ns, dtype=np.int64),
            np.asarray(self.values, dtype=np.float64).reshape(-1, len(problem.variables)),
            source,
            tuple(reason.at(index) for index, reason in sorted(self.flaws.items())),
            notes=(*self.notes, *(f"{what} left out: {n}" for what, n in self.dropped.items())),
            closed=self.closed,
            ending=self.ending if has_goal_events(problem) else None,
            arrival_ns=self.arrival_ns,
            stopped_ns=self.stopped_ns,
        )


class RunBuilder:
    """Takes one log's samples and marks in order.

    A run keeps its samples past the horizon. For a stream without end, `to_horizon` and
    `take_ended` keep memory flat. Under a goal mark, `silence` must hear each sample as it comes.
    """

    def __init__(self, problem: Problem, *, marked: bool = False, to_horizon: bool = False) -> None:
        self._longest_ns = deadline_ns(problem) if to_horizon else math.inf
        self.goal_marks, self.silence = GoalMarks(problem), Silence(problem)
        self.segmenter = Segmenter(problem, marked=marked)
        self._problem = problem
        self._done: list[_Draft] = []
        self._current: _Draft | None = None
        # The incomplete samples of a run that is due. If no complete one comes, they are the run.
        self._due = (
            _Draft(self._longest_ns)
            if self.segmenter.active and not self.segmenter.by_initial_set
            else None
        )
        self._outside = self._outside_unsafe = self._outside_unknown = 0
        # The log, by its clocks, for as long as it has not entered the initial set.
        self._astray = (
            [_Draft(math.inf)] if self.segmenter.by_initial_set and not to_horizon else []
        )
        self._entered = False
        self._stop = True  # as a monitor's is, until it has seen a sample
        self._lead_in: tuple[int, tuple[float, ...]] | None = None

    @property
    def active(self) -> bool:
        return self.segmenter.active

    @property
    def running(self) -> bool:
        return self.segmenter.running

    def add(self, samples: Sequence[Sample]) -> None:
        segmenter = self.segmenter
        found: Sequence[int | None] = [None] * len(samples)
        if samples and (segmenter.by_initial_set or not segmenter.active):
            found = zones(self._problem, np.array([sample.state for sample in samples])).tolist()
        for sample, zone in zip(samples, found, strict=True):
            if sample.after_jump:
                self._jump(sample)
            place = segmenter.feed(sample, zone)
            if place == "outside":
                self._leave_out(sample, zone)
                continue
            if place != "next":
                self._begin(discard=place == "again")
            assert self._current
            if sample.dropped:
                self._current.drop(sample)
            else:
                self._current.append(sample)

    def set_active(self, active: bool) -> None:
        staying = self.segmenter.staying
        if self.segmenter.mark(active):
            self._end(closed=True, discard=staying)
            self._due = _Draft(self._longest_ns) if active else None

    def feed_monitor_stop(self, stop: bool) -> None:
        """Take a monitor's `~/stop`. One from before a run has a moment to lift."""
        draft, raised, self._stop = self._current, not self._stop, stop
        if not (stop and draft and draft.stamps_ns and draft.stopped_ns is None):
            return
        if raised or draft.span_ns > NS_PER_S + self._problem.timeout_ns:
            draft.stopped_ns = draft.stamps_ns[-1]

    def feed_goal(self, message: Any, receive_ns: int) -> None:
        """Take a message on `goal_marks.topic`. The streams go on, so flush nothing before it."""
        current, topic = self._current, self.goal_marks.topic
        for mark in self.goal_marks.read(message, current, current.span_ns if current else 0):
            if mark != "start" and (draft := self._current or self._due):
                self._conclude(draft, mark, self.silence.until(receive_ns))
            if self._problem.start == "action":
                self.set_active(mark == "start")
            if mark == "start":
                self.silence.opening.begin(receive_ns, self.goal_marks.accepted_ns)
        note = LEFT_OVER_NOTE.format(topic=topic)
        if current and self.goal_marks.flag.doubted and note not in current.notes:
            current.notes.append(note)

    def _conclude(self, draft: _Draft, ending: Ending, silence_ns: int) -> None:
        if draft.ending == "arrived":
            if (note := SECOND_ARRIVAL_NOTE.format(topic=self.goal_marks.topic)) not in draft.notes:
                draft.notes.append(note)
            return
        draft.ending = ending
        if ending == "arrived" and draft.stamps_ns:
            draft.arrival_ns = draft.stamps_ns[-1]
            if silence_ns > self._problem.timeout_ns:
                gap = Finding.of(Code.GAP_BEFORE_GOAL, seconds=silence_ns / NS_PER_S)
                draft.spoil(gap, len(draft.stamps_ns) - 1)

    def end(self) -> None:
        """The log ends here, and with it the current run."""
        self._end(closed=False, discard=self.segmenter.waiting)

    def take_ended(self) -> list[Run]:
        """The runs that ended since the last call, unnamed."""
        ended, self._done = self._done, []
        return [draft.run("", "", self._problem) for draft in ended]

    def runs(self, name: str, source: str, notes: Sequence[str] = ()) -> list[Run]:
        """End the log. Several runs are numbered, and the last carries the log's own notes.

        A log that never enters the initial set is given whole, to be left out for where it starts.
        One that only ends parked there is given as an `idle` run.
        """
        self.end()
        idle = not self._done and self.segmenter.by_initial_set and self._entered
        if not self._done:
            self._done = [_Draft(0)] if idle else self._never_started(source)
        self._done[-1].notes += notes
        if self._outside:
            counts = {"unsafe": self._outside_unsafe, "not finite": self._outside_unknown}
            among = "".join(f", {count} of them {what}" for what, count in counts.items() if count)
            self._done[-1].notes.append(f"samples in no run of its log: {self._outside}{among}")
        problem, digits = self._problem, len(str(len(self._done)))
        runs = [
            draft.run(
                f"{name}-{number:0{digits}}" if len(self._done) > 1 else name, source, problem
            )
            for number, draft in enumerate(self._done, start=1)
        ]
        return [replace(runs[0], idle=idle, lead_in=self._lead_in), *runs[1:]]

    def _never_started(self, source: str) -> list[_Draft]:
        if action := self._problem.start_action:
            raise InputError(f"{source}: holds no run: {action} never has an active goal")
        if not self.segmenter.by_initial_set:
            mark = self._problem.start_topic or "its run mark"
            raise InputError(f"{source}: holds no run: {mark} is never true")
        # With no finite sample it may have started anywhere, so it is an empty run: a violation.
        drafts = [draft for draft in self._astray if draft.stamps_ns] or [_Draft(0)]
        for draft in drafts:
            draft.notes.append("never enters the initial set")
        return drafts

    def _begin(self, *, discard: bool) -> None:
        self._astray, self._entered = [], True
        due, self._due = self._due, None
        self._end(closed=True, discard=discard)
        self._current = _Draft(self._longest_ns)
        if due:
            self._current.notes, self._current.dropped = due.notes, due.dropped
            if due.stamps_ns:
                self._current.dropped["incomplete samples at the start"] = len(due.stamps_ns)
        if self.segmenter.start_flaw:
            self._current.spoil(self.segmenter.start_flaw, 0)
        if unseen_ns := self.silence.opening.unseen_ns:
            self._current.spoil(Finding.of(Code.GAP_AT_START, seconds=unseen_ns / NS_PER_S), 0)

    def _end(self, *, closed: bool, discard: bool) -> None:
        draft = self._current or self._due
        self._current = self._due = None
        if draft and discard:
            self._outside += len(draft.stamps_ns) + draft.dropped.total()
        elif draft:
            draft.closed = closed
            self._done.append(draft)

    def _leave_out(self, sample: Sample, zone: int | None) -> None:
        if not (self._entered or self._lead_in or sample.dropped or sample.missing):
            self._lead_in = sample.stamp_ns, sample.state
        if self._astray and not sample.dropped:
            if sample.after_jump:
                self._astray.append(_Draft(math.inf))
            if self._astray[-1].stamps_ns or zone != Zone.UNKNOWN:
                self._astray[-1].append(sample)
        if self._due and sample.dropped:
            self._due.dropped[sample.dropped] += 1
        elif self._due:
            self._due.append(sample)
        else:
            self._outside += 1
            self._outside_unsafe += zone == Zone.UNSAFE
            self._outside_unknown += zone == Zone.UNKNOWN and not sample.missing

    def _jump(self, sample: Sample) -> None:
        """A new clock that starts in the initial set is a restart. Any other cuts a run in two."""
        draft, segmenter, problem = self._current, self.segmenter, self._problem
        if (
            draft
            and draft.span_ns < problem.horizon_ns
            and not (problem.has_initial and may_be_initial(problem, sample.state))
            and arrival_index(problem, draft.run("", "", problem)) is None
        ):
            draft.spoil(Finding.of(Code.CLOCK_JUMP), len(draft.stamps_ns) - 1)
        # A mark may come before the clock of its run restarts.
        if draft or (self._due and self._due.stamps_ns):
            self._end(closed=False, discard=segmenter.waiting)
        if (
            segmenter.active
            and not segmenter.by_initial_set
            and not (draft and problem.start_action)
        ):
            self._due = self._due or _Draft(self._longest_ns)
            self._due.notes.append("starts where the clock jumps back")


def split_at_starts(problem: Problem, run: Run) -> list[Run]:
    """Cut a run of a table that has no marks, which only `initial_set` does."""
    if problem.start != "initial_set" or not len(run.stamps_ns):
        return [run]
    flaws = {flaw.index: flaw for flaw in reversed(run.flaws)}
    collector = RunBuilder(problem)
    for start in range(0, len(run.stamps_ns), 4096):
        block = slice(start, start + 4096)
        rows = zip(run.stamps_ns[block].tolist(), run.states[block].tolist(), strict=True)
        collector.add(
            [
                Sample(stamp_ns, tuple(state), flaws.get(index))
                for index, (stamp_ns, state) in enumerate(rows, start)
            ]
        )
    pieces = collector.runs(run.name, run.source, run.notes)
    return [replace(piece, frames=run.frames, bodies=run.bodies) for piece in pieces]
