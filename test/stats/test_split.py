"""Checks that only the content of a run decides its role in the split."""

from dataclasses import replace

import numpy as np
import pytest
from support.growth import partly_unsafe_runs, saddle_problem
from support.rail import rail_problem, rail_run, roles, trip

from barrier_ros import NoCertificate, certify


@pytest.mark.parametrize(
    "settings",
    [{"method": "holdout"}, {"warmup": 0.3}, {"method": "holdout", "dynamics": "estimate"}],
)
def test_names_and_order_change_nothing(settings):
    problem, runs = saddle_problem(condition="level", **settings), partly_unsafe_runs(40)
    renamed = [
        replace(run, name=f"{'ok' if index % 10 else 'crash'}_{99 - index}")
        for index, run in enumerate(runs)
    ]
    first, second = certify(problem, runs), certify(problem, renamed[::-1])
    assert roles(first) == roles(second)[::-1]
    assert (first.k, first.epsilon) == (second.k, second.epsilon)
    assert first.barrier(runs[1].states).tolist() == second.barrier(runs[1].states).tolist()


@pytest.mark.parametrize("total", [40, 53, 70])
def test_equal_runs_are_split_in_proportion(total):
    good, crash = np.linspace(0, 3, 21), np.linspace(0, 5.5, 21)
    runs = [rail_run(crash if index < 10 else good, f"run{index:02}") for index in range(total)]
    assert certify(rail_problem(copies="keep"), runs).k == 8


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"risk": 0.01}, "record at least"),
        ({"max_gap": 0.05}, "raise max_gap"),
        ({"horizon": 3}, "set on_end: stop"),
        ({"x": {"max_rate": 0.5}}, "too_fast: violation"),
        ({"initial": {"box": {"x": [1, 2]}}}, "check 'initial'"),
    ],
)
def test_advice_to_try_again_says_not_to_reuse_the_runs(settings, advice):
    random = np.random.default_rng(0)
    with pytest.raises(NoCertificate, match=f"{advice}.*Do not reuse these runs"):
        certify(rail_problem(**settings), [rail_run(trip(random), f"run{i}") for i in range(10)])


def test_a_jump_is_named_and_may_count_as_a_violation():
    random = np.random.default_rng(0)
    runs = [rail_run(trip(random, end=1), f"run{i}") for i in range(10)]
    runs[3].states[10:] += 1.5
    slow = {"x": {"max_rate": 1}, "method": "pick"}
    with pytest.raises(NoCertificate, match=r"'run3' at 1 s has a jump of 1\.[56] in one step"):
        certify(rail_problem(**slow), runs)
    certificate = certify(rail_problem(**slow, too_fast="violation"), runs)
    assert [record.name for record in certificate.runs if record.violates] == ["run3"]
    assert "run3" in certificate.compression
