"""Reads variables from the pose of one frame in another, as tf2's lookupTransform returns it."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from barrier_ros.arrays import NS_PER_S, ns_of
from barrier_ros.errors import InputError
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem, Variable
from barrier_ros.state.sources.field_paths import angle_of
from barrier_ros.state.sources.source import Axes, Reading, Source
from barrier_ros.state.sources.tf.conflicts import ConflictDetector
from barrier_ros.state.sources.tf.frame_tree import CACHE_TIME_NS, Chain, FrameTree
from barrier_ros.state.sources.tf.poses import (
    COORDINATES,
    Pose,
    compose_chain,
    interpolate,
    pose_distance,
    pose_of,
)
from barrier_ros.state.sources.tf.transform_buffer import FAULT_HOLD_NS, StampKind, TransformBuffer

# A transform has stopped if it is not updated for this long, however far ahead it is stamped.
_MAX_SILENCE_NS = 2 * NS_PER_S
_MAX_POSES = 100_000  # in all buffers together, and also in the queue of pending lookups
_MESSAGES_PER_PRUNE = 256
_MIN_REVERSALS = 2  # one jump and back is an outlier; more reversals mean two broadcasters


def is_from_tf(variable: Variable) -> bool:
    """Return whether `variable` is a coordinate of a pose that is looked up in tf."""
    return bool(variable.tf) and variable.field in COORDINATES


def static_topic(topic: str) -> str:
    """Return the topic of the static transforms that go with the tf `topic`."""
    return f"{topic}_static"


@dataclass(slots=True)
class _Lookup:
    """A stamp and pose of the primary transform, which waits for the others to reach that stamp."""

    stamp_ns: int
    receive_ns: int
    pose: Pose
    late: bool = False
    flaw: Finding | None = None  # set once it has waited too long


class TfSource(Source):
    """Looks up the pose at each stamp of the primary transform, and returns it as a reading.

    The primary transform is the dynamic one nearest to the child frame, such as odom → base_link.
    As in tf2's MessageFilter, a lookup waits until the other dynamic transforms can be interpolated
    at its stamp. Waits are measured in the primary's stamps, so a bag gives what the monitor saw.
    """

    def __init__(self, problem: Problem, axes: Axes) -> None:
        first = problem.variables[axes[0]]
        assert first.tf and first.topic
        self._problem, self._axes, self._topic = problem, axes, first.topic
        self._parent, self._child = first.tf
        self._fields = [COORDINATES.index(str(problem.variables[axis].field)) for axis in axes]
        self._unknown = (math.nan,) * len(axes)
        self.topics = (first.topic, static_topic(first.topic))
        self.latched = self.topics[1:]
        self._detector, self._tree = ConflictDetector(problem, axes), FrameTree()
        self._chain: Chain | None = None
        self._transforms: Sequence[TransformBuffer] = []  # those of the chain
        # Only a transform to one of these frames can change the readings. None means any frame.
        self.child_frames: set[str] | None = None
        self._primary: TransformBuffer | None = None
        self._now_ns: int | None = None  # the primary's newest stamp
        # The chain's other dynamic transforms, each with `_now_ns` at its last new stamp.
        self._others: dict[TransformBuffer, int | None] = {}
        self._jumped_back: dict[TransformBuffer, int] = {}  # each with `_now_ns` at its jump
        self._pending: deque[_Lookup] = deque()
        self._output: list[Reading] = []  # the readings from the current message
        self._last_reading_ns: int | None = None  # None until there is one on the current clock
        self._last_poses: list[Pose] = []  # of each transform, in the last reading
        self._has_given_reading = False
        self._message_count = self._pruned_ns = 0
        self._skipped_note = ""

    def read(self, topic: str, message: Any, receive_ns: int) -> list[Reading]:
        self._output = []
        self._message_count += 1
        prune_is_due = self._message_count % _MESSAGES_PER_PRUNE == 0
        if prune_is_due or abs(receive_ns - self._pruned_ns) > NS_PER_S:
            self._prune(receive_ns)
        try:
            self._add_message(message.transforms, topic != self._topic, receive_ns)
        except (AttributeError, TypeError):
            raise InputError(f"{topic}: its type is not tf2_msgs/msg/TFMessage") from None
        while self._pending and self._try_lookup(self._pending[0]):
            self._pending.popleft()
        return self._output

    def flush(self) -> list[Reading]:
        # The buffers are kept. Otherwise a transform that is stamped ahead would leave the start of
        # the next run without a pose.
        if not (self._pending and self._pending[0].flaw):
            return []
        flaw = self._why_stalled(self._pending[0])
        readings = [self._reading(lookup, self._unknown, flaw) for lookup in self._pending]
        self._pending.clear()
        return readings

    def inherit(self, other: Source) -> None:
        if isinstance(other, TfSource):
            self._tree = other._tree
            for transform in self._tree.transforms.values():
                transform.clear()
            self._find_chain()

    def never_found(self) -> str:
        if self._has_given_reading or not self._message_count:
            return ""
        cause = self._diagnosis() or self._skipped_note or "has given no pose yet"
        return f"state.{self._problem.names[self._axes[0]]}.tf: {self._topic} {cause}"

    def notes(self) -> list[str]:
        notes = [self._diagnosis() if self._has_given_reading else "", self._skipped_note]
        return [f"{self._topic} {note}" for note in notes if note]

    def waiting_for(self) -> str:
        # The monitor times out before a reading could report which transform has stopped.
        lagging = self._lagging(self._pending[0].stamp_ns) if self._pending else None
        if not lagging and (diagnosis := self._diagnosis()):
            return f"{self._topic} {diagnosis}"
        awaited = lagging or self._primary
        return f"{self._topic} has no newer stamp of {awaited.name}" if awaited else ""

    def _add_message(self, entries: Iterable[Any], is_static: bool, receive_ns: int) -> None:
        known, tree_changed, received = self._tree.transforms, False, []
        for entry in entries:
            frames = entry.header.frame_id.lstrip("/"), entry.child_frame_id.lstrip("/")
            if (transform := known.get(frames)) is None:
                if not all(frames):
                    continue
                transform, tree_changed = self._tree.add(*frames), True
            if not (is_static or transform.is_dynamic):
                transform.is_dynamic = tree_changed = True
            transform.receive_ns = receive_ns
            received.append((transform, entry))
        if tree_changed:
            before = self._chain
            self._find_chain()
            if self._chain and self._chain.fault not in (None, before.fault if before else None):
                self._report_fault(self._chain.fault, receive_ns)
            if not (before or is_static or self._problem.time == "receive"):
                self._queue_earlier_stamps(receive_ns)
        for transform, entry in received:
            # Until there is a chain, any transform may turn out to be part of it.
            if is_static or not self._chain or transform in self._transforms:
                self._add_transform(transform, entry, is_static, receive_ns)

    def _queue_earlier_stamps(self, receive_ns: int) -> None:
        """Queue the primary's recent stamps, since a delayed transform may cover them too."""
        if (primary := self._primary) and primary.stamps_ns and self._now_ns is None:
            for stamp_ns, pose in zip(primary.stamps_ns, primary.poses, strict=True):
                if primary.stamps_ns[-1] - stamp_ns <= self._problem.timeout_ns:
                    self._queue_lookup(_Lookup(stamp_ns, receive_ns, pose), "new")

    def _add_transform(
        self, transform: TransformBuffer, entry: Any, is_static: bool, receive_ns: int
    ) -> None:
        pose, in_chain = pose_of(entry.transform), transform in self._transforms
        if isinstance(pose, str):
            fault = transform.finding(Code.TF_INVALID, cause=pose)
            if is_static:
                transform.static_fault = fault
            elif self._problem.invalid == "skip":
                if in_chain:
                    self._skipped_note = fault.with_context("skipped").text
                return
            else:
                transform.set_fault(fault, FAULT_HOLD_NS if in_chain else 0)
            if in_chain:
                self._report_fault(fault, receive_ns)
            return
        kind: StampKind = "repeated"
        if is_static:
            transform.add_static(pose)
        else:
            stamp_ns, is_primary = ns_of(entry.header.stamp), transform is self._primary
            kind = transform.add(stamp_ns, pose, self._problem.timeout_ns, is_primary=is_primary)
        if kind == "repeated":
            if in_chain and (conflict := self._conflict_in(transform)):
                self._report_fault(conflict, receive_ns)
        elif is_primary:
            self._queue_lookup(_Lookup(stamp_ns, receive_ns, pose, kind == "late"), kind)
        elif in_chain and kind != "late":
            self._others[transform] = self._now_ns
            # Before the first reading on a new clock, a jump only follows the primary's jump.
            if kind == "jump" and self._now_ns is not None and self._last_reading_ns is not None:
                self._jumped_back[transform] = self._now_ns

    def _queue_lookup(self, lookup: _Lookup, kind: StampKind) -> None:
        if kind == "jump":
            self._output += self.flush()
            self._pending.clear()
            self._detector.clear()
            self._last_reading_ns, self._last_poses = None, []
            for transform in self._others:
                if not self._just_jumped_back(transform):
                    transform.clear()
            self._jumped_back.clear()
        if kind == "jump" or self._now_ns is None:
            self._others = dict.fromkeys(self._others, lookup.stamp_ns)
        if not lookup.late:
            self._now_ns = lookup.stamp_ns
        self._pending.append(lookup)

    def _just_jumped_back(self, transform: TransformBuffer) -> bool:
        jumped_ns = self._jumped_back.get(transform)
        return jumped_ns is not None and (self._now_ns or 0) - jumped_ns <= FAULT_HOLD_NS

    def _find_chain(self) -> None:
        self._chain = self._tree.chain(self._parent, self._child)
        transforms = self._chain.transforms if self._chain else []
        is_valid = self._chain and not self._chain.fault
        self.child_frames = self._tree.frames_above(self._parent, self._child) if is_valid else None
        dynamic = [each for each in transforms if each.is_dynamic]
        primary = dynamic[0] if dynamic else None
        if primary is not self._primary:
            self._pending.clear()
        if transforms != self._transforms:
            self._last_poses, self._jumped_back = [], {}
        self._transforms, self._primary = transforms, primary
        self._others = {each: self._others.get(each, self._now_ns) for each in dynamic[1:]}

    def _prune(self, receive_ns: int) -> None:
        self._pruned_ns = receive_ns
        # The transforms of a valid chain never expire, so that one that stops can be named.
        keep = self._transforms if self._chain and not self._chain.fault else ()
        if self._tree.remove_expired(receive_ns, keep):
            self._find_chain()
        oldest_ns = self._pending[0].stamp_ns if self._pending else self._now_ns
        needed_ns = None if oldest_ns is None else oldest_ns - self._problem.timeout_ns
        max_poses = max(_MAX_POSES // max(len(self._transforms or self._tree.transforms), 1), 2)
        for transform in self._tree.transforms.values():
            transform.prune(max_poses, needed_ns if transform in self._transforms else None)

    def _lagging(self, stamp_ns: int) -> TransformBuffer | None:
        """Return a transform that would need extrapolation into the future at `stamp_ns`."""
        for transform in self._others:
            if not transform.stamps_ns or transform.stamps_ns[-1] < stamp_ns:
                return transform
        return None

    def _try_lookup(self, lookup: _Lookup) -> bool:
        """Output the result of a `lookup`, if it has one. Return False if it must keep waiting."""
        assert self._now_ns is not None
        stamp_ns, has_started = lookup.stamp_ns, self._last_reading_ns is not None
        if lagging := self._lagging(stamp_ns):
            # The monitor's timeout runs from the previous sample, so this wait does too.
            since_ns = max(self._last_reading_ns or stamp_ns, stamp_ns - self._problem.max_gap_ns)
            if (
                self._now_ns - min(since_ns, stamp_ns) > self._problem.timeout_ns
                and not lookup.flaw
            ):
                lookup.flaw = lagging.finding(Code.TF_LAGS)
                self._report_fault(self._fault() or lookup.flaw, lookup.receive_ns)
            if self._now_ns - stamp_ns <= CACHE_TIME_NS and len(self._pending) < _MAX_POSES:
                return False
            if lagging.stamps_ns or has_started:
                self._output.append(self._reading(lookup, self._unknown, self._why_stalled(lookup)))
        elif too_new := next((t for t in self._others if t.stamps_ns[0] > stamp_ns), None):
            # This would need extrapolation into the past, which is normal before the first reading.
            if has_started and not lookup.late:
                flaw = self._fault() or too_new.finding(Code.TF_GOES_BACK)
                self._output.append(self._reading(lookup, self._unknown, flaw))
        else:
            self._output.append(self._look_up(lookup))
        return True

    def _look_up(self, lookup: _Lookup) -> Reading:
        stamp_ns = lookup.stamp_ns
        poses = [
            lookup.pose if transform is self._primary else transform.lookup(stamp_ns)
            for transform in self._transforms
            if transform.is_dynamic or transform.static_pose
        ]
        if len(poses) < len(self._transforms):  # A static transform has had no valid pose.
            return self._reading(lookup, self._unknown, self._fault())
        values = self._values(poses)
        if self._problem.rules.steps_across_tf_jumps and self._detector.is_too_fast(
            stamp_ns, values
        ):
            for transform in self._others if self._last_poses else ():
                self._step_across_jump(transform, stamp_ns, poses)
            values = self._values(poses)
        before, self._last_poses = self._last_poses, poses
        if self._detector.reversals(stamp_ns, values) >= _MIN_REVERSALS and before:
            steps = list(map(pose_distance, before, poses))
            oscillating = self._transforms[steps.index(max(steps))]
            oscillating.set_fault(oscillating.finding(Code.TF_OSCILLATES))
        flaw = self._fault() or lookup.flaw or self._timing_fault(stamp_ns)
        return self._reading(lookup, values, flaw)

    def _step_across_jump(
        self, transform: TransformBuffer, stamp_ns: int, poses: list[Pose]
    ) -> None:
        """If `transform` jumps around `stamp_ns`, put its pose after the jump into `poses`.

        A localiser's transform jumps when it is given a new pose. Interpolation would invent a path
        to that pose, which may lead through walls. The jump itself stays in the readings.
        """
        if not (interval := transform.interval_around(stamp_ns)):
            return
        (first, second, within_ns), index = interval, self._transforms.index(transform)
        # A rotation swings the robot around the parent's origin, even if both ends are close.
        start, middle, end, unmoved = (
            self._values([*poses[:index], pose, *poses[index + 1 :]])
            for pose in (first, interpolate(first, second, 0.5), second, self._last_poses[index])
        )
        detector = self._detector
        jumping = detector.jumping(start, middle, within_ns) + detector.jumping(
            start, end, within_ns
        )
        # A fast transform is no jump if it cancels the motion of another, as between two vehicles.
        moved, held = detector.step_sizes(self._values(poses)), detector.step_sizes(unmoved)
        if any(moved[each] > held[each] for each in jumping):
            poses[index] = second

    def _timing_fault(self, stamp_ns: int) -> Finding | None:
        for transform, updated_ns in self._others.items():
            silent_ns = 0 if updated_ns is None else stamp_ns - updated_ns
            if self._just_jumped_back(transform):
                return transform.finding(Code.TF_GOES_BACK)
            if silent_ns > _MAX_SILENCE_NS + self._problem.timeout_ns:
                return transform.finding(Code.TF_STOPS)
            if transform.stamps_ns[-1] - (self._now_ns or 0) > CACHE_TIME_NS:
                return transform.finding(Code.TF_FAR_AHEAD, seconds=CACHE_TIME_NS / NS_PER_S)
        return None

    def _values(self, poses: list[Pose]) -> tuple[float, ...]:
        """Compose the `poses` of the chain's transforms, and return the variables' values."""
        assert self._chain
        pose = compose_chain(poses, self._chain.upward)
        x, y, z, w = pose[3:]
        return tuple(
            [pose[i] if i < 3 else angle_of(x, y, z, w, COORDINATES[i]) for i in self._fields]
        )

    def _fault(self) -> Finding | None:
        if self._chain and self._chain.fault:
            return self._chain.fault
        for transform in self._transforms:
            if fault := transform.static_fault or transform.fault or self._conflict_in(transform):
                return fault
        return None

    def _conflict_in(self, transform: TransformBuffer) -> Finding | None:
        """Return a finding if the state depends on which of two conflicting poses is right."""
        for conflict in transform.conflicts() if self._last_poses else ():
            index = self._transforms.index(transform)
            before, after = self._last_poses[:index], self._last_poses[index + 1 :]
            if self._detector.differ(*(self._values([*before, p, *after]) for p in conflict.poses)):
                return transform.finding(conflict.code)
        return None

    def _why_stalled(self, lookup: _Lookup) -> Finding | None:
        lagging = self._lagging(lookup.stamp_ns)
        return self._fault() or (lagging.finding(Code.TF_STOPS) if lagging else lookup.flaw)

    def _diagnosis(self) -> str:
        """Return what is wrong with the chain, in words to follow the topic's name, or ""."""
        if not self._chain:
            return self._tree.why_no_chain(self._parent, self._child)
        if fault := self._fault():
            return fault.text
        if not self._primary:
            ends = f"from {self._parent} to {self._child}"
            return f"has only static transforms {ends}, so the pose has no stamps"
        if self._pending and self._pending[0].flaw:
            return str(self._why_stalled(self._pending[0]))
        if self._last_reading_ns is None and self._now_ns is not None:
            for each in self._others:
                if each.stamps_ns and (ahead_ns := each.stamps_ns[0] - self._now_ns) > 0:
                    return f"has its first stamp of {each.name} {ahead_ns / NS_PER_S:.3g} s ahead"
        return ""

    def _report_fault(self, fault: Finding | None, receive_ns: int) -> None:
        """Output the `fault` at once, because there may be no later reading to carry it."""
        if self._last_reading_ns is not None:
            times_ns = self._last_reading_ns, receive_ns
            reading = Reading(self._topic, self._axes, self._unknown, *times_ns, flaw=fault)
            reading.dropped = "faulty"
            self._output.append(reading)

    def _reading(self, lookup: _Lookup, values: tuple[float, ...], flaw: Finding | None) -> Reading:
        stamp_ns, receive_ns = lookup.stamp_ns, lookup.receive_ns
        reading = Reading(self._topic, self._axes, values, stamp_ns, receive_ns, flaw=flaw)
        if self._problem.time == "receive":
            reading.stamp_ns, reading.by_arrival = receive_ns, True
        if lookup.late:
            reading.dropped = "late"
        else:
            self._last_reading_ns, self._has_given_reading = stamp_ns, True
        return reading
