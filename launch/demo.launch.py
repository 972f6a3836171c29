"""ros2 launch barrier_ros demo.launch.py [example:=aisle] [runs:=200] [output:=DIR]

The demo starts its own nodes, on this machine only and in a domain of their own.
"""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction
from launch_ros.substitutions import ExecutableInPackage


def _demo(context):
    given = context.launch_configurations
    command = [ExecutableInPackage("barrier-ros", "barrier_ros"), "demo", "--runs", given["runs"]]
    command += [given["example"]] if given["example"] else []
    command += ["--output", given["output"]] if given["output"] else []
    return [ExecuteProcess(cmd=command, name="demo", output="screen")]


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument("example", default_value="", description="empty: jet, aisle"),
            DeclareLaunchArgument("runs", default_value="200", description="runs to record"),
            DeclareLaunchArgument("output", default_value="", description="a folder for results"),
            OpaqueFunction(function=_demo),
        ]
    )
