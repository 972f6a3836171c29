"""Picks the pair of frames in a bag's tf that most likely is the robot's pose."""

import re
from collections.abc import Sequence
from dataclasses import replace

from barrier_ros.errors import InputError
from barrier_ros.inspect.summary import FieldSummary, LogSummary, Stream, TransformSummary
from barrier_ros.state.sources.tf.poses import COORDINATES
from barrier_ros.text import choices

_BASES = ("base_link", "base_footprint", "base", "body", "chassis")
_FIXED = ("map", "world")
_LOCALISER = re.compile(r"(?:.*[/_])?(?:odom|map)(?:_\w+)?")


def plain_frame(frame: str) -> str:
    return frame.rpartition("/")[2]


def tf_stream(survey: LogSummary, topic: str | None, pair: Sequence[str] = ()) -> Stream | None:
    """The pose of the body that moves most, or of `pair`, as if it were a topic of its own."""
    found = []
    frames: set[str] = set()
    for stream in survey.streams:
        if stream.name.endswith("_static") or (
            topic and stream.name.strip("/") != topic.strip("/")
        ):
            continue
        static = (s.links for s in survey.streams if s.name == f"{stream.name}_static")
        above = {link.child: link for link in [*next(static, []), *stream.links]}
        frames |= {name for link in above.values() for name in (link.parent, link.child)}
        pairs = [(pair[0].lstrip("/"), pair[1].lstrip("/"))] if pair else _bodies(above)
        found += [pose for each in pairs if (pose := _pose(stream, above, *each))]
    if pair and not found:
        wrong = next((name for name in pair if name.lstrip("/") not in frames), None)
        if wrong is None:
            raise InputError(f"{survey.path}: no link of tf moves {pair[1]} in {pair[0]}")
        raise InputError(
            f"{survey.path}: its tf has no frame {wrong}; it has {choices(wrong, sorted(frames))}"
        )
    extents = [max(each.span for each in pose.fields[:3]) for pose in found]
    moving = [p for p, e in zip(found, extents, strict=True) if pair or e > 0.1 * max(extents)]
    return max(moving, key=lambda pose: (is_base(pose), pose.fields[0].span), default=None)


def is_base(pose: Stream) -> bool:
    return bool(pose.tf and plain_frame(pose.tf[1]) in _BASES)


def is_fixed(frame: str) -> bool:
    """Whether all runs are likely to share it, which they do not with odom."""
    return plain_frame(frame) in _FIXED


def _bodies(above: dict[str, TransformSummary]) -> list[tuple[str, str]]:
    """Each frame that a link of its own shifts, under the fixed frame above it or else its root."""
    pairs = []
    for child, link in above.items():
        if not link.static and any(link.travel) and not _LOCALISER.fullmatch(child):
            parents = [each.parent for each in _way_up(above, child)]
            pairs.append((next(filter(is_fixed, parents), parents[-1]), child))
    return [(parent, child) for parent, child in pairs if parent != child]


def _way_up(above: dict[str, TransformSummary], frame: str) -> list[TransformSummary]:
    way: dict[str, TransformSummary] = {}
    while frame in above and frame not in way:
        way[frame] = above[frame]
        frame = above[frame].parent
    return list(way.values())


def _pose(
    stream: Stream, above: dict[str, TransformSummary], parent: str, child: str
) -> Stream | None:
    down, up = _way_up(above, child), _way_up(above, parent)
    if (down[-1].parent if down else child) != (up[-1].parent if up else parent):
        return None
    links = [link for link in down + up if (link in down) != (link in up) and not link.static]
    if not links:
        return None
    travel = [max(link.travel[axis] for link in links) for axis in range(3)]
    # Links that only turn, as an arm's do, may move the child in any direction.
    spans = [*(travel if any(travel) else [1.0] * 3), *[max(link.turn for link in links)] * 3]
    count = links[0].count
    return replace(
        stream,
        count=count,
        time="header",
        frame=parent,
        tf=(parent, child),
        fields=[
            FieldSummary(name, count, min=0.0, max=span)
            for name, span in zip(COORDINATES, spans, strict=True)
        ],
        links=links,
        longest_step_s=max(link.longest_step_s or 0 for link in links),
    )
