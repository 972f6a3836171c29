"""Every name of release 0.1.0 still works. New names are free; these lists only ever grow."""

import contextlib
import inspect
import io
import json
import os
import re
import runpy
import sys
import tarfile
from importlib.metadata import EntryPoint
from pathlib import Path

import numpy as np
import onnx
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
    "Run": "name stamps_ns states source= flaws= frames= notes= closed= idle= "
    "* ending= arrival_ns=",
    "assumptions": "certificate",
    "certify": "problem runs output= * progress=",
    "claim": "certificate",
    "extend": "certificate runs output= * copies= jobs= msg_paths= remap= scheduler= progress=",
    "load_certificate": "path",
    "load_problem": "path",
    "parse_problem": "document source=",
    "plan": "risk confidence= * method= condition= k= certificate=",
    "read_runs": "problem paths * jobs= msg_paths= remap= scheduler= progress=",
    "replay": "certificate runs * progress=",
    "verify": "certificate runs= * progress=",
}
# The attributes of what the functions return or raise.
ATTRIBUTES = {
    "problem": "names horizon document",
    "run": "name stamps_ns states notes ending arrival_ns",
    "certificate": "epsilon confidence n k initial_max unsafe_min compression runs warnings "
    "problem barrier",
    "listed run": "name hash role violates reason",
    "verification": "result warnings checks",
    "check": "name result detail",
    "replay": "run status first_alert values statuses alerts",
    "alert": "stamp_ns status cause state barrier nearest_unsafe",
    "plan": "runs",
    "failure": "cause advice runs",
}
_READING = "--jobs --msg-path --remap --scheduler --json"
FLAGS = {
    "certify": f"-o --output {_READING}",
    "extend": f"-o --output --copies {_READING}",
    "replay": f"--report {_READING}",
    "verify": _READING,
    "inspect": "--table --jobs --msg-path --json",
    "extract": f"-o --output {_READING}",
    "init": "-o --output --topic --field --tf --map --radius --table --jobs --msg-path",
    "plan": "--risk --confidence --certificate -k --json",
    "simulate": "-n --runs -o --output --seed --faulty --json",
    "demo": "-n --runs -o --output --json",
}
EXAMPLES = "jet jet_whole jet_partly_unsafe four_d arm aisle aisle_sim aisle_robot warehouse"
# The modules that the docs tell users to run with `python -m`.
RUNNABLE_MODULES = (
    "barrier_ros.__main__",
    "barrier_ros.demo.build_tf2_msgs",
    "barrier_ros.nodes.monitor.__main__",
    "barrier_ros.nodes.recorder.__main__",
    "barrier_ros.nodes.simulator.__main__",
    "barrier_ros.nodes.synthesis.__main__",
)

# In these keys, a.b is the key b of the object a, or of the objects in the list a.
METADATA = (
    "format written_by problem state condition method tightening confidence dynamics epsilon n k "
    "initial_max unsafe_min compression runs.name runs.hash runs.role runs.violates runs.reason "
    "sampled_entries frames bodies environment warnings"
)
EXTENSION = (
    "extension.barrier_format extension.made_from extension.first_epsilon extension.looks "
    "extension.entered"
)
_NEW_CERTIFICATE = f"certificate report claim assumptions notes {METADATA}"
_PLANS = "risk confidence plans.method plans.condition plans.k plans.runs"
_STREAM = (
    "name type count duration_s rate_hz longest_step_s time frame tf child_frames frozen links "
    "notes fields.name fields.count fields.not_finite fields.min fields.max fields.last"
)
_LINK = "parent child count static rate_hz longest_step_s ahead_s travel turn notes"
# Command lines, in the folder of the fixture `workspace`, with the keys that --json gives.
JSON_KEYS = {
    "simulate aisle -n 1 -o simulated": "example runs output problem",
    "certify runs/problem.yaml runs -o again": _NEW_CERTIFICATE,
    "certify runs/problem.yaml faulty -o failed": "certificate report cause advice runs "
    "faults.cause faults.advice",
    "extend result/certificate.onnx faulty -o more": f"added {_NEW_CERTIFICATE} {EXTENSION}",
    "verify result/certificate.onnx": "result warnings checks.name checks.result checks.detail",
    "replay result/certificate.onnx faulty": "runs.name runs.status runs.first_alert runs.cause "
    "runs.notes",
    "extract runs/problem.yaml faulty -o extracted": "runs.name runs.file runs.samples runs.flaws "
    "runs.notes",
    "extract missions/problem.yaml missions/first/aborted.mcap -o mission": "runs.ending",
    "inspect result/certificate.onnx": f"claim assumptions {METADATA}",
    "inspect faulty": "logs.path logs.kind logs.notes logs.runs logs.time_unit "
    "logs.time_unit_guessed logs.error "
    + " ".join(f"logs.streams.{key}" for key in _STREAM.split()),
    "inspect missions/first/aborted.mcap": " ".join(
        f"logs.streams.links.{key}" for key in _LINK.split()
    ),
    "plan --risk 1%": f"{_PLANS} extend.method extend.condition extend.k extend.runs",
    "plan --risk 1% --certificate result/certificate.onnx": _PLANS,
}

