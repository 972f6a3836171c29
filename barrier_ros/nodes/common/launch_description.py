"""Builds the launch description of one node, for the files in launch/."""

import json
import signal
from contextlib import suppress
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

from launch.actions import EmitEvent, RegisterEventHandler
from launch.event_handlers import OnProcessExit
from launch.events import matches_action
from launch.events.process import SignalProcess
from launch.logging import get_logger
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare
from launch_ros.utilities import make_namespace_absolute, prefix_namespace

from barrier_ros.compat.launch_scope import Arguments, scoped_launch
from barrier_ros.errors import InputError
from barrier_ros.nodes.common.parameter_files import (
    is_meant_for,
    names_node,
    read_sections,
    values_for,
)


def _parameter_file(values: dict[str, Any]) -> str:
    """Write `values` to a temporary parameter file, and return its path.

    launch_ros would put them under `/**`. If the user's file has that key too, rcl merges the two
    sections, and a number in the user's file silently overrides a string given here.
    """
    with NamedTemporaryFile("w", prefix="barrier_", suffix=".yaml", delete=False) as file:
        # Without quotes, rcl would read a folder named 1e5 as a number.
        lines = [f"    {name}: {json.dumps(v, ensure_ascii=False)}\n" for name, v in values.items()]
        file.write("/**/*:\n  ros__parameters:\n" + "".join(lines))
    return file.name


def _choose_file(given: Arguments, node: str, packaged: Path) -> Path:
    """Return the user's parameter file if it is meant for `node`, or else the `packaged` one."""
    known = set().union(*read_sections(packaged).values())
    text = given.values["params_file"] or given.foreign.get("params_file", "")
    if not text:
        return packaged
    path = Path(text).expanduser()
    may_be_ours = given.values["params_file"] or names_node(path, node)
    if may_be_ours and is_meant_for(path, node, known, named="params_file" in given.direct):
        return path
    get_logger(node).info(f"params_file {text} has nothing for {node}; loading {packaged}")
    return packaged


def _use_sim_time(text: str) -> bool:
    if text.lower() not in ("true", "1", "false", "0"):
        raise InputError(f"use_sim_time is {text!r}, but must be true or false")
    return text.lower() in ("true", "1")


def _may_have_gate(context: Any, monitor: str, file: Path) -> bool:
    """Return whether the parameter `file`, or an enclosing launch file, gives `monitor` a gate."""
    gates = values_for(file, monitor, "gate")
    for setting in context.launch_configurations.get("global_params") or ():
        if isinstance(setting, tuple):
            gates += [str(setting[1])] if setting[0] == "gate" else []
        else:
            with suppress(InputError):  # ROS itself refuses such a file.
                gates += values_for(Path(setting), monitor, "gate")
    # It does not matter which of several values wins, as a watchdog without a gate does nothing.
    return any(gate.lower() != "none" for gate in gates)


def _watchdog_actions(monitor: Any, namespace: str) -> list[Any]:
    """Return the actions that run a watchdog beside the action `monitor`."""
    watchdog = Node(
        package="barrier_ros", executable="watchdog", namespace=namespace, output="screen"
    )

    def on_exit(event: Any, context: Any) -> list[Any]:
        # After a crash or a kill, the watchdog goes on sending zeros until the launch is ended.
        if context.is_shutdown or event.returncode not in (0, InputError.exit_status):
            return []
        end = SignalProcess(signal_number=signal.SIGTERM, process_matcher=matches_action(watchdog))
        return [EmitEvent(event=end)]

    return [watchdog, RegisterEventHandler(OnProcessExit(target_action=monitor, on_exit=on_exit))]


def node_launch(executable: str, **arguments: str) -> Any:
    """Return a launch description that starts `executable`.

    `arguments` gives the description of each launch argument. An argument that is set overrides
    the parameter of the same name in the parameter file. A monitor with a gate gets a watchdog.
    """

    def start(context: Any, given: Arguments) -> list[Any]:
        values, pushed = given.values, context.launch_configurations.get("ros_namespace")
        # If an enclosing file has pushed a namespace, it has already applied this argument.
        repeated = pushed not in (None, "/") and "namespace" not in given.direct
        namespace = "" if repeated else values["namespace"]
        full_namespace = make_namespace_absolute(prefix_namespace(pushed, namespace))
        name = f"{full_namespace.rstrip('/')}/barrier_{executable}"
        for key, value in given.foreign.items():
            if key != "params_file":
                get_logger(name).info(f"ignoring {key}:={value}, which is another launch file's")

        share = Path(FindPackageShare("barrier_ros").perform(context))
        file = _choose_file(given, name, share / "config" / f"{executable}.yaml")
        overrides: dict[str, Any] = {key: values[key] for key in arguments if values[key]}
        if values["use_sim_time"]:
            overrides["use_sim_time"] = _use_sim_time(values["use_sim_time"])
        node = Node(
            package="barrier_ros",
            executable=executable,
            namespace=namespace,
            parameters=[str(file), _parameter_file(overrides)] if overrides else [str(file)],
            output="screen",
        )
        if executable != "monitor" or values["gate"].lower() == "none":
            return [node]
        has_gate = values["gate"] or _may_have_gate(context, name, file)
        return [*_watchdog_actions(node, namespace), node] if has_gate else [node]

    described = {
        **arguments,
        "namespace": "the node's namespace",
        "use_sim_time": "true to take the time from /clock",
        "params_file": f"a parameter file in place of config/{executable}.yaml",
    }
    return scoped_launch(described, start)
