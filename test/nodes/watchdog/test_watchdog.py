"""The watchdog beside a real monitor, over DDS."""

import os
import signal
import time
from unittest.mock import patch

import pytest
from support.ros import signal_mask
from support.watching import HOME, Watched, repeating

from barrier_ros.nodes.common.gate_heartbeat import GateHeartbeat

# isort: split
import rclpy
from geometry_msgs.msg import Twist, TwistStamped, Vector3
from rclpy.executors import SingleThreadedExecutor
from std_msgs.msg import String

from barrier_ros.nodes.watchdog.watchdog_node import WatchdogNode

FORWARD = Twist(linear=Vector3(x=0.4))
# The watchdog then waits 2.5 s, so a busy machine does not look like a monitor that hangs.
HEARTBEAT_S = 0.5


class Guarded:
    """A monitor with a gate and a watchdog, and what the base receives from them."""

    def __init__(self, ros, folder, gate="twist", heartbeat_period=HEARTBEAT_S):
        self.ros = ros
        # The second rule must not be applied to the result of the first.
        self._remaps = "-r", "cmd_vel:=base/cmd_vel", "-r", "base/cmd_vel:=elsewhere"
        self._settings = {
            "gate": gate,
            "gate_output": "cmd_vel",
            "heartbeat_period": heartbeat_period,
        }
        self.monitor = monitor = Watched(ros, folder, None, *self._remaps, **self._settings)
        self._remaps += ("-r", f"__ns:={monitor.namespace}")
        self.watchdog = ros.start("watchdog", *self._remaps)
        self.command = FORWARD if gate == "twist" else TwistStamped(twist=FORWARD)
        if gate != "twist":
            self.command.header.frame_id = "base_link"
        self.received = ros.listen(type(self.command), f"{monitor.namespace}/base/cmd_vel")
        self._commands = monitor.publisher(type(self.command), "barrier_monitor/cmd_vel_in")
        monitor.diagnostic(watchdog="running")

    def twists(self, since=0):
        return [getattr(message, "twist", message) for message in self.received[since:]]

    def drive(self):
        """Open the gate, and leave the base with a command to move."""
        self.monitor.drive([HOME])
        self.expect_state("watching")
        seen = len(self.received)
        with repeating(lambda: self._commands.publish(self.command)):
            self.ros.wait_for(lambda: self.twists(seen)[-10:] == [FORWARD] * 10, "commands")

    def restart_monitor(self):
        settings = {"certificate": self.monitor.path, "stale_timeout": 600, **self._settings}
        self.monitor.process = self.ros.start("monitor", *self._remaps, **settings)
        self.expect_state("watching")

    def expect_state(self, state):
        name = f"{self.monitor.namespace}/barrier_watchdog"
        return self.ros.diagnostic(name, lambda _, values: values["state"] == state)[0]

    def expect_zeros(self):
        self.ros.wait_for(lambda: self.twists()[-3:] == [Twist()] * 3, "zeros")


@pytest.mark.parametrize("gate", ["twist", "twist_stamped"])
def test_it_sends_zeros_only_while_the_monitor_hangs(ros, tmp_path, gate):
    robot = Guarded(ros, tmp_path, gate)
    robot.drive()
    seen = len(robot.received)
    for _ in range(3):
        robot.monitor.expect_stop(False)
    assert Twist() not in robot.twists(seen)
    paused_ns = time.time_ns()
    with robot.monitor.process.paused():
        robot.expect_zeros()
        status = robot.expect_state("stopping")
        assert status.level == status.ERROR
        if gate == "twist_stamped":
            header = robot.received[-1].header
            assert header.frame_id == "base_link"
            assert paused_ns < header.stamp.sec * 10**9 + header.stamp.nanosec < time.time_ns()
    robot.drive()
    assert "no watchdog" not in robot.monitor.diagnostic(watchdog="running")[0].message
    assert signal.SIGTSTP in signal_mask(robot.watchdog.pid, "SigIgn")


