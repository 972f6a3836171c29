"""The monitor on an rclpy whose private parts have changed, over DDS."""

import pytest
from support.certificates import cart_certificate, cart_states
from support.watching import HOME, Watched, starting

# isort: split
from geometry_msgs.msg import Twist
from std_msgs.msg import Bool

# The installed rclpy, with a change that its own executor follows, as a new release's would.
_MONITOR = """
import inspect, sys
import rclpy.executors, rclpy.impl.implementation_singleton as singleton
native = singleton.rclpy_implementation

def follow(old, new):
    source = inspect.getsource(rclpy.executors)
    assert old in source
    exec(source.replace(old, new), vars(rclpy.executors))

def rename(owner, old, new):
    setattr(owner, new, vars(owner)[old])
    delattr(owner, old)
    follow(f".{{old}}(", f".{{new}}(")

{change}
from barrier_ros.nodes.monitor import main
sys.exit(main())
"""
_CHANGES = {
    "none": "",
    "no wait set": "rename(native, 'WaitSet', 'Waiter')",
    "no take": "rename(native.Subscription, 'take_message', 'take_next')",
    "another meaning": (
        "rename(native.WaitSet, 'wait', 'block'); native.WaitSet.wait = lambda *_: None\n"
        "native.WaitSet.is_ready = lambda *_: False"
    ),
}


@pytest.mark.parametrize("change", _CHANGES)
def test_it_falls_back_to_rclpys_executor_and_says_so_once(ros, tmp_path, change):
    start = starting(ros, _MONITOR.format(change=_CHANGES[change]))
    certificate = cart_certificate(start={"topic": "running"})
    monitor = Watched(ros, tmp_path, certificate, start=start, gate="twist")
    passed = ros.listen(Twist, f"{monitor.name}/cmd_vel_out")
    commands, command = monitor.publisher(Twist, "barrier_monitor/cmd_vel_in"), Twist()
    command.linear.x = 0.5
    monitor.publisher(Bool, "running").publish(Bool(data=True))
    ros.wait_for(lambda: monitor.drive([HOME]) and "OK" in monitor.statuses(), "a run")
    monitor.expect("OK")
    commands.publish(command)
    ros.wait_for(lambda: command in passed, "the command")
    monitor.drive(cart_states(30, sideways=1.0))
    monitor.expect("ALARM", "'pit'")
    monitor.reset().drive([HOME])
    monitor.expect("OK")
    assert monitor.process.end() == 0
    output = monitor.process.output
    assert output.count("uses rclpy's own executor") == (change != "none")
    assert ("topic by topic" in output) == (change == "no take")
