"""The `rate` learner of format 1."""

from collections.abc import Sequence
from functools import partial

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
from barrier_ros.synthesis.torch_weights import minimize_lbfgs, tensor, to_numpy

_FIT_STEPS = 150
_REFITS = 3  # when the proof finds points of the sets that training missed


class Format1RateLearner(Learner):
    """Fits all the weights of a small tanh network by L-BFGS."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._prover = prover = Prover(problem)
        self._features = prover.features
        self._size = len(self._features.axes)
        self._loss = RateLoss(problem, prover)
        no_steps = torch.empty(0, 2 * self._size + 1, dtype=torch.float64)
        self.start = prover.first_barrier(self._train(self._loss.first_weights, no_steps))

    def train_on_reference(self, runs: Sequence[ClassifiedRun]) -> BoundedBarrier:
        usable = [run for run in runs if not self.always_violates(run)]
        return pick(self, self.start, usable).bounded

    def unavoidable_violation(self, run: ClassifiedRun) -> Finding | None:
        problem = self.problem
        if problem.tightening == "none" or problem.dynamics is None:
            return None
        middles = run.states[:-1] + problem.difference(run.states[1:], run.states[:-1]) / 2
        radii = problem.dynamics.max_speed * np.diff(run.stamps_ns) / (2 * NS_PER_S)
        # This box lies within the ball that the path may reach during the step.
        for name, region in problem.unsafe.items():
            reach = radii[:, None] / np.sqrt(max(len(region.axes), 1))
            if region.may_touch(middles - reach, middles + reach).any():
                return Finding.of(Code.MAY_TOUCH_BETWEEN_SAMPLES, name=name)
        return None

    def fit(self, current: BoundedBarrier, runs: Sequence[ClassifiedRun]) -> BoundedBarrier | None:
        steps = np.concatenate([step_table(self.problem, self._features, run) for run in runs])
        return self._prover.to_barrier(self._train(weights_of(current), tensor(steps)))

    def objective(self, current: BoundedBarrier, first: ClassifiedRun) -> Objective:
        loss = self._loss
        return Objective(
            theta=weights_of(current),
            target=-0.5,
            rows=lambda run: step_table(self.problem, self._features, run),
            loss_near=partial(row_loss_near, self.problem, loss.gain, loss.initial, loss.unsafe),
            proved=lambda theta: self._prover.to_barrier(self._prove(theta)),
        )

    def _prove(self, theta: Tensor) -> Bounds:
        return self._prover.prove(to_numpy(theta, self._size), SEARCH_BUDGET)

    def _train(self, theta: Tensor, steps: Tensor) -> Bounds:
        loss = self._loss
        for _ in range(_REFITS):
            theta = minimize_lbfgs(loss.smooth(steps), theta, _FIT_STEPS)
            bounds = self._prove(theta)
            if bounds.gap > 0.9 * loss.sampled_gap(theta):
                break
            initial, *unsafe = (found.worst_states for found in bounds.minima.values())
            loss = loss.with_points(self._features(initial), self._features(np.concatenate(unsafe)))
        return bounds
