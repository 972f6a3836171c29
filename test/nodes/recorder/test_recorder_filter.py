"""The recorder keeps what the safety filter's checks need, from real messages over DDS."""

import time

import numpy as np
import yaml
from support.filter_bags import filter_document
from support.ros import LATCHED

from barrier_ros import load_problem, read_runs
from barrier_ros.findings.codes import Code
from barrier_ros.runs.consistency import classify_runs

# isort: split
from geometry_msgs.msg import TransformStamped, TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan, PointCloud2, PointField
from tf2_msgs.msg import TFMessage


def test_commands_scans_and_mounts_are_recorded(ros, tmp_path):
    file, bag = tmp_path / "problem.yaml", tmp_path / "bag"
    document = filter_document(horizon=1)
    document["obstacles"]["camera"] = {"points": "/points", "height": [0, 1]}
    for sensor in document["obstacles"].values():
        sensor["max_gap"] = 60  # The topics may overtake each other.
    document["max_gap"] = 60
    file.write_text(yaml.safe_dump(document, sort_keys=False))
    recorder = ros.start("recorder", problem=file, output=bag)

    mount = TransformStamped(child_frame_id="laser")
    mount.header.frame_id, mount.transform.translation.x = "base_link", -0.5
    ros.publisher(TFMessage, "/tf_static", LATCHED).publish(TFMessage(transforms=[mount]))
    odometry, command = Odometry(child_frame_id="base_link"), TwistStamped()
    odometry.twist.twist.linear.x = command.twist.linear.x = 0.3
    # These returns are on the footprint only if the mount is applied.
    scan = LaserScan(angle_increment=0.01, range_max=8.0, ranges=[0.6] * 10)
    fields = [PointField(name=name, offset=4 * i, datatype=7) for i, name in enumerate("xyz")]
    cloud = PointCloud2(height=1, width=2, point_step=12, row_step=24, fields=fields)
    cloud.data = np.array([[3, 0, 0.5], [3, 0.1, 0.5]], "<f4").tobytes()
    scan.header.frame_id = cloud.header.frame_id = "laser"
    messages = {"/cmd_vel": command, "/scan": scan, "/points": cloud, "/odom": odometry}
    publishers = {topic: ros.publisher(type(each), topic) for topic, each in messages.items()}
    for _ in range(25):
        for topic, message in messages.items():
            message.header.stamp = ros.node.get_clock().now().to_msg()
            publishers[topic].publish(message)
        time.sleep(0.05)
    ros.diagnostic("/barrier_recorder", lambda _, values: values["messages"] == "101")
    assert recorder.end() == 0
    assert "violations 1" in recorder.output

    problem = load_problem(file)
    (found,) = classify_runs(problem, read_runs(problem, [bag]))
    assert {finding.code for finding in found.findings} - {Code.SAMPLES_LAG} == {Code.CONTACT}