def test_it_sends_zeros_for_a_killed_monitor_until_another_runs(ros, tmp_path):
    robot = Guarded(ros, tmp_path)
    robot.drive()
    assert "bypassed" not in robot.monitor.diagnostic(status="OK")[0].message
    robot.monitor.process.end(signal.SIGKILL)
    robot.expect_zeros()
    robot.expect_state("stopping")
    robot.restart_monitor()
    # The killed monitor is still matched, so only an answer shows that the new one listens.
    with robot.monitor.standing((1.0, -1.0, 3.1)):
        robot.monitor.expect_stop(False)
    robot.drive()


def test_it_sends_zeros_if_it_is_told_to_end_just_after_the_monitor_died(ros, tmp_path):
    robot = Guarded(ros, tmp_path, heartbeat_period=1.0)
    robot.drive()
    robot.monitor.process.kill()
    assert robot.watchdog.end() == 0 and "Traceback" not in robot.watchdog.output
    ros.wait_for(lambda: robot.twists()[-1] == Twist(), "a zero")


def test_a_monitor_warns_without_a_watchdog_and_asks_for_zeros_at_its_deadline(ros, tmp_path):
    monitor = Watched(ros, tmp_path, gate="twist", heartbeat_period=1.0, stale_timeout=3)
    texts = ros.listen(String, f"{monitor.name}/gate_heartbeat")
    ros.wait_for(lambda: texts, "a heartbeat")
    monitor.drive([HOME])
    timeouts_ns = lambda: [GateHeartbeat.from_text(each.data).timeout_ns for each in texts]  # noqa: E731
    ros.wait_for(lambda: min(timeouts_ns()) <= 3 * 10**9, "the deadline")
    assert timeouts_ns()[0] == 5 * 10**9
    monitor.diagnostic("no watchdog is running", watchdog="none")
    assert monitor.process.output.count("no watchdog is running") == 1


def test_a_message_that_is_no_heartbeat_is_no_sign_of_life(ros):
    watchdog, zeros = ros.start("watchdog"), ros.listen(Twist, "/cmd_vel")
    heartbeats = ros.publisher(String, "/barrier_monitor/gate_heartbeat")
    heartbeats.publish(String(data=GateHeartbeat("/cmd_vel", None, 0, 10**9).to_text()))
    ros.diagnostic("/barrier_watchdog", lambda _, values: "topic" in values)
    texts = ["", "[]", '{"topic": 1}', GateHeartbeat("no spaces", None, 0, 10**12).to_text()]
    for text in texts:
        with repeating(lambda text=text: heartbeats.publish(String(data=text))):
            wanted = len(zeros) + 3
            ros.wait_for(lambda wanted=wanted: len(zeros) >= wanted, "zeros")
    assert watchdog.end() == 0 and "Traceback" not in watchdog.output


@pytest.fixture
def spin(ros):
    """Start a watchdog in this process. It runs only while the test calls `spin(seconds)`."""
    with patch.dict(os.environ, ros.environment, clear=True):
        rclpy.init(args=[], signal_handler_options=rclpy.SignalHandlerOptions.NO)
        node, executor = WatchdogNode(), SingleThreadedExecutor()
    executor.add_node(node)

    def spin(seconds):
        end_s = time.monotonic() + seconds
        while (left_s := end_s - time.monotonic()) > 0:
            executor.spin_once(timeout_sec=left_s)

    yield spin
    executor.shutdown()
    rclpy.shutdown()


def test_a_watchdog_that_wakes_late_first_reads_the_heartbeat_that_is_waiting(ros, spin):
    zeros = ros.listen(Twist, "/cmd_vel")
    heartbeats = ros.publisher(String, "/barrier_monitor/gate_heartbeat")

    def send(seconds):
        heartbeat = GateHeartbeat("/cmd_vel", None, 0, round(seconds * 1e9))
        heartbeats.publish(String(data=heartbeat.to_text()))

    send(600)
    ros.wait_for(lambda: spin(0.05) or ros.node.count_publishers("/cmd_vel"), "the output")
    send(2)
    due_s = time.monotonic() + 2
    spin(0.2)
    send(600)
    time.sleep(max(due_s + 0.01 - time.monotonic(), 0))
    spin(0.2)
    assert not zeros
    send(0)
    ros.wait_for(lambda: spin(0.05) or zeros, "a zero")
