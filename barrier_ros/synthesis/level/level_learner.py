"""Learning under `level`: the margins as they are, and an envelope around the runs."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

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

# B is the envelope's least on the initial set, and 1 in the margins. These leave room to round.
_INITIAL_MAX, _UNSAFE_MIN = 1e-6 - ENVELOPE_HEIGHT, 0.9
_STARTS = 2000
_ROOM = 1.05  # a compression method leaves this much between its runs and B = 0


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
    """Runs that are set aside, or else the first one picked, shape the envelope.

    After that only its width is learnt. α and γ hold whatever it is.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._features = features = Features.of(problem)
        refuse_empty_sets(problem)
        if problem.has_initial:
            starts = sample_set(boxed_initial_set(problem), _STARTS, np.random.default_rng(0))
            _refuse_a_start_in_a_margin(problem, starts)
        # Before any run is seen, every sample is far from this one piece.
        size = len(features.axes)
        nowhere = EllipsoidUnion(np.arange(size), np.full((1, size), 1e3), np.eye(size)[None])
        barrier = Barrier.from_envelope(problem, Envelope((nowhere,), np.ones(1), np.zeros(1)))
        self.start = BoundedBarrier(barrier, _INITIAL_MAX, _UNSAFE_MIN)

    def learn_freely(self, classified_runs: Sequence[ClassifiedRun]) -> BoundedBarrier:
        usable = [classified for classified in classified_runs if classified.run_class == "usable"]
        if not usable:
            return self.start
        return self._with(learn_envelope(self.problem, self._features, usable))

    def obstacle(self, classified: ClassifiedRun) -> Finding | None:
        """The graph's margins are a hair wider than those that the run was judged by."""
        margins = self.start.barrier.margins
        for name, region in self.problem.alarm_regions.items() if margins else ():
            if margins and replace(margins, regions=(region,))(classified.states).any():
                return Finding.of(Code.NEAR_MARGIN, name=name)
        return None

    def fit(
        self, current: BoundedBarrier, classified_runs: Sequence[ClassifiedRun]
    ) -> BoundedBarrier:
        envelope = self._envelope(current, classified_runs[0])
        needed = _ROOM * max(
            self._distances(envelope, classified).max() for classified in classified_runs
        )
        return self._with(envelope.widened(max(needed, 1.0)))

    def objective(self, current: BoundedBarrier, first: ClassifiedRun) -> Objective:
        envelope = self._envelope(current, first)

        def loss(log_width: Tensor, distances: Tensor) -> Tensor:
            # The logarithm has the sign of B, and a slope that does not vanish far away.
            return distances[:, 0].log() - log_width

        return Objective(
            theta=torch.zeros(1, dtype=torch.float64),
            target=-math.log(_ROOM),
            rows=lambda classified: self._distances(envelope, classified),
            loss_near=lambda _: loss,
            proved=lambda log_width: self._with(envelope.widened(math.exp(log_width))),
        )

    def _envelope(self, current: BoundedBarrier, first: ClassifiedRun) -> Envelope:
        if current.barrier is self.start.barrier:
            return learn_envelope(self.problem, self._features, [first])
        assert isinstance(current.barrier.body, Envelope)
        return current.barrier.body

    def _distances(self, envelope: Envelope, classified: ClassifiedRun) -> Floats:
        """A row a sample, never quite 0."""
        return self._with(envelope).barrier.anomaly_score(classified.states)[:, None] + 1e-15

    def _with(self, envelope: Envelope) -> BoundedBarrier:
        return replace(self.start, barrier=replace(self.start.barrier, body=envelope))
