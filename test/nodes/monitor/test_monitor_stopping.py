"""The lifecycle, the gate, recovery and the ends of the process, over DDS."""

import json
import signal

import onnx
import pytest
from support.certificates import STEPS, cart_certificate, cart_states
from support.watching import HOME, Watched, odometry, repeating, starting

from barrier_ros.certificate.file import to_bytes

# isort: split
from geometry_msgs.msg import Twist, TwistStamped, Vector3
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter

FORWARD = Twist(linear=Vector3(x=0.4), angular=Vector3(z=0.1))
IN_THE_PIT = (1.0, 2.5, 3.1)


def change(monitor, label):
    request = ChangeState.Request(transition=Transition(label=label))
    return monitor.ros.call(f"{monitor.name}/change_state", ChangeState, request).success


def state_of(monitor):
    return monitor.ros.call(f"{monitor.name}/get_state", GetState).current_state.label


def test_a_managed_monitor_says_stop_unless_it_is_active(ros, tmp_path):
    missing = tmp_path / "missing.onnx"
    monitor = Watched(ros, tmp_path, autostart=False, stop_on="")
    monitor.expect("STALE", "not configured")
    assert not monitor.call("reset").success and not monitor.call("recover").success

    too_soon = ChangeState.Request(transition=Transition(id=Transition.TRANSITION_ACTIVATE))
    assert not ros.call(f"{monitor.name}/change_state", ChangeState, too_soon).success

    def set_certificate(path):
        setting = Parameter("certificate", value=str(path)).to_parameter_msg()
        request = SetParameters.Request(parameters=[setting])
        ros.call(f"{monitor.name}/set_parameters", SetParameters, request)

    set_certificate(missing)
    assert not change(monitor, "configure") and state_of(monitor) == "unconfigured"
    monitor.expect("STALE", str(missing))
    set_certificate(monitor.path)
    assert change(monitor, "configure")
    monitor.expect("STALE", "not active")
    assert change(monitor, "activate")
    monitor.expect("STALE", "no usable sample yet")
    assert all(message.data for message in monitor.stops)

    monitor.drive([HOME])
    monitor.expect("OK")
    monitor.drive([IN_THE_PIT])
    monitor.expect("ALARM", stop=False)
    assert change(monitor, "deactivate")
    monitor.expect("ALARM", stop=True)
    assert not monitor.call("recover").success
    assert change(monitor, "activate")
    monitor.expect("ALARM", stop=True)
    assert change(monitor, "deactivate") and change(monitor, "cleanup")
    monitor.expect("STALE", "not configured")
    assert change(monitor, "shutdown")
    monitor.expect("STALE", "shut down")
    assert monitor.process.end() == 0 and "Traceback" not in monitor.process.output


@pytest.mark.parametrize(
    ("gate", "number"), [("twist", signal.SIGINT), ("twist_stamped", signal.SIGTERM)]
)
def test_the_gate_sends_zeros_while_stopped_and_at_the_end(ros, tmp_path, gate, number):
    command = FORWARD if gate == "twist" else TwistStamped(twist=FORWARD)
    monitor = Watched(ros, tmp_path, gate=gate, gate_output="cmd_vel", recover_time=1)
    assert state_of(monitor) == "active"
    sent = ros.listen(type(command), f"{monitor.namespace}/cmd_vel")
    commands = monitor.publisher(type(command), "barrier_monitor/cmd_vel_in")

    def twists(since):
        return [getattr(message, "twist", message) for message in sent[since:]]

    def expect_output(twist):
        seen = len(sent)
        ros.wait_for(lambda: twists(seen)[-3:] == [twist] * 3, f"{twist} from the gate")

    expect_output(Twist())  # even with no command to answer
    with repeating(lambda: commands.publish(command)):
        expect_output(Twist())
        assert FORWARD not in twists(0)
        monitor.drive([HOME])
        expect_output(FORWARD)
        assert not monitor.call("recover").success
        monitor.drive([IN_THE_PIT])
        expect_output(Twist())

        seen, stops_seen = len(sent), len(monitor.stops)
        assert monitor.call("recover").success
        ros.wait_for(lambda: FORWARD in twists(seen), "a command during the recovery")
        expect_output(Twist())
        monitor.expect("ALARM")
        assert not all(message.data for message in monitor.stops[stops_seen:])

        monitor.reset().drive([HOME])
        monitor.expect("OK")
        expect_output(FORWARD)
        assert monitor.process.end(number) == 0
    ros.wait_for(
        lambda: monitor.stops[-1].data and twists(0)[-1] == Twist(), "the last stop and zero"
    )
    assert "Traceback" not in monitor.process.output
    if gate == "twist_stamped":
        assert sent[-1].header.stamp.sec > 0


