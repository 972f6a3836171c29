"""Checks each set's test in the ONNX graph against numpy, and certifies with difficult sets."""

import numpy as np
import pytest
from support.maps import plane_problem, unicycle, write_map
from support.rail import STEP_NS

from barrier_ros import NoCertificate, Run, certify, load_certificate, parse_problem, verify
from barrier_ros.barrier.envelope import EllipsoidUnion, Envelope
from barrier_ros.barrier.function import Barrier
from barrier_ros.barrier.onnx_runtime import OnnxBarrier
from barrier_ros.barrier.set_bounds import BoundedBarrier
from barrier_ros.certificate.file import save_certificate

CONCAVE = [[-4, -4], [4, -4], [4, 4], [2, 4], [2, -2], [-2, -2], [-2, 4], [-4, 4]]
SETS = {
    "box": {"box": {"x": [1, 3], "y": [None, 2]}},
    "arc": {"box": {"x": [-5, 5], "yaw": [2.5, -2.5]}},
    "ball": {"ball": {"center": {"x": 1, "y": -2, "yaw": 3}, "radius": 2.5}},
    "concave": {"polygon": {"variables": ["y", "x"], "vertices": CONCAVE}},
    "polygon on an angle": {
        "polygon": {"variables": ["x", "yaw"], "vertices": [[0, 2], [8, 3], [1, 4]]}
    },
    "outside": "abs(x) >= 5 or abs(y) >= 5 or 1 > 2",
    "arithmetic": "x * y / (2 + v) - x**3 / 50 >= 2 and not y**-2 > 1",
    "undefined": "sqrt(x) + log(y + 5) + 2**v >= 5",
    "trigonometry": "sin(x) * cos(y / 2) + tan(v / 2) + exp(-x * x) >= 0.5",
    "extremes": "min(x, y, 3) + max(x, -y) + hypot(x, y - 1) <= 6",
    "across pi": "abs(yaw - 3) <= 0.5 and yaw * x >= -3 or yaw >= 3",
    "map": None,
}


def problem_with(kind, directed, folder):
    unsafe = SETS[kind]
    if kind == "map":
        cells = np.where(np.random.default_rng(0).random((50, 60)) < 0.004, 0, 254).astype(np.uint8)
        unsafe = {
            "map": write_map(folder, cells, resolution=0.3, origin=[-9, -7, 0]) | {"radius": 0.2}
        }
    # A heading may change at rest, so a set on it allows no `braking`.
    dropped = ["braking"] if "yaw" in str(SETS[kind]) else []
    if not directed:
        dropped = ["braking", "derivative", "derivative_error"]
    state = {
        n: {k: v for k, v in keys.items() if k not in dropped} for n, keys in unicycle().items()
    }
    return plane_problem(unsafe, state)


def in_graph(problem):
    anywhere = EllipsoidUnion(np.arange(1), np.zeros((1, 1)), np.ones((1, 1, 1)))
    barrier = Barrier.from_envelope(problem, Envelope((anywhere,), np.ones(1), np.zeros(1)))
    runtime = OnnxBarrier(BoundedBarrier(barrier, 0.0, 1.0))
    return lambda states: runtime(states) == 1


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("kind", SETS)
def test_the_graph_agrees_with_numpy_and_errs_towards_the_alarm(tmp_path, kind, directed):
    problem = problem_with(kind, directed, tmp_path)
    margin, graph = problem.alarm_regions["set"], in_graph(problem)
    states = np.random.default_rng(1).uniform(problem.low, problem.high, (1500, 4))
    states[::2, 2] *= 7  # Angles need not be wrapped.
    within = margin.contains(states)
    assert 20 < within.sum() < 1480
    assert graph(states).tolist() == within.tolist()

    # Bisection finds the edge of the margin to the last bit.
    inside, outside = states[within][:20], states[~within][:20]
    for _ in range(60):
        middle = (inside + outside) / 2
        member = margin.contains(middle)[:, None]
        inside, outside = np.where(member, middle, inside), np.where(member, outside, middle)
    assert graph(inside).all()


def test_the_graph_follows_a_speed_that_brakes_and_has_a_derivative():
    state = unicycle()
    state["v"] |= {"derivative": "cos(yaw) - v", "derivative_error": 0.1}
    problem = plane_problem("abs(x) >= 9", state)
    states = np.random.default_rng(1).uniform(problem.low, problem.high, (1500, 4))
    within = problem.alarm_regions["set"].contains(states)
    assert in_graph(problem)(states).tolist() == within.tolist()


@pytest.mark.parametrize("kind", [kind for kind in SETS if kind != "map"])
def test_a_set_covers_only_boxes_that_lie_within_it(tmp_path, kind):
    problem, random = problem_with(kind, False, tmp_path), np.random.default_rng(2)
    region = problem.unsafe["set"]
    middles = random.uniform(problem.low, problem.high, (2000, 4))
    covered = middles[region.covers(middles - 0.1, middles + 0.1)]
    assert len(covered) >= 10
    corners = covered[:, None] + random.choice([-0.1, 0, 0.1], (len(covered), 30, 4))
    assert region.contains(corners.reshape(-1, 4)).all()


def drifting(starts):
    stamps_ns = np.arange(11) * STEP_NS
    shrink = 1 - np.arange(11)[:, None] / 200
    return [Run(f"run{i}", stamps_ns, shrink * start) for i, start in enumerate(starts)]


def half_space(size):
    names = [f"q{index}" for index in range(size)]
    return {
        "state": {name: {"range": [-3, 3], "max_rate": 1} for name in names},
        "initial": {"ball": {"center": [0] * size, "radius": 0.1 * size**0.5}},
        "unsafe": f"{' + '.join(names)} >= {0.25 * size}",
    }


PLANE = {name: {"range": [-6, 6], "max_rate": 1} for name in "xy"}
HARD = {
    "keep in a box": ({"state": PLANE, "unsafe": "abs(x) >= 5 or abs(y) >= 5"}, 4.85),
    "in a notch": ({"state": PLANE, "unsafe": {"polygon": CONCAVE}}, 1.85),
    "24 variables": (half_space(24), 0.1),
    "64 variables": (half_space(64), 0.1),
}


@pytest.mark.parametrize("method", ["holdout", "pick"])
@pytest.mark.parametrize("name", HARD)
def test_any_set_certifies_if_the_runs_keep_clear_of_its_margin(tmp_path, name, method):
    document, size = HARD[name]
    box = {"initial": {"box": {name: [-size, size] for name in document["state"]}}}
    problem = parse_problem(box | document | {"horizon": 1, "max_gap": 0.1, "method": method})
    runs = drifting(np.random.default_rng(0).uniform(-size, size, (30, len(problem.names))))
    save_certificate(certify(problem, runs), tmp_path / "certificate.onnx")
    certificate = load_certificate(tmp_path / "certificate.onnx")
    assert not any(record.violates for record in certificate.runs)
    assert verify(certificate, runs).result == "passed"


def test_an_initial_set_that_reaches_into_a_margin_is_refused_and_none_is_needed():
    runs = drifting(np.random.default_rng(0).uniform(-1, 1, (30, 2)))
    with pytest.raises(NoCertificate, match=r"the start \(.*\) is within the margin of 'set'"):
        certify(plane_problem("x >= 5", initial={"box": {"x": [-1, 4.95]}}), runs)
    anywhere = certify(plane_problem("x >= 5", method="holdout"), runs)
    assert (anywhere.k, anywhere.n, verify(anywhere, runs).result) == (0, 24, "passed")
    assert anywhere.barrier(np.array([[3.0, 3.0]]))[0] > 0
