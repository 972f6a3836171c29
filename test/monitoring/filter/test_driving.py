"""How an ordinary robot drives through the filter."""

import numpy as np
import pytest
from support.planar_robot import BOX, Robot, document, speed, wall

FOOTPRINTS = pytest.mark.parametrize("footprint", [0.25, BOX], ids=["round", "box"])
FORWARD = {"v": 1.0, "w": 0.0}


def forward_speeds(robot):
    return np.array([result.command["v"] for result in robot.results])


def with_pose(**keys):
    position = {"range": [-9, 9], "max_rate": 1.1, "error": 0.03}
    keys = document(unsafe={"stairs": "x >= 1.5"}, **keys)
    keys["state"] |= {
        "x": {**position, "derivative": "v * cos(yaw)"},
        "y": {**position, "derivative": "v * sin(yaw)"},
        "yaw": {"angle": True, "max_rate": 2.1, "error": 0.02, "derivative": "w"},
    }
    del keys["obstacles"], keys["footprint"]
    return keys


@FOOTPRINTS
def test_it_stops_gently_at_a_wall_stays_still_and_backs_away(footprint):
    robot = Robot(document(footprint=footprint), wall((2, -3), (2, 3))).drive(FORWARD, 5)
    speeds = forward_speeds(robot)[2:]
    assert 0.03 < robot.least_gap < 0.2
    assert speeds.max() == 1
    assert abs(np.diff(speeds)).max() < 0.3
    assert not speeds[speeds.argmin() :].any()
    assert not any(result.command["w"] for result in robot.results)
    assert robot.results[-1].source == "laser"
    assert robot.drive({"v": -0.5}, 0.3).results[-1].fraction == 1


@FOOTPRINTS
def test_a_door_is_passed_at_full_speed(footprint):
    posts = np.concatenate([wall((1.5, 0.43), (1.5, 2)), wall((1.5, -0.43), (1.5, -2))])
    robot = Robot(document(footprint=footprint), posts).drive(FORWARD, 2.5)
    assert forward_speeds(robot)[2:].min() == 1


@FOOTPRINTS
@pytest.mark.parametrize("steer", [True, False])
def test_it_steers_round_a_door_post_only_if_allowed(footprint, steer):
    robot = Robot(document(footprint=footprint, steer=steer), wall((1, 0.2), (1, 2)))
    robot.drive({"v": 0.4}, 6)
    assert robot.contact_speed is None
    assert (robot.pose[0] > 1.2) == any(result.steered for result in robot.results) == steer
    assert forward_speeds(robot).max() <= 0.4


def test_slowing_keeps_the_curvature():
    robot = Robot(document(steer=False), wall((1, -3), (1, 3))).drive({"v": 1, "w": 0.4}, 1.5)
    slowed = [result for result in robot.results if 0 < result.fraction < 1]
    assert slowed
    for result in slowed:
        assert result.command == pytest.approx({"v": result.fraction, "w": 0.4 * result.fraction})


def test_a_sideways_drive_stops_at_a_wall_beside_it():
    keys = document(footprint=BOX)
    keys["state"]["u"] = speed("linear.y", 0.6, 2, 1.5)
    robot = Robot(keys, wall((-2, 1), (2, 1))).drive({"u": 0.5}, 3.5)
    assert 0.03 < robot.least_gap < 0.2
    assert "to the left" in robot.results[-1].cause


@pytest.mark.parametrize("escape_speed", [0.05, 0])
def test_a_robot_that_starts_too_near_may_only_creep_away(escape_speed):
    keys = document(laser={"error": 0.04}, escape_speed=escape_speed)
    robot = Robot(keys, wall((0.345, -2), (0.345, 2))).drive(FORWARD, 0.5)
    assert not forward_speeds(robot).any()
    robot.drive({"v": -0.5}, 2)
    creeping = [result.command["v"] for result in robot.results if result.escaping]
    assert creeping == pytest.approx([-0.05] * len(creeping))
    assert bool(creeping) == (robot.results[-1].fraction == 1) == bool(escape_speed)


def test_it_stops_short_of_an_unsafe_set_and_turns_and_leaves():
    robot = Robot(with_pose(), np.zeros((0, 3))).drive(FORWARD, 3.5)
    assert 1.1 < robot.pose[0] < 1.45
    assert (robot.results[-1].fraction, robot.results[-1].source) == (0, "stairs")
    robot.drive({"w": 1.5}, 2.1).drive(FORWARD, 1)
    assert robot.results[-1].fraction == 1


@pytest.mark.parametrize("x", [1.45, 1.6])
def test_it_creeps_out_of_a_set_or_its_margin_but_no_deeper(x):
    robot = Robot(with_pose(), np.zeros((0, 3)), pose=np.array([x, 0, 0])).drive(FORWARD, 0.5)
    assert not forward_speeds(robot).any()
    assert robot.drive({"v": -0.5}, 1).pose[0] < x - 0.03
