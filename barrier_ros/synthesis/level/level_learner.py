"""Learning under `level`: the unsafe sets' margins as they are, and an envelope around the runs."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from barrier_ros.arrays import Floats, first_true
from barrier_ros.certificate.barrier import ENVELOPE_HEIGHT, Barrier, Envelope, Margins, squash
from barrier_ros.certificate.features import Features
from barrier_ros.certificate.proof import (
    BoundedBarrier,
    initial_patch,
    refuse_empty_sets,
    unsafe_patches,
)
from barrier_ros.errors import NoCertificate
from barrier_ros.problem.model import Problem
from barrier_ros.reasons import Why
from barrier_ros.runs.accounting import Account
from barrier_ros.synthesis.learner import Learner, Objective
from barrier_ros.synthesis.level.envelope import (
    INITIAL_DISTANCE,
    around_patch,
    around_runs,
    grown,
    joined,
    out_of_the_way,
)
from barrier_ros.synthesis.level.guards import GUARD_LEVEL, make_guard
from barrier_ros.synthesis.set_points import in_patch

_INITIAL_MAX = squash(INITIAL_DISTANCE) + 1e-6
_STARTS = 2000
_ROOM = 1.05  # a compression method leaves this much between its runs and B = 0


def _from_the_sets(problem: Problem) -> BoundedBarrier:
    features = Features.of(problem)
    if problem.format == 1:
        patches = unsafe_patches(problem).items()
        guards = tuple(make_guard(problem, features, *named) for named in patches)
        barrier = Barrier(features, around_patch(features, initial_patch(problem)), guards)
        return BoundedBarrier(barrier, _INITIAL_MAX, GUARD_LEVEL)
    refuse_empty_sets(problem)
    margins = Margins.of(problem)
    if not problem.has_initial:
        barrier = Barrier(features, out_of_the_way(features), margins=margins)
        return BoundedBarrier(barrier, -ENVELOPE_HEIGHT, GUARD_LEVEL)
    patch = initial_patch(problem)
    _refuse_a_start_in_a_margin(problem, in_patch(patch, _STARTS, np.random.default_rng(0)))
    barrier = Barrier(features, around_patch(features, patch), margins=margins)
    return BoundedBarrier(barrier, _INITIAL_MAX, GUARD_LEVEL)


def _refuse_a_start_in_a_margin(problem: Problem, starts: Floats) -> None:
    starts = starts[problem.initial.contains(starts)]
    for name, region in problem.alarm_regions.items():
        if (index := first_true(region.contains(starts))) is None:
            continue
        start = ", ".join(f"{value:.6g}" for value in starts[index])
        widths = zip(problem.names, problem.inflation, strict=True)
        size = ", ".join(f"{variable} {width:.3g}" for variable, width in widths if width)
        raise NoCertificate(
            "no barrier was found that separates the initial set from the unsafe sets: the start "
            f"({start}) is within the margin of '{name}'",
            "max_rate, max_gap, latency, warning_time and error inflate the unsafe sets by "
            f"{'the way to a stop' if problem.motion else size}; keep the initial set clear of "
            "that, or leave `initial` out",
            spends_runs=False,
        )


class LevelLearner(Learner):
    """Runs shape a tube of ellipsoids, and after that only its width is learnt.

    Adding ellipsoids lowers B on the initial set and leaves the margins alone, so α and γ stay.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.start = _from_the_sets(problem)
        self._features = self.start.barrier.features
        assert isinstance(self.start.barrier.body, Envelope)
        self._initial = self.start.barrier.body

    def learn_freely(self, accounts: Sequence[Account]) -> BoundedBarrier:
        usable = [account for account in accounts if not self.is_hopeless(account)]
        if not usable:
            return self.start
        return self._with_tube(around_runs(self.problem, self._features, usable))

    def obstacle(self, account: Account) -> str | None:
        barrier, features = self.start.barrier, self._features(account.states)
        for index, (name, region) in enumerate(self.problem.alarm_regions.items()):
            if barrier.margins:
                values = replace(barrier.margins, regions=(region,))(account.states)
            else:
                values = barrier.guards[index](features)
            if values.max() > 0:
                return Why.NEAR_MARGIN(name=name)
        return None

    def fit(self, current: BoundedBarrier, accounts: Sequence[Account]) -> BoundedBarrier:
        tube = self._tube(current, accounts[0])
        needed = _ROOM * max(self._distances(tube, account).max() for account in accounts)
        return self._with_tube(grown(tube, max(needed, 1.0)))

    def objective(self, current: BoundedBarrier, first: Account) -> Objective:
        tube = self._tube(current, first)

        def loss(log_width: Tensor, distances: Tensor) -> Tensor:
            # The logarithm has the sign of B, and a slope that does not vanish far away.
            return distances[:, 0].log() - log_width

        return Objective(
            theta=torch.zeros(1, dtype=torch.float64),
            target=-math.log(_ROOM),
            rows=lambda account: self._distances(tube, account),
            loss_near=lambda _: loss,
            proved=lambda log_width: self._with_tube(grown(tube, math.exp(log_width))),
        )

    def _tube(self, current: BoundedBarrier, first: Account) -> Envelope:
        """The ellipsoids after the initial set's; with none yet, some around the first run."""
        envelope = current.barrier.body
        assert isinstance(envelope, Envelope)
        if envelope is self._initial:
            return around_runs(self.problem, self._features, [first])
        return Envelope(np.ascontiguousarray(envelope.shapes[:, 1:]), envelope.offsets[1:])

    def _distances(self, tube: Envelope, account: Account) -> Floats:
        """A row a sample: its distance to the tube, or next to 0 in the initial set's ellipsoid."""
        features = self._features(account.states)
        covered = self._initial.squared_distances(features) * _ROOM**2 <= 1
        squared = tube.squared_distances(features).min(axis=1, keepdims=True)
        return np.asarray(np.sqrt(np.where(covered, 0.0, squared) + 1e-30))

    def _with_tube(self, tube: Envelope) -> BoundedBarrier:
        barrier = replace(self.start.barrier, body=joined(self._initial, tube))
        return replace(self.start, barrier=barrier)
