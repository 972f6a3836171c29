"""Chooses the fields of a log that are most likely to be the robot's state."""

import keyword
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os.path import commonprefix

from barrier_ros.errors import InputError
from barrier_ros.init.choose_frames import is_base, is_fixed, tf_stream
from barrier_ros.inspect.summary import FieldSummary, LogSummary, ReadFailure, Stream
from barrier_ros.logs.tables.headings import parse_heading, path_key
from barrier_ros.problem.sets.expression_resolver import FUNCTIONS
from barrier_ros.runs.start_rules import RUN_MARK_TOPIC
from barrier_ros.text import choices

_POSE, _JOINTS, _OTHERS, _NOTHING = range(4)
_MAX_JOINTS = 12
_MAX_OTHERS = 6
_STILL_FRACTION = 0.1  # a body that moves less than this fraction of the most is still
_PARKED_SPAN = 0.02  # metres, or radians of a joint
# These match a field's name with its parts joined by slashes, in lower case.
_POSITION = re.compile(
    r"((?:.*(?:position|translation|pose|point)/|field/|pos_?|p_rs_r_|[pt])?)([xyz])"
)
_ARRAY_POSITION = re.compile(r"((?:.*/)?(?:position|pos|xyz)/)([012])")
_COMMANDED = re.compile(
    r"(?:^|[/_])(?:goal|plan|path|cmd|command|setpoint|target|desired|reference|waypoints?"
    r"|initialpose|particle\w*|clicked)(?:$|[/_])"
)
_HEADING = re.compile(r"(?:.*/)?(?:yaw|theta|heading)(?:_deg)?")
_JOINT = re.compile(r"position/(.+)|field/position(\d+)|.*/([^/]+)/position")
_BOOKKEEPING = re.compile(
    r"(?:.*[/_])?(?:seq|index|id|counter|time_(?:us|usec|boot_ms)|column \d+|unnamed: \d+"
    r"|n?secs?|nanosec|level|line)|.*stamp.*"
)
_TYPES_WITHOUT_STATE = (
    *("TFMessage", "tfMessage", "Log", "Clock"),
    *("ParameterEvent", "DiagnosticArray", "GoalStatusArray"),
)


@dataclass(frozen=True)
class Choice:
    """A field that is chosen as a state variable, with a name for that variable."""

    name: str
    field: str  # or column
    role: str  # "position", "angle", "joint" or "other"
    of_pose: bool = False


def choose_variables(
    summary: LogSummary, topic: str | None, fields: Sequence[str], frames: Sequence[str] = ()
) -> tuple[Stream, list[Choice]]:
    """Return the stream in `summary` that holds the state, and the variables chosen from it.

    `topic`, `fields` and the pair of tf `frames` are the user's options, and may be empty.
    """
    streams = [each for each in summary.streams if each.count and each.name != RUN_MARK_TOPIC]
    if not streams:
        items = "messages" if summary.kind == "bag" else "rows"
        raise InputError(f"{summary.path}: holds no {items}")
    listed = choices(topic or "", (stream.name for stream in streams))
    if topic:
        if summary.kind != "bag":
            raise InputError(f"{summary.path}: a table has no topics; pick columns with --field")
        streams = [stream for stream in streams if stream.name.lstrip("/") == topic.lstrip("/")]
        if not streams:
            raise InputError(f"{summary.path}: has no messages on {topic}; it has {listed}")
    else:
        streams = [stream for stream in streams if not stream.type.endswith(_TYPES_WITHOUT_STATE)]
    ranked = _ranked([stream for stream in streams if fields or not stream.links])
    pose = tf_stream(summary, topic, frames)
    if pose and (frames or _prefer_tf(pose, ranked, fields, asked=bool(topic))):
        ranked = [pose]
    if fields and ranked:
        stream = next((each for each in ranked if _has_fields(each, fields)), ranked[0])
        return stream, _with_valid_names(_requested(summary, stream, fields))
    if ranked and (found := _guess(ranked[0])[1]):
        return ranked[0], _with_valid_names(found)
    cause = "no column holds a number that changes"
    if summary.kind == "bag":
        cause = f"no state topic: no number changes on {topic or f'any of {listed}'}"
    notes = [note for stream in streams for note in stream.notes if isinstance(note, ReadFailure)]
    raise InputError("; ".join([f"{summary.path}: {cause}", *notes[:1]]))


