"""Reads goal events from a goal topic or an action's status, and finds the gaps next to them."""

from collections import deque
from collections.abc import Sequence
from typing import Any

from barrier_ros.arrays import NS_PER_S
from barrier_ros.errors import InputError
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.runs.action_status import (
    ActionStatus,
    GoalEvent,
    active_since_ns,
    listed_goals,
    status_topic,
)
from barrier_ros.state.sample import Sample

# A latched message from the previous mission is delivered within this time of a run's start.
_LEFT_OVER_NS = 2 * NS_PER_S
# A recorder needs time to discover its topics, and AMCL stamps its transform a second ahead.
_START_UP_NS = 2 * NS_PER_S
# A goal that seems older than this was stamped by another clock.
_MAX_GOAL_AGE_NS = 86_400 * NS_PER_S

LEFT_OVER_NOTE = "a true on {topic} may be left over from before the run, so it is no arrival"
SECOND_ARRIVAL_NOTE = (
    "{topic} turns true again, but only the first mission is judged; set start to count them all"
)


def mission_topic(problem: Problem) -> str | None:
    """Return the topic that carries the goal events of `problem`, or None if it has none."""
    return status_topic(problem.start_action) if problem.start_action else problem.goal_topic


class GoalFlag:
    """Decides which values on a goal topic are arrivals.

    A true is an arrival if it follows a false. So that a publisher need not send a false, a true is
    also an arrival if it is the first message in a run that is well under way. A latched topic may
    deliver old pairs of false and true together with its first message, and those do not count.
    """

    def __init__(self) -> None:
        self._last_value: bool | None = None
        self._last_run: object = None
        self._first_message: tuple[object, int] | None = None  # the run and its age at that time
        self.maybe_left_over = False  # the last value was a true that may be old, and did not count

    def arrives(self, value: bool, run: object, age_ns: int) -> bool:
        """Take the next `value`, and return whether it is an arrival.

        `run` is any object that identifies the current run, or None between runs. `age_ns` is the
        time from that run's first sample to its newest.
        """
        after_false, first_in_run = self._last_value is False, run != self._last_run
        self._first_message = self._first_message or (run, age_ns)
        self._last_value, self._last_run = value, run
        is_new = value and run is not None and (after_false or first_in_run)
        with_first_message = self._first_message == (run, age_ns)
        arrives = is_new and (age_ns > _LEFT_OVER_NS or (after_false and not with_first_message))
        self.maybe_left_over = is_new and not arrives
        return arrives


class GoalEventReader:
    """Turns the messages on a problem's `mission_topic` into goal events."""

    def __init__(self, problem: Problem) -> None:
        self.topic = mission_topic(problem)
        self.flag = GoalFlag()
        self._action = ActionStatus() if problem.start_action else None
        # When the goal was accepted, if the last message was the first and listed an active goal.
        self.accepted_ns: int | None = None

    def read(self, message: Any, run: object, age_ns: int) -> list[GoalEvent]:
        """Return the events in `message`. `run` and `age_ns` are as for `GoalFlag.arrives`."""
        if self._action:
            try:
                self.accepted_ns = None if self._action.has_read else active_since_ns(message)
                return self._action.read(listed_goals(message))
            except (AttributeError, TypeError):
                raise InputError(f"{self.topic} must be an action_msgs/GoalStatusArray") from None
        value = getattr(message, "data", None)
        if not isinstance(value, bool):
            raise InputError(f"{self.topic} is the goal topic, so it must be a std_msgs/Bool")
        return ["arrived"] if self.flag.arrives(value, run, age_ns) else []


class GapBeforeGoal:
    """Measures the time from the last sample to a goal event, by their receive times."""

    def __init__(self, problem: Problem) -> None:
        self._timeout_ns = problem.timeout_ns
        self._recent: deque[tuple[int, int]] = deque(maxlen=16)  # stamps and receive times

    def note_samples(self, samples: Sequence[Sample], receive_ns: int) -> None:
        """Note that `samples` were received at `receive_ns`."""
        self._recent.extend((each.stamp_ns, receive_ns) for each in samples if not each.dropped)

    def finding_at(self, receive_ns: int) -> Finding | None:
        """Return a finding if a goal event at `receive_ns` comes too long after the last sample."""
        if not self._recent:
            return None
        (first_ns, first_receive_ns), (last_ns, last_receive_ns) = self._recent[0], self._recent[-1]
        # In a slow simulation that is recorded by the wall clock, less time passes than it seems.
        slowdown = (last_receive_ns - first_receive_ns) / (last_ns - first_ns or 1)
        gap_ns = round((receive_ns - last_receive_ns) / max(slowdown, 1))
        if gap_ns <= self._timeout_ns:
            return None
        return Finding.of(Code.GAP_BEFORE_GOAL, seconds=gap_ns / NS_PER_S)


class GapAtStart:
    """Measures how long an action's goal was active before the first complete sample."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._last_ns: int | None = None  # the stamp of the newest complete sample
        self._start: tuple[int, int | None] | None = None  # the arguments of `note_start`
        self.finding: Finding | None = None  # set if the newest mission's gap is too long

    def note_start(self, receive_ns: int, accepted_ns: int | None) -> None:
        """Note a start event, with the stamp at which its goal was accepted if that is known."""
        self._start, self.finding = (receive_ns, accepted_ns), None

    def note_samples(self, samples: Sequence[Sample], receive_ns: int) -> None:
        """Note that `samples` were received at `receive_ns`."""
        for sample in samples:
            if sample.after_jump:
                self._last_ns = None
            if sample.dropped or sample.missing:
                continue
            if self._start and (gap_ns := self._gap_ns(sample.stamp_ns, receive_ns, *self._start)):
                self.finding = Finding.of(Code.GAP_AT_START, seconds=gap_ns / NS_PER_S)
            self._start, self._last_ns = None, sample.stamp_ns

    def _gap_ns(
        self, stamp_ns: int, receive_ns: int, start_ns: int, accepted_ns: int | None
    ) -> int:
        """Return the length of the gap, or 0 if it is no longer than is allowed."""
        timeout_ns, waited_ns = self._problem.timeout_ns, receive_ns - start_ns
        age_ns = 0 if accepted_ns is None else stamp_ns - accepted_ns
        if _START_UP_NS + timeout_ns < age_ns < _MAX_GOAL_AGE_NS:
            return age_ns
        if self._last_ns is None:
            return waited_ns if waited_ns > _START_UP_NS + timeout_ns else 0
        # The stamps distinguish a silent sensor from a paused simulation or a slow recorder.
        step_ns = stamp_ns - self._last_ns
        if step_ns > self._problem.max_gap_ns and waited_ns > timeout_ns:
            return min(waited_ns, step_ns)
        return 0
