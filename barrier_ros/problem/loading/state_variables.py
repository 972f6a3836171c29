"""Reads the `state` key."""

import math
import re
from dataclasses import replace

from barrier_ros.limits import MAX_VARIABLES, MIN_SECONDS
from barrier_ros.problem.model import Condition, Variable
from barrier_ros.problem.value_parsing import Entry, Section

VARIABLE_KEYS = (
    *("range", "angle", "topic", "field", "column", "max_rate", "error", "held"),
    *("child_frame", "max_frozen", "check_valid", "tf"),
    *("derivative", "derivative_error", "braking", "clock"),
)
_POSE = ("x", "y", "z", "roll", "pitch", "yaw")


def clock_of(state: Entry) -> Entry | None:
    """The variable with `clock: true`, if there is one."""
    named = state.named("the variables, such as `x: {range: [0, 1]}`")
    sections = [member.section(VARIABLE_KEYS) for member in named.values()]
    clocks = [section for section in sections if section.get("clock", False).flag()]
    if not clocks:
        return None
    if len(clocks) > 1:
        raise clocks[1].entry.error("is a second clock; one is enough")
    if len(named) == 1:
        raise state.error("needs a variable besides the clock")
    if len(named) > MAX_VARIABLES:
        raise state.error(f"has {len(named)} variables; the limit is {MAX_VARIABLES}")
    for key in VARIABLE_KEYS:
        if key != "clock" and key in clocks[0]:
            raise clocks[0][key].error(
                "a clock counts the seconds of a run, and takes no other key"
            )
    return clocks[0].entry


def read_state(entry: Entry, condition: Condition) -> tuple[Variable, ...]:
    named = entry.named("the variables, such as `x: {range: [0, 1]}`")
    if len(named) > MAX_VARIABLES:
        raise entry.error(f"has {len(named)} variables; the limit is {MAX_VARIABLES}")
    sections = {name: member.section(VARIABLE_KEYS) for name, member in named.items()}
    # One variable's choice of a publisher goes for the others on its topic that make none.
    chosen = {
        section.text("topic"): frame.lstrip("/")
        for section in reversed(sections.values())
        if (frame := section.text("child_frame"))
    }
    variables: list[Variable] = []
    for name, section in sections.items():
        variable = _variable(name, section)
        variable = replace(variable, child_frame=variable.child_frame or chosen.get(variable.topic))
        if variables:
            variable = replace(variable, held=_is_held(variable, variables[0], section, condition))
        elif section.get("held", False).flag():
            raise section["held"].error("the first variable sets the sample times: it is not held")
        variables.append(variable)
    return tuple(variables)


def _variable(name: str, section: Section) -> Variable:
    angle = section.get("angle", False).flag()
    if angle == ("range" in section):
        raise section.entry.error("needs either `range: [low, high]` or `angle: true`")
    low, high = -math.pi, math.pi
    if not angle:
        low, high = (end.number() for end in section["range"].items("[low, high]", 2))
        if low >= high:
            raise section["range"].expected("[low, high] with low < high")
    return Variable(
        name,
        low,
        high,
        angle,
        topic=section.text("topic") or ("/tf" if "tf" in section else None),
        field=section["field"].choice(*_POSE) if "tf" in section else section.text("field"),
        tf=_frames(section["tf"]) if "tf" in section else None,
        braking=section["braking"].positive() if "braking" in section else None,
        column=section.text("column"),
        max_rate=section["max_rate"].not_negative() if "max_rate" in section else None,
        error=section.get("error", 0).not_negative(),
        child_frame=(section.text("child_frame") or "").lstrip("/") or None,
        max_frozen=section["max_frozen"].seconds(MIN_SECONDS) if "max_frozen" in section else None,
        check_valid=section.get("check_valid", True).flag(),
    )


def _frames(entry: Entry) -> tuple[str, str]:
    section = entry.section(("parent", "child"))
    parent, child = (section[key].text().lstrip("/") for key in ("parent", "child"))
    if parent == child:
        raise entry.expected("two different frames")
    return parent, child


def _entry_name(variable: Variable) -> str | None:
    """The "elbow" of `position[elbow]`."""
    keys = (key.strip(" '\"") for key in re.findall(r"\[([^\]]*)\]", variable.field or ""))
    return next((key for key in keys if not key.removeprefix("-").isdecimal()), None)


def _is_held(variable: Variable, first: Variable, section: Section, condition: Condition) -> bool:
    other_topic = variable.topic and first.topic and variable.topic != first.topic
    if other_topic or (variable.child_frame, variable.tf) != (first.child_frame, first.tf):
        if not section.get("held", True).flag():
            raise section["held"].error("a value from another topic or child frame is always held")
        return True
    # Joints may come from several publishers, each in a message of its own.
    other_joint = _entry_name(variable) not in (None, _entry_name(first))
    default = other_joint and condition == "level" and variable.max_rate is not None
    return section.get("held", default).flag()
