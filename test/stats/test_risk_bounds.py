from math import comb, log

import pytest
from scipy.special import betainc, betainccinv
from scipy.stats import binom
from support.growth import saddle_problem

from barrier_ros import InputError, plan
from barrier_ros.certificate.claim import rounded_up
from barrier_ros.stats.binomial import binomial_cdf, binomial_log_pmf
from barrier_ros.stats.risk_bounds import (
    binomial_bound,
    compression_bound,
    method_bound,
    planned_epsilon,
)


@pytest.mark.parametrize(
    ("k", "n", "beta", "epsilon"),
    [
        (0, 1000, 0.01, 0.007253877),
        (1, 1000, 0.01, 0.009831012),
        (3, 1000, 0.01, 0.014004762),
        (150, 1000, 0.01, 0.196220304),
        (2, 100, 1e-5, 0.187000740),
        (10, 1000, 1e-5, 0.036246172),
        (5, 5, 0.01, 1.0),
    ],
)
def test_compression_bound(k, n, beta, epsilon):
    assert compression_bound(k, n, beta) == pytest.approx(epsilon, abs=1e-9)


@pytest.mark.parametrize(("k", "n", "epsilon"), [(0, 800, 0.006601014), (1, 64, 0.127577004)])
def test_holdout_under_level_divides_beta_for_the_choice_of_k(k, n, epsilon):
    assert method_bound("holdout", "level", k, n, 0.01) == pytest.approx(epsilon, abs=1e-9)


@pytest.mark.parametrize(("k", "n"), [(0, 10), (3, 50), (117, 1000)])
def test_holdout_under_rate_is_the_binomial_tail(k, n):
    epsilon = method_bound("holdout", "rate", k, n, 0.01)
    assert binom.cdf(k, n, epsilon) == pytest.approx(0.01)
    assert binomial_bound(n, n, 0.01) == 1


@pytest.mark.parametrize(("k", "n"), [(0, 1), (1, 2), (9, 10), (40, 300)])
def test_the_compression_bound_solves_the_paper_s_equation_term_by_term(k, n):
    risk = compression_bound(k, n, 0.05)
    terms = {m: comb(m, k) / comb(n, k) * (1 - risk) ** (m - n) for m in range(k, 4 * n + 1)}
    total = sum(0.05 / (2 * n if m < n else 6 * n) * term for m, term in terms.items() if m != n)
    assert total == pytest.approx(1)


COUNTS = [
    (k, n)
    for n in (1, 2, 60, 999, 1000, 1001, 100_000, 10**7)
    for k in sorted({0, 1, 7, n // 100, n // 2, n - 2, n - 1})
    if 0 <= k < n
]
BETAS = (0.9, 0.1, 0.01, 1e-5, 1e-15)


@pytest.mark.parametrize(("k", "n"), COUNTS)
def test_binomial_probabilities_match_scipy(k, n):
    for level in (1e-9, 0.001, 0.3, 0.5, 0.99):
        for p in (level, binom_limit(k, n, level)):
            if p < 1:
                assert binomial_cdf(k, n, p) == pytest.approx(binom.cdf(k, n, p), rel=1e-6)
                assert binomial_log_pmf(k, n, p) == pytest.approx(binom.logpmf(k, n, p), 1e-6, 1e-6)


def binom_limit(k, n, beta):
    return float(betainccinv(k + 1, n - k, beta))


@pytest.mark.parametrize(("k", "n"), COUNTS)
def test_the_binomial_bound_matches_scipy(k, n):
    for beta in BETAS:
        assert binomial_bound(k, n, beta) == pytest.approx(binom_limit(k, n, beta), 1e-9, 0)


@pytest.mark.parametrize(("k", "n"), COUNTS)
def test_the_compression_bound_is_where_scipy_s_equation_changes_sign(k, n):
    def excess(risk, beta):
        past_n = binom.cdf(k, n + 1, risk) - binom.cdf(k, 4 * n + 1, risk)
        sums = beta / (2 * n) * betainc(k + 1, n - k, risk) + beta / (6 * n) * past_n
        return sums - risk * binom.pmf(k, n, risk)

    for beta in BETAS:
        risk = compression_bound(k, n, beta)
        assert excess(risk * (1 - 1e-9), beta) < 0 < excess(min(1, risk * (1 + 1e-9)), beta)


def test_a_bound_from_very_many_runs_keeps_its_digits():
    assert binomial_bound(0, 10**15, 0.01) == pytest.approx(-log(0.01) / 10**15, 1e-12, 0)


def test_runs_set_aside_do_not_count():
    assert planned_epsilon(saddle_problem(warmup=0.5), 200) == compression_bound(0, 100, 1 - 0.9)
    assert planned_epsilon(saddle_problem(method="holdout"), 1) == 1


@pytest.mark.parametrize("k", [0, 1, 7])
def test_a_plan_is_the_fewest_runs_that_suffice(k):
    runs = plan(0.02, 0.99, k=k).runs
    assert compression_bound(k, runs, 0.01) <= 0.02 < compression_bound(k, runs - 1, 0.01)


def test_a_holdout_plan_includes_the_training_runs():
    assert plan(0.006602, 0.99, method="holdout", condition="level").runs == 1000


@pytest.mark.parametrize(
    ("risk", "confidence"), [(0, 0.9), (0.1, 1), (5, 0.9), (0.1, float("nan"))]
)
def test_a_plan_needs_a_risk_and_confidence_between_0_and_1(risk, confidence):
    with pytest.raises(InputError, match="between 0 and 1"):
        plan(risk, confidence)


def test_a_printed_risk_is_never_below_the_bound():
    assert str(rounded_up(0.00983101)) == "0.009832"
