"""Picks the fields of a log that most likely are the robot's state."""

import keyword
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from barrier_ros.errors import InputError
from barrier_ros.init.choose_frames import is_base, is_fixed, tf_stream
from barrier_ros.inspect.summary import FieldSummary, LogSummary, Stream
from barrier_ros.logs.tables.headings import parse_heading, path_key
from barrier_ros.problem.sets.expression_semantics import FUNCTIONS
from barrier_ros.runs.segmentation import RUN_MARK_TOPIC
from barrier_ros.text import choices

_POSE, _JOINTS, _OTHERS, _NOTHING = range(4)
_MAX_JOINTS = 12
_MAX_OTHERS = 6
_STILL = 0.1  # of the way that the body which moves most goes
_PARKED = 0.02  # metres, or radians of a joint
# These match a field's name with its parts joined by slashes, in lower case.
_POSITION = re.compile(
    r"((?:.*(?:position|translation|pose|point)/|field/|pos_?|p_rs_r_|[pt])?)([xyz])"
)
_ARRAY_POSITION = re.compile(r"((?:.*/)?(?:position|pos|xyz)/)([012])")
_WISH = re.compile(
    r"(?:^|[/_])(?:goal|plan|path|cmd|command|setpoint|target|desired|reference|waypoints?"
    r"|initialpose|particle\w*|clicked)(?:$|[/_])"
)
_HEADING = re.compile(r"(?:.*/)?(?:yaw|theta|heading)(?:_deg)?")
_JOINT = re.compile(r"position/(.+)|field/position(\d+)|.*/([^/]+)/position")
_BOOKKEEPING = re.compile(
    r"(?:.*[/_])?(?:seq|index|id|counter|time_(?:us|usec|boot_ms)|column \d+|unnamed: \d+"
    r"|n?secs?|nanosec|level|line)|.*stamp.*"
)
_NO_STATE = (
    "TFMessage",
    "tfMessage",
    "Log",
    "Clock",
    "ParameterEvent",
    "DiagnosticArray",
    "GoalStatusArray",
)


@dataclass(frozen=True)
class Choice:
    name: str
    field: str  # or column
    role: str  # position, angle, joint or other
    of_pose: bool = False


def choose(
    survey: LogSummary, topic: str | None, fields: Sequence[str], frames: Sequence[str] = ()
) -> tuple[Stream, list[Choice]]:
    """`topic`, `fields` and a pair of tf's `frames` are the user's wishes, where there are any."""
    streams = [each for each in survey.streams if each.count and each.name != RUN_MARK_TOPIC]
    if not streams:
        raise InputError(
            f"{survey.path}: holds no {'messages' if survey.kind == 'bag' else 'rows'}"
        )
    listed = choices(topic or "", (stream.name for stream in streams))
    if topic:
        if survey.kind != "bag":
            raise InputError(f"{survey.path}: a table has no topics; pick columns with --field")
        streams = [stream for stream in streams if stream.name.lstrip("/") == topic.lstrip("/")]
        if not streams:
            raise InputError(f"{survey.path}: has no messages on {topic}; it has {listed}")
    else:
        streams = [stream for stream in streams if not stream.type.endswith(_NO_STATE)]
    ranked = _ranked([stream for stream in streams if fields or not stream.links])
    pose = tf_stream(survey, topic, frames)
    if pose and (frames or _serves_better(pose, ranked, fields, asked=bool(topic))):
        ranked = [pose]
    if fields and ranked:
        having = (s for s in ranked if {f.name for f in s.fields}.issuperset(fields))
        stream = next(having, ranked[0])
        return stream, _named(_asked_for(survey, stream, fields))
    if ranked and (found := _guess(ranked[0])[1]):
        return ranked[0], _named(found)
    cause = "no column holds a number that changes"
    if survey.kind == "bag":
        cause = f"no state topic: no number changes on {topic or f'any of {listed}'}"
    # Notes of this form say what could not be read.
    notes = [note for stream in streams for note in stream.notes if ": " in note]
    raise InputError("; ".join([f"{survey.path}: {cause}", *notes[:1]]))


def _serves_better(
    pose: Stream, ranked: Sequence[Stream], fields: Sequence[str], *, asked: bool
) -> bool:
    """Whether to read tf, although a topic is simpler."""
    if fields:
        having = ({f.name for f in stream.fields}.issuperset(fields) for stream in (pose, *ranked))
        return next(having) and (asked or not any(having))
    kind, _, extent = _guess(ranked[0]) if ranked else (_NOTHING, [], 0.0)
    moves = _guess(pose)[2]
    if kind == _POSE and extent > _STILL * moves:
        # A localiser's own topic is slow, or silent at rest.
        serves = is_fixed(ranked[0].frame) and 2 * ranked[0].count > pose.count
        return is_base(pose) and is_fixed(pose.frame) and not serves and moves > _STILL * extent
    return kind > _JOINTS or (moves > _PARKED and (kind == _POSE or is_base(pose)))


def _ranked(streams: Sequence[Stream]) -> list[Stream]:
    """A pose that moves comes first, then joints; what is only commanded comes last."""
    guesses = [_guess(stream) for stream in streams]
    wished = [bool(_WISH.search(s.name.lower())) or s.type.endswith("/Path") for s in streams]
    real = [guess for guess, wish in zip(guesses, wished, strict=True) if not wish]
    most = [max((e for k, _, e in real if k == kind), default=0) for kind in (_POSE, _JOINTS)]

    def rank(index: int) -> tuple[bool, bool, bool, int, bool, bool, int]:
        stream, (kind, _, extent) = streams[index], guesses[index]
        still = kind <= _JOINTS and extent < _STILL * most[kind]
        still |= kind == _POSE and extent < _PARKED < most[_JOINTS]
        is_odometry = stream.type.endswith("Odometry")
        shared = is_odometry and is_fixed(stream.frame)
        return (
            kind == _NOTHING,
            wished[index],
            still,
            kind,
            not is_odometry,
            not shared,
            -stream.count,
        )

    return [streams[index] for index in sorted(range(len(streams)), key=rank)]


