"""Follows docs/tutorial.md with the page's own commands."""

import io
import math
import re
import shlex
import sys
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pytest
import yaml
from support.bags import header, make, write_bag

from barrier_ros.cli.main import main
from barrier_ros.examples.catalog import EXAMPLES

PAGE = (Path(__file__).parents[1] / "docs" / "tutorial.md").read_text(encoding="utf-8")
BLOCKS = re.findall(r"^```(\w+)\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)
PILOTS, RUNS = 5, 64
AISLE = EXAMPLES["aisle"]


def record(path, run, number):
    still = make("geometry_msgs/Vector3", x=0.0, y=0.0, z=0.0)
    twist = make("geometry_msgs/Twist", linear=still, angular=still)
    twist = make("geometry_msgs/TwistWithCovariance", twist=twist, covariance=np.zeros(36))
    messages = []
    stamps_ns = run.stamps_ns + (1_700_000_000 + 60 * number) * 10**9
    for stamp_ns, (x, y, yaw) in zip(stamps_ns.tolist(), run.states.tolist(), strict=True):
        turn = make("geometry_msgs/Quaternion", x=0, y=0, z=math.sin(yaw / 2), w=math.cos(yaw / 2))
        place = make("geometry_msgs/Point", x=x, y=y, z=0)
        pose = make("geometry_msgs/Pose", position=place, orientation=turn)
        odometry = make(
            "nav_msgs/Odometry",
            header=header(stamp_ns, "odom"),
            child_frame_id="base_link",
            pose=make("geometry_msgs/PoseWithCovariance", pose=pose, covariance=np.zeros(36)),
            twist=twist,
        )
        messages.append(("/odom", stamp_ns, odometry))
    write_bag(path, messages)


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """The folder after all steps but the monitor, and what each command printed."""
    folder = tmp_path_factory.mktemp("tutorial")
    runs = AISLE.simulate(PILOTS + 2 * RUNS, 1)
    pallet = AISLE.problem().unsafe["pallet"]
    faulty = AISLE.simulate(30, 2, faulty=True)
    incident = next(each for each in faulty if pallet.contains(each.true_states).any())
    record(folder / "incident", incident.run, 1000)
    places = ["pilots"] * PILOTS + ["runs"] * RUNS + ["fresh"] * RUNS
    for number, (place, each) in enumerate(zip(places, runs, strict=True)):
        record(folder / place / f"run{number}", each.run, number)

    printed = {}
    for language, block in BLOCKS:
        if language == "yaml":
            path = folder / "problem.yaml"
            edited = yaml.safe_load(path.read_bytes()) | yaml.safe_load(block)
            path.write_text(yaml.safe_dump(edited, sort_keys=False))
        for line in block.splitlines() if language == "sh" else ():
            if "--ros-args" in line:
                continue
            program, *arguments = shlex.split(line, comments=True)
            with pytest.MonkeyPatch.context() as patch, redirect_stdout(io.StringIO()) as output:
                patch.chdir(folder)
                assert (program, main(arguments)) == ("barrier-ros", "# exit status 1" in line)
            printed.setdefault(arguments[0], []).append(output.getvalue())
    return folder, printed


def test_the_commands_print_what_the_page_says(followed):
    folder, printed = followed
    claims = [" ".join(block.split()) for language, block in BLOCKS if language == "text"]
    assert [text.splitlines()[0] for text in printed["certify"]] == claims
    assert claims[1] in printed["inspect"][0]
    assert re.search(rf"^ +0 +\d+ +{RUNS} .*\n +1 +\d+ +104 ", printed["plan"][0], re.MULTILINE)
    assert "WARNING" in printed["replay"][0]
    assert (folder / "result" / "report.html").is_file()


@pytest.mark.parametrize("result", ["result", "safe"])
def test_the_monitor_lets_a_normal_run_go_and_objects_to_the_pallet(followed, tmp_path, result):
    pytest.importorskip("rclpy", reason="rclpy is not installed")
    from nav_msgs.msg import Odometry
    from std_msgs.msg import Bool
    from support.ros import ros_domain

    (line,) = (line.replace("result", result) for line in PAGE.splitlines() if "--ros-args" in line)
    command = [sys.executable if word == "python3" else word for word in shlex.split(line)]
    with ros_domain(tmp_path) as ros:
        stops = ros.listen(Bool, "/barrier_monitor/stop")
        # A loaded machine must not make the samples stale.
        monitor = ros.run(*command, "-p", "stale_timeout:=60.0", cwd=followed[0])
        odometry = ros.publisher(Odometry, "/odom")
        assert ros.wait_for(lambda: stops[:], "the first stop signal")[0].data

        def stand_at(x, stopped):
            message = Odometry()
            message.header.frame_id = "odom"
            message.header.stamp = ros.node.get_clock().now().to_msg()
            message.pose.pose.position.x = x
            odometry.publish(message)
            ros.wait_for(lambda: stops[-1].data == stopped, f"stop to be {stopped}")

        stand_at(0.25, stopped=False)
        assert ros.call("/barrier_monitor/reset").success
        stand_at(3.25, stopped=result == "safe")
        word = "pallet" if result == "safe" else "WARNING"
        ros.diagnostic("/barrier_monitor", lambda status, _: word in status.message)
        assert ros.call("/barrier_monitor/reset").success
        stand_at(0.25, stopped=False)
        assert monitor.end() == 0
