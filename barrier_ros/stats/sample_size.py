"""How many runs a risk bound takes."""

from bisect import bisect_left
from collections.abc import Callable

from barrier_ros.problem.model import Problem
from barrier_ros.stats.risk_bounds import planned_epsilon

MAX_PLANNED_RUNS = 1_000_000


def fewest_runs(epsilon: Callable[[int], float], risk: float, least: int = 1) -> int | None:
    counts = range(least, MAX_PLANNED_RUNS + 1)
    fewest = least + bisect_left(counts, True, key=lambda runs: epsilon(runs) <= risk)
    return fewest if fewest in counts else None


def runs_needed(problem: Problem, risk: float, k: int) -> int | None:
    """The fewest runs that give this problem an ε within `risk`, if k of them count in k."""
    return fewest_runs(lambda runs: planned_epsilon(problem, runs, k), risk)
