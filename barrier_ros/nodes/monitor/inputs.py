"""The monitor's subscriptions: the state topics, and those that start and end runs."""

import traceback
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.node import Node
from std_msgs.msg import Bool

from barrier_ros.errors import InputError
from barrier_ros.monitoring.live import LiveMonitor
from barrier_ros.nodes.common.arrival_order import ArrivalOrder, Times
from barrier_ros.nodes.common.frame_remap import frame_names
from barrier_ros.nodes.common.subscriptions import Info, TopicFollower
from barrier_ros.nodes.common.type_checks import require_fields, require_goal_type, require_type

_MAX_PASSES = 4


class Inputs:
    """Hands messages to the monitor in the order of their arrival, then calls `after()`."""

    def __init__(
        self,
        node: Node,
        live: LiveMonitor,
        reliability: str,
        after: Callable[[], None],
        *,
        can_take: bool,
    ) -> None:
        self._node = node
        self._live = live
        self._after = after
        self._can_take = can_take
        self._simulated = bool(node.get_parameter("use_sim_time").value)
        problem = live.certificate.problem.logged
        self._start_topic = problem.start_topic
        self._order: ArrivalOrder[tuple[str, Any]] = ArrivalOrder()
        self._draining = False
        self._pipeline = live.pipeline
        known = [*live.certificate.frames.values(), *live.certificate.bodies.values()]
        self._frames = frame_names(node, problem, known)
        self.followers: list[TopicFollower] = []
        try:
            for topic in live.pipeline.required:
                check = partial(require_fields, problem, topic)
                self._follow(topic, check=check, reliability=reliability)
            for topic in live.pipeline.latched:
                # As published: a best-effort reader may miss what was sent before it came.
                check = partial(require_fields, problem, topic)
                self._follow(topic, check=check, latched=True, optional=True)
            if problem.start_topic:
                self._follow(problem.start_topic, check=partial(require_type, Bool), latched=True)
            if goals := live.goal_topic:
                self._follow(goals, check=partial(require_goal_type, problem), latched=True)
        except Exception:
            self.destroy()
            raise

    def destroy(self) -> None:
        while self.followers:
            self.followers.pop().destroy()

    def drain(self) -> None:
        """Judge all that has arrived. The executor would serve the topics in turn instead."""
        self._draining = True
        try:
            if not self._can_take:
                self._feed(self._order.take())
            # With one topic, the order is plain: the first B goes out before looking for more.
            elif len(self.followers) - len(self._pipeline.latched) == 1:
                self._feed(self._order.take())
                self._feed(self._order.take(self._empty_queues))
            else:
                self._feed_in_passes()
            self._live.settle()
        except Exception as error:
            # Staying up keeps the stop and the gate's zeros going out.
            self._live.fail(f"internal error: {error!r}; call ~/reset to try again")
            self._node.get_logger().error(traceback.format_exc())
        self._draining = False
        self._after()

    def _follow(self, topic: str, **options: Any) -> None:
        receive = partial(self._receive, topic)
        follower = TopicFollower(self._node, topic, receive, can_take=self._can_take, **options)
        self.followers.append(follower)

    def _receive(self, topic: str, message: Any, info: Info) -> None:
        self._order.add(topic, info, (topic, message))
        if not self._draining:
            self.drain()

    def _empty_queues(self) -> None:
        for follower in self.followers:
            follower.drain()

    def _feed_in_passes(self) -> None:
        """A further pass finds what reached one topic while a later one was being read."""
        arrivals = []
        for left in reversed(range(_MAX_PASSES)):
            arrivals += self._order.take(self._empty_queues, hold=left > 0)
            if not self._order.waiting:
                break
        self._feed(arrivals)

    def _feed(self, arrivals: list[tuple[Times, tuple[str, Any]]]) -> None:
        for (_, wall_ns), (topic, message) in arrivals:
            if topic == self._start_topic:
                self._live.set_active(message.data)
            if topic == self._live.goal_topic:
                self._live.feed_goal(message)
            if topic in self._live.pipeline.topics:
                now_ns = self._node.get_clock().now().nanoseconds if self._simulated else wall_ns
                self._feed_state(topic, message, now_ns)

    def _feed_state(self, topic: str, message: Any, now_ns: int) -> None:
        live = self._live
        if live.pipeline is not self._pipeline:
            live.pipeline.inherit(self._pipeline)
            self._pipeline = live.pipeline
        try:
            if self._frames:
                self._frames.rename(topic, message)
            if live.failure and topic in live.pipeline.latched:
                live.pipeline.feed(topic, message, now_ns)  # It will not come again.
        except InputError as error:
            live.interrupt(str(error))
        else:
            live.feed(topic, message, now_ns)
