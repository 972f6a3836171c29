"""Sends zeros on the gate's output while the monitor's heartbeat is overdue."""

import time
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped
from rclpy.exceptions import NameValidationException
from rclpy.node import Node
from std_msgs.msg import String

from barrier_ros.nodes.common.diagnostics import ERROR, OK, WARN, Diagnostics, Report, steady_timer
from barrier_ros.nodes.common.gate_heartbeat import (
    HEARTBEAT_TOPIC,
    WATCHDOG_OUTPUT_NODE,
    GateHeartbeat,
)

_NS_PER_S = 1_000_000_000
_ZERO_PERIOD_NS = 50_000_000
# A watchdog that wakes late waits as long again, up to this time, for a heartbeat that it missed.
_MAX_CATCH_UP_NS = 20_000_000
# When it is told to end, it goes on for this long, and waits at most half of it for a heartbeat.
_LINGER_NS = _NS_PER_S


class WatchdogNode(Node):
    """The node `barrier_watchdog`. The heartbeat tells it all that it needs to know."""

    def __init__(self) -> None:
        super().__init__("barrier_watchdog", start_parameter_services=False)
        # The heartbeat names a topic that is already remapped, so this node takes no remappings.
        self._output_node = Node(
            WATCHDOG_OUTPUT_NODE,
            namespace=self.get_namespace(),
            use_global_arguments=False,
            enable_rosout=False,
            start_parameter_services=False,
        )
        self._publisher: Any = None
        self._heartbeat: GateHeartbeat | None = None
        self._received_ns = self._due_ns = 0  # on the steady clock
        self._zeros = 0  # since the last heartbeat
        self._has_caught_up = self._ending = False
        topic = f"barrier_monitor/{HEARTBEAT_TOPIC}"
        self._heartbeats = self.create_subscription(String, topic, self._on_heartbeat, 1)
        self._timer = steady_timer(self, 1.0, self._on_timeout)
        self._timer.cancel()
        self._diagnostics = Diagnostics(self, self._report)

    def before_shutdown(self) -> None:
        """Go on for a moment, because the launch may be ending after the monitor has died."""
        self._ending, end_ns = True, time.monotonic_ns() + _LINGER_NS
        if self._heartbeat and self.executor:
            self._wake_after(self._due_ns - time.monotonic_ns())
            while time.monotonic_ns() < end_ns:
                self.executor.spin_once(timeout_sec=_ZERO_PERIOD_NS / _NS_PER_S)
        self._output_node.destroy_node()

    def _on_heartbeat(self, message: String) -> None:
        try:
            heartbeat = GateHeartbeat.from_text(message.data)
            self._advertise(heartbeat)
        except (ValueError, NameValidationException) as error:
            self.get_logger().error(f"ignoring {message.data[:200]!r}: {error}", once=True)
            return
        was_sending = self._is_sending
        self._heartbeat, self._received_ns = heartbeat, time.monotonic_ns()
        self._zeros, self._has_caught_up = 0, False
        self._wake_after(heartbeat.timeout_ns)
        if was_sending:
            self._diagnostics.publish()
            self.get_logger().info("the monitor's heartbeat is back")

    def _advertise(self, heartbeat: GateHeartbeat) -> None:
        """Create the publisher now, so that the base has discovered it when it is needed."""
        kind = Twist if heartbeat.frame is None else TwistStamped
        if old := self._publisher:
            if (old.msg_type, old.topic_name) == (kind, heartbeat.topic):
                return
            if old.topic_name == heartbeat.topic:
                # One process cannot publish two types on a topic.
                self._output_node.destroy_publisher(old)
        self._publisher = self._output_node.create_publisher(kind, heartbeat.topic, 10)
        if old:
            self._output_node.destroy_publisher(old)

    def _wake_after(self, delay_ns: int) -> None:
        delay_ns = max(min(delay_ns, _LINGER_NS // 2) if self._ending else delay_ns, 1)
        self._due_ns = time.monotonic_ns() + delay_ns
        self._timer.timer_period_ns = delay_ns
        self._timer.reset()

    def _on_timeout(self) -> None:
        assert self._heartbeat
        now_ns = time.monotonic_ns()
        # rclpy serves timers before subscriptions, so a heartbeat may be waiting already.
        if not self._has_caught_up:
            self._has_caught_up = True
            self._wake_after(min(now_ns - self._due_ns, _MAX_CATCH_UP_NS))
            return
        zero = self._publisher.msg_type()
        if self._heartbeat.frame is not None:
            stamp_ns = self._heartbeat.stamp_ns + now_ns - self._received_ns
            zero.header.stamp.sec, zero.header.stamp.nanosec = divmod(stamp_ns, _NS_PER_S)
            zero.header.frame_id = self._heartbeat.frame
        self._publisher.publish(zero)
        was_sending, self._zeros = self._is_sending, self._zeros + 1
        self._wake_after(_ZERO_PERIOD_NS)
        if self._is_sending and not was_sending:
            self._diagnostics.publish()
            if not self._ending:
                self.get_logger().error(self._report()[1])

    @property
    def _is_sending(self) -> bool:
        """A single zero is not reported, as a healthy monitor stops at the same deadline."""
        return self._zeros > 1

    def _report(self) -> Report:
        if not self._heartbeat:
            return WARN, f"no heartbeat on {self._heartbeats.topic_name} yet", {"state": "waiting"}
        topic = self._heartbeat.topic
        if self._is_sending:
            message = f"the monitor has ended or hangs; sending zeros on {topic}"
            return ERROR, message, {"state": "stopping", "topic": topic}
        return OK, "the monitor is running", {"state": "watching", "topic": topic}
