"""Checks that the samples of a run begin when its start event says that it began."""

import math
import zlib
from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from barrier_ros.arrays import NS_PER_S
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.runs.action_status import Goal, GoalEvent
from barrier_ros.runs.run import GOAL_ID, SIMULATED_EVENT_ID, WALL_CLOCK_NS
from barrier_ros.runs.start_rules import Zone, may_be_initial, zones
from barrier_ros.state.sample import Sample

# A recorder needs time to discover its topics, and AMCL stamps its transform a second ahead.
_START_UP_NS = 2 * NS_PER_S
# An event that seems older than this was timed by another clock.
_MAX_AGE_NS = 86_400 * NS_PER_S
# A random UUID has at least this many different bytes, in all but one of ten million cases.
_MIN_DIFFERENT_BYTES = 10


class _Start(NamedTuple):
    receive_ns: int
    event: GoalEvent | None  # None for a start flag
    is_first_message: bool


class _Times(NamedTuple):
    """One moment, by the clock of the stamps and by the receiver's."""

    stamp_ns: int
    receive_ns: int


class StartEvidence:
    """Takes receive times, and finds out how much of each run came before its first sample.

    Start flags have no stamps, so the wait for the first sample is measured in receive time. A goal
    also has the stamp at which it was accepted, which shows if its status message came late.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._start_up_ns = _START_UP_NS + problem.timeout_ns
        self._memory_ns = 2 * self._start_up_ns if problem.start_action else 0
        self.log_start_ns: int | None = None  # by receive time
        # These three are about the newest start, once its first complete sample has come.
        self.finding: Finding | None = None
        self.unseen_ns = 0  # how long its goal had been active by then
        # Whether samples have come outside runs. If none have, the publisher may be silent between
        # runs, as a simulator that plays one episode at a time is.
        self.streams_between_runs = False
        self._has_streamed = False  # for longer than the timeout, so it holds for all later runs
        self._start: _Start | None = None
        self._stop_ns: int | None = None  # the receive time of the last stop flag
        self._first: _Times | None = None  # of the first complete sample since the clock jumped
        self._last: _Times | None = None  # of the newest complete sample
        self._recent: deque[Sample] = deque()  # the complete samples that a late goal may concern
        self._server_skew_ns: int | None = None  # the least age at which a goal was received

    @property
    def has_sample(self) -> bool:
        """Whether a complete sample has come, and has shown the time by the clock of the stamps."""
        return self._last is not None

    def note_start(
        self, receive_ns: int, event: GoalEvent | None = None, *, is_first_message: bool = False
    ) -> None:
        """Note a start flag, or else a goal `event`, which may be in its topic's first message."""
        self._start = _Start(receive_ns, event, is_first_message)
        self.finding, self.unseen_ns = None, 0
        if self._first and self._last:
            # The last sample of a run may be overtaken by its stop flag.
            since_ns = self._first.receive_ns if self._stop_ns is None else self._stop_ns
            self._has_streamed |= self._last.receive_ns > since_ns + self._problem.timeout_ns
        precedes_first_run = self._last is not None and self._stop_ns is None
        self.streams_between_runs = self._has_streamed or precedes_first_run

    def note_stop(self, receive_ns: int) -> None:
        """Note a stop flag."""
        self._start, self._stop_ns = None, receive_ns

    def note_samples(self, samples: Sequence[Sample], receive_ns: int) -> None:
        """Note that a state message was received at `receive_ns`, and completed `samples`."""
        if self.log_start_ns is None:
            self.log_start_ns = receive_ns
        for sample in samples:
            if sample.after_jump:
                self._first = self._last = None
                self._recent.clear()
            if sample.dropped or sample.missing:
                continue
            now = _Times(sample.stamp_ns, receive_ns)
            if self._start:
                self.finding = self._check(self._start, sample, now)
            self._start, self._first, self._last = None, self._first or now, now
            self._recent.append(sample)
            while not 0 <= sample.stamp_ns - self._recent[0].stamp_ns <= self._memory_ns:
                self._recent.popleft()

    def is_recent(self, goal: Goal, newest: Goal, receive_ns: int) -> bool:
        """Return whether a `goal` that is listed at `receive_ns` was accepted during the log.

        The `newest` goal of its message shows which clock the server has.
        """
        if self.log_start_ns is None or not self._problem.rules.counts_goals_since_log_start:
            return False
        clocks = {receive_ns: self.log_start_ns}
        if self._first and self._last:
            waited_ns = min(self._first.receive_ns - self.log_start_ns, _START_UP_NS)
            clocks[self._last.stamp_ns] = self._first.stamp_ns - waited_ns
        now_ns = self._server_time_ns(newest, list(clocks))
        return now_ns is not None and (goal.accepted_ns or 0) >= clocks[now_ns]

    def event_id(self, receive_ns: int, goal: Goal | None) -> str:
        """Return an id for a start flag or a `goal` that is received at `receive_ns`."""
        if goal and goal.accepted_ns and len(set(goal.id)) >= _MIN_DIFFERENT_BYTES:
            # A client with a seeded generator gives the same UUIDs after each restart.
            return f"{GOAL_ID}{goal.id.hex()}-{goal.accepted_ns}"
        # One flag may start several robots, and a simulation may come to the same time again.
        last = [(each.stamp_ns, *map(float, each.state)) for each in list(self._recent)[-1:]]
        context = goal and goal.id, last
        prefix = "event:" if receive_ns >= WALL_CLOCK_NS else SIMULATED_EVENT_ID
        return f"{prefix}{receive_ns}-{zlib.crc32(repr(context).encode()):08x}"

    def _check(self, start: _Start, sample: Sample, now: _Times) -> Finding | None:
        """Return why the run of `start` is not covered up to its first `sample`, or None."""
        if not start.event:
            if not self._problem.rules.checks_gap_after_start_flag:
                return None
            gap_ns = self._gap_ns(start, now, self._allowance_after_flag_ns(sample))
            return _finding(Code.GAP_AFTER_START_FLAG, gap_ns)
        age_ns = self._goal_age_ns(start, start.event, now)
        if start.is_first_message and age_ns > self._start_up_ns:
            return _finding(Code.GAP_AT_START, age_ns)
        if gap_ns := self._gap_ns(start, now, 0 if self._last else self._start_up_ns):
            return _finding(Code.GAP_AT_START, gap_ns)
        if age_ns <= self._problem.timeout_ns or not self._problem.rules.checks_goal_age:
            return None
        self.unseen_ns = age_ns
        covered = age_ns <= self._start_up_ns and self._was_safe(sample, age_ns)
        return None if covered else _finding(Code.GOAL_SEEN_LATE, age_ns)

    def _gap_ns(self, start: _Start, now: _Times, allowance_ns: float) -> int:
        """Return how long the run had no sample, or 0 if that is within the timeout or allowed."""
        gap_ns = waited_ns = now.receive_ns - start.receive_ns
        if not start.event and waited_ns > _MAX_AGE_NS:
            return 0  # the receiver's clock was set in between
        if self._last:
            # The stamps distinguish a silent sensor from a paused simulation or a slow recorder.
            step_ns = now.stamp_ns - self._last.stamp_ns
            if step_ns < 0 and not start.event:  # the clock restarted between two runs
                step_ns, allowance_ns = now.stamp_ns, max(allowance_ns, self._start_up_ns)
            gap_ns = min(waited_ns, step_ns) if step_ns > self._problem.max_gap_ns else 0
        elif not start.event:
            gap_ns = min(waited_ns, now.stamp_ns)  # a simulation's clock may only now have begun
        return gap_ns if waited_ns > self._problem.timeout_ns and gap_ns > allowance_ns else 0

    def _allowance_after_flag_ns(self, first: Sample) -> float:
        """Return how long a publisher that is silent between runs may take to begin."""
        problem = self._problem
        if self.streams_between_runs and self._last:
            return 0
        simulated = first.stamp_ns < WALL_CLOCK_NS
        at_start = problem.has_initial and may_be_initial(problem, first.state)
        if simulated and at_start:
            return math.inf
        # A stop flag empties the pipeline, so a second topic needs one more period.
        return (
            self._start_up_ns if simulated or at_start or not self._last else 2 * problem.timeout_ns
        )

    def _goal_age_ns(self, start: _Start, event: GoalEvent, now: _Times) -> int:
        """Return how long ago the goal of `event` was accepted, or 0 if that is unknown."""
        checks_age = self._problem.rules.checks_goal_age
        server_ns = event.goal and self._server_time_ns(event.goal, now if checks_age else now[:1])
        if not (server_ns and event.goal and event.goal.accepted_ns):
            return event.min_age_ns
        age_ns, skew_ns = server_ns - event.goal.accepted_ns, self._server_skew_ns
        if not start.is_first_message or age_ns <= self._start_up_ns:
            self._server_skew_ns = max(min(age_ns, age_ns if skew_ns is None else skew_ns), 0)
        if skew_ns is not None:
            age_ns -= skew_ns if skew_ns > self._problem.timeout_ns else 0
        elif not start.is_first_message:
            # No goal has shown yet how far the server's clock is off.
            age_ns = min(age_ns, self._start_up_ns)
        return max(age_ns, event.min_age_ns)

    def _server_time_ns(self, goal: Goal, times_ns: Sequence[int]) -> int | None:
        """Return the earliest of `times_ns` that may be on the clock which stamped `goal`."""
        if (accepted_ns := goal.accepted_ns) is None:
            return None
        earliest_ns, latest_ns = (
            accepted_ns - self._problem.timeout_ns,
            accepted_ns + _MAX_AGE_NS,
        )
        return min((ns for ns in times_ns if earliest_ns <= ns < latest_ns), default=None)

    def _was_safe(self, first: Sample, age_ns: int) -> bool:
        """Return whether the samples in the `age_ns` before `first` have no fault and no gap.

        If `first` is outside the initial set, they must show that the run began outside it too.
        """
        samples = [*self._recent, first]
        steps = [pair for pair in pairwise(samples) if pair[1].stamp_ns > first.stamp_ns - age_ns]
        if any(b.stamp_ns - a.stamp_ns > self._problem.max_gap_ns for a, b in steps):
            return False
        before = [each for each in self._recent if each.stamp_ns >= first.stamp_ns - age_ns]
        found = zones(self._problem, np.array([each.state for each in (*before, first)]))
        found, is_left_out = found[:-1], self._problem.has_initial and found[-1] != Zone.INITIAL
        if is_left_out and (not before or Zone.INITIAL in found):
            return False
        bad = np.isin(found, (Zone.UNSAFE, Zone.OUTSIDE_DOMAIN, Zone.NOT_FINITE))
        return not (bad.any() or any(each.flaw for each in before))


def _finding(code: Code, duration_ns: int) -> Finding | None:
    return Finding.of(code, seconds=duration_ns / NS_PER_S) if duration_ns else None
