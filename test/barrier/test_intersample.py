"""Checks the `local` tightening against finely integrated paths, on random networks."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.linalg import expm

from barrier_ros import Run, parse_problem
from barrier_ros.barrier.features import Features
from barrier_ros.barrier.mlp import TanhNetwork
from barrier_ros.barrier.tightening import step_table, tightened_slopes
from barrier_ros.diagnostics.warnings import certificate_warnings
from barrier_ros.findings.warnings import WarningCode
from barrier_ros.runs.classify import ClassifiedRun, classify_run

STEP_S, STEPS, FINER = 0.05, 12, 200
# The matrices A of ẋ = A·x. The last one's Lipschitz constant is too large to help at this step.
FLOWS = {
    "growing": [[3.0, 0, 0], [0, 3, 0], [0, 0, 3]],
    "turning": [[-0.5, -6, 0], [6, -0.5, 0], [0, 0, 2]],
    "stiff": [[-0.3, 0, 0], [0.5, 0, 0], [100, 0, -200]],
}


def flow_case(name, random, error=0.0, angle=False):
    """Return a problem, and finely sampled paths that only just keep its bounds."""
    matrix = np.array(FLOWS[name])
    moves = np.array([expm(matrix * k * STEP_S / FINER) for k in range(STEPS * FINER + 1)])
    starts = random.normal(size=(20, 3)) * 10 ** random.uniform(-2, -0.3, (20, 1))
    paths = np.einsum("tij,rj->rti", moves, starts)
    rates = abs(paths @ matrix.T)
    state = {
        name: {"range": [-2 * width, 2 * width], "max_rate": float(rate), "error": error * width}
        for name, width, rate in zip("xyz", (1, 3, 0.5), rates.max(axis=(0, 1)), strict=True)
    }
    if angle:
        state["z"] = {"angle": True, "max_rate": state["z"]["max_rate"], "error": error}
    dynamics = {
        "max_speed": float(np.linalg.norm(rates, axis=2).max()),
        "lipschitz": float(np.linalg.norm(matrix, 2)),
    }
    sets = {"initial": "x <= 0", "unsafe": "x >= 1"}
    settings = {"horizon": 1, "max_gap": STEP_S, "dynamics": dynamics, "condition": "rate"}
    return parse_problem({"state": state} | sets | settings), paths


def table(problem, states):
    run = Run("run", np.arange(len(states)) * round(STEP_S * 1e9), states)
    return step_table(problem, Features.of(problem), ClassifiedRun(run, "usable", kept=len(states)))


def random_network(random, size, units, steepness):
    hidden, *rest = (random.normal(size=s) for s in [(size, units), units, units, size, ()])
    return TanhNetwork(steepness * hidden * (random.random(hidden.shape) < 0.7), *rest)


@pytest.mark.parametrize("error", [0.0, 1e-3])
@pytest.mark.parametrize(
    ("flow", "angle"),
    [("growing", False), ("growing", True), ("turning", True), ("stiff", False)],
)
def test_the_tightened_slope_is_above_the_true_rate_throughout_a_step(flow, angle, error):
    random = np.random.default_rng(0)
    problem, paths = flow_case(flow, random, error, angle)
    features, nearest = Features.of(problem), 0.0
    for path in paths:
        noise = problem.errors * random.choice([-1, 1], (STEPS + 1, 3))
        steps = table(problem, path[::FINER] + noise)
        for units, steepness in ((1, 0), (1, 3), (1, 100), (8, 10)):
            network = random_network(random, len(features.gain), units, steepness)
            rates = np.diff(network(features(path))).reshape(STEPS, FINER) * FINER / STEP_S
            bounds = tightened_slopes(problem, features.gain, network, steps)
            assert (rates.max(axis=1) <= bounds + 1e-9).all()
            means = (
                network(steps[:, len(features.gain) : -2]) - network(steps[:, : len(features.gain)])
            ) / STEP_S
            nearest = max(nearest, ((rates.max(axis=1) - means) / (bounds - means)).max())
    # Some path uses much of d, so a d that was far too small could not pass.
    assert nearest > 0.3


def test_a_fast_variable_does_not_raise_the_tightening_of_a_slow_one():
    problem, paths = flow_case("stiff", np.random.default_rng(0))
    gain = Features.of(problem).gain
    unit = TanhNetwork(np.array([[3.0], [0], [0]]), np.zeros(1), np.ones(1), np.zeros(3), 0.0)
    new, released = (
        tightened_slopes(each, gain, unit, table(each, paths[0, ::FINER]))
        for each in (problem, replace(problem, format=1))
    )
    assert new.max() < 3.1 * 3 * gain[0] * problem.max_rates[0] < released.min() / 100


def test_a_run_that_starts_from_rest_gets_the_declared_speed():
    problem, paths = flow_case("growing", np.random.default_rng(0))
    flowing = paths[abs(paths).max(axis=(1, 2)).argmax(), ::FINER] / 10
    commanded = np.concatenate([flowing[:1], flowing[:1], flowing])
    assert table(problem, flowing)[:, -1].max() < problem.dynamics.max_speed / 5
    assert (table(problem, commanded)[:, -1] == problem.dynamics.max_speed).all()


def test_training_sees_the_same_tightening_as_the_proof():
    random = np.random.default_rng(0)
    problem, paths = flow_case("turning", random, 1e-3, angle=True)
    gain, steps = Features.of(problem).gain, table(problem, paths[0, ::FINER])
    network = random_network(random, 4, 8, 10)
    in_torch = TanhNetwork(*map(torch.tensor, vars(network).values()))
    found = tightened_slopes(problem, torch.tensor(gain), in_torch, torch.tensor(steps), torch)
    assert found.numpy() == pytest.approx(tightened_slopes(problem, gain, network, steps))


def test_a_run_that_refutes_the_tighter_bound_gets_the_full_checked_acceleration():
    # Its acceleration is far above lipschitz · max_rate, but within lipschitz · max_speed.
    state = {"x": {"range": [-2, 2], "max_rate": 1}}
    dynamics = {"max_speed": 10, "lipschitz": 1}
    settings = {"horizon": 0.1, "max_gap": STEP_S, "dynamics": dynamics, "condition": "rate"}
    problem = parse_problem({"state": state, "initial": "x <= 0", "unsafe": "x >= 1"} | settings)
    times = np.arange(3) * STEP_S
    run = Run("run", np.round(times * 1e9).astype(np.int64), 10 * times[:, None] ** 2 / 2)
    classified = classify_run(problem, run)
    assert (classified.run_class, classified.excess) == ("usable", None)
    assert WarningCode.ACCELERATION_TOO_HIGH in [
        w.code for w in certificate_warnings(problem, [classified], {})
    ]

    features = Features.of(problem)
    b_is_x = TanhNetwork(np.zeros((1, 1)), np.zeros(1), np.zeros(1), 1 / features.gain, 0.0)
    steps = step_table(problem, features, classified)
    assert tightened_slopes(problem, features.gain, b_is_x, steps) == pytest.approx(10 * times[1:])
