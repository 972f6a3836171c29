"""The installed package under the real `ros2 launch` and `ros2 run`."""

import os
import shutil
import signal

import pytest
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
