"""Reads the state variables from the key `state` of a problem file."""

import math
import re
from dataclasses import replace

from barrier_ros.limits import MAX_VARIABLES, MIN_SECONDS
from barrier_ros.problem.filter_settings import TWIST_PARTS
from barrier_ros.problem.loading.derived_variables import DERIVED_KEYS
from barrier_ros.problem.model import Condition, Variable
from barrier_ros.problem.value_parsing import Entry, Section

VARIABLE_KEYS = (
    *("range", "angle", "topic", "field", "column", "max_rate", "error", "held"),
    *("child_frame", "max_frozen", "check_valid", "tf"),
    *("derivative", "derivative_error", "braking", "clock", "command", "command_error", "unit"),
    *DERIVED_KEYS,
)
_POSE_FIELDS = ("x", "y", "z", "roll", "pitch", "yaw")


def variable_sections(state: Entry) -> dict[str, Section]:
    """Return the keys of each variable in `state`, by the variable's name."""
    named = state.named("the variables, such as `x: {range: [0, 1]}`")
    sections = {name: member.section(VARIABLE_KEYS) for name, member in named.items()}
    if len(sections) > MAX_VARIABLES:
        raise state.error(f"has {len(sections)} variables; the limit is {MAX_VARIABLES}")
    return sections


def find_clock(state: Entry) -> Entry | None:
    """Return the variable of `state` that has `clock: true`, or None."""
    sections = variable_sections(state).values()
    clocks = [section for section in sections if section.get("clock", False).flag()]
    if not clocks:
        return None
    if len(clocks) > 1:
        raise clocks[1].entry.error("is a second clock; a problem can have only one")
    if len(sections) == 1:
        raise state.error("needs a variable besides the clock")
    for key in VARIABLE_KEYS:
        if key != "clock" and key in clocks[0]:
            raise clocks[0][key].error("a clock counts the seconds of a run and takes no other key")
    return clocks[0].entry


def read_state(state: Entry, condition: Condition) -> tuple[Variable, ...]:
    """Return the variables of `state`, without derivatives. `condition` affects which are held."""
    sections = variable_sections(state)
    # The first `child_frame` on a topic is the default for the other variables on that topic.
    defaults = {
        section.text("topic"): frame.lstrip("/")
        for section in reversed(sections.values())
        if (frame := section.text("child_frame"))
    }
    variables: list[Variable] = []
    for name, section in sections.items():
        variable = _read_variable(name, section)
        if not variable.child_frame:
            variable = replace(variable, child_frame=defaults.get(variable.topic))
        if variables:
            variable = replace(variable, held=_is_held(variable, variables[0], section, condition))
        elif section.get("held", False).flag():
            raise section["held"].error(
                "the first variable sets the sample times, so it cannot be held"
            )
        variables.append(variable)
    return tuple(variables)


def _read_variable(name: str, section: Section) -> Variable:
    angle = section.get("angle", False).flag()
    if angle == ("range" in section):
        raise section.entry.error("needs either `range: [low, high]` or `angle: true`")
    low, high = -math.pi, math.pi
    if not angle:
        low, high = (end.number() for end in section["range"].items("[low, high]", 2))
        if low >= high:
            raise section["range"].expected("[low, high] with low < high")
    if "command_error" in section and "command" not in section:
        raise section["command_error"].error("needs a `command`")
    return Variable(
        name,
        low,
        high,
        angle,
        topic=section.text("topic") or ("/tf" if "tf" in section else None),
        field=section["field"].choice(*_POSE_FIELDS) if "tf" in section else section.text("field"),
        tf=_read_frames(section["tf"]) if "tf" in section else None,
        braking=section["braking"].positive() if "braking" in section else None,
        column=section.text("column"),
        max_rate=section["max_rate"].not_negative() if "max_rate" in section else None,
        error=section.get("error", 0).not_negative(),
        child_frame=(section.text("child_frame") or "").lstrip("/") or None,
        max_frozen=section["max_frozen"].seconds(MIN_SECONDS) if "max_frozen" in section else None,
        check_valid=section.get("check_valid", True).flag(),
        command=section["command"].choice(*TWIST_PARTS) if "command" in section else None,
        command_error=section.get("command_error", 0).not_negative(),
        unit=section.text("unit") or "",
    )


def _read_frames(entry: Entry) -> tuple[str, str]:
    section = entry.section(("parent", "child"))
    parent, child = (section[key].text().lstrip("/") for key in ("parent", "child"))
    if parent == child:
        raise entry.expected("two different frames")
    return parent, child


def _joint_name(variable: Variable) -> str | None:
    """Return the name that indexes the field, such as "elbow" in `position[elbow]`, or None."""
    keys = (key.strip(" '\"") for key in re.findall(r"\[([^\]]*)\]", variable.field or ""))
    return next((key for key in keys if not key.removeprefix("-").isdecimal()), None)


def _is_held(variable: Variable, first: Variable, section: Section, condition: Condition) -> bool:
    other_topic = variable.topic and first.topic and variable.topic != first.topic
    if other_topic or (variable.child_frame, variable.tf) != (first.child_frame, first.tf):
        if not section.get("held", True).flag():
            raise section["held"].error("a value from another topic or child frame is always held")
        return True
    # Joints may come from several publishers, each in a message of its own.
    other_joint = _joint_name(variable) not in (None, _joint_name(first))
    default = other_joint and condition == "level" and variable.max_rate is not None
    return section.get("held", default).flag()
