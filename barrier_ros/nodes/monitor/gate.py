"""The velocity gate, which passes on commands, scales them down, or replaces them with zeros."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from std_msgs.msg import String

from barrier_ros.arrays import to_ns
from barrier_ros.errors import InputError
from barrier_ros.monitoring.gate_filter import Command
from barrier_ros.monitoring.state_machine import certificate_and_problem
from barrier_ros.monitoring.supervisor import Supervisor
from barrier_ros.nodes.common.arrival_order import ArrivalOrder
from barrier_ros.nodes.common.gate_heartbeat import HEARTBEAT_TOPIC, GateHeartbeat
from barrier_ros.nodes.common.subscriptions import Info, TopicFollower
from barrier_ros.nodes.common.type_checks import require_type
from barrier_ros.nodes.monitor.inputs import arrival_of
from barrier_ros.nodes.monitor.output_check import OutputCheck
from barrier_ros.nodes.monitor.settings import Settings
from barrier_ros.problem.model import Problem
from barrier_ros.state.base_check import twist_parts

# Whatever the deadline, the watchdog waits only for so many heartbeats, or for this least time.
_MISSED_HEARTBEATS = 5
_MIN_WATCHDOG_TIMEOUT_S = 0.25
# The watchdog is told of a later deadline once it adds this fraction to the time that is left.
_RENEWAL_FRACTION = 0.1


class Gate:
    """Hands each command to `supervisor`, and publishes what that sends to the base.

    `on_change` is called when the result of its `output_check` changes.
    """

    def __init__(
        self,
        node: Node,
        settings: Settings,
        supervisor: Supervisor,
        on_change: Callable[[], None],
        *,
        can_take: bool,
    ) -> None:
        self.kind = settings.gate
        self._node = node
        self._supervisor = supervisor
        self._order: ArrivalOrder[Any] = ArrivalOrder()
        command_type = TwistStamped if self.kind == "twist_stamped" else Twist
        self._zero = command_type()
        self._request = command_type()  # the newest one, whose header is passed on
        output = settings.gate_output or _default_output(settings)
        try:
            self.publisher = node.create_publisher(command_type, output, 10)
        except (InvalidTopicNameException, ValueError) as error:
            raise InputError(f"{output!r} is not a valid ROS 2 topic name") from error
        self.follower = TopicFollower(
            node,
            settings.gate_input,
            self._receive,
            check=partial(require_type, command_type),
            depth=1,  # A command that has waited behind a newer one is out of date.
            optional=True,  # Nobody has to be driving.
            can_take=can_take,
        )
        if self.follower.resolved_name == self.publisher.topic_name:
            raise InputError(f"gate_input and gate_output are both {self.publisher.topic_name}")
        self.output_check = OutputCheck(node, output, command_type, self.follower, on_change)
        self._heartbeats = node.create_publisher(String, f"~/{HEARTBEAT_TOPIC}", 1)
        silence_s = _MISSED_HEARTBEATS * settings.stopping.heartbeat_period_s
        self._max_silence_ns = to_ns(max(silence_s, _MIN_WATCHDOG_TIMEOUT_S))
        self._watchdog_due_ns = 0

    def require_output_of(self, problem: Problem) -> None:
        """Raise InputError unless the gate sends to the topic that `problem` names as commands."""
        if not (problem.filter and problem.filter.commands):
            return
        wanted = self._node.resolve_topic_name(problem.filter.commands)
        if wanted != self.publisher.topic_name:
            raise InputError(
                f"the gate sends to {self.publisher.topic_name}, but the problem says that the "
                f"base obeys {wanted}; start the monitor with gate_output set to that topic"
            )

    def publish_command(self, command: Command) -> None:
        """Send `command` with the header of the newest request."""
        twist = getattr(self._request, "twist", self._request)
        linear, angular = twist.linear, twist.angular
        linear.x, linear.y, linear.z, angular.x, angular.y, angular.z = command
        self.publisher.publish(self._request)

    def publish_zero(self) -> None:
        """Send a command with zero velocity."""
        if isinstance(self._zero, TwistStamped):
            self._zero.header.stamp = self._node.get_clock().now().to_msg()
        self.publisher.publish(self._zero)

    def renew_watchdog(self, deadline_ns: int | None) -> None:
        """Tell the watchdog to send zeros at `deadline_ns`, unless another heartbeat comes first.

        A monitor that hangs then stops the robot no later than one that gets no more samples.
        """
        now_ns = time.monotonic_ns()
        timeout_ns = self._max_silence_ns
        if deadline_ns is not None:
            timeout_ns = max(min(timeout_ns, deadline_ns - now_ns), 0)
        if 0 <= now_ns + timeout_ns - self._watchdog_due_ns <= _RENEWAL_FRACTION * timeout_ns:
            return
        self._watchdog_due_ns = now_ns + timeout_ns
        frame = self._zero.header.frame_id if isinstance(self._zero, TwistStamped) else None
        ros_ns = self._node.get_clock().now().nanoseconds
        heartbeat = GateHeartbeat(self.publisher.topic_name, frame, ros_ns, timeout_ns)
        self._heartbeats.publish(String(data=heartbeat.to_text()))

    def _receive(self, command: Any, info: Info) -> None:
        self._order.add("commands", info, command)
        # The queue holds one command, so it is empty now.
        ((times, _),) = self._order.take(lambda: None)
        self._request = command
        if isinstance(command, TwistStamped):
            self._zero.header.frame_id = command.header.frame_id
        self._supervisor.pass_command(twist_parts(command), arrival_of(times))


def _default_output(settings: Settings) -> str:
    """Return the problem's `commands`. It is read now, as zeros go out before configuring too."""
    with suppress(InputError):  # Configuring reports it.
        _, problem = certificate_and_problem(settings.load_basis())
        if problem.filter and problem.filter.commands:
            return problem.filter.commands
    return "~/cmd_vel_out"
