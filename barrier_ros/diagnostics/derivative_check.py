"""Finds a declared `derivative` that a run contradicts over a long stretch.

`MotionCheck` proves a contradiction, so at every step it lets each speed be as far off as its
`max_rate` allows between two messages. That hides a speed that is never filled in, has the wrong
sign or has the wrong scale. Here a variable stays between its nearby samples instead, give or take
its declared `error`.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from barrier_ros.arrays import Floats
from barrier_ros.diagnostics import catalog
from barrier_ros.diagnostics.catalog import Cause, Diagnosis
from barrier_ros.diagnostics.fault_text import Fault, describe_runs
from barrier_ros.errors import Refusal
from barrier_ros.problem.model import Problem
from barrier_ros.problem.sets.intervals import Interval
from barrier_ros.problem.sets.stopping_margin import Derivative
from barrier_ros.runs.bound_checks import RATE_TOLERANCE, value_slack
from barrier_ros.runs.run import Run

# Unlike a jump, a long stretch lasts this many times `max_gap`, and each of its parts adds to it.
_MIN_GAPS = 5
_PARTS = 4
_MIN_SHARE_OF_A_PART = 0.02
# These compare the change that the derivative gives with the recorded one.
_NEAR_ZERO = 0.05
_SAME_RATIO = 0.2
# A cause is named if this share of the runs have it. A wrong heading can look like any in one run.
_MIN_AGREEMENT = 0.7
_MIN_RUNS_TO_REFUSE = 3


@dataclass(frozen=True, slots=True)
class Mismatch:
    """A long stretch of a run over which a variable does not change as its derivative says."""

    run_name: str
    axis: int
    start_s: float
    seconds: float
    recorded: float  # the change of the variable
    derived: float  # the change that the derivative gives for the recorded values

    @property
    def ratio(self) -> float:
        """The derived change divided by the recorded one."""
        return self.derived / self.recorded if self.recorded else math.inf


def find_mismatch(problem: Problem, run: Run) -> Mismatch | None:
    """Return the largest mismatch between a variable of `run` and its derivative, or None."""
    if not (problem.motion and problem.motion.derivatives):
        return None
    finite = np.isfinite(run.states).all(axis=1)
    times, states = run.times[finite], run.states[finite]
    if len(times) <= _PARTS or not ((steps_s := np.diff(times)) > 0).all():
        return None
    found = []
    with np.errstate(all="ignore"):
        moves = problem.difference(states[1:], states[:-1])
        unwrapped = np.concatenate([states[:1], moves]).cumsum(axis=0)
        boxes = _nearby_values(problem, unwrapped, float(np.median(steps_s)))
        middles = dict(enumerate(Interval(v, v) for v in (unwrapped[1:] - moves / 2).T))
        # Nothing is known about the motion during a gap.
        seen = np.diff(run.stamps_ns[finite]) <= problem.max_gap_ns
        steps_s, moves = steps_s * seen, moves * seen[:, None]
        for axis, derivative in problem.motion.derivatives.items():
            if steps := _refuting_steps(problem, axis, derivative, boxes, steps_s, moves[:, axis]):
                derived = np.mean(derivative.bounds(middles, math.inf), axis=0) * steps_s
                start_s, end_s = times[[steps.start, steps.stop]].tolist()
                changes = float(moves[steps, axis].sum()), float(np.nansum(derived[steps]))
                found.append(Mismatch(run.name, axis, start_s, end_s - start_s, *changes))
    return max(found, key=lambda each: _size(problem, each), default=None)


def _nearby_values(problem: Problem, states: Floats, step_s: float) -> dict[int, Interval]:
    """Return, for each step, the range of each variable within `max_gap` of it, with its error."""
    reach = min(math.ceil(problem.max_gap / step_s), len(states))
    low = high = np.pad(states, ((reach, reach), (0, 0)), mode="edge")
    width, wanted = 1, 2 * reach + 2
    while width < wanted:
        shift = min(width, wanted - width)
        low, high = np.minimum(low[:-shift], low[shift:]), np.maximum(high[:-shift], high[shift:])
        width += shift
    errors = value_slack(problem) - problem.errors + [v.error for v in problem.variables]
    return dict(enumerate(map(Interval, (low - errors).T, (high + errors).T)))


def _refuting_steps(
    problem: Problem,
    axis: int,
    derivative: Derivative,
    boxes: dict[int, Interval],
    steps_s: Floats,
    moves: Floats,
) -> slice | None:
    """Return a long stretch over which `moves` differ from `derivative` by more than the errors."""
    low, high = derivative.bounds(boxes, math.inf)
    allowed = RATE_TOLERANCE * abs(moves)
    for gains in (moves - high * steps_s - allowed, low * steps_s - moves - allowed):
        # Where the derivative is undefined, a step neither adds to the excess nor takes from it.
        total = np.append(0.0, np.where(np.isfinite(gains), gains, 0.0).cumsum())
        excesses = total - np.minimum.accumulate(total)
        end = int(excesses.argmax())
        start = end - int(total[end::-1].argmin())
        parts = np.diff(total[np.linspace(start, end, _PARTS + 1).round().astype(int)])
        if (
            excesses[end] > 2 * value_slack(problem)[axis]
            and steps_s[start:end].sum() >= _MIN_GAPS * problem.max_gap
            and np.sort(parts)[1] >= _MIN_SHARE_OF_A_PART * excesses[end]
        ):
            return slice(start, end)
    return None


def _size(problem: Problem, mismatch: Mismatch) -> float:
    rate = max(float(problem.max_rates[mismatch.axis]), 1e-300)
    return abs(mismatch.recorded - mismatch.derived) / rate


def diagnose_mismatches(
    problem: Problem, mismatches: Sequence[Mismatch]
) -> list[tuple[str, Diagnosis]]:
    """Return the run's name and a diagnosis for each of `mismatches`. They all get one cause."""
    if not mismatches:
        return []
    typical = float(np.median([each.ratio for each in mismatches]))
    ((cause, count),) = Counter(_cause(each.ratio, typical) for each in mismatches).most_common(1)
    if count < _MIN_AGREEMENT * len(mismatches):
        cause = catalog.DIFFERS_FROM_DERIVATIVE
    diagnoses = []
    for each in mismatches:
        variable = problem.variables[each.axis]
        assert variable.derivative
        evidence = (
            f"has {variable.name} change by {each.recorded:.3g} in the {each.seconds:.3g} s from "
            f"{each.start_s:.4g} s on, where {variable.derivative.text} gives {each.derived:.3g}"
        )
        names = ", ".join(problem.names[axis] for axis in speed_axes(problem, each))
        diagnosis = Diagnosis(cause, evidence, _size(problem, each), names or variable.name)
        diagnoses.append((each.run_name, diagnosis))
    return diagnoses


