"""Reads the topic that tells of missions: a goal's Bool, or an action's status."""

from collections import deque
from collections.abc import Sequence
from typing import Any

from barrier_ros.arrays import NS_PER_S
from barrier_ros.errors import InputError
from barrier_ros.problem.model import Problem
from barrier_ros.runs.action_status import (
    ActionStatus,
    Mark,
    active_since_ns,
    listed_goals,
    status_topic,
)
from barrier_ros.state.sample import Sample

# A latched message from the mission before is delivered within this time of a run's start.
LEFT_OVER_NS = 2 * NS_PER_S
# A recorder must find its topics, and AMCL's link is dated a second ahead.
_START_UP_NS = 2 * NS_PER_S
# A goal that seems older was stamped by another clock.
_SAME_CLOCK_NS = 86_400 * NS_PER_S
LEFT_OVER_NOTE = "a true on {topic} may be left over from before the run, so it is no arrival"
SECOND_ARRIVAL_NOTE = (
    "{topic} turns true again, but only the first mission is judged; set start to have them all"
)


def mission_topic(problem: Problem) -> str | None:
    return status_topic(problem.start_action) if problem.start_action else problem.goal_topic


class GoalFlag:
    """A true is an arrival if it follows a false.

    So that a publisher need send no false, so is the first message of a run that is well under way.
    A latched topic may bring old pairs of false and true, all at once with its first message.
    """

    def __init__(self) -> None:
        self._value: bool | None = None
        self._heard_in: object = None
        self._first_at: tuple[object, int] | None = None  # the run, and its age
        self.doubted = False  # the last message was a true that may be left over, and did not count

    def arrives(self, value: bool, run: object, age_ns: int) -> bool:
        """`run` tells the current run from others. It is None if there is none."""
        rises, opens = self._value is False, run is not None and run != self._heard_in
        self._first_at = self._first_at or (run, age_ns)
        self._value, self._heard_in = value, run
        news = value and run is not None and (rises or opens)
        arrives = news and (age_ns > LEFT_OVER_NS or (rises and self._first_at != (run, age_ns)))
        self.doubted = news and not arrives
        return arrives


class GoalMarks:
    def __init__(self, problem: Problem) -> None:
        self.topic = mission_topic(problem)
        self.flag = GoalFlag()
        self._action = ActionStatus() if problem.start_action else None
        self._heard = False
        # Of a goal that the last message found under way, if that message was the first.
        self.accepted_ns: int | None = None

    def read(self, message: Any, run: object, age_ns: int) -> list[Mark]:
        if self._action:
            try:
                self.accepted_ns = None if self._heard else active_since_ns(message)
                self._heard = True
                return self._action.read(listed_goals(message))
            except (AttributeError, TypeError):
                raise InputError(f"{self.topic} must be an action_msgs/GoalStatusArray") from None
        value = getattr(message, "data", None)
        if not isinstance(value, bool):
            raise InputError(f"{self.topic} marks the goal, so it must be a std_msgs/Bool")
        return ["arrived"] if self.flag.arrives(value, run, age_ns) else []


class Silence:
    """How long before a mark the last sample came. A mark has no stamp, so this goes by arrival."""

    def __init__(self, problem: Problem) -> None:
        self.opening = Opening(problem)
        self._recent: deque[tuple[int, int]] = deque(maxlen=16)  # stamp and arrival

    def hear(self, samples: Sequence[Sample], receive_ns: int) -> None:
        self.opening.hear(samples, receive_ns)
        self._recent.extend((each.stamp_ns, receive_ns) for each in samples if not each.dropped)

    def until(self, receive_ns: int) -> int:
        if not self._recent:
            return 0
        (first_ns, first_heard_ns), (last_ns, last_heard_ns) = self._recent[0], self._recent[-1]
        # A slow simulation that was recorded by the wall clock has less time pass than it seems.
        slowness = (last_heard_ns - first_heard_ns) / (last_ns - first_ns or 1)
        return round((receive_ns - last_heard_ns) / max(slowness, 1))


class Opening:
    """How much of a mission went by unseen, before its first whole sample."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._last_ns: int | None = None  # the newest whole sample's stamp
        self._mark: tuple[int, int | None] | None = None
        self.unseen_ns = 0  # 0 if no more than is allowed

    def begin(self, receive_ns: int, accepted_ns: int | None) -> None:
        self._mark, self.unseen_ns = (receive_ns, accepted_ns), 0

    def hear(self, samples: Sequence[Sample], receive_ns: int) -> None:
        for sample in samples:
            if sample.after_jump:
                self._last_ns = None
            if sample.dropped or sample.missing:
                continue
            if self._mark:
                self.unseen_ns = self._unseen(sample.stamp_ns, receive_ns, *self._mark)
            self._mark, self._last_ns = None, sample.stamp_ns

    def _unseen(self, stamp_ns: int, receive_ns: int, mark_ns: int, accepted_ns: int | None) -> int:
        timeout_ns, waited_ns = self._problem.timeout_ns, receive_ns - mark_ns
        age_ns = 0 if accepted_ns is None else stamp_ns - accepted_ns
        if _START_UP_NS + timeout_ns < age_ns < _SAME_CLOCK_NS:
            return age_ns
        if self._last_ns is None:
            return waited_ns * (waited_ns > _START_UP_NS + timeout_ns)
        # The stamps tell a silent sensor from a paused simulation or a slow recorder.
        gap_ns = stamp_ns - self._last_ns
        is_gap = gap_ns > self._problem.max_gap_ns and waited_ns > timeout_ns
        return min(waited_ns, gap_ns) * is_gap
