"""Orders readings: each is a step forward, a jump back, or dropped."""

from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.state.sources.source import Axes, Reading

_LEAD: Axes = (0,)  # stands for every reading of the first variable


class ZeroStamps:
    """A zero stamp may be the start of simulated time, a publisher that sets none, or a stray.

    Such a reading waits for the next, which tells them apart. A publisher that has only ever sent
    zeros is timed by arrival, unless the problem says `time: header`.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        # By the variables carried, which tell the publishers of one topic apart.
        self._last_ns: dict[Axes, int] = {}
        self._waiting: dict[Axes, Reading] = {}
        self.unstamped: dict[Axes, str] = {}  # with the topic

    def settle(self, reading: Reading) -> list[Reading]:
        """The readings whose time is now known."""
        axes, stamp_ns = reading.axes, reading.stamp_ns
        if reading.by_arrival or reading.skipped or reading.dropped:
            return [reading]
        earlier = self._waiting.pop(axes, None)
        if stamp_ns:
            if earlier and stamp_ns > self._last_ns.get(axes, self._problem.max_gap_ns):
                earlier.dropped = "zero-stamped"
            self._last_ns[axes] = stamp_ns
            return [earlier, reading] if earlier else [reading]
        never_stamped = axes not in self._last_ns
        if never_stamped and self._problem.time != "header" and (earlier or axes in self.unstamped):
            self.unstamped[axes] = reading.topic
            readings = [earlier, reading] if earlier else [reading]
            for each in readings:
                each.stamp_ns, each.by_arrival = each.receive_ns, True
            return readings
        self._waiting[axes] = reading
        if earlier and never_stamped:
            earlier.flaw = Finding.of(Code.ZERO_STAMPS, topic=reading.topic)
        return [earlier] if earlier else []

    def flush(self) -> list[Reading]:
        """The readings that were waiting. Time may start again after this."""
        waiting = [self._waiting.pop(axes) for axes in sorted(self._waiting)]
        for reading in waiting:
            if self._last_ns.get(reading.axes, 0) > self._problem.max_gap_ns:
                reading.dropped = "zero-stamped"
        self._last_ns = dict.fromkeys(self._last_ns, self._problem.max_gap_ns)
        return waiting


class StampOrder:
    """A stamp that repeats, or goes back by at most `max_gap + latency`, is dropped.

    One that goes further back is a jump, and no value is carried across it. A jump forward shows
    later, as a gap between samples.
    """

    def __init__(self, problem: Problem) -> None:
        self._timeout_ns = problem.timeout_ns
        self._last_ns: dict[Axes, int] = {}
        self._jumped_first: set[Axes] = set()  # before the first variable did

    def place(self, reading: Reading) -> None:
        key = _LEAD if reading.axes[0] == 0 else reading.axes
        if reading.dropped:
            reading.stamp_ns = self._last_ns.get(_LEAD, 0)
            return
        last_ns = self._last_ns.get(key)
        if last_ns is not None and reading.stamp_ns <= last_ns:
            if last_ns - reading.stamp_ns <= self._timeout_ns:
                reading.dropped = "late" if reading.stamp_ns < last_ns else "repeated"
                return
            if key is _LEAD:
                reading.voids = [axes for axes in self._last_ns if axes not in self._jumped_first]
                self._last_ns = {axes: self._last_ns[axes] for axes in self._jumped_first}
            else:
                reading.voids = [key]
                self._jumped_first.add(key)
        if key is _LEAD:
            self._jumped_first.clear()
        self._last_ns[key] = reading.stamp_ns
