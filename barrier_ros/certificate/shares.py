"""Which runs are set aside before a method sees the rest."""

import hashlib
from collections import Counter
from collections.abc import Mapping

import numpy as np

from barrier_ros.certificate.contents import Role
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


def in_order(problem: Problem, hashes: Mapping[str, str]) -> list[str]:
    """Names of runs, given with their hashes, in an order that says nothing of how they went.

    A name may tell, as crash_3 does. Equal runs would stand in one block, and a fixed shuffle would
    give that block the same roles in every try. So each of them gets a key of its own.
    """
    if problem.format == 1:
        return sorted(hashes)
    alike, seen, keys = Counter(hashes.values()), Counter[str](), {}
    for name, digest in sorted(hashes.items()):
        seen[digest] += 1
        one_of = f"{digest} {seen[digest]} {alike[digest]}".encode()
        keys[name] = digest if alike[digest] == 1 else hashlib.sha256(one_of).hexdigest()
    return sorted(keys, key=keys.__getitem__)


def split(problem: Problem, hashes: Mapping[str, str]) -> dict[str, Role]:
    """The role of each counted run, before a method has formed its compression set.

    They are listed `in_order`, so that neither names nor files can change any rounding.
    """
    ordered = in_order(problem, hashes)
    estimation, reference = set_aside_counts(problem, len(ordered))
    judged = len(ordered) - estimation - reference
    holdout = problem.method == "holdout"
    roles: list[Role] = ["estimation"] * estimation
    roles += ["training" if holdout else "warmup"] * reference
    roles += ["test" if holdout else "checked"] * judged
    # RandomState's streams never change, so any later numpy finds the same split.
    places = np.random.RandomState(problem.seed).permutation(len(ordered)).argsort()
    return {name: roles[place] for name, place in zip(ordered, places, strict=True)}
