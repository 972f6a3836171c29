"""Checks the gate's wiring: the types on its topics, and who else publishes on its output."""

import time
from collections.abc import Callable

from rclpy.node import Node

from barrier_ros.nodes.common.diagnostics import steady_timer
from barrier_ros.nodes.common.gate_heartbeat import WATCHDOG_OUTPUT_NODE
from barrier_ros.nodes.common.subscriptions import TopicFollower

_PERIOD_S = 0.1
_UNKNOWN_NODE = "_NODE_NAME_UNKNOWN_"
# A publisher is discovered before its node's name, and it may be the watchdog's.
_NAME_TIMEOUT_S = 2.0
_WATCHDOG_START_TIMEOUT_S = 5.0


class OutputCheck:
    """Looks at the gate's topics periodically. Only the watchdog may also publish on the output.

    Args:
        node: The monitor.
        output: The gate's output, before remapping.
        command_type: The class of the gate's messages.
        follower: The gate's input.
        on_change: Called when the result changes.
    """

    def __init__(
        self,
        node: Node,
        output: str,
        command_type: type,
        follower: TopicFollower,
        on_change: Callable[[], None],
    ) -> None:
        self.has_watchdog = False
        self.bypass = ""  # This message names the other publishers, if there are any.
        self.wrong_types: list[str] = []  # a message for the input, and for the output
        self.missing_watchdog = ""  # This is a warning, once the watchdog has had time to start.
        self._node = node
        self._output, self._resolved_output = output, node.resolve_topic_name(output)
        self._type_name = f"geometry_msgs/msg/{command_type.__name__}"
        self._follower = follower
        self._on_change = on_change
        self._started_s = self._all_named_s = time.monotonic()
        steady_timer(node, _PERIOD_S, self._check)

    def _check(self) -> None:
        # rclpy remaps the name that it is given, so the resolved name would be remapped twice.
        publishers = self._node.get_publishers_info_by_topic(self._output)
        names = [
            f"{each.node_namespace.rstrip('/')}/{each.node_name}"
            for each in publishers
            if each.node_name != WATCHDOG_OUTPUT_NODE
        ]
        self.has_watchdog = len(names) < len(publishers)
        bypass, missing_watchdog = self._describe_bypass(names), self._describe_missing_watchdog()
        wrong_types = [text for text in (self._follower.trouble, self._describe_readers()) if text]
        found = bypass, missing_watchdog, wrong_types
        if found == (self.bypass, self.missing_watchdog, self.wrong_types):
            return
        for text in wrong_types:
            if text not in self.wrong_types:
                self._node.get_logger().error(text)
        if bypass not in ("", self.bypass):
            self._node.get_logger().error(bypass)
        if missing_watchdog not in ("", self.missing_watchdog):
            self._node.get_logger().warning(missing_watchdog)
        self.bypass, self.missing_watchdog, self.wrong_types = found
        self._on_change()

    def _describe_readers(self) -> str:
        readers = self._node.get_subscriptions_info_by_topic(self._output)
        if not (others := sorted({each.topic_type for each in readers} - {self._type_name})):
            return ""
        return (
            f"wrong type on {self._resolved_output}: the gate sends {self._type_name}, so neither "
            f"commands nor zeros reach a node that reads {', '.join(others)} there; set the "
            "parameter 'gate' to the type that the base reads"
        )

    def _describe_bypass(self, names: list[str]) -> str:
        own_name = self._node.get_fully_qualified_name()
        if own_name in names:
            names.remove(own_name)  # Only one is removed, as another node may have the same name.
        named = [name for name in names if not name.endswith(_UNKNOWN_NODE)]
        if named == names:
            self._all_named_s = time.monotonic()
        elif time.monotonic() - self._all_named_s < _NAME_TIMEOUT_S:
            names = named
        if not names:
            return ""
        others = ", ".join(sorted({_describe_node(name, own_name) for name in names}))
        return (
            f"the gate is bypassed: {self._resolved_output} is also published by {others}; "
            f"send those commands to {self._follower.resolved_name}"
        )

    def _describe_missing_watchdog(self) -> str:
        if self.has_watchdog or time.monotonic() - self._started_s < _WATCHDOG_START_TIMEOUT_S:
            return ""
        return (
            f"no watchdog is running, so nothing sends a zero on {self._resolved_output} if this "
            "monitor is killed or hangs; use monitor.launch.py, or `ros2 run barrier_ros watchdog`"
        )


def _describe_node(name: str, own_name: str) -> str:
    if name.endswith(_UNKNOWN_NODE):
        return "a publisher whose node is unknown"
    return f"a second node named {name}" if name == own_name else name
