"""The risk bound ε of each method."""

import math
from typing import Literal

from barrier_ros.problem.model import Condition, Method, Problem
from barrier_ros.stats.anytime_bound import anytime_bound
from barrier_ros.stats.binomial import binomial_cdf, binomial_log_pmf
from barrier_ros.stats.bisection import smallest_risk
from barrier_ros.stats.split import judged_count

# An extension and the groups of `holdout` use the anytime bound, whatever the problem's method.
Bound = Method | Literal["extend"]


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


def method_bound(
    method: Bound, condition: Condition, k: int, n: int, beta: float, *, chained: bool = False
) -> float:
    """Return ε at `beta` for `method` and `condition`, if `k` of `n` runs count against B.

    Of `chained` runs, the odd ones are independent and so are the even ones. One of these halves
    has at most half of the violations. A compression method is given only one half.
    """
    if method not in ("holdout", "extend"):
        return compression_bound(k, n, beta)
    if chained:
        k, n, beta = k // 2 if k < n else n, n // 2, beta / 2
    if method == "extend":
        return anytime_bound(k, n, beta)
    # Under `level` the test runs move the threshold and so choose k. β is therefore divided among
    # all values of k, in fractions that sum to 1.
    return binomial_bound(k, n, beta / ((k + 1) * (k + 2)) if condition == "level" else beta)


def epsilon_for(problem: Problem, k: int, n: int, *, extended: bool = False) -> float:
    """Return ε for `problem`, if `k` of `n` runs count against B. Under `group` they are groups.

    The runs of an `extended` certificate are its fresh ones.
    """
    method: Bound = "extend" if extended or problem.group else problem.method
    beta = 1 - problem.confidence
    return method_bound(method, problem.condition, k, n, beta, chained=problem.uses_halves)


def planned_epsilon(problem: Problem, runs: int, violations: int = 0) -> float:
    """Return the ε that `problem` gets from `runs` runs or groups, if k is `violations`."""
    return epsilon_for(problem, violations, judged_count(problem, runs))