_X = {"range": [-5, 5], "max_rate": 1}
PROBLEM = {
    "state": {"x": _X, "y": _X},
    "initial": {"box": {"x": [0, 1], "y": [0, 1]}},
    "unsafe": {"wall": "x >= 4"},
    "horizon": 1,
    "max_gap": 0.1,
}
_GOAL_SET = {"box": {"x": [2, 3]}}
_TABLE = {
    "time_column": ["t"],
    "time_unit": ["s", "ms", "us", "ns"],
    "run_column": ["trial", "none"],
    "separator": [";", "tab", "space"],
    "decimal": [".", ","],
    "encoding": ["cp1251"],
    "date_order": ["dmy", "mdy", "ymd"],
    "columns": [["t", "x", "y"]],
}
# The other keys of a problem file, each with all of its choices or forms.
PROBLEM_KEYS = {
    "unsafe": [
        {"box": {"x": [3, None]}},
        {"post": {"ball": {"center": {"x": 3, "y": 3}, "radius": 0.5}}},
        {"post": {"ball": {"centre": [3, 3], "radius": 0.5}}},
        {"rack": {"polygon": {"variables": ["x", "y"], "vertices": [[3, 3], [4, 3], [3, 4]]}}},
        {"wall": {"where": "abs(x) >= 4 or y >= 4"}},
        {
            "walls": {
                "map": {
                    "file": "missions/room.yaml",
                    "variables": ["x", "y"],
                    "radius": 0.2,
                    "unknown": "free",
                }
            }
        },
    ],
    "goal": [_GOAL_SET, {"topic": "/arrived"}],
    "warning_time": [0.1, "50 ms"],
    "latency": [0.05],
    "confidence": [0.9, "99%"],
    "risk": [0.1],
    "condition": ["level"],
    "method": ["pick", "subgradient", "holdout"],
    "tightening": ["local", "global", "fixed", "none"],
    "dynamics": [{"max_speed": 1, "lipschitz": 1}, "estimate"],
    "on_exit": ["violation", "stop"],
    "on_end": ["violation", "stop"],
    "invalid": ["violation", "skip"],
    "too_fast": ["refuse", "violation"],
    "copies": ["refuse", "merge", "keep"],
    "start": ["first_sample", "initial_set", {"topic": "/go"}, {"action": "/navigate_to_pose"}],
    "time": ["header", "receive"]
    + [{"field": "timestamp", "unit": unit} for unit in _TABLE["time_unit"]],
    "warmup": [0.1],
    "train_share": [0.3],
    "seed": [1],
    "table": [{key: value} for key, values in _TABLE.items() for value in values],
}
_ODOMETRY = {**_X, "topic": "/odom", "field": "twist.twist.linear.x"}
# Each key of a variable, in a variable that may stand beside those of PROBLEM.
VARIABLE_KEYS = {
    "angle": {"angle": True},
    "clock": {"clock": True},
    "topic and field": _ODOMETRY,
    "tf": {**_X, "tf": {"parent": "map", "child": "base_link"}, "field": "z"},
    "column": {**_X, "column": "height"},
    "error": {**_X, "error": 0.01},
    "derivative and derivative_error": {**_X, "derivative": "x / 5", "derivative_error": 0.01},
    "braking": {**_X, "braking": 1},
    "held": {**_X, "held": True},
    "child_frame": {**_ODOMETRY, "child_frame": "base_link"},
    "max_frozen": {**_X, "max_frozen": 0.5},
    "check_valid": {**_ODOMETRY, "check_valid": False},
}

