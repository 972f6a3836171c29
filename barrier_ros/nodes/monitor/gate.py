"""The velocity gate, which passes on commands, scales them down, or replaces them with zeros."""

from collections.abc import Callable
from functools import partial
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node

from barrier_ros.errors import InputError
from barrier_ros.monitoring.supervisor import Supervisor
from barrier_ros.nodes.common.diagnostics import steady_timer
from barrier_ros.nodes.common.subscriptions import Info, TopicFollower
from barrier_ros.nodes.common.type_checks import require_type
from barrier_ros.nodes.monitor.settings import Settings

_BYPASS_CHECK_PERIOD_S = 0.1


class Gate:
    """Passes on the fraction of each command that `supervisor` allows at that moment.

    It also looks for other publishers on its output, and calls `on_change` when they change.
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
        self.bypass = ""  # This message names the other publishers, if there are any.
        self._node = node
        self._output = settings.gate_output
        self._supervisor = supervisor
        self._on_change = on_change
        command_type = TwistStamped if self.kind == "twist_stamped" else Twist
        self._zero = command_type()
        try:
            self.publisher = node.create_publisher(command_type, self._output, 10)
        except (InvalidTopicNameException, ValueError) as error:
            raise InputError(f"{self._output!r} is not a valid ROS 2 topic name") from error
        self.follower = TopicFollower(
            node,
            settings.gate_input,
            self._pass_on,
            check=partial(require_type, command_type),
            depth=1,  # A command that has waited behind a newer one is out of date.
            optional=True,  # Nobody has to be driving.
            can_take=can_take,
        )
        if self.follower.resolved_name == self.publisher.topic_name:
            raise InputError(f"gate_input and gate_output are both {self.publisher.topic_name}")
        steady_timer(node, _BYPASS_CHECK_PERIOD_S, self._check_for_bypass)

    def publish_zero(self) -> None:
        """Send a command with zero velocity."""
        if isinstance(self._zero, TwistStamped):
            self._zero.header.stamp = self._node.get_clock().now().to_msg()
        self.publisher.publish(self._zero)

    def _pass_on(self, command: Any, _: Info) -> None:
        twist = command
        if isinstance(command, TwistStamped):
            twist, self._zero.header.frame_id = command.twist, command.header.frame_id
        fraction = self._supervisor.decide_now().fraction
        if not fraction:
            self.publish_zero()
            return
        if fraction < 1:
            # Turning slows down as much as driving, so that the path keeps its curvature.
            for part in (twist.linear, twist.angular):
                part.x, part.y, part.z = fraction * part.x, fraction * part.y, fraction * part.z
        self.publisher.publish(command)

    def _check_for_bypass(self) -> None:
        if (bypass := self._find_bypass()) != self.bypass:
            self.bypass = bypass
            self._on_change()
            if bypass:
                self._node.get_logger().error(bypass)

    def _find_bypass(self) -> str:
        # rclpy remaps the name that it is given, so the resolved name would be remapped twice.
        publishers = self._node.get_publishers_info_by_topic(self._output)
        names = [f"{each.node_namespace.rstrip('/')}/{each.node_name}" for each in publishers]
        own_name = self._node.get_fully_qualified_name()
        if own_name in names:
            names.remove(own_name)  # Only one is removed, as another node may have the same name.
        if not names:
            return ""
        others = ", ".join(sorted({_describe_node(name, own_name) for name in names}))
        return (
            f"the gate is bypassed: {self.publisher.topic_name} is also published by {others}; "
            f"send those commands to {self.follower.resolved_name}"
        )


def _describe_node(name: str, own_name: str) -> str:
    if name.endswith("_NODE_NAME_UNKNOWN_"):
        return "a publisher whose node is unknown"
    return f"a second node named {name}" if name == own_name else name
