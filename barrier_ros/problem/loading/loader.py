"""Turns a problem file, or the document that a certificate holds, into a Problem."""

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
from barrier_ros.problem.loading.map_file import read_map_file
from barrier_ros.problem.loading.mission_checks import check_mission
from barrier_ros.problem.loading.state_variables import clock_of, read_state
from barrier_ros.problem.loading.yaml_file import read_yaml
from barrier_ros.problem.model import (
    Condition,
    Dynamics,
    EndPolicy,
    Method,
    Problem,
    TableSettings,
    Tightening,
    Variable,
)
from barrier_ros.problem.sets.occupancy_map import Occupancy
from barrier_ros.problem.sets.read_sets import read_set, read_unsafe
from barrier_ros.problem.sets.region import Everywhere
from barrier_ros.problem.sets.state_space import MapOpener, Space
from barrier_ros.problem.value_parsing import Entry, Section, plain_copy

KEYS = (
    *("state", "initial", "unsafe", "horizon", "max_gap", "warning_time", "latency"),
    *("confidence", "risk", "condition", "method", "tightening", "dynamics"),
    *("on_exit", "on_end", "invalid", "too_fast", "copies", "start", "goal", "time"),
    *("warmup", "train_share", "seed", "table"),
)
_NS_PER = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def load_problem(path: str | os.PathLike[str]) -> Problem:
    """Read a problem file. Bad input raises InputError, naming the line and the key."""
    return _problem(read_yaml(Path(path)), partial(read_map_file, Path(path).parent))


def parse_problem(document: Mapping[str, Any], source: str = "problem") -> Problem:
    """The same from plain data. The order of `state` matters. A map's file is found from here."""
    return _problem(
        Entry(plain_copy(Entry(document, source)), source), partial(read_map_file, Path())
    )


def stored_problem(document: Mapping[str, Any], source: str) -> Problem:
    """The same from a certificate, which need not be trusted: it can have no file opened."""
    return _problem(Entry(plain_copy(Entry(document, source)), source), None)


def _problem(root: Entry, map_opener: MapOpener | None) -> Problem:
    top = root.section(KEYS)
    usual_condition = "rate" if "dynamics" in top else "level"
    condition = top.get("condition", usual_condition).choice(*get_args(Condition))
    state, clock = top["state"], clock_of(top["state"])
    if clock is None:
        return _with_variables(top, condition, read_state(state, condition), map_opener)
    if condition == "rate" or "dynamics" in top:
        raise clock.error("a clock needs `condition: level`, and no `dynamics`")
    name = str(clock.keys[-1])
    measured = replace(state, value={key: v for key, v in state.value.items() if key != name})
    logged = read_state(measured, condition)
    # The last sample of a run can lie a step beyond the horizon.
    longest = top["horizon"].seconds(MIN_SECONDS) + top["max_gap"].seconds(MIN_SECONDS)
    variables = list(logged)
    variables.insert(list(state.value).index(name), Variable(name, 0.0, longest, clock=True))
    timed = _with_variables(top, condition, variables, map_opener)
    if timed.start == "initial_set":
        raise clock.error(
            "a clock cannot tell waiting from a run under `start: initial_set`; mark the runs "
            "with a topic or an action, or remove it"
        )
    try:
        return replace(timed, without_clock=_with_variables(top, condition, logged, map_opener))
    except InputError:
        raise clock.error("is a clock, so no set and no derivative can depend on it") from None


def _with_variables(
    top: Section, condition: Condition, plain: Sequence[Variable], map_opener: MapOpener | None
) -> Problem:
    root, variables = top.entry, with_derivatives(plain, top["state"])
    space = Space([v.name for v in variables], [v.angle for v in variables], map_opener)
    dynamics = _dynamics(top["dynamics"]) if "dynamics" in top else None
    by_set = str(top.get("start", "").value).lower().startswith("initial")
    needs_initial = "initial" in top or condition == "rate" or by_set
    problem = Problem(
        source=root.source,
        document=root.value,
        variables=variables,
        initial=read_set(space, top["initial"]) if needs_initial else Everywhere(),
        unsafe=read_unsafe(space, top["unsafe"]) if "unsafe" in top or condition == "rate" else {},
        horizon=top["horizon"].seconds(MIN_SECONDS),
        max_gap=top["max_gap"].seconds(MIN_SECONDS),
        confidence=top.get("confidence", 0.99).share(),
        condition=condition,
        method=top.get("method", "pick").choice(*get_args(Method)),
        tightening=top.get("tightening", "local").choice(*get_args(Tightening)),
        warning_time=top.get("warning_time", 0).seconds(),
        latency=top.get("latency", 0).seconds(),
        risk=top["risk"].share() if "risk" in top else None,
        dynamics=dynamics,
        estimate_dynamics="dynamics" in top and dynamics is None,
        on_exit=top.get("on_exit", "violation").choice(*get_args(EndPolicy)),
        on_end=top.get("on_end", "violation").choice(*get_args(EndPolicy)),
        invalid=top["invalid"].choice("violation", "skip") if "invalid" in top else None,
        too_fast=top.get("too_fast", "refuse").choice("refuse", "violation"),
        copies=top.get("copies", "refuse").choice("refuse", "merge", "keep"),
        **_start(top.get("start", "first_sample")),
        **(_goal(space, top["goal"]) if "goal" in top else {}),
        **(_time(top["time"]) if "time" in top else {}),
        warmup=top.get("warmup", 0).share(may_be_zero=True),
        train_share=top.get("train_share", 0.2).share(),
        seed=_seed(top.get("seed", 0)),
        table=_table(top.get("table", {})),
    )
    _check_settings(problem, top)
    check_mission(problem, top)
    _check_variables(problem, top["state"])
    check_motion(problem, top["state"])
    return problem


