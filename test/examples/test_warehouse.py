import math

import numpy as np
import pytest
from PIL import Image

from barrier_ros import certify, replay
from barrier_ros.examples import draw_warehouse_map
from barrier_ros.examples.catalog import EXAMPLES, WAREHOUSE
from barrier_ros.examples.warehouse_robot import STEP_S
from barrier_ros.runs.classify import classify_run
from benchmarks.warehouse import stopped_at, trial


@pytest.fixture(scope="module")
def certificate():
    return certify(WAREHOUSE.problem, [s.run for s in EXAMPLES["warehouse"].simulate(40, 0)])


def test_the_image_is_the_floor_plan():
    with Image.open(draw_warehouse_map.IMAGE) as image:
        assert (np.asarray(image) == draw_warehouse_map.map_pixels()).all()


@pytest.mark.parametrize(
    ("x", "y", "distance"),
    [(1.0, 5.0, 1.0), (4.0, 6.1, 0.4), (2.2, 7.9, 0.5)],
    ids=["wall", "shelf", "corner"],
)
def test_clearance_is_to_the_nearest_square(x, y, distance):
    assert WAREHOUSE.map.clearance(x, y) == pytest.approx(distance - 0.25)


def test_healthy_missions_differ_and_arrive():
    runs = [each.run for each in EXAMPLES["warehouse"].simulate(20, 1)]
    assert {classify_run(WAREHOUSE.problem, run).run_class for run in runs} == {"usable"}
    assert len({len(run.times) for run in runs}) > 10
    assert np.ptp([run.states[0, 0] for run in runs]) > 10


@pytest.mark.parametrize("fault", [None, "stuck_steering", "drift"])
def test_the_robot_truly_keeps_the_declared_bounds(fault):
    problem = WAREHOUSE.problem
    for number in range(5):
        mission = WAREHOUSE.begin(2, number, fault).play()
        true = np.array(mission.true)
        errors = abs(problem.difference(np.array(mission.measured), true))
        assert (errors <= [v.error + 1e-12 for v in problem.variables]).all()
        rates = abs(problem.difference(true[1:], true[:-1])) / STEP_S
        assert (rates <= problem.max_rates + 1e-9).all()


def test_a_stop_takes_as_long_as_the_problem_allows():
    problem, stop_s = WAREHOUSE.problem, 5.0
    speeds = np.array(WAREHOUSE.begin(0, 0).play(stop_s).true)[:, 3]
    braking_starts = round((stop_s + problem.warning_time) / STEP_S)
    assert speeds[braking_starts] == WAREHOUSE.begin(0, 0).play().true[braking_starts].v > 0.5
    braked = speeds[braking_starts] - problem.variables[3].braking * STEP_S * np.arange(
        len(speeds) - braking_starts
    )
    np.testing.assert_allclose(speeds[braking_starts:], braked.clip(min=0), atol=1e-12)
    assert speeds[-1] == 0


@pytest.mark.parametrize("fault", ["stuck_steering", "drift"])
def test_missions_that_would_crash_come_to_rest_clear(certificate, fault):
    crashes, clearances = trial(WAREHOUSE, certificate, fault, 10)
    assert crashes == len(clearances) >= 3
    assert min(clearances) > 0


def test_a_stall_is_warned_of_but_not_stopped(certificate):
    (replayed,) = replay(certificate, [WAREHOUSE.begin(3, 0, "stall").play().as_run("stall")])
    assert (replayed.status, stopped_at(replayed)) == ("WARNING", math.inf)
