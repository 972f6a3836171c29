"""Runs a problem's method, from prepared runs to a barrier."""

from collections.abc import Sequence
from functools import lru_cache

from barrier_ros.certificate.conditions import run_scores
from barrier_ros.problem.model import Problem
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.synthesis.holdout import move_threshold
from barrier_ros.synthesis.learner import Learner, TrainingResult
from barrier_ros.synthesis.pick import pick
from barrier_ros.synthesis.rate.rate_learner import RateLearner


@lru_cache(maxsize=1)
def learner_for(problem: Problem) -> Learner:
    """A learner keeps nothing of the runs that it sees, so one serves a problem many times."""
    if problem.condition == "rate":
        return RateLearner(problem)
    from barrier_ros.synthesis.level.level_learner import LevelLearner  # loads torch

    return LevelLearner(problem)


def train(
    learner: Learner,
    reference: Sequence[ClassifiedRun],
    judged: Sequence[ClassifiedRun],
    progress: Progress = silent,
) -> TrainingResult:
    """Train freely on `reference`, and use `judged` only as the method allows."""
    problem = learner.problem
    bounded = learner.for_one_training().learn_freely(reference) if reference else learner.start
    if problem.method == "holdout":
        if problem.condition == "level":
            scores = run_scores(problem, bounded, judged, progress)
            bounded = move_threshold(problem, bounded, scores)
        return TrainingResult(bounded, [], [])
    hopeless = {classified for classified in judged if learner.always_violates(classified)}
    method = pick
    if problem.method == "subgradient":
        from barrier_ros.synthesis.subgradient import algorithm_2  # loads torch

        method = algorithm_2
    hopeful = [run for run in judged if run not in hopeless]
    result = method(learner.for_one_training(), bounded, hopeful, progress)
    discarded = [run for run in judged if run in hopeless] + result.discarded
    return TrainingResult(result.bounded, result.trained, discarded)
