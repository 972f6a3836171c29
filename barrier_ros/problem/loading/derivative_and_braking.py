"""Reads and checks `derivative` and `braking`."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from barrier_ros.problem.loading.state_variables import VARIABLE_KEYS
from barrier_ros.problem.model import Problem, Variable
from barrier_ros.problem.sets.expression_parser import ExpressionError
from barrier_ros.problem.sets.expression_semantics import parse_term
from barrier_ros.problem.sets.intervals import Interval
from barrier_ros.problem.sets.stopping_margin import Derivative
from barrier_ros.problem.value_parsing import Entry
from barrier_ros.text import quoted

_AT_REST = 1e-100  # interval arithmetic rounds an exact 0 outward, but by less


def with_derivatives(variables: Sequence[Variable], state: Entry) -> tuple[Variable, ...]:
    names, angles = [v.name for v in variables], {v.name for v in variables if v.angle}
    found = []
    for variable in variables:
        section, derivative = state.named("")[variable.name].section(VARIABLE_KEYS), None
        if "derivative" in section:
            entry, error = section["derivative"], section.get("derivative_error", 0).not_negative()
            if isinstance(entry.value, bool) or not isinstance(entry.value, str | int | float):
                raise entry.expected("an expression such as v * cos(yaw)")
            try:
                text = str(entry.value)
                derivative = Derivative(text, parse_term(text, names, angles), names, error)
            except ExpressionError as fault:
                raise entry.error(f"{quoted(entry.value)}: {fault}") from None
        elif "derivative_error" in section:
            raise section["derivative_error"].error("needs a `derivative`")
        found.append(replace(variable, derivative=derivative))
    return tuple(found)


def check_motion(problem: Problem, state: Entry) -> None:
    if not (motion := problem.motion):
        return
    names, first = problem.names, min([*motion.derivatives, *motion.braking])
    if problem.condition != "level":
        raise state.child(names[first]).error("`derivative` and `braking` need condition: level")
    unsafe = {axis for region in problem.unsafe.values() for axis in region.axes}
    for axis in motion.deciding([*unsafe, *motion.derivatives]):
        variable, entry = problem.variables[axis], state.child(names[axis])
        if not math.isfinite(problem.max_rates[axis]):
            raise entry.error("needs a max_rate, since the way to a stop depends on it")
        if variable.braking and (variable.angle or not variable.low <= 0 <= variable.high):
            raise entry.error("has `braking`, so it must be a speed whose range holds 0")
        if variable.braking and variable.braking > problem.max_rates[axis]:
            raise entry.error("cannot brake faster than its max_rate lets it change")
        if (
            motion.braking
            and axis in unsafe
            and not variable.braking
            and _moves_at_rest(problem, axis)
        ):
            speeds = ", ".join(names[speed] for speed in motion.braking)
            raise entry.error(
                f"is in an unsafe set and could still move when {speeds} is 0, so braking promises "
                "nothing; give it a `derivative` that those speeds bring to 0, or remove `braking`"
            )


def _moves_at_rest(problem: Problem, axis: int) -> bool:
    derivative = problem.variables[axis].derivative
    if derivative is None or not problem.max_rates[axis]:
        return bool(problem.max_rates[axis])
    # An error is slip, which ends at rest, only where a speed that brakes drives the variable.
    if derivative.error and not any(problem.variables[a].braking for a in derivative.axes):
        return True
    at_rest = {
        index: Interval(*np.array([[v.low], [v.high]]) * (not v.braking))
        for index, v in enumerate(problem.variables)
    }
    with np.errstate(all="ignore"):
        bounds = replace(derivative, error=0.0).bounds(at_rest, math.inf)
    return bool(np.abs(bounds).max() > _AT_REST)