PARAMETERS = {
    "monitor": "certificate autostart stop_on stale_timeout heartbeat_period recover_time "
    "reliability gate gate_input gate_output marker_axes marker_frame warning_speed "
    "cancel_action stop_service state_file remap",
    "recorder": "problem output reliability queue certificate remap",
    "simulator": "example runs seed faulty speed subscribers before_run after_run monitor",
    "synthesis": "problem runs output autostart certificate",
}
# The keys on /diagnostics of a node that has just started.
DIAGNOSTIC_KEYS = {
    "monitor": "status cause stop latched barrier samples dropped delay recovery_left gate "
    "cancel_action stop_service stale_timeout warning_time_left epsilon runs violating_runs "
    "recertify",
    "recorder": "runs violations left_out best_epsilon in_run last_run bag messages lost",
    "simulator": "",
    "synthesis": "state",
}
_OF_A_NODE = "namespace use_sim_time params_file"
LAUNCH_ARGUMENTS = {
    "demo": "example runs output",
    "monitor": "certificate autostart stop_on stale_timeout gate gate_input gate_output "
    f"warning_speed cancel_action stop_service state_file {_OF_A_NODE}",
    "recorder": f"problem output certificate {_OF_A_NODE}",
    "simulator": "example runs seed faulty speed subscribers before_run after_run monitor "
    + _OF_A_NODE,
    "synthesis": f"problem runs output autostart certificate {_OF_A_NODE}",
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
    "synthesis": {"~/synthesize": _TRIGGER, "~/extend": _TRIGGER, "~/cancel": _TRIGGER},
}
WAREHOUSE_TOPICS = {
    "/tf": "tf2_msgs/msg/TFMessage",
    "/tf_static": "tf2_msgs/msg/TFMessage",
    "/odom": "nav_msgs/msg/Odometry",
    "/ground_truth": "nav_msgs/msg/Odometry",
    "/navigate_to_pose/_action/status": "action_msgs/msg/GoalStatusArray",
}


def run_command(line):
    """The command's standard output."""
    with contextlib.redirect_stdout(io.StringIO()) as output:
        main(line.split())
    return output.getvalue()


def keys_of(value, prefix=""):
    """All keys of a JSON value, with those of nested objects written as a.b."""
    if isinstance(value, list):
        return {key for entry in value for key in keys_of(entry, prefix)}
    found = set()
    for key, entry in value.items() if isinstance(value, dict) else ():
        found |= {prefix + key, *keys_of(entry, f"{prefix}{key}.")}
    return found


def wait_for_interfaces(ros, node, interfaces):
    released = {(key.replace("~", f"/{node}"), kind) for key, kind in interfaces.items()}
    queries = (
        ros.node.get_publisher_names_and_types_by_node,
        ros.node.get_subscriber_names_and_types_by_node,
        ros.node.get_service_names_and_types_by_node,
    )

    def offered():
        return {(key, kind) for ask in queries for key, kinds in ask(node, "/") for kind in kinds}

    ros.wait_for(lambda: node in ros.node.get_node_names(), node)
    ros.wait_for(lambda: released <= offered(), f"all of {released}")


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    """Healthy runs, their certificate, runs that end too early, and missions on a map."""
    folder = tmp_path_factory.mktemp("names")
    with tarfile.open(ROOT / "test/compat/samples/missions.tar.gz") as archive:
        archive.extractall(folder, filter="data")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        run_command("simulate aisle -n 20 -o runs")
        run_command("certify runs/problem.yaml runs -o result")
    (folder / "faulty").mkdir()
    for number in range(5):
        rows = "".join(f"{step / 20},0.{number + 1},0,0\n" for step in range(3))
        (folder / "faulty" / f"short{number}.csv").write_text(f"t,x,y,yaw\n{rows}")
    return folder


