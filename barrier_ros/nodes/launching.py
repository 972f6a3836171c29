"""What the nodes' launch files have in common."""

from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription


def node_launch(executable: str, **arguments: str) -> Any:
    """One node. Each argument, given by its description, overrides the parameter file if set."""

    def start(context: Any) -> list[Any]:
        given = context.launch_configurations
        file = given["params_file"] or PathJoinSubstitution(
            [FindPackageShare("barrier_ros"), "config", f"{executable}.yaml"]
        )
        # As text, or YAML would make a number of a folder named 007 and a mapping of {time}.
        overrides: dict[str, Any] = {
            name: ParameterValue(given[name], value_type=str) for name in arguments if given[name]
        }
        if given["use_sim_time"]:
            overrides["use_sim_time"] = given["use_sim_time"].lower() in ("true", "1")
        node = Node(
            package="barrier_ros",
            executable=executable,
            namespace=given["namespace"],
            parameters=[file, overrides],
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
