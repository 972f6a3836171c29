"""How format 1 learnt under `level`, for `verify` to train such a certificate again."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from barrier_ros.arrays import Floats
from barrier_ros.barrier.envelope import squash
from barrier_ros.barrier.features import Features
from barrier_ros.barrier.format1_pieces import Format1Envelope, Format1Guard
from barrier_ros.barrier.function import Barrier
from barrier_ros.barrier.set_bounds import BoundedBarrier, boxed_initial_set, boxed_unsafe_sets
from barrier_ros.compat.format1_training.envelope_fitting import (
    INITIAL_DISTANCE,
    around_patch,
    around_runs,
    grown,
    joined,
)
from barrier_ros.compat.format1_training.guard_training import GUARD_LEVEL, make_guard
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.synthesis.learner import Learner, Objective

_INITIAL_MAX = squash(INITIAL_DISTANCE) + 1e-6
_ROOM = 1.05  # a compression method leaves this much between its runs and B = 0


def _from_the_sets(problem: Problem) -> BoundedBarrier:
    features = Features.of(problem)
    guards = tuple(
        make_guard(problem, features, *named) for named in boxed_unsafe_sets(problem).items()
    )
    envelope = around_patch(features, boxed_initial_set(problem))
    return BoundedBarrier(Barrier(features, envelope, guards), _INITIAL_MAX, GUARD_LEVEL)


class GuardLearner(Learner):
    """Runs shape a tube of ellipsoids, and after that only its width is learnt.

    Adding ellipsoids lowers B on the initial set and leaves the guards alone, so α and γ stay.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.start = _from_the_sets(problem)
        self._features = self.start.barrier.features
        self._guards: dict[str, Format1Guard] = dict(
            zip(problem.unsafe, self.start.barrier.guards, strict=True)
        )
        assert isinstance(self.start.barrier.body, Format1Envelope)
        self._initial = self.start.barrier.body

    def learn_freely(self, classified_runs: Sequence[ClassifiedRun]) -> BoundedBarrier:
        usable = [
            classified for classified in classified_runs if not self.always_violates(classified)
        ]
        if not usable:
            return self.start
        return self._with_tube(around_runs(self.problem, self._features, usable))

    def obstacle(self, classified: ClassifiedRun) -> Finding | None:
        features = self._features(classified.states)
        for name, guard in self._guards.items():
            if guard(features).max() > 0:
                return Finding.of(Code.NEAR_MARGIN, name=name)
        return None

    def fit(
        self, current: BoundedBarrier, classified_runs: Sequence[ClassifiedRun]
    ) -> BoundedBarrier:
        tube = self._tube(current, classified_runs[0])
        needed = _ROOM * max(
            self._distances(tube, classified).max() for classified in classified_runs
        )
        return self._with_tube(grown(tube, max(needed, 1.0)))

    def objective(self, current: BoundedBarrier, first: ClassifiedRun) -> Objective:
        tube = self._tube(current, first)

        def loss(log_width: Tensor, distances: Tensor) -> Tensor:
            # The logarithm has the sign of B, and a slope that does not vanish far away.
            return distances[:, 0].log() - log_width

        return Objective(
            theta=torch.zeros(1, dtype=torch.float64),
            target=-math.log(_ROOM),
            rows=lambda classified: self._distances(tube, classified),
            loss_near=lambda _: loss,
            proved=lambda log_width: self._with_tube(grown(tube, math.exp(log_width))),
        )

    def _tube(self, current: BoundedBarrier, first: ClassifiedRun) -> Format1Envelope:
        """The ellipsoids after the initial set's; with none yet, some around the first run."""
        envelope = current.barrier.body
        assert isinstance(envelope, Format1Envelope)
        if envelope is self._initial:
            return around_runs(self.problem, self._features, [first])
        return Format1Envelope(np.ascontiguousarray(envelope.shapes[:, 1:]), envelope.offsets[1:])

    def _distances(self, tube: Format1Envelope, classified: ClassifiedRun) -> Floats:
        """A row a sample: its distance to the tube, or next to 0 in the initial set's ellipsoid."""
        features = self._features(classified.states)
        covered = self._initial.squared_distances(features) * _ROOM**2 <= 1
        squared = tube.squared_distances(features).min(axis=1, keepdims=True)
        return np.asarray(np.sqrt(np.where(covered, 0.0, squared) + 1e-30))

    def _with_tube(self, tube: Format1Envelope) -> BoundedBarrier:
        barrier = Barrier(self._features, joined(self._initial, tube), self.start.barrier.guards)
        return BoundedBarrier(barrier, _INITIAL_MAX, GUARD_LEVEL)
