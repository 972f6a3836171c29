"""Subscribes to a topic whose type and QoS are known only once a publisher appears."""

import importlib
import math
import time
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any

from rclpy.event_handler import SubscriptionEventCallbacks
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from rclpy.topic_endpoint_info import TopicEndpointInfo

from barrier_ros.errors import InputError
from barrier_ros.nodes.common.diagnostics import steady_timer
from barrier_ros.nodes.common.parameters import Parameters

_DISCOVERY_PERIOD_S = 0.1
_RELIABILITIES = {
    "reliable": ReliabilityPolicy.RELIABLE,
    "best_effort": ReliabilityPolicy.BEST_EFFORT,
}

# rclpy's message info has source_timestamp, received_timestamp and publication_sequence_number.
Info = Mapping[str, Any]
_Policies = tuple[ReliabilityPolicy, DurabilityPolicy]


def reliability_parameter(parameters: Parameters) -> str:
    """Declare the parameter `reliability` through `parameters`, and return its value."""
    description = "QoS of the state subscriptions: auto (as published), reliable or best_effort"
    return parameters.choice("reliability", description, ("auto", *_RELIABILITIES))


def message_class(type_name: str) -> Any:
    """Return the installed class for a `type_name` such as nav_msgs/msg/Odometry."""
    module, _, name = type_name.replace("/", ".").rpartition(".")
    try:
        found = getattr(importlib.import_module(module), name)
        type(found).__import_type_support__()
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError("its package is not installed or not sourced") from error
    return found


def take(subscription: "Subscription[Any]") -> tuple[Any, Info] | None:
    """Return the next message of `subscription` and its info, or None, by rclpy's private API."""
    with subscription.handle:
        return subscription.handle.take_message(subscription.msg_type, subscription.raw)


class TopicFollower:
    """Calls `callback(message, info)` once for each message on a topic.

    Args:
        node: The node that subscribes.
        topic: The topic's name, before remapping.
        callback: Receives each message and its `Info`.
        check: Receives a message class, and raises InputError to refuse it.
        reliability: reliable, best_effort, or auto to match each publisher.
        depth: The length of the queue.
        raw: Whether to deliver serialised messages.
        latched: Whether to deliver what a transient-local publisher sent earlier.
        optional: Whether it is normal for the topic to have no publisher.
        can_take: Whether `take` works with this rclpy. If not, `drain` does nothing.
    """

    def __init__(
        self,
        node: Node,
        topic: str,
        callback: Callable[[Any, Info], None],
        *,
        check: Callable[[Any], object] = lambda message_class: None,
        reliability: str = "auto",
        depth: int = 1000,
        raw: bool = False,
        latched: bool = False,
        optional: bool = False,
        can_take: bool = True,
    ) -> None:
        try:
            self.resolved_name = node.resolve_topic_name(topic)
        except (RuntimeError, ValueError) as error:
            raise InputError(f"{topic!r} is not a valid ROS 2 topic name") from error
        self.type_name = ""
        self.message_class: Any = None
        self.publishers: list[TopicEndpointInfo] = []  # These publish the type in use.
        self._no_publisher = "" if optional else f"no publisher on {self.resolved_name}"
        self.trouble = self._no_publisher  # This says why messages may not arrive, or is "".
        self._node = node
        self._topic = topic
        self._callback = callback
        self._check = check
        self._forced_reliability = _RELIABILITIES.get(reliability)
        self._depth = depth
        self._raw = raw
        self._latched = latched
        self._can_take = can_take
        self._refusals: dict[str, str] = {}
        self._subscriptions: dict[_Policies, Subscription[Any]] = {}
        self._recent: OrderedDict[tuple[int, int], None] = OrderedDict()
        self._timer = steady_timer(node, _DISCOVERY_PERIOD_S, self._discover)

    def drain(self, timeout_s: float = math.inf) -> bool:
        """Deliver what has arrived, without waiting for the executor.

        Return False if a queue was given up after `timeout_s`, so that more may be waiting.
        """
        emptied = True
        for subscription in list(self._subscriptions.values()) if self._can_take else ():
            give_up_s = time.monotonic() + timeout_s
            for _ in range(self._depth):
                if (taken := take(subscription)) is None:
                    break
                self._deliver(*taken)
                if time.monotonic() > give_up_s:
                    emptied = False
                    break
        return emptied

    def destroy(self) -> None:
        """Unsubscribe, and stop looking for publishers."""
        self._node.destroy_timer(self._timer)
        self._unsubscribe()

    def _unsubscribe(self) -> None:
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.popitem()[1])

    def _discover(self) -> None:
        publishers = self._node.get_publishers_info_by_topic(self._topic)
        offered = sorted({publisher.topic_type for publisher in publishers})
        usable = [name for name in offered if not self._refusal(name)]
        if usable and self.type_name not in usable:
            self.drain()
            self._unsubscribe()
            self.type_name, self.message_class = usable[0], message_class(usable[0])
        self.publishers = [each for each in publishers if each.topic_type == self.type_name]
        profiles = [each.qos_profile for each in self.publishers]
        for qos in profiles:
            durability = qos.durability if self._latched else DurabilityPolicy.VOLATILE
            policies = self._forced_reliability or qos.reliability, durability
            if policies not in self._subscriptions:
                self._subscribe(policies)
        self.trouble = self._find_trouble(offered, {qos.reliability for qos in profiles})

    def _refusal(self, type_name: str) -> str:
        if type_name not in self._refusals:
            try:
                self._check(message_class(type_name))
                self._refusals[type_name] = ""
            except InputError as error:
                self._refusals[type_name] = str(error)
        return self._refusals[type_name]

    def _find_trouble(self, offered: list[str], published: set[ReliabilityPolicy]) -> str:
        if not offered:
            return self._no_publisher
        for name in offered:
            if name != self.type_name:
                cause = self._refusals[name] or f"the topic is already read as {self.type_name}"
                return f"wrong type {name} on {self.resolved_name}: {cause}"
        reliable = self._forced_reliability == ReliabilityPolicy.RELIABLE
        if reliable and ReliabilityPolicy.BEST_EFFORT in published:
            return (
                f"incompatible QoS on {self.resolved_name}: a publisher is best-effort, "
                "but the parameter 'reliability' is reliable"
            )
        return ""

    def _subscribe(self, policies: _Policies) -> None:
        self._subscriptions[policies] = self._node.create_subscription(
            self.message_class,
            self._topic,
            self._deliver,
            QoSProfile(depth=self._depth, reliability=policies[0], durability=policies[1]),
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
            raw=self._raw,
        )

    def _deliver(self, message: Any, info: Info) -> None:
        # A best-effort subscription also receives from reliable publishers. If there are both
        # kinds of publisher, the reliable messages therefore come twice.
        if len(self._subscriptions) > 1 or self._latched:
            identity = info["source_timestamp"], info["publication_sequence_number"]
            if identity in self._recent:
                return
            self._recent[identity] = None
            if len(self._recent) > 4 * self._depth:
                self._recent.popitem(last=False)
        self._callback(message, info)
