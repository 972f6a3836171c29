"""The installed package under the real `ros2 launch` and `ros2 run`."""

import os
import re
import shutil
import signal

import pytest
from support.ros import descendants, is_running
from support.slider import Slider, positions, write_problem

pytest.importorskip("launch_ros", reason="launch_ros is not installed")

from ament_index_python import get_packages_with_prefixes

if not shutil.which("ros2") or "barrier_ros" not in get_packages_with_prefixes():
    pytest.skip("needs ros2 and a sourced workspace with barrier_ros", allow_module_level=True)


def launch(ros, name, **arguments):
    words = [f"{key}:={value}" for key, value in arguments.items()]
    return ros.run("ros2", "launch", "barrier_ros", f"{name}.launch.py", *words)


def assert_ends_cleanly(process):
    assert process.end() == 0
    assert "process has finished cleanly" in process.output
    assert "Traceback" not in process.output


def test_record_certify_and_monitor_in_a_namespace(ros, tmp_path):
    from std_msgs.msg import Bool

    problem, bag, out = write_problem(tmp_path), tmp_path / "007", tmp_path / "out"
    recorder = launch(ros, "recorder", problem=problem, output=bag, namespace="left")
    slider = Slider(ros)
    for number in range(15):
        assert ros.call("/left/barrier_recorder/start_run").success
        slider.send(positions(number / 200))
        assert ros.call("/left/barrier_recorder/stop_run").success
    assert_ends_cleanly(recorder)

    synthesis = launch(ros, "synthesis", problem=problem, runs=bag, output=out, autostart="true")
    ros.diagnostic("/barrier_synthesis", lambda _, values: values["state"] == "certified")
    assert_ends_cleanly(synthesis)

    stops = ros.listen(Bool, "/left/barrier_monitor/stop")
    files = {"certificate": out / "certificate.onnx", "state_file": tmp_path / "state.json"}
    monitor = launch(ros, "monitor", namespace="left", stale_timeout=60, **files)
    ros.wait_for(lambda: stops and slider.publisher.get_subscription_count())
    assert stops[0].data
    slider.send([0.03])
    ros.wait_for(lambda: not stops[-1].data)
    assert_ends_cleanly(monitor)
    ros.wait_for(lambda: stops[-1].data)
    assert files["state_file"].is_file()


@pytest.mark.parametrize("key", ["/**", "/barrier_simulator", "/**/barrier_simulator"])
def test_the_simulator_takes_a_parameter_file_and_arguments_over_it(ros, tmp_path, key):
    file = tmp_path / "mine.yaml"
    file.write_text(f"{key}:\n  ros__parameters: {{example: aisle, runs: 9, speed: 0}}\n")
    simulator = launch(ros, "simulator", params_file=file, runs=2, use_sim_time="false")
    assert simulator.wait(60) == 0
    assert "played 2 runs, 642 messages" in simulator.output


def test_the_demo(ros):
    demo = launch(ros, "demo", example="aisle", runs=30)
    assert demo.wait(240) == 0
    assert "before that" in demo.output
    assert "process has finished cleanly" in demo.output
    assert not ros.diagnostics


@pytest.mark.parametrize("executable", ["recorder", "synthesis", "monitor", "simulator"])
def test_ros2_run(ros, tmp_path, executable):
    settings = {"problem": write_problem(tmp_path), "output": tmp_path / "out", "autostart": False}
    if executable == "synthesis":
        settings["runs"] = tmp_path
    words = [word for key, value in settings.items() for word in ("-p", f"{key}:={value}")]
    node = ros.run("ros2", "run", "barrier_ros", executable, "--ros-args", *words)
    assert ros.diagnostic(f"/barrier_{executable}")
    # As a terminal does: `ros2 run` passes no signal on.
    os.killpg(node.pid, signal.SIGINT)
    assert node.wait(60) == 0
    assert "Traceback" not in node.output


_ENDS_WITH_THE_MONITOR = """
from ament_index_python import get_package_share_directory
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription, RegisterEventHandler, Shutdown
from launch.event_handlers import OnProcessExit

def generate_launch_description():
    path = get_package_share_directory("barrier_ros") + "/launch/monitor.launch.py"
    end = RegisterEventHandler(OnProcessExit(on_exit=[Shutdown()]))
    return LaunchDescription([end, IncludeLaunchDescription(path)])
"""


@pytest.mark.parametrize("launch_ends", [False, True])
def test_the_watchdog_sends_zeros_when_the_monitor_is_killed(ros, tmp_path, launch_ends):
    from geometry_msgs.msg import Twist, Vector3
    from nav_msgs.msg import Odometry
    from support.certificates import cart_certificate
    from support.watching import HOME, odometry, repeating

    from barrier_ros.certificate.file import save_certificate

    save_certificate(cart_certificate(), path := tmp_path / "certificate.onnx")
    (tmp_path / "robot.launch.py").write_text(_ENDS_WITH_THE_MONITOR)
    (tmp_path / "p.yaml").write_text(
        "/**/barrier_monitor: {ros__parameters: {gate: twist, heartbeat_period: 0.5}}"
    )
    file = [tmp_path / "robot.launch.py"] if launch_ends else ["barrier_ros", "monitor.launch.py"]
    words = f"certificate:={path}", f"params_file:={tmp_path / 'p.yaml'}", "stale_timeout:=600"
    process = ros.run("ros2", "launch", *file, *words, "namespace:=left")
    name, forward = "/left/barrier_monitor", Twist(linear=Vector3(x=0.4))
    sent, commands = (
        ros.listen(Twist, f"{name}/cmd_vel_out"),
        ros.publisher(Twist, f"{name}/cmd_vel_in"),
    )
    ros.diagnostic(name, lambda _, values: values["watchdog"] == "running")
    ros.publisher(Odometry, "/left/odom").publish(odometry(HOME, 10**12))
    with repeating(lambda: commands.publish(forward)):
        ros.wait_for(lambda: sent[-5:] == [forward] * 5, "commands")
    (pid,) = re.findall(r"\[monitor-\d+\]: process started with pid \[(\d+)\]", process.output)
    os.kill(int(pid), signal.SIGKILL)
    ros.wait_for(lambda: sent[-1] == Twist(), "a zero")
    if launch_ends:
        process.wait(60)
    else:
        ros.wait_for(lambda: sent[-40:] == [Twist()] * 40, "more zeros")
        assert_ends_cleanly(process)


def test_the_watchdog_does_not_keep_a_launch_open_whose_monitor_refused_to_start(ros, tmp_path):
    process = launch(ros, "monitor", certificate=tmp_path / "absent.onnx", gate="twist")
    process.wait(60)
    assert "absent.onnx" in process.output and "Traceback" not in process.output


def test_closing_a_launch_leaves_no_node_running(ros):
    process = launch(ros, "monitor", autostart="false", gate="twist")
    ros.diagnostic("/barrier_watchdog", lambda _, values: values["state"] == "watching")
    nodes = descendants(process.pid)
    process.close()
    assert len(nodes) >= 2
    ros.wait_for(lambda: not any(map(is_running, nodes)), "the end of the nodes")
