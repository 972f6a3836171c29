"""Looks up in tf where the sensors are mounted on the robot's base."""

from typing import Any

from barrier_ros.arrays import NS_PER_S, ns_of
from barrier_ros.errors import InputError
from barrier_ros.findings.codes import Code
from barrier_ros.state.sources.tf.frame_tree import CACHE_TIME_NS, Chain, FrameTree
from barrier_ros.state.sources.tf.poses import Pose, compose_chain, pose_distance, pose_of
from barrier_ros.state.sources.tf.transform_buffer import TransformBuffer

_IDENTITY: Pose = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)
_MAX_POSES = 2_000  # of each transform
# Two poses of a mount that differ by less, in metres or radians, count as the same.
_TOLERANCE = 1e-3
# A transform on /tf that has never moved holds for this long after its last stamp.
_FIXED_HOLD_NS = 2 * NS_PER_S


class Mounts:
    """Holds the transforms of /tf_static and /tf. A stamp over `timeout_ns` back is a jump."""

    def __init__(self, timeout_ns: int) -> None:
        self._timeout_ns = timeout_ns
        self._tree = FrameTree()
        self._chains: dict[tuple[str, str], Chain | None] = {}
        self._moving: set[TransformBuffer] = set()
        self._pruned_ns = 0

    def add(self, topic: str, message: Any, receive_ns: int, *, is_static: bool) -> None:
        """Take a TFMessage. Raises InputError if `message` has another type."""
        try:
            for entry in message.transforms:
                self._add_entry(entry, receive_ns, is_static)
        except (AttributeError, TypeError):
            raise InputError(f"{topic}: its type is not tf2_msgs/msg/TFMessage") from None
        if abs(receive_ns - self._pruned_ns) > NS_PER_S:
            self._pruned_ns = receive_ns
            if self._tree.remove_expired(receive_ns, ()):
                self._moving &= set(self._tree.transforms.values())
            self._chains.clear()
            for each in self._tree.transforms.values():
                if each.stamps_ns:
                    each.prune(_MAX_POSES, each.stamps_ns[-1] - CACHE_TIME_NS)

    def look_up(self, base: str, frame: str, stamp_ns: int) -> Pose | str:
        """Return the pose of `frame` in `base` at `stamp_ns`, or else why it is unknown."""
        if frame == base:
            return _IDENTITY
        if not frame:
            return "the messages have an empty frame_id"
        if not self._tree.transforms:
            return f"nothing on /tf_static or /tf connects {base} to {frame}"
        if not (chain := self._chains.get((base, frame)) or self._tree.chain(base, frame)):
            return f"tf {self._tree.why_no_chain(base, frame)}"
        self._chains[base, frame] = chain
        if chain.fault:
            return f"tf {chain.fault}"
        poses = []
        for transform in chain.transforms:
            if isinstance(pose := self._pose_at(transform, stamp_ns), str):
                return f"tf {pose}"
            poses.append(pose)
        return compose_chain(poses, chain.upward)

    def frames_above(self, *frames: str) -> set[str]:
        """Return `frames` and all their ancestors."""
        return self._tree.frames_above(*frames)

    def locate(self, base: str) -> tuple[str, Pose] | None:
        """Return `map`, or else the highest frame, and the newest pose of `base` in it.

        Return None if no transform on /tf leads there, so that tf does not say where the robot is.
        """
        frame = "map" if "map" in self._tree.frames_above(base) else self._tree.root_of(base)
        chain = self._tree.chain(frame, base)
        if not chain or chain.fault or not any(each.poses for each in chain.transforms):
            return None
        poses = [each.poses[-1] if each.poses else each.static_pose for each in chain.transforms]
        known = [pose for pose in poses if pose]
        return (frame, compose_chain(known, chain.upward)) if known == poses else None

    def _add_entry(self, entry: Any, receive_ns: int, is_static: bool) -> None:
        frames = entry.header.frame_id.lstrip("/"), entry.child_frame_id.lstrip("/")
        if (transform := self._tree.transforms.get(frames)) is None:
            if not all(frames):
                return
            transform = self._tree.add(*frames)
            self._chains.clear()
        transform.receive_ns = receive_ns
        if isinstance(pose := pose_of(entry.transform), str):
            fault = transform.finding(Code.TF_INVALID, cause=pose)
            if is_static:
                transform.static_fault = fault
            else:
                transform.set_fault(fault)
        elif is_static:
            transform.add_static(pose)
        else:
            transform.is_dynamic = True
            if transform.poses and pose != transform.poses[-1]:
                self._moving.add(transform)
            transform.add(ns_of(entry.header.stamp), pose, self._timeout_ns, is_primary=True)

    def _pose_at(self, transform: TransformBuffer, stamp_ns: int) -> Pose | str:
        if fault := transform.static_fault or transform.fault:
            return fault.text
        for conflict in transform.conflicts():
            if pose_distance(*conflict.poses) > _TOLERANCE:
                return transform.finding(conflict.code).text
        if transform.static_pose:
            return transform.static_pose
        if stamps_ns := transform.stamps_ns:
            if stamps_ns[0] <= stamp_ns <= stamps_ns[-1]:
                return transform.lookup(stamp_ns)
            is_fixed = len(stamps_ns) > 1 and transform not in self._moving
            if is_fixed and abs(stamp_ns - stamps_ns[-1]) <= _FIXED_HOLD_NS:
                return transform.poses[-1]
        return f"has no pose of {transform.name} at the scan's stamp"
