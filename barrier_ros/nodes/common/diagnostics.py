"""Publishes a node's entry on /diagnostics, and makes timers that run on the steady clock."""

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

# A report is a level, a message for people, and values for programs.
Report = tuple[bytes, str, Mapping[str, object]]


def steady_timer(node: Node, period_s: float, callback: Callable[[], Any]) -> Timer:
    """Return a timer of `node` that calls `callback` every `period_s`, even if /clock stops."""
    return node.create_timer(period_s, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def diagnostic_array(node: Node, report: Report) -> DiagnosticArray:
    """Return `report` as a message with the full name of `node` and the present time."""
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
        """Publish the present report."""
        self._publisher.publish(diagnostic_array(self._node, self._report()))
