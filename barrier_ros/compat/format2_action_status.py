"""How certificate format 2 found missions in an action's status messages.

It judged only the last goal of a mission, and ignored the finished goals of the first message.
"""

from collections.abc import Sequence

_ACTIVE = (1, 2, 3)
_ENDINGS = {4: "arrived", 5: "cancelled", 6: "aborted"}

_Goal = tuple[bytes, int]  # a UUID and a value of action_msgs/GoalStatus


class Format2Missions:
    """A mission lasts while any goal is active, and ends as its last goal did."""

    def __init__(self) -> None:
        self._active: list[bytes] = []
        self._newest: _Goal = (b"", 0)  # the newest goal of the current mission

    def read(self, statuses: dict[bytes, int], new: Sequence[_Goal]) -> list[str]:
        """Return "start" or an ending for each event, given all `statuses` and the `new` goals."""
        events = []
        if were_active := self._active:
            self._active = [each for each in were_active if statuses.get(each) in _ACTIVE]
            self._newest = self._newest[0], statuses.get(*self._newest)
            ending = self._ending(statuses.get(were_active[-1], 0))
            if self._active or (new and ending in ("aborted", "cancelled")):
                return self._add_to_mission(new)
            events.append(ending)
        for goal in new:
            if not self._active:
                events.append("start")
            events += self._add_to_mission([goal])
        return events

    def _add_to_mission(self, goals: Sequence[_Goal]) -> list[str]:
        self._active += [goal for goal, status in goals if status in _ACTIVE]
        if goals:
            self._newest = goals[-1]
        return [] if self._active else [self._ending(self._newest[1])]

    def _ending(self, last_status: int) -> str:
        ending = _ENDINGS.get(last_status, "lost")
        return _ENDINGS.get(self._newest[1], "lost") if ending == "arrived" else ending