@pytest.fixture(scope="module")
def returned(workspace):
    """One object of each kind in ATTRIBUTES."""
    problem = barrier_ros.load_problem(workspace / "runs/problem.yaml")
    runs = barrier_ros.read_runs(problem, [workspace / "faulty"])
    certificate = barrier_ros.load_certificate(workspace / "result/certificate.onnx")
    verification, replay = barrier_ros.verify(certificate), barrier_ros.replay(certificate, runs)[0]
    with pytest.raises(barrier_ros.NoCertificate) as failure:
        barrier_ros.certify(problem, runs)
    return {
        "problem": problem,
        "run": runs[0],
        "certificate": certificate,
        "listed run": certificate.runs[0],
        "verification": verification,
        "check": verification.checks[0],
        "replay": replay,
        "alert": replay.alerts[0],
        "plan": barrier_ros.plan(0.01),
        "failure": failure.value,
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


@pytest.mark.parametrize("kind", ATTRIBUTES)
def test_a_result_has_its_attributes(returned, kind):
    assert [name for name in ATTRIBUTES[kind].split() if not hasattr(returned[kind], name)] == []


@pytest.mark.parametrize("ending", ["arrived", "aborted", "cancelled", "lost", "unfinished"])
def test_a_run_may_have_each_ending(workspace, ending):
    certificate = barrier_ros.load_certificate(workspace / "missions/certificate.onnx")
    run = barrier_ros.Run("own", np.arange(3) * 10**8, np.zeros((3, 4)), ending=ending)
    (replay,) = barrier_ros.replay(certificate, [run])
    assert (replay.first_alert is None) == (ending == "arrived")


@pytest.mark.parametrize("method", ["pick", "subgradient", "holdout", "extend"])
@pytest.mark.parametrize("condition", ["level", "rate"])
def test_plan_knows_each_method_and_condition(method, condition):
    assert barrier_ros.plan(0.1, method=method, condition=condition).runs > 10


@pytest.mark.parametrize("key", PROBLEM_KEYS)
def test_a_problem_file_may_have_each_key(workspace, monkeypatch, key):
    monkeypatch.chdir(workspace)
    for value in PROBLEM_KEYS[key]:
        assert key in barrier_ros.parse_problem({**PROBLEM, key: value}).document


def test_a_problem_file_may_ask_for_the_rate_condition():
    document = {**PROBLEM, "condition": "rate", "dynamics": "estimate"}
    assert barrier_ros.parse_problem(document).condition == "rate"


@pytest.mark.parametrize("key", VARIABLE_KEYS)
def test_a_variable_may_have_each_key(key):
    state = {**PROBLEM["state"], "z": VARIABLE_KEYS[key]}
    problem = barrier_ros.parse_problem({"state": state, "horizon": 1, "max_gap": 0.1})
    assert problem.names == ("x", "y", "z")


def test_the_output_keeps_its_file_names_and_the_graph_its_interface(workspace):
    assert (workspace / "result/report.html").is_file()
    model = onnx.load(workspace / "result/certificate.onnx")
    assert [each.name for each in (*model.graph.input, *model.graph.output)] == ["state", "barrier"]
    (metadata,) = (each.value for each in model.metadata_props if each.key == "barrier_ros")
    assert {*METADATA.split(), "sketches", "checksum"} <= keys_of(json.loads(metadata))


@pytest.mark.parametrize("line", JSON_KEYS)
def test_a_command_has_its_json_keys(workspace, monkeypatch, line):
    monkeypatch.chdir(workspace)
    assert set(JSON_KEYS[line].split()) <= keys_of(json.loads(run_command(f"{line} --json")))


@pytest.mark.parametrize("example", EXAMPLES.split())
def test_an_example_can_be_simulated(tmp_path, example):
    assert main(["simulate", example, "-n", "1", "-o", str(tmp_path / "runs")]) == 0


@pytest.mark.parametrize("module", RUNNABLE_MODULES)
def test_a_module_that_users_run_is_in_its_place(module):
    # Importing the packages of the nodes would need ROS.
    package = Path(barrier_ros.__file__).parents[1]
    assert (package / f"{module.replace('.', '/')}.py").is_file()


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
def test_a_node_has_its_parameters_topics_and_services(ros, workspace, tmp_path, name):
    from geometry_msgs.msg import Twist
    from rcl_interfaces.srv import ListParameters

    files = {"problem": workspace / "runs/problem.yaml", "output": tmp_path / "out"}
    settings = {
        "monitor": {
            "certificate": workspace / "result/certificate.onnx",
            "gate": "twist",
            "cancel_action": "/navigate_to_pose",
            "stop_service": "/halt",
        },
        "recorder": files,
        "simulator": {"example": "aisle"},
        "synthesis": {**files, "runs": tmp_path},
    }
    # This is `python -m barrier_ros.nodes.NAME`.
    ros.start(name, "--params-file", ROOT / "config" / f"{name}.yaml", **settings[name])
    node = f"barrier_{name}"
    ros.diagnostic(f"/{node}", lambda _, values: set(DIAGNOSTIC_KEYS[name].split()) <= set(values))
    listed = ros.call(f"/{node}/list_parameters", ListParameters).result.names
    assert set(PARAMETERS[name].split()) <= set(listed)

    if name == "monitor":
        ros.publisher(Twist, f"/{node}/cmd_vel_in")
    wait_for_interfaces(ros, node, INTERFACES[name])


def test_an_alert_has_its_keys(ros, workspace):
    from diagnostic_msgs.msg import DiagnosticArray
    from nav_msgs.msg import Odometry
    from support.ros import LATCHED

    alerts = ros.listen(DiagnosticArray, "/barrier_monitor/alert", LATCHED)
    ros.start("monitor", certificate=workspace / "result/certificate.onnx", stale_timeout=600)
    odometry = Odometry()
    odometry.header.stamp.sec = 1000
    ros.publisher(Odometry, "/odom").publish(odometry)
    keys = {"status", "cause", "stamp_ns", "barrier", "nearest_unsafe", "state.x", "state.yaw"}
    ros.wait_for(
        lambda: alerts and keys <= {pair.key for pair in alerts[-1].status[0].values}, f"{keys}"
    )


def test_the_warehouse_robot_has_its_topics(ros):
    pytest.importorskip("tf2_msgs", reason="tf2_msgs is not installed")
    ros.start("simulator", example="warehouse", subscribers=1)
    wait_for_interfaces(ros, "barrier_simulator", WAREHOUSE_TOPICS)
