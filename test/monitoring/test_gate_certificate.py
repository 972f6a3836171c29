"""A certificate with a safety filter and an unsafe set: its claim, and the gate that runs it."""

import numpy as np
import pytest
from support.bags import write_bag
from support.filter_bags import driving, ns
from support.gated_robot import GatedRobot, gated_document

from barrier_ros import certify, parse_problem, read_runs
from barrier_ros.certificate.claim import assumptions, claim

STAIRS_X = 0.8


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    document = gated_document(horizon=2, unsafe={"stairs": {"box": {"x": [STAIRS_X, 3]}}})
    x = {"range": [-1, 3], "topic": "/odom", "field": "pose.pose.position.x", "error": 0.01}
    document["state"]["x"] = x | {"max_rate": 1.1, "derivative": "v"}
    document["initial"] = {"box": {"x": [-0.1, 0.1]}}
    folder = tmp_path_factory.mktemp("healthy")
    for index, v in enumerate(np.linspace(0.02, 0.2, 15)):
        messages = driving(lambda t, v=v: v, lambda t, v=v: v, start=10 * index)
        for topic, at_ns, message in messages:
            if topic == "/odom":
                message.pose.pose.position.x = v * (at_ns - ns(10 * index)) / 1e9
        write_bag(folder / f"bag{index}", messages)
    problem = parse_problem(document)
    return certify(problem, read_runs(problem, [folder], jobs=1))


def test_the_gate_filters_and_evaluates_the_barrier(certificate):
    robot = GatedRobot(certificate=certificate).run(3, 0.6)
    assert 0.5 < robot.farthest < STAIRS_X and robot.v == 0
    assert "stairs" in robot.supervisor.live.filter.cause
    assert "barrier" in robot.events and "ALARM" not in robot.events
    assert robot.run(0.5, -0.2).v == pytest.approx(-0.2)


def test_the_claim_leaves_stopping_to_the_filter(certificate):
    stated, assumed = claim(certificate), " ".join(assumptions(certificate))
    assert "never enters an unsafe set" in stated and "between samples included" in stated
    assert "comes to rest clear" not in stated and "alerts at least" not in assumed
    for words in ("leaves no time to stop", "when the filter starts", "watchdog"):
        assert words in assumed
