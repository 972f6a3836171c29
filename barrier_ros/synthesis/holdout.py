"""The `holdout` method's use of the test runs, which move the threshold and nothing else."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace

from barrier_ros.barrier.set_bounds import BoundedBarrier
from barrier_ros.problem.model import Problem
from barrier_ros.stats.risk_bounds import epsilon_for

# This keeps the score of the run at the threshold below 0 if another runtime rounds differently.
_SLACK = 1e-9


def move_threshold(
    problem: Problem, bounded: BoundedBarrier, scores: Sequence[float]
) -> BoundedBarrier:
    """Return the `level` barrier `bounded`, shifted so that the highest score below γ becomes 0.

    `scores` are those of the test runs. If the problem sets `risk`, the threshold is lowered until
    as many test runs violate as that risk allows.
    """
    ranked = sorted(scores, reverse=True)
    k = sum(score >= bounded.unsafe_min - 2 * _SLACK for score in ranked)
    if problem.risk is not None:
        counts = range(len(ranked))
        allowed = bisect_right(
            counts, problem.risk, key=lambda k: epsilon_for(problem, k, len(ranked))
        )
        k = max(k, allowed - 1)
    threshold = max([bounded.initial_max, *ranked[k : k + 1]]) + _SLACK
    return BoundedBarrier(
        replace(bounded.barrier, shift=threshold),
        bounded.initial_max - threshold,
        bounded.unsafe_min - threshold,
    )
