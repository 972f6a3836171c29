"""The safety filter, a problem file alone and the gate's wiring, over DDS."""

import math
import time

import pytest
import yaml
from support.actions import Navigator
from support.gated_robot import RADIUS, WALL_X, gated_document, ranges_at
from support.watching import HOME, Watched, repeating, stamped, values_of

# isort: split
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Quaternion, TransformStamped, Twist, TwistStamped, Vector3
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Bool, Float64
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

MONITOR, ERROR = "/barrier_monitor", b"\x02"
# The times are long, so that a loaded machine keeps to them.
SLOW = {"max_gap": 0.5, "latency": 0.3, "warning_time": 0.5}


@pytest.fixture
def problem(tmp_path):
    laser = {"scan": "/scan", "error": 0.03}
    approach = {"topic": "/docking", "speed": 0.02}
    path = tmp_path / "problem.yaml"
    document = gated_document(laser=laser, close_approach=approach, **SLOW)
    path.write_text(yaml.safe_dump(document, sort_keys=False))
    return path


class Base:
    """A base that faces a wall, and obeys /cmd_vel. Call `step` repeatedly."""

    def __init__(self, ros):
        self.commands = ros.listen(Twist, "/cmd_vel")
        self._odom, self._scan = ros.publisher(Odometry, "/odom"), ros.publisher(LaserScan, "/scan")
        self._requests = ros.publisher(Twist, f"{MONITOR}/cmd_vel_in")
        self.x, self.v, self.request, self.scans = 0.6, 0.0, 0.0, True
        self.least_gap, self._last_ns = math.inf, time.time_ns()

    @property
    def command(self):
        return self.commands[-1].linear.x if self.commands else 0.0

    def step(self):
        now_ns = time.time_ns()
        seconds, self._last_ns = (now_ns - self._last_ns) / 1e9, now_ns
        self.v += max(min(self.command - self.v, 1.5 * seconds), -1.5 * seconds)
        self.x += self.v * seconds
        self.least_gap = min(self.least_gap, WALL_X - RADIUS - self.x)
        if self.scans:
            ranges = ranges_at(self.x).tolist()
            scan = LaserScan(ranges=ranges, angle_increment=math.tau / len(ranges), range_max=8.0)
            self._scan.publish(stamped(scan, now_ns, "base_link"))
        odometry = stamped(Odometry(child_frame_id="base_link"), now_ns)
        odometry.twist.twist.linear.x = self.v
        self._odom.publish(odometry)
        self._requests.publish(Twist(linear=Vector3(x=self.request, y=self.request)))


def test_a_problem_file_alone_protects_a_robot(ros, problem):
    ros.start("monitor", problem=problem, gate="twist")
    alerts = ros.listen(DiagnosticArray, f"{MONITOR}/alert")
    fractions = ros.listen(Float64, f"{MONITOR}/speed_fraction")
    base = Base(ros)

    def expect(text="", **wanted):
        ros.diagnostic(MONITOR, lambda s, v: text in s.message and wanted.items() <= v.items())

    with repeating(base.step, 0.05):
        expect("no B and no ε", status="OK", epsilon="none", barrier="", filter="on")
        base.request = 0.5
        ros.wait_for(lambda: base.x > 0.9 and base.v < 0.05, "the robot to stop at the wall")
        expect("slowed: laser")
        assert any(0 < each.data < 1 for each in fractions)

        base.request = -0.1
        ros.wait_for(lambda: base.v == -0.1, "the robot to back away")
        pictures = ros.listen(MarkerArray, f"{MONITOR}/markers")

        def drawn():
            markers = {m.ns: m for each in pictures[-1:] for m in each.markers}
            names = "filter/returns/laser", "filter/stopping_area"
            return all(name in markers and markers[name].points for name in names) and markers

        assert ros.wait_for(drawn, "the markers")["filter/speed_fraction"].text == "100%"
        ros.node.destroy_subscription(list(ros.node.subscriptions)[-1])

        base.scans = False
        expect("has no scan", status="STALE")
        ros.wait_for(lambda: base.v == 0, "the robot to stop")
        base.scans = True
        ros.wait_for(lambda: base.v == -0.1, "the robot to go on without a reset")

        docking = ros.publisher(Bool, "/docking")
        docking.publish(Bool(data=True))
        ros.wait_for(lambda: base.command == pytest.approx(-0.02), "the close approach")
        ros.node.destroy_publisher(docking)
        ros.wait_for(lambda: base.command == -0.1, "the close approach to end")
    assert base.least_gap > 0 and not any(each.linear.y for each in base.commands)
    assert "ALARM" not in {values_of(each)["status"] for each in alerts}


