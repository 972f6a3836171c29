"""The risk bound ε of each method."""

import numpy as np
from scipy.special import betaincinv, gammaln, logsumexp

from barrier_ros.certificate.shares import set_aside_counts
from barrier_ros.problem.model import Condition, Method, Problem


def compression_bound(k: int, n: int, beta: float) -> float:
    """ε of the paper's Theorem 1, for a compression set of k among n runs."""
    if k >= n:
        return 1.0
    m = np.concatenate([np.arange(k, n), np.arange(n + 1, 4 * n + 1)])
    log_ratios = gammaln(m + 1) - gammaln(m - k + 1) - gammaln(n + 1) + gammaln(n - k + 1)
    log_terms = np.log(beta / np.where(m < n, 2 * n, 6 * n)) + log_ratios
    below, above = k / n, 1.0
    while above - below > 1e-13:
        middle = (below + above) / 2
        if logsumexp(log_terms + (m - n) * np.log1p(-middle)) < 0:
            below = middle
        else:
            above = middle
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
