"""A node ends cleanly when its terminal is closed, and at any other signal that it can catch."""

import os
import signal
from contextlib import contextmanager

import pytest
from support.ros import descendants, is_running, signal_mask
from support.slider import Slider, positions, write_problem
from support.watching import HOME, Watched, repeating

# isort: split
from geometry_msgs.msg import Twist, Vector3

FORWARD = Twist(linear=Vector3(x=0.4))


@contextmanager
def terminal():
    """Yield a command prefix that runs a process in a terminal, and then close that terminal."""
    master, slave = os.openpty()
    try:
        yield "sh", "-c", 'exec "$@" <"$0" >"$0" 2>&1', os.ttyname(slave)
    finally:
        os.close(slave)
        os.close(master)


def driving(ros, folder, **options):
    """Return a monitor, and the list of its gate's commands, whose last one moves the robot."""
    monitor = Watched(ros, folder, gate="twist", **options)
    sent = ros.listen(Twist, f"{monitor.name}/cmd_vel_out")
    commands = monitor.publisher(Twist, "barrier_monitor/cmd_vel_in")
    monitor.drive([HOME])
    with repeating(lambda: commands.publish(FORWARD)):
        ros.wait_for(lambda: sent[-1:] == [FORWARD], "a command")
    return monitor, sent


def test_a_monitor_sends_the_zero_when_its_terminal_is_closed(ros, tmp_path):
    with terminal() as prefix:
        monitor, sent = driving(ros, tmp_path, prefix=prefix)
    assert monitor.process.wait(60) == 0
    ros.wait_for(lambda: sent[-1] == Twist() and monitor.stops[-1].data, "the zero")


@pytest.mark.parametrize("number", [signal.SIGQUIT, signal.SIGRTMIN + 1])
def test_a_monitor_handles_every_signal_that_it_can(ros, tmp_path, number):
    monitor, sent = driving(ros, tmp_path, prefix=["nohup"])
    pid = monitor.process.pid
    unhandled = signal.valid_signals() - signal_mask(pid, "SigCgt") - signal_mask(pid, "SigIgn")
    do_not_end, fatal = "CHLD CONT STOP TSTP TTIN TTOU URG WINCH", "KILL SEGV BUS FPE ILL"
    assert unhandled <= {signal.Signals[f"SIG{name}"] for name in f"{do_not_end} {fatal}".split()}
    assert signal.SIGHUP in signal_mask(pid, "SigIgn")
    assert monitor.process.end(number) == 0
    ros.wait_for(lambda: sent[-1] == Twist(), "the zero")


def test_the_recorder_closes_its_bag_when_its_terminal_is_closed(ros, tmp_path):
    bag = tmp_path / "bag"
    with terminal() as prefix:
        recorder = ros.start("recorder", prefix=prefix, problem=write_problem(tmp_path), output=bag)
        Slider(ros).send(positions(0))
        ros.diagnostic("/barrier_recorder", lambda _, values: values["messages"] != "0")
    assert recorder.wait(60) == 0 and (bag / "metadata.yaml").is_file()


def test_the_synthesis_node_leaves_nothing_behind_when_its_terminal_is_closed(ros, tmp_path):
    problem = write_problem(tmp_path)
    with terminal() as prefix:
        node = ros.start(
            "synthesis", prefix=prefix, problem=problem, runs=tmp_path, output=tmp_path / "out"
        )
        ros.diagnostic("/barrier_synthesis")
        # The worker waits for ever to read its problem from a pipe, or is still starting.
        problem.unlink()
        os.mkfifo(problem)
        assert ros.call("/barrier_synthesis/synthesize").success
        workers = descendants(node.pid)
    assert node.wait(60) == 0 and not any(map(is_running, workers))
    assert not [name for name in os.listdir(ros.environment["TMPDIR"]) if "synthesis_" in name]  # noqa: PTH208
