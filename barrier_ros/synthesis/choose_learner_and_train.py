"""Chooses the learner and the method of a problem, and trains a barrier with them."""

from collections.abc import Sequence
from functools import lru_cache

from barrier_ros.certificate.classify_and_split_runs import PreparedRuns
from barrier_ros.certificate.conditions import run_scores
from barrier_ros.problem.model import Problem
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.synthesis.holdout_threshold import move_threshold, widen_for_groups
from barrier_ros.synthesis.learner import Learner, TrainingResult
from barrier_ros.synthesis.pick import pick
from barrier_ros.synthesis.rate.rate_learner import RateLearner


@lru_cache(maxsize=1)
def learner_for(problem: Problem) -> Learner:
    """Return the learner for `problem`. It keeps nothing of the runs, so it can be reused."""
    if problem.condition == "rate":
        return RateLearner(problem)
    from barrier_ros.synthesis.level.level_learner import LevelLearner  # loads torch

    return LevelLearner(problem)


def train_prepared(
    learner: Learner,
    prepared: PreparedRuns,
    judged: Sequence[ClassifiedRun],
    progress: Progress = silent,
) -> TrainingResult:
    """Do as `train` does with the `prepared` runs, allowing for their chains and groups."""
    problem = learner.problem
    if not (problem.group and problem.condition == "level"):
        discounted = prepared.independence().discounted
        return train(learner, prepared.reference, judged, progress, discounted)
    held_back = set(prepared.held_back)
    fitted = [run for run in prepared.reference if run not in held_back]
    if not any(run.run_class == "usable" for run in fitted):
        fitted = prepared.reference
    bounded = learner.for_one_training().train_on_reference(fitted)
    return TrainingResult(widen_for_groups(bounded, prepared.reference), [], [])


def train(
    learner: Learner,
    reference: Sequence[ClassifiedRun],
    judged: Sequence[ClassifiedRun],
    progress: Progress = silent,
    discounted: int = 0,
) -> TrainingResult:
    """Return the barrier that `learner` trains, and its compression set.

    The `reference` runs may be used in any way, and the `judged` runs only as the method allows.
    Under `holdout`, ε will not count so many `discounted` runs in n.
    """
    problem = learner.problem
    bounded = learner.start
    if reference:
        bounded = learner.for_one_training().train_on_reference(reference)
    if problem.method == "holdout":
        if problem.condition == "level":
            scores = run_scores(problem, bounded, judged, progress)
            bounded = move_threshold(problem, bounded, scores, discounted)
        return TrainingResult(bounded, [], [])
    unfittable = {run for run in judged if learner.always_violates(run)}
    method = pick
    if problem.method == "subgradient":
        from barrier_ros.synthesis.subgradient import algorithm_2  # loads torch

        method = algorithm_2
    fittable = [run for run in judged if run not in unfittable]
    result = method(learner.for_one_training(), bounded, fittable, progress)
    discarded = [run for run in judged if run in unfittable] + result.discarded
    return TrainingResult(result.bounded, result.trained, discarded)
