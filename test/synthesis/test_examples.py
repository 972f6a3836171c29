"""The figures that the examples must reach, and fresh runs against them."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from barrier_ros import certify, extend, load_problem, read_runs
from barrier_ros.examples.catalog import EXAMPLES
from barrier_ros.examples.dynamics import Drive, aisle
from benchmarks.measuring import with_settings
from benchmarks.paper import fresh_rates


def certified(name, seed=0, **settings):
    example = EXAMPLES[name]
    runs = [each.run for each in example.simulate(example.runs, seed)]
    return certify(with_settings(example.problem(), **settings), runs)


@pytest.mark.parametrize(
    ("name", "settings", "least", "most"),
    [
        ("jet", {}, 0, 0.0105),
        ("jet", {"method": "subgradient", "tightening": "global"}, 0, 0.01492),
        ("four_d", {}, 0, 0.1871),
        ("four_d", {"method": "subgradient"}, 0, 0.2145),
        ("jet_partly_unsafe", {}, 0.117, 0.25),
        ("jet_partly_unsafe", {"method": "pick"}, 0.117, 0.25),
        ("jet_whole", {}, 0, 0.02),
        ("arm", {}, 0, 0.01),
        ("aisle", {}, 0, 0.01),
    ],
)
def test_an_example_reaches_its_figure_and_fresh_runs_stay_within_it(name, settings, least, most):
    certificate = certified(name, **settings)
    assert least < certificate.epsilon <= most
    (broken,), unsafe = fresh_rates(EXAMPLES[name], [certificate], runs=300)
    # ε bounds a chance, and the share of 300 runs scatters around that chance.
    scatter = np.sqrt(certificate.epsilon * (1 - certificate.epsilon) / 300)
    assert unsafe <= broken <= certificate.epsilon + 4 * scatter

    # The proved bounds, against dense sampling.
    problem = certificate.problem
    states = np.random.default_rng(0).uniform(
        problem.low, problem.high, (100_000, len(problem.low))
    )
    for region in problem.alarm_regions.values():
        assert certificate.barrier(states[region.contains(states)]).min() >= certificate.unsafe_min


def test_real_take_offs(public_data):
    problem = load_problem(public_data.parent / "problems" / "crazyflie.yaml")
    certificate = certify(problem, read_runs(problem, [public_data / "crazyflie_takeoffs"]))
    assert certificate.epsilon <= 0.13
    (violating,) = [r for r in certificate.runs if r.reason]
    assert (violating.name, violating.violates) == ("B7_oval_slow_rep1", True)
    assert violating.reason.startswith("ends early")


def test_a_barrier_from_simulation_is_judged_by_the_robot():
    def runs(example, count):
        return [simulated.run for simulated in example.simulate(count, 0)]

    robot = EXAMPLES["aisle_robot"]
    certificate = certify(robot.problem(), runs(EXAMPLES["aisle_sim"], 300))
    assert certificate.epsilon < 0.1
    assert extend(certificate, runs(robot, 200)).epsilon < 0.2

    # This drive lags and pulls about three times as much as the worst simulated one.
    worn_out = Drive(lag_s=(0.7, 0.8), pull=(0.15, 0.2), grip=(0.93, 0.97))
    unlike = extend(certificate, runs(replace(robot, system=partial(aisle, drive=worn_out)), 200))
    assert unlike.sampled_entries == 0  # so it is B that objects to these runs
    assert unlike.epsilon > 0.5
