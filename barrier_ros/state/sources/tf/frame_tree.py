"""The tree of tf frames, and the chain of transforms between two of them."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from barrier_ros.arrays import NS_PER_S
from barrier_ros.errors import InputError
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.state.sources.tf.transform_buffer import TransformBuffer
from barrier_ros.text import choices

CACHE_TIME_NS = 10 * NS_PER_S  # as in tf2
MAX_TRANSFORMS = 10_000

# A frame and its ancestors, nearest first, each with the transform that leads down to that frame.
_Ancestors = dict[str, TransformBuffer | None]


class Chain(NamedTuple):
    """The transforms from a child frame up to the common ancestor, and down to a parent frame."""

    transforms: Sequence[TransformBuffer]
    upward: int  # how many of them lead up; the others are applied inverted
    fault: Finding | None  # a loop, or a frame with two parents


class FrameTree:
    """Holds every transform received. Unlike tf2, it keeps a second parent, to report it."""

    def __init__(self) -> None:
        self.transforms: dict[tuple[str, str], TransformBuffer] = {}  # by parent and child
        self._by_child: dict[str, list[TransformBuffer]] = {}

    def add(self, parent: str, child: str) -> TransformBuffer:
        """Add a transform from the frame `parent` to `child`, and return its empty buffer."""
        if len(self.transforms) >= MAX_TRANSFORMS:
            raise InputError(f"tf has more than the limit of {MAX_TRANSFORMS:,} transforms at once")
        transform = self.transforms[parent, child] = TransformBuffer(parent, child)
        self._by_child.setdefault(child, []).append(transform)
        return transform

    def remove_expired(self, receive_ns: int, keep: Collection[TransformBuffer]) -> bool:
        """Remove dynamic transforms that have expired, except `keep`. Return whether any had."""
        expired = [
            each
            for each in self.transforms.values()
            if abs(receive_ns - each.receive_ns) > CACHE_TIME_NS
            and not (each.static_pose or each.static_fault or each in keep)
        ]
        for transform in expired:
            del self.transforms[transform.parent, transform.child]
            self._by_child[transform.child].remove(transform)
            if not self._by_child[transform.child]:
                del self._by_child[transform.child]
        return bool(expired)

    def chain(self, parent: str, child: str) -> Chain | None:
        """Return the chain from the frame `child` to `parent`, or None if there is none."""
        from_child, from_parent = self._ancestors(child), self._ancestors(parent)
        common = next((frame for frame in from_child if frame in from_parent), None)
        if common is None:
            return None
        up = _path_down(from_child, common)[::-1]
        transforms = up + _path_down(from_parent, common)
        return Chain(transforms, len(up), self._fault(transforms))

    def frames_above(self, *frames: str) -> set[str]:
        """Return `frames` and all their ancestors."""
        return {each for frame in frames for each in self._ancestors(frame)}

    def root_of(self, frame: str) -> str:
        """Return the highest ancestor of `frame`, which is `frame` itself if it has no parent."""
        return list(self._ancestors(frame))[-1]

    def why_no_chain(self, parent: str, child: str) -> str:
        """Return why `parent` and `child` are not connected, in words to follow a topic's name."""
        frames = sorted({frame for key in self.transforms for frame in key})
        for frame in (child, parent):
            if frame not in frames:
                return f"has no frame {frame}; it has {choices(frame, frames)}"
        ends = [self._ancestors(frame) for frame in (child, parent)]
        if fault := self._fault([each for end in ends for each in end.values() if each]):
            return fault.text
        root = list(ends[0])[-1]
        below = f"{child} is below {root}, and " if root != child else ""
        return f"does not connect {parent} to {child}: {below}{root} has no parent"

    def _ancestors(self, frame: str) -> _Ancestors:
        found: _Ancestors = {frame: None}
        frames = [frame]
        for each in frames:
            for transform in self._by_child.get(each, ()):
                if transform.parent not in found:
                    found[transform.parent] = transform
                    frames.append(transform.parent)
        return found

    def _fault(self, transforms: Sequence[TransformBuffer]) -> Finding | None:
        for transform in transforms:
            if (child := transform.child) in (ancestors := self._ancestors(transform.parent)):
                loop = [child, *(each.child for each in _path_down(ancestors, child)), child]
                return Finding.of(Code.TF_LOOP, frames=" → ".join(loop))
        for transform in transforms:
            if len(incoming := self._by_child[transform.child]) > 1:
                one, other = sorted(each.parent for each in incoming)[:2]
                return Finding.of(Code.TF_TWO_PARENTS, child=transform.child, one=one, other=other)
        return None


def _path_down(ancestors: _Ancestors, frame: str) -> list[TransformBuffer]:
    transforms = []
    while transform := ancestors[frame]:
        transforms.append(transform)
        frame = transform.child
    return transforms
