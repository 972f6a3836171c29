"""A node's entry on /diagnostics."""

from collections.abc import Callable, Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock
from rclpy.clock_type import ClockType
from rclpy.node import Node
from rclpy.timer import Timer

OK: bytes = DiagnosticStatus.OK
WARN: bytes = DiagnosticStatus.WARN
ERROR: bytes = DiagnosticStatus.ERROR
STALE: bytes = DiagnosticStatus.STALE

# The level, a line for people, and values for programs.
Report = tuple[bytes, str, Mapping[str, object]]


def steady_timer(node: Node, period_s: float, callback: Callable[[], Any]) -> Timer:
    """A timer that goes on when /clock is frozen or absent."""
    return node.create_timer(period_s, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def diagnostic_array(node: Node, report: Report) -> DiagnosticArray:
    """One status under the node's full name, stamped now."""
    level, message, values = report
    status = DiagnosticStatus(
        level=level,
        name=node.get_fully_qualified_name(),
        message=message,
        hardware_id="barrier_ros",
        values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
    )
    array = DiagnosticArray(status=[status])
    array.header.stamp = node.get_clock().now().to_msg()
    return array


class Diagnostics:
    """Publishes what `report` returns: periodically, and whenever `publish` is called."""

    def __init__(self, node: Node, report: Callable[[], Report], period_s: float = 1.0) -> None:
        self._node = node
        self._report = report
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        steady_timer(node, period_s, self.publish)

    def publish(self) -> None:
        self._publisher.publish(diagnostic_array(self._node, self._report()))
