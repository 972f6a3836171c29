import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.bags import header, joints, make, point

from barrier_ros.errors import InputError
from barrier_ros.state.sources.field_paths import ANGLES, Field, numeric_fields


def turned(x, y, z, w):
    quaternion = make("geometry_msgs/Quaternion", x=x, y=y, z=z, w=w)
    return make("geometry_msgs/QuaternionStamped", header=header(1), quaternion=quaternion)


def read(path, message):
    return Field(path, message).read(message)


@pytest.mark.parametrize("scale", [1.0, -1.0, 3.7, -0.01])
def test_angles_match_scipy_whatever_the_sign_and_length(scale):
    for angles in np.random.default_rng(0).uniform([-3, -1.5, -3], [3, 1.5, 3], (50, 3)):
        message = turned(*Rotation.from_euler("xyz", angles).as_quat() * scale)
        assert [read(f"quaternion.{a}", message) for a in ANGLES] == pytest.approx(angles)


@pytest.mark.parametrize("w", [0.0, math.nan, math.inf, 1e200])
def test_a_quaternion_that_is_no_rotation_is_not_finite(w):
    assert all(math.isnan(read(f"quaternion.{a}", turned(0.0, 0.0, 0.0, w))) for a in ANGLES)


def test_joints_are_found_by_name_in_any_order():
    field = Field("position[elbow]", joints(1, wrist=9))
    assert not field.found
    assert field.read(joints(1, elbow=1, wrist=2)) == 1
    assert field.read(joints(1, wrist=3, elbow=4)) == 4
    assert field.read(joints(1, wrist=3)) is None
    assert field.found
    assert read("velocity[elbow]", joints(1, elbow=1)) is None


def test_an_index_counts_from_either_end_and_a_short_list_is_not_finite():
    field = Field("position[1]", joints(1, a=1, b=2))
    assert field.read(joints(1, a=1, b=2)) == 2
    assert math.isnan(field.read(joints(1, a=1)))
    assert read("position[-1]", joints(1, a=1, b=5)) == 5


@pytest.mark.parametrize(
    "path", ["point.q", "pose.x", "point", "point.x.y", "point.x[0]", "point.yaw", "__class__"]
)
def test_a_wrong_field_lists_the_right_ones(path):
    with pytest.raises(InputError, match=r"has no number at .*; it has point.x, point.y, point.z"):
        Field(path, point(1, 0))


@pytest.mark.parametrize("path", ["", ".x", "point..x", "point.x.", "a[", "a[]", "point x"])
def test_a_malformed_path_is_refused(path):
    with pytest.raises(InputError, match="is not a field path"):
        Field(path, SimpleNamespace())


def test_constants_are_not_fields():
    status = make("sensor_msgs/NavSatStatus", status=0, service=1)
    assert numeric_fields(status) == ["status", "service"]


def test_rclpy_messages_read_like_those_from_bags():
    sensor_msgs = pytest.importorskip("sensor_msgs.msg")
    std_msgs = pytest.importorskip("std_msgs.msg")
    imu = sensor_msgs.Imu()
    imu.orientation.z, imu.orientation.w, imu.orientation_covariance[4] = 1.0, 1.0, 0.25
    assert read("orientation.yaw", imu) == pytest.approx(math.pi / 2)
    assert read("orientation_covariance[4]", imu) == 0.25
    assert read("data", std_msgs.Byte(data=b"\x07")) == 7
    assert read("data", std_msgs.Bool(data=True)) == 1
    live = sensor_msgs.JointState(name=["a", "b"], position=[1.0, 2.0])
    assert numeric_fields(live) == numeric_fields(joints(1, a=1, b=2))
    assert [read(path, live) for path in numeric_fields(live)] == [1, 2]
