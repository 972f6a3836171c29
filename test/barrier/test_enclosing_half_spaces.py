"""Checks the half-spaces of a set, and the bounds that use them, against dense sampling."""

import numpy as np
import pytest

from barrier_ros import parse_problem
from barrier_ros.barrier.branch_and_bound import minimise
from barrier_ros.barrier.enclosing_half_spaces import cases_of
from barrier_ros.barrier.features import Features
from barrier_ros.barrier.mlp import TanhNetwork
from barrier_ros.barrier.set_bounds import boxed_unsafe_sets
from barrier_ros.problem.sets.region import Inflated

STATE = {
    "x": {"range": [-2, 3]},
    "yaw": {"angle": True},
    "y": {"range": [500_000, 500_004]},
    "z": {"range": [-0.1, 0.1]},
}
# Each condition has the number of faces that it should give.
CONDITIONS = {
    "x + y - 20*z >= 500003": 1,
    "not (x/2 - (y - 500002)*3 > -z)": 1,
    "x - 10*z >= 1 and y <= 500003 - x and sin(x) >= 0": 2,
    "x + 10*z >= 2 or x - y <= -500004": 2,
    "abs(x + 10*z) >= 1.5": 2,
    "abs(x - 1) + 2*abs(y - 500002) <= 2": 4,
    "x >= -1 and abs(y - 500002) - x/2 >= 0.5": 4,
    "abs(abs(x) - 1) <= 10*z": 6,
    "x + z >= 2 or x*x <= 0.1": 1,
    "x + yaw >= 2": 0,
    "x*z >= 0.1": 0,
    "1/x + z >= 1": 0,
    "x - x + 1 >= 0": 0,
}


def problem_with(unsafe, state=STATE):
    settings = {"horizon": 1, "max_gap": 0.1, "condition": "rate", "tightening": "none"}
    return parse_problem({"state": state, "initial": "x <= -1.9", "unsafe": unsafe} | settings)


@pytest.mark.parametrize("margin", [0.0, 0.05])
@pytest.mark.parametrize("condition", CONDITIONS)
def test_every_point_of_a_set_lies_in_one_of_its_cases(condition, margin):
    problem = problem_with(condition)
    region = Inflated(problem.unsafe["unsafe"], np.full(4, margin))
    states = np.random.default_rng(0).uniform(problem.low, problem.high, (20_000, 4))
    # These points lie within the margin of a member of the set, on either side.
    members = states[problem.unsafe["unsafe"].contains(states)]
    members += margin * np.random.default_rng(1).choice([-1, 1], members.shape)
    features, cases = Features.of(problem)(members), cases_of(problem, region)
    held = np.zeros(len(members), dtype=bool)
    for case in cases:
        held |= np.all([features @ face.normal >= face.level for face in case], axis=0)
    assert len(held) > 100
    assert held.all()
    assert sum(map(len, cases)) == CONDITIONS[condition]


@pytest.mark.parametrize("condition", [text for text, faces in CONDITIONS.items() if faces])
def test_bounds_hold_for_units_along_the_faces(condition):
    problem, random = problem_with(condition), np.random.default_rng(0)
    features, boxed = Features.of(problem), boxed_unsafe_sets(problem)["unsafe"]
    states = random.uniform(problem.low, problem.high, (50_000, 4))
    points = features(states[boxed.region.contains(states)])
    normals = np.array([face.normal for case in boxed.cases for face in case])
    for units in (1, 1, 1, 2, 6):
        hidden = random.choice(normals, units).T * random.normal(size=units)
        hidden += random.choice([0, 0.1]) * random.normal(size=hidden.shape)
        skip = random.choice(normals) * random.choice([-0.1, 0, 0.1])
        network = TanhNetwork(
            hidden, random.normal(size=units), random.normal(size=units), skip, 0.3
        )
        for sign in (1, -1):
            found = minimise(network, features, boxed, sign=sign, budget=200)
            assert found.bound <= (sign * network(points)).min()


@pytest.mark.parametrize("size", [12, 24, 64])
def test_a_unit_along_a_half_space_is_bounded_at_once(size):
    names = ["x", *(f"x{i}" for i in range(1, size))]
    slopes = np.random.default_rng(0).choice([-2.0, 0.5, 1.0], size)
    condition = " + ".join(f"{slope}*{name}" for slope, name in zip(slopes, names, strict=True))
    problem = problem_with(f"{condition} >= 1", {name: {"range": [-2, 2]} for name in names})
    unit = TanhNetwork(2 * slopes[:, None], np.zeros(1), np.ones(1), np.zeros(size), 0.0)
    found = minimise(unit, Features.of(problem), boxed_unsafe_sets(problem)["unsafe"], budget=1)
    assert np.tanh(1) - 1e-6 < found.bound <= np.tanh(1)
