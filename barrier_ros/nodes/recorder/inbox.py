"""Collects serialized messages from several topics, in the order in which they arrived."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.utilities import get_rmw_implementation_identifier

from barrier_ros.errors import InputError
from barrier_ros.nodes.common.arrival_order import ArrivalOrder
from barrier_ros.nodes.common.subscriptions import Info, TopicFollower
from barrier_ros.nodes.recorder.loss_counter import LossCounter


class ReceivedMessage(NamedTuple):
    """A serialized message, with its topic and its times."""

    sent_wall_ns: int  # by this machine's wall clock
    receive_ns: int  # by the node's clock
    send_ns: int  # by the sender's wall clock
    topic: str
    data: bytes


class Inbox:
    """Subscribes for `node`, with the parameter `reliability` and queues of `depth` messages.

    The executor serves subscriptions in turn, which under load is not the order of arrival.
    """

    def __init__(self, node: Node, reliability: str, depth: int) -> None:
        self.followers: dict[str, TopicFollower] = {}
        self._node = node
        self._reliability = reliability
        self._depth = depth
        self._simulated = bool(node.get_parameter("use_sim_time").value)
        self._types: dict[str, Any] = {}
        self._latched: set[str] = set()
        self._senders: dict[str, set[bytes]] = defaultdict(set)
        self._losses: dict[str, LossCounter] = defaultdict(LossCounter)
        self._order: ArrivalOrder[tuple[int | None, int, str, bytes]] = ArrivalOrder()

    @property
    def lost(self) -> int | None:
        """The number of lost messages, or None if the middleware does not number them."""
        if not self._losses:
            # No message has shown yet whether this middleware numbers them.
            return 0 if "fastrtps" in get_rmw_implementation_identifier() else None
        counts = [counter.lost for counter in self._losses.values()]
        return None if None in counts else sum(filter(None, counts))

    def follow(
        self,
        topic: str,
        check: Callable[[Any], object],
        *,
        latched: bool = False,
        optional: bool = False,
    ) -> None:
        """Subscribe to a topic as soon as it has a publisher.

        Args:
            topic: The topic's name in the problem file.
            check: Takes the publisher's message class, and raises an InputError if it is wrong.
            latched: Also receive the last message that was sent before the subscription.
            optional: It is no fault if the topic has no publisher.
        """

        def check_type(message_class: Any) -> None:
            check(message_class)
            first = self._types.setdefault(topic, message_class)
            if first is not message_class:
                raise InputError(f"the bag already has this topic with the type {first.__name__}")

        if latched:
            self._latched.add(topic)
        self.followers[topic] = TopicFollower(
            self._node,
            topic,
            partial(self._receive, topic),
            check=check_type,
            # A best-effort subscription may miss a latched message.
            reliability="auto" if latched and optional else self._reliability,
            depth=self._depth,
            raw=True,
            latched=latched,
            optional=optional,
        )

    def take(self) -> list[ReceivedMessage]:
        """Remove and return all the messages that have arrived, in order."""
        messages = []
        for times, (simulated_ns, send_ns, topic, data) in self._order.take(self._drain, hold=True):
            receive_ns = times.received_ns if simulated_ns is None else simulated_ns
            messages.append(ReceivedMessage(times.sent_ns, receive_ns, send_ns, topic, data))
        return self._align_latched_times(messages)

    def _align_latched_times(self, messages: list[ReceivedMessage]) -> list[ReceivedMessage]:
        """Keep latched messages between their neighbours in time, for tools that sort a bag."""
        latched = [index for index, each in enumerate(messages) if each.topic in self._latched]
        for bound, step in ((max, -1), (min, 1)):
            for index in latched[::-step]:
                if 0 <= index + step < len(messages):
                    receive_ns = bound(
                        messages[index].receive_ns, messages[index + step].receive_ns
                    )
                    messages[index] = messages[index]._replace(receive_ns=receive_ns)
        return messages

    def _drain(self) -> None:
        for follower in self.followers.values():
            follower.drain()

    def _receive(self, topic: str, data: bytes, info: Info) -> None:
        senders = self._senders[topic]
        senders.update(bytes(each.endpoint_gid) for each in self.followers[topic].publishers)
        self._losses[topic].count(info, len(senders))
        simulated_ns = self._node.get_clock().now().nanoseconds if self._simulated else None
        self._order.add(topic, info, (simulated_ns, info["source_timestamp"], topic, data))
