"""Scores that say whether a sample or a run satisfies the barrier condition."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import TypeVar
from weakref import WeakKeyDictionary

from barrier_ros.arrays import Floats
from barrier_ros.barrier.mlp import TanhNetwork
from barrier_ros.barrier.set_bounds import BoundedBarrier
from barrier_ros.barrier.tightening import in_blocks, step_table, tightened_slopes
from barrier_ros.certificate.certificate import Certificate
from barrier_ros.problem.model import Problem
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.classify import ClassifiedRun

Values = TypeVar("Values", float, Floats)


def _rate_excess(problem: Problem, bounded: BoundedBarrier, slopes: Values) -> Values:
    """Return each slope of B as a fraction of the allowed (γ - α) / T, minus 1."""
    return slopes * problem.horizon / (bounded.unsafe_min - bounded.initial_max) - 1


def condition_excess(
    certificate: Certificate, values: Values, previous_values: Values, steps_s: Values
) -> Values:
    """Return a score for each sample that is above 0 if the sample breaks the condition.

    This is the monitor's test, which leaves out the tightening d.

    Args:
        certificate: The certificate whose condition is tested.
        values: B at the samples.
        previous_values: B at the sample before each. For a run's first sample, give its own value.
        steps_s: The seconds since the sample before each. For a run's first sample, any will do.
    """
    if certificate.problem.condition == "level":
        return values
    return _rate_excess(certificate.problem, certificate, (values - previous_values) / steps_s)


def run_score(problem: Problem, bounded: BoundedBarrier, classified: ClassifiedRun) -> float:
    """Return a score that is above 0 if the run `classified` violates the claim of `bounded`.

    Each run is scored alone, so that no other run can change the rounding of its score.
    """
    if classified.run_class != "usable":
        return math.inf
    barrier = bounded.barrier
    if problem.condition == "level":
        score = float(barrier(classified.states).max())
    else:
        assert isinstance(barrier.body, TanhNetwork)
        steps = step_table(problem, barrier.features, classified)
        tighten = partial(tightened_slopes, problem, barrier.features.gain, barrier.body)
        units = len(barrier.body.out)
        slopes = (
            in_blocks(tighten, steps, units) if problem.rules.scores_in_blocks else tighten(steps)
        )
        # The pad covers rounding, and makes the inequality strict.
        size = len(barrier.features.gain)
        sizes = abs(steps[:, : 2 * size]).reshape(-1, size).max(axis=0, initial=0)
        slopes += 2 * barrier.body.pad(sizes) / steps[:, 2 * size]
        # The last sample may lie past the horizon, where the slopes no longer keep B below γ.
        at_end = float(barrier(classified.states[-1:])[0]) / bounded.unsafe_min - 1
        score = float(_rate_excess(problem, bounded, slopes).max(initial=at_end))
    return math.inf if math.isnan(score) else score


def run_scores(
    problem: Problem,
    bounded: BoundedBarrier,
    classified_runs: Sequence[ClassifiedRun],
    progress: Progress = silent,
) -> list[float]:
    """Return the `run_score` of each of `classified_runs`, in their order."""
    scores, known = [], _known_scores(problem, bounded)
    for done, classified in enumerate(classified_runs):
        progress("judging runs", done, len(classified_runs))
        if classified not in known:
            known[classified] = run_score(problem, bounded, classified)
        scores.append(known[classified])
    return scores


@lru_cache(maxsize=1)
def _known_scores(
    problem: Problem, bounded: BoundedBarrier
) -> WeakKeyDictionary[ClassifiedRun, float]:
    """Return a cache, because training and the certificate both need the final scores."""
    return WeakKeyDictionary()