def _guess(stream: Stream) -> tuple[int, list[Choice], float]:
    """The kind of state, its variables, and how far they move."""
    usable = [each for each in stream.fields if each.count > 2 * each.not_finite]
    moving = [each for each in usable if each.span > 0]
    pose, extent = _pose(stream, usable)
    if pose:
        return _POSE, pose, extent
    joints = [each for each in moving if _JOINT.fullmatch(_key(stream, each.name))]
    joints = [each for each in joints if not re.search("(?i)wheel|caster", each.name)] or joints
    if joints:
        # Those of one publisher, which has a count of its own.
        lead = max(joints, key=lambda each: each.span)
        joints = [j for j in joints if j.count == lead.count and j.span > 0.01 * min(lead.span, 1)]
        return _JOINTS, [_choice(stream, each.name) for each in joints[:_MAX_JOINTS]], lead.span
    others = [each for each in moving if not _BOOKKEEPING.fullmatch(_key(stream, each.name))]
    # In a table of merged streams, those of the fullest.
    most = max((each.count for each in others), default=0)
    found = [_choice(stream, each.name) for each in others if each.count == most][:_MAX_OTHERS]
    return _OTHERS if found else _NOTHING, found, 0.0


def _pose(stream: Stream, fields: Sequence[FieldSummary]) -> tuple[list[Choice], float]:
    """Of the first body that moves, with its extent."""
    bodies: dict[str, dict[str, FieldSummary]] = {}
    for each in fields:
        if place := _axis(stream, each.name):
            bodies.setdefault(place[0], {}).setdefault(place[1], each)
    whole = {body: axes for body, axes in bodies.items() if {"x", "y"} <= axes.keys()}
    whole = {body: axes for body, axes in whole.items() if not _WISH.search(body)} or whole
    extents = {body: max(each.span for each in axes.values()) for body, axes in whole.items()}
    most = max(extents.values(), default=0.0)
    if not most:
        return [], 0.0
    body = next(body for body, extent in extents.items() if extent > 0.5 * most)
    axes, extent = whole[body], extents[body]
    flies = "z" in axes and axes["z"].span > 0.1 * extent
    found = [axes[axis] for axis in ("xyz" if flies else "xy")]

    def nearest_body(each: FieldSummary) -> str:
        key = _key(stream, each.name)
        return max((body, *whole), key=lambda other: _shared_letters(key, other))

    # A drone moves in any direction, so its heading says little about where it will be.
    headings = (f for f in fields if not flies and _HEADING.fullmatch(_key(stream, f.name)))
    turning = [f for f in headings if f.span > 0 and f.count == axes["x"].count]
    found += [each for each in turning if nearest_body(each) == body][:1]
    return [replace(_choice(stream, each.name), of_pose=True) for each in found], extent


def _shared_letters(one: str, other: str) -> int:
    differing = (i for i, (a, b) in enumerate(zip(one, other, strict=False)) if a != b)
    return next(differing, min(len(one), len(other)))


def _axis(stream: Stream, field: str) -> tuple[str, str] | None:
    """The body that a field is a coordinate of, and which one."""
    key = _key(stream, field)
    if match := _POSITION.fullmatch(key):
        return match[1], match[2]
    if (match := _ARRAY_POSITION.fullmatch(key)) and "Joint" not in stream.type:
        keys = {_key(stream, each.name) for each in stream.fields}
        if f"{match[1]}2" in keys and f"{match[1]}3" not in keys:
            return match[1], "xyz"[int(match[2])]
    return None


def _asked_for(survey: LogSummary, stream: Stream, fields: Sequence[str]) -> list[Choice]:
    known = [each.name for each in stream.fields]
    for name in fields:
        if name not in known:
            place = f"{survey.path}: {stream.name}" if survey.kind == "bag" else survey.path
            raise InputError(f"{place}: has no number {name}; it has {choices(name, known)}")
    pose = {choice.field for choice in _pose(stream, stream.fields)[0]}
    return [replace(_choice(stream, name), of_pose=name in pose) for name in dict.fromkeys(fields)]


def _key(stream: Stream, name: str) -> str:
    """A message's field has no unit, and neither has a joint that is called A1."""
    has_no_unit = "/" in stream.type or re.search(r"position\[[A-Z]\d\]$", name)
    return path_key(name) if has_no_unit else parse_heading(name).key


def _choice(stream: Stream, field: str) -> Choice:
    key = _key(stream, field)
    plain = key if key.isidentifier() and key == field.lower() else ""
    if place := _axis(stream, field):
        return Choice(field if plain else place[1], field, "position")
    if match := _JOINT.fullmatch(key):
        name = match[1] or match[3] or f"q{match[2]}"
        as_spelled = re.search(rf"(?i)[\[/.]({re.escape(name)})(?:$|[\]/.])", field)
        return Choice(as_spelled[1] if as_spelled else name, field, "joint")
    if _HEADING.fullmatch(key) or re.fullmatch(r"(?:.*/)?(?:roll|pitch)", key):
        return Choice(key.rpartition("/")[2].removesuffix("_deg"), field, "angle")
    return Choice(field if plain else "_".join(key.split("/")[-2:]), field, "other")


def _named(found: Sequence[Choice]) -> list[Choice]:
    """Distinct names that an expression can use."""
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
