"""Sends the robot's commands through a monitor's gate, in lockstep with that monitor."""

from collections.abc import Callable, Generator
from typing import Any

from geometry_msgs.msg import TwistStamped
from rclpy.exceptions import NameValidationException
from rclpy.node import Node
from std_msgs.msg import Bool, Float64

from barrier_ros.errors import InputError
from barrier_ros.examples.warehouse_robot import Command
from barrier_ros.nodes.simulator.player import Script, stamp_of


class GateClient:
    """Time stands still until the monitor has answered, so a busy machine changes nothing."""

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
        node.create_subscription(Float64, f"{monitor}/barrier", self._count, 100)
        node.create_subscription(TwistStamped, f"{monitor}/cmd_vel_out", self._hear, 100)
        # Last, so that a heartbeat shows that the monitor knows of the others too.
        node.create_subscription(Bool, f"{monitor}/stop", self._beat, 1)

    def connect(self) -> Script:
        while not (self._alive and self._commands.get_subscription_count()):
            yield

    def through_gate(
        self, now_ns: int, command: Command, tell_time: Callable[[], None]
    ) -> Generator[None, None, Command]:
        """Call after each sample. The gate gets the command once that sample is judged."""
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
            tell_time()
            yield
        return self._answer

    def _count(self, _: Any) -> None:
        self._judged += 1

    def _beat(self, _: Any) -> None:
        self._alive = True

    def _hear(self, message: Any) -> None:
        if message.header.stamp == self._stamp:
            self._answer = Command(message.twist.linear.x, message.twist.angular.z)
