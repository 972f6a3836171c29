"""Slowing down, cancelling and the stop service, over DDS."""

import pytest
from support.actions import Navigator
from support.certificates import cart_certificate, cart_states
from support.watching import HOME, Watched

# isort: split
from geometry_msgs.msg import Twist, TwistStamped, Vector3
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from std_srvs.srv import Trigger

IN_THE_PIT = (1.0, 2.5, 3.1)
ERROR = b"\x02"


@pytest.mark.parametrize("gate", ["twist", "twist_stamped"])
def test_the_gate_slows_a_mission_during_a_warning(ros, tmp_path, gate):
    certificate = cart_certificate(goal={"box": {"x": [0.5, 1]}})
    kind = Twist if gate == "twist" else TwistStamped
    monitor = Watched(ros, tmp_path, certificate, gate=gate, warning_speed=0.25)
    passed = ros.listen(kind, f"{monitor.name}/cmd_vel_out")
    commands = monitor.publisher(kind, "barrier_monitor/cmd_vel_in")

    def expect(linear, angular):
        twist = Twist(linear=Vector3(x=0.4), angular=Vector3(z=-0.2))
        passed.clear()

        def arrived():
            commands.publish(twist if kind is Twist else TwistStamped(twist=twist))
            seen = [getattr(each, "twist", each) for each in passed[-1:]]
            return [(each.linear.x, each.angular.z) for each in seen] == [(linear, angular)]

        ros.wait_for(arrived, f"a command of {linear} m/s")

    monitor.drive([HOME])
    expect(0.4, -0.2)
    monitor.drive([HOME] * 50)
    monitor.expect("WARNING", "has not arrived within 2 s")
    expect(0.1, -0.05)
    monitor.drive(cart_states(25))
    monitor.expect("UNCOVERED", "has arrived")
    expect(0.4, -0.2)
    monitor.diagnostic(runs="1", violating_runs="1")
    monitor.reset().drive([HOME] * 50 + [IN_THE_PIT])
    expect(0, 0)
    assert monitor.call("recover").success
    expect(0.4, -0.2)


def test_each_stop_cancels_the_goals_and_calls_the_service_once(ros, tmp_path):
    navigator, calls = Navigator(ros, "/go"), []

    def halt(_, response):
        calls.append(response)
        response.success = True
        return response

    ros.node.create_service(Trigger, "/halt", halt)
    goal = navigator.send()
    monitor = Watched(ros, tmp_path, cancel_action="/go", stop_service="/halt")
    with monitor.standing():
        monitor.expect("OK")
        ros.diagnostic(monitor.name, lambda status, _: "no server" not in status.message)
        assert monitor.call("reset").success
        monitor.expect("OK")
    assert not calls and not goal.is_cancel_requested

    with monitor.standing(IN_THE_PIT):
        monitor.diagnostic(cancel_action="done", stop_service="done")
        monitor.expect("ALARM")
    assert len(calls) == 1 and goal.is_cancel_requested
    goal.canceled()

    with monitor.standing():
        monitor.expect_stop(True)
        assert monitor.call("reset").success
        monitor.expect("OK")
        goal, calls[:] = navigator.send(), []
        assert monitor.process.end() == 0
    ros.wait_for(lambda: calls and goal.is_cancel_requested, "the calls at shutdown")


def test_calls_that_fail_are_shown_and_do_not_hold_up_the_stop(ros, tmp_path):
    navigator = Navigator(ros, "/go")
    navigator.cancellable = False
    monitor = Watched(ros, tmp_path, cancel_action="/go", stop_service="/halt")
    navigator.send()
    monitor.drive([HOME])
    monitor.diagnostic("stop_service: no server offers /halt", stop_service="not called")
    monitor.drive([IN_THE_PIT])
    monitor.expect("ALARM")
    assert monitor.diagnostic("/halt could not be called")[0].level == ERROR
    monitor.diagnostic("/go/_action/cancel_goal refused to cancel", cancel_action="failed")

    release = Future(executor=ros.node.executor)

    async def halt(_, response):
        await release
        response.message = "the brake is jammed"
        return response

    ros.node.create_service(Trigger, "/halt", halt, callback_group=ReentrantCallbackGroup())
    monitor.diagnostic("/halt has not answered within 1 s")
    monitor.expect_stop(True)
    release.set_result(None)
    monitor.diagnostic("/halt refused: the brake is jammed", stop_service="failed")


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"warning_speed": 1.5, "gate": "twist"}, "must be from 0 to 1"),
        ({"warning_speed": 0.5}, "without a 'gate'"),
        ({"cancel_action": "no such name"}, "'cancel_action': 'no such name"),
    ],
)
def test_a_response_that_cannot_work_is_refused(ros, parameters, words):
    process = ros.start("monitor", **parameters)
    assert process.wait(60) == 2 and words in process.output
