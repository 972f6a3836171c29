"""One fit: search for B, prove its bounds, and go on with whatever the proof turns up."""

import copy
import math
from functools import partial

import numpy as np

from barrier_ros.arrays import Floats
from barrier_ros.barrier.mlp import TanhNetwork
from barrier_ros.barrier.set_bounds import SEARCH_BUDGET
from barrier_ros.barrier.tightening import in_blocks, tightened_slopes
from barrier_ros.problem.model import Problem
from barrier_ros.synthesis.rate.bound_prover import Bounds, Prover
from barrier_ros.synthesis.rate.column_generation import Program
from barrier_ros.synthesis.rate.lp_constraints import SetRows, StepRows
from barrier_ros.synthesis.rate.tanh_units import Walls, before
from barrier_ros.synthesis.rate.training_points import SetPoints

BOXES = 30_000  # for one bound, where an open proof has a way out
_FEW_VARIABLES = 3  # with no more, a proof gets the full budget instead
_PROOFS = 20
_FIRST_WALLS = 60
_OVERSTATED = 1.5  # the program's loads may be this many times the true ones


class Fitter:
    """It keeps the points that proofs have found, so each training needs a copy of its own."""

    def __init__(self, problem: Problem, prover: Prover) -> None:
        self._problem, self._prover, self._features = problem, prover, prover.features
        self._sets = sets = SetPoints.of(problem, prover.features, prover.initial, prover.unsafe)
        self.initial_points = sets.initial
        self.unsafe_points = np.concatenate([target.points for target in sets.targets])
        random = np.random.default_rng(problem.seed)
        count = max(_FIRST_WALLS // len(sets.targets), 2)
        self._first = Walls.joined([before(t, sets.initial, count, random) for t in sets.targets])

    def copy(self) -> "Fitter":
        return copy.copy(self)

    def loads(self, layer: TanhNetwork, steps: Floats) -> Floats:
        """The load of each step, were γ - α 1."""
        tighten = partial(tightened_slopes, self._problem, self._features.gain, layer)
        return self._problem.horizon * in_blocks(tighten, steps, len(layer.out))

    def to_the_sets(self, most_work: float) -> Bounds | None:
        # One d for all states is known before any run is: it is that of a robot standing still.
        start = self.initial_points[0]
        run_class = np.concatenate([start, start, [self._problem.max_gap, 0.0]])
        steps = np.tile(run_class, (int(self._problem.tightening in ("global", "fixed")), 1))
        return self._fit(self._first, steps, math.inf, most_work)[0]

    def to_steps(
        self, current: TanhNetwork, steps: Floats, load: float, most_work: float
    ) -> tuple[Bounds | None, float]:
        """A B that stays below that load on the steps, if one is found, and the work done."""
        walls = Walls.joined([Walls(current.hidden, current.bias), self._first[:_FIRST_WALLS]])
        bounds, work = self._fit(walls, steps, load, most_work)
        fits = bounds and self.loads(bounds.layer, steps).max(initial=0.0) < load * bounds.gap
        return bounds if fits else None, work

    def _fit(
        self, walls: Walls, steps: Floats, wanted: float, most_work: float
    ) -> tuple[Bounds | None, float]:
        problem, features = self._problem, self._features
        low = SetRows(features, self.initial_points, sign=-1.0)
        high = SetRows(features, self.unsafe_points, sign=1.0)
        random = np.random.default_rng([problem.seed, len(steps)])
        rows = StepRows(problem, features, steps)
        program = Program(self._sets, (low, high), rows, walls, random)
        is_small = len(problem.names) <= _FEW_VARIABLES
        best, lightest = None, math.inf
        for proofs in range(_PROOFS):
            layer, seen_load = program.search(2 if proofs else 6, most_work)
            if layer is None or seen_load > _OVERSTATED * wanted:
                break
            bounds = self._prover.bounds(layer, SEARCH_BUDGET if is_small else BOXES)
            program.work += bounds.work
            seen_gap = layer(high.points).min() - layer(low.points).max()
            loads = self.loads(layer, steps)
            load = loads.max(initial=0.0) / bounds.gap if bounds.gap > 0 else math.inf
            if best is None or (load, -bounds.gap) < (lightest, -best.gap):
                best, lightest = bounds, load
            is_done = load < 0.9 * wanted and bounds.gap > 0.7 * seen_gap
            if is_done or program.work > 1.2 * most_work:
                break
            program.hold_heavy(np.arange(len(steps)), loads, seen_load * seen_gap)
            for patch, found in bounds.minima.items():
                side = low if patch is self._prover.initial else high
                side.add_states(found.worst_states[patch.region.contains(found.worst_states)])
                if not is_small and not found.lowest_value - found.bound < 0.2 * seen_gap:
                    side.add_whole(patch)
        self.initial_points, self.unsafe_points = low.points, high.points
        return best, program.work
