from dataclasses import replace

import numpy as np
import pytest
from support.growth import (
    SADDLE,
    STAMPS_NS,
    cut_short,
    partly_unsafe_runs,
    saddle_problem,
    saddle_run,
    saddle_runs,
)

from barrier_ros import NoCertificate, Run, assumptions, certify, claim, parse_problem, verify
from barrier_ros.barrier.onnx_graph import to_model
from barrier_ros.certificate.conditions import run_scores
from barrier_ros.runs.consistency import classify_runs
from barrier_ros.stats.risk_bounds import epsilon_for
from barrier_ros.synthesis.choose_learner_and_train import learner_for, train
from barrier_ros.synthesis.determinism import one_thread
from benchmarks.calibration import calibrate, violating_fraction

METHODS = ["pick", "subgradient", "holdout"]
CONDITIONS = ["rate", "level"]
HOLDOUT = {"method": "holdout", "condition": "level"}


def fresh_risk(certificate, runs):
    classified_runs = classify_runs(certificate.problem, runs)
    return np.mean(np.array(run_scores(certificate.problem, certificate, classified_runs)) > 0)


@pytest.mark.parametrize("condition", CONDITIONS)
@pytest.mark.parametrize("method", METHODS)
def test_every_pairing_certifies_where_part_of_the_initial_set_is_unsafe(method, condition):
    runs = partly_unsafe_runs(150)
    certificate = certify(saddle_problem(method=method, condition=condition, confidence=0.99), runs)
    assert 0.1 <= fresh_risk(certificate, partly_unsafe_runs(1000, seed=1)) <= certificate.epsilon
    assert certificate.epsilon < 0.35
    assert certificate.sampled_entries == 15
    assert verify(certificate, runs[::-1]).result == "passed"


@pytest.mark.parametrize("tightening", ["global", "fixed", "none"])
@pytest.mark.parametrize("method", METHODS)
def test_every_tightening_certifies(method, tightening):
    runs = saddle_runs(60, rightmost=0.18)
    certificate = certify(saddle_problem(method=method, tightening=tightening), runs)
    assert certificate.k <= 3
    assert ("at the samples only" in claim(certificate)) == (tightening == "none")
    assert verify(certificate).result == "passed"


def test_the_calibration_judges_runs_as_certify_does():
    problem = saddle_problem(condition="level")
    certificate = certify(problem, saddle_runs(30, rightmost=0.15))
    fresh = classify_runs(problem, saddle_runs(100, seed=5))
    violating = sum(score > 0 for score in run_scores(problem, certificate, fresh))
    assert sum(classified.run_class != "usable" for classified in fresh) < violating < 100
    assert violating_fraction(certificate, fresh) == violating / 100


@pytest.mark.parametrize("method", METHODS)
def test_the_true_risk_exceeds_epsilon_no_more_often_than_the_confidence_allows(method):
    trials = calibrate("level", method, repeats=40, grid=200)
    assert trials.refused == 0
    # 40 draws at 10% pass 9 once in 200 times.
    assert (trials.true_risks > trials.epsilons).sum() <= 9
    assert trials.true_risks.min() >= 0.07  # the share of runs that are unsafe


@pytest.mark.parametrize("condition", CONDITIONS)
@pytest.mark.parametrize("method", METHODS)
def test_runs_that_cross_a_thin_set_between_samples_are_not_certified(method, condition):
    wall = {"box": {"x": [0.5045, 0.5055]}}
    problem = saddle_problem(method=method, condition=condition, unsafe={"wall": wall})
    runs = [
        Run(f"run{i}", STAMPS_NS, np.column_stack([STAMPS_NS / 1e9, np.full(101, i / 100)]))
        for i in range(30)
    ]
    assert not any(problem.unsafe["wall"].contains(run.states).any() for run in runs)
    with pytest.raises(
        NoCertificate, match=r"all \d+ judged runs count against the claim"
    ) as caught:
        certify(problem, runs)
    assert "unsafe set" in caught.value.cause
    assert len(caught.value.runs) >= 24


