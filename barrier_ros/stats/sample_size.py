"""Finds the number of runs that a risk bound needs."""

from bisect import bisect_left
from collections.abc import Callable

from barrier_ros.problem.model import Problem
from barrier_ros.stats.risk_bounds import planned_epsilon

MAX_PLANNED_RUNS = 1_000_000


def fewest_runs(epsilon: Callable[[int], float], risk: float, minimum: int = 1) -> int | None:
    """Return the fewest runs, from `minimum` to MAX_PLANNED_RUNS, with `epsilon(runs)` ≤ `risk`.

    Return None if that many are not enough.
    """
    counts = range(minimum, MAX_PLANNED_RUNS + 1)
    fewest = minimum + bisect_left(counts, True, key=lambda runs: epsilon(runs) <= risk)
    return fewest if fewest in counts else None


def runs_needed(problem: Problem, risk: float, k: int) -> int | None:
    """Return the fewest runs or groups that give `problem` an ε ≤ `risk` with this `k`, or None."""
    return fewest_runs(lambda runs: planned_epsilon(problem, runs, k), risk)
