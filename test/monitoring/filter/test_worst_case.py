"""Random robots, with the worst errors and delays that their problems allow, touch nothing."""

import os

import numpy as np
import pytest
from support.planar_robot import Robot, document, gap_to, speed, turned, wall

from barrier_ros.monitoring.filter.command_search import CommandSearch

SEEDS = range(int(os.environ.get("BARRIER_ROS_FILTER_SEEDS", "4")))


@pytest.fixture(autouse=True, params=["as shipped", "the proof alone"])
def _rules(request, monkeypatch):
    # The stand-off would hide a fault in the test that the proof rests on.
    if request.param == "the proof alone":
        monkeypatch.setattr(CommandSearch, "_discomforts", lambda _, rows: [None] * len(rows))


def random_keys(random, **keys):
    def any_speed(part, top):
        rate = top * random.uniform(1.5, 4)
        errors = random.uniform(0, 0.04, 2) * top
        return speed(part, top, rate, rate * random.uniform(0.5, 1), *errors.tolist())

    state = {"v": any_speed("linear.x", random.uniform(0.5, 1.5)), "w": any_speed("angular.z", 2)}
    kind = random.integers(4)
    if kind == 0:
        state["u"] = any_speed("linear.y", 0.8)
    if kind == 1:
        del state["w"]["command"], state["w"]["command_error"]
        state["w"]["field"] = "twist.twist.angular.z"
    angles = np.sort(np.arange(5) * 2 * np.pi / 5 + random.uniform(0, 1.1, 5))
    outline = np.column_stack([np.cos(angles), np.sin(angles)]) * random.uniform(0.15, 0.4, 2)
    laser = {"error": random.uniform(0, 0.03), "max_gap": random.uniform(0.05, 0.25)}
    return document(
        state=state,
        footprint=outline.tolist() if random.random() < 0.6 else random.uniform(0.1, 0.35),
        laser=laser | keys.pop("laser", {}),
        max_gap=random.uniform(0.04, 0.12),
        latency=random.uniform(0, 0.06),
        warning_time=random.uniform(0.01, 0.2),
        # A base that may always miss its command by `command_error` cannot creep away for certain.
        escape_speed=0,
        **keys,
    )


def ramming(robot):
    """Drive at the nearest post, or for a while give any command."""
    phase = np.random.default_rng([robot.seed, robot.now_ms // 1500])
    tops = {v.name: v.high for v in robot.variables}
    if phase.random() < 0.3:
        return {name: top * phase.choice([-1, 0, 1]) for name, top in tops.items()}
    local = turned(robot.posts[:, :2] - robot.pose[:2], -robot.pose[2])
    x, y = local[np.hypot(*local.T).argmin()]
    if "u" in tops:
        return {"v": 3 * x, "u": 3 * y, "w": phase.uniform(-1, 1)}
    return {"v": tops["v"] * np.sign(x), "w": np.clip(2 * np.arctan(y / x), -2, 2)}


def room(random, footprint):
    corners = [(-1.5, -1.5), (1.5, -1.5), (1.5, 1.5), (-1.5, 1.5), (-1.5, -1.5)]
    posts = np.column_stack([random.uniform(-1.5, 1.5, (4, 2)), random.uniform(0.04, 0.2, 4)])
    posts = posts[(gap_to(footprint, posts) > 0.3) & (np.hypot(*posts[:, :2].T) > 0.6)]
    return np.concatenate([posts, *map(wall, corners, corners[1:])])


@pytest.mark.parametrize("seed", SEEDS)
def test_a_still_obstacle_is_never_touched(seed):
    random = np.random.default_rng(seed)
    keys = random_keys(random)
    mount = (*random.uniform(-0.1, 0.1, 2), random.uniform(-3, 3))
    robot = Robot(keys, room(random, keys["footprint"]), seed, worst=True, mount=mount)
    robot.drive(ramming, 5)
    assert robot.contact_speed is None
    assert robot.distance > 0.2
    assert any(result.source == "laser" for result in robot.results)


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_a_person_is_never_touched_above_the_contact_speed(seed):
    random = np.random.default_rng([1, seed])
    keys = random_keys(random, laser={"speed": 1.2}, contact_speed=0.25)
    bearing = random.uniform(-0.3, 0.3)
    towards = -np.array([np.cos(bearing), np.sin(bearing)])
    person = np.append(-4.5 * towards, 0.2)
    robot = Robot(keys, person[None], seed, worst=True, walking=1.2 * towards)

    def at_the_person(robot):
        offset = robot.pose[:2] - robot.posts[0, :2]
        robot.walking = 1.2 * offset / np.linalg.norm(offset)
        return {"v": 2.0, "w": 0.0}

    robot.drive(at_the_person, 6)
    assert max(result.command["v"] for result in robot.results) > 0.3
    assert robot.contact_speed <= 0.25


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_no_sample_is_within_the_margin_of_an_unsafe_set(seed):
    random = np.random.default_rng([2, seed])
    keys = random_keys(random)
    speeds = {"v": keys["state"]["v"], "w": speed("angular.z", 2, 5, 3)}
    position = {"range": [-9, 9], "max_rate": 1.5, "error": random.uniform(0, 0.05)}
    keys["state"] = {
        "x": {**position, "derivative": "v * cos(yaw)"},
        "y": {**position, "derivative": "v * sin(yaw)"},
        "yaw": {"angle": True, "max_rate": 2, "error": 0.03, "derivative": "w"},
        **speeds,
    }
    del keys["obstacles"], keys["footprint"]
    centre = turned([1.2, 0], random.uniform(-1, 1))
    keys["unsafe"] = {
        "pit": {"ball": {"center": dict(zip("xy", centre, strict=True)), "radius": 0.4}}
    }
    robot = Robot(keys, np.append(centre, 0.4)[None], seed, worst=True).drive(ramming, 5)
    assert robot.contact_speed is None
    assert not robot.problem.alarm_regions["pit"].contains(np.array(robot.states)).any()
    assert any(result.source == "pit" for result in robot.results)
