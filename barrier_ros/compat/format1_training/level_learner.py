"""The `level` learner of format 1: B is trained guards around the unsafe sets, and an envelope."""

from collections.abc import Sequence

import numpy as np

from barrier_ros.arrays import Floats
from barrier_ros.barrier.envelope import squash
from barrier_ros.barrier.features import Features
from barrier_ros.barrier.format1_pieces import Format1Envelope
from barrier_ros.barrier.function import Barrier
from barrier_ros.barrier.set_bounds import BoundedBarrier, boxed_initial_set, boxed_unsafe_sets
from barrier_ros.compat.format1_training.envelope_fitting import (
    INITIAL_DISTANCE,
    around_runs,
    around_set,
    scaled,
    union,
)
from barrier_ros.compat.format1_training.guard_training import GUARD_LEVEL, make_guard
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.synthesis.level.level_learner import HEADROOM, Distances, Widened, WidthLearner

_INITIAL_MAX = squash(INITIAL_DISTANCE) + 1e-6


class Format1LevelLearner(WidthLearner):
    """Shapes a tube of ellipsoids around runs, and after that only learns its width.

    Adding ellipsoids lowers B on the initial set and does not change the guards, so α and γ hold.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._features = features = Features.of(problem)
        self._guards = {
            name: make_guard(problem, features, name, boxed)
            for name, boxed in boxed_unsafe_sets(problem).items()
        }
        self._initial = around_set(features, boxed_initial_set(problem))
        self.start = self._barrier_with(self._initial)

    def train_on_reference(self, runs: Sequence[ClassifiedRun]) -> BoundedBarrier:
        if not (usable := [run for run in runs if not self.always_violates(run)]):
            return self.start
        tube = around_runs(self.problem, self._features, usable)
        return self._barrier_with(union(self._initial, tube))

    def unavoidable_violation(self, run: ClassifiedRun) -> Finding | None:
        features = self._features(run.states)
        for name, guard in self._guards.items():
            if guard(features).max() > 0:
                return Finding.of(Code.NEAR_MARGIN, name=name)
        return None

    def _shape(self, current: BoundedBarrier, first: ClassifiedRun) -> tuple[Distances, Widened]:
        body = current.barrier.body
        assert isinstance(body, Format1Envelope)
        if body is self._initial:
            tube = around_runs(self.problem, self._features, [first])
        else:  # the first ellipsoid is that of the initial set
            tube = Format1Envelope(np.ascontiguousarray(body.shapes[:, 1:]), body.offsets[1:])
        return (
            lambda run: self._distances(tube, run),
            lambda factor: self._barrier_with(union(self._initial, scaled(tube, factor))),
        )

    def _distances(self, tube: Format1Envelope, run: ClassifiedRun) -> Floats:
        """Return each sample's distance to `tube`, or almost 0 in the initial set's ellipsoid."""
        features = self._features(run.states)
        covered = self._initial.squared_distances(features) * HEADROOM**2 <= 1
        squared = tube.squared_distances(features).min(axis=1, keepdims=True)
        return np.asarray(np.sqrt(np.where(covered, 0.0, squared) + 1e-30))

    def _barrier_with(self, envelope: Format1Envelope) -> BoundedBarrier:
        barrier = Barrier(self._features, envelope, tuple(self._guards.values()))
        return BoundedBarrier(barrier, _INITIAL_MAX, GUARD_LEVEL)
