"""The risk bound ε of each method."""

import math
from collections.abc import Callable

from barrier_ros.problem.model import Condition, Method, Problem
from barrier_ros.stats.binomial import chance_of_at_most, log_chance_of
from barrier_ros.stats.split import set_aside_counts


def least_risk(suffices: Callable[[float], bool], below: float = 0.0) -> float:
    """The least risk in (below, 1] that suffices, rounded up. Every higher one must suffice too."""
    above = 1.0
    while above - below > 1e-13 * above:
        risk = (below + above) / 2
        if suffices(risk):
            above = risk
        else:
            below = risk
    return above


def compression_bound(k: int, n: int, beta: float) -> float:
    """ε of the paper's Theorem 1, for a compression set of k among n runs.

    Times ε^(k+1), the equation's terms are negative binomial probabilities. So its two sums are
    binomial tails, and the cost does not grow with n.
    """

    def suffices(risk: float) -> bool:
        up_to_n = 1 - chance_of_at_most(k, n, risk)
        past_n = chance_of_at_most(k, n + 1, risk) - chance_of_at_most(k, 4 * n + 1, risk)
        log_sums = math.log(beta / (2 * n) * up_to_n + beta / (6 * n) * past_n)
        return log_sums >= math.log(risk) + log_chance_of(k, n, risk)

    return 1.0 if k >= n else least_risk(suffices, k / n)


def binomial_bound(k: int, n: int, beta: float) -> float:
    """The Clopper-Pearson upper limit, after k events in n trials."""
    return 1.0 if k >= n else least_risk(lambda risk: chance_of_at_most(k, n, risk) <= beta)


def method_bound(method: Method, condition: Condition, k: int, n: int, beta: float) -> float:
    if method != "holdout":
        return compression_bound(k, n, beta)
    # Under `level` the test runs move the threshold and so choose k. These shares sum to 1.
    return binomial_bound(k, n, beta / ((k + 1) * (k + 2)) if condition == "level" else beta)


def epsilon_for(problem: Problem, k: int, n: int) -> float:
    return method_bound(problem.method, problem.condition, k, n, 1 - problem.confidence)


def planned_epsilon(problem: Problem, runs: int, violations: int = 0) -> float:
    """ε from so many counted runs, if no more than `violations` of them count in k."""
    return epsilon_for(problem, violations, runs - sum(set_aside_counts(problem, runs)))
