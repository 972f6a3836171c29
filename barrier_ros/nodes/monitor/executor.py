"""An executor with less delay from a message to its callback, and a check that rclpy allows it."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from inspect import signature
from typing import Any

from rclpy import executors
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.subscription import Subscription
from std_msgs.msg import Bool

from barrier_ros.arrays import NS_PER_S
from barrier_ros.nodes.common.subscriptions import take

_MAX_WAIT_NS = 50_000_000
_MAX_TURN_NS = 5_000_000
_TRIAL_TOPIC = "~/_trial"
_TRIAL_TIMEOUT_S = 2.0


class _WaitSet:
    """Waits on subscriptions. Only this, `take` and `_take_turn` use rclpy's private API."""

    def __init__(self, node: Node, subscriptions: "list[Subscription[Any]]") -> None:
        from rclpy.impl.implementation_singleton import rclpy_implementation

        context: Any = node.context.handle
        self._set = rclpy_implementation.WaitSet(len(subscriptions), 0, 0, 0, 0, 0, context)
        self._handles = [subscription.handle for subscription in subscriptions]

    def wait(self, wait_ns: int) -> list[int]:
        """Wait up to `wait_ns`, and return the indices of the subscriptions with a message."""
        self._set.clear_entities()
        for handle in self._handles:
            self._set.add_subscription(handle)
        self._set.wait(wait_ns)
        return [i for i in range(len(self._handles)) if self._set.is_ready("subscription", i)]


def _take_turn(executor: SingleThreadedExecutor) -> bool:
    """Run the callbacks that rclpy has ready, and return whether that was all of them."""
    # Under a flood of messages there is always another, and the process must still see a signal.
    end_ns = time.monotonic_ns() + _MAX_TURN_NS
    while True:
        try:
            handler, _, _ = executor.wait_for_ready_callbacks(timeout_sec=0)
        except executors.TimeoutException:
            return True
        handler()
        handler.result()  # This raises what the callback raised.
        if time.monotonic_ns() > end_ns:
            return False


class LowLatencyExecutor(SingleThreadedExecutor):
    """Waits only on the subscriptions of one node, and gives rclpy a turn when a timer is due.

    rclpy builds a wait set of everything twice for each message, and with a lifecycle node's
    services that takes longer than judging the sample. Services wait for the next turn.
    """

    def __init__(self) -> None:
        super().__init__()
        self._wait_set: _WaitSet | None = None
        self._subscriptions: list[tuple[Any, int]] = []  # Each has its callback's argument count.
        self._turn_ns = 0  # rclpy's next turn is due by this time.

    def spin_once(self, timeout_sec: float | None = None) -> None:
        """Run the callbacks that are ready. It waits at most `_MAX_WAIT_NS`, for any timeout."""
        (node,) = self.get_nodes()
        due_ns = (timer.time_until_next_call() for timer in node.timers)
        wait_ns = min([self._turn_ns - time.monotonic_ns(), *(n for n in due_ns if n is not None)])
        # Messages come before timers, so that a sample that has arrived prevents a timeout.
        self._serve_subscriptions(max(wait_ns, 0))
        if wait_ns <= 0:
            finished = _take_turn(self)
            self._turn_ns = time.monotonic_ns() + (_MAX_WAIT_NS if finished else 0)
            self._update_wait_set(node)

    def _serve_subscriptions(self, wait_ns: int) -> None:
        if not self._wait_set:
            time.sleep(wait_ns / NS_PER_S)
            return
        for index in self._wait_set.wait(wait_ns):
            subscription, count = self._subscriptions[index]
            if taken := take(subscription):
                subscription.callback(*taken[:count])

    def _update_wait_set(self, node: Node) -> None:
        """Rebuild the wait set if a timer or a service has changed the node's subscriptions."""
        present = list(node.subscriptions)
        if present == [subscription for subscription, _ in self._subscriptions]:
            return
        self._subscriptions = [(each, len(signature(each.callback).parameters)) for each in present]
        self._wait_set = _WaitSet(node, present) if present else None


def choose_executor(node: Node) -> tuple[type[SingleThreadedExecutor], bool]:
    """Return the fastest executor class that works, and whether `take` works.

    Both are tried on a message that `node` sends to itself, because a private function of rclpy
    may keep its name and change its meaning.
    """
    with ExitStack() as stack:
        qos = QoSProfile(depth=2, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        publisher = node.create_publisher(Bool, _TRIAL_TOPIC, qos)
        stack.callback(node.destroy_publisher, publisher)
        subscription = node.create_subscription(Bool, _TRIAL_TOPIC, lambda _: None, qos)
        stack.callback(node.destroy_subscription, subscription)
        for _ in range(2):
            publisher.publish(Bool(data=True))
        take_failure = _failure(lambda: _take_works(subscription))
        cause = take_failure or _failure(
            lambda: _wait_works(node, subscription) and _serve_works(node)
        )
    if not cause:
        return LowLatencyExecutor, True
    order = " and reads a backlog topic by topic, not in order of arrival" if take_failure else ""
    node.get_logger().warning(
        f"the private API of this rclpy is not as expected ({cause}), "
        f"so the monitor uses rclpy's own executor, which is slower{order}"
    )
    return SingleThreadedExecutor, not take_failure


def _failure(works: Callable[[], bool]) -> str:
    """Return why the trial `works` failed, or "" if it passed."""
    try:
        return "" if works() else "a trial gave the wrong result"
    except Exception as error:
        return f"{type(error).__name__}: {error}".splitlines()[0]


def _take_works(subscription: "Subscription[Any]") -> bool:
    deadline = time.monotonic() + _TRIAL_TIMEOUT_S
    while not (taken := take(subscription)):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.001)
    message, info = taken
    return message.data is True and "source_timestamp" in info


def _wait_works(node: Node, subscription: "Subscription[Any]") -> bool:
    return _WaitSet(node, [subscription]).wait(round(_TRIAL_TIMEOUT_S * NS_PER_S)) == [0]


def _serve_works(node: Node) -> bool:
    executor = SingleThreadedExecutor(context=node.context)
    try:
        task = executor.create_task(lambda: None)
        _take_turn(executor)
        return task.done()
    finally:
        executor.shutdown()
