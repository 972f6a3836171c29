"""The constraints that the sets and the steps put on B, as rows of a linear program.

B is `(1 + tanh(unit inputs)) @ weights`, with weights that are not negative, and γ - α is 1.
"""

from functools import partial

import numpy as np

from barrier_ros.arrays import Floats, Ints
from barrier_ros.barrier.branch_and_bound import BoxedSet
from barrier_ros.barrier.enclosing_half_spaces import input_ranges
from barrier_ros.barrier.features import Features
from barrier_ros.barrier.intersample import StepMotion, tanh_slope
from barrier_ros.barrier.mlp import MAX_CURVATURE, length
from barrier_ros.barrier.tightening import in_blocks, uniform_tightening, uses_step_motion
from barrier_ros.problem.model import Problem
from barrier_ros.synthesis.rate.tanh_units import TanhUnits

_LIFETIME = 4  # rounds for which a row stays in the program after it last mattered
_FIRST_ROWS = 60
_MAX_RATIO = 1e6  # limits one unit's slope ratio, so that the program stays well scaled


class Rows:
    """Many rows, of which only those that have mattered recently are active in the program."""

    def __init__(self, count: int) -> None:
        self._rounds_left = np.zeros(count, dtype=np.int64)
        self._rounds_left[:: count // _FIRST_ROWS + 1] = _LIFETIME

    @property
    def active(self) -> Ints:
        """The indices of the active rows."""
        return np.flatnonzero(self._rounds_left > 0)

    def activate(self, rows: Ints) -> None:
        """Keep the `rows` with these indices in the program for the next few rounds."""
        self._rounds_left[rows] = _LIFETIME

    def age(self) -> None:
        """End a round, after which some rows may become inactive."""
        self._rounds_left -= 1


class SetRows(Rows):
    """The value of B at points of either the initial set or all the unsafe sets."""

    def __init__(self, features: Features, points: Floats, sign: float) -> None:
        super().__init__(len(points))
        self.points = points
        self.sign = sign  # 1 where B must be high, and -1 where it must be low
        self._features = features
        self._entire_sets: list[BoxedSet] = []

    def add_states(self, states: Floats) -> None:
        """Add an active row for each of `states`."""
        self.points = np.concatenate([self.points, self._features(states)])
        self._rounds_left = np.concatenate([self._rounds_left, np.full(len(states), _LIFETIME)])

    def add_entire_set(self, boxed: BoxedSet) -> None:
        """Add rows with each unit at its worst over the set, for when a proof does not converge."""
        if boxed not in self._entire_sets:
            self._entire_sets.append(boxed)

    def values(self, units: TanhUnits, chosen: Ints | slice) -> Floats:
        """Return the outputs of `units`: a row for each `chosen` point, then the entire sets."""
        inputs = [units.inputs(self.points[chosen])]
        for boxed in self._entire_sets:
            box = self._features.enclose(boxed.low[None], boxed.high[None])
            for faces in boxed.cases:
                low, high = input_ranges(units.hidden, faces, *box)
                inputs.append((low if self.sign > 0 else high) + units.bias)
        return np.asarray(1 + np.tanh(np.concatenate(inputs)))


class StepRows(Rows):
    """The slope ratio of each step. It sums the units' tightenings, which overestimates."""

    def __init__(self, problem: Problem, features: Features, table: Floats) -> None:
        super().__init__(len(table))
        self.table = table
        self._problem, self._gain = problem, features.gain

    def starts(self, chosen: Ints) -> Floats:
        """Return the features at which the `chosen` steps start."""
        return self.table[chosen, : len(self._gain)]

    def slope_ratios(self, units: TanhUnits, chosen: Ints) -> Floats:
        """Return a row for each `chosen` step, with the slope ratio of each of `units`."""
        slopes = in_blocks(partial(self._slopes, units), self.table[chosen], len(units))
        return np.asarray((self._problem.horizon * slopes).clip(-_MAX_RATIO, _MAX_RATIO))

    def _slopes(self, units: TanhUnits, steps: Floats) -> Floats:
        size, weights = len(self._gain), units.hidden.T * self._gain
        before, after = (np.tanh(units.inputs(steps[:, at : at + size])) for at in (0, size))
        steps_s = steps[:, 2 * size, None]
        if uses_step_motion(self._problem):
            motion = StepMotion.of(self._problem, self._gain, steps)
            steepness = tanh_slope(units.inputs(motion.middle))
            tightening = steepness * motion.velocity_error_bound(weights)
            tightening += motion.curvature_term(units.hidden, units.bias)
        else:
            norms = length(weights), MAX_CURVATURE * length(weights) ** 2
            tightening = uniform_tightening(self._problem, *norms, steps_s)
        return np.asarray((after - before) / steps_s + tightening)
