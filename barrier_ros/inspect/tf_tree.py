"""The links that a bag's tf holds, and their picture as text."""

import math
from array import array
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from barrier_ros.arrays import NS_PER_S, ns_of
from barrier_ros.inspect.summary import TransformSummary
from barrier_ros.state.sources.tf.frame_tree import MAX_TRANSFORMS
from barrier_ros.state.sources.tf.poses import Pose, pose_distance, pose_of

_SAME = 1e-4  # metres and radians
_NOTABLE_S = 0.1
_DEEPEST = 40


class _Track:
    def __init__(self) -> None:
        self.stamps_ns, self.lags_ns = array("q"), array("q")
        self.last: Pose | None = None
        self.low, self.high = [math.inf] * 7, [-math.inf] * 7
        self.invalid = self.rewritten = 0


class TransformStatistics:
    """Takes the messages of one topic."""

    def __init__(self, topic: str) -> None:
        self._static = topic.endswith("_static")
        self._tracks: dict[tuple[str, str], _Track] = {}

    def add(self, receive_ns: int, message: Any) -> None:
        for entry in message.transforms:
            key = entry.header.frame_id.lstrip("/"), entry.child_frame_id.lstrip("/")
            if key not in self._tracks and len(self._tracks) < MAX_TRANSFORMS:
                self._tracks[key] = _Track()
            if not (track := self._tracks.get(key)):
                continue
            stamp_ns = ns_of(entry.header.stamp)
            if isinstance(pose := pose_of(entry.transform), str):
                track.invalid += 1
            else:
                if track.last and (self._static or track.stamps_ns[-1] == stamp_ns):
                    track.rewritten += pose_distance(track.last, pose) > _SAME
                track.last = pose
                track.low, track.high = [*map(min, track.low, pose)], [*map(max, track.high, pose)]
            track.stamps_ns.append(stamp_ns)
            track.lags_ns.append(receive_ns - stamp_ns)

    def finish(self) -> list[TransformSummary]:
        if not self._tracks:
            return []
        # Against the busiest link, as the stamps need not be on the recorder's clock.
        busiest = max(self._tracks.values(), key=lambda track: len(track.stamps_ns))
        usual_ns = float(np.median(busiest.lags_ns))
        return [self._summary(*key, each, usual_ns) for key, each in sorted(self._tracks.items())]

    def _summary(self, parent: str, child: str, track: _Track, usual_ns: float) -> TransformSummary:
        link = TransformSummary(parent, child, len(track.stamps_ns), self._static)
        if track.invalid:
            link.notes.append(f"{track.invalid:,} invalid")
        if self._static:
            link.notes += ["changes"] * bool(track.rewritten)
            return link
        if track.last:
            x, y, z, *parts = (high - low for low, high in zip(track.low, track.high, strict=True))
            link.travel, link.turn = (x, y, z), max(parts)
        steps_s = np.diff(track.stamps_ns) / NS_PER_S
        if len(forward_s := steps_s[steps_s > 0]):
            link.rate_hz = len(forward_s) / float(forward_s.sum())
            link.longest_step_s = float(forward_s.max())
        link.ahead_s = (usual_ns - float(np.median(track.lags_ns))) / NS_PER_S
        if stuck := len(steps_s) - len(forward_s):
            other = f", {track.rewritten:,} with another pose" * bool(track.rewritten)
            link.notes.append(f"{stuck:,} stamps repeat or go back{other}")
        return link


def draw_tree(links: Sequence[TransformSummary]) -> list[str]:
    below: dict[str, list[TransformSummary]] = {}
    above: dict[str, list[TransformSummary]] = {}
    for link in sorted(links, key=lambda link: (link.static, link.child)):
        below.setdefault(link.parent, []).append(link)
        above.setdefault(link.child, []).append(link)
    drawn: set[str] = set()
    rows: list[tuple[str, str]] = []

    def draw(frame: str, indent: str, way: tuple[str, ...]) -> None:
        drawn.add(frame)
        for link in below.get(frame, ()):
            last = link is below[frame][-1]
            facts = list(_facts(link, above[link.child], way))
            rows.append((f"{indent}{'└─' if last else '├─'} {link.child}", ", ".join(facts)))
            # What lies deeper is drawn as a tree of its own.
            if link.child not in drawn and len(way) < _DEEPEST:
                draw(link.child, indent + ("   " if last else "│  "), (*way, link.child))

    # A loop has no root.
    for root in sorted(below, key=lambda frame: (frame in above, frame)):
        if root not in drawn:
            rows.append((root, ""))
            draw(root, "", (root,))
    width = min(max(len(name) for name, _ in rows), 60)
    return [f"{name:<{width}}  {facts}".rstrip() for name, facts in rows]


def _facts(
    link: TransformSummary, rivals: Sequence[TransformSummary], way: Sequence[str]
) -> Iterator[str]:
    if link.static:
        yield "static"
    elif link.rate_hz:
        yield f"{link.rate_hz:.4g} Hz, longest step {link.longest_step_s:.3g} s"
    else:
        yield "one stamp"
    if abs(link.ahead_s) >= _NOTABLE_S:
        yield f"dated {abs(link.ahead_s):.2g} s {'ahead' if link.ahead_s > 0 else 'behind'}"
    yield from link.notes
    if link.child in way:
        yield "a loop"
    if others := [each.parent for each in rivals if each.parent != link.parent]:
        yield f"two parents: also under {others[0]}"
    elif len(rivals) > 1:
        yield "both static and moving"
