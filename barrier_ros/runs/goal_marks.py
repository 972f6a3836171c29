"""Reads the topic that tells of missions: a goal's Bool, or an action's status."""

from collections import deque
from collections.abc import Iterable
from typing import Any

from barrier_ros.arrays import NS_PER_S
from barrier_ros.errors import InputError
from barrier_ros.problem.model import Problem
from barrier_ros.runs.action_status import ActionStatus, Mark, listed_goals, status_topic
from barrier_ros.runs.run import Sample

# A latched message from the mission before is delivered within this time of a run's start.
LEFT_OVER_NS = 2 * NS_PER_S
LEFT_OVER = "a true on {topic} may be left over from before the run, so it is no arrival"
AGAIN = "{topic} turns true again, but only the first mission is judged; set start to have them all"


def mission_topic(problem: Problem) -> str | None:
    return status_topic(problem.start_action) if problem.start_action else problem.goal_topic


class GoalFlag:
    """A true is an arrival if it follows a false.

    So that a publisher need send no false, so is the first message of a run that is well under way.
    """

    def __init__(self) -> None:
        self._value: bool | None = None
        self._heard_in: object = None
        self.doubted = False  # the last message was a true that opened its run, and did not count

    def arrives(self, value: bool, run: object, age_ns: int) -> bool:
        """`run` tells the current run from others. It is None if there is none."""
        rises, opens = self._value is False, run is not None and run != self._heard_in
        self._value, self._heard_in = value, run
        arrives = value and run is not None and (rises or (opens and age_ns > LEFT_OVER_NS))
        self.doubted = value and opens and not arrives
        return arrives


class GoalMarks:
    def __init__(self, problem: Problem) -> None:
        self.topic = mission_topic(problem)
        self.flag = GoalFlag()
        self._action = ActionStatus() if problem.start_action else None

    def read(self, message: Any, run: object, age_ns: int) -> list[Mark]:
        if self._action:
            try:
                return self._action.read(listed_goals(message))
            except (AttributeError, TypeError):
                raise InputError(f"{self.topic} must be an action_msgs/GoalStatusArray") from None
        value = getattr(message, "data", None)
        if not isinstance(value, bool):
            raise InputError(f"{self.topic} marks the goal, so it must be a std_msgs/Bool")
        return ["arrived"] if self.flag.arrives(value, run, age_ns) else []


class Silence:
    """How long before a mark the last sample came. A mark has no stamp, so this goes by arrival."""

    def __init__(self) -> None:
        self._recent: deque[tuple[int, int]] = deque(maxlen=16)  # stamp and arrival

    def hear(self, samples: Iterable[Sample], receive_ns: int) -> None:
        self._recent.extend((each.stamp_ns, receive_ns) for each in samples if not each.dropped)

    def until(self, receive_ns: int) -> int:
        if not self._recent:
            return 0
        (first_ns, first_heard_ns), (last_ns, last_heard_ns) = self._recent[0], self._recent[-1]
        # A slow simulation that was recorded by the wall clock has less time pass than it seems.
        slowness = (last_heard_ns - first_heard_ns) / (last_ns - first_ns or 1)
        return round((receive_ns - last_heard_ns) / max(slowness, 1))
