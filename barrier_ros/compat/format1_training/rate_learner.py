"""The `rate` learner of format 1, which `verify` trains again: 16 units, fitted by L-BFGS.

Its results must stay the same, bit for bit.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from barrier_ros.arrays import NS_PER_S
from barrier_ros.barrier.set_bounds import SEARCH_BUDGET, BoundedBarrier
from barrier_ros.barrier.tightening import step_table
from barrier_ros.compat.format1_training.rate_loss import RateLoss
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.synthesis.learner import Learner, Objective
from barrier_ros.synthesis.pick import pick
from barrier_ros.synthesis.rate.bound_prover import Bounds, Prover
from barrier_ros.synthesis.rate.subgradient_loss import row_loss_near, weights_of
from barrier_ros.synthesis.torch_weights import minimize_lbfgs, tensor, to_numpy, unflatten

_FIT_STEPS = 150
_REFITS = 3  # when the proof finds points of the sets that training missed


class Format1Learner(Learner):
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._prover = prover = Prover(problem)
        self._features = prover.features
        self._size = len(self._features.axes)
        self._loss = RateLoss.from_sets(problem, self._features, prover.initial, prover.unsafe)
        no_steps = torch.empty(0, 2 * self._size + 1, dtype=torch.float64)
        self.start = prover.separating(self._train(self._loss.first_weights, no_steps))

    def learn_freely(self, classified_runs: Sequence[ClassifiedRun]) -> BoundedBarrier:
        usable = [
            classified for classified in classified_runs if not self.always_violates(classified)
        ]
        return pick(self, self.start, usable).bounded

    def obstacle(self, classified: ClassifiedRun) -> Finding | None:
        problem = self.problem
        if problem.tightening == "none" or problem.dynamics is None:
            return None
        middles = (
            classified.states[:-1]
            + problem.difference(classified.states[1:], classified.states[:-1]) / 2
        )
        radii = problem.dynamics.max_speed * np.diff(classified.stamps_ns) / (2 * NS_PER_S)
        # This box lies within the step's ball, where the path may be for all that is known.
        for name, region in problem.unsafe.items():
            reach = radii[:, None] / np.sqrt(max(len(region.axes), 1))
            if region.may_touch(middles - reach, middles + reach).any():
                return Finding.of(Code.MAY_TOUCH_BETWEEN_SAMPLES, name=name)
        return None

    def fit(
        self, current: BoundedBarrier, classified_runs: Sequence[ClassifiedRun]
    ) -> BoundedBarrier | None:
        steps = np.concatenate(
            [step_table(self.problem, self._features, run) for run in classified_runs]
        )
        return self._prover.bounded(self._train(weights_of(current), tensor(steps)))

    def objective(self, current: BoundedBarrier, first: ClassifiedRun) -> Objective:
        loss = self._loss
        return Objective(
            theta=weights_of(current),
            target=-0.5,
            rows=lambda classified: step_table(self.problem, self._features, classified),
            loss_near=lambda theta: row_loss_near(
                self.problem, loss.gain, loss.initial, loss.unsafe, theta
            ),
            proved=lambda theta: self._prover.bounded(self._bounds(theta)),
        )

    def _bounds(self, theta: Tensor) -> Bounds:
        return self._prover.bounds(to_numpy(unflatten(theta, self._size)), SEARCH_BUDGET)

    def _train(self, theta: Tensor, steps: Tensor) -> Bounds:
        loss = self._loss
        for _ in range(_REFITS):
            theta = minimize_lbfgs(loss.smooth(steps), theta, _FIT_STEPS)
            bounds = self._bounds(theta)
            if bounds.gap > 0.9 * loss.sampled_gap(theta):
                break
            highest, *lowest = (found.worst_states for found in bounds.minima.values())
            loss = loss.with_points(self._features(highest), self._features(np.concatenate(lowest)))
        return bounds
