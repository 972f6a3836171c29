"""Decides until when the newest sample counts as fresh."""

from collections.abc import Collection, Iterable

from barrier_ros.arrays import NS_PER_S, to_ns
from barrier_ros.problem.model import Problem

# No transport is this slow, so such stamps come from another clock, as when a bag is played back.
_MAX_DELAY_NS = 3600 * NS_PER_S
# Two clocks may drift apart by one part in this many before that counts as delay.
_CLOCK_DRIFT = 1000
_CLOCK_TOLERANCE_NS = 1_000_000


def stale_timeout_ns(problem: Problem, *, by_arrival: bool = False) -> int:
    """Return how long a sample stays fresh.

    A sample that is timed `by_arrival` may have used up the latency already, and gets only max_gap.
    """
    if by_arrival or problem.time == "receive":
        return problem.max_gap_ns
    return problem.timeout_ns


class Freshness:
    """Keeps the deadline by which the next sample must come.

    A sample is fresh until the timeout has passed since its stamp, not since it was received. The
    warning time rests on that, so a late message has that much less time left. The time is counted
    on the steady clock, which goes on when the ROS clock is frozen. `timeout_s` can only lengthen
    the problem's timeout.
    """

    def __init__(self, problem: Problem, timeout_s: float = 0.0) -> None:
        self._problem = problem
        least_ns = to_ns(timeout_s)
        self._stamp_timeout_ns = max(stale_timeout_ns(problem), least_ns)
        self._arrival_timeout_ns = max(stale_timeout_ns(problem, by_arrival=True), least_ns)
        self.by_arrival: Collection[int] = ()  # the variables that are timed by their arrival
        self.delay_ns = 0  # of the newest sample
        self._expiry_ns = 0
        self._received_ns = [0] * len(problem.variables)  # when each variable last got a value
        # For stamps on another clock: the smallest offset so far, and when it was last updated.
        self._baseline: tuple[int, int] | None = None
        self._stamp_ahead = False  # a stamp was in the future, so its clock is not quite this one

    @property
    def timeout_ns(self) -> int:
        """How long a sample stays fresh. The first variable sets the time of a sample."""
        return self._arrival_timeout_ns if 0 in self.by_arrival else self._stamp_timeout_ns

    @property
    def warning_time_left(self) -> float | None:
        """The seconds of `warning_time` that remain, or None if the condition promises none.

        Below 0, the alert may come after the robot has entered an unsafe set.
        """
        if self._problem.condition != "level":
            return None
        return self._problem.warning_time - sum(self.uncovered_delays().values())

    def uncovered_delays(self) -> dict[str, float]:
        """Return the seconds by which a stop can come later than the margins assume, by cause."""
        problem = self._problem
        declared_ns = stale_timeout_ns(problem, by_arrival=0 in self.by_arrival)
        # A value of unknown age may be as old as the latency when its timeout starts.
        age_unknown = bool(self.by_arrival) or self.stamps_hide_latency
        allowed_ns = stale_timeout_ns(problem, by_arrival=age_unknown)
        frozen_s = max(variable.max_frozen or 0.0 for variable in problem.variables)
        delays = {
            "stale_timeout": (self.timeout_ns - declared_ns) / NS_PER_S,
            "max_frozen": 0.0 if problem.margin_covers_frozen else frozen_s,
            "latency that the stamps do not show": (declared_ns - allowed_ns) / NS_PER_S,
        }
        return {cause: seconds for cause, seconds in delays.items() if seconds}

    @property
    def on_another_clock(self) -> bool:
        """Whether the stamps are so far from the ROS clock that only a growing delay shows."""
        return self._baseline is not None

    @property
    def stamps_hide_latency(self) -> bool:
        """Whether the stamps' clock is offset, so that a sample may be older than it looks."""
        return self.on_another_clock or self._stamp_ahead

    @property
    def deadline_ns(self) -> int:
        """The time on the steady clock after which there is no fresh sample."""
        return min(self._expiry_ns, min(self._received_ns) + self._stamp_timeout_ns)

    def silent_topics(self, steady_ns: int) -> list[str]:
        """Return the topics that have brought no new value in the timeout before `steady_ns`."""
        received = zip(self._problem.variables, self._received_ns, strict=True)
        silent = (str(v.topic) for v, at_ns in received if steady_ns > at_ns + self.timeout_ns)
        return list(dict.fromkeys(silent))

    def note_values(self, axes: Iterable[int], steady_ns: int) -> None:
        """Note that the variables with these `axes` got new values at `steady_ns`."""
        for axis in axes:
            self._received_ns[axis] = max(self._received_ns[axis], steady_ns)

    def note_sample(self, offset_ns: int, steady_ns: int, waited_ns: int) -> None:
        """Note a sample at `steady_ns` whose stamp is `offset_ns` behind the ROS clock.

        It has `waited_ns` for the monitor. Its stamp need not show that: it may be the time of
        arrival or be on another clock, and a simulated clock may have waited just as long.
        """
        self._stamp_ahead |= offset_ns < -_CLOCK_TOLERANCE_NS
        if -self.timeout_ns <= offset_ns <= _MAX_DELAY_NS:
            self._baseline, self.delay_ns = None, max(offset_ns, 0)
        else:
            least_ns, then_ns = self._baseline or (offset_ns, steady_ns)
            least_ns = min(offset_ns, least_ns + (steady_ns - then_ns) // _CLOCK_DRIFT)
            self._baseline, self.delay_ns = (least_ns, steady_ns), offset_ns - least_ns
        self.delay_ns = max(self.delay_ns, waited_ns)
        self._expiry_ns = steady_ns + self.timeout_ns - self.delay_ns

    def forget_clock(self) -> None:
        """Forget what is known about the clock of the stamps, because it may have restarted."""
        self._baseline, self._stamp_ahead = None, False
