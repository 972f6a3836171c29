"""Learning under `rate`: a sum of walls, with its set bounds proved after every fit."""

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
from barrier_ros.synthesis.rate.bound_prover import Prover, body_of
from barrier_ros.synthesis.rate.search_and_prove import BOXES, Fitter

if TYPE_CHECKING:
    from torch import Tensor

# Work is counted, since a clock would change the result. Its unit is one wall on one step.
_TRAINING_WORK = 4.5e8
_FIT_SHARE = 0.2  # of the work that is left, for one fit
_MIN_WORK = 2e6  # with less, a fit is not begun
# Judging is charged as if for so many runs, since their true number must decide nothing.
_USUAL_RUNS, _MAX_JUDGED_STEPS = 300, 400_000

_GRAZING = 0.01  # a run this near an unsafe set, as a share of its own span, grazes it
_GRAZERS = 3  # fits that are not tried for that
_DESCENT_STEPS = 40
_DESCENT_ROWS = 32  # of a run: so many of its heaviest steps, and as many spread along it


class RateLearner(Learner):
    """What it keeps from fit to fit comes only from runs that it was handed to train on."""

    most_fits = 60

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._prover = Prover(problem)
        self._features = self._prover.features
        self._fitter = Fitter(problem, self._prover)
        self._work_left, self._grazers_left = _TRAINING_WORK, _GRAZERS
        self.start = self._prover.separating(self._fitter.to_the_sets(_FIT_SHARE * _TRAINING_WORK))

    def for_one_training(self, effort: float = 1.0) -> "RateLearner":
        learner = copy.copy(self)
        learner._fitter, learner._work_left = self._fitter.copy(), effort * _TRAINING_WORK
        return learner

    def learn_freely(self, classified_runs: Sequence[ClassifiedRun]) -> BoundedBarrier:
        usable = [
            classified for classified in classified_runs if not self.always_violates(classified)
        ]
        return pick(self, self.start, usable).bounded

    def obstacle(self, classified: ClassifiedRun) -> Finding | None:
        name = None if self.problem.tightening == "none" else self._set_within(classified, 0.0)
        return None if name is None else Finding.of(Code.MAY_TOUCH_BETWEEN_SAMPLES, name=name)

    def _set_within(self, classified: ClassifiedRun, share: float) -> str | None:
        """An unsafe set that the run's steps come this near, as a share of each variable's span."""
        starts, margin = classified.states[:-1], share * np.ptp(classified.states, axis=0)
        ends = starts + self.problem.difference(classified.states[1:], starts)
        low, high = np.minimum(starts, ends) - margin, np.maximum(starts, ends) + margin
        near = (name for name, its in self.problem.unsafe.items() if its.may_touch(low, high).any())
        return next(near, None)

    def violators(
        self, bounded: BoundedBarrier, classified_runs: Sequence[ClassifiedRun]
    ) -> list[ClassifiedRun]:
        """Worst is the run on which B climbs furthest beyond what is allowed.

        The steepest single step would say more about a wall's width than about the run.
        """

        def climb(classified: ClassifiedRun) -> float:
            allowed = (
                bounded.unsafe_min * np.diff(classified.stamps_ns) / to_ns(self.problem.horizon)
            )
            return float((np.diff(bounded.barrier(classified.states)) - allowed).clip(min=0).sum())

        return sorted(super().violators(bounded, classified_runs), key=climb, reverse=True)

    def fit(
        self, current: BoundedBarrier, classified_runs: Sequence[ClassifiedRun]
    ) -> BoundedBarrier | None:
        # B must contort to let a grazing run pass, and other runs then break it. So the first few
        # are given up. If there are more, grazing is what these runs do.
        if self._grazers_left and any(self._set_within(run, _GRAZING) for run in classified_runs):
            self._grazers_left -= 1
            return None
        steps = np.concatenate(
            [step_table(self.problem, self._features, run) for run in classified_runs]
        )
        bounded = self.fit_steps(current, steps)
        if bounded is not None:
            judged_steps = min(_USUAL_RUNS * len(steps) / len(classified_runs), _MAX_JUDGED_STEPS)
            self._work_left -= judged_steps * (10 + len(body_of(bounded).out))
        return bounded

    def fit_steps(
        self, current: BoundedBarrier, steps: Floats, load: float = 1.0
    ) -> BoundedBarrier | None:
        """A barrier that stays below that load on a table of steps, if one is found."""
        most_work = _FIT_SHARE * self._work_left
        if most_work < _MIN_WORK:
            return None
        bounds, work = self._fitter.to_steps(body_of(current), steps, load, most_work)
        self._work_left -= work
        return None if bounds is None else self._prover.bounded(bounds)

    def restart(
        self, current: BoundedBarrier, classified_runs: Sequence[ClassifiedRun]
    ) -> BoundedBarrier | None:
        return self.fit(current, classified_runs)

    def objective(self, current: BoundedBarrier, first: ClassifiedRun) -> Objective:
        # Only a descent needs torch.
        from barrier_ros.synthesis.rate.subgradient_loss import row_loss_near, weights_of
        from barrier_ros.synthesis.torch_weights import tensor, to_numpy, unflatten

        layer, gain = body_of(current), tensor(self._features.gain)
        points = tensor(self._fitter.initial_points), tensor(self._fitter.unsafe_points)
        work = _DESCENT_STEPS * (200_000 + 5000 * len(layer.out))
        is_affordable = work < _FIT_SHARE * self._work_left
        self._work_left -= work * is_affordable

        def rows(classified: ClassifiedRun) -> Floats:
            steps = step_table(self.problem, self._features, classified)
            heaviest = np.argsort(-self._fitter.loads(layer, steps), kind="stable")[:_DESCENT_ROWS]
            spread = np.arange(0, len(steps), len(steps) // _DESCENT_ROWS + 1)
            return steps[np.union1d(heaviest, spread)]

        def proved(theta: "Tensor") -> BoundedBarrier | None:
            bounds = self._prover.bounds(to_numpy(unflatten(theta, len(gain))), BOXES)
            self._work_left -= bounds.work
            return self._prover.bounded(bounds)

        return Objective(
            theta=weights_of(current),
            target=-0.5,
            rows=rows,
            loss_near=lambda theta: row_loss_near(self.problem, gain, *points, theta),
            proved=proved,
            steps=_DESCENT_STEPS * is_affordable,
            jumps=1,
            among_violators=True,
        )
