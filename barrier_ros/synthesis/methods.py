"""Runs a problem's method, from prepared runs to a barrier."""

import hashlib
import platform
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy
import torch

from barrier_ros import __version__
from barrier_ros.certificate.conditions import run_scores
from barrier_ros.problem.model import Problem
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.accounting import Account
from barrier_ros.synthesis.holdout import move_threshold
from barrier_ros.synthesis.learner import Compressed, Learner
from barrier_ros.synthesis.level.format1_learner import GuardLearner
from barrier_ros.synthesis.level.level_learner import LevelLearner
from barrier_ros.synthesis.network import one_thread, optimise, tensor
from barrier_ros.synthesis.pick import pick
from barrier_ros.synthesis.rate.format1_learner import Format1Learner
from barrier_ros.synthesis.rate.rate_learner import RateLearner
from barrier_ros.synthesis.subgradient import algorithm_2


@lru_cache(maxsize=1)
def learner_for(problem: Problem) -> Learner:
    """A learner keeps nothing of the runs that it sees, so one serves a problem many times."""
    if problem.condition == "rate":
        return RateLearner(problem) if problem.format > 1 else Format1Learner(problem)
    return LevelLearner(problem) if problem.format > 1 else GuardLearner(problem)


def train(
    learner: Learner,
    reference: Sequence[Account],
    judged: Sequence[Account],
    progress: Progress = silent,
) -> Compressed:
    """Train freely on `reference`, and use `judged` only as the method allows."""
    problem = learner.problem
    bounded = learner.for_one_training().learn_freely(reference) if reference else learner.start
    if problem.method == "holdout":
        if problem.condition == "level":
            scores = run_scores(problem, bounded, judged, progress)
            bounded = move_threshold(problem, bounded, scores)
        return Compressed(bounded, [], [])
    hopeless = {account for account in judged if learner.is_hopeless(account)}
    method = pick if problem.method == "pick" else algorithm_2
    hopeful = [run for run in judged if run not in hopeless]
    result = method(learner.for_one_training(), bounded, hopeful, progress)
    discarded = [run for run in judged if run in hopeless] + result.discarded
    return Compressed(result.bounded, result.trained, discarded)


def environment() -> dict[str, str]:
    """What decides the rounding of training. Equal environments must give equal weights."""
    values = np.sin(np.arange(1.0, 4097.0)).reshape(-1, 16)
    with one_thread():
        data = tensor(values)
        fitted = optimise(lambda w: torch.tanh(data @ data.T @ data @ w).logsumexp(0), data[0], 5)
        probe = fitted.numpy().tobytes() + np.tanh(values @ values.T @ values).tobytes()
    return {
        "barrier_ros": __version__,
        "torch": str(torch.__version__),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        "machine": f"{platform.machine()} {torch.backends.cpu.get_cpu_capability()}",
        "rounding": hashlib.sha256(probe).hexdigest()[:16],
    }
