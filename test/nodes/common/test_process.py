"""What all nodes have in common: parameters, bad input, and a clean end."""

import signal
from pathlib import Path

import pytest
import yaml
from support.slider import write_problem

NODES = ["recorder", "synthesis", "simulator"]
CONFIG = Path(__file__).parents[3] / "config"


def start(ros, executable, folder, *arguments, **changes):
    settings = {
        "recorder": {"problem": write_problem(folder), "output": folder / "bag"},
        "synthesis": {"problem": write_problem(folder), "runs": folder, "output": folder / "out"},
        "simulator": {},
    }[executable]
    return ros.start(executable, *arguments, **{**settings, **changes})


@pytest.mark.parametrize("executable", NODES)
def test_parameters_are_described_and_in_the_parameter_file(ros, tmp_path, executable):
    from rcl_interfaces.srv import DescribeParameters, ListParameters

    file, name = CONFIG / f"{executable}.yaml", f"/barrier_{executable}"
    node = start(ros, executable, tmp_path, "--params-file", file)
    ros.diagnostic(name)
    listed = ros.call(f"{name}/list_parameters", ListParameters).result.names
    names = sorted(set(listed) - {"use_sim_time", "start_type_description_service"})
    request = DescribeParameters.Request(names=names)
    described = ros.call(f"{name}/describe_parameters", DescribeParameters, request).descriptors

    assert all(each.description for each in described)
    assert names == sorted(yaml.safe_load(file.read_text())[f"/**{name}"]["ros__parameters"])
    # `ros2 launch` and the terminal each send one.
    node.send_signal(signal.SIGINT)
    assert node.end(signal.SIGINT) == 0
    assert "Traceback" not in node.output


@pytest.mark.parametrize("executable", NODES)
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_during_start_up_ends_it_cleanly(ros, tmp_path, executable, number):
    node = start(ros, executable, tmp_path)
    ros.wait_for(lambda: "_rclpy" in Path(f"/proc/{node.pid}/maps").read_text())
    assert node.end(number) == 0
    assert "Traceback" not in node.output


@pytest.mark.parametrize(
    ("executable", "changes", "cause"),
    [
        ("recorder", {"problem": ""}, "parameter 'problem' is not set"),
        ("recorder", {"problem": "absent.yaml"}, "absent.yaml"),
        ("recorder", {"queue": 0}, "'queue' is 0, but must be a number above 0"),
        ("recorder", {"output": ["a", "b"]}, "must be a single value"),
        ("synthesis", {"runs": ""}, "parameter 'runs' is not set"),
        ("simulator", {"example": "rocket"}, "must be one of jet,"),
        ("simulator", {"runs": 1.5}, "must be a whole number"),
        ("simulator", {"speed": "nan"}, "must be a number that is 0 or more"),
        ("simulator", {"faulty": "perhaps"}, "must be true or false"),
        ("simulator", {"example": "arm", "faulty": True}, "has no fault"),
        ("simulator", {"before_run": "no spaces"}, "not a valid service name"),
    ],
)
def test_bad_input_is_one_line_and_status_2(ros, tmp_path, executable, changes, cause):
    node = start(ros, executable, tmp_path, **changes)
    assert node.wait(60) == 2
    (line,) = node.output.splitlines()
    assert line.startswith(f"barrier_{executable}: ")
    assert cause in line
