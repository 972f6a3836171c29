"""Finds the unsafe set that a state is closest to, for an alert."""

import numpy as np

from barrier_ros.arrays import Floats
from barrier_ros.problem.model import Problem

# The box sizes are about 4% apart, and are fractions of the size that spans the domain.
_SIZES = np.concatenate([[0.0], np.geomspace(1e-4, 4.0, 255)])[:, None]


def nearest_unsafe(problem: Problem, state: Floats) -> str | None:
    """Return the name of the unsafe set of `problem` that a box around `state` touches first.

    The box grows at each variable's `max_rate`, so this is the set that could be reached soonest.
    Without rates it grows in proportion to the ranges. The result is None if there is no unsafe
    set, or if the state is not finite.
    """
    if not (problem.unsafe and np.isfinite(state).all()):
        return None
    if len(problem.unsafe) == 1:
        return next(iter(problem.unsafe))
    axes = sorted({axis for region in problem.unsafe.values() for axis in region.axes})
    sides = problem.high - problem.low
    rates = problem.max_rates[axes]
    if np.isfinite(rates).all() and rates.all():
        sides[axes] = rates * (sides[axes] / rates).max()
    low, high = state - _SIZES * sides, state + _SIZES * sides
    return max(problem.unsafe, key=lambda name: problem.unsafe[name].may_touch(low, high).sum())
