"""How late the gate's zero is under a burst of messages, and when the monitor hangs."""

import argparse
import os
import signal
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from geometry_msgs.msg import TransformStamped, Twist
from rclpy.node import Node
from std_msgs.msg import Bool
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from barrier_ros import Run, certify, parse_problem
from barrier_ros.arrays import NS_PER_S, to_ns
from barrier_ros.certificate.file import save_certificate
from benchmarks.measuring import print_header, print_row
from benchmarks.monitor_latency import TIMEOUT_S, Poller, monitoring, running

PERIOD_S, BURST, UNRELATED = 0.02, 1000, 30
_WAIT_S = 4
PROBLEM = {
    "state": {
        "x": {
            "range": [-1, 9],
            "tf": {"parent": "odom", "child": "base"},
            "field": "x",
            "max_rate": 1,
        }
    },
    "unsafe": {"wall": "x >= 8"},
    "horizon": 3600,
    "on_end": "stop",
    "max_gap": 0.1,
    "latency": 0.05,
    "method": "holdout",
}
# Another node, which sends a burst as fast as it can at each SIGUSR1.
FLOODER = f"""
import signal
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
import rclpy, rclpy.serialization
from geometry_msgs.msg import TransformStamped
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage
rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
tf = rclpy.create_node("flooder").create_publisher(TFMessage, "/tf", {BURST})
header = Header(frame_id="odom")
boxes = [TransformStamped(header=header, child_frame_id=f"box_{{i}}") for i in range({UNRELATED})]
data = rclpy.serialization.serialize_message(TFMessage(transforms=boxes))
while signal.sigwait([signal.SIGUSR1]):
    for _ in range({BURST}):
        tf.publish(data)
"""
SAMPLE_TIMEOUT_NS = to_ns(0.15)


def transform(child: str) -> TransformStamped:
    entry = TransformStamped(child_frame_id=child)
    entry.header.frame_id = "odom"
    entry.header.stamp.sec, entry.header.stamp.nanosec = divmod(time.time_ns(), NS_PER_S)
    return entry


def sent_messages(poller: Poller) -> list[tuple[int, Any]]:
    """Return the waiting messages, each with the time at which it was sent."""
    take = partial(poller.subscription.handle.take_message, poller.subscription.msg_type, False)
    return [(info["source_timestamp"], message) for message, info in iter(take, None)]


class Bench:
    def __init__(self, node: Node, pid: int, flooder_pid: int) -> None:
        self._pid = pid
        self._burst = partial(os.kill, flooder_pid, signal.SIGUSR1)
        self._tf = node.create_publisher(TFMessage, "/tf", 100)
        self._stops = Poller(node, Bool, "/barrier_monitor/stop")
        self._zeros = Poller(node, Twist, "/barrier_monitor/cmd_vel_out")
        self._helper = rclpy.create_node("bench_calls")
        self._reset = self._helper.create_client(Trigger, "/barrier_monitor/reset")
        self._reset.wait_for_service(TIMEOUT_S)
        self._stamp_ns = 0

    def _send_pose(self) -> None:
        self._stamp_ns = time.time_ns()
        self._tf.publish(TFMessage(transforms=[transform("base")]))

    def _stream(self, seconds: float) -> None:
        for _ in range(round(seconds / PERIOD_S)):
            time.sleep(PERIOD_S)
            self._send_pose()

    def _start_run(self) -> None:
        for _ in range(TIMEOUT_S):
            answer = self._reset.call_async(Trigger.Request())
            rclpy.spin_until_future_complete(self._helper, answer, timeout_sec=TIMEOUT_S)
            self._stream(0.5)
            self._zeros.drain()
            if (stops := self._stops.drain()) and not stops[-1].data:
                return
        raise SystemExit("the monitor does not lift its stop")

    def healthy_burst(self) -> tuple[bool, float]:
        """Return whether a burst stops a healthy robot, and the longest heartbeat gap in ms."""
        self._start_run()
        self._stream(0.1)
        self._burst()
        self._stream(_WAIT_S)
        sent_ns, stops = zip(*sent_messages(self._stops), strict=True)
        return any(stop.data for stop in stops), np.diff([*sent_ns, time.time_ns()]).max() / 1e6

    def zero_delay(self, fault: Callable[[], None]) -> float:
        """End the poses at `fault`, and return the ms from the last one's deadline to the zero."""
        self._start_run()
        time.sleep(PERIOD_S)
        fault()
        time.sleep(_WAIT_S)
        os.kill(self._pid, signal.SIGCONT)
        zeros_ns = [sent_ns for sent_ns, _ in sent_messages(self._zeros)]
        return (min(zeros_ns, default=np.inf) - self._stamp_ns - SAMPLE_TIMEOUT_NS) / 1e6

    def faults(self) -> dict[str, Callable[[], None]]:
        return {
            "the poses end": lambda: None,
            "the poses end, and a burst follows": self._burst,
            "the monitor hangs": partial(os.kill, self._pid, signal.SIGSTOP),
        }


def measure(bench: Bench, trials: int) -> None:
    print_header("ms", "median", "worst")
    stopped, gaps = zip(*(bench.healthy_burst() for _ in range(trials)), strict=True)
    rows = {"longest gap in the heartbeat during a burst": gaps}
    for name, fault in bench.faults().items():
        rows[f"from the deadline to the zero: {name}"] = [
            bench.zero_delay(fault) for _ in range(trials)
        ]
    for name, values in rows.items():
        print_row(name, f"{np.median(values):.1f}", f"{max(values):.1f}")
    print(f"\nA burst stopped the healthy robot in {sum(stopped)} of {trials} trials.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10)
    trials = parser.parse_args().trials
    stamps_ns = np.arange(20) * to_ns(PERIOD_S)
    starts = np.linspace(-0.1, 0.1, 30)
    runs = [Run(f"run{x}", stamps_ns, x + 0.1 * stamps_ns[:, None] / NS_PER_S) for x in starts]
    with ExitStack() as stack:
        certificate = Path(stack.enter_context(tempfile.TemporaryDirectory()), "certificate.onnx")
        save_certificate(certify(parse_problem(PROBLEM), runs), certificate)
        node, pid = stack.enter_context(monitoring(certificate, "-p", "gate:=twist"))
        stack.enter_context(running("-m", "barrier_ros.nodes.watchdog"))
        flooder_pid = stack.enter_context(running("-c", FLOODER))
        measure(Bench(node, pid, flooder_pid), trials)


if __name__ == "__main__":
    main()
