"""Collects serialized messages from several topics, in the order in which they arrived."""

import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from rclpy.node import Node

from barrier_ros.errors import InputError
from barrier_ros.nodes.losses import LossCounter
from barrier_ros.nodes.subscriptions import Info, TopicFollower


class Arrival(NamedTuple):
    wall_ns: int
    receive_ns: int  # by the node's clock
    send_ns: int
    topic: str
    data: bytes


class Inbox:
    """The executor serves subscriptions in turn, which under load is not the order of arrival."""

    def __init__(self, node: Node, reliability: str, depth: int) -> None:
        self.followers: dict[str, TopicFollower] = {}
        self._node = node
        self._reliability = reliability
        self._depth = depth
        self._simulated = bool(node.get_parameter("use_sim_time").value)
        self._types: dict[str, Any] = {}
        self._senders: dict[str, set[bytes]] = defaultdict(set)
        self._losses: dict[str, LossCounter] = defaultdict(LossCounter)
        self._arrivals: list[Arrival] = []
        self._latest_ns: dict[str, int] = {}

    @property
    def lost(self) -> int:
        return sum(counter.lost for counter in self._losses.values())

    def follow(self, topic: str, check: Callable[[Any], object], *, latched: bool = False) -> None:
        def check_type(message_class: Any) -> None:
            check(message_class)
            first = self._types.setdefault(topic, message_class)
            if first is not message_class:
                raise InputError(f"the bag has this topic as {first.__name__}")

        self.followers[topic] = TopicFollower(
            self._node,
            topic,
            partial(self._receive, topic),
            check=check_type,
            reliability=self._reliability,
            depth=self._depth,
            raw=True,
            latched=latched,
        )

    def take(self) -> list[Arrival]:
        """All that arrived before now."""
        now_ns = time.time_ns()
        for follower in self.followers.values():
            follower.drain()
        # What came in meanwhile waits, since an earlier message of another topic may be unread.
        drained_ns = time.time_ns()
        arrivals = sorted(self._arrivals, key=lambda arrival: arrival.wall_ns)
        self._arrivals = [each for each in arrivals if now_ns < each.wall_ns <= drained_ns]
        self._latest_ns = {each.topic: each.wall_ns for each in self._arrivals}
        return [each for each in arrivals if not now_ns < each.wall_ns <= drained_ns]

    def _receive(self, topic: str, data: bytes, info: Info) -> None:
        senders = self._senders[topic]
        senders.update(bytes(each.endpoint_gid) for each in self.followers[topic].publishers)
        self._losses[topic].count(info, len(senders))
        wall_ns = info["received_timestamp"] or time.time_ns()
        # A message that had to be sent again arrives after those that follow it.
        wall_ns = self._latest_ns[topic] = max(wall_ns, self._latest_ns.get(topic, 0))
        receive_ns = self._node.get_clock().now().nanoseconds if self._simulated else wall_ns
        self._arrivals.append(Arrival(wall_ns, receive_ns, info["source_timestamp"], topic, data))
