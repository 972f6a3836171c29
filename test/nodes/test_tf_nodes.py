"""The recorder and the monitor on real tf2_msgs, over DDS."""

import json
import math
import time

import pytest
from support.certificates import cart_certificate, cart_states
from support.ros import LATCHED
from support.transforms import CHAIN, tf_problem
from support.watching import Watched, repeating, stamped

from barrier_ros import certify, read_runs

# isort: split
from geometry_msgs.msg import TransformStamped
from std_msgs.msg import Float64MultiArray
from tf2_msgs.msg import TFMessage

STEP_NS = 50_000_000
# Of the type in a ROS installation.
TF_HASH = "RIHS01_e369d0f05a23ae52508854b66f6aa0437f3449d652e8cbf22d5abe85d020f087"


def message(stamp_ns, parent, child, x=0.0, y=0.0, yaw=0.0):
    entry = stamped(TransformStamped(child_frame_id=child), stamp_ns, parent)
    t, q = entry.transform.translation, entry.transform.rotation
    t.x, t.y, q.z, q.w = float(x), float(y), math.sin(yaw / 2), math.cos(yaw / 2)
    return TFMessage(transforms=[entry])


def send_static(ros, topic, prefix=""):
    """In two parts from two publishers, before anyone listens."""
    publishers = [ros.publisher(TFMessage, topic, LATCHED, subscribers=0) for _ in range(2)]
    publishers[0].publish(message(0, f"{prefix}foot", f"{prefix}body", 1))
    publishers[1].publish(message(0, f"{prefix}body", f"{prefix}base_link", -1))
    return publishers


class Robot:
    def __init__(self, ros, topic, prefix=""):
        self.tf, self.prefix = ros.publisher(TFMessage, topic), prefix
        self.stamp_ns, self.localised = 10**12, True

    def send(self, state=(0.0, 0.0, 3.1), step_ns=STEP_NS):
        self.stamp_ns += step_ns
        x, y, yaw = state
        odom = f"{self.prefix}odom"
        if self.localised:
            self.tf.publish(message(self.stamp_ns + 2 * step_ns, "map", odom, 7))
        self.tf.publish(message(self.stamp_ns, odom, f"{self.prefix}foot", x - 7, y, yaw))


def on_tf(topic):
    sources = {name: {"tf": CHAIN, "topic": topic, "field": name} for name in ("x", "y", "yaw")}
    return cart_certificate(sources=sources)


def test_a_monitor_in_a_namespace_reads_its_own_tf(ros, tmp_path):
    remaps = "-r", "/tf:=tf", "-r", "/tf_static:=tf_static"
    monitor = Watched(ros, tmp_path, on_tf("/tf"), *remaps)
    robot = Robot(ros, f"{monitor.namespace}/tf")
    with repeating(lambda: robot.send(step_ns=1000)):
        monitor.diagnostic("has no frame base_link", status="STALE")
        statics = send_static(ros, f"{monitor.namespace}/tf_static")
        monitor.expect("OK")
        assert monitor.call("reset").success
        status, values = monitor.diagnostic(status="OK")
        assert "no publisher" not in status.message
        expected = monitor.certificate.barrier(cart_states(1))[0]
        assert float(values["barrier"]) == pytest.approx(expected, abs=1e-6)
        statics[0].publish(message(0, "foot", "body", 2))
        monitor.expect("STALE", "static transform foot → body that changes")


@pytest.mark.parametrize("remapped", [False, True])
def test_a_monitor_finds_its_robot_on_a_shared_tf(ros, tmp_path, remapped):
    remap = {"remap": ["cart/base_link:=base_link"]} if remapped else {}
    monitor = Watched(ros, tmp_path, on_tf("/tf"), **remap)
    prefix = "cart/" if remapped else f"{monitor.namespace[1:]}/"
    statics = [*send_static(ros, "/tf_static", prefix), *send_static(ros, "/tf_static", "other/")]
    robot, other = Robot(ros, "/tf", prefix), Robot(ros, "/tf", "other/")
    with repeating(lambda: (robot.send(step_ns=1000), other.send((4.5, 0, 0)))):
        monitor.expect("OK")
    robot.localised = False
    for _ in range(10):
        robot.send()
    monitor.diagnostic("no updates of the transform map → " + prefix + "odom")
    assert statics and "ALARM" not in monitor.statuses()


def test_a_link_that_stops_stops_the_robot(ros, tmp_path):
    monitor = Watched(ros, tmp_path, on_tf("tf"), stale_timeout=2)
    statics = send_static(ros, f"{monitor.namespace}/tf_static")
    robot = Robot(ros, f"{monitor.namespace}/tf")

    def send():
        robot.stamp_ns = time.time_ns() - STEP_NS
        robot.send()

    with repeating(send):
        monitor.expect_stop(False)
        robot.localised = False
        monitor.diagnostic("no updates of the transform map → odom", status="STALE", stop="True")
    assert statics


def test_the_recorder_writes_a_bag_that_certifies(ros, tmp_path):
    problem = tf_problem(horizon=0.5, confidence=0.9, method="holdout", condition="level")
    (tmp_path / "p.yaml").write_text(json.dumps(problem.document))
    statics = send_static(ros, "/tf_static", "r1/")
    name, bag = "/r1/barrier_recorder", tmp_path / "bag"
    recorder = ros.start("recorder", "-r", "__ns:=/r1", problem=tmp_path / "p.yaml", output=bag)
    robot = Robot(ros, "/tf", "r1/")
    ros.diagnostic(name, lambda status, values: values["messages"] == str(len(statics)))
    drives = [cart_states(12, x=index / 100, y=index % 5 / 100) for index in range(20)]
    for states in drives:
        for _ in range(3):
            robot.send(states[0])
        assert ros.call(f"{name}/start_run").success
        for state in states:
            robot.send(state)
        assert "is complete" in ros.call(f"{name}/stop_run").message
    assert recorder.end() == 0
    assert TF_HASH in (bag / "metadata.yaml").read_text()
    runs = read_runs(problem, [bag])
    for run, states in zip(runs, drives, strict=True):
        assert run.states == pytest.approx(states)
    assert certify(problem, runs).k == 0


def test_the_monitor_takes_its_time_from_a_field(ros, tmp_path):
    sources = {name: {"field": f"data[{i}]"} for i, name in enumerate(("x", "y", "yaw"))}
    own_time = {"field": "data[3]", "unit": "us"}
    monitor = Watched(ros, tmp_path, cart_certificate(sources=sources, time=own_time))
    publisher = monitor.publisher(Float64MultiArray, "odom")
    # In one burst: by their arrival, these would be far too fast.
    with monitor.judging(10):
        for state in cart_states(10):
            publisher.publish(Float64MultiArray(data=[*state, monitor.tick() / 1000]))
    assert monitor.expect("OK")["stamp_ns"] == str(10**12 + STEP_NS)
