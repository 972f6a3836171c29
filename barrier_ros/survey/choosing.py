"""Picks the fields of a log that most likely are the robot's state."""

import keyword
import re
from collections.abc import Sequence
from dataclasses import dataclass

from barrier_ros.errors import InputError
from barrier_ros.logs.tables.labels import label
from barrier_ros.problem.sets.expression import FUNCTIONS
from barrier_ros.runs.cutting import RUN_MARK_TOPIC
from barrier_ros.spelling import choices
from barrier_ros.survey.summary import FieldSummary, Stream, Survey

_MOST_JOINTS = 12
_MOST_OTHERS = 6
# These match a field's name with its parts joined by slashes, in lower case.
_POSITION = re.compile(
    r"(?:.*(?:position|translation|pose|point)/|field/|pos_?|p_rs_r_|[pt])?([xyz])"
)
_HEADING = re.compile(r"(?:.*/)?(?:yaw|theta|heading)(?:_deg)?")
_JOINT = re.compile(r"position/(.+)|field/position(\d+)|.*/([^/]+)/position")
_BOOKKEEPING = re.compile(
    r"(?:.*[/_])?(?:seq|index|id|column \d+|unnamed: \d+|n?secs?|nanosec|level|line)|.*stamp.*"
)
_NO_STATE = ("TFMessage", "tfMessage", "Log", "Clock", "ParameterEvent", "DiagnosticArray")


@dataclass(frozen=True)
class Choice:
    name: str
    field: str  # or column
    role: str  # position, angle or other


def choose(survey: Survey, topic: str | None, fields: Sequence[str]) -> tuple[Stream, list[Choice]]:
    """`topic` and `fields` are the user's wishes, where there are any."""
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
    ranked = sorted(streams, key=_rank)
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


def _rank(stream: Stream) -> tuple[int, bool, int]:
    return _guess(stream)[0], not stream.type.endswith("Odometry"), -stream.count


def _guess(stream: Stream) -> tuple[int, list[Choice]]:
    """A pose, else joints, else whatever changes; and how far down that list the guess is."""
    usable = [each for each in stream.fields if each.count > 2 * each.not_finite]
    moving = [each for each in usable if each.span > 0]
    if pose := _pose(usable):
        return 0, pose
    joints = [each for each in moving if _JOINT.fullmatch(_key(each.name))]
    if joints:
        return 1, [_choice(each.name) for each in joints[:_MOST_JOINTS]]
    others = [each for each in moving if not _BOOKKEEPING.fullmatch(_key(each.name))]
    # In a table of merged streams, those of the fullest.
    most = max((each.count for each in others), default=0)
    found = [_choice(each.name) for each in others if each.count == most][:_MOST_OTHERS]
    return 2 if found else 3, found


def _pose(fields: Sequence[FieldSummary]) -> list[Choice]:
    axes: dict[str, FieldSummary] = {}
    for each in fields:
        if match := _POSITION.fullmatch(_key(each.name)):
            axes.setdefault(match[1], each)
    extent = max((each.span for each in axes.values()), default=0.0)
    if not {"x", "y"} <= axes.keys() or not extent:
        return []
    flies = "z" in axes and axes["z"].span > 0.1 * extent
    found = [_choice(axes[axis].name) for axis in ("xyz" if flies else "xy")]
    # A drone moves in any direction, so its heading says little about where it will be.
    headings = (each for each in fields if not flies and _HEADING.fullmatch(_key(each.name)))
    turning = [each for each in headings if each.span > 0 and each.count == axes["x"].count]
    return found + [_choice(each.name) for each in turning[:1]]


def _asked_for(survey: Survey, stream: Stream, fields: Sequence[str]) -> list[Choice]:
    known = [each.name for each in stream.fields]
    for name in fields:
        if name not in known:
            place = f"{survey.path}: {stream.name}" if survey.kind == "bag" else survey.path
            raise InputError(f"{place}: has no number {name}; it has {choices(name, known)}")
    return [_choice(name) for name in dict.fromkeys(fields)]


def _key(name: str) -> str:
    return label(name).key


def _choice(field: str) -> Choice:
    key = _key(field)
    plain = key if key.isidentifier() and key == field.lower() else ""
    if match := _POSITION.fullmatch(key):
        return Choice(field if plain else match[1], field, "position")
    if match := _JOINT.fullmatch(key):
        return Choice(match[1] or match[3] or f"q{match[2]}", field, "other")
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
        named[name] = Choice(name, choice.field, choice.role)
    return list(named.values())
