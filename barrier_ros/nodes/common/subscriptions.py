"""Subscribes to a topic whose type and QoS are known only once a publisher appears."""

import importlib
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

_LOOK_PERIOD_S = 0.1
_POLICIES = {"reliable": ReliabilityPolicy.RELIABLE, "best_effort": ReliabilityPolicy.BEST_EFFORT}

# rclpy's message info: source_timestamp, received_timestamp, publication_sequence_number.
Info = Mapping[str, Any]
_Kind = tuple[ReliabilityPolicy, DurabilityPolicy]


def reliability_parameter(parameters: Parameters) -> str:
    description = "QoS of the state subscriptions: auto (as published), reliable or best_effort"
    return parameters.choice("reliability", description, ("auto", *_POLICIES))


def message_class(type_name: str) -> Any:
    """The installed class for a name such as nav_msgs/msg/Odometry."""
    module, _, name = type_name.replace("/", ".").rpartition(".")
    try:
        found = getattr(importlib.import_module(module), name)
        type(found).__import_type_support__()
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError("its package is not installed or not sourced") from error
    return found


def take(subscription: "Subscription[Any]") -> tuple[Any, Info] | None:
    """The next message that has arrived. rclpy has no public way to ask for it."""
    with subscription.handle:
        return subscription.handle.take_message(subscription.msg_type, subscription.raw)


class TopicFollower:
    """Calls `callback(message, info)` once for each message on a topic.

    `check(message_class)` may refuse a type by raising InputError. With `latched`, what a
    transient-local publisher sent before the subscription is delivered too. An `optional` topic
    need have no publisher. Unless it `can_take`, only the executor delivers.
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
        self.publishers: list[TopicEndpointInfo] = []  # those of the type in use
        self._if_absent = "" if optional else f"no publisher on {self.resolved_name}"
        self.trouble = self._if_absent  # "" if all can be heard
        self._node = node
        self._topic = topic
        self._callback = callback
        self._check = check
        self._forced = _POLICIES.get(reliability)
        self._depth = depth
        self._raw = raw
        self._latched = latched
        self._can_take = can_take
        self._refusals: dict[str, str] = {}
        self._subscriptions: dict[_Kind, Subscription[Any]] = {}
        self._recent: OrderedDict[tuple[int, int], None] = OrderedDict()
        self._timer = steady_timer(node, _LOOK_PERIOD_S, self._look)

    def drain(self) -> None:
        """Deliver what has arrived, without waiting for the executor."""
        for subscription in list(self._subscriptions.values()) if self._can_take else ():
            for _ in range(self._depth):
                if (taken := take(subscription)) is None:
                    break
                self._deliver(*taken)

    def destroy(self) -> None:
        self._node.destroy_timer(self._timer)
        self._unsubscribe()

    def _unsubscribe(self) -> None:
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.popitem()[1])

    def _look(self) -> None:
        everyone = self._node.get_publishers_info_by_topic(self._topic)
        offered = sorted({publisher.topic_type for publisher in everyone})
        usable = [name for name in offered if not self._refusal(name)]
        if usable and self.type_name not in usable:
            self.drain()
            self._unsubscribe()
            self.type_name, self.message_class = usable[0], message_class(usable[0])
        self.publishers = [each for each in everyone if each.topic_type == self.type_name]
        profiles = [each.qos_profile for each in self.publishers]
        for qos in profiles:
            durability = qos.durability if self._latched else DurabilityPolicy.VOLATILE
            if (kind := (self._forced or qos.reliability, durability)) not in self._subscriptions:
                self._subscribe(kind)
        self.trouble = self._find_trouble(offered, {qos.reliability for qos in profiles})

    def _refusal(self, type_name: str) -> str:
        if type_name not in self._refusals:
            try:
                self._check(message_class(type_name))
                self._refusals[type_name] = ""
            except InputError as error:
                self._refusals[type_name] = str(error)
        return self._refusals[type_name]

    def _find_trouble(self, offered: list[str], policies: set[ReliabilityPolicy]) -> str:
        if not offered:
            return self._if_absent
        for name in offered:
            if name != self.type_name:
                cause = self._refusals[name] or f"the topic is already read as {self.type_name}"
                return f"wrong type {name} on {self.resolved_name}: {cause}"
        if self._forced == ReliabilityPolicy.RELIABLE and ReliabilityPolicy.BEST_EFFORT in policies:
            return (
                f"incompatible QoS on {self.resolved_name}: a publisher is best-effort, "
                "but the parameter 'reliability' is reliable"
            )
        return ""

    def _subscribe(self, kind: _Kind) -> None:
        self._subscriptions[kind] = self._node.create_subscription(
            self.message_class,
            self._topic,
            self._deliver,
            QoSProfile(depth=self._depth, reliability=kind[0], durability=kind[1]),
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
            raw=self._raw,
        )

    def _deliver(self, message: Any, info: Info) -> None:
        # A best-effort subscription hears reliable publishers too, so with both kinds of
        # publisher, reliable messages come twice.
        if len(self._subscriptions) > 1 or self._latched:
            identity = info["source_timestamp"], info["publication_sequence_number"]
            if identity in self._recent:
                return
            self._recent[identity] = None
            if len(self._recent) > 4 * self._depth:
                self._recent.popitem(last=False)
        self._callback(message, info)
