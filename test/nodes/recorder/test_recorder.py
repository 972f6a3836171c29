"""The recorder in a process of its own, fed over DDS."""

import signal
import time

import numpy as np
import pytest
from support.ros import BEST_EFFORT, COUNTS_LOSSES, LATCHED
from support.slider import SAMPLES, STEP_NS, Slider, positions, write_problem

from barrier_ros import Run, certify, extend
from barrier_ros.errors import InputError
from barrier_ros.logs.read_runs import read_runs
from barrier_ros.nodes.common.subscriptions import message_class
from barrier_ros.problem.loading.loader import load_problem
from barrier_ros.runs.classify import classify_run
from barrier_ros.stats.risk_bounds import planned_epsilon

NAME = "/barrier_recorder"


def wait_for_values(ros, name=NAME, **expected):
    wanted = {key: str(value) for key, value in expected.items()}
    return ros.diagnostic(name, lambda _, values: wanted.items() <= values.items())


def wait_for_message(ros, text):
    return ros.diagnostic(NAME, lambda status, _: text in status.message)[0]


def run_classes(problem_path, bag):
    problem = load_problem(problem_path)
    return [classify_run(problem, run).run_class for run in read_runs(problem, [bag])]


def test_runs_by_service_are_counted_as_certify_counts_them(ros, tmp_path):
    problem, bag = write_problem(tmp_path), tmp_path / "bag"
    recorder = ros.start("recorder", problem=problem, output=bag)
    slider = Slider(ros)
    slider.send([1.0, 1.0])
    assert not ros.call(f"{NAME}/stop_run").success
    runs = [positions()] * 8 + [positions(count=5), positions(0.5), positions(count=70), []]
    for run in runs:
        assert ros.call(f"{NAME}/start_run").success
        assert not ros.call(f"{NAME}/start_run").success
        slider.send(run)
        assert ros.call(f"{NAME}/stop_run").success

    _, values = wait_for_values(ros, runs=11, violations=2, left_out=1)
    assert values["lost"] == ("0" if COUNTS_LOSSES else "unknown")
    assert float(values["best_epsilon"]) == planned_epsilon(load_problem(problem), 11, 2) < 1
    assert recorder.end() == 0
    assert run_classes(problem, bag) == [
        *["usable"] * 8,
        *("violation", "left_out", "usable", "violation"),
    ]
    assert read_runs(load_problem(problem), [bag])[0].states[:, 0].tolist() == positions()


def test_runs_by_a_bool_topic_keep_the_order_of_arrival_under_a_backlog(ros, tmp_path):
    from std_msgs.msg import Bool

    problem, bag = write_problem(tmp_path, start={"topic": "/busy"}), tmp_path / "bag"
    recorder = ros.start("recorder", problem=problem, output=bag)
    slider, busy = Slider(ros), ros.publisher(Bool, "/busy")
    for _ in range(20):
        busy.publish(Bool(data=True))
        busy.publish(Bool(data=True))
        slider.send(positions())
        busy.publish(Bool(data=False))
        slider.send([1.0])

    wait_for_values(ros, runs=20, violations=0, left_out=0, in_run=False)
    assert recorder.end(signal.SIGTERM) == 0
    runs = read_runs(load_problem(problem), [bag])
    assert [run.states[:, 0].tolist() for run in runs] == [positions()] * 20


def test_marks_and_samples_that_wait_in_their_queues_keep_their_order(ros, tmp_path):
    from std_msgs.msg import Bool

    problem, bag = write_problem(tmp_path, start={"topic": "/busy"}), tmp_path / "bag"
    recorder = ros.start("recorder", problem=problem, output=bag)
    slider, busy = Slider(ros), ros.publisher(Bool, "/busy")
    wait_for_values(ros, messages=0, lost=0 if COUNTS_LOSSES else "unknown")
    with recorder.paused():
        for _ in range(4):
            busy.publish(Bool(data=True))
            slider.send(positions())
            busy.publish(Bool(data=False))
            slider.send([1.0])
            time.sleep(0.1)

    wait_for_values(ros, messages=slider.sent + 16)
    assert recorder.end() == 0
    runs = read_runs(load_problem(problem), [bag])
    assert [run.states[:, 0].tolist() for run in runs] == [positions()] * 4


