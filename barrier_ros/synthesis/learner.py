"""What a method needs from a condition, so that any method works with any condition."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from barrier_ros.arrays import Floats
from barrier_ros.barrier.set_bounds import BoundedBarrier
from barrier_ros.certificate.conditions import run_score, run_scores
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.runs.classify import ClassifiedRun

if TYPE_CHECKING:
    from torch import Tensor

# Maps weights and a table with a row a step to a loss a row. A run's loss is its largest.
RowLoss = Callable[["Tensor", "Tensor"], "Tensor"]


@dataclass(frozen=True)
class Objective:
    """The paper's L(θ, ξ) for subgradient descent. A run with a loss above 0 violates."""

    theta: Tensor  # where the descent starts
    target: float  # a loss this low needs no more descent
    rows: Callable[[ClassifiedRun], Floats]
    loss_near: Callable[[Tensor], RowLoss]  # with the sets' extreme points chosen at these weights
    proved: Callable[[Tensor], BoundedBarrier | None]  # None where a bound stays open
    steps: int = 200  # at most, in one descent
    jumps: int = 5  # at most; runs that graze an unsafe set would else join without end
    among_violators: bool = False  # jump only to runs that violate where the descent starts


class Learner(ABC):
    """No method here sees a run other than those that it is handed."""

    problem: Problem
    start: BoundedBarrier  # from the sets alone; without one, the constructor raises NoCertificate
    most_fits = 30  # or descents; the runs that still violate then are discarded

    @abstractmethod
    def learn_freely(self, classified_runs: Sequence[ClassifiedRun]) -> BoundedBarrier:
        """A barrier from runs that are set aside, and so may be used in any way."""

    @abstractmethod
    def obstacle(self, classified: ClassifiedRun) -> Finding | None:
        """Why no barrier of this learner could satisfy a usable run, if that can be told."""

    @abstractmethod
    def fit(
        self, current: BoundedBarrier, classified_runs: Sequence[ClassifiedRun]
    ) -> BoundedBarrier | None:
        """Go on from `current` and try to satisfy the runs. None where a bound stays open."""

    @abstractmethod
    def objective(self, current: BoundedBarrier, first: ClassifiedRun) -> Objective:
        """The loss to descend from `current`, given the first run to train on."""

    def for_one_training(self) -> Learner:
        """A learner that bounds the work of a whole training gives a copy that has done none."""
        return self

    def restart(
        self, current: BoundedBarrier, classified_runs: Sequence[ClassifiedRun]
    ) -> BoundedBarrier | None:
        """Better weights to go on from, after a descent on these runs has failed."""
        return None

    def always_violates(self, classified: ClassifiedRun) -> bool:
        return classified.run_class != "usable" or self.obstacle(classified) is not None

    def satisfies(self, bounded: BoundedBarrier, classified_runs: Sequence[ClassifiedRun]) -> bool:
        return all(
            run_score(self.problem, bounded, classified) <= 0 for classified in classified_runs
        )

    def violators(
        self, bounded: BoundedBarrier, classified_runs: Sequence[ClassifiedRun]
    ) -> list[ClassifiedRun]:
        """The runs that violate, worst first."""
        scores = dict(
            zip(classified_runs, run_scores(self.problem, bounded, classified_runs), strict=True)
        )
        found = [classified for classified, score in scores.items() if score > 0]
        return sorted(found, key=lambda classified: (-scores[classified], *tie_break(classified)))


def tie_break(classified: ClassifiedRun) -> tuple[str, str]:
    return classified.run.content_hash, classified.run.name


def runs_to_discard(failures: int) -> int:
    """How many of the worst violators to discard after so many failed fits in a row.

    One at a time, a band of runs that graze an unsafe set would use up every fit.
    """
    return int(1.5 ** (failures - 1))


@dataclass(frozen=True)
class TrainingResult:
    """A barrier and its compression set. Every run outside the set satisfies it."""

    bounded: BoundedBarrier
    trained: list[ClassifiedRun]
    discarded: list[ClassifiedRun]