def _has_fields(stream: Stream, names: Sequence[str]) -> bool:
    return {each.name for each in stream.fields}.issuperset(names)


def _prefer_tf(
    pose: Stream, ranked: Sequence[Stream], fields: Sequence[str], *, asked: bool
) -> bool:
    """Return whether the `pose` from tf is a better choice than the best of the topics."""
    if fields:
        in_a_topic = any(_has_fields(stream, fields) for stream in ranked)
        return _has_fields(pose, fields) and (asked or not in_a_topic)
    kind, _, extent = _guess(ranked[0]) if ranked else (_NOTHING, [], 0.0)
    tf_extent = _guess(pose)[2]
    if kind == _POSE and extent > _STILL_FRACTION * tf_extent:
        # A localiser's pose topic is often slow, or silent at rest.
        topic_suffices = is_fixed(ranked[0].frame) and 2 * ranked[0].count > pose.count
        tf_suits = is_base(pose) and is_fixed(pose.frame) and tf_extent > _STILL_FRACTION * extent
        return tf_suits and not topic_suffices
    return kind > _JOINTS or (tf_extent > _PARKED_SPAN and (kind == _POSE or is_base(pose)))


def _ranked(streams: Sequence[Stream]) -> list[Stream]:
    """Sort `streams`: moving poses come first, then joints, and commands or goals come last."""
    largest = dict.fromkeys(range(_NOTHING + 1), 0.0)  # the largest extent of each kind of state
    for kind, _, extent in (_guess(stream) for stream in streams if not _is_command(stream)):
        largest[kind] = max(largest[kind], extent)

    def rank(stream: Stream) -> tuple[int, ...]:
        kind, _, extent = _guess(stream)
        still = kind <= _JOINTS and extent < _STILL_FRACTION * largest[kind]
        still |= kind == _POSE and extent < _PARKED_SPAN < largest[_JOINTS]
        is_odometry = stream.type.endswith("Odometry")
        in_fixed_frame = is_odometry and is_fixed(stream.frame)
        tie_breakers = not is_odometry, not in_fixed_frame, -stream.count
        return kind == _NOTHING, _is_command(stream), still, kind, *tie_breakers

    return sorted(streams, key=rank)


def _is_command(stream: Stream) -> bool:
    return bool(_COMMANDED.search(stream.name.lower())) or stream.type.endswith("/Path")


def _guess(stream: Stream) -> tuple[int, list[Choice], float]:
    """Return the kind of state in `stream`, its variables, and how far they move."""
    usable = [each for each in stream.fields if each.count > 2 * each.not_finite]
    moving = [each for each in usable if each.span > 0]
    pose, extent = _pose(stream, usable)
    if pose:
        return _POSE, pose, extent
    joints = [each for each in moving if _JOINT.fullmatch(_key(stream, each.name))]
    joints = [each for each in joints if not re.search("(?i)wheel|caster", each.name)] or joints
    if joints:
        # Keep the joints of one publisher, which all have the same count.
        widest = max(joints, key=lambda each: each.span)
        min_span = 0.01 * min(widest.span, 1)
        joints = [each for each in joints if each.count == widest.count and each.span > min_span]
        return _JOINTS, [_choice(stream, each.name) for each in joints[:_MAX_JOINTS]], widest.span
    others = [each for each in moving if not _BOOKKEEPING.fullmatch(_key(stream, each.name))]
    # If a table merges several topics, keep the columns of the most frequent one.
    largest = max((each.count for each in others), default=0)
    found = [_choice(stream, each.name) for each in others if each.count == largest][:_MAX_OTHERS]
    return _OTHERS if found else _NOTHING, found, 0.0


