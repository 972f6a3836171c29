"""Checks that only the content of a run decides its role in the split."""

from dataclasses import replace
from hashlib import sha256

import numpy as np
import pytest
from support.growth import partly_unsafe_runs, saddle_problem
from support.rail import rail_problem, rail_run, roles, trip

from barrier_ros import NoCertificate, certify, verify
from barrier_ros.stats.independence import Dependence
from barrier_ros.stats.run_table import tabulate
from barrier_ros.stats.split import split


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


def roles_of(problem, hashes):
    """The roles of runs with these `hashes`, in their order."""
    found = split(problem, {f"run{index}": digest for index, digest in enumerate(hashes)})
    return np.array([found[f"run{index}"] for index in range(len(hashes))])


def unseen_fractions(problem, seed):
    """The fraction of test runs, and that of all 400 routes, with no equal run in training."""
    routes = np.random.default_rng(seed).integers(400, size=1600)
    found = roles_of(problem, [sha256(bytes(route)).hexdigest() for route in routes.tolist()])
    seen = np.isin(np.arange(400), routes[found == "training"])
    return 1 - seen[routes[found == "test"]].mean(), 1 - seen.mean()


def test_test_runs_have_an_equal_run_in_training_as_often_as_new_runs_do():
    problem = rail_problem(train_share=0.5)
    tested, true = np.mean([unseen_fractions(problem, seed) for seed in range(20)], axis=0)
    assert tested == pytest.approx(true, abs=0.015)
    tested, true = unseen_fractions(replace(problem, format=2), 0)
    assert tested < 0.5 * true


def test_equal_runs_get_other_roles_in_other_data_sets():
    # The ten crashes come first in hash order, and the data sets differ only in one other run.
    sets = (["a"] * 10 + ["b"] * 29 + [f"c{number}"] for number in range(300))
    tested = [(roles_of(rail_problem(), hashes)[:10] == "test").sum() for hashes in sets]
    # These are the moments of the hypergeometric distribution.
    assert (np.mean(tested), np.var(tested)) == pytest.approx((8, 1.23), abs=0.25)


def test_the_times_of_equal_runs_change_the_split():
    problem, tested = rail_problem(), set()
    for first in range(20):
        paths = [np.linspace(0, 5.5 if 0 <= index - first < 10 else 3, 21) for index in range(40)]
        runs = [rail_run(path, f"run{i}", i * 10**10) for i, path in enumerate(paths)]
        found = Dependence(problem, tabulate(problem, runs)).split(
            {r.name: r.content_hash for r in runs}
        )
        tested.add(sum(found[run.name] == "test" for run in runs[first : first + 10]))
    assert len(tested) > 2


def test_distinct_runs_keep_the_roles_of_format_2():
    problem, hashes = rail_problem(), [sha256(bytes(size)).hexdigest() for size in range(50)]
    assert (roles_of(problem, hashes) == roles_of(replace(problem, format=2), hashes)).all()


def test_names_do_not_decide_the_roles_of_equal_runs():
    good, crash = np.linspace(0, 3, 21), np.linspace(0, 5.5, 21)
    runs = [rail_run(crash if index < 10 else good, f"run{index:02}") for index in range(40)]
    renamed = [replace(run, name=f"trip{7 * index % 40}") for index, run in enumerate(runs)]
    first, second = (certify(rail_problem(copies="keep"), each) for each in (runs, renamed[::-1]))
    assert (first.k, first.epsilon) == (second.k, second.epsilon)
    assert first.barrier(runs[0].states).tolist() == second.barrier(runs[0].states).tolist()
    assert verify(first, renamed).result == "passed"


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


def test_the_size_of_a_group_has_no_effect_on_its_role():
    problem, groups = (
        rail_problem(group="day", method="holdout"),
        np.repeat(np.arange(30), [1] * 3 + [10] * 27),
    )
    trained = []
    for data_set in range(300):
        hashes = {
            f"{i}": sha256(f"{data_set} {i}".encode()).hexdigest() for i in range(len(groups))
        }
        found = split(problem, hashes, groups=groups)
        trained += [found[name] == "training" for name in "012"]
    assert np.mean(trained) == pytest.approx(problem.train_share, abs=0.04)
