"""The base class of the simulator's players, which keeps simulated time and waits for readers."""

import time
from collections.abc import Iterator
from typing import Any

from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.publisher import Publisher
from rosgraph_msgs.msg import Clock

from barrier_ros.arrays import NS_PER_S
from barrier_ros.nodes.simulator.messages import stamp_of

# This much simulated time passes before each run, because a stamp of 0 would mean no stamp.
REST_NS = NS_PER_S
_MAX_UNACKNOWLEDGED = 400  # Fast DDS's shared-memory queue holds 512 messages.

# A script yields wherever it has to wait, and the node's timer resumes it.
Script = Iterator[None]


class Player:
    """Publishes runs on `node` at `speed` times real time, or as fast as possible at speed 0."""

    def __init__(self, node: Node, speed: float) -> None:
        self.publishers: list[Publisher[Any]] = []  # A recorder or a monitor reads these.
        self.sent = 0  # This counts the messages on `publishers`.
        self.activity = "starting"
        self._speed = speed
        self._clock = node.create_publisher(Clock, "/clock", 1)
        self._now_ns = self._ticks = self._acknowledged = 0
        self._paced_from = 0, 0.0

    def play(self, number: int) -> Script:
        """Publish the run with this `number`."""
        raise NotImplementedError

    def await_subscribers(self, count: int) -> Script:
        """Wait until each publisher has `count` subscribers."""
        for publisher in self.publishers:
            self.activity = f"waiting for subscribers to {publisher.topic_name}"
            while publisher.get_subscription_count() < count:
                yield

    def await_acknowledgement(self) -> Script:
        """Wait until the subscribers have acknowledged every message."""
        for publisher in self.publishers:
            yield from await_all_acked(publisher)
        self._acknowledged = self.sent

    def _start_pacing(self, start_ns: int) -> None:
        """Tie the simulated time `start_ns` to the present real time."""
        self._paced_from, self._ticks = (start_ns, time.monotonic()), 0

    def _tick(self, now_ns: int) -> Script:
        """Wait until the simulated time `now_ns` is due, and advance the clock to it."""
        start_ns, started_s = self._paced_from
        due_s = (now_ns - start_ns) / NS_PER_S
        while self._speed and (time.monotonic() - started_s) * self._speed < due_s:
            yield
        if not self._speed and self.sent - self._acknowledged >= _MAX_UNACKNOWLEDGED:
            yield from self.await_acknowledgement()
        self._now_ns = now_ns
        # At full speed, a tick with every sample would double the traffic.
        if self._speed or self._ticks % 20 == 0:
            self._publish_clock()
        self._ticks += 1

    def _publish_clock(self) -> None:
        self._clock.publish(Clock(clock=stamp_of(self._now_ns)))

    def _send(self, publisher: "Publisher[Any]", message: Any) -> None:
        publisher.publish(message)
        self.sent += 1


def await_all_acked(publisher: "Publisher[Any]") -> Script:
    """Wait until the subscribers have acknowledged every message of `publisher`."""
    while not publisher.wait_for_all_acked(Duration(seconds=0.05)):
        yield
