"""Chooses the format 1 learner for a problem."""

from functools import lru_cache

from barrier_ros.compat.format1_training.level_learner import Format1LevelLearner
from barrier_ros.compat.format1_training.rate_learner import Format1RateLearner
from barrier_ros.problem.model import Problem
from barrier_ros.synthesis.learner import Learner


@lru_cache(maxsize=1)
def format1_learner_for(problem: Problem) -> Learner:
    """Return the learner that format 1 used under the condition of `problem`."""
    learner = Format1RateLearner if problem.condition == "rate" else Format1LevelLearner
    return learner(problem)
