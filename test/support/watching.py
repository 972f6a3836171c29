"""A monitor in another process, and the messages to drive it with."""

import itertools
import math
import sys
import threading
import time
from contextlib import contextmanager

from support.certificates import STEP_NS, cart_certificate
from support.ros import LATCHED, RELIABLE

from barrier_ros.certificate.file import save_certificate

# isort: split
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from std_msgs.msg import Bool, Float64

# For tests that are not about time: no load on the machine can make a sample stale.
LONG_TIMEOUT_S = 600
HOME = (0.0, 0.0, 3.1)
_numbers = itertools.count()


def stamped(message, stamp_ns, frame="odom"):
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(int(stamp_ns), 10**9)
    message.header.frame_id = frame
    return message


def odometry(state, stamp_ns, frame="odom", sign=1):
    message = stamped(Odometry(), stamp_ns, frame)
    x, y, yaw = map(float, state)
    pose = message.pose.pose
    pose.position.x, pose.position.y = x, y
    pose.orientation.z, pose.orientation.w = sign * math.sin(yaw / 2), sign * math.cos(yaw / 2)
    return message


def values_of(array):
    return {pair.key: pair.value for pair in array.status[0].values}


@contextmanager
def repeating(action, period_s=0.02):
    """Repeat `action` in the background."""
    done = threading.Event()

    def repeat():
        while not done.wait(period_s):
            action()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def starting(ros, program):
    """A `start` for Watched that runs this Python program in place of the monitor's module."""

    def start(_, *arguments, **parameters):
        settings = [word for k, v in parameters.items() for word in ("-p", f"{k}:={v}")]
        return ros.run(sys.executable, "-c", program, "--ros-args", *arguments, *settings)

    return start


class Watched:
    """A monitor in a namespace of its own, with all that it has published."""

    def __init__(self, ros, folder, certificate=None, *arguments, start=None, **parameters):
        self.ros = ros
        self.certificate = certificate or cart_certificate()
        self.namespace = f"/robot{next(_numbers)}"
        self.name = f"{self.namespace}/barrier_monitor"
        self.path = folder / f"{self.namespace[1:]}.onnx"
        save_certificate(self.certificate, self.path)
        self.alerts = ros.listen(DiagnosticArray, f"{self.name}/alert", LATCHED)
        self.stops = ros.listen(Bool, f"{self.name}/stop")
        self.values = ros.listen(Float64, f"{self.name}/barrier")
        self.stamp_ns = 10**12
        self._odom = None
        parameters = {"certificate": self.path, "stale_timeout": LONG_TIMEOUT_S, **parameters}
        arguments = ("-r", f"__ns:={self.namespace}", *arguments)
        self.process = (start or ros.start)("monitor", *arguments, **parameters)
        ros.wait_for(lambda: self.stops and self.alerts, "the monitor to start")

    def publisher(self, message_class, topic, qos=RELIABLE, subscribers=1):
        return self.ros.publisher(message_class, f"{self.namespace}/{topic}", qos, subscribers)

    @property
    def odom(self):
        self._odom = self._odom or self.publisher(Odometry, "odom")
        return self._odom

    def tick(self, step_ns=STEP_NS):
        self.stamp_ns += step_ns
        return self.stamp_ns

    @contextmanager
    def judging(self, count):
        """Wait for B at `count` more samples."""
        wanted = len(self.values) + count
        yield
        self.ros.wait_for(lambda: len(self.values) >= wanted, f"B at {count} samples")

    def drive(self, states, **options):
        """Send the states, a step apart in their stamps. Return B at each."""
        with self.judging(len(states)):
            for state in states:
                self.odom.publish(odometry(state, self.tick(), **options))
        return [message.data for message in self.values[-len(states) :]]

    def standing(self, state=HOME, age_s=0.0):
        """Keep sending one state, stamped by the wall clock."""
        odom = self.odom
        return repeating(lambda: odom.publish(odometry(state, time.time_ns() - age_s * 1e9)))

    def expect(self, status, cause="", *, stop=None):
        """Wait until this is the newest alert, and return its values."""

        def newest():
            values = values_of(self.alerts[-1])
            return values["status"] == status and cause in values["cause"] and values

        values = self.ros.wait_for(newest, f"{status} ({cause})")
        self.expect_stop(status in ("ALARM", "STALE") if stop is None else stop)
        return values

    def expect_stop(self, stop):
        """Wait for heartbeats that are new and say this."""
        seen = len(self.stops)
        self.ros.wait_for(
            lambda: [message.data for message in self.stops[seen:][-2:]] == [stop, stop],
            f"stop to be {stop}",
        )

    def statuses(self, since=0):
        statuses = (values_of(array)["status"] for array in self.alerts[since:])
        return [status for status, _ in itertools.groupby(statuses)]

    def call(self, service):
        return self.ros.call(f"{self.name}/{service}")

    def reset(self):
        assert self.call("reset").success
        self.expect("STALE", "no usable sample yet")
        self.alerts[:-1] = []
        return self

    def diagnostic(self, text="", **wanted):
        """Wait for a diagnostic with this text and these values."""
        return self.ros.diagnostic(
            self.name,
            lambda status, values: text in status.message and wanted.items() <= values.items(),
        )
