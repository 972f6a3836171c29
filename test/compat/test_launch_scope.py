"""The launch files beside a bring-up that declares Nav2's arguments, under `ros2 launch`."""

import json
import shutil
import sys
from pathlib import Path

import pytest
import yaml

pytest.importorskip("launch_ros", reason="launch_ros is not installed")

from ament_index_python import get_package_share_directory, get_packages_with_prefixes

if not shutil.which("ros2") or "barrier_ros" not in get_packages_with_prefixes():
    pytest.skip("needs ros2 and a sourced workspace with barrier_ros", allow_module_level=True)

SHARE = Path(get_package_share_directory("barrier_ros"))
NODES = ["monitor", "recorder", "simulator", "synthesis"]
ORDERS = pytest.mark.parametrize("order", ["{ours}, {nav2}", "{nav2}, {ours}"])

_FILE = """
import json, os
from launch import LaunchDescription
from launch.actions import *
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import PushROSNamespace, SetParameter

def include(path, **arguments):
    return IncludeLaunchDescription(path, launch_arguments=arguments.items())

def tell(context):
    print("SEEN", json.dumps([context.launch_configurations, dict(os.environ)]), flush=True)

def generate_launch_description():
    return LaunchDescription([{}])
"""
# As a launch prefix, it shows each command in place of running it.
_SHOW = "import json, sys; print('COMMAND', json.dumps(sys.argv[1:]))"


def ours(name, **arguments):
    return f"include('{SHARE}/launch/{name}.launch.py', **{arguments!r})"


def started(command):
    """The namespace, the parameter file and the overrides of a node's command."""
    files = [command[at + 1] for at, word in enumerate(command) if word == "--params-file"]
    overrides = [yaml.safe_load(Path(file).read_text())["/**/*"] for file in files[1:]]
    namespace = next(word.removeprefix("__ns:=") for word in command if "__ns:=" in word)
    return namespace, files[0], overrides[0]["ros__parameters"] if overrides else {}


def packaged(name):
    return f"{SHARE}/config/{name}.yaml"


class BringUp:
    def __init__(self, ros, folder):
        self._ros, self._folder = ros, folder
        self.nav2_params = self.write("nav2.yaml", "amcl: {ros__parameters: {alpha1: 0.2}}")
        self.params = self.write(
            "ours.yaml", "/**/barrier_monitor: {ros__parameters: {gate: twist}}"
        )
        self.defaults = {
            "params_file": self.nav2_params,
            "namespace": "nav",
            "use_sim_time": "true",
            "autostart": "true",
        }
        declared = [
            f"DeclareLaunchArgument({k!r}, default_value={v!r})" for k, v in self.defaults.items()
        ]
        self._nav2 = self.file("nav2", ", ".join([*declared, "OpaqueFunction(function=tell)"]))

    def write(self, name, text):
        (self._folder / name).write_text(text)
        return str(self._folder / name)

    def file(self, name, actions):
        return self.write(f"{name}.launch.py", _FILE.format(actions))

    def nav2(self, **arguments):
        return f"include({self._nav2!r}, **{arguments!r})"

    def start(self, actions, *words):
        return self._ros.run("ros2", "launch", self.file("robot", actions), *words)

    def show(self, actions, *words):
        """The commands that it would start. `seen` is what Nav2 and the end of the file saw."""
        prefix = f"launch-prefix:={sys.executable} {self.write('show.py', _SHOW)}"
        process = self.start(f"{actions}, OpaqueFunction(function=tell)", prefix, *words)
        self.status, self.output = process.wait(60), process.output
        lines = self.output.splitlines()
        self.seen = [json.loads(line[5:]) for line in lines if line.startswith("SEEN")]
        for configurations, _ in self.seen:
            del configurations["launch-prefix"]
        found = [line.partition("COMMAND ")[2] for line in lines]
        commands = [json.loads(text) for text in found if text]
        others = [command for command in commands if not command[0].endswith("/watchdog")]
        # The launch may end a watchdog before it has shown its command.
        self.watchdogs = self.output.count("process started") - len(others)
        return others

    def nodes(self, actions, *words):
        commands = self.show(actions, *words)
        assert self.status == 0, self.output
        return [started(command) for command in commands]


@pytest.fixture
def robot(ros, tmp_path):
    return BringUp(ros, tmp_path)


@ORDERS
@pytest.mark.parametrize("name", [*NODES, "demo"])
def test_defaults_pass_in_neither_direction(robot, name, order):
    robot.show(robot.nav2())
    alone = robot.seen
    (command,) = robot.show(order.format(ours=ours(name), nav2=robot.nav2()))
    assert robot.seen == alone
    assert alone[0][0] == robot.defaults
    if name == "demo":
        assert command[1:] == ["demo", "--runs", "200"]
    else:
        assert started(command) == ("/", packaged(name), {})


@ORDERS
@pytest.mark.parametrize("theirs", [{}, {"namespace": "other", "autostart": "false"}])
def test_given_arguments_pass_in_neither_direction(robot, order, theirs):
    given = {"namespace": "left", "use_sim_time": "0", "autostart": "true", "gate_input": "in"}
    monitor = ours("monitor", params_file=robot.params, **given)
    nodes = robot.nodes(order.format(ours=monitor, nav2=robot.nav2(**theirs)))
    overrides = {"use_sim_time": False, "autostart": "true", "gate_input": "in"}
    assert nodes == [("/left", robot.params, overrides)]
    assert [table for table, _ in robot.seen] == [{**robot.defaults, **theirs}] * 2