def _pose(stream: Stream, fields: Sequence[FieldSummary]) -> tuple[list[Choice], float]:
    """Return the pose variables of the first body that moves, and how far it moves."""
    bodies: dict[str, dict[str, FieldSummary]] = {}
    for each in fields:
        if coordinate := _axis(stream, each.name):
            bodies.setdefault(coordinate[0], {}).setdefault(coordinate[1], each)
    planar = {body: axes for body, axes in bodies.items() if {"x", "y"} <= axes.keys()}
    planar = {body: axes for body, axes in planar.items() if not _COMMANDED.search(body)} or planar
    extents = {body: max(each.span for each in axes.values()) for body, axes in planar.items()}
    largest = max(extents.values(), default=0.0)
    if not largest:
        return [], 0.0
    body = next(body for body, extent in extents.items() if extent > 0.5 * largest)
    axes, extent = planar[body], extents[body]
    flies = "z" in axes and axes["z"].span > 0.1 * extent
    found = [axes[axis] for axis in ("xyz" if flies else "xy")]

    def nearest_body(each: FieldSummary) -> str:
        key = _key(stream, each.name)
        return max((body, *planar), key=lambda other: len(commonprefix([key, other])))  # noqa: RUF071

    # A drone moves in any direction, so its heading says little about where it will be.
    headings = (f for f in fields if not flies and _HEADING.fullmatch(_key(stream, f.name)))
    turning = [f for f in headings if f.span > 0 and f.count == axes["x"].count]
    found += [each for each in turning if nearest_body(each) == body][:1]
    return [replace(_choice(stream, each.name), of_pose=True) for each in found], extent


def _axis(stream: Stream, field: str) -> tuple[str, str] | None:
    """Return the body and the axis of which `field` is a coordinate, or None."""
    key = _key(stream, field)
    if match := _POSITION.fullmatch(key):
        return match[1], match[2]
    if (match := _ARRAY_POSITION.fullmatch(key)) and "Joint" not in stream.type:
        keys = {_key(stream, each.name) for each in stream.fields}
        if f"{match[1]}2" in keys and f"{match[1]}3" not in keys:
            return match[1], "xyz"[int(match[2])]
    return None


def _requested(summary: LogSummary, stream: Stream, fields: Sequence[str]) -> list[Choice]:
    known = [each.name for each in stream.fields]
    for name in fields:
        if name not in known:
            place = f"{summary.path}: {stream.name}" if summary.kind == "bag" else summary.path
            raise InputError(f"{place}: has no numeric field {name}; it has {choices(name, known)}")
    pose = {choice.field for choice in _pose(stream, stream.fields)[0]}
    return [replace(_choice(stream, name), of_pose=name in pose) for name in dict.fromkeys(fields)]


def _key(stream: Stream, name: str) -> str:
    """Normalise `name`. Only a column heading can end in a unit, and a joint "A1" is no unit."""
    has_no_unit = "/" in stream.type or re.search(r"position\[[A-Z]\d\]$", name)
    return path_key(name) if has_no_unit else parse_heading(name).key


def _choice(stream: Stream, field: str) -> Choice:
    key = _key(stream, field)
    plain = key if key.isidentifier() and key == field.lower() else ""
    if coordinate := _axis(stream, field):
        return Choice(field if plain else coordinate[1], field, "position")
    if match := _JOINT.fullmatch(key):
        name = match[1] or match[3] or f"q{match[2]}"
        as_spelled = re.search(rf"(?i)[\[/.]({re.escape(name)})(?:$|[\]/.])", field)
        return Choice(as_spelled[1] if as_spelled else name, field, "joint")
    if _HEADING.fullmatch(key) or re.fullmatch(r"(?:.*/)?(?:roll|pitch)", key):
        return Choice(key.rpartition("/")[2].removesuffix("_deg"), field, "angle")
    return Choice(field if plain else "_".join(key.split("/")[-2:]), field, "other")


def _with_valid_names(found: Sequence[Choice]) -> list[Choice]:
    """Give the variables distinct names that an expression can use."""
    named: dict[str, Choice] = {}
    for choice in found:
        name = re.sub(r"[^A-Za-z0-9]+", "_", choice.name).strip("_")[:40]
        if not name[:1].isalpha():
            name = f"q{name}"
        reserved = {"pi", "inf", "true", "false", "null", "yes", "no", "on", "off", *FUNCTIONS}
        while name in named or name.lower() in reserved or keyword.iskeyword(name):
            name += "_"
        named[name] = replace(choice, name=name)
    return list(named.values())