@pytest.mark.parametrize("method", METHODS)
def test_recordings_that_end_early_raise_epsilon(method):
    runs = saddle_runs(100, rightmost=0.25)
    problem = saddle_problem(method=method, condition="level")
    crashed = [cut_short(run, 50) for run in runs[:20]] + runs[20:]
    assert certify(problem, crashed).epsilon > 0.2 > certify(problem, runs).epsilon
    lenient = certify(saddle_problem(method=method, condition="level", on_end="stop"), crashed)
    assert lenient.epsilon < 0.2
    assert "until the run ends" in claim(lenient)


@pytest.mark.parametrize("method", METHODS)
def test_a_problem_with_no_certificate_ends_and_points_to_level(method):
    state = {name: entries | {"error": 0.02} for name, entries in SADDLE["state"].items()}
    problem = saddle_problem(method=method, state=state, tightening="global")
    with pytest.raises(NoCertificate, match=r"break the barrier condition.*condition: level"):
        certify(problem, saddle_runs(4, rightmost=0.25))


def test_a_small_measurement_error_is_covered_under_rate():
    state = {name: entries | {"error": 1e-4} for name, entries in SADDLE["state"].items()}
    certificate = certify(saddle_problem(state=state), saddle_runs(50, rightmost=0.25))
    assert certificate.k <= 2
    assert certificate.barrier(np.array([[0.4001, 0.5001]]))[0] <= certificate.initial_max


@pytest.mark.parametrize("condition", CONDITIONS)
def test_sets_that_overlap_leave_a_bound_open(condition):
    problem = saddle_problem(condition=condition, unsafe={"near": {"where": "x >= 0.39"}})
    with pytest.raises(NoCertificate, match="no barrier was found that separates the initial set"):
        certify(problem, saddle_runs(5))


def test_no_run_in_the_initial_set():
    with pytest.raises(NoCertificate, match="none of the 1 runs starts in the initial set"):
        certify(saddle_problem(), [saddle_run(0.42)])


def test_risk_only_accepts_or_refuses_a_compression_result():
    runs = saddle_runs(60, rightmost=0.3)
    plain, accepted = (
        certify(saddle_problem(condition="level", **risk), runs) for risk in ({}, {"risk": 0.5})
    )
    assert to_model(accepted.barrier) == to_model(plain.barrier)
    with pytest.raises(NoCertificate, match=r"above the risk of 0.01.*record at least [\d,]+ runs"):
        certify(saddle_problem(condition="level", risk=0.01), runs)


def test_holdout_moves_the_threshold_to_the_highest_test_score():
    runs = saddle_runs(100, rightmost=0.3)
    certificate = certify(saddle_problem(**HOLDOUT), runs)
    tests = [run for run, r in zip(runs, certificate.runs, strict=True) if r.role == "test"]
    highest = max(certificate.barrier(run.states).max() for run in tests)
    assert (len(tests), certificate.k) == (80, 0)
    assert -1e-8 < highest <= 0


def test_with_risk_holdout_takes_the_largest_k_within_it():
    problem = saddle_problem(**HOLDOUT, risk=0.1)
    certificate = certify(problem, saddle_runs(300, rightmost=0.3))
    assert certificate.k > 0
    assert certificate.epsilon <= 0.1 < epsilon_for(problem, certificate.k + 1, 240)


@pytest.mark.parametrize("condition", CONDITIONS)
def test_test_runs_influence_nothing_but_the_threshold(condition):
    settings = {"method": "holdout", "condition": condition}
    problem = saddle_problem(**settings)
    training = classify_runs(problem, saddle_runs(10, rightmost=0.28))
    barriers = []
    # The training runs score lowest, and one that nearly enters the unsafe set far higher.
    for tests in (saddle_runs(10, rightmost=0.28), [saddle_run(0.35, 0.5)]):
        with one_thread(problem):
            result = train(learner_for(problem), training, classify_runs(problem, tests))
        barriers.append(result.bounded.barrier)
    unshifted = [to_model(replace(barrier, shift=0.0)) for barrier in barriers]
    assert unshifted[0] == unshifted[1]
    assert (barriers[0].shift < barriers[1].shift) == (condition == "level")


