import numpy as np
import pytest
from support.planar_robot import BOX, document, speed

from barrier_ros import InputError, parse_problem

V, W = speed("linear.x", 1, 2, 1), speed("angular.z", 2, 4, 3)


def without(mapping, *keys):
    return {key: value for key, value in mapping.items() if key not in keys}


def test_a_footprint_may_be_written_as_in_nav2_and_counts_as_its_hull():
    dented = [[0.3, 0.2], [0.1, 0], [0.3, -0.2], [-0.2, -0.2], [-0.2, 0.2]]
    footprint = parse_problem(document(footprint=str(dented))).filter.footprint
    assert sorted(footprint.vertices.tolist()) == sorted(BOX)
    distances, normals = footprint.distance(np.array([[0.25, 0], [0.6, 0.6]]))
    assert distances == pytest.approx([-0.05, 0.5])
    assert normals == pytest.approx(np.array([[1, 0], [0.6, 0.8]]))


def test_the_filter_knows_the_speeds_behind_a_clock():
    problem = parse_problem(document(state={"t": {"clock": True}, "v": V, "w": W}))
    assert problem.filter.axes == {"linear.x": 1, "angular.z": 2}
    assert problem.logged.filter.axes == {"linear.x": 0, "angular.z": 1}


def test_missions_with_speeds_alone_count_as_chained_unless_the_file_says_otherwise():
    missions = document(start={"action": "/navigate_to_pose"})
    assert parse_problem(missions).chained is True
    assert parse_problem({**missions, "chained": False}).chained is False
    assert parse_problem(document()).chained is None


def sensor(**keys):
    return document(obstacles={"eye": keys})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (without(document(), "footprint"), "obstacles: needs a `footprint`"),
        (without(document(), "warning_time"), "'warning_time' is missing"),
        (document(state={"v": V}), "needs the base's turn rate"),
        (document(state={"v": V, "u": V, "w": W}), "same `command` as v"),
        (document(state={"v": without(V, "braking"), "w": W}), "needs its `braking`"),
        (document(state={"v": without(V, "command"), "w": W}), "command_error: needs a `command`"),
        (document(state={"v": {**V, "topic": "/cmd_vel"}, "w": W}), "must be measured"),
        (document(state={"v": {**V, "command": "x"}, "w": W}), "unknown value"),
        (document(state={"x": {"range": [0, 1]}}), "needs a speed with a `command`"),
        (document(footprint=[[0, 0], [1, 1], [2, 2]]), "at least three corners"),
        (document(footprint="[[0, 0"), "at least three corners"),
        (document(footprint=0), "above 0"),
        (document(escape_speed=5), "at most 0.25"),
        (document(close_approach={"speed": 0.1}), "either `action: NAME` or `topic: NAME`"),
        (document(footprint=BOX, laser={"ignore": 0.3}), "must lie within the footprint"),
        (document(laser={"no_return": 7}), "0, nan or short"),
        (sensor(error=0.1), "either `scan: TOPIC` or `points: TOPIC`"),
        (sensor(points="/cloud"), "needs `height"),
        (sensor(points="/cloud", height=[0.1, 1], no_return=True), "'view' is missing"),
    ],
)
def test_an_unsound_or_incomplete_filter_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        parse_problem(keys)
