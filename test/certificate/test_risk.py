from math import comb

import pytest
from scipy.stats import binom
from support.growth import saddle_problem

from barrier_ros import InputError, plan
from barrier_ros.certificate.risk import (
    binomial_bound,
    compression_bound,
    method_bound,
    planned_epsilon,
)
from barrier_ros.certificate.statement import rounded_up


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
def test_holdout_under_level_pays_for_the_choice_of_k(k, n, epsilon):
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


def test_runs_set_aside_do_not_count():
    assert planned_epsilon(saddle_problem(warmup=0.5), 200) == compression_bound(0, 100, 1 - 0.9)
    assert planned_epsilon(saddle_problem(method="holdout"), 1) == 1


@pytest.mark.parametrize("k", [0, 1, 7])
def test_a_plan_is_the_fewest_runs_that_suffice(k):
    runs = plan(0.02, 0.99, k=k).runs
    assert compression_bound(k, runs, 0.01) <= 0.02 < compression_bound(k, runs - 1, 0.01)


def test_a_holdout_plan_includes_the_training_share():
    assert plan(0.006602, 0.99, method="holdout", condition="level").runs == 1000


@pytest.mark.parametrize(
    ("risk", "confidence"), [(0, 0.9), (0.1, 1), (5, 0.9), (0.1, float("nan"))]
)
def test_a_plan_needs_shares(risk, confidence):
    with pytest.raises(InputError, match="between 0 and 1"):
        plan(risk, confidence)


def test_a_printed_risk_is_never_below_the_bound():
    assert str(rounded_up(0.00983101)) == "0.009832"
