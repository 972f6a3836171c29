"""Which runs are set aside before a method sees the rest."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from barrier_ros.problem.model import Problem

Role = Literal[
    "checked",  # in N, outside the compression set
    "compression",  # in N and k, trained on
    "discarded",  # in N and k, given up
    "test",  # holdout, or fresh in an extension: in n, and in k if it violates
    "training",  # holdout, or any that made an extension's B: not in n
    "warmup",  # set aside to train on first
    "estimation",  # set aside to estimate the dynamics
    "left_out",  # starts outside the initial set
    "copy",  # counted once, under another name
]

_ESTIMATION_SHARE = 0.1
_ESTIMATION_RUNS = (10, 100)  # at least, at most


def fraction_of(share: float, runs: int) -> int:
    """A share that is asked for gets at least one run."""
    return min(runs, max(1, round(share * runs))) if share else 0


def set_aside_counts(problem: Problem, runs: int) -> tuple[int, int]:
    """The runs that estimate the dynamics, and the warm-up or training runs."""
    estimation = 0
    if problem.estimate_dynamics:
        least, most = _ESTIMATION_RUNS
        estimation = min(runs, most, max(least, fraction_of(_ESTIMATION_SHARE, runs)))
    share = problem.train_share if problem.method == "holdout" else problem.warmup
    return estimation, fraction_of(share, runs - estimation)


def split(problem: Problem, hashes: Mapping[str, str]) -> dict[str, Role]:
    """The role of each counted run, by its name, before a method has formed its compression set.

    A name may tell how a run went, as crash_3 does, so the runs are ordered by their hashes and
    then shuffled. They are listed in that order, so that names cannot change any rounding either.
    """
    groups: dict[str, list[str]] = {}
    for key, name in sorted(
        (digest if problem.rules.splits_by_content else name, name)
        for name, digest in hashes.items()
    ):
        groups.setdefault(key, []).append(name)
    # RandomState's streams never change, so any later numpy finds the same split.
    places = np.random.RandomState(problem.seed).permutation(len(groups)).argsort().tolist()
    # Equal runs are spread evenly. In one block, they would get the same roles in every try.
    shares = {
        name: (index + (place + 0.5) / len(groups)) / len(names)
        for place, names in zip(places, groups.values(), strict=True)
        for index, name in enumerate(names)
    }
    estimation, reference = set_aside_counts(problem, len(shares))
    holdout = problem.method == "holdout"
    roles: list[Role] = ["estimation"] * estimation
    roles += ["training" if holdout else "warmup"] * reference
    roles += ["test" if holdout else "checked"] * (len(shares) - len(roles))
    given = dict(zip(sorted(shares, key=shares.__getitem__), roles, strict=True))
    return {name: given[name] for name in shares}
