"""What the simulator's players share: simulated time, its pace, and waiting for readers."""

import time
from collections.abc import Iterator
from typing import Any

from builtin_interfaces.msg import Time
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.publisher import Publisher
from rosgraph_msgs.msg import Clock

from barrier_ros.arrays import NS_PER_S

# Simulated time before each run. A stamp of 0 would read as no stamp.
REST_NS = NS_PER_S
_BURST = 400  # Fast DDS's shared-memory queue holds 512 messages

# Yields wherever it has to wait, and the node's timer resumes it.
Script = Iterator[None]


def stamp_of(time_ns: int) -> Any:
    return Time(sec=time_ns // NS_PER_S, nanosec=time_ns % NS_PER_S)


class Player:
    def __init__(self, node: Node, speed: float) -> None:
        self.publishers: list[Publisher[Any]] = []  # those that a recorder or a monitor reads
        self.sent = 0  # messages on them
        self.doing = "starting"
        self._speed = speed
        self._clock = node.create_publisher(Clock, "/clock", 1)
        self._now_ns = self._ticks = self._acknowledged = 0
        self._paced_from = 0, 0.0

    def play(self, number: int) -> Script:
        """One run."""
        raise NotImplementedError

    def await_subscribers(self, count: int) -> Script:
        for publisher in self.publishers:
            self.doing = f"waiting for subscribers to {publisher.topic_name}"
            while publisher.get_subscription_count() < count:
                yield

    def await_acknowledgement(self) -> Script:
        for publisher in self.publishers:
            yield from acknowledged(publisher)
        self._acknowledged = self.sent

    def _set_out(self, start_ns: int) -> None:
        """The pace is kept from here on."""
        self._paced_from, self._ticks = (start_ns, time.monotonic()), 0

    def _tick(self, now_ns: int) -> Script:
        start_ns, started_s = self._paced_from
        due_s = (now_ns - start_ns) / NS_PER_S
        while self._speed and (time.monotonic() - started_s) * self._speed < due_s:
            yield
        if not self._speed and self.sent - self._acknowledged >= _BURST:
            yield from self.await_acknowledgement()
        self._now_ns = now_ns
        # At full speed, a tick with every sample would double the traffic.
        if self._speed or self._ticks % 20 == 0:
            self._tell_time()
        self._ticks += 1

    def _tell_time(self) -> None:
        self._clock.publish(Clock(clock=stamp_of(self._now_ns)))

    def _send(self, publisher: "Publisher[Any]", message: Any) -> None:
        publisher.publish(message)
        self.sent += 1


def acknowledged(publisher: "Publisher[Any]") -> Script:
    while not publisher.wait_for_all_acked(Duration(seconds=0.05)):
        yield