def _dynamics(entry: Entry) -> Dynamics | None:
    if isinstance(entry.value, str):
        entry.choice("estimate")
        return None
    section = entry.section(("max_speed", "lipschitz"))
    return Dynamics(section["max_speed"].positive(), section["lipschitz"].not_negative())


def _start(entry: Entry) -> dict[str, Any]:
    if isinstance(entry.value, dict):
        section = entry.section(("topic", "action"))
        if len(entry.value) != 1:
            raise entry.expected("{topic: NAME} or {action: NAME}")
        kind = "topic" if "topic" in section else "action"
        return {"start": kind, f"start_{kind}": section[kind].text()}
    if isinstance(entry.value, str) and entry.value.lower().startswith(("/", "topic", "action")):
        raise entry.expected("{topic: NAME} or {action: NAME}")
    return {"start": entry.choice("first_sample", "initial_set")}


def _goal(space: Space, entry: Entry) -> dict[str, Any]:
    if isinstance(entry.value, dict) and "topic" in map(str.lower, entry.value):
        return {"goal_topic": entry.section(("topic",))["topic"].text()}
    if isinstance(goal := read_set(space, entry), Occupancy):
        raise entry.error("cannot be a map")
    return {"goal": goal}


def _time(entry: Entry) -> dict[str, Any]:
    if not isinstance(entry.value, dict):
        return {"time": entry.choice("header", "receive")}
    section = entry.section(("field", "unit"))
    return {"time_field": (section["field"].text(), _NS_PER[_time_unit(section["unit"])])}


def _time_unit(entry: Entry) -> Any:
    return "us" if entry.value in ("µs", "μs") else entry.choice(*_NS_PER)


def _seed(entry: Entry) -> int:
    seed = entry.number()
    if not seed.is_integer() or not 0 <= seed < 2**32:
        raise entry.expected(f"a whole number from 0 to {2**32 - 1}")
    return int(seed)


def _table(entry: Entry) -> TableSettings:
    table = entry.section([setting.name for setting in fields(TableSettings)])
    settings = TableSettings(table.text("time_column"), run_column=table.text("run_column"))
    if "time_unit" in table:
        settings = replace(settings, time_unit=_time_unit(table["time_unit"]))
    if "separator" in table:
        typed = table["separator"].value
        separator = _SEPARATORS.get(typed.lower(), typed) if isinstance(typed, str) else ""
        if len(separator) != 1 or separator.isalnum() or separator in '\r\n"':
            raise table["separator"].expected("one character in quotes, or tab or space")
        settings = replace(settings, separator=separator)
    if "decimal" in table:
        if table["decimal"].value not in (".", ","):
            raise table["decimal"].expected('"." or ","')
        settings = replace(settings, decimal=table["decimal"].value)
    if "encoding" in table:
        try:
            "a".encode(table["encoding"].text())
        except (LookupError, ValueError):
            raise table["encoding"].expected("a text encoding, such as utf-8 or cp1252") from None
        settings = replace(settings, encoding=table["encoding"].text())
    if "date_order" in table:
        settings = replace(settings, date_order=table["date_order"].choice("dmy", "mdy", "ymd"))
    if "columns" in table:
        columns = tuple(column.text() for column in table["columns"].items("a list of names"))
        if not columns or len(set(columns)) < len(columns):
            raise table["columns"].expected("names that all differ")
        settings = replace(settings, columns=columns)
    return settings


def _check_settings(problem: Problem, top: Section) -> None:
    if problem.condition == "rate" and problem.tightening != "none" and "dynamics" not in top:
        raise top["condition"].error(
            "rate needs `dynamics: {max_speed: ..., lipschitz: ...}` or `dynamics: estimate`; "
            "for noisy data use `condition: level`"
        )
    if problem.warmup and problem.method == "holdout":
        raise top["warmup"].error("is for pick and subgradient; holdout has `train_share`")
    if not problem.unsafe and problem.warning_time:
        raise top["warning_time"].error(
            "is the time before an unsafe set is entered, and there is none; add `unsafe`"
        )
    if not problem.initial.may_touch(problem.low[None], problem.high[None])[0]:
        raise top["initial"].error("lies wholly outside the variables' ranges")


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
                        f"needs a max_rate (its greatest change per second), since the unsafe "
                        f"set {name!r} depends on it and the condition is level"
                    )
