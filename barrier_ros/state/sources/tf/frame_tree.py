"""The links that have been heard, and the path between two frames."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from barrier_ros.arrays import NS_PER_S
from barrier_ros.errors import InputError
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.state.sources.tf.transform_buffer import Link
from barrier_ros.text import choices

# How long tf2 remembers.
MEMORY_NS = 10 * NS_PER_S
MAX_TRANSFORMS = 10_000


class Path(NamedTuple):
    """From the child up to the frame that both ends hang from, and down to the parent."""

    up: Sequence[Link]
    down: Sequence[Link]
    fault: Finding | None  # a loop or a second parent

    @property
    def links(self) -> list[Link]:
        return [*self.up, *self.down]


class Tree:
    """Unlike tf2 it keeps every parent of a frame, so that a second one shows."""

    def __init__(self) -> None:
        self.links: dict[tuple[str, str], Link] = {}
        self._above: dict[str, list[Link]] = {}

    def add(self, parent: str, child: str) -> Link:
        if len(self.links) >= MAX_TRANSFORMS:
            raise InputError(f"tf has over {MAX_TRANSFORMS:,} links at once, the limit")
        link = self.links[parent, child] = Link(parent, child)
        self._above.setdefault(child, []).append(link)
        return link

    def drop_silent(self, receive_ns: int, kept: Collection[Link]) -> bool:
        """Forget the moving links that are no longer sent. Says whether there were any."""
        silent = [
            link
            for link in self.links.values()
            if abs(receive_ns - link.heard_ns) > MEMORY_NS
            and not (link.static or link.static_fault)
            and link not in kept
        ]
        for link in silent:
            del self.links[link.parent, link.child]
            self._above[link.child].remove(link)
            if not self._above[link.child]:
                del self._above[link.child]
        return bool(silent)

    def path(self, parent: str, child: str) -> Path | None:
        from_child, from_parent = self._ancestors(child), self._ancestors(parent)
        top = next((frame for frame in from_child if frame in from_parent), None)
        if top is None:
            return None
        up, down = _descent(from_child, top)[::-1], _descent(from_parent, top)
        return Path(up, down, self._fault([*up, *down]))

    def why_no_path(self, parent: str, child: str) -> str:
        frames = sorted({frame for key in self.links for frame in key})
        for frame in (child, parent):
            if frame not in frames:
                return f"has no frame {frame}; it has {choices(frame, frames)}"
        ends = [self._ancestors(frame) for frame in (child, parent)]
        if fault := self._fault([link for end in ends for link in end.values() if link]):
            return fault.text
        top = list(ends[0])[-1]
        hangs = f"{child} hangs from {top}, and " if top != child else ""
        return f"does not connect {parent} to {child}: {hangs}{top} has no parent"

    def _ancestors(self, frame: str) -> dict[str, Link | None]:
        """The frame and those above it, nearest first, each with its link towards the frame."""
        found: dict[str, Link | None] = {frame: None}
        frames = [frame]
        for each in frames:
            for link in self._above.get(each, ()):
                if link.parent not in found:
                    found[link.parent] = link
                    frames.append(link.parent)
        return found

    def _fault(self, links: Sequence[Link]) -> Finding | None:
        for link in links:
            if link.child in (above := self._ancestors(link.parent)):
                frames = [link.child, *(each.child for each in _descent(above, link.child))]
                return Finding.of(Code.TF_LOOP, frames=" → ".join([*frames, link.child]))
        for link in links:
            if len(rivals := self._above[link.child]) > 1:
                one, other = sorted(each.parent for each in rivals)[:2]
                return Finding.of(Code.TF_TWO_PARENTS, child=link.child, one=one, other=other)
        return None


def _descent(ancestors: dict[str, Link | None], top: str) -> list[Link]:
    links = []
    while link := ancestors[top]:
        links.append(link)
        top = link.child
    return links