def test_a_heartbeat_on_the_start_topic_does_not_end_a_run_begun_by_service(ros, tmp_path):
    from std_msgs.msg import Bool

    problem, bag = write_problem(tmp_path, start={"topic": "/busy"}), tmp_path / "bag"
    recorder = ros.start("recorder", problem=problem, output=bag)
    slider, busy = Slider(ros), ros.publisher(Bool, "/busy")
    assert ros.call(f"{NAME}/start_run").success
    for position in positions():
        busy.publish(Bool(data=False))
        slider.send([position])

    assert "run 1 is complete" in ros.call(f"{NAME}/stop_run").message
    assert recorder.end() == 0
    assert run_classes(problem, bag) == ["usable"]


def test_a_latched_start_from_before_the_recorder_counts(ros, tmp_path):
    from std_msgs.msg import Bool

    ros.publisher(Bool, "/busy", LATCHED, subscribers=0).publish(Bool(data=True))
    problem = write_problem(tmp_path, start={"topic": "/busy"})
    ros.start("recorder", problem=problem, output=tmp_path / "bag")
    assert wait_for_values(ros, in_run=True)


def test_runs_by_the_initial_set(ros, tmp_path):
    problem, bag = write_problem(tmp_path, start="initial_set"), tmp_path / "bag"
    recorder = ros.start("recorder", problem=problem, output=bag)
    slider = Slider(ros)
    there_and_back = positions(0.09) + positions(0.09)[:0:-1]
    slider.send([0.13, *there_and_back * 3, *[0.09] * 60])

    wait_for_values(ros, messages=slider.sent, runs=3, violations=0)
    assert recorder.end() == 0
    assert "runs 3, violations 0" in recorder.output
    assert run_classes(problem, bag) == ["usable"] * 3


def test_without_marks_the_bag_is_one_run_in_a_namespace_and_remapped(ros, tmp_path):
    problem, bag = write_problem(tmp_path), tmp_path / "bag"
    remaps = ("-r", "__ns:=/left", "-r", "/slider:=rail")
    recorder = ros.start("recorder", *remaps, problem=problem, output=bag)
    Slider(ros, "/left/rail").send(positions())

    wait_for_values(ros, "/left" + NAME, messages=SAMPLES, in_run=True)
    assert not ros.call(f"/left{NAME}/stop_run").success
    assert recorder.end() == 0
    assert "runs 1, violations 0" in recorder.output
    assert run_classes(problem, bag) == ["usable"]


def test_simulated_time_stamps_the_bag(ros, tmp_path):
    from rosgraph_msgs.msg import Clock

    problem, bag = write_problem(tmp_path, time="receive"), tmp_path / "bag"
    recorder = ros.start("recorder", problem=problem, output=bag, use_sim_time=True)
    tick = Clock()
    tick.clock.sec = 42
    clock = ros.publisher(Clock, "/clock")
    ros.wait_for(lambda: clock.publish(tick) or (ros.diagnostics[-1:] and now_s(ros) == 42))
    Slider(ros).send([0.05])
    wait_for_values(ros, messages=1)
    assert recorder.end() == 0
    assert read_runs(load_problem(problem), [bag])[0].stamps_ns.tolist() == [42 * 10**9]


def now_s(ros):
    return ros.diagnostics[-1].header.stamp.sec


def test_each_message_of_mixed_publishers_is_recorded_once(ros, tmp_path):
    recorder = ros.start("recorder", problem=write_problem(tmp_path), output=tmp_path / "bag")
    unreliable = Slider(ros, qos=BEST_EFFORT)
    reliable = Slider(ros, subscribers=2)
    for _ in range(10):
        unreliable.send([0.0])
        reliable.send([0.0, 0.0])

    wait_for_values(ros, messages=30)
    assert recorder.end() == 0
    assert f"30 messages, {'0 lost' if COUNTS_LOSSES else 'losses unknown'}" in recorder.output


