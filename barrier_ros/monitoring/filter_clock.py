"""Tells the safety filter the time, on the clock of the samples' stamps."""

from collections.abc import Callable
from dataclasses import replace

from barrier_ros.arrays import to_ns
from barrier_ros.monitoring.freshness import Freshness
from barrier_ros.problem.model import Problem
from barrier_ros.state.scan import Scan


class FilterClock:
    """Gives times and stamps from which no input looks newer than it may be.

    The base moves on the clock of the stamps, which is normally the ROS clock. But that one may be
    coarse, frozen or offset, so the time also advances with the steady clock from each sample.

    Args:
        problem: The problem, for its `latency` and its timeout.
        ros_clock: Returns the ROS time in nanoseconds.
        steady_clock: Returns the time in nanoseconds on a clock that never stops or jumps.
    """

    def __init__(
        self, problem: Problem, ros_clock: Callable[[], int], steady_clock: Callable[[], int]
    ) -> None:
        self._latency_ns, self._timeout_ns = to_ns(problem.latency), problem.timeout_ns
        self._ros_clock, self._steady_clock = ros_clock, steady_clock
        self._on_another_clock = False
        self._offset_ns: int | None = None  # from the steady clock to that of the stamps
        self._last_ns = 0

    def now_ns(self) -> int:
        """Return the present time. Rather than go back by a little, it stands still."""
        now_ns = self._ros_clock()
        if self._offset_ns is not None:
            advanced_ns = self._steady_clock() + self._offset_ns
            now_ns = advanced_ns if self._on_another_clock else max(now_ns, advanced_ns)
        if not 0 < self._last_ns - now_ns <= 2 * self._timeout_ns:
            self._last_ns = now_ns
        return self._last_ns

    def place_sample(self, stamp_ns: int, freshness: Freshness) -> int:
        """Return the filter's stamp for the sample with `stamp_ns` that `freshness` noted last."""
        age_ns, by_arrival = freshness.delay_ns, 0 in freshness.by_arrival
        if by_arrival or freshness.stamps_hide_latency:
            age_ns += self._latency_ns
        if by_arrival:
            stamp_ns = min(stamp_ns - self._latency_ns, self._ros_clock() - age_ns)
        self._on_another_clock = freshness.on_another_clock
        self._offset_ns = stamp_ns + age_ns - self._steady_clock()
        return stamp_ns

    def place_scan(self, scan: Scan, waited_ns: int) -> Scan:
        """Return a `scan` that is timed by its arrival, and has `waited_ns`, with its true age."""
        arrived_ns = min(scan.stamp_ns, self._ros_clock() - waited_ns)
        return measured_before(scan, arrived_ns, self._latency_ns)


def measured_before(scan: Scan, arrived_ns: int, latency_ns: int) -> Scan:
    """Return `scan` as measured at some time in the `latency_ns` before `arrived_ns`."""
    half_ns = latency_ns // 2
    return replace(scan, stamp_ns=arrived_ns - half_ns, sweep_ns=scan.sweep_ns + half_ns)
