"""An executor with a short path from a message to its callback, where rclpy allows one."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from inspect import signature
from typing import Any, NamedTuple

from rclpy import executors
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.subscription import Subscription
from std_msgs.msg import Bool

from barrier_ros.arrays import NS_PER_S
from barrier_ros.nodes.common.subscriptions import take

_LONGEST_WAIT_NS = 50_000_000
_TRIAL_TOPIC = "~/_trial"
_TRIAL_S = 2.0


class _WaitSet:
    """With `take` and `_serve_all`, this is all that rests on rclpy's private parts."""

    def __init__(self, node: Node, subscriptions: "list[Subscription[Any]]") -> None:
        from rclpy.impl.implementation_singleton import rclpy_implementation

        context: Any = node.context.handle
        self._set = rclpy_implementation.WaitSet(len(subscriptions), 0, 0, 0, 0, 0, context)
        self._handles = [subscription.handle for subscription in subscriptions]

    def wait(self, wait_ns: int) -> list[int]:
        """The indices of those that have a message."""
        self._set.clear_entities()
        for handle in self._handles:
            self._set.add_subscription(handle)
        self._set.wait(wait_ns)
        return [i for i in range(len(self._handles)) if self._set.is_ready("subscription", i)]


def _serve_all(executor: SingleThreadedExecutor) -> None:
    while True:
        try:
            handler, _, _ = executor.wait_for_ready_callbacks(timeout_sec=0)
        except executors.TimeoutException:
            return
        handler()
        handler.result()  # raises what the callback raised


class LowLatencyExecutor(SingleThreadedExecutor):
    """Waits on the subscriptions of one node alone, and gives rclpy a turn when a timer is due.

    rclpy builds a wait set of everything twice for each message, and with a lifecycle node's
    services that takes longer than judging the sample. Services wait for the next turn.
    """

    def __init__(self) -> None:
        super().__init__()
        self._wait_set: _WaitSet | None = None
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
            _serve_all(self)
            self._turn_ns = time.monotonic_ns() + _LONGEST_WAIT_NS
            self._look_for_subscriptions(node)

    def _serve_subscriptions(self, wait_ns: int) -> None:
        if not self._wait_set:
            time.sleep(wait_ns / NS_PER_S)
            return
        for index in self._wait_set.wait(wait_ns):
            subscription, count = self._subscriptions[index]
            if taken := take(subscription):
                subscription.callback(*taken[:count])

    def _look_for_subscriptions(self, node: Node) -> None:
        """Only timers and services add or destroy them."""
        present = list(node.subscriptions)
        if present == [subscription for subscription, _ in self._subscriptions]:
            return
        self._subscriptions = [(each, len(signature(each.callback).parameters)) for each in present]
        self._wait_set = _WaitSet(node, present) if present else None


class Shortcuts(NamedTuple):
    """What this rclpy allows."""

    executor_class: type[SingleThreadedExecutor]
    can_take: bool  # messages can be read without the executor


def find_shortcuts(node: Node) -> Shortcuts:
    """Try them on a message of the node's own: a name may stay while its meaning changes."""
    with ExitStack() as stack:
        qos = QoSProfile(depth=2, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        publisher = node.create_publisher(Bool, _TRIAL_TOPIC, qos)
        stack.callback(node.destroy_publisher, publisher)
        subscription = node.create_subscription(Bool, _TRIAL_TOPIC, lambda _: None, qos)
        stack.callback(node.destroy_subscription, subscription)
        for _ in range(2):
            publisher.publish(Bool(data=True))
        cannot_take = _failure(lambda: _takes(subscription))
        cause = cannot_take or _failure(lambda: _waits(node, subscription) and _serves(node))
    if not cause:
        return Shortcuts(LowLatencyExecutor, can_take=True)
    order = ", and reads a backlog topic by topic, not by arrival" if cannot_take else ""
    node.get_logger().warning(
        f"the private parts of this rclpy are not as expected ({cause}), "
        f"so the monitor uses rclpy's own executor, which is slower{order}"
    )
    return Shortcuts(SingleThreadedExecutor, can_take=not cannot_take)


def _failure(works: Callable[[], bool]) -> str:
    try:
        return "" if works() else "a trial gave the wrong result"
    except Exception as error:
        return f"{type(error).__name__}: {error}".splitlines()[0]


def _takes(subscription: "Subscription[Any]") -> bool:
    deadline = time.monotonic() + _TRIAL_S
    while not (taken := take(subscription)):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.001)
    message, info = taken
    return message.data is True and "source_timestamp" in info


def _waits(node: Node, subscription: "Subscription[Any]") -> bool:
    return _WaitSet(node, [subscription]).wait(round(_TRIAL_S * NS_PER_S)) == [0]


def _serves(node: Node) -> bool:
    executor = SingleThreadedExecutor(context=node.context)
    try:
        task = executor.create_task(lambda: None)
        _serve_all(executor)
        return task.done()
    finally:
        executor.shutdown()
