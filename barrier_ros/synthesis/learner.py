"""The interface between methods and conditions, so that any method works with any condition."""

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

# Takes the weights and a table with one row for each step, and returns the loss of each row.
# The loss of a run is that of its worst row.
RowLoss = Callable[["Tensor", "Tensor"], "Tensor"]


@dataclass(frozen=True)
class Objective:
    """The paper's L(θ, ξ) for subgradient descent. A run with a loss above 0 violates."""

    theta: Tensor  # where the descent starts
    target: float  # the descent stops at a loss this low
    rows: Callable[[ClassifiedRun], Floats]
    loss_near: Callable[[Tensor], RowLoss]  # with the sets' extreme points chosen at these weights
    proved: Callable[[Tensor], BoundedBarrier | None]  # None if a bound cannot be proved
    max_steps: int = 200
    max_jumps: int = 5  # without a limit, runs that graze an unsafe set would keep joining
    among_violators: bool = False  # jump only to runs that violate where the descent starts


class Learner(ABC):
    """Fits barriers under one condition. Its methods see no runs but those that they are given."""

    problem: Problem
    start: BoundedBarrier  # from the sets alone; without one, the constructor raises NoCertificate
    max_fits = 30  # or descents; the runs that still violate after these are discarded

    @abstractmethod
    def train_on_reference(self, runs: Sequence[ClassifiedRun]) -> BoundedBarrier:
        """Return a barrier from `runs` that ε does not count, which may be used in any way."""

    @abstractmethod
    def unavoidable_violation(self, run: ClassifiedRun) -> Finding | None:
        """Return why no barrier of this learner can satisfy a usable `run`, if that is known."""

    @abstractmethod
    def fit(self, current: BoundedBarrier, runs: Sequence[ClassifiedRun]) -> BoundedBarrier | None:
        """Try to satisfy `runs`, starting from `current`. Return None if no barrier is proved."""

    @abstractmethod
    def objective(self, current: BoundedBarrier, first: ClassifiedRun) -> Objective:
        """Return the loss to descend from `current`, given the `first` run to train on."""

    def for_one_training(self) -> Learner:
        """Return a learner with a full work budget, which is this one if it has no budget."""
        return self

    def restart(
        self, current: BoundedBarrier, runs: Sequence[ClassifiedRun]
    ) -> BoundedBarrier | None:
        """Return a barrier found in another way, if any, after a descent on `runs` has failed."""
        return None

    def always_violates(self, run: ClassifiedRun) -> bool:
        """Return whether `run` is known to violate whatever barrier this learner finds."""
        return run.run_class != "usable" or self.unavoidable_violation(run) is not None

    def satisfies(self, bounded: BoundedBarrier, runs: Sequence[ClassifiedRun]) -> bool:
        """Return whether all `runs` keep the condition of the barrier `bounded`."""
        return all(run_score(self.problem, bounded, run) <= 0 for run in runs)

    def violators(
        self, bounded: BoundedBarrier, runs: Sequence[ClassifiedRun]
    ) -> list[ClassifiedRun]:
        """Return those of `runs` that violate the barrier `bounded`, starting with the worst."""
        scores = dict(zip(runs, run_scores(self.problem, bounded, runs), strict=True))
        found = [run for run, score in scores.items() if score > 0]
        return sorted(found, key=lambda run: (-scores[run], *tie_break(run)))


def tie_break(classified: ClassifiedRun) -> tuple[str, str]:
    """Return a sort key for a run that does not depend on the order in which runs are given."""
    return classified.run.content_hash, classified.run.name


def runs_to_discard(failures: int) -> int:
    """Return how many of the worst violators to discard after that many failed fits in a row.

    If they went one at a time, many runs that graze an unsafe set would use up every fit.
    """
    return int(1.5 ** (failures - 1))


@dataclass(frozen=True)
class TrainingResult:
    """A barrier and its compression set, which is the trained and the discarded runs.

    Under a compression method, every run outside that set satisfies the barrier.
    """

    bounded: BoundedBarrier
    trained: list[ClassifiedRun]
    discarded: list[ClassifiedRun]
