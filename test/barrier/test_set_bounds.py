"""Checks the proved bounds against dense sampling, on random networks and sets."""

from dataclasses import replace

import numpy as np
import pytest

from barrier_ros import InputError, parse_problem
from barrier_ros.barrier.branch_and_bound import minimise
from barrier_ros.barrier.features import Features
from barrier_ros.barrier.format1_pieces import Format1Envelope, Format1Guard
from barrier_ros.barrier.function import Barrier
from barrier_ros.barrier.intersample import speed_bounds
from barrier_ros.barrier.mlp import TanhNetwork
from barrier_ros.barrier.set_bounds import BoundedBarrier, boxed_unsafe_sets, find_unproved_bound
from barrier_ros.barrier.tightening import norm_ratio, tightened_slopes

STATE = {
    "x": {"range": [-2, 3], "max_rate": 1},
    "y": {"range": [500_000, 500_004], "max_rate": 1},
    "yaw": {"angle": True, "max_rate": 1},
}


def problem_with(unsafe, **settings):
    document = {
        "state": STATE,
        "initial": {"box": {"x": [-2, -1.9]}},
        "unsafe": {"set": unsafe},
        "horizon": 1,
        "max_gap": 0.1,
    }
    return parse_problem(document | settings)


def random_set(random, kind):
    x, y, yaw = random.uniform((-1, 500_001, -3), (2, 500_003, 3)).tolist()
    corners = [(-1, -1), (1, -0.8), (0.1, 0), (0.9, 1), (-0.7, 0.6)]
    return {
        "box": {"box": {"x": [x, x + 0.7], "yaw": [yaw, yaw + 2]}},
        "ball": {"ball": {"center": {"x": x, "y": y}, "radius": 0.6}},
        "polygon": {"polygon": [{"x": x + dx, "y": y + dy} for dx, dy in corners]},
        "where": {"where": f"(x - {x})**2 + sin(yaw) <= y - {y} or x >= 2.9"},
    }[kind]


def random_network(random, size=4, units=12, spread=2.0):
    shapes = [(size, units), units, units, size, ()]
    hidden, *rest = (random.normal(size=shape) for shape in shapes)
    return TanhNetwork(spread * hidden, *rest)


def random_piece(random, kind):
    if kind == "envelope":
        return Format1Envelope(random.normal(size=(4, 5, 4)), random.normal(size=(5, 4)))
    return Format1Guard(random_network(random)) if kind == "guard" else random_network(random)


@pytest.mark.parametrize("piece_kind", ["network", "guard", "envelope"])
@pytest.mark.parametrize("set_kind", ["box", "ball", "polygon", "where"])
@pytest.mark.parametrize("seed", range(2))
def test_proved_bounds_hold_on_dense_samples_and_are_tight(seed, set_kind, piece_kind):
    random = np.random.default_rng([seed, len(set_kind)])
    problem = problem_with(random_set(random, set_kind))
    features, piece = Features.of(problem), random_piece(random, piece_kind)
    states = random.uniform(problem.low, problem.high, (200_000, 3))
    values = piece(features(states[problem.alarm_regions["set"].contains(states)]))
    boxed = boxed_unsafe_sets(problem)["set"]
    for sign in (1, -1):
        sampled = (sign * values).min()
        small_budget, large_budget = (
            minimise(piece, features, boxed, sign=sign, tolerance=0.01, budget=budget)
            for budget in (10, 30_000)
        )
        assert small_budget.bound <= sampled
        assert (
            large_budget.lowest_value - 0.1 * np.ptp(values) - 0.02
            <= large_budget.bound
            <= min(sampled, large_budget.lowest_value)
        )


@pytest.mark.parametrize("kind", ["network", "guard", "envelope"])
def test_a_box_encloses_its_points_at_every_size(kind):
    random = np.random.default_rng(1)
    problem = problem_with({"where": "x >= 2"})
    features, piece = Features.of(problem), random_piece(random, kind)
    low = random.uniform(problem.low - 7, problem.high + 7, (3000, 3))
    high = low + 10 ** random.uniform(-8, 1, (3000, 1)) * random.random((3000, 3))
    lower, upper = piece.enclose(*features.enclose(low, high))
    for _ in range(50):
        values = piece(features(low + (high - low) * random.choice([0, 1, random.random()], 3)))
        assert (lower <= values).all()
        assert (values <= upper).all()


