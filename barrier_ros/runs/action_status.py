"""Finds where missions start and how they end, from an action's status messages."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, cast

from barrier_ros.arrays import NS_PER_S, ns_of
from barrier_ros.compat.format2_action_status import Format2Missions
from barrier_ros.problem.model import Problem
from barrier_ros.runs.run import Ending

# The values of action_msgs/GoalStatus.
_ACCEPTED, _EXECUTING, _CANCELING, _SUCCEEDED, _CANCELED, _ABORTED = range(1, 7)
_ACTIVE = (_ACCEPTED, _EXECUTING, _CANCELING)
# So many goals are remembered after the server has stopped listing them.
_MAX_UNLISTED_GOALS = 10_000


class Goal(NamedTuple):
    """A goal's UUID, its status as a value of action_msgs/GoalStatus, and when it was accepted."""

    id: bytes
    status: int
    accepted_ns: int | None = None  # None if the server's clock was not running yet


class GoalEvent(NamedTuple):
    """The start of a mission, its ending, or a `replacement` of its goal after which it goes on."""

    kind: Literal["start", "replacement"] | Ending
    goal: Goal | None = None  # for a start: the mission's first goal
    min_age_ns: int = 0  # for a start: how much later the message's newest goal was accepted


def status_topic(action: str) -> str:
    """Return the name of the status topic of `action`."""
    return f"{action.rstrip('/')}/_action/status"


def listed_goals(message: Any) -> list[Goal]:
    """Return the goals of a GoalStatusArray `message`, in the order in which they were accepted."""
    goals = []
    for entry in sorted(message.status_list, key=lambda entry: ns_of(entry.goal_info.stamp)):
        stamp_ns = ns_of(entry.goal_info.stamp)
        accepted_ns = stamp_ns if stamp_ns >= NS_PER_S else None
        goals.append(Goal(bytes(entry.goal_info.goal_id.uuid), int(entry.status), accepted_ns))
    return goals


class ActionStatus:
    """Follows the action of `problem`, and puts each of its goals into exactly one mission.

    A mission arrives only if each of its goals is seen to succeed or to be replaced. A goal is
    replaced if the server aborts it while a newer goal is active. Servers publish a goal when they
    accept it, so a replacement shows as two active goals first. A goal that is cancelling,
    cancelled, aborted otherwise or no longer listed has failed, and the next one starts a mission.

    Each message lists all goals that the server still knows, including finished ones. The
    publisher keeps only its newest message, so any message in between may be missing.
    """

    def __init__(self, problem: Problem) -> None:
        self.has_read = False
        self.old_goals: list[Goal] = []  # those that had finished before the stream began
        self._first_goals: Sequence[Goal] = ()  # all that the first message lists
        self._replacement_fails = problem.replaced == "violation"
        self._format2 = None if problem.rules.judges_each_goal else Format2Missions()
        self._known: dict[bytes, None] = {}  # an ordered set, with the oldest goal first
        self._active: list[Goal] = []  # of the current mission, as they were last listed
        self._failure: Ending | None = None  # of the current mission

    def read(
        self, goals: Sequence[Goal], is_recent: Callable[[Goal, Goal], bool]
    ) -> list[GoalEvent]:
        """Take the `goals` that the next message lists, and return the events since the last.

        The first message is latched. Its finished goals count only if `is_recent` says that they
        were accepted after the stream began. It gets each goal, and the newest one.
        """
        statuses = {self._key(goal): goal.status for goal in goals}
        new = [goal for goal in goals if self._key(goal) not in self._known]
        self._remember(new, len(goals))
        if not self.has_read:
            self.has_read, self._first_goals = True, goals
            self.old_goals = [goal for goal in new if goal.status not in _ACTIVE]
            recent = self.take_recent(is_recent)
            new = [goal for goal in new if goal.status in _ACTIVE or goal in recent]
        if not self._format2:
            return self._events(statuses, new)
        oldest = next((goal for goal in new if goal.accepted_ns), None)
        kinds = self._format2.read(statuses, [(goal.id, goal.status) for goal in new])
        return [GoalEvent(cast(Ending, kind), oldest) for kind in kinds]

    def take_recent(self, is_recent: Callable[[Goal, Goal], bool]) -> list[Goal]:
        """Remove and return the `old_goals` for which `is_recent` holds, which is as in `read`."""
        recent = [goal for goal in self.old_goals if is_recent(goal, self._first_goals[-1])]
        self.old_goals = [goal for goal in self.old_goals if goal not in recent]
        return recent

    def _key(self, goal: Goal) -> bytes:
        """A client may use a UUID again once the server has forgotten it, so the stamp is added."""
        return goal.id if self._format2 else b"%b %d" % (goal.id, goal.accepted_ns or 0)

    def _events(self, statuses: dict[bytes, int], new: Sequence[Goal]) -> list[GoalEvent]:
        events: list[GoalEvent] = []
        earlier, self._active = self._active, []
        # Older releases of rclpy first publish a goal when its server aborts the one before.
        if (
            earlier
            and new
            and new[0].status == _ACCEPTED
            and statuses.get(self._key(earlier[-1])) == _ABORTED
        ):
            earlier, new = [*earlier, new[0]], new[1:]
        failure = None
        for goal in earlier:
            if failure:
                events += [self._end(), GoalEvent("start", goal)]
            status = statuses.get(self._key(goal), 0)
            failure = self._failure_of(goal, status, has_successor=goal is not earlier[-1])
            self._note(goal, status, failure)
            if status == _ABORTED and not failure:
                events.append(GoalEvent("replacement"))
        is_open = bool(earlier)
        for goal in new:
            if is_open and (self._failure or not self._active):
                events.append(self._end())
            if not self._active:
                newest_ns = new[-1].accepted_ns or 0
                events.append(GoalEvent("start", goal, newest_ns - (goal.accepted_ns or newest_ns)))
            self._note(goal, goal.status, self._failure_of(goal, goal.status, has_successor=False))
            is_open = True
        return [*events, self._end()] if is_open and not self._active else events

    def _failure_of(self, goal: Goal, status: int, *, has_successor: bool) -> Ending | None:
        """Return how `goal` has failed if it now has `status`, or None if it has not."""
        if goal.status == _CANCELING or status in (_CANCELING, _CANCELED):
            return "cancelled"
        if status == _ABORTED and has_successor:
            return "replaced" if self._replacement_fails else None
        if status == _ABORTED:
            return "aborted"
        # A server that has restarted does not list the goal.
        return None if status in (*_ACTIVE, _SUCCEEDED) else "lost"

    def _note(self, goal: Goal, status: int, failure: Ending | None) -> None:
        self._failure = self._failure or failure
        if status in _ACTIVE:
            self._active.append(goal._replace(status=status))

    def _end(self) -> GoalEvent:
        ending, self._failure, self._active = self._failure or "arrived", None, []
        return GoalEvent(ending)

    def _remember(self, goals: Sequence[Goal], listed: int) -> None:
        self._known |= dict.fromkeys(map(self._key, goals))
        while len(self._known) > listed + _MAX_UNLISTED_GOALS:
            del self._known[next(iter(self._known))]
