"""Reads and checks the keys `derivative` and `braking` of the state variables."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from barrier_ros.problem.loading.state_variables import variable_sections
from barrier_ros.problem.model import Problem, Variable
from barrier_ros.problem.sets.expression_parser import ExpressionError
from barrier_ros.problem.sets.expression_resolver import parse_term
from barrier_ros.problem.sets.intervals import Interval
from barrier_ros.problem.sets.stopping_margin import Derivative
from barrier_ros.problem.value_parsing import Entry
from barrier_ros.text import quoted

_AT_REST = 1e-100  # Interval arithmetic rounds an exact 0 outward, but by less than this.


def with_derivatives(variables: Sequence[Variable], state: Entry) -> tuple[Variable, ...]:
    """Return `variables` with the derivatives that `state` declares for them."""
    names, angles = [v.name for v in variables], {v.name for v in variables if v.angle}
    found, sections = [], variable_sections(state)
    for variable in variables:
        section, derivative = sections[variable.name], None
        if "derivative" in section:
            entry, error = section["derivative"], section.get("derivative_error", 0).not_negative()
            if isinstance(entry.value, bool) or not isinstance(entry.value, str | int | float):
                raise entry.expected("an expression such as v * cos(yaw)")
            try:
                text = str(entry.value)
                derivative = Derivative(text, parse_term(text, names, angles), names, error)
            except ExpressionError as cause:
                raise entry.error(f"{quoted(entry.value)}: {cause}") from None
        elif "derivative_error" in section:
            raise section["derivative_error"].error("needs a `derivative`")
        found.append(replace(variable, derivative=derivative))
    return tuple(found)


def check_motion(problem: Problem, state: Entry) -> None:
    """Raise InputError, at a variable of `state`, if `problem` cannot bound a stop's distance."""
    if not (motion := problem.motion):
        return
    names, first = problem.names, min([*motion.derivatives, *motion.braking])
    if problem.condition != "level":
        raise state.child(names[first]).error("`derivative` and `braking` need condition: level")
    unsafe = {axis for region in problem.unsafe.values() for axis in region.axes}
    for axis in motion.dependencies([*unsafe, *motion.derivatives]):
        variable, entry = problem.variables[axis], state.child(names[axis])
        if not math.isfinite(problem.max_rates[axis]):
            raise entry.error("needs a max_rate, since the stopping distance depends on it")
        if variable.braking and (variable.angle or not variable.low <= 0 <= variable.high):
            raise entry.error("has `braking`, so it must be a speed whose range includes 0")
        if variable.braking and variable.braking > problem.max_rates[axis]:
            raise entry.error("cannot brake faster than its max_rate lets it change")
        must_come_to_rest = motion.braking and axis in unsafe and not variable.braking
        if must_come_to_rest and not variable.inputs and _moves_at_rest(problem, axis):
            speeds = ", ".join(names[speed] for speed in motion.braking)
            raise entry.error(
                f"is in an unsafe set and could still move when {speeds} is 0, so braking does not "
                "stop it; give it a `derivative` that is 0 at rest, or remove `braking`"
            )


def _moves_at_rest(problem: Problem, axis: int) -> bool:
    derivative = problem.variables[axis].derivative
    if derivative is None or not problem.max_rates[axis]:
        return bool(problem.max_rates[axis])
    # `derivative_error` models slip, which ends at rest only if the derivative uses a braked speed.
    if derivative.error and not any(problem.variables[a].braking for a in derivative.axes):
        return True
    at_rest = {
        index: Interval(*(np.zeros((2, 1)) if v.braking else np.array([[v.low], [v.high]])))
        for index, v in enumerate(problem.variables)
    }
    with np.errstate(all="ignore"):
        bounds = replace(derivative, error=0.0).bounds(at_rest, math.inf)
    return bool(np.abs(bounds).max() > _AT_REST)
