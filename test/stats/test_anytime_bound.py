"""Tests the risk bound that holds after every run."""

import numpy as np
import pytest
from scipy.integrate import quad

from barrier_ros import plan
from barrier_ros.stats.anytime_bound import anytime_bound
from barrier_ros.stats.risk_bounds import binomial_bound
from benchmarks.stop_at_will import false_claims


@pytest.mark.parametrize(
    ("k", "n", "epsilon"),
    [(0, 100, 0.062448545), (0, 1000, 0.006451052), (3, 1000, 0.013037246), (20, 500, 0.077364046)],
)
def test_known_values(k, n, epsilon):
    assert anytime_bound(k, n, 0.01) == pytest.approx(epsilon, abs=5e-10)


@pytest.mark.parametrize("beta", [0.3, 0.01, 1e-9])
@pytest.mark.parametrize(
    ("k", "n"), [(0, 1), (4, 5), (0, 10**6), (7, 60), (400, 100_000), (50_000, 100_000)]
)
def test_the_integral_reaches_one_over_beta_at_the_bound(k, n, beta):
    p = anytime_bound(k, n, beta)

    def integrand(u):
        with np.errstate(divide="ignore"):
            return np.exp((k and k * np.log(u)) + (n - k) * np.log((1 - u * p) / (1 - p)))

    peak = max(k, 1) / n / p
    points = np.clip(peak * np.array([0.5, 0.9, 0.98, 1, 1.02, 1.1, 2, 30]), 0, 1)
    if p < 1 - 1e-6:
        assert quad(integrand, 0, 1, points=points, limit=500)[0] * beta == pytest.approx(
            1, rel=1e-4
        )
    assert p >= binomial_bound(k, n, beta)


def test_no_claim_without_a_run_that_meets_the_condition():
    assert anytime_bound(0, 0, 0.01) == anytime_bound(5, 5, 0.01) == 1


def test_stopping_at_any_time_gives_false_claims_in_at_most_beta_of_the_tries():
    settings = {"risk": 0.05, "beta": 0.1, "runs": 2000, "tries": 4000}
    assert 0.05 < false_claims(anytime_bound, **settings) <= 0.1
    assert false_claims(binomial_bound, **settings) > 0.3


@pytest.mark.parametrize("k", [0, 3])
def test_plan_gives_the_fewest_fresh_runs(k):
    runs = plan(0.01, method="extend", k=k).runs
    assert anytime_bound(k, runs, 0.01) <= 0.01 < anytime_bound(k, runs - 1, 0.01)
