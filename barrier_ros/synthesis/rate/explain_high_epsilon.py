"""Finds why ε is far above the fraction of unsafe runs: the runs, the sampling or the search.

It tells the last two apart by fitting a few runs again as if they were sampled faster. The result
is only advice. It comes after training, and no claim rests on it.
"""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats
from barrier_ros.barrier.features import Features
from barrier_ros.barrier.intersample import exceeds_acceleration_bound, speed_bounds
from barrier_ros.barrier.tightening import step_table, uses_step_motion
from barrier_ros.diagnostics import catalog
from barrier_ros.diagnostics.fault_text import Fault, describe_high_epsilon
from barrier_ros.errors import NoCertificate
from barrier_ros.problem.model import Problem
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.stats.risk_bounds import epsilon_for
from barrier_ros.synthesis.learner import Learner, TrainingResult, tie_break
from barrier_ros.synthesis.rate.column_generation import GOOD_RATIO
from barrier_ros.synthesis.rate.rate_learner import RateLearner

_SPEEDUPS = (1, 2, 4, 8, 16, 64, 1000)  # factors by which the sampling step is shortened
_RUNS_TO_RETRY = 4  # of the violating runs, and as many of the training runs
_EFFORT = 0.3  # the work of each fit here, as a fraction of a whole training's
_NEGLIGIBLE_RUNS = 5  # so few safe runs in k need no explanation


def explain_high_epsilon(
    learner: Learner,
    judged: Sequence[ClassifiedRun],
    result: TrainingResult,
    scores: Mapping[ClassifiedRun, float],
) -> Fault | None:
    """Return why the `result` of training on `judged`, with these `scores`, has a high ε.

    Return None if ε is about as low as the runs allow, or if the condition is `level`.
    """
    if not isinstance(learner, RateLearner):
        return None
    problem = learner.problem
    violating = [classified for classified in judged if scores[classified] > 0]
    in_k = list(dict.fromkeys([*violating, *result.trained, *result.discarded]))
    safe = [classified for classified in in_k if not classified.entered_unsafe]
    if not _is_high(problem, len(in_k), len(in_k) - len(safe), len(judged)):
        return None
    unfittable = {classified for classified in safe if learner.always_violates(classified)}
    if 2 * len(unfittable) > len(safe):
        grazing = sum(classified.run_class == "usable" for classified in unfittable)
        faulty = len(unfittable) - grazing
        cause = catalog.GRAZING_RUNS if grazing > faulty else catalog.FAULTY_RUNS
        return describe_high_epsilon(problem, cause, count=max(grazing, faulty), total=len(judged))
    others = [classified for classified in safe if classified not in unfittable]
    others.sort(key=lambda classified: (-scores[classified], *tie_break(classified)))
    retried = [*others[:: len(others) // _RUNS_TO_RETRY + 1], *result.trained[-_RUNS_TO_RETRY:]]
    return _sampling_or_search(problem, list(dict.fromkeys(retried)))


def _is_high(problem: Problem, k: int, unsafe: int, n: int) -> bool:
    if k == unsafe:
        return False
    if k >= n:
        return True
    epsilon, lowest = epsilon_for(problem, k, n), epsilon_for(problem, unsafe, n)
    is_refused = problem.risk is not None and lowest <= problem.risk < epsilon
    is_far_above = epsilon > lowest + min(max(lowest, 0.075), 0.2)
    return k - unsafe > _NEGLIGIBLE_RUNS and (is_refused or is_far_above)


def _sampling_or_search(problem: Problem, runs: Sequence[ClassifiedRun]) -> Fault:
    variables = tuple(replace(variable, error=0.0, held=False) for variable in problem.variables)
    exact = replace(problem, variables=variables)
    speedups = _SPEEDUPS[:1] if problem.tightening == "none" else _SPEEDUPS
    if not _fits(exact, runs, speedups[-1]):
        return describe_high_epsilon(problem, catalog.NO_BARRIER_AT_ANY_STEP, count=len(runs))
    needed = speedups[bisect_left(speedups[:-1], True, key=lambda by: _fits(exact, runs, by))]
    if problem.errors.any() and (needed > 1 or not _fits(problem, runs, 1)):
        return describe_high_epsilon(problem, catalog.MEASUREMENT_ERROR, count=len(runs))
    if needed == 1:
        return describe_high_epsilon(problem, catalog.NO_BARRIER_FOR_ALL_RUNS, count=len(runs))
    step_s = max(float(np.median(np.diff(run.stamps_ns))) for run in runs) / NS_PER_S
    return describe_high_epsilon(
        problem, catalog.SAMPLING_STEP, count=len(runs), step_s=step_s, needed_s=step_s / needed
    )


def _fits(problem: Problem, runs: Sequence[ClassifiedRun], speedup: int) -> bool:
    """Return whether a barrier would fit comfortably if each step were `speedup` times shorter."""
    problem = replace(problem, max_gap=problem.max_gap / speedup)
    try:
        learner = RateLearner(problem).for_one_training(_EFFORT)
    except NoCertificate:
        return False
    steps = np.concatenate([_shortened_steps(problem, run, speedup) for run in runs])
    return learner.fit_steps(learner.start, steps, GOOD_RATIO) is not None


def _shortened_steps(problem: Problem, classified: ClassifiedRun, speedup: int) -> Floats:
    """Return the run's step table, with only the first part of each step."""
    features = Features.of(problem)
    size, steps = len(features.gain), step_table(problem, features, classified)
    moves, steps_s = steps[:, size : 2 * size] - steps[:, :size], steps[:, 2 * size].copy()
    steps[:, size : 2 * size] = steps[:, :size] + moves / speedup
    steps[:, 2 * size] /= speedup
    moves /= features.gain
    if uses_step_motion(problem) and not exceeds_acceleration_bound(problem, moves, steps_s):
        steps[:, -1] = speed_bounds(problem, moves / speedup, steps_s / speedup)
    return steps
