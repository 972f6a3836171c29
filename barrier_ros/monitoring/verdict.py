"""The monitor's statuses, its alerts, and its result for a recorded run."""

from dataclasses import dataclass
from typing import Literal

from barrier_ros.arrays import NS_PER_S, Floats
from barrier_ros.findings.codes import Code
from barrier_ros.runs.run import Run

Status = Literal["UNCOVERED", "OK", "WARNING", "STALE", "ALARM"]

# These are in order of severity. UNCOVERED is first, so a run that outlasts its horizon is OK.
STATUSES: tuple[Status, ...] = ("UNCOVERED", "OK", "WARNING", "STALE", "ALARM")
VIOLATIONS: tuple[Status, ...] = ("WARNING", "STALE", "ALARM")


@dataclass(frozen=True)
class Alert:
    """A change of status. `state` and the next two fields are None before any sample."""

    stamp_ns: int
    status: Status
    cause: str
    state: tuple[float, ...] | None = None  # It is in the problem's order, and may hold NaN.
    barrier: float | None = None
    nearest_unsafe: str | None = None
    code: Code | None = None  # the kind of cause


@dataclass(frozen=True, eq=False)
class Replay:
    """The monitor's verdicts on one recorded run."""

    run: Run
    values: Floats  # This is B at each sample, and may hold NaN.
    statuses: tuple[Status, ...]  # There is one for each sample.
    alerts: tuple[Alert, ...]  # There is at least one, and the last may follow the last sample.

    @property
    def worst(self) -> Alert:
        """The first alert with the most severe status."""
        return max(self.alerts, key=lambda alert: STATUSES.index(alert.status))

    @property
    def status(self) -> Status:
        """The most severe status of the run."""
        return self.worst.status

    @property
    def first_alert(self) -> float | None:
        """The seconds from the run's start to its first WARNING, STALE or ALARM, or None."""
        return next((self.time_of(a) for a in self.alerts if a.status in VIOLATIONS), None)

    def time_of(self, alert: Alert) -> float:
        """Return the seconds from the run's start to `alert`."""
        stamps_ns = self.run.stamps_ns
        return (alert.stamp_ns - int(stamps_ns[0])) / NS_PER_S if len(stamps_ns) else 0.0
