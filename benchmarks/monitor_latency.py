"""The monitor compared with a bare rclpy echo node: round trip, time to stop, 1 kHz and memory."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from std_msgs.msg import Bool, Float64
from std_srvs.srv import Trigger

from barrier_ros import api
from barrier_ros.arrays import NS_PER_S
from barrier_ros.certificate.file import save_certificate
from barrier_ros.examples.catalog import EXAMPLES
from barrier_ros.loopback import loopback_environment
from barrier_ros.problem.loading.loader import parse_problem
from benchmarks.measuring import print_header, print_row

ECHO = """
import rclpy
from nav_msgs.msg import Odometry
from std_msgs.msg import Float64
rclpy.init()
node = rclpy.create_node("echo")
out = node.create_publisher(Float64, "/echo/value", 1000)
echo = lambda message: out.publish(Float64(data=message.pose.pose.position.x))
node.create_subscription(Odometry, "/echo/odom", echo, 1000)
rclpy.spin(node)
"""
AT_START, ON_THE_PALLET = 0.25, 3.25  # values of x
TIMEOUT_S = 30
STOPS = 100


class Poller:
    """A subscription without an executor, whose overhead would make the ratio look better."""

    def __init__(self, node: Node, kind: Any, topic: str) -> None:
        self.subscription = node.create_subscription(kind, topic, lambda _: None, 100_000)
        self._wait_set = rclpy_implementation.WaitSet(1, 0, 0, 0, 0, 0, node.context.handle)

    def poll(self) -> Any:
        taken = self.subscription.handle.take_message(self.subscription.msg_type, False)
        return taken and taken[0]

    def take(self, timeout_s: float = TIMEOUT_S) -> Any:
        self._wait_set.clear_entities()
        self._wait_set.add_subscription(self.subscription.handle)
        self._wait_set.wait(int(timeout_s * NS_PER_S))
        return self.poll()

    def drain(self) -> list[Any]:
        return list(iter(self.poll, None))


class Peer:
    """A node that answers each Odometry with a Float64."""

    def __init__(self, node: Node, source: str, answer: str) -> None:
        self._publisher = node.create_publisher(Odometry, source, 1000)
        self._message = Odometry()
        self._message.header.frame_id = "odom"
        self.answers = Poller(node, Float64, answer)

    def connect(self) -> None:
        for _ in range(TIMEOUT_S * 20):
            self.send()
            if self.answers.take(0.05):
                time.sleep(0.5)
                self.answers.drain()
                return
        raise SystemExit(f"no answer to {self._publisher.topic_name}")

    def send(self, x: float = AT_START) -> float:
        stamp = self._message.header.stamp
        stamp.sec, stamp.nanosec = divmod(time.time_ns(), NS_PER_S)
        self._message.pose.pose.position.x = x
        sent = time.perf_counter()
        self._publisher.publish(self._message)
        return sent

    def round_trip(self) -> float:
        sent = self.send()
        if not self.answers.take():
            raise SystemExit(f"no answer to {self._publisher.topic_name}")
        return time.perf_counter() - sent


def ticks(count: int, rate_hz: float) -> Iterator[int]:
    start = time.perf_counter()
    for tick in range(count):
        time.sleep(max(0.0, start + tick / rate_hz - time.perf_counter()))
        yield tick


@contextmanager
def running(*arguments: str) -> Iterator[int]:
    quiet = subprocess.DEVNULL
    with subprocess.Popen([sys.executable, *arguments], stdout=quiet, stderr=quiet) as process:
        try:
            yield process.pid
        finally:
            process.terminate()


@contextmanager
def monitoring(certificate: Path, *ros_arguments: str) -> Iterator[tuple[Node, int]]:
    """Yield a node in this process and a monitor's process id, in their own loopback domain."""
    with loopback_environment() as environment:
        os.environ.clear()
        os.environ.update(environment, ROS_LOG_DIR=str(certificate.parent))
        arguments = "--ros-args", "-p", f"certificate:={certificate}", *ros_arguments
        with running("-m", "barrier_ros.nodes.monitor", *arguments) as pid:
            rclpy.init(args=[])
            try:
                yield rclpy.create_node("bench"), pid
            finally:
                rclpy.try_shutdown()


def write_certificate(path: Path) -> None:
    """Certify `aisle` to `path`, with a horizon so long that every sample belongs to a run."""
    example = EXAMPLES["aisle"]
    problem = parse_problem({**example.problem().document, "horizon": 3600, "on_end": "stop"})
    runs = [each.run for each in example.simulate(example.runs, seed=0)]
    save_certificate(api.certify(problem, runs), path)


def peak_resident_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


