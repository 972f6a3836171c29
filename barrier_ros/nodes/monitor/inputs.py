"""The monitor's subscriptions: the state topics, and the topics that start and end runs."""

import time
from collections import deque
from collections.abc import Callable, Collection, Hashable, Iterator
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.serialization import deserialize_message
from std_msgs.msg import Bool

from barrier_ros.monitoring.lag import Arrival
from barrier_ros.monitoring.live import LiveMonitor
from barrier_ros.monitoring.supervisor_interfaces import Received
from barrier_ros.monitoring.tf_filter import TfFilter
from barrier_ros.nodes.common.arrival_order import ArrivalOrder, Times
from barrier_ros.nodes.common.subscriptions import Info, TopicFollower
from barrier_ros.nodes.common.type_checks import require_fields, require_goal_type, require_type
from barrier_ros.state.remap import FrameNames

# Each queue is read for at most this long at a time, so that a backlog delays nothing else.
_DRAIN_TIMEOUT_S = 0.001
# Other nodes share a tf topic, and their bursts must not push the robot's pose out of the queue.
_TF_OPTIONS = {"raw": True, "depth": 5000}
_TF_TYPE = "tf2_msgs/msg/TFMessage"
# Only the newest scan matters, so a monitor that is behind loses old ones instead of reading them.
_SCAN_DEPTH = 5


def arrival_of(times: Times) -> Arrival:
    """Return a message's `times` on the steady clock."""
    # The clocks are read in this order, so that a pause between them makes a message look older.
    offset_ns = time.monotonic_ns() - time.time_ns()
    return Arrival(times.sent_ns + offset_ns, times.latest_ns + offset_ns)


def _options(live: LiveMonitor, topic: str, reliability: str) -> dict[str, Any]:
    """Return the arguments of the TopicFollower for one of the pipeline's topics."""
    pipeline, inputs = live.pipeline, live.pipeline.filter_inputs
    if topic in pipeline.latched or (inputs and topic == inputs.approach_topic):
        # `reliability` does not apply, as a best-effort reader may miss earlier messages.
        return {"latched": True, "optional": True}
    options = {"optional": topic in pipeline.optional, "reliability": reliability}
    if topic in pipeline.tf_topics:
        return options | _TF_OPTIONS
    if inputs and inputs.scans and topic in inputs.scans.sensor_topics:
        return options | {"depth": _SCAN_DEPTH}
    return options


class TopicInputs:
    """The Supervisor's `Inputs`: subscriptions to the topics that `live` reads.

    `frames` renames their frames. `on_message` is called when there is a message to `take`.
    `reliability` and `can_take` are passed to each TopicFollower.
    """

    def __init__(
        self,
        node: Node,
        live: LiveMonitor,
        frames: FrameNames,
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
        self._ready: deque[tuple[Times, tuple[str, Any]]] = deque()
        self._tf_filter = TfFilter(live, frames)
        self._draining = False
        self._last_skipped: tuple[bytes, Info] | None = None
        self._followers: list[tuple[str, TopicFollower]] = []
        self._raw_followers: dict[str, TopicFollower] = {}
        problem = live.problem.logged
        try:
            for topic in live.pipeline.topics:
                check = partial(require_fields, problem, topic)
                self._follow(topic, check=check, **_options(live, topic, reliability))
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
        if self._single_topic or not self._can_take:
            # There is nothing to sort, so the first message is judged before looking for more.
            self._ready += self._order.take()
        while True:
            while self._ready:
                times, (topic, message) = self._ready.popleft()
                yield self._received(topic, message, times)
            self._ready += self._order.take(self._drain, hold=not self._single_topic)
            if not (self._ready or self._order.waiting):
                return

    def troubles(self) -> list[str]:
        return [follower.trouble for _, follower in self._followers]

    def publishers(self, topic: str) -> Collection[Hashable]:
        return [bytes(each.endpoint_gid) for each in self._node.get_publishers_info_by_topic(topic)]

    def destroy(self) -> None:
        while self._followers:
            self._followers.pop()[1].destroy()

    def _follow(self, topic: str, **options: Any) -> None:
        receive = partial(self._receive, topic)
        follower = TopicFollower(self._node, topic, receive, can_take=self._can_take, **options)
        self._followers.append((topic, follower))
        if options.get("raw"):
            self._raw_followers[topic] = follower

    def _receive(self, topic: str, message: Any, info: Info) -> None:
        # This is the cheapest place to get rid of other nodes' transforms.
        if (
            self._draining
            and self._is_serialised_tf(topic, message)
            and self._tf_filter.is_unrelated(message)
        ):
            self._last_skipped = message, info
            return
        self._order.add(topic, info, (topic, message))
        if not self._draining:
            self._on_message()

    def _is_serialised_tf(self, topic: str, message: Any) -> bool:
        return isinstance(message, bytes) and self._raw_followers[topic].type_name == _TF_TYPE

    def _drain(self) -> set[str]:
        """Read from each queue, and return the topics that may have more messages."""
        # A topic's earlier messages go first, so that a backlog stays in the middleware's queue.
        unfinished = self._order.waiting
        self._draining = True
        try:
            for topic, follower in self._followers:
                if topic not in unfinished and not follower.drain(_DRAIN_TIMEOUT_S):
                    unfinished.add(topic)
                    # The order needs a message to know how far this queue has been read.
                    if skipped := self._last_skipped:
                        self._order.add(topic, skipped[1], (topic, skipped[0]))
                self._last_skipped = None
        finally:
            self._draining = False
        return unfinished

    def _received(self, topic: str, message: Any, times: Times) -> Received:
        if isinstance(message, bytes) and not self._is_serialised_tf(topic, message):
            message = deserialize_message(message, self._raw_followers[topic].message_class)
        simulated = self._node.get_clock().now() if self._use_sim_time else None
        receive_ns = times.received_ns if simulated is None else simulated.nanoseconds
        return Received(topic, message, receive_ns, arrival_of(times))