def test_two_of_ours_share_nothing(robot):
    files = [ours("recorder", output="bag", namespace="a"), ours("synthesis", runs="bag")]
    commands = robot.show(", ".join([*files, ours("simulator")]))
    recorder, simulator, synthesis = map(started, sorted(commands))
    assert recorder == ("/a", packaged("recorder"), {"output": "bag"})
    assert synthesis == ("/", packaged("synthesis"), {"runs": "bag"})
    assert simulator == ("/", packaged("simulator"), {})
    assert robot.seen[-1][0] == {}


@ORDERS
@pytest.mark.parametrize("wrap", ["{}", "TimerAction(period=0.1, actions=[{}])"])
def test_the_command_line_reaches_an_included_file(robot, order, wrap):
    actions = order.format(ours=wrap.format(ours("monitor")), nav2=robot.nav2(namespace="other"))
    words = ["namespace:=left", "gate:=twist", "autostart:=false"]
    nodes = robot.nodes(actions, *words, f"params_file:={robot.nav2_params}")
    assert nodes == [("/left", packaged("monitor"), {"gate": "twist", "autostart": "false"})]
    assert "has nothing for /left/barrier_monitor" in robot.output


@ORDERS
def test_an_including_file_hands_down_what_it_declares_but_for_autostart(robot, order):
    defaults = {**robot.defaults, "params_file": robot.params, "namespace": "left"}
    declared = [f"DeclareLaunchArgument({k!r}, default_value={v!r})" for k, v in defaults.items()]
    nav2 = robot.nav2(params_file=robot.nav2_params, use_sim_time="false")
    nodes = robot.nodes(", ".join([*declared, order.format(ours=ours("monitor"), nav2=nav2)]))
    assert nodes == [("/left", robot.params, {"use_sim_time": True})]


def test_a_value_that_is_passed_through_stays_for_later_files(robot):
    monitor = ours("monitor", namespace="@").replace("'@'", "LaunchConfiguration('namespace')")
    assert robot.nodes(f"{monitor}, {robot.nav2()}", "namespace:=left")[0][0] == "/left"
    assert robot.seen[0][0]["namespace"] == "left"


def test_a_pushed_namespace_is_not_applied_twice(robot):
    group = f"GroupAction([PushROSNamespace(LaunchConfiguration('namespace')), {ours('monitor')}])"
    assert robot.nodes(group, "namespace:=left")[0][0] == "/left"


@ORDERS
def test_the_real_monitor_has_its_gate_and_its_own_clock(ros, robot, order):
    from rcl_interfaces.srv import GetParameters

    monitor = ours("monitor", params_file=robot.params, autostart="false")
    process = robot.start(order.format(ours=monitor, nav2=robot.nav2()))
    request = GetParameters.Request(names=["gate", "use_sim_time"])
    gate, clock = ros.call("/barrier_monitor/get_parameters", GetParameters, request).values
    assert (gate.string_value, clock.bool_value) == ("twist", False)
    assert process.end() == 0


@pytest.mark.parametrize("name", NODES)
@pytest.mark.parametrize(
    ("file", "cause"),
    [("absent.yaml", "does not exist"), ("", "is not a file"), ("nav2.yaml", "has no section")],
)
def test_a_useless_parameter_file_is_refused(ros, robot, tmp_path, name, file, cause):
    path = tmp_path / file
    process = ros.run("ros2", "launch", "barrier_ros", f"{name}.launch.py", f"params_file:={path}")
    assert process.wait(20) == 1
    assert f"params_file {path} {cause}" in process.output
    assert "process started" not in process.output


def test_a_missing_file_is_refused_if_handed_down_but_not_if_it_is_another_s(robot):
    assert not robot.show(ours("monitor"), "params_file:=absent.yaml")
    assert robot.status == 1 and "absent.yaml does not exist" in robot.output
    nodes = robot.nodes(f"{robot.nav2(params_file='absent.yaml')}, {ours('monitor')}")
    assert nodes == [("/", packaged("monitor"), {})]


def test_nav2_s_file_is_ours_too_only_if_it_names_the_node(robot):
    def after_nav2(key):
        file = robot.write("both.yaml", f"{key}: {{ros__parameters: {{gate: twist}}}}")
        commands = robot.show(f"{robot.nav2(params_file=file)}, {ours('monitor')}")
        return [Path(started(command)[1]).name for command in commands]

    assert after_nav2("/**/barrier_monitor") == ["both.yaml"]
    assert after_nav2("/**") == ["monitor.yaml"]
    assert not after_nav2("/right/barrier_monitor")
    assert robot.status == 1 and "has no section for /barrier_monitor" in robot.output


def test_a_misspelt_flag_is_refused(robot):
    assert not robot.show(ours("recorder", use_sim_time="ture"))
    assert robot.status == 1 and "must be true or false" in robot.output


@pytest.mark.parametrize("name", [*NODES, "demo"])
def test_the_arguments_are_listed(ros, name):
    process = ros.run("ros2", "launch", "barrier_ros", f"{name}.launch.py", "--show-args")
    assert process.wait(60) == 0
    expected = ["example", "runs", "output"] if name == "demo" else ["namespace", "params_file"]
    assert all(f"'{argument}':" in process.output for argument in expected)


def test_a_gate_from_any_source_gets_a_watchdog(robot):
    empty = robot.write("empty.yaml", "/**/barrier_monitor: {ros__parameters: {autostart: true}}")
    monitors = {
        ours("monitor"): 0,
        ours("monitor", gate="twist"): 1,
        ours("monitor", params_file=robot.params): 1,
        ours("monitor", params_file=robot.params, gate="none"): 0,
        f"SetParameter('gate', 'twist'), {ours('monitor', params_file=empty)}": 1,
    }
    for actions, watchdogs in monitors.items():
        assert len(robot.show(actions)) == 1
        assert (robot.status, robot.watchdogs) == (0, watchdogs), robot.output
