"""Whether the robot must stop."""

from collections.abc import Collection

from barrier_ros.arrays import to_ns
from barrier_ros.monitoring.verdict import Status


class StopRule:
    """No setting and no recovery lets the robot move without a fresh sample."""

    def __init__(self, stop_on: Collection[Status]) -> None:
        self._stop_on = set(stop_on)
        if self._stop_on & {"WARNING", "UNCOVERED"}:
            # A latched STALE or ALARM is shown in place of these, and must not hide their stop.
            self._stop_on |= {"STALE", "ALARM"}
        self.reset()

    def reset(self) -> None:
        self._status: Status = "STALE"
        self.held = ""  # why the stop holds until a reset, whatever the status
        self.recovery_end_ns = 0  # on the steady clock

    def note(self, status: Status) -> None:
        """Take a change of status. The operator did not know of it, so it ends a recovery."""
        # A stop for a WARNING must not lift by itself when the run reaches its horizon.
        if status == "WARNING" and status in self._stop_on:
            self.held = self.held or "a broken condition"
        self._status, self.recovery_end_ns = status, 0

    def recover(self, seconds: float, steady_ns: int) -> None:
        self.recovery_end_ns = steady_ns + to_ns(seconds)

    @property
    def demanded(self) -> bool:
        """Whether the status calls for a stop, recovery aside."""
        return bool(self.held) or self._status in self._stop_on

    def stops(self, fresh: bool, steady_ns: int) -> bool:
        if not fresh:
            self.recovery_end_ns = 0
            return True
        return self.demanded and steady_ns >= self.recovery_end_ns
