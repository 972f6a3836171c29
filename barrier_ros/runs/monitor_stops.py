"""Finds the runs that a monitor stopped, from the recorded values of its stop topic."""

from barrier_ros.arrays import NS_PER_S
from barrier_ros.problem.model import Problem

# A stop from before a run, or from the monitor's start, has this long plus the timeout to lift.
_RELEASE_NS = NS_PER_S


class MonitorStops:
    """Takes the values of the stop topic, and the starts and ends of runs, in order.

    A stop that begins during a run counts at once. But a monitor also says stop until it has its
    first sample, and it may stop the robot between runs. Such a stop counts unless it lifts soon.
    """

    def __init__(self, problem: Problem) -> None:
        self._release_ns = _RELEASE_NS + problem.timeout_ns
        self._counts_holds = problem.rules.counts_stops_that_never_lift
        self._stop: bool | None = None
        # A monitor repeats its stop. Once it has done so, silence means that it has ended.
        self._is_repeated = False
        self._start_ns = 0
        self._held_ns: int | None = None  # since when such a stop has held the current run

    def note_run_start(self, stamp_ns: int) -> None:
        """Note that a run has its first sample at `stamp_ns`."""
        self._start_ns = stamp_ns
        self._held_ns = stamp_ns if self._stop and not self._is_repeated else None

    def feed(self, stop: bool, newest_ns: int | None) -> int | None:
        """Take a value, and return the stamp at which the current run was stopped if that is known.

        `newest_ns` is the stamp of that run's newest sample, or None between runs.
        """
        before, self._stop = self._stop, stop
        was_repeated, self._is_repeated = self._is_repeated, stop and before is True
        if newest_ns is None:
            return None
        if stop and before is False:
            return newest_ns
        if not self._counts_holds:
            return newest_ns if stop and newest_ns - self._start_ns > self._release_ns else None
        if stop and self._held_ns is None:
            self._held_ns = self._start_ns if before else newest_ns
        held_ns = self._held_ns
        if not stop:
            self._held_ns = None
        # A fast simulation runs ahead of a release, so only a repeated stop shows that it lasted.
        if held_ns is None or (was_repeated and not stop):
            return None
        return held_ns if newest_ns - held_ns > self._release_ns else None

    def at_run_end(self) -> int | None:
        """Return the stamp from which a stop has held the run that ends now, or None."""
        return self._held_ns if self._counts_holds else None