@pytest.mark.skipif(not COUNTS_LOSSES, reason="this middleware has no sequence numbers")
def test_lost_messages_are_counted(ros, tmp_path):
    recorder = ros.start(
        "recorder", problem=write_problem(tmp_path), output=tmp_path / "bag", queue=1
    )
    slider = Slider(ros)
    slider.send([0.0])
    wait_for_values(ros, messages=1)
    slider.send([0.0] * 2000)

    status, values = ros.diagnostic(
        NAME, lambda _, values: int(values["messages"]) + int(values["lost"]) == slider.sent
    )
    assert int(values["lost"]) > 0
    assert status.level == status.WARN
    assert f"{values['lost']} messages lost" in status.message
    assert recorder.end() == 0


def test_diagnostics_say_why_nothing_arrives(ros, tmp_path):
    problem = write_problem(tmp_path)
    ros.start("recorder", problem=problem, output=tmp_path / "bag", reliability="reliable")
    status = wait_for_message(ros, "no publisher on /slider")
    assert status.level == status.WARN

    wrong = ros.start("simulator", "-r", "/jet/state:=/slider", speed=0.1)
    status = wait_for_message(ros, "wrong type sensor_msgs/msg/JointState on /slider")
    assert "point.x" in status.message
    assert wrong.end() == 0

    unreliable = Slider(ros, qos=BEST_EFFORT, subscribers=0)
    wait_for_message(ros, "incompatible QoS on /slider")
    ros.node.destroy_publisher(unreliable.publisher)

    Slider(ros).send([0.0])
    ros.diagnostic(NAME, lambda status, v: status.level == status.OK and v["messages"] == "1")


def test_a_run_that_certify_will_refuse_is_told_at_once(ros, tmp_path):
    ros.start("recorder", problem=write_problem(tmp_path), output=tmp_path / "bag")
    slider = Slider(ros)
    ros.call(f"{NAME}/start_run")
    slider.send([0.0, 1.0])
    assert "ends early" in ros.call(f"{NAME}/stop_run").message
    assert "max_rate" in wait_for_message(ros, "certify will refuse").message


@pytest.mark.parametrize("topic", ["/no spaces", "/9lives"])
def test_a_bad_topic_name_leaves_no_bag(ros, tmp_path, topic):
    recorder = ros.start("recorder", problem=write_problem(tmp_path, topic), output=tmp_path / "b")
    assert recorder.wait(60) == 2
    assert len(recorder.output.splitlines()) == 1
    assert "topic" in recorder.output
    assert not (tmp_path / "b").exists()


@pytest.mark.parametrize("name", ["absent_msgs/msg/State", "std_msgs/msg/Absent"])
def test_a_type_that_is_not_installed_is_named_as_such(name):
    with pytest.raises(InputError, match="not installed"):
        message_class(name)


def test_with_a_certificate_it_shows_what_extend_will_give(ros, tmp_path):
    from std_msgs.msg import Bool

    def runs(starts):
        stamps_ns = np.arange(SAMPLES) * STEP_NS
        return [Run(f"{x}", stamps_ns, np.array(positions(x))[:, None]) for x in starts]

    # `pick` leaves room around its runs, so a run between two of them holds for any seed.
    problem = load_problem(write_problem(tmp_path, method="pick"))
    first = certify(problem, runs(np.linspace(0, 0.1, 41)))
    before, bag = extend(first, runs([0.031, 0.041]), tmp_path), tmp_path / "bag"
    recorder = ros.start("recorder", certificate=tmp_path / "certificate.onnx", output=bag)
    slider, stop = Slider(ros), ros.publisher(Bool, "/barrier_monitor/stop")
    wait_for_values(ros, runs=0, extended_epsilon=before.epsilon)
    strays = [0.05 + 0.055 * step for step in range(SAMPLES)]
    for run, stopped in ((positions(0.051), False), (strays, False), (positions(0.061), True)):
        assert ros.call(f"{NAME}/start_run").success
        stop.publish(Bool(data=False))
        slider.send(run[:10])
        stop.publish(Bool(data=stopped))
        slider.send(run[10:])
        answer = ros.call(f"{NAME}/stop_run")
    assert "run 3 is stopped by the monitor" in answer.message

    _, values = wait_for_values(ros, runs=3, violations=2)
    assert recorder.end() == 0
    after = extend(before, bag)
    assert (after.n, after.k, after.epsilon) == (5, 2, float(values["extended_epsilon"]))
