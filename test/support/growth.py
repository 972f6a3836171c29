"""Small made-up systems for the tests of certification."""

import numpy as np

from barrier_ros import Run, parse_problem

STEP_NS = 10_000_000
STAMPS_NS = np.arange(101) * STEP_NS
TIMES = STAMPS_NS / 1e9

# ẋ = x and ẏ = -y for a second. Runs that start right of x = 0.368 enter the unsafe set.
SADDLE = {
    "state": {"x": {"range": [-0.5, 1.2]}, "y": {"range": [-1, 1]}},
    "initial": {"box": {"x": [-0.1, 0.4], "y": [-0.5, 0.5]}},
    "unsafe": {"high": {"where": "x >= 1"}},
    "horizon": 1,
    "max_gap": 0.01,
    "confidence": 0.9,
    "dynamics": {"max_speed": 1.6, "lipschitz": 1},
}


def saddle_problem(**settings):
    return parse_problem(SADDLE | settings, "saddle.yaml")


def saddle_run(x, y=0.0, name="run", stamps_ns=STAMPS_NS, **fields):
    times = (stamps_ns - stamps_ns[0]) / 1e9
    return Run(name, stamps_ns, np.column_stack([x * np.exp(times), y * np.exp(-times)]), **fields)


def saddle_runs(count, seed=0, rightmost=0.4):
    starts = np.random.default_rng(seed).uniform((-0.1, -0.5), (rightmost, 0.5), (count, 2))
    return [saddle_run(x, y, f"run{index:03d}") for index, (x, y) in enumerate(starts)]


def partly_unsafe_runs(count, seed=0):
    """Every tenth run is unsafe. None grazes the unsafe set, which would take many fits."""
    safe = saddle_runs(count, seed, rightmost=0.28)
    return [
        run if index % 10 else saddle_run(0.39, run.states[0, 1], run.name)
        for index, run in enumerate(safe)
    ]


def cut_short(run, samples):
    return Run(run.name, run.stamps_ns[:samples], run.states[:samples])
