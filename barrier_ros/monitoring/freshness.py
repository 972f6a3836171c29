"""Until when the newest sample counts as fresh."""

from collections.abc import Collection, Iterable

from barrier_ros.arrays import NS_PER_S, to_ns
from barrier_ros.problem.model import Problem

# No transport is this slow: such stamps come from another clock, as in a bag that is played back.
_ANOTHER_CLOCK_NS = 3600 * NS_PER_S
# Two clocks may run apart by one part in this many without it counting as delay.
_CLOCK_DRIFT = 1000
_CLOCK_TOLERANCE_NS = 1_000_000


def stale_timeout_ns(problem: Problem, *, by_arrival: bool = False) -> int:
    """A sample that is timed by its arrival may have used up the latency already."""
    by_arrival |= problem.time == "receive"
    return problem.max_gap_ns + (0 if by_arrival else to_ns(problem.latency))


class Freshness:
    """A sample is fresh until the time-out has passed since its stamp, not since it arrived.

    The warning time rests on just that, so a message that is late has that much less time left.
    The time is counted down on the steady clock, which goes on when the ROS clock is frozen.
    """

    def __init__(self, problem: Problem, timeout_s: float = 0.0) -> None:
        self._problem = problem
        self._timeouts_ns = [
            max(stale_timeout_ns(problem, by_arrival=by_arrival), to_ns(timeout_s))
            for by_arrival in (False, True)
        ]
        self.by_arrival: Collection[int] = ()  # the variables that are timed so
        self.delay_ns = 0  # of the newest sample
        self._expiry_ns = 0
        self._heard_ns = [0] * len(problem.variables)
        # For stamps on another clock: the least offset seen, and when.
        self._baseline: tuple[int, int] | None = None
        self._ahead = False  # a stamp came from the future, so its clock is not quite this one

    @property
    def timeout_ns(self) -> int:
        return self._timeouts_ns[0 in self.by_arrival]

    @property
    def warning_time_left(self) -> float | None:
        """Below 0 if the alert may come after the entry. None if none was promised."""
        problem = self._problem
        if problem.condition != "level":
            return None
        # Where a value's age cannot be seen, it may be as old as the latency when its time starts.
        unseen = (
            self.by_arrival or problem.time == "receive" or self.on_another_clock or self._ahead
        )
        allowed_ns = problem.max_gap_ns + (0 if unseen else to_ns(problem.latency))
        frozen_s = max(variable.max_frozen or 0.0 for variable in problem.variables)
        return problem.warning_time - frozen_s - (self.timeout_ns - allowed_ns) / NS_PER_S

    @property
    def on_another_clock(self) -> bool:
        return self._baseline is not None

    @property
    def deadline_ns(self) -> int:
        """On the steady clock."""
        return min(self._expiry_ns, min(self._heard_ns) + self._timeouts_ns[False])

    def silent_topics(self, steady_ns: int) -> list[str]:
        heard = zip(self._problem.variables, self._heard_ns, strict=True)
        silent = (str(v.topic) for v, at_ns in heard if steady_ns > at_ns + self.timeout_ns)
        return list(dict.fromkeys(silent))

    def hear(self, axes: Iterable[int], steady_ns: int) -> None:
        for axis in axes:
            self._heard_ns[axis] = steady_ns

    def sample(self, offset_ns: int, steady_ns: int) -> None:
        """Take a sample whose stamp is `offset_ns` behind the ROS clock."""
        self._ahead |= offset_ns < -_CLOCK_TOLERANCE_NS
        if -self.timeout_ns <= offset_ns <= _ANOTHER_CLOCK_NS:
            self._baseline, self.delay_ns = None, max(offset_ns, 0)
        else:
            least_ns, then_ns = self._baseline or (offset_ns, steady_ns)
            least_ns = min(offset_ns, least_ns + (steady_ns - then_ns) // _CLOCK_DRIFT)
            self._baseline, self.delay_ns = (least_ns, steady_ns), offset_ns - least_ns
        self._expiry_ns = steady_ns + self.timeout_ns - self.delay_ns

    def forget_clock(self) -> None:
        self._baseline, self._ahead = None, False
