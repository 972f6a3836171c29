"""The learner for the `level` condition: B is the fixed margins, and an envelope around runs."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import torch

from barrier_ros.arrays import Floats, first_true
from barrier_ros.barrier.envelope import ENVELOPE_HEIGHT, EllipsoidUnion, Envelope
from barrier_ros.barrier.features import Features
from barrier_ros.barrier.function import Barrier
from barrier_ros.barrier.set_bounds import BoundedBarrier, boxed_initial_set, refuse_empty_sets
from barrier_ros.errors import NoCertificate
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.synthesis.learner import Learner, Objective
from barrier_ros.synthesis.level.envelope_selection import learn_envelope
from barrier_ros.synthesis.set_sampling import sample_set

HEADROOM = 1.05  # a compression method makes the envelope this much wider than its runs need
# B has the envelope's lowest value on the initial set, and 1 in the margins. These allow rounding.
_INITIAL_MAX, _UNSAFE_MIN = 1e-6 - ENVELOPE_HEIGHT, 0.9
_INITIAL_SAMPLES = 2000


Distances = Callable[[ClassifiedRun], Floats]  # [samples, 1]; above 0, and 1 on the surface
Widened = Callable[[float], BoundedBarrier]  # the barrier with the envelope scaled by a factor


class WidthLearner(Learner):
    """A learner that fixes an envelope's shape, and then only chooses how wide to make it."""

    @abstractmethod
    def _shape(self, current: BoundedBarrier, first: ClassifiedRun) -> tuple[Distances, Widened]:
        """Return the envelope of `current`, or one around the `first` run if it has none yet."""

    def fit(self, current: BoundedBarrier, runs: Sequence[ClassifiedRun]) -> BoundedBarrier:
        distances, widened = self._shape(current, runs[0])
        return widened(max(HEADROOM * max(distances(run).max() for run in runs), 1.0))

    def objective(self, current: BoundedBarrier, first: ClassifiedRun) -> Objective:
        distances, widened = self._shape(current, first)
        return Objective(
            theta=torch.zeros(1, dtype=torch.float64),
            target=-math.log(HEADROOM),
            rows=distances,
            # The logarithm has the sign of B, and a slope that does not vanish far away.
            loss_near=lambda _: lambda log_width, rows: rows[:, 0].log() - log_width,
            proved=lambda log_width: widened(math.exp(log_width)),
        )


class LevelLearner(WidthLearner):
    """Shapes the envelope on the reference runs, or else on the first run that is picked.

    After that it only learns the width. α and γ hold for any envelope.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._features = features = Features.of(problem)
        refuse_empty_sets(problem)
        if problem.has_initial:
            _refuse_start_in_margin(problem)
        # Before any run is seen, the envelope is one ellipsoid that is far from every sample.
        size = len(features.axes)
        far_away = EllipsoidUnion(np.arange(size), np.full((1, size), 1e3), np.eye(size)[None])
        barrier = Barrier.from_envelope(problem, Envelope((far_away,), np.ones(1), np.zeros(1)))
        self.start = BoundedBarrier(barrier, _INITIAL_MAX, _UNSAFE_MIN)

    def train_on_reference(self, runs: Sequence[ClassifiedRun]) -> BoundedBarrier:
        if not (usable := [run for run in runs if run.run_class == "usable"]):
            return self.start
        return self._barrier_with(learn_envelope(self.problem, self._features, usable))

    def unavoidable_violation(self, run: ClassifiedRun) -> Finding | None:
        # The barrier's margins are slightly wider than those that the run was classified by.
        if margins := self.start.barrier.margins:
            for name, region in self.problem.alarm_regions.items():
                if replace(margins, regions=(region,))(run.states).any():
                    return Finding.of(Code.NEAR_MARGIN, name=name)
        return None

    def _shape(self, current: BoundedBarrier, first: ClassifiedRun) -> tuple[Distances, Widened]:
        envelope = current.barrier.body
        if current.barrier is self.start.barrier:
            envelope = learn_envelope(self.problem, self._features, [first])
        assert isinstance(envelope, Envelope)
        barrier = self._barrier_with(envelope).barrier
        return (
            lambda run: barrier.anomaly_score(run.states)[:, None] + 1e-15,
            lambda factor: self._barrier_with(envelope.widened(factor)),
        )

    def _barrier_with(self, envelope: Envelope) -> BoundedBarrier:
        return replace(self.start, barrier=replace(self.start.barrier, body=envelope))


def _refuse_start_in_margin(problem: Problem) -> None:
    starts = sample_set(boxed_initial_set(problem), _INITIAL_SAMPLES, np.random.default_rng(0))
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
            f"{'the stopping distance' if problem.motion else size}; keep the initial set outside "
            "that margin, or leave `initial` out",
            spends_runs=False,
        )
