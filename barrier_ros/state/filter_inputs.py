"""Reads the commands and the scans, and checks the samples against the filter's assumptions."""

from collections.abc import Mapping
from typing import Any

from barrier_ros.errors import InputError
from barrier_ros.problem.model import Problem
from barrier_ros.state.base_check import BaseCheck, twist_parts
from barrier_ros.state.sample import Sample
from barrier_ros.state.scan import Scan
from barrier_ros.state.scan_check import ScanCheck
from barrier_ros.state.sources.scan_source import ScanSource

_ACTIVE_GOAL_STATUSES = (1, 2, 3)  # accepted, executing and cancelling


class FilterInputs:
    """The part of `StatePipeline` for a problem with a safety filter. See there for the arguments.

    `required` are the topics without which the checks cannot be made, and `topics` are all that
    it reads, besides the odometry.
    """

    def __init__(self, problem: Problem, *, own_commands: bool, live: bool) -> None:
        assert problem.filter
        self._problem, self._live = problem, live
        settings, approach = problem.filter, problem.filter.close_approach
        self._commands_topic = None if own_commands else settings.commands
        self._knows_commands = bool(own_commands or settings.commands)
        self._base = BaseCheck(problem)
        self.required = [self._commands_topic] if self._commands_topic else []
        self.latched: list[str] = []
        self.scans: ScanSource | None = None
        self.close_approach = False
        self.approach_topic = None
        self.optional: list[str] = []
        if settings.obstacles:
            self.scans, self._scan_check = ScanSource(problem), ScanCheck(problem)
            self.required += self.scans.sensor_topics
            self.optional.append(self.scans.tf_topic)
            self.latched.append(self.scans.static_topic)
        if approach and approach.action:
            self.approach_topic = f"{approach.action.rstrip('/')}/_action/status"
            self.latched.append(self.approach_topic)
        elif approach and approach.topic:
            self.approach_topic = approach.topic
            self.optional.append(approach.topic)
        self.topics = [*self.required, *self.optional, *self.latched]
        self._last_ns: int | None = None
        self._was_flushed = self._has_command = self._has_moved = False

    @property
    def tracking_errors(self) -> Mapping[int, float]:
        """The tracking errors of the sample that was checked last, by the index of the speed."""
        return self._base.tracking_errors

    def read(self, topic: str, message: Any, receive_ns: int) -> list[tuple[str, Scan]]:
        """Take a `message` on any topic. Return the scans that result, each with its sensor."""
        if topic == self._commands_topic:
            self.add_command(receive_ns, message)
        if topic == self.approach_topic:
            self.close_approach = _is_active(topic, message)
        scans = self.scans.read(topic, message, receive_ns) if self.scans else []
        for name, scan in scans:
            self._scan_check.add_scan(name, scan, close_approach=self.close_approach)
        return scans

    def add_command(self, receive_ns: int, twist: Any) -> None:
        """Take a Twist or TwistStamped that was sent to the base at `receive_ns`."""
        try:
            self._base.add_command(receive_ns, twist_parts(twist))
        except AttributeError:
            raise InputError(
                f"commands: the type of {self._commands_topic} is not geometry_msgs/msg/Twist or "
                "TwistStamped"
            ) from None
        self._has_command = True

    def check(self, sample: Sample, receive_ns: int) -> Sample:
        """Return the next `sample`, received at `receive_ns`, with any flaw that is found."""
        stamp_ns, state, problem = sample.stamp_ns, sample.state, self._problem
        broken = blind = None
        starts_recording = not self._live and self._starts_recording(sample)
        if starts_recording and self._was_flushed:
            self._base = BaseCheck(problem)
        if self._knows_commands:
            broken = self._base.add_sample(stamp_ns, receive_ns, state)
        if not self._has_command:
            self._has_moved |= any(abs(state[a]) > problem.errors[a] for a in self.tracking_errors)
        if self.scans:
            if starts_recording:
                self._scan_check.start_recording(stamp_ns)
            broken = self._scan_check.add_sample(stamp_ns, state) or broken
            blind = self._scan_check.lack_of_sight(self.scans.faults)
        self._last_ns, self._was_flushed = stamp_ns, False
        # A fault of the robot is found only once, so a fault of the inputs must not hide it.
        return sample._replace(flaw=broken or sample.flaw or blind)

    def flush(self) -> None:
        """Note that a run ends. A log may then lack the commands and scans up to the next run."""
        self._was_flushed = True

    def never_found(self) -> str:
        """Return an error about commands or a mount that have never come, or ""."""
        if self._commands_topic and self._has_moved and not self._has_command:
            return (
                f"commands: the robot moves, but there is no message on {self._commands_topic}; "
                "name the topic that the base obeys"
            )
        return self.scans.never_found() if self.scans else ""

    def inherit(self, other: "FilterInputs") -> None:
        """Take over what `other` received on latched topics."""
        # On any other topic, `other` may have missed the end of the approach.
        self.close_approach = other.close_approach and self.approach_topic in self.latched
        if self.scans and other.scans:
            self.scans.inherit(other.scans)

    def _starts_recording(self, sample: Sample) -> bool:
        if self._last_ns is None or sample.after_jump:
            return True
        return self._was_flushed and abs(sample.stamp_ns - self._last_ns) > self._problem.max_gap_ns


def _is_active(topic: str, message: Any) -> bool:
    if hasattr(message, "status_list"):
        return any(each.status in _ACTIVE_GOAL_STATUSES for each in message.status_list)
    if not isinstance(active := getattr(message, "data", None), bool):
        raise InputError(f"close_approach: the type of {topic} is not std_msgs/msg/Bool")
    return active
