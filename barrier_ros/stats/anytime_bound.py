"""A risk bound that holds after every run at once, so that recording may stop at any time.

With k of n runs violating, E(p) = ∫₀¹ uᵏ ((1 - u p) / (1 - p))ⁿ⁻ᵏ du rises with p, and at the true
risk it is a martingale with mean 1. By Ville's inequality, the probability that it ever reaches 1/β
is at most β.
"""

import math

import numpy as np

from barrier_ros.stats.risk_bounds import smallest_risk


def anytime_bound(k: int, n: int, beta: float) -> float:
    """Return the smallest p with E(p) ≥ 1/`beta`, after `k` violations in `n` runs.

    Expanded in the odds r = p / (1 - p), E is Σᵢ rⁱ / (k+1) · Π_{m<i} (n-k-m) / (k+2+m). Its terms
    are positive, so truncating the series can only raise the bound.
    """
    if k >= n:
        return 1.0
    steps = np.arange(min(n - k, 300 + 30 * math.isqrt(k)))
    logs = np.concatenate([[0.0], np.cumsum(np.log((n - k - steps) / (k + 2 + steps)))])
    powers, needed = np.arange(len(logs)), math.log((k + 1) / beta)

    def suffices(risk: float) -> bool:
        terms = logs + powers * math.log(risk / (1 - risk))
        top = float(terms.max())
        return top + math.log(np.exp(terms - top).sum()) >= needed

    return smallest_risk(suffices, k / n)