def test_driving_back_into_a_margin_ends_a_recovery(ros, tmp_path):
    monitor = Watched(ros, tmp_path, recover_time=600)
    in_the_margin, clear = (1.0, 1.6, 3.1), (1.0, 1.0, 3.1)
    monitor.drive([in_the_margin])
    for _ in range(2):
        monitor.expect("ALARM", "margin")
        assert monitor.call("recover").success
        monitor.drive([in_the_margin, clear])
        monitor.expect_stop(False)
        monitor.drive([in_the_margin])
    monitor.expect("ALARM", "margin")


def test_which_statuses_stop_the_robot_is_a_parameter(ros, tmp_path):
    monitor = Watched(ros, tmp_path, stop_on=["alarm", "WARNING"])
    states = cart_states(STEPS + 1, sideways=0.4)
    monitor.drive(states[:STEPS])
    monitor.expect("WARNING", stop=True)
    monitor.drive(states[STEPS:])
    monitor.expect("UNCOVERED", stop=True)
    assert monitor.call("recover").success
    monitor.expect_stop(False)
    monitor.odom.publish(odometry((float("nan"), 0, 0), monitor.tick()))
    monitor.expect("STALE", "not finite")
    monitor.reset().drive(states[STEPS:])
    monitor.expect("UNCOVERED", stop=False)


# The real monitor, but for a fault in evaluating B at one value of x.
_FAULTY = """
import sys
from barrier_ros.barrier.onnx_runtime import OnnxBarrier
from barrier_ros.nodes.monitor import main
real = OnnxBarrier.__call__
OnnxBarrier.__call__ = lambda self, states: 1 / 0 if states[0, 0] == 0.01 else real(self, states)
sys.exit(main())
"""


def test_an_internal_error_stops_the_robot_until_reset(ros, tmp_path):
    start = starting(ros, _FAULTY)
    monitor = Watched(ros, tmp_path, start=start, stop_on="ALARM")
    monitor.drive([HOME])
    monitor.expect("OK")
    for state in [(0.01, 0.0, 3.1), HOME, HOME]:
        monitor.odom.publish(odometry(state, monitor.tick()))
    monitor.expect("STALE", "internal error: ZeroDivisionError")
    assert not monitor.call("recover").success
    monitor.reset().drive([HOME])
    monitor.expect("OK")


def _with_metadata(edit):
    model = onnx.load_from_string(to_bytes(cart_certificate()))
    edit(model.metadata_props)
    return model.SerializeToString()


def _newer(properties):
    properties[0].value = json.dumps({**json.loads(properties[0].value), "format": 99})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: to_bytes(cart_certificate())[:-300], "damaged"),
        (lambda: _with_metadata(lambda properties: properties.pop()), "not a barrier_ros"),
        (lambda: _with_metadata(_newer), "newer"),
    ],
)
def test_a_bad_certificate_is_refused_by_name(ros, tmp_path, content, cause):
    path = tmp_path / "bad.onnx"
    path.write_bytes(content())
    process = ros.start("monitor", certificate=path)
    assert process.wait(60) == 2
    (line,) = process.output.splitlines()
    assert str(path) in line and cause in line


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"stop_on": ["ALARM", "WARNNG"]}, "'WARNNG'"),
        ({"marker_axes": ["x", "z"]}, "two of x, y, yaw"),
        ({"gate": "twist", "gate_input": "cmd_vel", "gate_output": "/cmd_vel"}, "both /cmd_vel"),
    ],
)
def test_a_bad_parameter_is_refused_in_one_line(ros, tmp_path, parameters, cause):
    path = tmp_path / "certificate.onnx"
    path.write_bytes(to_bytes(cart_certificate()))
    process = ros.start("monitor", certificate=path, **parameters)
    assert process.wait(60) == 2
    (line,) = process.output.splitlines()
    assert cause in line
