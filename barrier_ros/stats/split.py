"""Splits the runs into those that are set aside and those that a method evaluates."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from barrier_ros.problem.model import Problem

Role = Literal[
    "checked",  # counts in n, and is outside the compression set
    "compression",  # counts in n and k, and is trained on
    "discarded",  # counts in n and k, but the final B is not trained on it
    "test",  # under holdout or in an extension: counts in n, and in k if it violates
    "training",  # under holdout, or any run that made an extension's B: does not count in n
    "warmup",  # set aside to train on first
    "estimation",  # set aside to estimate the dynamics
    "left_out",  # starts outside the initial set
    "copy",  # duplicates a run that is counted under another name
]

_ESTIMATION_FRACTION = 0.1
_MIN_ESTIMATION_RUNS, _MAX_ESTIMATION_RUNS = 10, 100


def fraction_of(fraction: float, runs: int) -> int:
    """Return `fraction` of `runs`, rounded. A fraction above 0 gets at least one run."""
    return min(runs, max(1, round(fraction * runs))) if fraction else 0


def set_aside_counts(problem: Problem, runs: int) -> tuple[int, int]:
    """Return how many of `runs` estimate the dynamics, and how many are trained on first."""
    estimation = 0
    if problem.estimate_dynamics:
        wanted = max(_MIN_ESTIMATION_RUNS, fraction_of(_ESTIMATION_FRACTION, runs))
        estimation = min(runs, _MAX_ESTIMATION_RUNS, wanted)
    fraction = problem.train_share if problem.method == "holdout" else problem.warmup
    return estimation, fraction_of(fraction, runs - estimation)


def split(problem: Problem, hashes: Mapping[str, str]) -> dict[str, Role]:
    """Return the role of each run by name, before a method forms its compression set.

    `hashes` gives the content hash of each counted run by name. A name such as crash_3 may reveal
    how a run went, so the runs are ordered by their hashes and then shuffled. The result is in hash
    order, so that names cannot affect rounding either.
    """
    groups: dict[str, list[str]] = {}
    for key, name in sorted(
        (digest if problem.rules.splits_by_content else name, name)
        for name, digest in hashes.items()
    ):
        groups.setdefault(key, []).append(name)
    # RandomState's streams never change, so any later numpy finds the same split.
    ranks = np.random.RandomState(problem.seed).permutation(len(groups)).argsort().tolist()
    # Equal runs are spread evenly. As one block, they would get the same roles in every attempt.
    positions = {
        name: (index + (rank + 0.5) / len(groups)) / len(names)
        for rank, names in zip(ranks, groups.values(), strict=True)
        for index, name in enumerate(names)
    }
    estimation, training = set_aside_counts(problem, len(positions))
    holdout = problem.method == "holdout"
    roles: list[Role] = ["estimation"] * estimation
    roles += ["training" if holdout else "warmup"] * training
    roles += ["test" if holdout else "checked"] * (len(positions) - len(roles))
    assigned = dict(zip(sorted(positions, key=positions.__getitem__), roles, strict=True))
    return {name: assigned[name] for name in positions}
