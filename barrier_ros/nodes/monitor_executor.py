"""An executor with a short path from a message to its callback."""

from inspect import signature
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node


class PromptExecutor(SingleThreadedExecutor):
    """Serves the subscriptions of one node itself, and leaves the rest to rclpy.

    rclpy builds a wait set twice for each message, and with a lifecycle node's services that
    takes longer than judging the sample. This one keeps its wait set. Tasks and QoS events do not
    wake it, so the node needs a timer.
    """

    def __init__(self) -> None:
        super().__init__()
        self._wait_set: Any = None
        self._entities: tuple[list[Any], ...] = ()
        self._arguments: list[int] = []  # how many each subscription's callback takes

    def spin_once(self, timeout_sec: float | None = None) -> None:
        (node,) = self.get_nodes()
        subscriptions, timers, services = self._refresh(node)
        wait_set = self._wait_set
        wait_set.clear_entities()
        for subscription in subscriptions:
            wait_set.add_subscription(subscription.handle)
        for timer in timers:
            wait_set.add_timer(timer.handle)
        for service in services:
            wait_set.add_service(service.handle)
        wait_set.wait(-1 if timeout_sec is None else int(timeout_sec * 1e9))

        for index, subscription in enumerate(subscriptions):
            if wait_set.is_ready("subscription", index) and (
                taken := subscription.handle.take_message(subscription.msg_type, subscription.raw)
            ):
                subscription.callback(*taken[: self._arguments[index]])
        if wait_set.get_ready_entities("timer") or wait_set.get_ready_entities("service"):
            super().spin_once(timeout_sec=0)

    def _refresh(self, node: Node) -> tuple[list[Any], ...]:
        """Only timers and services add or destroy entities, and those run last."""
        entities = list(node.subscriptions), list(node.timers), list(node.services)
        if entities != self._entities:
            subscriptions, timers, services = self._entities = entities
            self._arguments = [len(signature(each.callback).parameters) for each in subscriptions]
            assert self.context.handle is not None
            self._wait_set = rclpy_implementation.WaitSet(
                len(subscriptions), 0, len(timers), 0, len(services), 0, self.context.handle
            )
        return entities
