"""What the monitor says."""

from dataclasses import dataclass
from typing import Literal

from barrier_ros.arrays import NS_PER_S, Floats
from barrier_ros.runs.run import Run

Status = Literal["UNCOVERED", "OK", "WARNING", "STALE", "ALARM"]

# From mild to grave. A run that is OK up to its horizon and goes on counts as OK.
STATUSES: tuple[Status, ...] = ("UNCOVERED", "OK", "WARNING", "STALE", "ALARM")
VIOLATIONS: tuple[Status, ...] = ("WARNING", "STALE", "ALARM")


@dataclass(frozen=True)
class Alert:
    """A change of status. The last three fields are the newest sample's, or None before any."""

    stamp_ns: int
    status: Status
    cause: str
    state: tuple[float, ...] | None = None  # in the problem's order; may hold NaN
    barrier: float | None = None
    nearest_unsafe: str | None = None


@dataclass(frozen=True, eq=False)
class Replay:
    """The monitor's verdicts on one recorded run."""

    run: Run
    values: Floats  # B at each sample; may hold NaN
    statuses: tuple[Status, ...]  # at each sample
    alerts: tuple[Alert, ...]  # never empty; the last may come after the last sample

    @property
    def worst(self) -> Alert:
        """The first alert with the gravest status."""
        return max(self.alerts, key=lambda alert: STATUSES.index(alert.status))

    @property
    def status(self) -> Status:
        return self.worst.status

    @property
    def first_alert(self) -> float | None:
        """Seconds from the run's start to its first WARNING, STALE or ALARM."""
        return next((self.time_of(a) for a in self.alerts if a.status in VIOLATIONS), None)

    def time_of(self, alert: Alert) -> float:
        """Seconds from the run's start."""
        stamps_ns = self.run.stamps_ns
        return (alert.stamp_ns - int(stamps_ns[0])) / NS_PER_S if len(stamps_ns) else 0.0
