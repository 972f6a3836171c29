"""Which runs are set aside before a method sees the rest."""

from collections.abc import Iterable

import numpy as np

from barrier_ros.certificate.model import Role
from barrier_ros.problem.model import Problem

_ESTIMATION_SHARE = 0.1
_ESTIMATION_RUNS = (10, 100)  # at least, at most


def share_of(share: float, runs: int) -> int:
    """A share that is asked for gets at least one run."""
    return min(runs, max(1, round(share * runs))) if share else 0


def set_aside_counts(problem: Problem, runs: int) -> tuple[int, int]:
    """The runs that estimate the dynamics, and the warm-up or training runs."""
    estimation = 0
    if problem.estimate_dynamics:
        least, most = _ESTIMATION_RUNS
        estimation = min(runs, most, max(least, share_of(_ESTIMATION_SHARE, runs)))
    share = problem.train_share if problem.method == "holdout" else problem.warmup
    return estimation, share_of(share, runs - estimation)


def split(problem: Problem, names: Iterable[str]) -> dict[str, Role]:
    """The role of each counted run, before a method has formed its compression set.

    The shuffle reads names and the seed alone: neither samples nor the order of files has a say.
    """
    ordered = sorted(names)
    estimation, reference = set_aside_counts(problem, len(ordered))
    judged = len(ordered) - estimation - reference
    holdout = problem.method == "holdout"
    roles: list[Role] = ["estimation"] * estimation
    roles += ["training" if holdout else "warmup"] * reference
    roles += ["test" if holdout else "checked"] * judged
    # RandomState's streams never change, so any later numpy finds the same split.
    order = np.random.RandomState(problem.seed).permutation(len(ordered))
    return {ordered[index]: role for index, role in zip(order, roles, strict=True)}
