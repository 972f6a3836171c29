"""`barrier-ros demo`, with few runs."""

import json
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from support.ros import descendants, is_running

from barrier_ros import replay
from barrier_ros.certificate.file import load_certificate
from barrier_ros.demo.example_demo import FRESH_SEEDS, describe_run
from barrier_ros.demo.mission_demo import describe_mission
from barrier_ros.examples.catalog import FAULT, WAREHOUSE
from benchmarks.warehouse import stopped_at

DEMO = (sys.executable, "-m", "barrier_ros", "demo")


def test_it_records_certifies_and_monitors_whatever_the_environment_says(ros, tmp_path):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 0))
        server.setblocking(False)
        address = f"127.0.0.1:{server.getsockname()[1]}"
        environment = {
            **ros.environment,
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "OFF",
            "ROS_DISCOVERY_SERVER": address,
            "RMW_IMPLEMENTATION": "rmw_absent",
        }
        command = [*DEMO, "aisle", "-n", "30", "-o", tmp_path, "--json"]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        with pytest.raises(BlockingIOError):
            server.recv(1)

    assert done.returncode == 0, done.stderr
    assert not ros.diagnostics
    (result,) = json.loads(done.stdout)["examples"]
    certificate = load_certificate(tmp_path / "aisle" / "certificate.onnx")
    assert (result["messages"], result["lost"]) == (30 * (321 + 2), 0)
    assert (result["epsilon"], len(certificate.runs)) == (certificate.epsilon, 30)
    assert result["claim"] in done.stderr
    assert result["healthy"]["entry"] is None
    assert not result["healthy"]["stop"]
    faulty = result["faulty"]
    assert faulty["stop"]
    assert faulty["entry"] - faulty["alerts"][0]["time"] >= certificate.problem.warning_time


def test_the_gate_stops_the_robot_exactly_where_replay_predicts(ros, tmp_path):
    command = [*DEMO, "warehouse", "-n", "22", "-o", tmp_path, "--json"]
    done = subprocess.run(command, env=ros.environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    (result,) = json.loads(done.stdout)["examples"]
    certificate = load_certificate(tmp_path / "warehouse" / "certificate.onnx")
    assert (len(certificate.runs), result["lost"]) == (22, 0)
    assert not any(run.reason for run in certificate.runs)
    assert not (result["healthy"]["stop"] or result["healthy"]["contact"])

    seed = next(s for s in FRESH_SEEDS if WAREHOUSE.begin(s, 0, FAULT).play().in_contact)
    (replayed,) = replay(certificate, [WAREHOUSE.begin(seed, 0, FAULT).play().as_run("alone")])
    end = WAREHOUSE.begin(seed, 0, FAULT).play(stopped_at(replayed)).true[-1]
    faulty = result["faulty"]
    assert (faulty["stop"], faulty["at_rest"], faulty["contact"]) == (True, True, False)
    assert faulty["alerts"][-1]["time"] == pytest.approx(stopped_at(replayed))
    assert faulty["clearance"] == pytest.approx(WAREHOUSE.map.clearance(end.x, end.y))
    assert f"comes to rest {faulty['clearance']:.2f} m short" in done.stderr
    assert Path(result["picture"]).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_no_process_is_left_behind(ros, number, status):
    demo = ros.run(*DEMO)
    ros.wait_for(lambda: len(descendants(demo.pid)) == 2)
    nodes = descendants(demo.pid)
    assert demo.end(number) == status
    if number == signal.SIGKILL:
        ros.wait_for(lambda: not any(map(is_running, nodes)), "the nodes' end")
    else:
        assert not any(map(is_running, nodes))
        assert not list(Path(ros.environment["TMPDIR"]).glob("barrier_*"))
    assert "Traceback" not in demo.output


def test_earlier_results_are_not_overwritten(ros, tmp_path):
    (tmp_path / "jet").mkdir()
    demo = ros.run(*DEMO, "-o", tmp_path)
    assert demo.wait(60) == 2
    assert demo.output == f"barrier-ros: {tmp_path / 'jet'}: exists; choose another output\n"


@pytest.mark.parametrize(
    ("times", "entry", "words"),
    [
        ([], None, "stays out of the unsafe set; no alert"),
        ([1.0], None, "but the monitor raised an alert"),
        ([], (2.0, "wall"), "enters 'wall' at 2.000 s; the monitor MISSED it"),
        ([0.5, 3.0], (2.0, "wall"), "1.500 s before that"),
        ([2.25], (2.0, "wall"), "0.250 s AFTER that"),
    ],
)
def test_every_outcome_is_described_truthfully(times, entry, words):
    alerts = [{"status": "ALARM", "cause": "why", "time": time} for time in times]
    assert words in describe_run(alerts, entry)


@pytest.mark.parametrize(
    ("outcome", "words"),
    [
        ({"contact": True, "entry": 7.0}, "crash at 7.00 s; the robot HITS"),
        ({"stop": False}, "is not stopped, and keeps 0.30 m"),
        ({"at_rest": False}, "STILL MOVING"),
    ],
)
def test_a_mission_is_described_truthfully(outcome, words):
    stopped = {"stop": True, "at_rest": True, "contact": False, "clearance": 0.3}
    assert words in describe_mission({"alerts": [], "entry": None, **stopped, **outcome})
