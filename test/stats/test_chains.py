"""Which runs are found to be chained, in which order, and how they are split."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from support.courier import MIDNIGHT_NS, courier_problem, drives, failing, fleet, shuffled, through

from barrier_ros import Run, load_problem, parse_problem, read_runs
from barrier_ros.examples.catalog import EXAMPLES
from barrier_ros.stats.independence import Dependence
from barrier_ros.stats.run_table import tabulate, with_logs
from barrier_ros.stats.split import judged_count


def dependence_of(runs, problem=None, **settings):
    problem = problem or courier_problem(**settings)
    return Dependence(problem, with_logs(problem, tabulate(problem, runs), runs))


def roles_of(runs, **settings):
    return dependence_of(runs, **settings).split({run.name: run.content_hash for run in runs})


def neighbours(runs):
    """The names of each run and the next one of its robot."""
    names = sorted(run.name for run in runs)
    return [(a, b) for a, b in pairwise(names) if a[:-3] == b[:-3]]


def undated_logs(**settings):
    return [r for log in range(5) for r in drives(12, log, start_ns=0, source=f"{log}", **settings)]


RECORDINGS = {
    "dated": lambda **s: shuffled(drives(60, **s)),
    "on a simulated clock": lambda **s: shuffled(drives(60, start_ns=0, **s)),
    "logs that each start at 0": undated_logs,
    "runs that each start at 0": lambda **s: drives(60, start_ns=None, **s),
    "runs that each start at one date": lambda **s: [
        replace(run, stamps_ns=run.stamps_ns + MIDNIGHT_NS)
        for run in drives(60, start_ns=None, **s)
    ],
    "a log for each robot": lambda **s: fleet(4, 20, **s),
    "robots without logs": lambda **s: fleet(3, 60, logs=False, **s),
}


@pytest.mark.parametrize("stations", [0, 12])
@pytest.mark.parametrize("recording", RECORDINGS)
def test_only_chained_runs_are_detected(recording, stations):
    assert dependence_of(RECORDINGS[recording](stations=stations)).problem.is_chained
    independent = RECORDINGS[recording](stations=stations, chained=False)
    assert not dependence_of(independent).problem.is_chained


def test_the_states_alone_show_the_order():
    runs = shuffled(drives(60, start_ns=None))
    links = dependence_of(runs).chains.links
    found = {(runs[before].name, runs[run].name) for run, before in enumerate(links) if before >= 0}
    assert len(found & set(neighbours(runs))) >= 57


@pytest.mark.parametrize("stations", [0, 3, 40])
def test_independent_runs_are_rarely_taken_for_chained(stations):
    sets = (
        drives(40, seed, chained=False, stations=stations, start_ns=start_ns)
        for seed in range(100)
        for start_ns in (0, None)
    )
    assert sum(dependence_of(runs).chains.detected for runs in sets) <= 1


def test_a_short_chain_among_many_independent_runs_is_detected():
    later = drives(12, 1, start_ns=10**13)
    assert dependence_of(drives(500, chained=False, start_ns=0) + later).chains.detected


def test_runs_that_return_to_their_dock_are_not_chained():
    runs = drives(60)
    for run in runs:
        # Each starts exactly where the last one ended, but all ends are within a few centimetres.
        run.states[[0, -1]] = 5 + 0.005 * run.states[[0, -1]]
    assert not dependence_of(runs).chains.detected


def test_a_heading_that_starts_afresh_does_not_hide_a_chain():
    state = courier_problem().document["state"] | {"yaw": {"angle": True}}
    problem, random = courier_problem(state=state), np.random.default_rng(0)
    runs = [
        replace(run, states=np.column_stack([run.states, random.uniform(-3, 3, 11)]))
        for run in drives(30)
    ]
    assert dependence_of(runs, problem).chains.detected


def test_the_problem_overrides_the_detection():
    assert not dependence_of(drives(30), chained=False).problem.is_chained
    assert dependence_of(drives(30, chained=False), chained=True).problem.is_chained


def test_holdout_trains_on_the_first_runs_and_skips_the_next():
    found = roles_of(shuffled(drives(50)))
    assert [found[name] for name in sorted(found)] == ["training"] * 10 + ["skipped"] + [
        "test"
    ] * 39


@pytest.mark.parametrize("recording", RECORDINGS)
def test_no_test_run_is_next_to_a_training_run(recording):
    runs = RECORDINGS[recording]()
    found = roles_of(runs)
    assert all({found[a], found[b]} != {"training", "test"} for a, b in neighbours(runs))
    assert 0 < list(found.values()).count("skipped") <= 4


@pytest.mark.parametrize("recording", RECORDINGS)
def test_a_compression_method_gets_no_two_neighbours(recording):
    runs = RECORDINGS[recording]()
    found = roles_of(runs, method="pick")
    assert all("skipped" in (found[a], found[b]) for a, b in neighbours(runs))
    assert list(found.values()).count("checked") == len(runs) // 2


@pytest.mark.parametrize("stations", [0, 12])
def test_failures_that_are_named_first_do_not_all_go_to_training(stations):
    tested = []
    for seed in range(20):
        runs = failing(drives(100, seed, stations=stations, start_ns=None), *range(5, 100, 10))
        runs.sort(key=lambda run: len(run.stamps_ns))
        found = roles_of(runs)
        assert "skipped" in found.values() or stations
        tested.append(sum(found[run.name] == "test" for run in runs[:10]))
    assert np.mean(tested) > 7


def test_a_run_without_samples_is_never_set_aside():
    runs = [Run("empty", np.zeros(0, int), np.zeros((0, 2))), *drives(30)]
    assert roles_of(runs)["empty"] == "test"
    assert roles_of(runs, method="pick")["empty"] == "checked"


@pytest.mark.parametrize("name", ["jet", "arm", "aisle", "warehouse"])
def test_the_examples_are_not_chained(name):
    example = EXAMPLES[name]
    runs = [each.run for each in example.simulate(20, 0)]
    assert not dependence_of(runs, example.problem()).chains.detected


def test_the_missions_of_nav2_are_chained(public_data):
    problem = load_problem(public_data / "nav2_missions/office.problem.yaml")
    runs = read_runs(problem, [public_data / "nav2_missions/office_with_scans"], jobs=1)
    assert dependence_of(runs, problem).chains.observed_links.tolist() == [
        *range(-1, len(runs) - 1)
    ]


def test_real_take_offs_are_not_chained(public_data):
    state = {name: {"range": [-1, 2]} for name in ("px", "py", "pz")}
    problem = parse_problem({"state": state, "horizon": 5, "max_gap": 0.05})
    runs = read_runs(problem, [public_data / "crazyflie_takeoffs"], jobs=1)
    assert not dependence_of(runs, problem).chains.detected


@pytest.mark.parametrize("stops", [2, 3, 4])
@pytest.mark.parametrize("log_per_tour", [False, True])
def test_a_compression_method_judges_every_leg_of_a_tour(stops, log_per_tour):
    runs = through(np.array([[1.0, 1], [9, 9], [1, 9], [9, 1]])[np.arange(97) % stops])
    if log_per_tour:
        runs = [
            replace(run, source=f"{i // stops}", stamps_ns=runs[i % stops].stamps_ns - MIDNIGHT_NS)
            for i, run in enumerate(runs)
        ]
    found = roles_of(runs, method="pick", chained=True)
    judged = [i % stops for i, run in enumerate(runs) if found[run.name] == "checked"]
    assert np.bincount(judged, minlength=stops) == pytest.approx(48 / stops, abs=1)


@pytest.mark.parametrize("warmup", [0, 0.3])
def test_as_many_chained_runs_are_judged_as_were_planned(warmup):
    for count in range(2, 20):
        problem = courier_problem(method="pick", chained=True, warmup=warmup)
        found = roles_of(drives(count), problem=problem)
        assert list(found.values()).count("checked") == judged_count(problem, count)


@pytest.mark.parametrize("stations", [0, 2, 12])
def test_independent_goals_rarely_seem_to_follow_the_starts(stations):
    sets = (drives(40, seed, stations=stations) for seed in range(100))
    assert sum(dependence_of(runs, chained=True).chains.ends_follow_starts() for runs in sets) <= 1
