"""Tells from an action's status messages where its missions start and how they end."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from barrier_ros.arrays import ns_of
from barrier_ros.runs.run import Ending

Mark = Literal["start"] | Ending

# From action_msgs/GoalStatus. Accepted, executing and canceling are active.
_ACTIVE = (1, 2, 3)
_ENDINGS: dict[int, Ending] = {4: "arrived", 5: "cancelled", 6: "aborted"}
_REMEMBERED = 10_000


class Goal(NamedTuple):
    id: bytes
    status: int


def status_topic(action: str) -> str:
    return f"{action.rstrip('/')}/_action/status"


def listed_goals(message: Any) -> list[Goal]:
    """Those of an action_msgs/GoalStatusArray, in the order in which they were accepted."""
    entries = sorted(message.status_list, key=lambda e: ns_of(e.goal_info.stamp))
    return [Goal(bytes(entry.goal_info.goal_id.uuid), int(entry.status)) for entry in entries]


def active_since_ns(message: Any) -> int | None:
    """When the oldest active goal was accepted, if the server's clock was running by then."""
    stamps = [entry.goal_info.stamp for entry in message.status_list if entry.status in _ACTIVE]
    return min((ns_of(stamp) for stamp in stamps if stamp.sec), default=None)


class ActionStatus:
    """A mission lasts while any goal is active, and ends as its last goal did.

    Each message lists all goals that the server still knows, finished ones too. The publisher keeps
    only its newest message, so any step in between may be missing.
    """

    def __init__(self) -> None:
        self._heard = False
        self._known: dict[bytes, None] = {}  # oldest first
        self._active: list[bytes] = []
        self._newest = Goal(b"", 0)  # of the current mission

    def read(self, goals: Sequence[Goal]) -> list[Mark]:
        statuses = dict(goals)
        new = [goal for goal in goals if goal.id not in self._known]
        self._remember(new, len(goals))
        if not self._heard:
            # The first message is latched: what it lists as finished is history.
            self._heard, new = True, [goal for goal in new if goal.status in _ACTIVE]
        marks: list[Mark] = []
        if before := self._active:
            self._active = [each for each in before if statuses.get(each) in _ACTIVE]
            newest = self._newest.id
            self._newest = Goal(newest, statuses.get(newest, self._newest.status))
            ending = self._ending(statuses.get(before[-1], 0))
            if self._active or (new and ending in ("aborted", "cancelled")):
                return self._join(new)
            marks.append(ending)
        for goal in new:
            marks += [] if self._active else ["start"]
            marks += self._join([goal])
        return marks

    def _join(self, goals: Sequence[Goal]) -> list[Mark]:
        """These goals belong to the current mission, which ends if none is active."""
        self._active += [goal.id for goal in goals if goal.status in _ACTIVE]
        self._newest = goals[-1] if goals else self._newest
        return [] if self._active else [self._ending(self._newest.status)]

    def _ending(self, last_to_finish: int) -> Ending:
        """A server that has restarted no longer lists the goal."""
        ending = _ENDINGS.get(last_to_finish, "lost")
        return _ENDINGS.get(self._newest.status, "lost") if ending == "arrived" else ending

    def _remember(self, goals: Sequence[Goal], listed: int) -> None:
        self._known |= dict.fromkeys(goal.id for goal in goals)
        while len(self._known) > listed + _REMEMBERED:
            del self._known[next(iter(self._known))]
