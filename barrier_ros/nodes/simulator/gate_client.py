"""Sends the robot's commands through a monitor's gate, in lockstep with that monitor."""

from collections.abc import Callable, Generator
from typing import Any

from geometry_msgs.msg import TwistStamped
from rclpy.exceptions import NameValidationException
from rclpy.node import Node
from std_msgs.msg import Bool, Float64

from barrier_ros.errors import InputError
from barrier_ros.examples.warehouse_robot import Command
from barrier_ros.nodes.simulator.messages import stamp_of
from barrier_ros.nodes.simulator.player import Script


class GateClient:
    """Simulated time waits for the node `monitor` to answer, so a busy machine changes nothing."""

    def __init__(self, node: Node, monitor: str) -> None:
        self.monitor = monitor = monitor.rstrip("/")
        self._samples = self._judged = 0
        self._alive = False
        self._stamp: Any = None
        self._answer: Command | None = None
        try:
            self._commands = node.create_publisher(TwistStamped, f"{monitor}/cmd_vel_in", 10)
        except (NameValidationException, ValueError) as error:
            raise InputError(f"parameter 'monitor': {monitor!r} is not a valid name") from error
        node.create_subscription(Float64, f"{monitor}/barrier", self._on_barrier, 100)
        node.create_subscription(TwistStamped, f"{monitor}/cmd_vel_out", self._on_output, 100)
        # This comes last, so that a heartbeat shows that the monitor has discovered the others.
        node.create_subscription(Bool, f"{monitor}/stop", self._on_heartbeat, 1)

    def connect(self) -> Script:
        """Wait until the monitor is running and has subscribed to the commands."""
        while not (self._alive and self._commands.get_subscription_count()):
            yield

    def through_gate(
        self, now_ns: int, command: Command, publish_clock: Callable[[], None]
    ) -> Generator[None, None, Command]:
        """Send `command` once the newest sample is judged, and return the gate's output for it.

        It must be called after each sample. `now_ns` is the simulated time, which `publish_clock`
        publishes.
        """
        self._samples += 1
        while self._judged < self._samples:
            yield
        self._stamp, self._answer = stamp_of(now_ns), None
        message = TwistStamped()
        message.header.stamp, message.header.frame_id = self._stamp, "base_link"
        message.twist.linear.x, message.twist.angular.z = command
        self._commands.publish(message)
        while self._answer is None:
            # The gate stamps its zeros by /clock, of which the monitor may have missed a tick.
            publish_clock()
            yield
        return self._answer

    def _on_barrier(self, _: Any) -> None:
        self._judged += 1

    def _on_heartbeat(self, _: Any) -> None:
        self._alive = True

    def _on_output(self, message: Any) -> None:
        if message.header.stamp == self._stamp:
            self._answer = Command(message.twist.linear.x, message.twist.angular.z)
