"""Reads the sensors under `obstacles`, and places their scans on the base through tf."""

from collections import deque
from dataclasses import replace
from typing import Any, NamedTuple

from barrier_ros.arrays import ns_of
from barrier_ros.problem.model import Problem
from barrier_ros.state.scan import Scan
from barrier_ros.state.sources.message_members import CHILD_FRAME
from barrier_ros.state.sources.scan_messages import check_type, scan_from_message
from barrier_ros.state.sources.tf.mounts import Mounts
from barrier_ros.state.sources.tf.poses import Pose
from barrier_ros.state.sources.tf.tf_source import is_from_tf, static_topic

_DEFAULT_BASE_FRAME = "base_link"
_MAX_WAITING = 8  # messages of one sensor


class _Waiting(NamedTuple):
    """A sensor's message whose mount is not known yet."""

    message: Any
    header_ns: int  # the time at which tf is looked up
    stamp_ns: int
    by_arrival: bool


class ScanSource:
    """Turns the messages of a `problem`'s sensors into scans in the base's frame.

    A message waits until tf has its mount, so its scan may result from a later message on tf.
    `faults` says, by sensor, why its newest message has not become a scan.
    """

    def __init__(self, problem: Problem) -> None:
        assert problem.filter
        self._problem, self._sensors = problem, problem.filter.obstacles
        self._odometry = problem.variables[problem.filter.axes["linear.x"]]
        self.base_frame = problem.filter.base_frame or self._odometry.child_frame
        topics = [sensor.topic for sensor in self._sensors.values()]
        # Relative names are those of a robot in a namespace, which has its tf there too.
        default = "/tf" if topics[0].startswith("/") else "tf"
        self.tf_topic = next((str(v.topic) for v in problem.variables if is_from_tf(v)), default)
        self.static_topic = static_topic(self.tf_topic)
        self.sensor_topics = list(dict.fromkeys(topics))
        self.faults: dict[str, str] = {}
        self._mounts = Mounts(problem.timeout_ns)
        self._waiting = {name: deque[_Waiting](maxlen=_MAX_WAITING) for name in self._sensors}
        self._frames: dict[str, str] = {}  # of each sensor whose newest message has a mount
        self._never_mounted: dict[str, str] = {}  # why, or "" once a sensor has had a mount

    def read(self, topic: str, message: Any, receive_ns: int) -> list[tuple[str, Scan]]:
        """Take a `message` on any topic. Return the scans that result, each with its sensor."""
        if topic in (self.tf_topic, self.static_topic):
            self._mounts.add(topic, message, receive_ns, is_static=topic == self.static_topic)
        elif topic == self._odometry.topic and not self.base_frame:
            self.base_frame = getattr(message, CHILD_FRAME, "").lstrip("/") or _DEFAULT_BASE_FRAME
        elif topic not in self.sensor_topics:
            return []
        scans = []
        for name, sensor in self._sensors.items():
            if topic == sensor.topic:
                check_type(sensor, message)
                header_ns, time = ns_of(message.header.stamp), self._problem.time
                by_arrival = time == "receive" or not (header_ns or time)
                stamp_ns = receive_ns if by_arrival else header_ns
                waiting = _Waiting(message, header_ns or stamp_ns, stamp_ns, by_arrival)
                self._waiting[name].append(waiting)
            if scan := self._newest_mounted(name):
                scans.append((name, scan))
        return scans

    def child_frames(self) -> set[str] | None:
        """Return the child frames of the transforms that the mounts need, or None if any may."""
        if not self.base_frame or len(self._frames) < len(self._sensors):
            return None
        return self._mounts.frames_above(self.base_frame, *self._frames.values())

    def locate_base(self) -> tuple[str, Pose] | None:
        """Return a frame and the base's newest pose in it, or None. See `Mounts.locate`."""
        return self._mounts.locate(self.base_frame) if self.base_frame else None

    def never_found(self) -> str:
        """Return an error about a sensor whose mount has never been known, or ""."""
        return next(filter(None, self._never_mounted.values()), "")

    def inherit(self, other: "ScanSource") -> None:
        """Take over the transforms of `other`, since the static ones will not be sent again."""
        self._mounts = other._mounts

    def _newest_mounted(self, name: str) -> Scan | None:
        """Return the scan of the newest waiting message that has a mount, and drop older ones."""
        waiting, sensor = self._waiting[name], self._sensors[name]
        if not (waiting and self.base_frame):
            return None
        for index, (message, header_ns, stamp_ns, by_arrival) in reversed(list(enumerate(waiting))):
            frame = message.header.frame_id.lstrip("/")
            if isinstance(mount := self._mounts.look_up(self.base_frame, frame, header_ns), str):
                continue
            for _ in range(index + 1):
                waiting.popleft()
            self._never_mounted[name], self._frames[name] = "", frame
            scan = scan_from_message(sensor, message, stamp_ns, mount)
            self.faults[name] = scan if isinstance(scan, str) else ""
            return None if isinstance(scan, str) else replace(scan, by_arrival=by_arrival)
        self._frames.pop(name, None)
        self.faults[name] = f"its mount on {self.base_frame} is unknown: {mount}"
        if self._never_mounted.get(name) != "":
            self._never_mounted[name] = (
                f"obstacles.{name}: {sensor.topic}: {self.faults[name]}; publish and record "
                f"{self.static_topic}, or set base_frame to the frame of the footprint"
            )
        return None
