"""Finds where missions start and how they end, from an action's status messages."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from barrier_ros.arrays import ns_of
from barrier_ros.runs.run import Ending

GoalEvent = Literal["start"] | Ending

# The values of action_msgs/GoalStatus. A goal is active while accepted, executing or canceling.
_ACTIVE = (1, 2, 3)
_ENDINGS: dict[int, Ending] = {4: "arrived", 5: "cancelled", 6: "aborted"}
# So many goals are remembered after the server has stopped listing them.
_MAX_UNLISTED_GOALS = 10_000


class Goal(NamedTuple):
    """A goal's UUID, and its status as a value of action_msgs/GoalStatus."""

    id: bytes
    status: int


def status_topic(action: str) -> str:
    """Return the name of the status topic of `action`."""
    return f"{action.rstrip('/')}/_action/status"


def listed_goals(message: Any) -> list[Goal]:
    """Return the goals of a GoalStatusArray `message`, in the order in which they were accepted."""
    entries = sorted(message.status_list, key=lambda entry: ns_of(entry.goal_info.stamp))
    return [Goal(bytes(entry.goal_info.goal_id.uuid), int(entry.status)) for entry in entries]


def active_since_ns(message: Any) -> int | None:
    """Return when the oldest active goal of `message` was accepted, or None if that is unknown."""
    stamps = [entry.goal_info.stamp for entry in message.status_list if entry.status in _ACTIVE]
    # A stamp near zero means that the server's clock was not running yet.
    return min((ns_of(stamp) for stamp in stamps if stamp.sec), default=None)


class ActionStatus:
    """Follows an action. A mission lasts while any goal is active, and ends as its last goal did.

    Each message lists all goals that the server still knows, including finished ones. The
    publisher keeps only its newest message, so any message in between may be missing.
    """

    def __init__(self) -> None:
        self.has_read = False
        self._known: dict[bytes, None] = {}  # an ordered set, with the oldest goal first
        self._active: list[bytes] = []
        self._newest = Goal(b"", 0)  # the newest goal of the current mission

    def read(self, goals: Sequence[Goal]) -> list[GoalEvent]:
        """Take the `goals` that the next message lists, and return the events since the last."""
        statuses = dict(goals)
        new = [goal for goal in goals if goal.id not in self._known]
        self._remember(new, len(goals))
        if not self.has_read:
            # The first message is latched, so the goals that it lists as finished are old ones.
            self.has_read, new = True, [goal for goal in new if goal.status in _ACTIVE]
        events: list[GoalEvent] = []
        if were_active := self._active:
            self._active = [each for each in were_active if statuses.get(each) in _ACTIVE]
            newest = self._newest.id
            self._newest = Goal(newest, statuses.get(newest, self._newest.status))
            ending = self._ending(statuses.get(were_active[-1], 0))
            # A goal that a new one pre-empts is aborted or cancelled, and its mission goes on.
            if self._active or (new and ending in ("aborted", "cancelled")):
                return self._add_to_mission(new)
            events.append(ending)
        for goal in new:
            if not self._active:
                events.append("start")
            events += self._add_to_mission([goal])
        return events

    def _add_to_mission(self, goals: Sequence[Goal]) -> list[GoalEvent]:
        """Add `goals` to the current mission, and return its ending if no goal is active."""
        self._active += [goal.id for goal in goals if goal.status in _ACTIVE]
        if goals:
            self._newest = goals[-1]
        return [] if self._active else [self._ending(self._newest.status)]

    def _ending(self, last_status: int) -> Ending:
        """Return the mission's ending, given the status of the goal that finished last."""
        # A server that has restarted does not list the goal, which is then lost.
        ending = _ENDINGS.get(last_status, "lost")
        return _ENDINGS.get(self._newest.status, "lost") if ending == "arrived" else ending

    def _remember(self, goals: Sequence[Goal], listed: int) -> None:
        self._known |= dict.fromkeys(goal.id for goal in goals)
        while len(self._known) > listed + _MAX_UNLISTED_GOALS:
            del self._known[next(iter(self._known))]