def test_a_stamped_command_keeps_its_header_and_a_mount_comes_from_tf(ros, problem):
    ros.start("monitor", problem=problem, gate="twist_stamped")
    passed = ros.listen(TwistStamped, "/cmd_vel")
    odom, scans = ros.publisher(Odometry, "/odom"), ros.publisher(LaserScan, "/scan")
    tf = ros.publisher(TFMessage, "/tf")
    requests = ros.publisher(TwistStamped, f"{MONITOR}/cmd_vel_in")
    mount = TransformStamped(child_frame_id="laser")
    ranges = ranges_at(1.2).tolist()  # The wall is 0.3 m in front of the laser.

    def step():
        now_ns = time.time_ns()
        tf.publish(TFMessage(transforms=[stamped(mount, now_ns, "base_link")]))
        scan = LaserScan(ranges=ranges, angle_increment=math.tau / len(ranges), range_max=8.0)
        scans.publish(stamped(scan, now_ns, "laser"))
        odom.publish(stamped(Odometry(child_frame_id="base_link"), now_ns))
        requests.publish(stamped(TwistStamped(twist=Twist(linear=Vector3(x=0.2))), 7, "base_link"))

    def passes(speed):
        return any(m.header.stamp.nanosec == 7 and speed(m.twist.linear.x) for m in passed[-1:])

    with repeating(step, 0.05):
        ros.wait_for(lambda: passes(lambda speed: speed < 0.1), "a slowed command")
        mount.transform.rotation = Quaternion(z=1.0, w=0.0)
        ros.wait_for(lambda: passes(lambda speed: speed == 0.2), "the laser to face backwards")


@pytest.mark.parametrize(
    ("parameters", "advice"),
    [({}, "watch_only"), ({"gate": "twist", "gate_output": "/other"}, "base obeys /cmd_vel")],
)
def test_a_filter_that_would_not_reach_the_base_is_refused(ros, problem, parameters, advice):
    monitor = ros.start("monitor", problem=problem, **parameters)
    assert monitor.wait(60) == 2 and advice in monitor.output


def test_wrong_types_are_reported_and_a_goal_during_a_latched_stop_is_cancelled(ros, tmp_path):
    navigator = Navigator(ros, "/go")
    monitor = Watched(ros, tmp_path, gate="twist", gate_output="/cmd_vel", cancel_action="/go")
    monitor.drive([HOME, (1.0, 2.5, 3.1)])
    monitor.diagnostic(status="ALARM", cancel_action="done")
    navigator.wait_for_listeners()
    goal = navigator.send()
    ros.wait_for(lambda: goal.is_cancel_requested, "the new goal to be cancelled")

    monitor.reset().drive([HOME])
    ros.listen(TwistStamped, "/cmd_vel")
    monitor.publisher(TwistStamped, "barrier_monitor/cmd_vel_in", subscribers=0)
    for text in (
        "reads geometry_msgs/msg/TwistStamped",
        f"TwistStamped on {monitor.name}/cmd_vel_in",
    ):
        assert monitor.diagnostic(text, status="OK")[0].level == ERROR
        assert text in monitor.process.output
