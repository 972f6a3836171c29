"""A monitor with a state file that is killed and started again, over DDS."""

import json
import signal

import pytest
from support.certificates import STEPS, cart_certificate, cart_states
from support.watching import HOME, Watched

from barrier_ros.certificate.file import save_certificate

# isort: split
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from std_srvs.srv import Trigger

IN_THE_PIT = (1.0, 2.5, 3.1)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state.json"


def kill(monitor, path, **written):
    """Once the file holds these values: a busy disk may take longer than an alert waits."""
    monitor.ros.wait_for(lambda: written.items() <= json.loads(path.read_text()).items(), written)
    assert monitor.process.end(signal.SIGKILL) == -signal.SIGKILL


def never_moved(monitor):
    return all(message.data for message in monitor.stops)


def test_an_alarm_and_the_count_survive_a_kill(ros, tmp_path, path):
    monitor = Watched(ros, tmp_path, state_file=path)
    monitor.drive(cart_states(STEPS + 1))
    monitor.reset().drive([HOME, IN_THE_PIT])
    cause = monitor.expect("ALARM")["cause"]
    second = ros.start("monitor", certificate=monitor.path, state_file=path)
    assert second.wait(60) == 2 and "another monitor is using it" in second.output
    kill(monitor, path, alarm=cause)

    monitor = Watched(ros, tmp_path, state_file=path)
    monitor.drive([HOME] * 3)
    monitor.expect("ALARM", cause)
    monitor.diagnostic(runs="2", violating_runs="1", latched="True")
    assert never_moved(monitor)
    monitor.reset().drive(cart_states(STEPS + 1))
    monitor.expect("UNCOVERED")
    kill(monitor, path, runs=3)

    monitor = Watched(ros, tmp_path, state_file=path)
    monitor.drive([HOME])
    monitor.expect("OK")
    monitor.diagnostic(runs="3", violating_runs="1")


def test_a_run_that_was_open_at_the_kill_stops_the_robot(ros, tmp_path, path):
    monitor = Watched(ros, tmp_path, state_file=path)
    monitor.drive(cart_states(5))
    monitor.expect("OK")
    kill(monitor, path, in_run=True)

    calls = []
    ros.node.create_service(Trigger, "/halt", lambda _, answer: calls.append(1) or answer)
    monitor = Watched(ros, tmp_path, state_file=path, stop_service="/halt")
    monitor.drive([HOME] * 3)
    monitor.expect("STALE", "ended during a run")
    monitor.diagnostic(runs="1", violating_runs="1")
    ros.wait_for(lambda: calls, "the stop service")
    assert never_moved(monitor)


def test_a_held_stop_survives_a_kill_and_a_swap_of_the_certificate(ros, tmp_path, path):
    monitor = Watched(ros, tmp_path, state_file=path, stop_on="WARNING")
    monitor.drive(cart_states(STEPS + 1, sideways=0.4))
    monitor.expect("UNCOVERED", stop=True)
    kill(monitor, path, in_run=False, runs=1)

    monitor = Watched(ros, tmp_path, state_file=path)
    monitor.diagnostic("a broken condition holds", runs="1")
    save_certificate(cart_certificate(warning_time=0.2), monitor.path)
    for label in ("deactivate", "cleanup", "configure", "activate"):
        request = ChangeState.Request(transition=Transition(label=label))
        assert ros.call(f"{monitor.name}/change_state", ChangeState, request).success
    monitor.drive([HOME])
    monitor.expect("OK", stop=True)
    monitor.diagnostic("a broken condition holds", runs="0")
    assert never_moved(monitor)


def test_a_file_that_is_damaged_or_cannot_be_written_means_stop(ros, tmp_path, path):
    path.write_text('{"format": 1, "alarm": "')
    monitor = Watched(ros, tmp_path, state_file=path, stop_on="ALARM")
    monitor.drive([HOME] * 3)
    monitor.expect("STALE", "is damaged")
    assert never_moved(monitor)
    monitor.reset().drive([HOME])
    monitor.expect("OK")

    ros.wait_for(lambda: path.exists() and json.loads(path.read_text())["in_run"], "the run")
    path.unlink()
    path.mkdir()
    monitor.drive(cart_states(STEPS + 1))
    monitor.expect("STALE", "cannot write")
    answer = monitor.call("reset")
    assert not answer.success and "cannot write" in answer.message
    assert monitor.call("recover").success
    path.rmdir()
    ros.wait_for(lambda: monitor.call("reset").success, "a reset")
    monitor.drive([HOME])
    monitor.expect("OK")
