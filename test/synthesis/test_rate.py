"""What the `rate` learner finds, and what it says when it finds nothing."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog
from support.growth import cut_short, saddle_problem, saddle_runs

from barrier_ros import NoCertificate, certify, verify
from barrier_ros.synthesis.rate import rate_learner
from barrier_ros.synthesis.rate.interior_point_solver import solve
from benchmarks.peer_systems import PEERS
from benchmarks.peers import bounds_hold, try_fresh
from benchmarks.state_size import ring_problem, ring_runs


@pytest.mark.parametrize("seed", range(5))
def test_the_solver_agrees_with_highs(seed):
    random = np.random.default_rng(seed)
    rows = random.normal(size=(80, 30)) * 10 ** random.uniform(-2, 2, 30)
    rows[:, 1] = rows[:, 0]
    limits, costs = rows @ random.random(30) + random.random(80), random.random(30)
    found, expected = solve(costs, rows, limits), linprog(costs, rows, limits)
    assert costs @ found.values == pytest.approx(expected.fun, rel=1e-5)
    assert found.duals == pytest.approx(-expected.ineqlin.marginals, abs=1e-3)


def test_a_cycle_around_an_unsafe_set_certifies_and_fresh_runs_agree():
    peer = PEERS["lotka_volterra"]
    certificate = certify(peer.problem(condition="rate"), peer.runs(20, seed=0))
    assert 1 <= certificate.k <= 4
    assert bounds_hold(certificate, points=20_000)
    (fresh,) = try_fresh(peer, [certificate], runs=10)
    assert (fresh.missed, fresh.unsafe) == (0, 0)
    assert fresh.broken <= 10 * certificate.epsilon


def test_a_half_space_on_24_variables_certifies():
    certificate = certify(ring_problem("rate", "half-space on all", 24), ring_runs(24, 20))
    assert certificate.k <= 1
    assert verify(certificate).result == "passed"


@pytest.fixture
def little_work(monkeypatch):
    monkeypatch.setattr(rate_learner, "_TRAINING_WORK", 4e7)


def test_a_step_that_is_too_long_is_named_and_the_advised_one_certifies(little_work):
    def attempt(step_s):
        peer = replace(PEERS["van_der_pol"], step_s=step_s, substeps=5, lipschitz=30)
        return certify(peer.problem(condition="rate"), peer.runs(6, seed=0))

    with pytest.raises(NoCertificate, match=r"the cause is the sampling step of 0\.1 s") as caught:
        attempt(0.1)
    advised = float(re.search(r"would fit at ([\d.]+) s", caught.value.advice)[1])
    assert attempt(7 / np.ceil(7 / advised)).k <= 3


def test_a_search_that_runs_out_says_so(little_work, monkeypatch):
    monkeypatch.setattr(rate_learner.RateLearner, "max_fits", 0)
    peer = PEERS["van_der_pol"]
    with pytest.raises(NoCertificate, match="the cause is the search: a barrier fits"):
        certify(peer.problem(condition="rate"), peer.runs(2, seed=0))


def test_faulty_runs_are_named_as_the_cause_of_a_high_epsilon():
    runs = saddle_runs(60, rightmost=0.2)
    assert certify(saddle_problem(), runs).warnings == ()
    runs[::3] = [cut_short(run, 50) for run in runs[::3]]
    (warning,) = certify(saddle_problem(), runs).warnings
    assert "The cause is the runs: 20 of 60 are cut short" in warning
