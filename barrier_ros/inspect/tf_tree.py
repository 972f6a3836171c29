"""Collects statistics of the transforms on a tf topic, and draws them as a tree of text."""

import math
from array import array
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from barrier_ros.arrays import NS_PER_S, ns_of
from barrier_ros.inspect.summary import TransformSummary
from barrier_ros.state.sources.tf.frame_tree import MAX_TRANSFORMS
from barrier_ros.state.sources.tf.poses import Pose, pose_distance, pose_of

_POSE_TOLERANCE = 1e-4  # metres and radians
_MIN_REPORTED_OFFSET_S = 0.1
_MAX_DEPTH = 40


class _History:
    def __init__(self) -> None:
        self.stamps_ns, self.lags_ns = array("q"), array("q")
        self.last: Pose | None = None
        self.low, self.high = [math.inf] * 7, [-math.inf] * 7
        self.invalid = self.conflicts = 0


class TransformStatistics:
    """Collects statistics of each transform on one tf topic."""

    def __init__(self, topic: str) -> None:
        self._static = topic.endswith("_static")
        self._histories: dict[tuple[str, str], _History] = {}

    def add(self, receive_ns: int, message: Any) -> None:
        """Count the transforms in `message`, a TFMessage that was received at `receive_ns`."""
        for entry in message.transforms:
            key = entry.header.frame_id.lstrip("/"), entry.child_frame_id.lstrip("/")
            if key not in self._histories and len(self._histories) < MAX_TRANSFORMS:
                self._histories[key] = _History()
            if not (history := self._histories.get(key)):
                continue
            stamp_ns = ns_of(entry.header.stamp)
            if isinstance(pose := pose_of(entry.transform), str):
                history.invalid += 1
            else:
                if history.last and (self._static or history.stamps_ns[-1] == stamp_ns):
                    history.conflicts += pose_distance(history.last, pose) > _POSE_TOLERANCE
                history.last = pose
                history.low = [*map(min, history.low, pose)]
                history.high = [*map(max, history.high, pose)]
            history.stamps_ns.append(stamp_ns)
            history.lags_ns.append(receive_ns - stamp_ns)

    def finish(self) -> list[TransformSummary]:
        """Return a summary of each transform, sorted by parent and child frame."""
        if not self._histories:
            return []
        # Offsets are relative to the most frequent transform, as the recorder's clock may differ.
        busiest = max(self._histories.values(), key=lambda history: len(history.stamps_ns))
        lag_ns = float(np.median(busiest.lags_ns))
        return [self._summary(frames, lag_ns) for frames in sorted(self._histories)]

    def _summary(self, frames: tuple[str, str], usual_lag_ns: float) -> TransformSummary:
        history = self._histories[frames]
        summary = TransformSummary(*frames, len(history.stamps_ns), self._static)
        if history.invalid:
            summary.notes.append(f"{history.invalid:,} invalid")
        if self._static:
            if history.conflicts:
                summary.notes.append("its value changes")
            return summary
        if history.last:
            x, y, z, *quaternion = np.subtract(history.high, history.low).tolist()
            summary.travel, summary.turn = (x, y, z), max(quaternion)
        summary.measure_timing([np.asarray(history.stamps_ns)])
        summary.ahead_s = (usual_lag_ns - float(np.median(history.lags_ns))) / NS_PER_S
        if history.conflicts:  # Then the last note is about repeated stamps.
            summary.notes[-1] += f", {history.conflicts:,} with a different pose"
        return summary


def draw_tree(edges: Sequence[TransformSummary]) -> list[str]:
    """Return the lines of a tree of frames whose `edges` are these transforms."""
    by_parent: dict[str, list[TransformSummary]] = {}
    by_child: dict[str, list[TransformSummary]] = {}
    for edge in sorted(edges, key=lambda edge: (edge.static, edge.child)):
        by_parent.setdefault(edge.parent, []).append(edge)
        by_child.setdefault(edge.child, []).append(edge)
    drawn: set[str] = set()
    rows: list[tuple[str, str]] = []

    def draw(frame: str, indent: str, ancestors: tuple[str, ...]) -> None:
        drawn.add(frame)
        for edge in by_parent.get(frame, ()):
            last = edge is by_parent[frame][-1]
            facts = list(_facts(edge, by_child[edge.child], ancestors))
            rows.append((f"{indent}{'└─' if last else '├─'} {edge.child}", ", ".join(facts)))
            # Deeper frames are drawn as a separate tree.
            if edge.child not in drawn and len(ancestors) < _MAX_DEPTH:
                draw(edge.child, indent + ("   " if last else "│  "), (*ancestors, edge.child))

    # Frames with a parent come last, and start a tree only if they are in a loop or too deep.
    for root in sorted(by_parent, key=lambda frame: (frame in by_child, frame)):
        if root not in drawn:
            rows.append((root, ""))
            draw(root, "", (root,))
    width = min(max(len(name) for name, _ in rows), 60)
    return [f"{name:<{width}}  {facts}".rstrip() for name, facts in rows]


def _facts(
    edge: TransformSummary, same_child: Sequence[TransformSummary], ancestors: Sequence[str]
) -> Iterator[str]:
    if edge.static:
        yield "static"
    elif edge.rate_hz:
        yield f"{edge.rate_hz:.4g} Hz, longest step {edge.longest_step_s:.3g} s"
    else:
        yield "one stamp"
    if abs(edge.ahead_s) >= _MIN_REPORTED_OFFSET_S:
        yield f"stamped {abs(edge.ahead_s):.2g} s {'ahead' if edge.ahead_s > 0 else 'behind'}"
    yield from edge.notes
    if edge.child in ancestors:
        yield "a loop"
    if others := [each.parent for each in same_child if each.parent != edge.parent]:
        yield f"two parents: also under {others[0]}"
    elif len(same_child) > 1:
        yield "both static and moving"
