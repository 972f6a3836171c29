"""Certificates for a made-up cart, trained once a session.

The cart starts near the origin and rolls along x at about 0.5 m/s for 2 s. It faces backwards, so
its yaw swings through ±π. A wall stands ahead of it and a pit lies to its left.
"""

import json
from functools import cache

import numpy as np

from barrier_ros import api
from barrier_ros.arrays import wrap_angle
from barrier_ros.problem.loading.loader import parse_problem
from barrier_ros.runs.mission_arrival import has_goal_events
from barrier_ros.runs.run import Run

STEP_NS = 50_000_000
STEPS = 41  # samples from the start to the horizon
_POSE = "pose.pose"
CART = {
    "state": {
        "x": {"range": [-1, 5], "topic": "odom", "field": f"{_POSE}.position.x", "max_rate": 2},
        "y": {"range": [-2, 3], "topic": "odom", "field": f"{_POSE}.position.y", "max_rate": 2},
        "yaw": {"angle": True, "topic": "odom", "field": f"{_POSE}.orientation.yaw", "max_rate": 2},
    },
    "initial": {"box": {"x": [-0.1, 0.1], "y": [-0.1, 0.1], "yaw": [2.9, 3.4]}},
    "unsafe": {"wall": {"box": {"x": [4, 5]}}, "pit": {"box": {"x": [0, 2], "y": [2, 3]}}},
    "horizon": 2,
    "max_gap": 0.15,
    "latency": 0.05,
    "warning_time": 0.1,
    "confidence": 0.9,
    "condition": "level",
    "method": "holdout",
    # Fewer training runs leave gaps in the envelope, which the default run falls into by chance.
    "train_share": 0.5,
}


def cart_states(count=STEPS, *, x=0.0, y=0.0, speed=0.5, sideways=0.0, yaw=3.1):
    """By default a healthy run."""
    times = np.arange(count) * STEP_NS / 1e9
    turned = wrap_angle(yaw + 0.1 * np.minimum(times, 2))
    return np.column_stack([x + speed * times, y + sideways * times, turned])


def as_run(states, name="run", start_ns=10**12, **fields):
    return Run(name, start_ns + np.arange(len(states)) * STEP_NS, states, **fields)


def cart_certificate(*, sources=None, **settings):
    """`sources` maps a variable to other entries, such as its topic and field."""
    state = {name: {**old, **(sources or {}).get(name, {})} for name, old in CART["state"].items()}
    return _certify(json.dumps({**CART, "state": state, **settings}))


@cache
def _certify(document):
    problem = parse_problem(json.loads(document))
    frames = {v.topic: "odom" for v in problem.variables if v.field.startswith(_POSE)}
    ranges = {"x": (-0.1, 0.1), "y": (-0.1, 0.1), "speed": (0.45, 0.55), "yaw": (2.95, 3.3)}
    random = np.random.default_rng(0)
    draws = [{name: random.uniform(*ends) for name, ends in ranges.items()} for _ in range(160)]
    fields = {"frames": frames, "ending": "arrived" if has_goal_events(problem) else None}
    runs = [as_run(cart_states(**draw), f"run{i}", **fields) for i, draw in enumerate(draws)]
    return api.certify(problem, runs)
