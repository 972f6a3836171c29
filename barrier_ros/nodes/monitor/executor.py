"""An executor with a short path from a message to its callback."""

import time
from inspect import signature
from typing import Any

from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node

from barrier_ros.arrays import NS_PER_S

_LONGEST_WAIT_NS = 50_000_000


class PromptExecutor(SingleThreadedExecutor):
    """Waits on the subscriptions of one node alone, and gives rclpy a turn when a timer is due.

    rclpy builds a wait set of everything twice for each message, and with a lifecycle node's
    services that takes longer than judging the sample. Services wait for the next turn.
    """

    def __init__(self) -> None:
        super().__init__()
        self._wait_set: Any = None
        self._subscriptions: list[tuple[Any, int]] = []  # with their callbacks' argument counts
        self._turn_ns = 0  # when rclpy's next turn is due at the latest

    def spin_once(self, timeout_sec: float | None = None) -> None:
        """Returns within _LONGEST_WAIT_NS, whatever the time-out."""
        (node,) = self.get_nodes()
        due_ns = (timer.time_until_next_call() for timer in node.timers)
        wait_ns = min([self._turn_ns - time.monotonic_ns(), *(n for n in due_ns if n is not None)])
        # Messages come first: one that has arrived must not be taken for silence.
        self._serve_subscriptions(max(wait_ns, 0))
        if wait_ns <= 0:
            self._serve_all()
            self._turn_ns = time.monotonic_ns() + _LONGEST_WAIT_NS
            self._look_for_subscriptions(node)

    def _serve_subscriptions(self, wait_ns: int) -> None:
        if not self._subscriptions:
            time.sleep(wait_ns / NS_PER_S)
            return
        self._wait_set.clear_entities()
        for subscription, _ in self._subscriptions:
            self._wait_set.add_subscription(subscription.handle)
        self._wait_set.wait(wait_ns)
        for index, (subscription, count) in enumerate(self._subscriptions):
            if self._wait_set.is_ready("subscription", index) and (
                taken := subscription.handle.take_message(subscription.msg_type, subscription.raw)
            ):
                subscription.callback(*taken[:count])

    def _serve_all(self) -> None:
        while True:
            try:
                handler, _, _ = self.wait_for_ready_callbacks(timeout_sec=0)
            except TimeoutException:
                return
            handler()
            handler.result()  # raises what the callback raised

    def _look_for_subscriptions(self, node: Node) -> None:
        """Only timers and services add or destroy them."""
        present = list(node.subscriptions)
        if present == [subscription for subscription, _ in self._subscriptions]:
            return
        self._subscriptions = [(each, len(signature(each.callback).parameters)) for each in present]
        assert self.context.handle is not None
        self._wait_set = rclpy_implementation.WaitSet(
            len(present), 0, 0, 0, 0, 0, self.context.handle
        )
