"""Scans and clouds become obstacles at the right place on the base."""

import math

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from support.bags import header, make
from support.filter_bags import RAYS, filter_problem, laser_scan, mount, ns, odometry, one_return

from barrier_ros.errors import InputError
from barrier_ros.logs.bags.bag import open_bag
from barrier_ros.state.pipeline import StatePipeline

CLOUD = {"points": "/scan", "height": [0.1, 1.0]}
LEFT = RAYS // 4
HALF = math.sqrt(0.5)


def started(laser=None, child="base_link", **settings):
    pipeline = StatePipeline(filter_problem(laser, **settings))
    pipeline.feed("/odom", odometry(0, child=child), ns(0))
    return pipeline


def returns(pipeline, topic, message):
    pipeline.feed(topic, message, ns(0))
    return [scan.points[scan.is_return] for _, scan in pipeline.new_scans]


def test_the_topics():
    problem = filter_problem()
    assert StatePipeline(problem).topics == ["/odom", "/cmd_vel", "/scan", "/tf", "/tf_static"]
    assert StatePipeline(problem).optional == ["/tf_static", "/tf"]
    assert "/cmd_vel" not in StatePipeline(problem, own_commands=True).topics


@pytest.mark.parametrize(
    ("q", "ray", "expected"),
    [
        ((0.0, 0.0, 0.0, 1.0), LEFT, (0.1, 1.0)),
        ((0.0, 0.0, HALF, HALF), LEFT, (-0.9, 0.0)),
        ((1.0, 0.0, 0.0, 0.0), LEFT, (0.1, -1.0)),  # upside down
        ((0.0, math.sin(0.2), 0.0, math.cos(0.2)), 0, (0.1 + math.cos(0.4), 0.0)),  # tilted
    ],
)
def test_a_mount_in_three_dimensions(q, ray, expected):
    pipeline = started()
    pipeline.feed("/tf_static", mount((0.1, 0.0, 0.5), q), ns(0))
    (points,) = returns(pipeline, "/scan", laser_scan(0, one_return(ray, 1.0), time_increment=1e-3))
    np.testing.assert_allclose(points, [expected], atol=1e-6)
    assert pipeline.new_scans[0][1].sweep_ns == (RAYS - 1) * 10**6


@pytest.mark.parametrize(
    ("child", "settings", "frame"),
    [("chassis", {}, "chassis"), ("", {}, "base_link"), ("chassis", {"base_frame": "b"}, "/b")],
)
def test_a_sensor_in_the_base_frame_needs_no_tf(child, settings, frame):
    assert returns(started(child=child, **settings), "/scan", laser_scan(0, frame=frame))


def test_a_scan_waits_for_its_mount():
    pipeline = started()
    assert not returns(pipeline, "/scan", laser_scan(0.05, one_return(0, 1.0)))
    assert "connects base_link to laser" in pipeline.never_found()
    assert not returns(pipeline, "/tf", mount((0.0, 0.0, 0.0), seconds=0))
    assert not returns(pipeline, "/tf", mount((0.02, 0.0, 0.0), seconds=0.02))
    (points,) = returns(pipeline, "/tf", mount((0.1, 0.0, 0.0), seconds=0.1))
    np.testing.assert_allclose(points, [(1.05, 0)], atol=1e-6)
    assert not pipeline.never_found()


def test_two_mounts_that_disagree_give_no_scan():
    pipeline = started()
    for x in (0.1, 0.2):
        pipeline.feed("/tf_static", mount((x, 0.0, 0.0)), ns(0))
    assert not returns(pipeline, "/scan", laser_scan(0))


@pytest.mark.parametrize(
    "members", [{"angle_increment": math.nan}, {"range_max": 0.0}, {"time_increment": 1.0}]
)
def test_a_malformed_scan_is_not_used(members):
    assert not returns(started(), "/scan", laser_scan(0, frame="base_link", **members))


@pytest.mark.parametrize(
    ("laser", "topic", "message"),
    [
        (None, "/scan", odometry(0)),
        (CLOUD, "/scan", laser_scan(0)),
        (None, "/cmd_vel", odometry(0)),
    ],
)
def test_a_wrong_type_is_refused(laser, topic, message):
    with pytest.raises(InputError, match="the type of"):
        started(laser).feed(topic, message, ns(0))


@pytest.mark.parametrize(("dtype", "datatype"), [("<f4", 7), (">f8", 8)])
def test_a_cloud_in_an_optical_frame_with_padding(dtype, datatype):
    # The camera is 0.5 m up. The points are an obstacle, the floor, the ceiling and an invalid one.
    rows = np.zeros((2, 3, 4), dtype)
    rows[:, :2, 1:] = [[(-1, 0, 2), (0, 0.5, 1)], [(0, -2, 1), (np.nan,) * 3]]
    size = rows.itemsize
    fields = [
        make("sensor_msgs/PointField", name=name, offset=size * i, datatype=datatype, count=1)
        for i, name in enumerate("ixyz")
    ]
    shape = {"height": 2, "width": 2, "point_step": 4 * size, "row_step": 12 * size}
    cloud = make(
        "sensor_msgs/PointCloud2",
        header=header(ns(0), "laser"),
        fields=fields,
        is_bigendian=dtype[0] == ">",
        data=np.frombuffer(rows.tobytes(), np.uint8),
        is_dense=False,
        **shape,
    )
    pipeline = started(CLOUD)
    pipeline.feed("/tf_static", mount((0.0, 0.0, 0.5), (-0.5, 0.5, -0.5, 0.5)), ns(0))
    (points,) = returns(pipeline, "/scan", cloud)
    np.testing.assert_allclose(points, [(2, 1)], atol=0.02)
    cloud.data = cloud.data[:-40]
    assert not returns(pipeline, "/scan", cloud)


@pytest.mark.parametrize("name", ["demo_stationary_simple_environment", "positive_2"])
def test_real_scans_agree_with_a_direct_decoding(public_data, name):
    path = public_data / "laser" / f"{name}.bag"
    with AnyReader([path]) as reader:
        first = next(each for each in reader.connections if each.msgtype.endswith("/LaserScan"))
        wanted = [each for each in reader.connections if each.topic == first.topic]
        direct = [reader.deserialize(data, first.msgtype) for *_, data in reader.messages(wanted)]
    # With so small a `min_width`, no unusable ray takes its neighbour's range.
    laser = {"scan": first.topic, "min_width": 1e-9}
    pipeline = started(laser, base_frame=direct[0].header.frame_id)
    with open_bag(path) as bag:
        for (topic, _, message), expected in zip(bag.messages([first.topic]), direct, strict=True):
            (points,) = returns(pipeline, topic, message)
            ranges = expected.ranges.astype(float)
            angles = expected.angle_min + expected.angle_increment * np.arange(len(ranges))
            valid = (ranges >= expected.range_min) & (ranges <= expected.range_max)
            places = (ranges[valid] * [np.cos(angles[valid]), np.sin(angles[valid])]).T
            np.testing.assert_allclose(points, places, atol=1e-9)
            scan, stamp = pipeline.new_scans[0][1], expected.header.stamp
            assert scan.stamp_ns == stamp.sec * 10**9 + stamp.nanosec and not scan.is_blind
