"""The learner for the `rate` condition, which proves the bounds on the sets after every fit."""

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from barrier_ros.arrays import Floats, to_ns
from barrier_ros.barrier.set_bounds import BoundedBarrier
from barrier_ros.barrier.tightening import step_table
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.synthesis.learner import Learner, Objective
from barrier_ros.synthesis.pick import pick
from barrier_ros.synthesis.rate.bound_prover import Prover, network_of
from barrier_ros.synthesis.rate.search_and_prove import QUICK_PROOF_BUDGET, Fitter

if TYPE_CHECKING:
    from torch import Tensor

# Work is counted, since a time limit would not be repeatable. Evaluating a unit on a step costs 1.
_TRAINING_WORK = 4.5e8
_FIT_FRACTION = 0.2  # of the remaining work, for one fit
_MIN_WORK = 2e6  # a fit is not started with less
# Scoring is charged as if there were this many runs, since their true number must decide nothing.
_USUAL_RUNS, _MAX_JUDGED_STEPS = 300, 400_000

_GRAZING_DISTANCE = 0.01  # from an unsafe set, as a fraction of the run's own extent
_GRAZING_SKIPS = 3  # fits that are not tried because a run grazes an unsafe set
_DESCENT_STEPS = 40
_DESCENT_ROWS = 32  # a descent uses this many of a run's steepest steps, and as many spread evenly


class RateLearner(Learner):
    """Fits tanh networks. What it keeps between fits comes only from the runs that it trains on."""

    max_fits = 60

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._prover = prover = Prover(problem)
        self._features = prover.features
        self._fitter = Fitter(problem, prover)
        self._work_left, self._grazing_skips_left = _TRAINING_WORK, _GRAZING_SKIPS
        self.start = prover.first_barrier(self._fitter.fit_sets(_FIT_FRACTION * _TRAINING_WORK))

    def for_one_training(self, effort: float = 1.0) -> "RateLearner":
        """Return a copy whose work budget is `effort` times that of a training."""
        learner = copy.copy(self)
        learner._fitter, learner._work_left = copy.copy(self._fitter), effort * _TRAINING_WORK
        return learner

    def train_on_reference(self, runs: Sequence[ClassifiedRun]) -> BoundedBarrier:
        usable = [run for run in runs if not self.always_violates(run)]
        return pick(self, self.start, usable).bounded

    def unavoidable_violation(self, run: ClassifiedRun) -> Finding | None:
        name = None if self.problem.tightening == "none" else self._unsafe_set_near(run, 0.0)
        return None if name is None else Finding.of(Code.MAY_TOUCH_BETWEEN_SAMPLES, name=name)

    def _unsafe_set_near(self, run: ClassifiedRun, fraction: float) -> str | None:
        """Return the name of a set that a step comes within this `fraction` of the run's extent."""
        starts, margin = run.states[:-1], fraction * np.ptp(run.states, axis=0)
        ends = starts + self.problem.difference(run.states[1:], starts)
        low, high = np.minimum(starts, ends) - margin, np.maximum(starts, ends) + margin
        sets = self.problem.unsafe.items()
        return next((name for name, region in sets if region.may_touch(low, high).any()), None)

    def violators(
        self, bounded: BoundedBarrier, runs: Sequence[ClassifiedRun]
    ) -> list[ClassifiedRun]:
        """Return the violating `runs`, sorted by how far B rises on them beyond what is allowed.

        The steepest single step would say more about a unit's width than about the run.
        """

        def excess_rise(run: ClassifiedRun) -> float:
            allowed = bounded.unsafe_min * np.diff(run.stamps_ns) / to_ns(self.problem.horizon)
            return float((np.diff(bounded.barrier(run.states)) - allowed).clip(min=0).sum())

        return sorted(super().violators(bounded, runs), key=excess_rise, reverse=True)

    def fit(self, current: BoundedBarrier, runs: Sequence[ClassifiedRun]) -> BoundedBarrier | None:
        # B must bend sharply to let a grazing run pass, and other runs then violate it. So the
        # first few such runs are discarded. If there are more, grazing is normal for this robot.
        grazes = (self._unsafe_set_near(run, _GRAZING_DISTANCE) for run in runs)
        if self._grazing_skips_left and any(grazes):
            self._grazing_skips_left -= 1
            return None
        steps = np.concatenate([step_table(self.problem, self._features, run) for run in runs])
        bounded = self.fit_steps(current, steps)
        if bounded is not None:
            judged_steps = min(_USUAL_RUNS * len(steps) / len(runs), _MAX_JUDGED_STEPS)
            self._work_left -= judged_steps * (10 + len(network_of(bounded).out))
        return bounded

    def fit_steps(
        self, current: BoundedBarrier, steps: Floats, max_ratio: float = 1.0
    ) -> BoundedBarrier | None:
        """Return a barrier with slope ratios below `max_ratio` on a table of `steps`, or None."""
        max_work = _FIT_FRACTION * self._work_left
        if max_work < _MIN_WORK:
            return None
        bounds, work = self._fitter.fit_steps(network_of(current), steps, max_ratio, max_work)
        self._work_left -= work
        return self._prover.to_barrier(bounds)

    def restart(
        self, current: BoundedBarrier, runs: Sequence[ClassifiedRun]
    ) -> BoundedBarrier | None:
        return self.fit(current, runs)

    def objective(self, current: BoundedBarrier, first: ClassifiedRun) -> Objective:
        # Only a descent needs torch.
        from barrier_ros.synthesis.rate.subgradient_loss import row_loss_near, weights_of
        from barrier_ros.synthesis.torch_weights import tensor, to_numpy

        network, gain = network_of(current), tensor(self._features.gain)
        points = tensor(self._fitter.initial_points), tensor(self._fitter.unsafe_points)
        work = _DESCENT_STEPS * (200_000 + 5000 * len(network.out))
        is_affordable = work < _FIT_FRACTION * self._work_left
        if is_affordable:
            self._work_left -= work

        def rows(run: ClassifiedRun) -> Floats:
            steps = step_table(self.problem, self._features, run)
            by_ratio = np.argsort(-self._fitter.slope_ratios(network, steps), kind="stable")
            spread = np.arange(0, len(steps), len(steps) // _DESCENT_ROWS + 1)
            return steps[np.union1d(by_ratio[:_DESCENT_ROWS], spread)]

        def proved(theta: "Tensor") -> BoundedBarrier | None:
            bounds = self._prover.prove(to_numpy(theta, len(gain)), QUICK_PROOF_BUDGET)
            self._work_left -= bounds.work
            return self._prover.to_barrier(bounds)

        return Objective(
            theta=weights_of(current),
            target=-0.5,
            rows=rows,
            loss_near=lambda theta: row_loss_near(self.problem, gain, *points, theta),
            proved=proved,
            max_steps=_DESCENT_STEPS if is_affordable else 0,
            max_jumps=1,
            among_violators=True,
        )
