"""The risk bound ε of each method."""

import math
from collections.abc import Callable

from barrier_ros.problem.model import Condition, Method, Problem
from barrier_ros.stats.binomial import binomial_cdf, binomial_log_pmf
from barrier_ros.stats.split import set_aside_counts


def smallest_risk(suffices: Callable[[float], bool], below: float = 0.0) -> float:
    """Return the smallest risk in (`below`, 1] that `suffices`, rounded up.

    It uses bisection, so every higher risk must suffice too.
    """
    above = 1.0
    while above - below > 1e-13 * above:
        risk = (below + above) / 2
        if suffices(risk):
            above = risk
        else:
            below = risk
    return above


def compression_bound(k: int, n: int, beta: float) -> float:
    """Return ε of the paper's Theorem 1 at `beta`, for a compression set of `k` among `n` runs.

    Multiplied by ε^(k+1), the equation's terms are negative binomial probabilities. Its two sums
    are therefore binomial tails, and the cost does not grow with n.
    """

    def suffices(risk: float) -> bool:
        up_to_n = 1 - binomial_cdf(k, n, risk)
        past_n = binomial_cdf(k, n + 1, risk) - binomial_cdf(k, 4 * n + 1, risk)
        log_sums = math.log(beta / (2 * n) * up_to_n + beta / (6 * n) * past_n)
        return log_sums >= math.log(risk) + binomial_log_pmf(k, n, risk)

    return 1.0 if k >= n else smallest_risk(suffices, k / n)


def binomial_bound(k: int, n: int, beta: float) -> float:
    """Return the Clopper-Pearson upper limit at `beta`, after `k` events in `n` trials."""
    return 1.0 if k >= n else smallest_risk(lambda risk: binomial_cdf(k, n, risk) <= beta)


def method_bound(method: Method, condition: Condition, k: int, n: int, beta: float) -> float:
    """Return ε at `beta` for `method` and `condition`, if `k` of `n` runs count against B."""
    if method != "holdout":
        return compression_bound(k, n, beta)
    # Under `level` the test runs move the threshold and so choose k. β is therefore divided among
    # all values of k, in fractions that sum to 1.
    return binomial_bound(k, n, beta / ((k + 1) * (k + 2)) if condition == "level" else beta)


def epsilon_for(problem: Problem, k: int, n: int) -> float:
    """Return ε at the method and confidence of `problem`, if `k` of `n` runs count against B."""
    return method_bound(problem.method, problem.condition, k, n, 1 - problem.confidence)


def planned_epsilon(problem: Problem, runs: int, violations: int = 0) -> float:
    """Return the ε that `problem` gets from `runs` runs in total, if k is `violations`."""
    return epsilon_for(problem, violations, runs - sum(set_aside_counts(problem, runs)))
