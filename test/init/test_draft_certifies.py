"""Logs with traits that could mislead init. The drafted file must certify them without edits."""

import math

import numpy as np
import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from support.bags import EPOCH_NS, STORE, joints, make, point, write_bag
from support.transforms import link, merged, sent

from barrier_ros import certify, load_problem, read_runs
from barrier_ros.arrays import to_ns
from barrier_ros.cli.main import main

PX4 = get_typestore(Stores.ROS2_JAZZY)
PX4.register(
    get_types_from_msg(
        "uint64 timestamp\nfloat32[3] position\nfloat32[4] q\nuint8 reset_counter",
        "px4_msgs/msg/VehicleOdometry",
    )
)


def path_of(seed, rate):
    """Return the times and positions of a cart at 0.5 m/s, in a different hour for each seed."""
    rng = np.random.default_rng(seed)
    times = np.arange(3 * rate) / rate
    x, y = rng.uniform(-0.1, 0.1, (2, 1)) + rng.normal(0, 3e-4, (2, len(times)))
    return zip(3600 * seed + times, x + 0.5 * times, y + 0.1 * np.sin(times), strict=True)


def ns(seconds):
    return EPOCH_NS + to_ns(seconds)


def in_bursts(seed):
    for index, (seconds, x, y) in enumerate(path_of(seed, 100)):
        stamp_ns = ns(seconds + (9 - index % 10) * 0.0099)
        yield "/mocap", stamp_ns, point(stamp_ns, x, y)


def wrapping(seed):
    for seconds, x, y in path_of(seed, 50):
        yield (
            "/arm",
            ns(seconds),
            joints(ns(seconds), lift=y, turn=math.remainder(x + 2.5, math.tau)),
        )


def own_timestamp(seed):
    for index, (seconds, x, y) in enumerate(path_of(seed, 50)):
        held_s = (70 - index) * 0.0199 if 50 < index < 70 else 0
        message = make(
            "px4_msgs/VehicleOdometry",
            PX4,
            timestamp=round((1 + seconds) * 1e6),
            position=np.array([x, y, -x / 3], np.float32),
            q=np.array([1, 0, 0, 0], np.float32),
            reset_counter=0,
        )
        yield "/fmu/out/vehicle_odometry", ns(seconds + held_s), message


def in_tf(seed):
    path = list(path_of(seed, 20))
    return merged(
        (sent(t, link(t, "odom", "base_link", x, y, y)) for t, x, y in path),
        (sent(t + 0.01, link(t + 1, "map", "odom", 5, 1)) for t, _, _ in path[::2]),
    )


def initialised(folder, pilot):
    assert main(["init", str(pilot), "-o", str(folder / "problem.yaml")]) == 0
    return load_problem(folder / "problem.yaml")


@pytest.fixture
def certified(tmp_path):
    def run(messages_of, store=STORE):
        pilot, *bags = (
            write_bag(tmp_path / f"run{seed}", messages_of(seed), store=store) for seed in range(11)
        )
        problem = initialised(tmp_path, pilot)
        certificate = certify(problem, read_runs(problem, bags))
        assert (certificate.k, certificate.n) == (0, 8)
        return problem

    return run


def test_stamps_in_bursts_increase_the_error(certified, capsys):
    problem = certified(in_bursts)
    x = problem.variables[0]
    assert (problem.max_gap, x.max_rate) == (0.15, pytest.approx(0.75, abs=0.03))
    # The first message of a burst is 0.09 s older than its stamp.
    assert 0.09 * x.max_rate < x.error < 0.09
    assert "bursts" in capsys.readouterr().err


def test_a_joint_that_wraps_is_an_angle(certified):
    lift, turn = certified(wrapping).variables
    assert (lift.angle, turn.angle) == (False, True)
    assert turn.max_rate < 1


def test_px4_is_timed_by_its_own_field(certified):
    problem = certified(own_timestamp, PX4)
    assert (problem.names, problem.time_field) == (("x", "y", "z"), ("timestamp", 1000))
    assert (problem.max_gap, problem.max_rates[0]) == (0.06, pytest.approx(0.75, abs=0.05))


def test_a_pose_in_tf_is_read_in_the_map(certified):
    problem = certified(in_tf)
    assert problem.names == ("x", "y", "yaw")
    assert {variable.tf for variable in problem.variables} == {("map", "base_link")}


def test_joints_named_like_units_keep_their_names(tmp_path):
    arm = [("/arm", ns(t), joints(ns(t), A1=x, A2=y, m=x + y)) for t, x, y in path_of(0, 10)]
    assert initialised(tmp_path, write_bag(tmp_path / "bag", arm)).names == ("A1", "A2", "m")


def from_table(folder, times, values):
    rows = np.column_stack([times, values])
    np.savetxt(folder / "a.csv", rows, "%.6f", ",", header="time,x", comments="")
    return initialised(folder, folder / "a.csv")


def test_a_slow_sensor_is_timed_in_seconds(tmp_path):
    problem = from_table(tmp_path, np.arange(40) * 1.01, np.arange(40) / 7)
    assert (problem.table.time_unit, problem.horizon) == ("s", 35)


def test_max_gap_covers_the_pilot_s_dropout(tmp_path):
    times = np.r_[0:400, 440:900] / 1000
    assert 0.041 < from_table(tmp_path, times, times).max_gap < 0.15


def test_a_step_is_no_noise(tmp_path, capsys):
    times = np.arange(400) / 100
    problem = from_table(tmp_path, times, np.random.default_rng(1).normal(80.0 * (times > 1)))
    assert 3 < problem.errors[0] < 7
    assert "fit the file: 1 of 1" in capsys.readouterr().err
