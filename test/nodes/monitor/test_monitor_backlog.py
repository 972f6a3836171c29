"""Backlogs and pauses, over DDS. Slowing the monitor down makes the order of events certain."""

import re
import signal
import time

import pytest
from support.certificates import STEP_NS, cart_certificate
from support.transforms import CHAIN
from support.watching import HOME, Watched, odometry, repeating, stamped, starting

# isort: split
from geometry_msgs.msg import TransformStamped, Twist, Vector3
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage

ASIDE = (1.0, -1.0, 3.1)
FORWARD = Twist(linear=Vector3(x=0.4))
BURST = 1000
TIMEOUT_S = 1.5

_MONITOR = """
import sys, time
{change}
from barrier_ros.nodes.monitor import main
sys.exit(main())
"""
# Taking a message costs 50 ms, and each stop message is printed with the number taken so far.
_SLOW_TAKE = """
from barrier_ros.nodes.common import subscriptions
real_take, count = subscriptions.take, [0]
def take(subscription):
    if taken := real_take(subscription):
        count[0] += 1
        time.sleep(0.05)
    return taken
subscriptions.take = take
from barrier_ros.nodes.monitor.monitor_node import MonitorNode
real_stop = MonitorNode.publish_stop
def publish_stop(self, stop):
    real_stop(self, stop)
    print("stop", stop, count[0], flush=True)
MonitorNode.publish_stop = publish_stop
"""
_SLOW_GATE = """
from barrier_ros.nodes.monitor.gate import Gate
real = Gate._receive
Gate._receive = lambda *arguments: (time.sleep(0.1), real(*arguments))
"""
# To deserialise the burst would take a minute.
_SLOW_TRANSFORMS = """
from geometry_msgs.msg import TransformStamped
real = TransformStamped.__init__
TransformStamped.__init__ = lambda self: time.sleep(0.002) or real(self)
"""


def changed(ros, change):
    return starting(ros, _MONITOR.format(change=change))


def tf_certificate():
    sources = {name: {"tf": CHAIN, "topic": "tf", "field": name} for name in ("x", "y", "yaw")}
    return cart_certificate(sources=sources)


def at_home(stamp_ns):
    entry = stamped(TransformStamped(child_frame_id="base_link"), stamp_ns, "map")
    entry.transform.rotation = odometry(HOME, 0).pose.pose.orientation
    return TFMessage(transforms=[entry])


def unrelated():
    entries = (TransformStamped(child_frame_id=f"box_{index}") for index in range(30))
    return TFMessage(transforms=[stamped(entry, 10**12, "map") for entry in entries])


@pytest.mark.parametrize("topic", ["tf", "odom"])
def test_the_heartbeat_the_zero_and_the_end_come_before_a_backlog_is_read(ros, tmp_path, topic):
    certificate = tf_certificate() if topic == "tf" else None
    start = changed(ros, _SLOW_TAKE)
    monitor = Watched(ros, tmp_path, certificate, start=start, gate="twist", stale_timeout=5)
    sample = at_home(10**12) if topic == "tf" else odometry(HOME, 10**12)
    publisher, filler = (
        monitor.publisher(type(sample), topic),
        unrelated() if topic == "tf" else sample,
    )
    sent = ros.listen(Twist, f"{monitor.name}/cmd_vel_out")
    with monitor.judging(1):
        publisher.publish(sample)
    for _ in range(BURST):
        publisher.publish(filler)
    monitor.expect("STALE", "the monitor itself fell")
    seen = len(sent)
    ros.wait_for(lambda: sent[seen:], "a zero")
    assert monitor.process.end(signal.SIGTERM) == 0
    stops = re.findall(r"stop (True|False) (\d+)", monitor.process.output)
    assert len({count for stop, count in stops if stop == "False"}) > 2
    assert stops[-1][0] == "True" and int(stops[-1][1]) < BURST


