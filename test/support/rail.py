"""A cart on a rail with a wall at x = 4, and its logs as tables."""

import numpy as np

from barrier_ros import Run, parse_problem

EPOCH_NS = 1_750_000_000 * 10**9
STEP_NS = 100_000_000
RAIL = {
    "state": {"x": {"range": [-1, 6], "max_rate": 6, "error": 0.02}},
    "initial": {"box": {"x": [-0.2, 0.2]}},
    "unsafe": {"wall": "x >= 5"},
    "horizon": 2,
    "max_gap": 0.1,
    "method": "holdout",
}


def rail_problem(x=None, **settings):
    return parse_problem(RAIL | {"state": {"x": RAIL["state"]["x"] | (x or {})}} | settings)


def rail_run(values, name="run", start_ns=0):
    states = np.array(values, dtype=float).reshape(len(values), -1)
    return Run(name, start_ns + np.arange(len(states)) * STEP_NS, states)


def trip(random, end=None, samples=21):
    """From the initial set to about x = 3, with a millimetre of noise."""
    way = np.linspace(random.uniform(-0.1, 0.1), end or random.uniform(2.5, 3), samples)
    return way + random.normal(0, 0.001, samples)


def write_log(path, values, start_s=0.0, *, step_s=0.1, digits="%.12f", header="t,x"):
    path.parent.mkdir(parents=True, exist_ok=True)
    columns = np.column_stack([start_s + step_s * np.arange(len(values)), values])
    formats = ["%.4f"] + [digits] * (columns.shape[1] - 1)
    np.savetxt(path, columns, formats, ",", header=header, comments="")
    return path


def roles(certificate):
    return [record.role for record in certificate.runs]
