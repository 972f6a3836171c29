"""How many runs are set aside before a method sees the rest."""

from barrier_ros.problem.model import Problem

_ESTIMATION_SHARE = 0.1
_ESTIMATION_RUNS = (10, 100)  # at least, at most


def share_of(share: float, runs: int) -> int:
    """A share that is asked for gets at least one run."""
    return min(runs, max(1, round(share * runs))) if share else 0


def set_aside_counts(problem: Problem, runs: int) -> tuple[int, int]:
    """The runs that estimate the dynamics, and the warm-up or training runs."""
    estimation = 0
    if problem.estimate_dynamics:
        least, most = _ESTIMATION_RUNS
        estimation = min(runs, most, max(least, share_of(_ESTIMATION_SHARE, runs)))
    share = problem.train_share if problem.method == "holdout" else problem.warmup
    return estimation, share_of(share, runs - estimation)
