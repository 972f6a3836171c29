"""Checks the stamps of readings: zero stamps, late or repeated ones, and jumps back in time."""

from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.state.sources.source import Axes, Reading

_PRIMARY: Axes = (0,)  # the key for every reading that includes the first variable


class ZeroStamps:
    """Holds back a reading with a zero stamp until the next reading shows what the zero means.

    It may be the start of simulated time, a single bad stamp, or a publisher that sets no stamps.
    Such a publisher is timed by arrival, unless the problem says `time: header`.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        # The keys are a reading's variables, which distinguish the publishers of one topic.
        self._last_ns: dict[Axes, int] = {}
        self._pending: dict[Axes, Reading] = {}
        self.unstamped: dict[Axes, str] = {}  # the topic of each publisher that sets no stamps

    def resolve(self, reading: Reading) -> list[Reading]:
        """Take the next `reading`, and return the readings whose time has become known."""
        axes, stamp_ns = reading.axes, reading.stamp_ns
        if reading.by_arrival or reading.skipped or reading.dropped:
            return [reading]
        earlier = self._pending.pop(axes, None)
        readings = [earlier, reading] if earlier else [reading]
        if stamp_ns:
            if earlier and stamp_ns > self._last_ns.get(axes, self._problem.max_gap_ns):
                earlier.dropped = "zero-stamped"
            self._last_ns[axes] = stamp_ns
            return readings
        never_stamped = axes not in self._last_ns
        if never_stamped and self._problem.time != "header" and (earlier or axes in self.unstamped):
            self.unstamped[axes] = reading.topic
            for each in readings:
                each.stamp_ns, each.by_arrival = each.receive_ns, True
            return readings
        self._pending[axes] = reading
        if earlier and never_stamped:
            earlier.flaw = Finding.of(Code.ZERO_STAMPS, topic=reading.topic)
        return readings[:-1]

    def flush(self) -> list[Reading]:
        """Return the readings that were held back. Time may start again after this call."""
        pending = [self._pending.pop(axes) for axes in sorted(self._pending)]
        for reading in pending:
            if self._last_ns.get(reading.axes, 0) > self._problem.max_gap_ns:
                reading.dropped = "zero-stamped"
        self._last_ns = dict.fromkeys(self._last_ns, self._problem.max_gap_ns)
        return pending


class StampOrder:
    """Drops a reading whose stamp repeats, or goes back by at most `max_gap + latency`.

    A stamp that goes back further is a jump of the clock, and no value is carried across it.
    A jump forward is found later, as a gap between samples.
    """

    def __init__(self, problem: Problem) -> None:
        self._timeout_ns = problem.timeout_ns
        self._last_ns: dict[Axes, int] = {}
        self._jumped_first: set[Axes] = set()  # those that jumped before the first variable did

    def check(self, reading: Reading) -> None:
        """Set `dropped` or `invalidates` on the next `reading`, if its stamp does not advance."""
        key = _PRIMARY if reading.axes[0] == 0 else reading.axes
        if reading.dropped:
            reading.stamp_ns = self._last_ns.get(_PRIMARY, 0)
            return
        last_ns = self._last_ns.get(key)
        if last_ns is not None and reading.stamp_ns <= last_ns:
            if last_ns - reading.stamp_ns <= self._timeout_ns:
                reading.dropped = "late" if reading.stamp_ns < last_ns else "repeated"
                return
            if key is _PRIMARY:
                reading.invalidates = self._last_ns.keys() - self._jumped_first
                self._last_ns = {axes: self._last_ns[axes] for axes in self._jumped_first}
            else:
                reading.invalidates = [key]
                self._jumped_first.add(key)
        if key is _PRIMARY:
            self._jumped_first.clear()
        self._last_ns[key] = reading.stamp_ns
