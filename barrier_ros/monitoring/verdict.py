"""The monitor's statuses, its alerts, and its result for a recorded run."""

from dataclasses import dataclass
from typing import Literal

from barrier_ros.arrays import NS_PER_S, Floats
from barrier_ros.findings.codes import Code
from barrier_ros.runs.run import Run, Stretch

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
    """The monitor's verdicts on one recorded run, and on the stretches that it carries."""

    run: Run
    values: Floats  # This is B at each sample, and may hold NaN.
    statuses: tuple[Status, ...]  # There is one for each sample.
    # There is at least one. An ALARM or a STALE may lie before or after the run's samples.
    alerts: tuple[Alert, ...]
    outside: tuple["Replay", ...] = ()  # The verdicts on each stretch of `run.outside`.
    stretch: Stretch | None = None  # This is set in those, and their `run` has its samples.
    # For this many seconds, with those stretches, the certificate's claim does not apply.
    not_judged_s: float = 0.0
    leaves_domain_unjudged: bool = False  # The state leaves the domain in that time.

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
        """Return the seconds from the run's start to `alert`, which are negative before it.

        For a log that holds no run, they count from its first sample.
        """
        stamps_ns = self.run.stamps_ns
        if len(stamps_ns):
            return (alert.stamp_ns - int(stamps_ns[0])) / NS_PER_S
        in_a_stretch = self.run.idle and self.outside and alert.code is not Code.NO_RUN
        return self.outside[0].time_of(alert) if in_a_stretch else 0.0
