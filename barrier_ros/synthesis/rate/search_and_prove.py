"""One fit: search for B, prove its bounds, and search again with the points that a proof found."""

import math
from functools import partial

import numpy as np

from barrier_ros.arrays import Floats
from barrier_ros.barrier.mlp import TanhNetwork
from barrier_ros.barrier.set_bounds import SEARCH_BUDGET
from barrier_ros.barrier.tightening import in_blocks, tightened_slopes
from barrier_ros.problem.model import Problem
from barrier_ros.synthesis.rate.bound_prover import Bounds, Prover
from barrier_ros.synthesis.rate.column_generation import ColumnGeneration
from barrier_ros.synthesis.rate.lp_constraints import SetRows, StepRows
from barrier_ros.synthesis.rate.tanh_units import TanhUnits, separating_units
from barrier_ros.synthesis.rate.training_points import TrainingPoints

QUICK_PROOF_BUDGET = 30_000  # boxes for one bound, where there is a fallback if the proof fails
_FEW_VARIABLES = 3  # with at most this many, a proof gets the full budget instead
_MAX_PROOFS = 20
_FIRST_UNITS = 60
_MAX_OVERESTIMATE = 1.5  # the program's slope ratios may be this many times the true ones


class Fitter:
    """Fits networks. It keeps the points that proofs find, so each training needs its own copy."""

    def __init__(self, problem: Problem, prover: Prover) -> None:
        self._problem, self._prover, self._features = problem, prover, prover.features
        points = TrainingPoints.of(problem, prover)
        self._points, self.initial_points = points, points.initial
        self.unsafe_points = np.concatenate([each.points for each in points.unsafe])
        random = np.random.default_rng(problem.seed)
        count = max(_FIRST_UNITS // len(points.unsafe), 2)
        self._first_units = TanhUnits.concatenate(
            [separating_units(each, points.initial, count, random) for each in points.unsafe]
        )

    def slope_ratios(self, network: TanhNetwork, steps: Floats) -> Floats:
        """Return the slope ratio of `network` on each of `steps`, taking γ - α to be 1."""
        tighten = partial(tightened_slopes, self._problem, self._features.gain, network)
        return self._problem.horizon * in_blocks(tighten, steps, len(network.out))

    def fit_sets(self, max_work: float) -> Bounds | None:
        """Return the best network for the sets alone that is found within `max_work`, if any."""
        # A tightening that is the same for all states is known without any run. A step in which
        # the robot stands still accounts for it.
        start = self.initial_points[0]
        standstill = np.concatenate([start, start, [self._problem.max_gap, 0.0]])
        count = 1 if self._problem.tightening in ("global", "fixed") else 0
        return self._fit(self._first_units, np.tile(standstill, (count, 1)), math.inf, max_work)[0]

    def fit_steps(
        self, current: TanhNetwork, steps: Floats, max_ratio: float, max_work: float
    ) -> tuple[Bounds | None, float]:
        """Search from `current` for a network whose slope ratios on `steps` are below `max_ratio`.

        Return it, or None if none is found within `max_work`, and the work that was done.
        """
        units = [TanhUnits(current.hidden, current.bias), self._first_units[:_FIRST_UNITS]]
        bounds, work = self._fit(TanhUnits.concatenate(units), steps, max_ratio, max_work)
        if bounds is None:
            return None, work
        fits = self.slope_ratios(bounds.network, steps).max(initial=0.0) < max_ratio * bounds.gap
        return bounds if fits else None, work

    def _fit(
        self, units: TanhUnits, steps: Floats, max_ratio: float, max_work: float
    ) -> tuple[Bounds | None, float]:
        problem, features = self._problem, self._features
        initial = SetRows(features, self.initial_points, sign=-1.0)
        unsafe = SetRows(features, self.unsafe_points, sign=1.0)
        random = np.random.default_rng([problem.seed, len(steps)])
        step_rows = StepRows(problem, features, steps)
        program = ColumnGeneration(self._points, (initial, unsafe), step_rows, units, random)
        is_small = len(problem.names) <= _FEW_VARIABLES
        best, best_ratio = None, math.inf
        for proofs in range(_MAX_PROOFS):
            network, sampled_ratio = program.search(2 if proofs else 6, max_work)
            if network is None or sampled_ratio > _MAX_OVERESTIMATE * max_ratio:
                break
            bounds = self._prover.prove(network, SEARCH_BUDGET if is_small else QUICK_PROOF_BUDGET)
            program.work += bounds.work
            sampled_gap = network(unsafe.points).min() - network(initial.points).max()
            ratios = self.slope_ratios(network, steps)
            ratio = ratios.max(initial=0.0) / bounds.gap if bounds.gap > 0 else math.inf
            if best is None or (ratio, -bounds.gap) < (best_ratio, -best.gap):
                best, best_ratio = bounds, ratio
            is_done = ratio < 0.9 * max_ratio and bounds.gap > 0.7 * sampled_gap
            if is_done or program.work > 1.2 * max_work:
                break
            program.activate_steep_steps(np.arange(len(steps)), ratios, sampled_ratio * sampled_gap)
            for boxed, found in bounds.minima.items():
                rows = initial if boxed is self._prover.initial else unsafe
                rows.add_states(found.worst_states[boxed.region.contains(found.worst_states)])
                if not is_small and not found.lowest_value - found.bound < 0.2 * sampled_gap:
                    rows.add_entire_set(boxed)
        self.initial_points, self.unsafe_points = initial.points, unsafe.points
        return best, program.work
