"""A live monitor on clocks that the test turns."""

from dataclasses import make_dataclass
from types import SimpleNamespace

from support.certificates import cart_certificate

from barrier_ros.arrays import to_ns
from barrier_ros.monitoring.live import LiveMonitor

HOME = (0.0, 0.0, 3.1)
Message = make_dataclass("Message", ["header", "data"])


class Rig:
    """The certificate's time-out is 0.2 s. Messages are plain objects, as from a bag."""

    def __init__(self, stale_timeout_s=0.0, frozen=None, certificate=None, **settings):
        sources = {name: {"field": f"data[{i}]"} for i, name in enumerate(("x", "y", "yaw"))}
        sources["x"] |= {"max_frozen": frozen} if frozen else {}
        self.now_ns = 1_700_000_000 * 10**9
        self.alerts, self.values = [], []
        self.dangers = []  # how many alerts there were at each
        self.live = LiveMonitor(
            certificate or cart_certificate(sources=sources, **settings),
            self.values.append,
            self.alerts.append,
            on_danger=lambda: self.dangers.append(len(self.alerts)),
            stale_timeout_s=stale_timeout_s,
            ros_clock=lambda: self.now_ns,
            steady_clock=lambda: self.now_ns - 10**18,
        )

    def wait(self, seconds):
        self.now_ns += to_ns(seconds)
        self.live.check_silence()
        return self.status

    def send(self, state=HOME, *, after=0.05, age=0.0, settle=True):
        self.now_ns += to_ns(after)
        sec, nanosec = divmod(0 if age is None else self.now_ns - to_ns(age), 10**9)
        header = SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec), frame_id="odom")
        self.live.feed("odom", Message(header, list(state)), self.now_ns)
        if settle:
            self.live.settle()
        return self.status

    def drive(self, states, **options):
        return [self.send(state, **options) for state in states][-1]

    @property
    def status(self):
        return self.live.monitor.verdict[0]

    @property
    def counts(self):
        return self.live.drift.runs, self.live.drift.violations
