"""Each bound holds by itself. In a closed loop, the slack of one would hide the loss of another."""

import numpy as np
import pytest
from support.planar_robot import AROUND, BOX, MS, START_NS, document, speed, turned

from barrier_ros import SafetyFilter, parse_problem
from barrier_ros.monitoring.filter.base_model import BaseModel, SpeedBounds
from barrier_ros.monitoring.filter.command_search import CommandSearch
from barrier_ros.monitoring.filter.swept_area import DIRECTIONS, displacement, swept_supports
from barrier_ros.problem.footprint import Footprint

FINE = np.linspace(-np.pi, np.pi, 7200, endpoint=False)


def poses_within(bounds, random):
    """Yield the step and the pose along a motion whose speeds jump between their bounds."""
    pose = np.zeros(3)
    sides = random.random(3) < 0.5
    for step, step_s in enumerate(bounds.steps_s[0]):
        sides ^= random.random(3) < 0.15
        speeds = np.where(sides, bounds.low[0, step], bounds.high[0, step]) * step_s / 8
        for _ in range(8):
            pose = pose + np.append(turned(speeds[:2], pose[2] + speeds[2] / 2), speeds[2])
            yield step, pose


@pytest.mark.parametrize("seed", range(40))
def test_the_swept_area_and_the_displacement_hold_every_motion(seed):
    random = np.random.default_rng(seed)
    middle = random.uniform(-1, 1, 3) * [1, seed % 2, 3] + np.zeros((1, 6, 3))
    half = random.uniform(0, 0.5, (1, 6, 3)) * (random.random(3) < 0.6)
    bounds = SpeedBounds(middle - half, middle + half, random.uniform(0.02, 0.08, (1, 6)))
    supports = swept_supports(Footprint.around(np.array(BOX)), bounds)[0]
    for step, pose in poses_within(bounds, random):
        outline = pose[:2] + turned(BOX, pose[2])
        assert (outline @ DIRECTIONS.T <= supports[step] + 1e-4).all()
    moved, points = displacement(bounds), random.uniform(-2, 2, (20, 2))
    errors = (turned(points - pose[:2], -pose[2]) - moved.apply(points)) @ DIRECTIONS.T
    allowed = moved.shift_error + moved.turn_error * np.hypot(*points.T)[:, None]
    assert (abs(errors) <= allowed + 1e-4).all()
    assert moved.undo(moved.apply(points)) == pytest.approx(points)


def is_clear(monkeypatch, distance, *, bearing=0.0, angles=FINE, age_ms=0, **case):
    """Return whether 1 m/s is clear of a return `distance` from the base's origin at the scan.

    The base has no errors unless `case` gives some, and cannot turn.
    """
    monkeypatch.setattr(CommandSearch, "_discomforts", lambda _, rows: [None] * len(rows))
    exact = {"error": 0, "command_error": 0}
    state = {
        "v": speed("linear.x", 2, 2, 2, **exact | case.get("v", {})),
        "w": speed("angular.z", 2, 1e-6, 1e-6, **exact | case.get("w", {})),
    }
    laser = {"error": 0, "max_gap": 1} | case.get("laser", {})
    times = {"max_gap": 0.1, "latency": 0, "warning_time": 0.1}
    safety = SafetyFilter(parse_problem(document(state=state, laser=laser, **times)))
    ranges = np.where(abs(angles - bearing) < 1e-4, distance, np.inf)
    scan_ns = START_NS - age_ms * MS
    safety.observe_scan("laser", scan_ns, angles, ranges, sweep_s=case.get("sweep_s", 0))
    for ms in range(-300, 1):
        safety.observe(START_NS + ms * MS, (1.0, 0))
    safety.observe_command(START_NS - 50 * MS, {"v": case.get("earlier", 1.0)})
    safety.observe_command(START_NS - 10 * MS, {"v": 1.0})
    return safety.limit(START_NS, {"v": 1.0}).fraction == 1


# The robot's radius is 0.25 m. At 1 m/s it covers 0.2 m until it brakes, and 0.25 m after that.
@pytest.mark.parametrize(
    ("case", "reach"),
    [
        ({}, 0.7),
        ({"laser": {"error": 0.1}}, 0.8),
        ({"angles": AROUND[::10]}, 0.7 / (1 - np.radians(10))),
        ({"age_ms": 200}, 0.9),
        ({"sweep_s": 0.15}, 0.85),
        # It may have been 0.3 m/s faster since the scan, and brakes from there towards its command.
        ({"v": {"error": 0.3}, "age_ms": 250}, 0.25 + 0.325 + 0.13 + 0.12 + 0.3025),
        ({"v": {"error": 0.3}}, 0.25 + 0.13 + 0.12 + 0.3025),
        ({"v": {"command_error": 0.4}}, 0.25 + 0.24 + 0.49),
        ({"laser": {"speed": 1}}, 0.7 + 0.7),
        ({"laser": {"speed": 1}, "age_ms": 250}, 0.95 + 0.95),
    ],
)
def test_each_source_of_error_is_allowed_for(monkeypatch, case, reach):
    assert not is_clear(monkeypatch, reach - 0.001, **case)
    assert is_clear(monkeypatch, reach * 1.15, **case)


def test_an_earlier_command_still_counts(monkeypatch):
    assert is_clear(monkeypatch, 0.73)
    assert not is_clear(monkeypatch, 0.73, earlier=1.9)


def test_a_turn_since_the_scan_may_have_gone_unmeasured(monkeypatch):
    # A gyroscope's error of 1 rad/s hides 0.25 rad. The stop itself is made straight.
    case = {"bearing": FINE[3600 + 480], "age_ms": 250}
    monkeypatch.setattr(BaseModel, "stop", straight_stop)
    assert is_clear(monkeypatch, 0.85, **case)
    assert not is_clear(monkeypatch, 0.85, w={"error": 1}, **case)


def straight_stop(self, now_ns, expiry_ns, commands):
    speeds = np.zeros((len(commands), 2, 2)) + commands[:, None]
    return SpeedBounds(speeds, speeds, np.tile([0, 0.45], (len(commands), 1)))