def test_a_flood_of_commands_holds_up_neither_the_deadline_nor_the_end(ros, tmp_path):
    start = changed(ros, _SLOW_GATE)
    monitor = Watched(ros, tmp_path, start=start, gate="twist", stale_timeout=3)
    sent = ros.listen(Twist, f"{monitor.name}/cmd_vel_out")
    commands = monitor.publisher(Twist, "barrier_monitor/cmd_vel_in")
    with repeating(lambda: commands.publish(FORWARD), period_s=0.005):
        with monitor.standing(ASIDE):
            ros.wait_for(lambda: FORWARD in sent, "a command")
        monitor.expect("STALE")
        ros.wait_for(lambda: sent[-1] == Twist(), "a zero")
        assert monitor.process.end(signal.SIGTERM) == 0


def test_a_burst_of_unrelated_transforms_does_not_stop_a_healthy_robot(ros, tmp_path):
    start = changed(ros, _SLOW_TRANSFORMS)
    monitor = Watched(ros, tmp_path, tf_certificate(), start=start, stale_timeout=30)
    tf, filler = monitor.publisher(TFMessage, "tf"), unrelated()
    with monitor.judging(1):
        tf.publish(at_home(10**12))
    with monitor.judging(1):
        for message in [*[filler] * BURST, at_home(10**12 + STEP_NS)]:
            tf.publish(message)
    monitor.expect("OK")
    assert monitor.statuses() == ["STALE", "OK"]


@pytest.mark.parametrize("clock", ["simulated", "receive", "another"])
def test_samples_that_waited_during_a_pause_do_not_open_the_gate(ros, tmp_path, clock):
    certificate = cart_certificate(**{"time": "receive"} if clock == "receive" else {})
    simulated = clock == "simulated"
    monitor = Watched(ros, tmp_path, certificate, stale_timeout=TIMEOUT_S, use_sim_time=simulated)
    odom, ticks = monitor.odom, ros.publisher(Clock, "/clock", subscribers=simulated)

    def send():
        message = odometry(ASIDE, monitor.tick(20_000_000))
        ticks.publish(Clock(clock=message.header.stamp))
        odom.publish(message)

    with monitor.process.paused():
        for _ in range(10):
            send()
        time.sleep(TIMEOUT_S + 0.2)
    ros.wait_for(lambda: monitor.values, "the samples")
    monitor.diagnostic("the monitor itself fell")
    monitor.expect_stop(True)
    assert all(message.data for message in monitor.stops)
    with repeating(send):
        monitor.expect("UNCOVERED")


def test_a_command_that_waited_during_a_pause_is_not_passed(ros, tmp_path):
    # The gate reads its command only after the monitor has a fresh sample again.
    change = """
from barrier_ros.monitoring.supervisor import Supervisor
from barrier_ros.nodes.monitor.gate import Gate
real = Gate._receive
def receive(self, *arguments):
    supervisor = self._supervisor
    while supervisor.decide_now().stop:
        supervisor.process_messages()
    real(self, *arguments)
    print("answered", flush=True)
Gate._receive = receive
"""
    monitor = Watched(
        ros, tmp_path, start=changed(ros, change), gate="twist", stale_timeout=TIMEOUT_S
    )
    sent = ros.listen(Twist, f"{monitor.name}/cmd_vel_out")
    commands, fresh = (
        monitor.publisher(Twist, "barrier_monitor/cmd_vel_in"),
        Twist(angular=Vector3(z=0.1)),
    )
    with monitor.standing(ASIDE):
        monitor.expect("UNCOVERED")
        with monitor.process.paused():
            commands.publish(FORWARD)
            time.sleep(TIMEOUT_S + 0.2)
        ros.wait_for(lambda: "answered" in monitor.process.output, "the old command to be read")
        with repeating(lambda: commands.publish(fresh)):
            ros.wait_for(lambda: fresh in sent, "a fresh command")
    assert FORWARD not in sent
    assert any("the monitor itself fell" in array.status[0].message for array in monitor.alerts)
