"""Every name of release 0.1.0 still works. New names are free; these lists only ever grow."""

import inspect
import os
import re
import runpy
import sys
from importlib.metadata import EntryPoint
from pathlib import Path

import pytest

import barrier_ros
from barrier_ros.cli.main import main

ROOT = Path(__file__).parents[1]

# The parameters in their order. Those after * go by name, and those with = may be left out.
EXPORTS = {
    "Certificate": "barrier initial_max unsafe_min problem epsilon n k runs sampled_entries "
    "frames= environment= warnings=",
    "NoCertificate": "cause advice runs=",
    "Problem": "source document variables initial unsafe horizon max_gap confidence condition "
    "method= tightening= warning_time= latency= risk= dynamics= estimate_dynamics= on_exit= "
    "on_end= copies= start= start_topic= time= warmup= train_share= seed= table=",
    "Run": "name stamps_ns states source= flaws= frames= notes= closed= idle=",
    "assumptions": "certificate",
    "certify": "problem runs output= * progress=",
    "claim": "certificate",
    "load_certificate": "path",
    "load_problem": "path",
    "parse_problem": "document source=",
    "plan": "risk confidence= * method= condition= k=",
    "read_runs": "problem paths * jobs= msg_paths= progress=",
    "replay": "certificate runs * progress=",
    "verify": "certificate runs= * progress=",
}
FLAGS = {
    "certify": "-o --output --jobs --msg-path --json",
    "replay": "--report --jobs --msg-path --json",
    "verify": "--jobs --msg-path --json",
    "inspect": "--table --jobs --msg-path --json",
    "extract": "-o --output --jobs --msg-path --json",
    "init": "-o --output --topic --field --table --jobs --msg-path",
    "plan": "--risk --confidence -k --json",
    "simulate": "-n --runs -o --output --seed --faulty --json",
    "demo": "-n --runs -o --output --json",
}
PARAMETERS = {
    "monitor": "certificate autostart stop_on stale_timeout heartbeat_period recover_time "
    "reliability gate gate_input gate_output marker_axes marker_frame",
    "recorder": "problem output reliability queue",
    "simulator": "example runs seed faulty speed subscribers before_run after_run",
    "synthesis": "problem runs output autostart",
}
_OF_A_NODE = "namespace use_sim_time params_file"
LAUNCH_ARGUMENTS = {
    "demo": "example runs output",
    "monitor": "certificate autostart stop_on stale_timeout gate gate_input gate_output "
    + _OF_A_NODE,
    "recorder": f"problem output {_OF_A_NODE}",
    "simulator": f"example runs seed faulty speed subscribers before_run after_run {_OF_A_NODE}",
    "synthesis": f"problem runs output autostart {_OF_A_NODE}",
}
_DIAGNOSTICS, _TRIGGER = "diagnostic_msgs/msg/DiagnosticArray", "std_srvs/srv/Trigger"
# The topics and services, with their types. Every node also has /diagnostics.
INTERFACES = {
    "monitor": {
        "~/stop": "std_msgs/msg/Bool",
        "~/alert": _DIAGNOSTICS,
        "~/barrier": "std_msgs/msg/Float64",
        "~/markers": "visualization_msgs/msg/MarkerArray",
        "~/cmd_vel_in": "geometry_msgs/msg/Twist",
        "~/cmd_vel_out": "geometry_msgs/msg/Twist",
        "~/reset": _TRIGGER,
        "~/recover": _TRIGGER,
        "~/change_state": "lifecycle_msgs/srv/ChangeState",
        "~/get_state": "lifecycle_msgs/srv/GetState",
    },
    "recorder": {"~/start_run": _TRIGGER, "~/stop_run": _TRIGGER},
    "simulator": {"/clock": "rosgraph_msgs/msg/Clock", "/odom": "nav_msgs/msg/Odometry"},
    "synthesis": {"~/synthesize": _TRIGGER, "~/cancel": _TRIGGER},
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_takes_its_arguments_by_name_and_by_place(name):
    assert name in barrier_ros.__all__
    signature = inspect.signature(getattr(barrier_ros, name))
    words = EXPORTS[name].split()
    names = [word.rstrip("=") for word in words]
    by_place = names[: names.index("*")] if "*" in names else names
    signature.bind(**{word: None for word in words if word.isidentifier()})
    signature.bind(**{each: None for each in names if each != "*"})
    # These two come from files, so their fields are read and not passed.
    if name not in ("Certificate", "Problem"):
        assert signature.bind(*by_place).arguments == {each: each for each in by_place}


def test_the_errors_keep_their_base():
    for name in ("BarrierError", "InputError", "NoCertificate"):
        assert name in barrier_ros.__all__
        assert issubclass(getattr(barrier_ros, name), barrier_ros.BarrierError)


@pytest.mark.parametrize("command", FLAGS)
def test_a_command_has_its_flags(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    listed = re.findall(r"(?m)(?:^  |, )(--?[a-z][\w-]*)", capsys.readouterr().out)
    assert set(FLAGS[command].split()) <= set(listed)


def test_the_package_runs_as_the_command(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["barrier-ros", "--version"])
    monkeypatch.setattr("barrier_ros.cli.main._tune_process", lambda: None)
    with pytest.raises(SystemExit, match="0"):
        runpy.run_module("barrier_ros", run_name="__main__")
    assert capsys.readouterr().out == f"barrier-ros {barrier_ros.__version__}\n"


def test_the_executables_are_installed(monkeypatch):
    declared = {}
    monkeypatch.chdir(ROOT)
    monkeypatch.setattr("setuptools.setup", declared.update)
    runpy.run_path("setup.py")
    targets = dict(line.split(" = ") for line in declared["entry_points"]["console_scripts"])
    for name in ("barrier-ros", *PARAMETERS):
        assert callable(EntryPoint(name, targets[name], "console_scripts").load())
        assert f"scripts/{name}" in dict(declared["data_files"])["lib/barrier_ros"]
        assert os.access(ROOT / "scripts" / name, os.X_OK)


@pytest.mark.parametrize("name", LAUNCH_ARGUMENTS)
def test_a_launch_file_declares_its_arguments(name):
    path = ROOT / "launch" / f"{name}.launch.py"
    assert path.is_file()
    pytest.importorskip("launch_ros", reason="launch_ros is not installed")
    description = runpy.run_path(str(path))["generate_launch_description"]()
    declared = {argument.name for argument in description.get_launch_arguments()}
    assert set(LAUNCH_ARGUMENTS[name].split()) <= declared


@pytest.mark.parametrize("name", PARAMETERS)
def test_a_node_has_its_parameters_topics_and_services(ros, tmp_path, name):
    from geometry_msgs.msg import Twist
    from rcl_interfaces.srv import ListParameters
    from support.certificates import cart_certificate

    from barrier_ros.certificate.file import save_certificate
    from barrier_ros.examples.catalog import EXAMPLES

    save_certificate(cart_certificate(), tmp_path / "c.onnx")
    files = {"problem": EXAMPLES["aisle"].problem_path, "output": tmp_path / "out"}
    settings = {
        "monitor": {"certificate": tmp_path / "c.onnx", "gate": "twist"},
        "recorder": files,
        "simulator": {"example": "aisle"},
        "synthesis": {**files, "runs": tmp_path},
    }
    # This is `python -m barrier_ros.nodes.NAME`.
    ros.start(name, "--params-file", ROOT / "config" / f"{name}.yaml", **settings[name])
    node = f"barrier_{name}"
    ros.diagnostic(f"/{node}")
    listed = ros.call(f"/{node}/list_parameters", ListParameters).result.names
    assert set(PARAMETERS[name].split()) <= set(listed)

    if name == "monitor":
        ros.publisher(Twist, f"/{node}/cmd_vel_in")
    released = {(key.replace("~", f"/{node}"), kind) for key, kind in INTERFACES[name].items()}
    queries = (
        ros.node.get_publisher_names_and_types_by_node,
        ros.node.get_subscriber_names_and_types_by_node,
        ros.node.get_service_names_and_types_by_node,
    )

    def offered():
        return {(key, kind) for ask in queries for key, kinds in ask(node, "/") for kind in kinds}

    ros.wait_for(lambda: node in ros.node.get_node_names(), node)
    ros.wait_for(lambda: released <= offered(), f"all of {released}")
