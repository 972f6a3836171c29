"""Other publishers on the gate's output, over DDS."""

import sys

import pytest
from support.watching import HOME, Watched

# isort: split
from geometry_msgs.msg import Twist

_OTHER_PUBLISHER = """
import sys, rclpy, geometry_msgs.msg
rclpy.init()
node = rclpy.create_node(sys.argv[1], namespace=sys.argv[2])
node.create_publisher(getattr(geometry_msgs.msg, sys.argv[3]), sys.argv[4], 1)
try:
    rclpy.spin(node)
except KeyboardInterrupt:
    node.destroy_node()
"""


def expect_error(monitor, text):
    status, _ = monitor.diagnostic(text)
    assert status.level == status.ERROR


def expect_no_error(monitor):
    status, _ = monitor.ros.diagnostic(monitor.name, lambda status, _: status.level < status.ERROR)
    assert "bypassed" not in status.message


@pytest.mark.parametrize(
    ("name", "kind"),
    [("docking_server", "Twist"), ("teleop", "TwistStamped"), ("barrier_monitor", "Twist")],
)
def test_a_later_publisher_on_the_remapped_output_is_an_error(ros, tmp_path, name, kind):
    remaps = ("-r", "cmd_vel:=base/cmd_vel", "-r", "base/cmd_vel:=elsewhere")
    monitor = Watched(ros, tmp_path, None, *remaps, gate="twist", gate_output="cmd_vel")
    for unrelated in ("cmd_vel", "elsewhere", "barrier_monitor/cmd_vel_in"):
        monitor.publisher(Twist, unrelated, subscribers=0)
    # One sample stays fresh. A stream by the wall clock could have a gap, and latch STALE.
    monitor.drive([HOME])
    expect_no_error(monitor)
    other = ros.run(
        sys.executable, "-c", _OTHER_PUBLISHER, name, monitor.namespace, kind, "base/cmd_vel"
    )
    expect_error(monitor, f"{monitor.namespace}/{name}; send")
    other.end()
    expect_no_error(monitor)


@pytest.mark.parametrize("autostart", [True, False])
def test_an_earlier_publisher_is_an_error_before_any_sample(ros, tmp_path, autostart):
    ros.publisher(Twist, "/cmd_vel", subscribers=0)
    monitor = Watched(ros, tmp_path, gate="twist", gate_output="/cmd_vel", autostart=autostart)
    expect_error(monitor, "/cmd_vel is also published by /probe")
    monitor.diagnostic(status="STALE", gate="twist")


def test_an_input_that_is_remapped_onto_the_output_is_refused(ros):
    settings = {"gate": "twist", "gate_input": "a", "gate_output": "b", "autostart": False}
    monitor = ros.start("monitor", "-r", "a:=cmd_vel", "-r", "b:=/cmd_vel", **settings)
    assert monitor.wait(60) == 2
    assert "both /cmd_vel" in monitor.output
