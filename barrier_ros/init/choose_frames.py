"""Chooses the pair of frames in a bag's tf that is most likely to give the robot's pose."""

import re
from collections.abc import Sequence
from dataclasses import replace

from barrier_ros.errors import InputError
from barrier_ros.inspect.summary import FieldSummary, LogSummary, Stream, TransformSummary
from barrier_ros.state.sources.tf.poses import COORDINATES
from barrier_ros.text import choices

_BASE_FRAMES = ("base_link", "base_footprint", "base", "body", "chassis")
_FIXED_FRAMES = ("map", "world")
_LOCALISATION_FRAME = re.compile(r"(?:.*[/_])?(?:odom|map)(?:_\w+)?")


def tf_stream(summary: LogSummary, topic: str | None, pair: Sequence[str] = ()) -> Stream | None:
    """Return the pose of `pair`, or else of the likeliest moving frame, as if it were a topic."""
    found = []
    frames: set[str] = set()
    for stream in summary.streams:
        is_other_topic = topic and stream.name.strip("/") != topic.strip("/")
        if is_other_topic or stream.name.endswith("_static"):
            continue
        static = (s.links for s in summary.streams if s.name == f"{stream.name}_static")
        by_child = {edge.child: edge for edge in [*next(static, []), *stream.links]}
        frames |= {name for edge in by_child.values() for name in (edge.parent, edge.child)}
        pairs = [(pair[0].lstrip("/"), pair[1].lstrip("/"))] if pair else _moving_pairs(by_child)
        found += [pose for each in pairs if (pose := _pose_stream(stream, by_child, *each))]
    if pair and not found:
        unknown = next((name for name in pair if name.lstrip("/") not in frames), None)
        if unknown is None:
            raise InputError(f"{summary.path}: no transform moves {pair[1]} relative to {pair[0]}")
        known = choices(unknown, sorted(frames))
        raise InputError(f"{summary.path}: its tf has no frame {unknown}; it has {known}")
    extents = [max(each.span for each in pose.fields[:3]) for pose in found]
    moving = [p for p, e in zip(found, extents, strict=True) if pair or e > 0.1 * max(extents)]
    return max(moving, key=lambda pose: (is_base(pose), pose.fields[0].span), default=None)


def is_base(pose: Stream) -> bool:
    """Return whether `pose` comes from tf, and its child frame is named like a robot's base."""
    return bool(pose.tf and pose.tf[1].rpartition("/")[2] in _BASE_FRAMES)


def is_fixed(frame: str) -> bool:
    """Return whether `frame` is likely to be the same in all runs, as map is and odom is not."""
    return frame.rpartition("/")[2] in _FIXED_FRAMES


def _moving_pairs(by_child: dict[str, TransformSummary]) -> list[tuple[str, str]]:
    """Pair each frame that translates with the fixed frame above it, or else with its root."""
    pairs = []
    for child, edge in by_child.items():
        if not edge.static and any(edge.travel) and not _LOCALISATION_FRAME.fullmatch(child):
            parents = [each.parent for each in _path_to_root(by_child, child)]
            pairs.append((next(filter(is_fixed, parents), parents[-1]), child))
    return [(parent, child) for parent, child in pairs if parent != child]


def _path_to_root(by_child: dict[str, TransformSummary], frame: str) -> list[TransformSummary]:
    path: dict[str, TransformSummary] = {}
    while frame in by_child and frame not in path:
        path[frame] = by_child[frame]
        frame = by_child[frame].parent
    return list(path.values())


def _pose_stream(
    stream: Stream, by_child: dict[str, TransformSummary], parent: str, child: str
) -> Stream | None:
    down, up = _path_to_root(by_child, child), _path_to_root(by_child, parent)
    if (down[-1].parent if down else child) != (up[-1].parent if up else parent):
        return None
    edges = [edge for edge in down + up if (edge in down) != (edge in up) and not edge.static]
    if not edges:
        return None
    travel = [max(edge.travel[axis] for edge in edges) for axis in range(3)]
    # Transforms that only rotate, such as an arm's, may move the child in any direction.
    spans = [*(travel if any(travel) else [1.0] * 3), *[max(edge.turn for edge in edges)] * 3]
    count = edges[0].count
    named_spans = zip(COORDINATES, spans, strict=True)
    fields = [FieldSummary(name, count, min=0.0, max=span) for name, span in named_spans]
    step_s = max(edge.longest_step_s or 0 for edge in edges)
    pose = replace(stream, tf=(parent, child), frame=parent, time="header", links=edges)
    return replace(pose, count=count, fields=fields, longest_step_s=step_s)
