"""What the sets and the steps demand of B, as rows that are linear in its output weights.

B is `(1 + tanh(walls)) @ weights`, with weights that are not negative, and γ - α is 1. A step's
load is its tightened slope as a share of the 1 / T that is then allowed.
"""

from functools import partial

import numpy as np

from barrier_ros.arrays import Floats, Ints
from barrier_ros.barrier.branch_and_bound import BoxedSet
from barrier_ros.barrier.features import Features
from barrier_ros.barrier.half_spaces import input_ranges
from barrier_ros.barrier.intersample import StepMotion, tanh_slope
from barrier_ros.barrier.mlp import MAX_CURVATURE, length
from barrier_ros.barrier.tightening import in_blocks, uniform_tightening, uses_step_motion
from barrier_ros.problem.model import Problem
from barrier_ros.synthesis.rate.tanh_units import Walls

_LIFE = 4  # rounds for which a row stays in the program after it last mattered
_FIRST_ROWS = 60
_HEAVIEST = 1e6  # of one wall's load, so that the program stays well scaled


class Rows:
    """Many rows, of which the program holds only those that have mattered lately."""

    def __init__(self, count: int) -> None:
        self._life = np.zeros(count, dtype=np.int64)
        self._life[:: count // _FIRST_ROWS + 1] = _LIFE

    @property
    def held(self) -> Ints:
        return np.flatnonzero(self._life > 0)

    def hold(self, rows: Ints) -> None:
        self._life[rows] = _LIFE

    def age(self) -> None:
        self._life -= 1


class SetRows(Rows):
    """The height of B at points of one side: the initial set, or all the unsafe sets.

    Where a proof cannot close, a row can also stand for a whole set, with each wall at its worst.
    """

    def __init__(self, features: Features, points: Floats, sign: float) -> None:
        super().__init__(len(points))
        self.points = points
        self.sign = sign  # 1 where B must be high, and -1 where it must be low
        self._features = features
        self._whole: list[BoxedSet] = []

    def add_states(self, states: Floats) -> None:
        self.points = np.concatenate([self.points, self._features(states)])
        self._life = np.concatenate([self._life, np.full(len(states), _LIFE)])

    def add_whole(self, patch: BoxedSet) -> None:
        if patch not in self._whole:
            self._whole.append(patch)

    def heights(self, walls: Walls, chosen: Ints | slice) -> Floats:
        """A row for each chosen point, and after them those of the whole sets."""
        inputs = [walls.inputs(self.points[chosen])]
        for patch in self._whole:
            box = self._features.enclose(patch.low[None], patch.high[None])
            for faces in patch.cases:
                low, high = input_ranges(walls.hidden, faces, *box)
                inputs.append((low if self.sign > 0 else high) + walls.bias)
        return np.asarray(1 + np.tanh(np.concatenate(inputs)))


class StepRows(Rows):
    """The load of each step. The walls' tightenings are summed, which errs on the heavy side."""

    def __init__(self, problem: Problem, features: Features, table: Floats) -> None:
        super().__init__(len(table))
        self.table = table
        self._problem, self._gain = problem, features.gain

    def starts(self, chosen: Ints) -> Floats:
        return self.table[chosen, : len(self._gain)]

    def loads(self, walls: Walls, chosen: Ints) -> Floats:
        slopes = in_blocks(partial(self._slopes, walls), self.table[chosen], len(walls))
        return np.asarray((self._problem.horizon * slopes).clip(-_HEAVIEST, _HEAVIEST))

    def _slopes(self, walls: Walls, steps: Floats) -> Floats:
        size, weights = len(self._gain), walls.hidden.T * self._gain
        before, after = (np.tanh(walls.inputs(steps[:, at : at + size])) for at in (0, size))
        steps_s = steps[:, 2 * size, None]
        if uses_step_motion(self._problem):
            motion = StepMotion.of(self._problem, self._gain, steps)
            tightening = tanh_slope(walls.inputs(motion.middle)) * motion.velocity_error_bound(
                weights
            )
            tightening += motion.curvature_term(walls.hidden, walls.bias)
        else:
            norms = length(weights), MAX_CURVATURE * length(weights) ** 2
            tightening = uniform_tightening(self._problem, *norms, steps_s)
        return np.asarray((after - before) / steps_s + tightening)