@pytest.mark.parametrize("condition", CONDITIONS)
def test_estimated_dynamics_come_from_runs_set_aside_and_are_called_estimated(condition):
    runs = saddle_runs(100, rightmost=0.25)
    certificate = certify(saddle_problem(condition=condition, dynamics="estimate"), runs)
    dynamics = certificate.problem.dynamics
    aside = [run for run, r in zip(runs, certificate.runs, strict=True) if r.role == "estimation"]
    fastest = max(np.linalg.norm(run.states, axis=1).max() for run in aside)  # as |f(x)| = |x|
    # The estimate adds up to three times the spread of their speeds, and then a quarter.
    assert 1.2 * fastest < dynamics.max_speed < 5 * fastest
    assert 1 <= dynamics.lipschitz < 1.5
    assert len(aside) == 10
    assert certificate.n == 90
    assert "estimated" in claim(certificate)
    assert any("estimated" in assumption for assumption in assumptions(certificate))
    assert verify(certificate, runs).result == "passed"


def test_starts_that_follow_the_order_of_recording_give_a_warning():
    runs = saddle_runs(60, rightmost=0.3)
    assert certify(saddle_problem(**HOLDOUT), runs).warnings == ()
    drifting = sorted(runs, key=lambda run: run.states[0, 1])
    (warning,) = certify(saddle_problem(**HOLDOUT), drifting).warnings
    assert "start value of y (rank correlation +1.00)" in warning


@pytest.mark.parametrize("condition", CONDITIONS)
def test_millimetres_at_a_utm_offset_certify_as_metres_do(condition):
    east, north = 5e8, 4.2e9
    document = SADDLE | {
        "state": {
            "x": {"range": [east - 500, east + 1200]},
            "y": {"range": [north - 1000, north + 1000]},
        },
        "initial": {"box": {"x": [east - 100, east + 400], "y": [north - 500, north + 500]}},
        "unsafe": {"post": {"ball": {"center": {"x": east + 1100, "y": north}, "radius": 100}}},
        "dynamics": {"max_speed": 1600, "lipschitz": 1},
        "condition": condition,
    }
    runs = [
        replace(run, states=1000 * run.states + (east, north))
        for run in saddle_runs(60, rightmost=0.25)
    ]
    assert certify(parse_problem(document), runs).k <= 3


def test_an_odd_but_safe_state_stays_below_the_alarm():
    certificate = certify(saddle_problem(**HOLDOUT), saddle_runs(100, rightmost=0.1))
    towards_unsafe = certificate.barrier(np.array([[0.5, 0], [0.7, 0], [0.9, 0], [0.99, 0]]))
    assert (np.diff(towards_unsafe) > 0).all()
    assert 0 < towards_unsafe[2] < certificate.unsafe_min <= towards_unsafe[3]
    assert 0 < certificate.barrier(np.array([[-0.5, 1.0]]))[0] < certificate.unsafe_min


def test_a_wide_range_does_not_widen_the_alarm():
    state = SADDLE["state"] | {"x": {"range": [-10_000, 10_000]}}
    certificate = certify(saddle_problem(**HOLDOUT, state=state), saddle_runs(20, rightmost=0.3))
    clear, inflated = certificate.barrier(np.array([[0.98, 0], [0.984, 0]]))
    assert clear < certificate.unsafe_min <= inflated


def test_an_entry_past_the_horizon_gives_a_warning():
    late = saddle_run(0.2, name="late", stamps_ns=np.arange(200) * STAMPS_NS[1])
    (warning,) = certify(
        saddle_problem(**HOLDOUT), [*saddle_runs(20, rightmost=0.3), late]
    ).warnings
    assert "after the claim has ended for them: 1, such as 'late'" in warning
