"""Passes velocity commands on, slowed in a warning, and sends zeros while the robot is stopped."""

from collections.abc import Callable
from functools import partial
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node

from barrier_ros.errors import InputError
from barrier_ros.nodes.common.subscriptions import Info, TopicFollower
from barrier_ros.nodes.common.type_checks import require_type

COMMAND_TYPES = {"twist": Twist, "twist_stamped": TwistStamped}


def _describe(name: str, own: str) -> str:
    if name.endswith("_NODE_NAME_UNKNOWN_"):
        return "a publisher whose node is unknown"
    return f"a second node named {name}" if name == own else name


def _scale(twist: Any, share: float) -> None:
    """Turning slows as much as driving, so that the path keeps its curvature."""
    for vector in (twist.linear, twist.angular):
        vector.x, vector.y, vector.z = share * vector.x, share * vector.y, share * vector.z


class Gate:
    """`share()` says how much of a command may pass at this moment: 0 while stopped."""

    def __init__(
        self,
        node: Node,
        kind: str,
        source: str,
        target: str,
        share: Callable[[], float],
        *,
        can_take: bool,
    ) -> None:
        self._node = node
        self._target = target
        self._share = share
        self._zero = COMMAND_TYPES[kind]()
        try:
            self.publisher = node.create_publisher(type(self._zero), target, 10)
        except (InvalidTopicNameException, ValueError) as error:
            raise InputError(f"{target!r} is not a valid ROS 2 topic name") from error
        # Commands that have waited are out of date: only the newest is kept.
        self.follower = TopicFollower(
            node,
            source,
            self._pass,
            check=partial(require_type, type(self._zero)),
            depth=1,
            can_take=can_take,
        )
        if self.follower.resolved_name == self.publisher.topic_name:
            raise InputError(f"gate_input and gate_output are both {self.publisher.topic_name}")

    def bypass(self) -> str:
        """Names the others that publish on the output, of whatever type. Empty if nobody does."""
        # By the name as given: rclpy remaps it, and would remap the resolved name again.
        everyone = self._node.get_publishers_info_by_topic(self._target)
        names = [f"{each.node_namespace.rstrip('/')}/{each.node_name}" for each in everyone]
        own = self._node.get_fully_qualified_name()
        if own in names:
            names.remove(own)  # only once: another node may have the same name
        if not names:
            return ""
        others = ", ".join(sorted({_describe(name, own) for name in names}))
        return (
            f"the gate is bypassed: {self.publisher.topic_name} is also published by {others}; "
            f"send those commands to {self.follower.resolved_name}"
        )

    def send_zero(self) -> None:
        if isinstance(self._zero, TwistStamped):
            self._zero.header.stamp = self._node.get_clock().now().to_msg()
        self.publisher.publish(self._zero)

    def _pass(self, command: Any, _: Info) -> None:
        if isinstance(command, TwistStamped):
            self._zero.header.frame_id = command.header.frame_id
        if not (share := self._share()):
            self.send_zero()
            return
        if share < 1:
            _scale(command.twist if isinstance(command, TwistStamped) else command, share)
        self.publisher.publish(command)
