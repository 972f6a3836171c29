"""A speed that contradicts the motion is named, even where the allowance for holding hides it."""

from dataclasses import replace

import numpy as np
import pytest

from barrier_ros import NoCertificate, Run, certify, extend, load_problem, parse_problem, read_runs
from barrier_ros.diagnostics import catalog
from barrier_ros.diagnostics.derivative_check import describe_mismatches, find_mismatch
from barrier_ros.diagnostics.group_by_cause import find_faults
from barrier_ros.findings.warnings import WarningCode
from barrier_ros.runs.classify import classify_run

PROBLEM = parse_problem(
    {
        "state": {
            "x": {"range": [-1, 9], "max_rate": 1, "error": 0.02, "derivative": "v"},
            "v": {"range": [-1, 1], "max_rate": 4, "error": 0.02, "braking": 1, "held": True},
        },
        "unsafe": {"wall": "x >= 8"},
        "horizon": 4,
        "max_gap": 0.1,
        "method": "holdout",
    }
)
TIMES = np.arange(81) * 0.05
WRONG = [
    (0, catalog.SPEED_STAYS_ZERO),
    (-1, catalog.SPEED_HAS_WRONG_SIGN),
    (0.5, catalog.SPEED_HAS_WRONG_SCALE),
    (2, catalog.SPEED_HAS_WRONG_SCALE),
]


def drive(seed, factor=1.0, top=0.2):
    """The recorded speed is `factor` times the true one, and is 0.1 s old."""
    random = np.random.default_rng(seed)
    top *= random.uniform(0.9, 1.1)
    x = top * (TIMES - np.sin(2 * TIMES) / 2) / 2
    v = top * (1 - np.cos(2 * (TIMES - 0.1))) / 2
    states = np.column_stack([x, factor * v]) + random.uniform(-1, 1, (81, 2)) * [0.02, 0.002]
    return Run(f"run{seed}", np.arange(81) * 50_000_000, states)


@pytest.fixture(scope="module")
def certificate():
    return certify(PROBLEM, [drive(seed) for seed in range(30)])


@pytest.mark.parametrize(("factor", "cause"), WRONG)
def test_a_wrong_speed_that_each_step_allows_is_refused_with_its_cause(factor, cause):
    runs = [drive(seed, factor) for seed in range(10)]
    assert not any(classify_run(PROBLEM, run).excess for run in runs)
    with pytest.raises(NoCertificate) as refusal:
        certify(PROBLEM, runs)
    assert refusal.value.remedy == cause.advice and len(refusal.value.runs) == 10


@pytest.mark.parametrize(("factor", "cause"), [*WRONG, (1000, catalog.SPEED_HAS_WRONG_SCALE)])
def test_a_wrong_speed_that_exceeds_a_bound_is_not_blamed_on_the_bound(factor, cause):
    classified = classify_run(PROBLEM, drive(0, factor, top=0.85))
    assert [fault.kind for fault in find_faults(PROBLEM, [classified])] == [cause]


def test_a_few_such_runs_give_a_warning(certificate):
    code = WarningCode.DERIVATIVE_CONTRADICTED
    assert code not in certificate.warning_codes
    assert code in extend(certificate, [drive(40), drive(41, 0)]).warning_codes
    runs = [drive(seed, float(seed > 1)) for seed in range(30)]
    assert code in certify(PROBLEM, runs).warning_codes


def test_extend_names_the_cause_when_it_refuses(certificate):
    with pytest.raises(NoCertificate) as refusal:
        extend(certificate, [drive(40, -1, top=0.85)])
    assert catalog.SPEED_HAS_WRONG_SIGN.advice in refusal.value.advice


def test_a_jump_a_gap_or_a_low_max_rate_is_no_wrong_speed():
    run = drive(0)
    jumps = replace(run, states=run.states + np.outer(TIMES > 2, [0.5, 0]))
    seen = (TIMES < 0.3) | (TIMES > 2.8)
    with_gap = replace(run, stamps_ns=run.stamps_ns[seen], states=run.states[seen])
    for each in (jumps, with_gap, drive(0, top=3)):
        assert find_mismatch(PROBLEM, each) is None


def test_speeds_that_are_wrong_in_different_ways_get_no_single_cause():
    found = [find_mismatch(PROBLEM, drive(0, factor)) for factor, _ in WRONG]
    assert describe_mismatches(PROBLEM, found).kind is catalog.DIFFERS_FROM_DERIVATIVE


def test_missions_that_nav2_drove_follow_their_derivatives(public_data):
    problem = load_problem(public_data / "nav2_missions/office.problem.yaml")
    runs = read_runs(problem, [public_data / "nav2_missions/office_with_scans"])
    assert [find_mismatch(problem, run) for run in runs] == [None] * 20
    assert all(find_mismatch(problem, replace(r, states=r.states * [1, 1, 1, 0])) for r in runs)
