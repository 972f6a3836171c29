"""What the nodes' launch files have in common."""

import json
from tempfile import NamedTemporaryFile
from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare


def _parameter_file(values: dict[str, Any]) -> str:
    """launch_ros would put them under `/**`. Where the user's file has that key too, rcl merges
    the two, and a number there silently wins over a text here."""
    with NamedTemporaryFile("w", prefix="barrier_", suffix=".yaml", delete=False) as file:
        # Quoted, or rcl would read a folder named 1e5 as a number.
        lines = [f"    {name}: {json.dumps(v, ensure_ascii=False)}\n" for name, v in values.items()]
        file.write("/**/*:\n  ros__parameters:\n" + "".join(lines))
    return file.name


def node_launch(executable: str, **arguments: str) -> Any:
    """One node. Each argument, given by its description, overrides the parameter file if set."""

    def start(context: Any) -> list[Any]:
        given = context.launch_configurations
        file = given["params_file"] or PathJoinSubstitution(
            [FindPackageShare("barrier_ros"), "config", f"{executable}.yaml"]
        )
        overrides = {name: given[name] for name in arguments if given[name]}
        if given["use_sim_time"]:
            overrides["use_sim_time"] = given["use_sim_time"].lower() in ("true", "1")
        node = Node(
            package="barrier_ros",
            executable=executable,
            namespace=given["namespace"],
            parameters=[file, _parameter_file(overrides)] if overrides else [file],
            output="screen",
        )
        return [node]

    described = {
        **arguments,
        "namespace": "the node's namespace",
        "use_sim_time": "true to take the time from /clock",
        "params_file": f"a parameter file in place of config/{executable}.yaml",
    }
    declarations = [
        DeclareLaunchArgument(name, default_value="", description=description)
        for name, description in described.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=start)])
