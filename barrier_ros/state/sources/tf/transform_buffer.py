"""The recent poses of one transform, like tf2's TimeCache, and the faults seen in them."""

from bisect import bisect_left
from typing import Literal, NamedTuple

from barrier_ros.arrays import NS_PER_S
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.state.sources.tf.poses import Pose, interpolate, pose_distance

# A fault lasts this long after it was last seen, so that an intermittent one never looks healthy.
FAULT_HOLD_NS = 2 * NS_PER_S

# How a stamp relates to the earlier ones. A "jump" goes back by more than the timeout.
StampKind = Literal["new", "jump", "late", "repeated"]


class Conflict(NamedTuple):
    """Two poses of one transform at one time. It is a fault if they give different states."""

    poses: tuple[Pose, Pose]
    code: Code

    @property
    def distance(self) -> float:
        """How far the two poses differ."""
        return pose_distance(*self.poses)


class TransformBuffer:
    """The transform from the frame `parent` to `child`: static, dynamic or, wrongly, both."""

    def __init__(self, parent: str, child: str) -> None:
        self.parent, self.child, self.name = parent, child, f"{parent} → {child}"
        self.is_dynamic = False
        self.receive_ns = 0  # when it was last received
        self.static_pose: Pose | None = None
        self.static_fault: Finding | None = None
        self._static_conflict: Conflict | None = None
        self.clear()

    def clear(self) -> None:
        """Forget the dynamic poses and their faults, because the clock has restarted."""
        self.stamps_ns: list[int] = []  # ascending
        self.poses: list[Pose] = []
        self.fault: Finding | None = None
        self._conflict: Conflict | None = None
        self._fault_ends_ns = self._conflict_ends_ns = 0
        self._revision: tuple[Pose, Pose] | None = None  # the old and new pose of a repeated stamp
        self._before_jump_ns: int | None = None  # the last stamp before the clock jumped back

    def finding(self, code: Code, **details: str | float) -> Finding:
        """Return a finding about this transform, with that `code` and any further `details`."""
        return Finding.of(code, transform=self.name, **details)

    def conflicts(self) -> list[Conflict]:
        """Return the current conflicts between broadcasters of this transform."""
        found = [each for each in (self._static_conflict, self._conflict) if each]
        if self.static_pose and self.poses:
            found.append(Conflict((self.static_pose, self.poses[-1]), Code.TF_STATIC_CONFLICT))
        return found

    def set_fault(self, fault: Finding, hold_ns: int = FAULT_HOLD_NS) -> None:
        """Set a `fault` that lasts until the stamps have advanced by `hold_ns`."""
        self.fault = fault
        self._fault_ends_ns = self.stamps_ns[-1] + hold_ns if self.stamps_ns else -1

    def add_static(self, pose: Pose) -> None:
        """Take a static `pose`. A different one is a lasting conflict, as either may be right."""
        if self.static_pose is None:
            self.static_pose = pose
        elif pose != self.static_pose:
            conflict = Conflict((self.static_pose, pose), Code.TF_STATIC_CHANGES)
            self._static_conflict = _larger(self._static_conflict, conflict)

    def add(self, stamp_ns: int, pose: Pose, timeout_ns: int, *, is_primary: bool) -> StampKind:
        """Take a dynamic `pose`, and return how its stamp relates to the earlier ones.

        A stamp up to `timeout_ns` back is no jump. `is_primary` is explained in `TfSource`.
        """
        kind: StampKind = "new"
        if self._revision:
            # slam_toolbox revises the pose of a stamp and continues from the new pose.
            # If the next pose is nearer to the old one, there are two broadcasters.
            (old, new), self._revision = self._revision, None
            if pose_distance(pose, old) < pose_distance(pose, new):
                self._add_conflict(old, new)
        if self.stamps_ns and stamp_ns <= (last_ns := self.stamps_ns[-1]):
            if last_ns - stamp_ns <= timeout_ns:
                return self._insert(stamp_ns, pose, is_primary=is_primary)
            fault = self.fault
            self.clear()
            self._before_jump_ns, kind = last_ns, "jump"
            if fault and fault.code is Code.TF_TWO_CLOCKS:
                self.fault, self._fault_ends_ns = fault, stamp_ns + FAULT_HOLD_NS
        returns_to_old_clock = (
            is_primary
            and kind == "new"
            and self._before_jump_ns is not None
            and self.stamps_ns[-1] + timeout_ns < self._before_jump_ns <= stamp_ns
        )
        self.stamps_ns.append(stamp_ns)
        self.poses.append(pose)
        if returns_to_old_clock:
            self.set_fault(self.finding(Code.TF_TWO_CLOCKS))
        if self.fault and stamp_ns > self._fault_ends_ns:
            self.fault = None
        if self._conflict and stamp_ns > self._conflict_ends_ns:
            self._conflict = None
        return kind

    def lookup(self, stamp_ns: int) -> Pose:
        """Return the pose at `stamp_ns`, which must need no extrapolation."""
        if self.static_pose and not self.is_dynamic:
            return self.static_pose
        index = bisect_left(self.stamps_ns, stamp_ns)
        if (after_ns := self.stamps_ns[index]) == stamp_ns:
            return self.poses[index]
        before_ns = self.stamps_ns[index - 1]
        ratio = (stamp_ns - before_ns) / (after_ns - before_ns)
        return interpolate(self.poses[index - 1], self.poses[index], ratio)

    def interval_around(self, stamp_ns: int) -> tuple[Pose, Pose, int] | None:
        """Return the two poses that `lookup` interpolates at `stamp_ns`, and the time between them.

        The result is None if the pose at `stamp_ns` needs no interpolation.
        """
        index = bisect_left(self.stamps_ns, stamp_ns)
        first, second = self.poses[index - 1], self.poses[index]
        if self.stamps_ns[index] == stamp_ns or first == second:
            return None
        return first, second, self.stamps_ns[index] - self.stamps_ns[index - 1]

    def prune(self, max_poses: int, needed_ns: int | None) -> None:
        """Keep only the poses that lookups from `needed_ns` on need, and at most `max_poses`."""
        unneeded = 0 if needed_ns is None else bisect_left(self.stamps_ns, needed_ns) - 1
        unneeded = max(unneeded, len(self.poses) - max_poses, 0)
        del self.stamps_ns[:unneeded], self.poses[:unneeded]

    def _insert(self, stamp_ns: int, pose: Pose, *, is_primary: bool) -> StampKind:
        index = bisect_left(self.stamps_ns, stamp_ns)
        if self.stamps_ns[index] != stamp_ns:
            self.stamps_ns.insert(index, stamp_ns)
            self.poses.insert(index, pose)
            return "late"
        old, self.poses[index] = self.poses[index], pose
        if old != pose and is_primary:
            self._add_conflict(old, pose)
        elif old != pose:
            self._revision = old, pose
        return "repeated"

    def _add_conflict(self, one: Pose, other: Pose) -> None:
        new = Conflict((one, other), Code.TF_TWO_SOURCES)
        self._conflict = _larger(self._conflict, new)
        # Broadcasters that have come to nearly agree must not prolong an old, larger conflict.
        if self._conflict is new or 2 * new.distance > self._conflict.distance:
            self._conflict_ends_ns = self.stamps_ns[-1] + FAULT_HOLD_NS


def _larger(known: Conflict | None, new: Conflict) -> Conflict:
    return known if known and known.distance > new.distance else new