def speed_axes(problem: Problem, mismatch: Mismatch) -> list[int]:
    """Return the variables, other than angles, that the derivative in `mismatch` is made of."""
    derivative = problem.variables[mismatch.axis].derivative
    return [axis for axis in (derivative.axes if derivative else ()) if not problem.angles[axis]]


def _cause(ratio: float, typical: float) -> Cause:
    if abs(ratio) < _NEAR_ZERO:
        return catalog.SPEED_STAYS_ZERO
    if abs(ratio + 1) < _SAME_RATIO:
        return catalog.SPEED_HAS_WRONG_SIGN
    if ratio > 0 and abs(ratio - typical) < _SAME_RATIO * typical:
        return catalog.SPEED_HAS_WRONG_SCALE
    return catalog.DIFFERS_FROM_DERIVATIVE


def describe_mismatches(problem: Problem, mismatches: Sequence[Mismatch]) -> Fault:
    """Return the fault that one or more `mismatches` show."""
    return describe_runs(problem, diagnose_mismatches(problem, mismatches))


def refuse_wrong_derivative(problem: Problem, runs: Sequence[Run]) -> None:
    """Raise a Refusal if at least half of `runs` are far from a declared derivative."""
    found = filter(None, (find_mismatch(problem, run) for run in runs))
    far = [mismatch for mismatch in found if abs(mismatch.ratio - 1) > _SAME_RATIO]
    if len(far) >= max(_MIN_RUNS_TO_REFUSE, len(runs) / 2):
        fault = describe_mismatches(problem, far)
        cause = f"the margins rest on a derivative that the runs contradict: {fault.cause}"
        raise Refusal(cause, fault.advice, fault.runs)
