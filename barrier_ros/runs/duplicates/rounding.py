"""Estimates how coarsely a log's values were rounded, from the digits that they have."""

from collections.abc import Sequence

import numpy as np

from barrier_ros.arrays import Floats, Ints
from barrier_ros.limits import MAX_MAGNITUDE
from barrier_ros.problem.model import Problem
from barrier_ros.runs.run import Run

FLOAT32_EPSILON = 1.2e-7
PROBES = 24  # evenly spaced samples of a run, which show its rounding and narrow the searches
RUNS_PER_BLOCK = 2048
_MAX_DECIMALS = 13
_MAX_ROUNDING = 0.01  # of a variable's range; values on a coarser grid are just round numbers
_MIN_COARSER_RATIO = 3
_QUATERNION_ROUNDING_RAD = 4e-3


def rounding_of(problem: Problem, values: Floats) -> Floats:
    """Return how far each of `values` [runs, samples, variables] may be from the measured value.

    This follows from the fewest decimals, and the fewest significant digits, that can write all
    the values of a variable in a run.
    """
    values = np.where(np.abs(values) <= MAX_MAGNITUDE, values, 0.0)
    sizes = np.abs(values)
    with np.errstate(divide="ignore"):
        first_place = np.where(sizes > 1e-30, np.floor(np.log10(sizes)), -30)
    last_place = np.full(values.shape, -_MAX_DECIMALS - 1.0)
    for place in range(-_MAX_DECIMALS, 1):
        last_place[np.abs(np.round(values, -place) - values) <= 2e-16 * sizes] = place
    digits = (first_place - last_place).max(axis=1, keepdims=True)
    unit = 10.0 ** np.maximum(last_place.min(axis=1, keepdims=True), first_place - digits)
    unit = np.minimum(unit, _MAX_ROUNDING * (problem.high - problem.low))
    is_float32 = (np.abs(values.astype(np.float32) - values) <= unit).all(axis=1, keepdims=True)
    # Rounding loses half a unit, but a writer that truncates loses up to a whole one.
    return np.asarray(np.maximum((1 - 1e-6) * unit, FLOAT32_EPSILON * sizes * is_float32))


def probe_rows(run: Run) -> Ints:
    """Return the indices of the probes in `run`, which must have samples."""
    return np.arange(PROBES) * (len(run.states) - 1) // (PROBES - 1)


def probes_of(runs: Sequence[Run]) -> Floats:
    """Return the states of `runs` at their probes, as [runs, probes, variables]."""
    return np.stack([run.states[probe_rows(run)] for run in runs])


def probe_rounding(problem: Problem, runs: Sequence[Run]) -> Floats:
    """Return the rounding of each value in `probes_of(runs)`."""
    blocks = (runs[start : start + RUNS_PER_BLOCK] for start in range(0, len(runs), RUNS_PER_BLOCK))
    return np.concatenate([rounding_of(problem, probes_of(block)) for block in blocks])


def hidden_rounding(problem: Problem) -> Floats:
    """Return the rounding that each variable may have without showing it in its digits.

    An angle that was computed from a rounded quaternion has all its digits.
    """
    if problem.angles.all():
        return np.zeros(len(problem.names))
    return np.where(problem.angles, _QUATERNION_ROUNDING_RAD, 0.0)


def is_coarser(rounding: Floats, other: Floats) -> bool:
    """Return whether `rounding` is anywhere so much coarser than `other` that an export did it."""
    return bool((rounding > _MIN_COARSER_RATIO * other).any())
