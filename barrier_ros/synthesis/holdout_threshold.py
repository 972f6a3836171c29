"""Sets the threshold of `holdout` under `level`. The test runs move it, and nothing else."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace

from barrier_ros.barrier.envelope import Envelope
from barrier_ros.barrier.set_bounds import BoundedBarrier
from barrier_ros.problem.model import Problem
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.stats.risk_bounds import epsilon_for

# This keeps the score of the run at the threshold below 0 if another runtime rounds differently.
_SLACK = 1e-9
# Under `group` a single violating run adds 1 to k, and new groups differ from the training groups.
_GROUP_HEADROOM = 1.5


def move_threshold(
    problem: Problem, bounded: BoundedBarrier, scores: Sequence[float], discounted: int = 0
) -> BoundedBarrier:
    """Return the `level` barrier `bounded`, shifted so that the highest score below γ becomes 0.

    `scores` are those of the test runs. If the problem sets `risk`, the threshold is lowered until
    as many test runs violate as that risk allows, with n lowered by the `discounted` runs.
    """
    ranked = sorted(scores, reverse=True)
    k = sum(score >= bounded.unsafe_min - 2 * _SLACK for score in ranked)
    if problem.risk is not None:
        counts = range(len(ranked))
        allowed = bisect_right(
            counts, problem.risk, key=lambda k: epsilon_for(problem, k, len(ranked) - discounted)
        )
        k = max(k, allowed - 1)
    threshold = max([bounded.initial_max, *ranked[k : k + 1]]) + _SLACK
    return BoundedBarrier(
        replace(bounded.barrier, shift=threshold),
        bounded.initial_max - threshold,
        bounded.unsafe_min - threshold,
    )


def widen_for_groups(bounded: BoundedBarrier, training: Sequence[ClassifiedRun]) -> BoundedBarrier:
    """Return the `level` barrier `bounded`, with room around all usable `training` runs.

    The bound for groups needs a threshold that no test run has influenced.
    """
    barrier, envelope = bounded.barrier, bounded.barrier.body
    assert isinstance(envelope, Envelope)
    usable = (run for run in training if run.run_class == "usable")
    highest = max([1.0, *(float(barrier.anomaly_score(run.states).max()) for run in usable)])
    widened = envelope.widened(_GROUP_HEADROOM * highest)
    return replace(bounded, barrier=replace(barrier, body=widened))
