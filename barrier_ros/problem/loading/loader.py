"""Turns a problem file, or the document that a certificate stores, into a `Problem`."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any, get_args

from barrier_ros.errors import InputError
from barrier_ros.limits import MIN_SECONDS
from barrier_ros.problem.loading.derivative_and_braking import check_motion, with_derivatives
from barrier_ros.problem.loading.derived_variables import is_derived, read_derived
from barrier_ros.problem.loading.filter_keys import FILTER_KEYS, read_filter
from barrier_ros.problem.loading.map_file import read_map_file
from barrier_ros.problem.loading.mission_checks import check_mission
from barrier_ros.problem.loading.state_variables import find_clock, read_state, variable_sections
from barrier_ros.problem.loading.yaml_file import read_yaml
from barrier_ros.problem.model import (
    Condition,
    Dynamics,
    EndPolicy,
    Group,
    Method,
    Problem,
    TableSettings,
    Tightening,
    Variable,
)
from barrier_ros.problem.sets.occupancy_map import Occupancy, check_maps_fit
from barrier_ros.problem.sets.read_sets import read_set, read_unsafe
from barrier_ros.problem.sets.region import Everywhere
from barrier_ros.problem.sets.state_space import MapReader, StateSpace
from barrier_ros.problem.value_parsing import Entry, Section, plain_copy

KEYS = (
    *("state", "initial", "unsafe", "horizon", "max_gap", "warning_time", "latency"),
    *("confidence", "risk", "condition", "method", "tightening", "dynamics"),
    *("on_exit", "on_end", "invalid", "too_fast", "copies", "start", "goal", "replaced", "time"),
    *("warmup", "train_share", "seed", "table", "chained", "group"),
    *FILTER_KEYS,
)
_NS_PER = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def load_problem(path: str | os.PathLike[str]) -> Problem:
    """Read a problem file.

    Args:
        path: The YAML file. A map file that it names is relative to its folder.

    Returns:
        The checked problem.

    Raises:
        InputError: The file cannot be read or is invalid. The message names the line and the key.
    """
    return _read_problem(read_yaml(Path(path)), partial(read_map_file, Path(path).parent))


def parse_problem(document: Mapping[str, Any], source: str = "problem") -> Problem:
    """Build a problem from plain data.

    Args:
        document: The keys of a problem file. The order of `state` is the order of the variables.
            A map file that it names is relative to the current directory.
        source: The name of the document in error messages.

    Returns:
        The checked problem.

    Raises:
        InputError: The document is invalid. The message names the key.
    """
    root = Entry(plain_copy(Entry(document, source)), source)
    return _read_problem(root, partial(read_map_file, Path()))


def stored_problem(document: Mapping[str, Any], source: str) -> Problem:
    """Work like `parse_problem`, but open no file, since a certificate may be untrusted."""
    return _read_problem(Entry(plain_copy(Entry(document, source)), source), None)


def _read_problem(root: Entry, map_reader: MapReader | None) -> Problem:
    top = root.section(KEYS)
    default_condition = "rate" if "dynamics" in top else "level"
    condition = top.get("condition", default_condition).choice(*get_args(Condition))
    state, clock = top["state"], find_clock(top["state"])
    name = str(clock.keys[-1]) if clock else None
    sections = {key: each for key, each in variable_sections(state).items() if key != name}
    derived = {key: each for key, each in sections.items() if is_derived(each)}
    if (first := next(iter(sections))) in derived:
        raise derived[first].entry.error("cannot be derived, since it sets the sample times")
    in_messages = {key: state.value[key] for key in sections if key not in derived}
    measured = read_state(replace(state, value=in_messages), condition)
    by_name = {variable.name: variable for variable in measured}
    logged = [by_name.get(key) or read_derived(key, s, measured) for key, s in sections.items()]
    if clock is None:
        problem = _build_problem(top, condition, logged, map_reader)
    else:
        problem = _with_clock(top, condition, logged, clock, map_reader)
    if not derived:
        return problem
    entry = next(iter(derived.values())).entry
    if "commands" not in top:
        raise entry.error("needs the key `commands`, which names the topic that the base obeys")
    try:
        plain = _build_problem(top, condition, measured, map_reader)
    except InputError:
        # The filter could not keep the robot out of such a set.
        raise entry.error("no set and no derivative can depend on a tracking error") from None
    return replace(problem, without_derived=plain)


def _with_clock(
    top: Section,
    condition: Condition,
    logged: Sequence[Variable],
    clock: Entry,
    map_reader: MapReader | None,
) -> Problem:
    if condition == "rate" or "dynamics" in top:
        raise clock.error("a clock needs `condition: level` and cannot be used with `dynamics`")
    name, variables = str(clock.keys[-1]), list(logged)
    # The last sample of a run can lie one step beyond the horizon.
    longest = top["horizon"].seconds(MIN_SECONDS) + top["max_gap"].seconds(MIN_SECONDS)
    variables.insert(list(top["state"].value).index(name), Variable(name, 0.0, longest, clock=True))
    timed = _build_problem(top, condition, variables, map_reader)
    if timed.start == "initial_set":
        raise clock.error(
            "a clock cannot tell waiting from a run under `start: initial_set`; start the runs "
            "with a topic or an action, or remove the clock"
        )
    try:
        return replace(timed, without_clock=_build_problem(top, condition, logged, map_reader))
    except InputError:
        raise clock.error("is a clock, so no set and no derivative can depend on it") from None


def _build_problem(
    top: Section, condition: Condition, declared: Sequence[Variable], map_reader: MapReader | None
) -> Problem:
    root, variables = top.entry, with_derivatives(declared, top["state"])
    space = StateSpace([v.name for v in variables], [v.angle for v in variables], map_reader)
    dynamics = _read_dynamics(top["dynamics"]) if "dynamics" in top else None
    starts_by_set = str(top.get("start", "").value).lower().startswith("initial")
    needs_initial = "initial" in top or condition == "rate" or starts_by_set
    problem = Problem(
        source=root.source,
        document=root.value,
        variables=variables,
        initial=read_set(space, top["initial"]) if needs_initial else Everywhere(),
        unsafe=read_unsafe(space, top["unsafe"]) if "unsafe" in top or condition == "rate" else {},
        horizon=top["horizon"].seconds(MIN_SECONDS),
        max_gap=top["max_gap"].seconds(MIN_SECONDS),
        confidence=top.get("confidence", 0.99).fraction(),
        condition=condition,
        method=top.get("method", "holdout" if "group" in top else "pick").choice(*get_args(Method)),
        tightening=top.get("tightening", "local").choice(*get_args(Tightening)),
        warning_time=top.get("warning_time", 0).seconds(),
        latency=top.get("latency", 0).seconds(),
        risk=top["risk"].fraction() if "risk" in top else None,
        dynamics=dynamics,
        estimate_dynamics="dynamics" in top and dynamics is None,
        on_exit=top.get("on_exit", "violation").choice(*get_args(EndPolicy)),
        on_end=top.get("on_end", "violation").choice(*get_args(EndPolicy)),
        invalid=top["invalid"].choice("violation", "skip") if "invalid" in top else None,
        too_fast=top.get("too_fast", "refuse").choice("refuse", "violation"),
        copies=top.get("copies", "refuse").choice("refuse", "merge", "keep"),
        **_read_start(top.get("start", "first_sample")),
        **(_read_goal(space, top["goal"]) if "goal" in top else {}),
        replaced=top.get("replaced", "continue").choice("continue", "violation"),
        **(_read_time(top["time"]) if "time" in top else {}),
        warmup=top.get("warmup", 0).fraction(may_be_zero=True),
        train_share=top.get("train_share", 0.2).fraction(),
        chained=_read_chained(top, variables),
        group=top["group"].choice(*get_args(Group)) if "group" in top else None,
        seed=_read_seed(top.get("seed", 0)),
        table=_read_table(top.get("table", {})),
        filter=read_filter(top, variables),
    )
    _check_settings(problem, top)
    check_mission(problem, top)
    _check_variables(problem, top["state"])
    check_motion(problem, top["state"])
    if map_reader and condition == "level" and problem.unsafe:
        check_maps_fit(top["unsafe"], problem.unsafe.values(), len(json.dumps(root.value)))
    return problem


def _read_chained(top: Section, variables: Sequence[Variable]) -> bool | None:
    if "chained" in top:
        return top["chained"].flag()
    # Speeds alone cannot show that a mission starts where the last one ended, which is usual.
    only_speeds = all(v.braking or v.inputs or v.clock for v in variables)
    has_start_events = isinstance(top.get("start", "").value, dict)
    return True if only_speeds and has_start_events and any(v.command for v in variables) else None


def _read_dynamics(entry: Entry) -> Dynamics | None:
    if isinstance(entry.value, str):
        entry.choice("estimate")
        return None
    section = entry.section(("max_speed", "lipschitz"))
    return Dynamics(section["max_speed"].positive(), section["lipschitz"].not_negative())


def _read_start(entry: Entry) -> dict[str, Any]:
    if isinstance(entry.value, dict):
        section = entry.section(("topic", "action"))
        if len(entry.value) != 1:
            raise entry.expected("{topic: NAME} or {action: NAME}")
        kind = "topic" if "topic" in section else "action"
        return {"start": kind, f"start_{kind}": section[kind].text()}
    if isinstance(entry.value, str) and entry.value.lower().startswith(("/", "topic", "action")):
        raise entry.expected("{topic: NAME} or {action: NAME}")
    return {"start": entry.choice("first_sample", "initial_set")}


def _read_goal(space: StateSpace, entry: Entry) -> dict[str, Any]:
    if isinstance(entry.value, dict) and "topic" in map(str.lower, entry.value):
        return {"goal_topic": entry.section(("topic",))["topic"].text()}
    if isinstance(goal := read_set(space, entry), Occupancy):
        raise entry.error("cannot be a map")
    return {"goal": goal}


def _read_time(entry: Entry) -> dict[str, Any]:
    if not isinstance(entry.value, dict):
        return {"time": entry.choice("header", "receive")}
    section = entry.section(("field", "unit"))
    return {"time_field": (section["field"].text(), _NS_PER[_read_time_unit(section["unit"])])}


def _read_time_unit(entry: Entry) -> Any:
    return "us" if entry.value in ("µs", "μs") else entry.choice(*_NS_PER)


def _read_seed(entry: Entry) -> int:
    seed = entry.number()
    if not seed.is_integer() or not 0 <= seed < 2**32:
        raise entry.expected(f"a whole number from 0 to {2**32 - 1}")
    return int(seed)


def _read_table(entry: Entry) -> TableSettings:
    table = entry.section([setting.name for setting in fields(TableSettings)])
    settings: dict[str, Any] = {key: table.text(key) for key in ("time_column", "run_column")}
    if "time_unit" in table:
        settings["time_unit"] = _read_time_unit(table["time_unit"])
    if "separator" in table:
        typed = table["separator"].value
        separator = _SEPARATORS.get(typed.lower(), typed) if isinstance(typed, str) else ""
        if len(separator) != 1 or separator.isalnum() or separator in '\r\n"':
            raise table["separator"].expected("one character in quotes, or tab or space")
        settings["separator"] = separator
    if "decimal" in table:
        if table["decimal"].value not in (".", ","):
            raise table["decimal"].expected('"." or ","')
        settings["decimal"] = table["decimal"].value
    if "encoding" in table:
        settings["encoding"] = table["encoding"].text()
        try:
            "a".encode(settings["encoding"])
        except (LookupError, ValueError):
            raise table["encoding"].expected("a text encoding, such as utf-8 or cp1252") from None
    if "date_order" in table:
        settings["date_order"] = table["date_order"].choice("dmy", "mdy", "ymd")
    if "columns" in table:
        columns = tuple(column.text() for column in table["columns"].items("a list of names"))
        if not columns or len(set(columns)) < len(columns):
            raise table["columns"].expected("a list of distinct names")
        settings["columns"] = columns
    return TableSettings(**settings)


def _check_settings(problem: Problem, top: Section) -> None:
    if problem.condition == "rate" and problem.tightening != "none" and "dynamics" not in top:
        raise top["condition"].error(
            "rate needs `dynamics: {max_speed: ..., lipschitz: ...}` or `dynamics: estimate`; "
            "for noisy data use `condition: level`"
        )
    if problem.group and problem.method != "holdout":
        raise top["group"].error(
            f"needs `method: holdout`, because the bound of {problem.method} holds only for "
            "independent runs"
        )
    if problem.warmup and problem.method == "holdout":
        raise top["warmup"].error(
            "applies only to pick and subgradient; holdout uses `train_share`"
        )
    if problem.warning_time and not (problem.unsafe or problem.filter):
        raise top["warning_time"].error(
            "is the time before an unsafe set is entered, but the problem has none; add `unsafe`"
        )
    if not problem.initial.may_touch(problem.low[None], problem.high[None])[0]:
        raise top["initial"].error("lies entirely outside the variables' ranges")


def _check_variables(problem: Problem, state: Entry) -> None:
    for axis, variable in enumerate(problem.variables):
        entry, rate = state.child(variable.name), problem.max_rates[axis]
        if math.isfinite(rate):
            if variable.angle and rate * problem.longest_step + 2 * problem.errors[axis] >= math.pi:
                raise entry.error(
                    f"at {rate:g} rad/s and with its error, this angle may move by π within "
                    "max_gap, so its direction is unknown; lower max_gap or set a lower max_rate"
                )
        elif problem.estimate_dynamics:
            continue
        elif variable.held:
            raise entry.error("is held between messages, so it needs a max_rate")
        elif problem.condition == "level":
            for name, region in problem.unsafe.items():
                if axis in region.axes:
                    raise entry.error(
                        f"needs a max_rate (its largest change per second), since the unsafe "
                        f"set {name!r} depends on it and the condition is level"
                    )