def test_a_dip_that_sampling_misses_fails_the_proof():
    problem = problem_with({"box": {"x": [1, 2]}}, condition="rate", tightening="none")
    features = Features.of(problem)
    # B = x / 2.5 - 0.2 except for a notch a millionth wide at x = 1.37.
    hidden = np.zeros((4, 2))
    hidden[0] = 1e7
    skip, at = np.array([1.0, 0, 0, 0]), (1.37 - 0.5) / 2.5 * 1e7

    def bounded(depth):
        network = TanhNetwork(
            hidden, np.array([2 - at, -2 - at]), depth * np.array([-1, 1]), skip, 0.0
        )
        return BoundedBarrier(Barrier(features, network), 0.0, 0.19)

    assert find_unproved_bound(problem, bounded(0.0)) is None
    assert "on the unsafe set 'set' fails at (1.37" in find_unproved_bound(problem, bounded(1.0))


def test_under_rate_the_unsafe_set_is_not_clipped_to_the_domain():
    dynamics = {"max_speed": 2, "lipschitz": 1}
    boxed = boxed_unsafe_sets(problem_with({"where": "x >= 3.1"}, dynamics=dynamics))["set"]
    assert (boxed.low[0], boxed.high[0]) == pytest.approx((3.1, 3.2), abs=1e-4)


def test_under_level_the_unsafe_set_is_inflated_and_then_clipped():
    boxed = boxed_unsafe_sets(problem_with({"where": "x >= 3.1"}, warning_time=0.2))["set"]
    assert (boxed.low[0], boxed.high[0]) == pytest.approx((2.8, 3.0), abs=1e-4)


def test_an_unsafe_set_outside_the_domain_is_refused():
    with pytest.raises(InputError, match=r"unsafe\.set: the set has no point within"):
        boxed_unsafe_sets(problem_with({"where": "x >= 3000"}))


@pytest.mark.parametrize(
    ("tightening", "version"), [("local", 1), ("local", 2), ("global", 2), ("fixed", 2)]
)
@pytest.mark.parametrize("error", [0.0, 0.002])
@pytest.mark.parametrize("seed", range(3))
def test_the_tightened_slope_is_above_the_true_rate_throughout_a_step(
    seed, error, tightening, version
):
    random = np.random.default_rng(seed)
    problem = problem_with(
        {"where": "x >= 2"},
        state={name: entries | {"error": error} for name, entries in STATE.items()},
        dynamics={"max_speed": 1.25, "lipschitz": 1},
        tightening=tightening,
    )
    problem = replace(problem, format=version)
    features, network = Features.of(problem), random_network(random, spread=3)
    if tightening == "fixed":
        network = network.rescaled(0.0, 1 / norm_ratio(problem, features.gain, network))
    # The paths follow a circle of radius 1 m at 0.85 m/s, from random starts.
    times = np.linspace(0, 0.1, 101)[:, None]
    x, y, yaw = random.uniform(problem.low, problem.high, (500, 3)).T
    heading = yaw + 0.85 * times
    path = np.stack([x + np.sin(heading), y - np.cos(heading), heading], axis=-1)
    values = np.array([network(features(states)) for states in path])
    true_rates = (np.diff(values, axis=0) / 0.001).max(axis=0)

    before, after = (features(path[i] + error * random.choice([-1, 1], (500, 3))) for i in (0, -1))
    steps_s = np.full(500, 0.1)
    speeds = speed_bounds(problem, (after - before) / features.gain, steps_s)
    steps = np.column_stack([before, after, steps_s, speeds])
    assert (tightened_slopes(problem, features.gain, network, steps) >= true_rates).all()
    assert ((network(after) - network(before)) / 0.1 < true_rates).any()


@pytest.mark.parametrize("seed", range(5))
def test_derivative_bounds_hold_against_autograd(seed):
    import torch

    random = np.random.default_rng(seed)
    network, gain = random_network(random, size=3, units=1 + 3 * seed), random.uniform(0.3, 3, 3)
    in_torch = TanhNetwork(*map(torch.tensor, vars(network).values()))

    def barrier(state):
        return in_torch(state * torch.tensor(gain), torch)

    middles, radii = random.normal(size=(2000, 3)) / 3, random.uniform(0, 0.3, 2000)
    offsets = random.normal(size=middles.shape)
    offsets *= (radii / np.linalg.norm(offsets, axis=1))[:, None]
    states = torch.tensor(middles + offsets)
    gradients = torch.func.vmap(torch.func.grad(barrier))(states).norm(dim=1).numpy()
    hessians = torch.func.vmap(torch.func.jacrev(torch.func.grad(barrier)))(states).numpy()
    for gradient_bound, hessian_bound in (
        network.derivatives_on_balls(gain, middles * gain, radii),
        network.derivatives_everywhere(gain),
    ):
        assert (gradients <= gradient_bound + 1e-12).all()
        assert (np.linalg.norm(hessians, 2, axis=(1, 2)) <= hessian_bound + 1e-12).all()
