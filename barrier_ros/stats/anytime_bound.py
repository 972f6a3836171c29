"""A risk bound that holds after every run at once, so that recording may stop at any time.

With k of n runs violating, E(p) = ∫₀¹ uᵏ ((1 - u p) / (1 - p))ⁿ⁻ᵏ du rises with p, and at the true
risk it is a martingale with mean 1. By Ville's inequality, the probability that it ever reaches 1/β
is at most β.
"""

import math
from collections.abc import Callable

import numpy as np

from barrier_ros.stats.bisection import smallest_risk


def anytime_bound(k: int, n: int, beta: float) -> float:
    """Return the smallest p with E(p) ≥ 1/`beta`, after `k` violations in `n` runs."""
    if k >= n:
        return 1.0
    log_e = _log_e(k, n)
    return smallest_risk(lambda risk: log_e(risk) >= -math.log(beta), k / n)


def mean_risk_bound(k: int, n: int, beta: float) -> float:
    """Return the smallest p with (1 - p) E(p) ≥ 1/`beta`, after `k` violations in `n` runs.

    However the runs depend on each other, this bounds the mean of each one's chance of violating,
    given all that came before it. docs/guarantee.md has the proof.
    """
    if k + 1 >= n:
        return 1.0
    log_e = _log_e(k, n)
    return smallest_risk(lambda risk: math.log1p(-risk) + log_e(risk) >= -math.log(beta), k / n)


def _log_e(k: int, n: int) -> Callable[[float], float]:
    """Return the function log E.

    Expanded in the odds r = p / (1 - p), E is Σᵢ rⁱ / (k+1) · Π_{m<i} (n-k-m) / (k+2+m). Its terms
    are positive, so truncating the series can only raise a bound.
    """
    steps = np.arange(min(n - k, 300 + 30 * math.isqrt(k)))
    logs = np.concatenate([[0.0], np.cumsum(np.log((n - k - steps) / (k + 2 + steps)))])
    powers = np.arange(len(logs))

    def log_e(risk: float) -> float:
        terms = logs + powers * math.log(risk / (1 - risk))
        top = float(terms.max())
        return top + math.log(np.exp(terms - top).sum() / (k + 1))

    return log_e
