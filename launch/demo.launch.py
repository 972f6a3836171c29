"""ros2 launch barrier_ros demo.launch.py [example:=aisle] [runs:=200] [output:=DIR]

The demo starts its own nodes, on this machine only and in a domain of their own.
"""

from launch.actions import ExecuteProcess
from launch_ros.substitutions import ExecutableInPackage

from barrier_ros.compat.launch_scope import scoped_launch


def _demo(_, arguments):
    given = arguments.values
    command = [ExecutableInPackage("barrier-ros", "barrier_ros"), "demo", "--runs", given["runs"]]
    if given["example"]:
        command.append(given["example"])
    if given["output"]:
        command += ["--output", given["output"]]
    return [ExecuteProcess(cmd=command, name="demo", output="screen")]


def generate_launch_description():
    """Start the demo."""
    described = {
        "example": "the example to show; by default warehouse and jet",
        "runs": "runs to record",
        "output": "a folder for results",
    }
    return scoped_launch(described, _demo, defaults={"runs": "200"})
