"""Learning under `rate`: one smooth layer, with its set bounds proved after every fit."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from barrier_ros.arrays import NS_PER_S
from barrier_ros.certificate.barrier import Barrier
from barrier_ros.certificate.features import Features
from barrier_ros.certificate.layer import Layer
from barrier_ros.certificate.proof import (
    SEARCH_BUDGET,
    BoundedBarrier,
    initial_patch,
    unsafe_patches,
)
from barrier_ros.certificate.search import Minimum, minimise
from barrier_ros.certificate.tightening import norm_share, step_table
from barrier_ros.errors import NoCertificate
from barrier_ros.problem.model import Problem
from barrier_ros.reasons import Why
from barrier_ros.runs.accounting import Account
from barrier_ros.synthesis.learner import Learner, Objective
from barrier_ros.synthesis.network import flatten, optimise, tensor, to_numpy, unflatten
from barrier_ros.synthesis.pick import pick
from barrier_ros.synthesis.rate.loss import RateLoss

_FIT_STEPS = 150
_REFITS = 3  # when the proof finds points of the sets that training missed
_PROOF_TOLERANCE = 0.01  # training keeps γ - α near 1
_SLACK = 1e-8  # between a bound as found and as stated, for a machine that rounds differently


class RateLearner(Learner):
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._features = Features.of(problem)
        self._size = len(self._features.axes)
        self._initial, self._unsafe = initial_patch(problem), unsafe_patches(problem)
        self._loss = RateLoss.from_sets(problem, self._features, self._initial, self._unsafe)
        self.start = self._from_the_sets()

    def _from_the_sets(self) -> BoundedBarrier:
        no_steps = torch.empty(0, 2 * self._size + 1, dtype=torch.float64)
        layer, highest, lowest = self._train(self._loss.first_weights, no_steps)
        bounded = self._bounded(layer, highest, lowest)
        if bounded is None:
            name = min(lowest, key=lambda name: lowest[name].bound)
            raise NoCertificate(
                "no barrier was found that separates the initial set from the unsafe set "
                f"'{name}': B is proved below {-highest.bound:.3g} on the one, but only above "
                f"{lowest[name].bound:.3g} on the other, within {SEARCH_BUDGET:,} boxes",
                "check that the sets lie apart by more than the declared error; "
                "for a large state try condition: level",
            )
        return bounded

    def learn_freely(self, accounts: Sequence[Account]) -> BoundedBarrier:
        usable = [account for account in accounts if not self.is_hopeless(account)]
        return pick(self, self.start, usable).bounded

    def obstacle(self, account: Account) -> str | None:
        problem = self.problem
        if problem.tightening == "none" or problem.dynamics is None:
            return None
        middles = (
            account.states[:-1] + problem.difference(account.states[1:], account.states[:-1]) / 2
        )
        radii = problem.dynamics.max_speed * np.diff(account.stamps_ns) / (2 * NS_PER_S)
        # This box lies within the step's ball, where the path may be for all that is known.
        for name, region in problem.unsafe.items():
            reach = radii[:, None] / np.sqrt(max(len(region.axes), 1))
            if region.may_touch(middles - reach, middles + reach).any():
                return Why.MAY_TOUCH(name=name)
        return None

    def fit(self, current: BoundedBarrier, accounts: Sequence[Account]) -> BoundedBarrier | None:
        steps = np.concatenate([step_table(self._features, account) for account in accounts])
        return self._bounded(*self._train(self._weights(current), tensor(steps)))

    def objective(self, current: BoundedBarrier, first: Account) -> Objective:
        def proved(theta: Tensor) -> BoundedBarrier | None:
            return self._bounded(*self._search(theta))

        return Objective(
            theta=self._weights(current),
            target=-0.5,
            rows=lambda account: step_table(self._features, account),
            loss_near=self._loss.row_loss_near,
            proved=proved,
        )

    def _weights(self, bounded: BoundedBarrier) -> Tensor:
        """The weights scaled so that α is 0 and γ is 1, as training expects."""
        layer = bounded.barrier.body
        assert isinstance(layer, Layer)
        return flatten(layer.rescaled(0.0, 1 / bounded.unsafe_min))

    def _search(self, theta: Tensor) -> tuple[Layer, Minimum, dict[str, Minimum]]:
        """The layer, the minimum of -B on the initial set, and that of B on each unsafe set."""
        layer = to_numpy(unflatten(theta, self._size))
        highest, *lowest = (
            minimise(
                layer,
                self._features,
                patch,
                sign=-1 if patch is self._initial else 1,
                tolerance=_PROOF_TOLERANCE,
                budget=SEARCH_BUDGET,
            )
            for patch in (self._initial, *self._unsafe.values())
        )
        return layer, highest, dict(zip(self._unsafe, lowest, strict=True))

    def _train(self, theta: Tensor, steps: Tensor) -> tuple[Layer, Minimum, dict[str, Minimum]]:
        loss = self._loss
        for _ in range(_REFITS):
            theta = optimise(loss.smooth(steps), theta, _FIT_STEPS)
            layer, highest, lowest = self._search(theta)
            proved_gap = min(found.bound for found in lowest.values()) + highest.bound
            if proved_gap > 0.9 * loss.sampled_gap(theta):
                break
            weakest = np.concatenate([found.weakest for found in lowest.values()])
            loss = loss.with_points(self._features(highest.weakest), self._features(weakest))
        return layer, highest, lowest

    def _bounded(
        self, layer: Layer, highest: Minimum, lowest: dict[str, Minimum]
    ) -> BoundedBarrier | None:
        """Shift the layer so that α is 0. The exported weights are proved once more at the end."""
        slack = _SLACK + 10 * float(layer.pad(np.ones(self._size)))
        alpha = -highest.bound + slack
        gap = min(found.bound for found in lowest.values()) - slack - alpha
        if not 0 < gap < np.inf:
            return None
        factor = 1 / gap
        if self.problem.tightening == "fixed":
            factor = 1 / float(norm_share(self.problem, self._features.gain, layer))
        barrier = Barrier(self._features, layer.rescaled(alpha, factor))
        return BoundedBarrier(barrier, 0.0, gap * factor)
