"""A Supervisor without ROS, on clocks that the test turns."""

from types import SimpleNamespace

from support.certificates import cart_certificate
from support.live import HOME, Message

from barrier_ros.arrays import to_ns
from barrier_ros.monitoring.lag import Arrival
from barrier_ros.monitoring.restart_state import Snapshot
from barrier_ros.monitoring.stop_rules import RULES, StopSettings
from barrier_ros.monitoring.supervisor import Supervisor
from barrier_ros.monitoring.supervisor_interfaces import Received
from barrier_ros.state.remap import FrameNames

IN_THE_PIT = (1.0, 2.5, 3.1)
TIMEOUT_S = 0.2  # This is the certificate's max_gap + latency.
_EPOCH_NS = 1_700_000_000 * 10**9
_DEFAULTS = {
    "stop_on": ("ALARM", "STALE"),
    "stale_timeout_s": 0.0,
    "heartbeat_period_s": 0.05,
    "recover_time_s": 1.0,
    "warning_speed": 1.0,
}


def array_certificate(**settings):
    """The cart's certificate, with the state in the array of a plain message."""
    sources = {name: {"field": f"data[{i}]"} for i, name in enumerate(("x", "y", "yaw"))}
    return cart_certificate(sources=sources, **settings)


class FakeStateFile:
    """A state file in memory. The test sets its faults."""

    def __init__(self, damage=""):
        self.snapshot, self.damage, self.trouble = Snapshot(), damage, ""
        self.events = []

    def save(self, snapshot):
        if snapshot != self.snapshot:
            self.snapshot = snapshot
            self.events.append("save")

    def wait(self, timeout_s):
        self.events.append("wait for the disk")

    def replace_damaged(self):
        self.damage = ""


class Supervised:
    """Acts as the Supervisor's inputs, outputs and calls, and lists what it does in `events`."""

    def __init__(self, certificate=None, *, file=None, rules=RULES, start=True, **settings):
        self.certificate = certificate or array_certificate()
        self.now_ns = self.wake_ns = 10**9
        self.events, self.alerts, self.errors, self.queue = [], [], [], []
        self.warnings, self.sent, self.fractions = [], [], []
        self.publisher_ids = [1]
        self.message_cost_ns = self.stamp_offset_ns = self.ros_offset_ns = 0
        if file:
            file.events = self.events
        self.supervisor = Supervisor(
            StopSettings(**_DEFAULTS | settings),
            self,
            self,
            file,
            rules=rules,
            ros_clock=lambda: _EPOCH_NS + self.now_ns + self.ros_offset_ns,
            steady_clock=lambda: self.now_ns,
        )
        if start:
            self.supervisor.configure(self.certificate, autostart=True)
            self.activate()

    def activate(self, remap=None):
        self.supervisor.activate(self, FrameNames(self.supervisor.live.problem, remap or {}))

    def wait(self, seconds):
        """Let time pass, and wake the Supervisor whenever it has asked for that."""
        end_ns = self.now_ns + to_ns(seconds)
        while self.wake_ns <= end_ns:
            self.now_ns = max(self.now_ns, self.wake_ns)
            self.supervisor.wake()
        self.now_ns = max(self.now_ns, end_ns)
        return self.supervisor.decision

    def enqueue(self, state, frame="odom", received_ns=None):
        sec, nanosec = divmod(_EPOCH_NS + self.now_ns + self.stamp_offset_ns, 10**9)
        header = SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec), frame_id=frame)
        arrival = Arrival(self.now_ns, received_ns or self.now_ns)
        message = Message(header, list(state))
        self.queue.append(Received("odom", message, _EPOCH_NS + arrival.received_ns, arrival))

    def send(self, state=HOME, *, after=0.05, frame="odom"):
        self.wait(after)
        self.enqueue(state, frame)
        self.supervisor.process_messages()
        return self.supervisor.decision

    def drive(self, states):
        return [self.send(state) for state in states][-1]

    def during(self, action):
        """Return the events that `action()` causes."""
        seen = len(self.events)
        action()
        return self.events[seen:]

    @property
    def status(self):
        return self.alerts[-1].status

    @property
    def calls(self):
        return self.events.count("begin calls")

    @property
    def counts(self):
        return self.supervisor.live.drift.runs, self.supervisor.live.drift.violations

    # Inputs.

    def take(self):
        while self.queue:
            self.now_ns += self.message_cost_ns
            yield self.queue.pop(0)

    def troubles(self):
        return []

    def publishers(self, topic):
        return self.publisher_ids

    def destroy(self):
        self.queue.clear()

    # StopCalls.

    def begin(self):
        self.events.append("begin calls")

    def cancel_goals(self):
        self.events.append("cancel goals")

    def end(self):
        self.events.append("end calls")

    def clear_failures(self):
        self.events.append("clear failures")

    # Outputs.

    def publish_stop(self, stop):
        self.events.append("stop" if stop else "go")

    def publish_zero(self):
        self.events.append("zero")
        self.publish_command((0.0,) * 6)

    def publish_command(self, command):
        self.sent.append((self.now_ns, command))

    def publish_speed_fraction(self, fraction):
        self.fractions.append(fraction)

    def renew_watchdog(self, deadline_ns):
        self.watchdog_deadline_ns = deadline_ns

    def publish_barrier(self, value):
        self.events.append("barrier")

    def publish_alert(self, alert):
        self.events.append(alert.status)
        self.alerts.append(alert)

    def publish_diagnostics(self):
        self.events.append("diagnostics")

    def show_markers(self, live):
        pass

    def wake_after(self, delay_ns):
        self.wake_ns = self.now_ns + delay_ns

    def get_logger(self):
        return SimpleNamespace(info=len, warning=self.warnings.append, error=self.errors.append)
