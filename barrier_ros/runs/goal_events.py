"""Reads goal events from a goal topic or an action's status, and finds a gap before one."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from barrier_ros.arrays import NS_PER_S
from barrier_ros.errors import InputError
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.runs.action_status import ActionStatus, Goal, GoalEvent, listed_goals, status_topic
from barrier_ros.state.sample import Sample

# A latched message from the previous mission is delivered within this time of a run's start.
_LEFT_OVER_NS = 2 * NS_PER_S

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
        self.outside_runs = 0  # how often the topic turned true between runs

    def arrives(self, value: bool, run: object, age_ns: int) -> bool:
        """Take the next `value`, and return whether it is an arrival.

        `run` is any object that identifies the current run, or None between runs. `age_ns` is the
        time from that run's first sample to its newest.
        """
        after_false, first_in_run = self._last_value is False, run != self._last_run
        self._first_message = self._first_message or (run, age_ns)
        self._last_value, self._last_run = value, run
        self.outside_runs += value and after_false and run is None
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
        self._action = ActionStatus(problem) if problem.start_action else None

    @property
    def awaits_first_status(self) -> bool:
        """Whether the next message is the first on an action's status topic."""
        return bool(self._action and not self._action.has_read)

    def notes(self) -> list[str]:
        """Return remarks for the user on the goals and arrivals that are in no run."""
        old_goals = self._action.old_goals if self._action else []
        counts = {
            "goals that had ended before its log began": len(old_goals),
            f"arrivals on {self.topic} in no run of its log": self.flag.outside_runs,
        }
        return [f"{what}: {count}" for what, count in counts.items() if count]

    def take_recent(self, is_recent: Callable[[Goal, Goal], bool]) -> list[Goal]:
        """Return the goals that seemed older than the log, but for which `is_recent` now holds."""
        return self._action.take_recent(is_recent) if self._action else []

    def read(
        self, message: Any, run: object, age_ns: int, is_recent: Callable[[Goal, Goal], bool]
    ) -> list[GoalEvent]:
        """Return the events in `message`.

        See `GoalFlag.arrives` for `run` and `age_ns`, and `ActionStatus.read` for `is_recent`.
        """
        if self._action:
            try:
                goals = listed_goals(message)
            except (AttributeError, TypeError):
                raise InputError(f"{self.topic} must be an action_msgs/GoalStatusArray") from None
            return self._action.read(goals, is_recent)
        value = getattr(message, "data", None)
        if not isinstance(value, bool):
            raise InputError(f"{self.topic} is the goal topic, so it must be a std_msgs/Bool")
        return [GoalEvent("arrived")] if self.flag.arrives(value, run, age_ns) else []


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
