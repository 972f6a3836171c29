"""The test half of `holdout`. The test runs move the threshold, and influence nothing else."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace

from barrier_ros.barrier.set_bounds import BoundedBarrier
from barrier_ros.problem.model import Problem
from barrier_ros.stats.risk_bounds import epsilon_for

# Keeps the run at the threshold at or below 0 under another runtime's rounding.
_ROOM = 1e-9


def move_threshold(
    problem: Problem, bounded: BoundedBarrier, scores: Sequence[float]
) -> BoundedBarrier:
    """Shift a `level` barrier so that the highest test score below γ reads 0.

    With `risk` set, give up as many more test runs as that risk allows.
    """
    ranked = sorted(scores, reverse=True)
    k = sum(score >= bounded.unsafe_min - 2 * _ROOM for score in ranked)
    if problem.risk is not None:
        counts = range(len(ranked))
        allowed = bisect_right(
            counts, problem.risk, key=lambda k: epsilon_for(problem, k, len(ranked))
        )
        k = max(k, allowed - 1)
    threshold = max([bounded.initial_max, *ranked[k : k + 1]]) + _ROOM
    return BoundedBarrier(
        replace(bounded.barrier, shift=threshold),
        bounded.initial_max - threshold,
        bounded.unsafe_min - threshold,
    )