class Bench:
    def __init__(self, node: Node) -> None:
        self.monitor = Peer(node, "/odom", "/barrier_monitor/barrier")
        self.echo = Peer(node, "/echo/odom", "/echo/value")
        self._stops = Poller(node, Bool, "/barrier_monitor/stop")
        self._alerts = Poller(node, DiagnosticArray, "/barrier_monitor/alert")
        # Spinning the other node would take the messages that the pollers wait for.
        self._helper = rclpy.create_node("bench_calls")
        self._reset = self._helper.create_client(Trigger, "/barrier_monitor/reset")
        self.monitor.connect()
        self.echo.connect()
        self._reset.wait_for_service(TIMEOUT_S)

    def new_run(self) -> None:
        answer = self._reset.call_async(Trigger.Request())
        rclpy.spin_until_future_complete(self._helper, answer, timeout_sec=TIMEOUT_S)
        time.sleep(0.05)
        for poller in (self._alerts, self._stops, self.monitor.answers):
            poller.drain()

    def statuses(self) -> str:
        """Return the monitor's statuses since the run began."""
        return ", then ".join(a.status[0].message.split(":")[0] for a in self._alerts.drain())

    def round_trips(self, seconds: float) -> Any:
        """Return round trips [trips, 2] in µs. The nodes alternate, so they meet the same noise."""
        self.new_run()
        peers = self.echo, self.monitor
        trips = [peers[tick % 2].round_trip() for tick in ticks(2 * round(100 * seconds), 200)]
        return np.reshape(trips, (-1, 2)) * 1e6

    def time_to_stop(self) -> tuple[float, float]:
        """Return the echo's round trip, and the time from an unsafe sample to the stop, in µs."""
        self.new_run()
        peers = self.monitor, self.echo
        # Both nodes are warmed up at 100 Hz before the measurement.
        trips = [peers[tick % 2].round_trip() for tick in ticks(10, 200)]
        time.sleep(0.005)
        if (received := self._stops.drain()) and received[-1].data:
            return trips[-1] * 1e6, np.nan  # A stall of the machine has stopped the robot already.
        sent = self.monitor.send(ON_THE_PALLET)
        while not self._stops.take().data:
            pass
        return trips[-1] * 1e6, (time.perf_counter() - sent) * 1e6

    def stream(self, seconds: float) -> tuple[int, int, int]:
        """Send at 1 kHz, and return the samples sent, those answered, and the largest backlog."""
        self.new_run()
        count, answered, backlog = round(1000 * seconds), 0, 0
        for tick in ticks(count, 1000):
            answered += len(self.monitor.answers.drain())
            backlog = max(backlog, tick - answered)
            self.monitor.send()
        while answered < count and self.monitor.answers.take(2):
            answered += 1
        return count, answered, backlog


def measure(bench: Bench, pid: int, trip_seconds: float, stream_seconds: float) -> None:
    trips = bench.round_trips(trip_seconds)
    (echo, monitor), (echo_99, monitor_99) = np.percentile(trips, [50, 99], axis=0)
    echo_trip, stop = np.nanmedian([bench.time_to_stop() for _ in range(STOPS)], axis=0)
    cpu, start = cpu_seconds(pid), time.perf_counter()
    sent, answered, backlog = bench.stream(stream_seconds)
    elapsed = time.perf_counter() - start
    load = (cpu_seconds(pid) - cpu) / elapsed
    rows = [
        ("median round trip at 100 Hz, echo", f"{echo:.0f} µs", ""),
        ("median round trip at 100 Hz, monitor", f"{monitor:.0f} µs", ""),
        ("ratio", f"{monitor / echo:.2f}", "at most 1.25"),
        ("99th percentile, echo and monitor", f"{echo_99:.0f} and {monitor_99:.0f} µs", ""),
        ("median time from an unsafe sample to the stop", f"{stop:.0f} µs", ""),
        ("median round trip of the echo just before each", f"{echo_trip:.0f} µs", ""),
        ("time to the stop over the echo's round trip", f"{stop / echo_trip:.2f}", "at most 1.5"),
        (f"samples lost of {sent:,} in {elapsed:.1f} s", f"{sent - answered}", "0"),
        ("most samples waiting at 1 kHz", f"{backlog}", ""),
        ("status at 1 kHz", bench.statuses(), "OK"),
        ("CPU at 1 kHz", f"{load:.0%} of a core", ""),
        ("peak resident memory", f"{peak_resident_mb(pid):.0f} MB", "under 150 MB"),
    ]
    print_header("monitor on `aisle`", "measured", "target")
    for row in rows:
        print_row(*row)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trip-seconds", type=float, default=15, help="at 100 Hz")
    parser.add_argument("--stream-seconds", type=float, default=30, help="at 1 kHz")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        write_certificate(certificate := Path(folder, "certificate.onnx"))
        with monitoring(certificate) as (node, pid), running("-c", ECHO):
            measure(Bench(node), pid, arguments.trip_seconds, arguments.stream_seconds)


if __name__ == "__main__":
    main()
