"""Binomial probabilities without scipy, which the small installation on a robot does not have."""

import math

# From this n on, two terms of Stirling's series are exact to rounding.
_STIRLING_MIN_N = 1000


def binomial_log_pmf(k: int, n: int, p: float) -> float:
    """Return the log probability of exactly `k` events in `n` trials, for 0 < `p` < 1."""
    return _log_binomial_coefficient(k, n) + k * math.log(p) + (n - k) * math.log1p(-p)


def binomial_cdf(k: int, n: int, p: float) -> float:
    """Return the probability of at most `k` events in `n` trials, for 0 < `p` < 1, in O(√k)."""
    if k >= n:
        return 1.0
    if k <= n * p:
        return math.exp(binomial_log_pmf(k, n, p)) * _tail_over_first_term(k, n, (1 - p) / p)
    above = _tail_over_first_term(n - k - 1, n, p / (1 - p))
    return 1 - math.exp(binomial_log_pmf(k + 1, n, p)) * above


def _tail_over_first_term(k: int, n: int, odds_against: float) -> float:
    """Return P(at most k events) / P(k events). Below the mean, the terms only shrink."""
    total = term = 1.0
    for events in range(k, 0, -1):
        term *= odds_against * events / (n - events + 1)
        if total + term == total:
            break
        total += term
    return total


def _log_binomial_coefficient(k: int, n: int) -> float:
    if n < _STIRLING_MIN_N:
        return math.log(math.comb(n, k))
    # lgamma(n + 1) − lgamma(rest + 1) would lose as many digits as n has.
    few, rest = sorted((k, n - k))
    falling = few * (math.log(n) - 1) - (rest + 0.5) * math.log1p(-few / n)
    return falling + _stirling_error(n) - _stirling_error(rest) - math.lgamma(few + 1)


def _stirling_error(n: int) -> float:
    return 1 / (12 * n) - 1 / (360 * n**3)
