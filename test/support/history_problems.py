"""The problem and a certificate for each kind of run in support/history.py."""

from dataclasses import replace
from functools import cache

import numpy as np
from support.history import ACTION, DONE, HORIZON, MISSION_HORIZON, START, Kind
from support.recording import POSE

from barrier_ros import Run, certify, parse_problem


def document_for(kind, uses_tf=False):
    variable = {"range": [-1, 4], "max_rate": 4, "error": 0.01}
    tf = {"tf": {"parent": "map", "child": "base_link"}}
    document = {
        "state": {
            name: variable
            | (tf | {"field": name} if uses_tf else {"topic": POSE, "field": f"point.{name}"})
            for name in "xy"
        },
        "unsafe": {"pit": "y >= 2"},
        "horizon": MISSION_HORIZON if kind.goal else HORIZON,
        "max_gap": 0.15,
        "latency": 0.05,
        "method": "holdout",
        "train_share": 0.5,
    }
    starts = {"topic": {"topic": START}, "action": {"action": ACTION}, "marks": "first_sample"}
    document["start"] = starts.get(kind.start, kind.start)
    if kind.start == "initial_set":
        document["initial"] = "abs(x) <= 0.05 and abs(y) <= 0.05"
    if kind.goal in ("set", "topic"):
        document["goal"] = "x >= 1.9" if kind.goal == "set" else {"topic": DONE}
    return document | dict([kind.option.split(": ")] if kind.option else [])


@cache
def trained(has_initial):
    """Return a certificate whose envelope holds every state of a good run."""
    random, stamps_ns = np.random.default_rng(0), np.arange(26) * 10**8
    runs = []
    for number in range(24):
        xs = np.interp(np.arange(26), [0, 3, 22, 25], [0, -0.4, 2.5, 2]) + random.uniform(
            -0.04, 0.04, 26
        )
        runs.append(
            Run(str(number), stamps_ns, np.column_stack([xs, random.uniform(-0.04, 0.04, 26)]))
        )
    kind = Kind("initial_set" if has_initial else "first_sample")
    certificate = certify(parse_problem(document_for(kind)), runs)
    barrier = certificate.barrier
    return replace(certificate, barrier=replace(barrier, body=barrier.body.widened(1000)))


def certificate_for(kind, uses_tf=False):
    problem = parse_problem(document_for(kind, uses_tf))
    return replace(trained(kind.start == "initial_set"), problem=problem)
