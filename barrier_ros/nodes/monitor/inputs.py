"""The monitor's subscriptions: the state topics, and the topics that start and end runs."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from rclpy.node import Node
from std_msgs.msg import Bool

from barrier_ros.monitoring.interfaces import Received
from barrier_ros.monitoring.live import LiveMonitor
from barrier_ros.nodes.common.arrival_order import ArrivalOrder, Times
from barrier_ros.nodes.common.subscriptions import Info, TopicFollower
from barrier_ros.nodes.common.type_checks import require_fields, require_goal_type, require_type

_MAX_PASSES = 4

_Batch = list[tuple[Times, tuple[str, Any]]]


class TopicInputs:
    """The Supervisor's `Inputs`: subscriptions to the topics that `live` reads.

    `on_message` is called when there is a message to `take`. `reliability` and `can_take` are
    passed to each TopicFollower.
    """

    def __init__(
        self,
        node: Node,
        live: LiveMonitor,
        reliability: str,
        on_message: Callable[[], None],
        *,
        can_take: bool,
    ) -> None:
        self._node = node
        self._on_message = on_message
        self._can_take = can_take
        self._use_sim_time = bool(node.get_parameter("use_sim_time").value)
        self._order: ArrivalOrder[tuple[str, Any]] = ArrivalOrder()
        self._draining = False
        self._followers: list[TopicFollower] = []
        problem = live.certificate.problem.logged
        try:
            for topic in live.pipeline.topics:
                if topic not in live.pipeline.latched:
                    check = partial(require_fields, problem, topic)
                    optional = topic in live.pipeline.optional
                    self._follow(topic, check=check, reliability=reliability, optional=optional)
            for topic in live.pipeline.latched:
                # `reliability` does not apply, as a best-effort reader may miss earlier messages.
                check = partial(require_fields, problem, topic)
                self._follow(topic, check=check, latched=True, optional=True)
            if problem.start_topic:
                self._follow(problem.start_topic, check=partial(require_type, Bool), latched=True)
            if goal_topic := live.goal_topic:
                self._follow(goal_topic, check=partial(require_goal_type, problem), latched=True)
        except Exception:
            self.destroy()
            raise
        self._single_topic = len(self._followers) - len(live.pipeline.latched) == 1

    def take(self) -> Iterator[Received]:
        # The executor would serve the topics in turn, and so lose the order of arrival.
        if not self._can_take:
            yield from self._received(self._order.take())
        elif self._single_topic:
            # The order is certain, so the first message is judged before looking for more.
            yield from self._received(self._order.take())
            yield from self._received(self._order.take(self._drain))
        else:
            yield from self._received(self._take_in_passes())

    def troubles(self) -> list[str]:
        return [follower.trouble for follower in self._followers]

    def destroy(self) -> None:
        while self._followers:
            self._followers.pop().destroy()

    def _follow(self, topic: str, **options: Any) -> None:
        receive = partial(self._receive, topic)
        follower = TopicFollower(self._node, topic, receive, can_take=self._can_take, **options)
        self._followers.append(follower)

    def _receive(self, topic: str, message: Any, info: Info) -> None:
        self._order.add(topic, info, (topic, message))
        if not self._draining:
            self._on_message()

    def _drain(self) -> None:
        self._draining = True
        try:
            for follower in self._followers:
                follower.drain()
        finally:
            self._draining = False

    def _take_in_passes(self) -> _Batch:
        """Read the queues again for messages that reached one while another was being read."""
        batch: _Batch = []
        for passes_left in reversed(range(_MAX_PASSES)):
            batch += self._order.take(self._drain, hold=passes_left > 0)
            if not self._order.waiting:
                break
        return batch

    def _received(self, batch: _Batch) -> Iterator[Received]:
        for (_, wall_ns), (topic, message) in batch:
            now_ns = self._node.get_clock().now().nanoseconds if self._use_sim_time else wall_ns
            yield topic, message, now_ns
