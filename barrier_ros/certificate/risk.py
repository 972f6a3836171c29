"""The risk bound ε of each method."""

import math

from scipy.special import betainc, betaincinv, gammaln

from barrier_ros.certificate.shares import set_aside_counts
from barrier_ros.problem.model import Condition, Method, Problem


def compression_bound(k: int, n: int, beta: float) -> float:
    """ε of the paper's Theorem 1, for a compression set of k among n runs.

    Times ε^(k+1), the equation's terms are negative binomial probabilities. So its two sums are
    incomplete beta functions, and the cost does not grow with n.
    """
    if k >= n:
        return 1.0
    log_choices = gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
    below, above = k / n, 1.0
    while above - below > 1e-13 * above:
        risk = (below + above) / 2
        up_to_n = betainc(k + 1, n - k, risk)
        past_n = betainc(n - k + 1, k + 1, 1 - risk) - betainc(4 * n - k + 1, k + 1, 1 - risk)
        log_sums = math.log(beta / (2 * n) * up_to_n + beta / (6 * n) * past_n)
        if log_sums < log_choices + (k + 1) * math.log(risk) + (n - k) * math.log1p(-risk):
            below = risk
        else:
            above = risk
    return above


def binomial_bound(k: int, n: int, beta: float) -> float:
    """The Clopper-Pearson upper limit, after k events in n trials."""
    return 1.0 if k >= n else 1 - float(betaincinv(n - k, k + 1, beta))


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
