"""Noise at the edge of the initial set makes no runs."""

import numpy as np
import pytest
from support.rail import RAIL, rail_problem, rail_run, trip, write_log

from barrier_ros import certify, parse_problem, read_runs

PLANE = {name: {"range": [-1, 6], "max_rate": 6, "error": 0.02} for name in "xy"}
SHAPES = {
    "box": {"box": {"x": [-0.2, 0.2], "y": [-0.2, 0.2]}},
    "ball": {"ball": {"center": [0, 0], "radius": 0.2}},
    "polygon": {"polygon": [[0.2, 0], [0, 0.5], [-0.5, 0], [0, -0.5]]},
    "where": "x * x + y * y <= 0.04 and x >= -1",
}


def shift(home, missions=6):
    """Missions from `home` and back, with a minute of parking around each. The second crashes."""
    pieces = [np.full(600, home)]
    for mission in range(missions):
        leg = np.linspace(home, 5.2 if mission == 1 else 3, 12)
        pieces += [leg, leg[::-1], np.full(600, home)]
    x = np.concatenate(pieces)
    return x + np.random.default_rng(0).uniform(-0.02, 0.02, len(x))


@pytest.mark.parametrize("home", [0.185, 0.2, 0.21])
@pytest.mark.parametrize("shape", SHAPES)
def test_parking_at_the_edge_gives_only_the_missions(tmp_path, shape, home):
    x = shift(home)
    log = write_log(tmp_path / "shift.csv", np.column_stack([x, 0 * x]), header="t,x,y")
    settings = {"state": PLANE, "initial": SHAPES[shape], "start": "initial_set", "horizon": 4}
    runs = read_runs(parse_problem(RAIL | settings), [log])
    assert [round(run.states[:41, 0].max()) for run in runs] == [3, 5, 3, 3, 3, 3]


def test_parking_at_the_edge_of_the_domain_gives_no_runs_that_stop_there(tmp_path):
    problem = rail_problem({"range": [0, 6]}, start="initial_set", on_exit="stop", horizon=4)
    runs = read_runs(problem, [write_log(tmp_path / "shift.csv", shift(0.015))])
    assert len(runs) == 6


def test_a_mission_from_just_outside_the_set_is_listed_and_not_counted_as_a_wait(tmp_path):
    x = [0.19] * 50 + [0.21] * 100 + list(np.linspace(0.21, 5.2, 12))
    (run,) = read_runs(rail_problem(start="initial_set"), [write_log(tmp_path / "log.csv", x)])
    assert (run.states[0, 0], run.states[-1, 0]) == (0.21, 5.2)


def test_runs_of_noise_that_were_cut_elsewhere_do_not_count():
    random = np.random.default_rng(0)
    noise = [rail_run([0.19, *random.uniform(0.18, 0.22, 20)], f"noise{i}") for i in range(30)]
    trips = [rail_run(trip(random), f"trip{i}") for i in range(10)]
    assert certify(rail_problem(start="initial_set"), noise + trips).n == 8
    (warning,) = (w for w in certify(rail_problem(), noise + trips).warnings if "barely" in w)
    assert warning.startswith("Most runs barely move: 30 of 40")
    assert not certify(rail_problem(), trips).warnings
