"""One link of the tree: its recent poses, and what speaks against believing them."""

from bisect import bisect_left
from typing import NamedTuple

from barrier_ros.arrays import NS_PER_S
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.state.sources.tf.poses import Pose, interpolate, pose_distance

# A fault lasts this long after it last showed, so that one that comes and goes is never an OK.
HOLD_NS = 2 * NS_PER_S


class Rivals(NamedTuple):
    """Two poses of one link at one time. They matter if they give different states."""

    one: Pose
    other: Pose
    reason: Finding


class Link:
    def __init__(self, parent: str, child: str) -> None:
        self.parent, self.child, self.name = parent, child, f"{parent} → {child}"
        self.static: Pose | None = None
        self.stamps_ns: list[int] = []  # rising
        self.poses: list[Pose] = []
        self.moving = False
        self.heard_ns = 0  # when it last arrived
        self.static_fault: Finding | None = None
        self._static_rivals: Rivals | None = None
        self.forget()

    def forget(self) -> None:
        """The clock has restarted."""
        self.stamps_ns.clear()
        self.poses.clear()
        self._fault: Finding | None = None
        self._fault_ends_ns = 0
        self._rivals: Rivals | None = None
        self._rivals_end_ns = 0
        self._revised: tuple[Pose, Pose] | None = None
        self._left_ns: int | None = None  # the last stamp before the jump

    @property
    def fault(self) -> Finding | None:
        return self.static_fault or self._fault

    def rivals(self) -> list[Rivals]:
        found = [each for each in (self._static_rivals, self._rivals) if each]
        if self.static and self.poses:
            found.append(
                Rivals(
                    self.static,
                    self.poses[-1],
                    Finding.of(Code.TF_STATIC_CONFLICT, transform=self.name),
                )
            )
        return found

    def blame(self, reason: Finding, hold_ns: int = HOLD_NS) -> None:
        self._fault = reason
        self._fault_ends_ns = self.stamps_ns[-1] + hold_ns if self.stamps_ns else -1

    def fix(self, pose: Pose) -> None:
        """Take a static pose. Of two, nothing says which is right, so the doubt stays."""
        if self.static is None:
            self.static = pose
        elif pose != self.static:
            changed = Rivals(
                self.static, pose, Finding.of(Code.TF_STATIC_CHANGES, transform=self.name)
            )
            self._static_rivals = _wider(self._static_rivals, changed)

    def add(self, stamp_ns: int, pose: Pose, timeout_ns: int, *, leads: bool) -> str:
        """Take a pose, and say what its stamp is: new, a jump, late or repeated."""
        stamps_ns, kind = self.stamps_ns, "new"
        if self._revised:
            # slam_toolbox corrects a stamp and keeps to that. A second source goes back on it.
            (old, new), self._revised = self._revised, None
            if pose_distance(pose, old) < pose_distance(pose, new):
                self._dispute(old, new)
        if stamps_ns and (back_ns := stamps_ns[-1] - stamp_ns) >= 0:
            if back_ns <= timeout_ns:
                return self._insert(stamp_ns, pose, leads=leads)
            left_ns, fault = stamps_ns[-1], self._fault
            self.forget()
            self._left_ns, kind = left_ns, "jump"
            if fault and fault.code is Code.TF_TWO_CLOCKS:
                self._fault, self._fault_ends_ns = fault, stamp_ns + HOLD_NS
        resumes = (
            leads
            and kind == "new"
            and self._left_ns is not None
            and stamps_ns[-1] + timeout_ns < self._left_ns <= stamp_ns
        )
        stamps_ns.append(stamp_ns)
        self.poses.append(pose)
        if resumes:
            self.blame(Finding.of(Code.TF_TWO_CLOCKS, transform=self.name))
        if self._fault and stamp_ns > self._fault_ends_ns:
            self._fault = None
        if self._rivals and stamp_ns > self._rivals_end_ns:
            self._rivals = None
        return kind

    def at(self, stamp_ns: int) -> Pose:
        """For a moving link, the stamp must lie within those that it has."""
        if self.static and not self.moving:
            return self.static
        index = bisect_left(self.stamps_ns, stamp_ns)
        if (after_ns := self.stamps_ns[index]) == stamp_ns:
            return self.poses[index]
        before_ns = self.stamps_ns[index - 1]
        share = (stamp_ns - before_ns) / (after_ns - before_ns)
        return interpolate(self.poses[index - 1], self.poses[index], share)

    def trim(self, most: int, needed_ns: int | None) -> None:
        """Keep what gives the poses from `needed_ns` on, but at most so many."""
        spare = 0 if needed_ns is None else bisect_left(self.stamps_ns, needed_ns) - 1
        spare = max(spare, len(self.poses) - most, 0)
        del self.stamps_ns[:spare], self.poses[:spare]

    def _insert(self, stamp_ns: int, pose: Pose, *, leads: bool) -> str:
        index = bisect_left(self.stamps_ns, stamp_ns)
        if self.stamps_ns[index] != stamp_ns:
            self.stamps_ns.insert(index, stamp_ns)
            self.poses.insert(index, pose)
            return "late"
        old, self.poses[index] = self.poses[index], pose
        if old != pose and leads:
            self._dispute(old, pose)
        elif old != pose:
            self._revised = old, pose
        return "repeated"

    def _dispute(self, one: Pose, other: Pose) -> None:
        rivals = Rivals(one, other, Finding.of(Code.TF_TWO_SOURCES, transform=self.name))
        self._rivals = _wider(self._rivals, rivals)
        # Sources that have come to agree must not keep an old dispute alive.
        if self._rivals is rivals or 2 * pose_distance(one, other) > pose_distance(
            *self._rivals[:2]
        ):
            self._rivals_end_ns = self.stamps_ns[-1] + HOLD_NS


def _wider(known: Rivals | None, new: Rivals) -> Rivals:
    return (
        known
        if known and pose_distance(known.one, known.other) > pose_distance(new.one, new.other)
        else new
    )
