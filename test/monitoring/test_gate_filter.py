"""The safety filter in the Supervisor's gate, in closed loop."""

from types import SimpleNamespace

import pytest
from support.filter_bags import laser_scan, mount, odometry
from support.gated_robot import MS, GatedRobot, gated_document, ranges_at
from support.live import HOME
from support.supervised import IN_THE_PIT, FakeStateFile, Supervised, array_certificate

from barrier_ros.errors import InputError
from barrier_ros.findings.codes import Code

HOUR_NS = 3600 * 10**9
CLOCKS = {
    "same": ({}, 0),
    "arrival": ({"time": "receive"}, 0),
    "ahead": ({}, 30 * MS),
    "far behind": ({}, -5 * HOUR_NS),
    "far ahead": ({}, 5 * HOUR_NS),
}


def robot_on(clock):
    keys, offset_ns = CLOCKS[clock]
    robot = GatedRobot(keys)
    robot.stamp_offset_ns = offset_ns
    return robot


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_robot_stops_at_a_wall_and_backs_away_without_an_alert(clock):
    robot = robot_on(clock).run(0.3, 0.6)
    alerts = len(robot.alerts)
    assert robot.command == 0.6 and robot.fractions[-1] == 1
    robot.run(4, 0.6)
    assert 0 < robot.gap < 0.3 and robot.command == 0 and robot.fractions[-1] == 0
    assert "laser" in robot.supervisor.live.filter.cause
    assert any(0 < fraction < 1 for fraction in robot.fractions)
    robot.run(1, -0.3)
    assert robot.v == pytest.approx(-0.3)
    assert (len(robot.alerts), robot.status, robot.calls) == (alerts, "OK", 0)


def test_a_frozen_ros_clock_hides_no_age():
    robot = GatedRobot()
    for _ in range(400):
        robot.ros_offset_ns -= 10 * MS
        robot.run(0.01, 0.6)
    assert robot.gap > 0 and robot.v == 0


def test_a_coarse_simulated_clock_does_not_interrupt_the_commands():
    robot = GatedRobot().run(0.3, 0.2)
    since_ns = robot.now_ns
    for step in range(200):
        robot.ros_offset_ns = -(step % 10) * 10 * MS
        robot.run(0.01, 0.2)
    assert {speed for _, speed in robot.speeds_since(since_ns)} == {0.2}


@pytest.mark.parametrize("seconds", [0.25, 5])
def test_the_robot_goes_on_after_a_simulation_was_paused(seconds):
    robot = GatedRobot().run(0.3, 0.2)
    for _ in range(round(seconds * 100)):
        robot.ros_offset_ns = robot.stamp_offset_ns = robot.ros_offset_ns - 10 * MS
        robot.wait(0.01)
    assert robot.command == 0 and robot.run(0.5, 0.2).command == 0.2


def test_the_robot_goes_on_after_a_simulation_has_restarted():
    robot = GatedRobot().run(0.5, 0.2)
    robot.ros_offset_ns = robot.stamp_offset_ns = -100_000 * MS
    assert robot.run(0.5, 0.2).command == 0.2 and robot.counts == (1, 1)


def test_a_simulation_at_half_speed_does_not_interrupt_the_commands():
    robot = GatedRobot().run(0.3, 0.2)
    since_ns = robot.now_ns
    for _ in range(200):
        robot.ros_offset_ns = robot.stamp_offset_ns = robot.ros_offset_ns - 10 * MS
        robot.wait(0.01)
        robot.run(0.01, 0.2)
    assert {speed for _, speed in robot.speeds_since(since_ns)} == {0.2}


def test_the_filter_keeps_a_robot_out_of_an_unsafe_set_without_an_alarm():
    x = {"range": [-1, 3], "topic": "/odom", "field": "pose.pose.position.x", "error": 0.01}
    state = {"t": {"clock": True}, **gated_document()["state"]}
    state["x"] = x | {"max_rate": 1.1, "derivative": "v"}
    robot = GatedRobot({"state": state, "unsafe": {"stairs": {"box": {"x": [0.8, 3]}}}})
    assert 0.5 < robot.run(3, 0.6).farthest < 0.8 and robot.v == 0
    assert "stairs" in robot.supervisor.live.filter.cause
    assert robot.run(0.5, -0.2).v == pytest.approx(-0.2) and robot.status == "OK"


def test_one_command_is_lowered_but_never_raised_or_repeated():
    robot = GatedRobot().run(0.3)
    robot.request(0.6)
    since_ns = robot.now_ns
    robot.run(4)
    ((after_ns, speed),) = robot.speeds_since(since_ns)
    assert speed == 0 and after_ns > 1000 * MS and robot.gap > 0


def test_a_lowered_command_ends_before_a_base_would_have_timed_out():
    robot = GatedRobot().run(1, 0.6)
    robot.request(0.6)
    since_ns, robot.silent = robot.now_ns, {"/scan"}
    robot.wait(0.01)
    robot.silent = set()
    robot.publish("/scan", laser_scan(0, ranges_at(0.9), "base_link"))
    robot.run(1)
    times_ns, speeds = zip(*robot.speeds_since(since_ns), strict=True)
    assert 0 < speeds[0] < 0.6 and list(speeds) == sorted(speeds, reverse=True)
    assert speeds[-1] == 0 and times_ns[-1] <= 201 * MS


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize(("topic", "timeout_ms"), [("/scan", 200), ("/odom", 150)])
def test_a_silent_input_gives_zero_by_its_expiry_and_the_robot_resumes(clock, topic, timeout_ms):
    robot = robot_on(clock).run(0.41, 0.2)  # The last step has sent both messages.
    since_ns, robot.silent = robot.now_ns, {topic}
    assert robot.watchdog_deadline_ns <= since_ns + 151 * MS
    robot.run(0.5)
    after_ns, speed = robot.speeds_since(since_ns)[0]
    assert speed == 0 and after_ns <= (timeout_ms + 1) * MS and robot.status == "STALE"
    robot.silent = set()
    robot.run(0.5, 0.2)
    assert (robot.command, robot.counts, robot.calls) == (0.2, (1, 1), 0)
    assert (robot.status, robot.alerts[-1].code) == ("UNCOVERED", Code.RUN_INTERRUPTED)


def test_a_scan_that_waited_through_a_pause_is_old_although_it_is_timed_by_arrival():
    robot = GatedRobot({"time": "receive"}).run(0.3)
    robot.now_ns += 1000 * MS
    robot.publish("/scan", laser_scan(0, ranges_at(0), "base_link"), waited_ns=900 * MS)
    robot.publish("/odom", odometry(0))
    robot.request(0.3)
    assert robot.command == 0
    assert robot.run(0.3, 0.3).command == 0.3


def test_a_backlog_of_scans_takes_one_decision_and_delays_no_deadline(monkeypatch):
    robot = GatedRobot().run(0.41, 0.2)
    safety, decisions = robot.supervisor.live.filter._safety, []
    limit = safety.limit
    monkeypatch.setattr(safety, "limit", lambda *a, **k: decisions.append(a) or limit(*a, **k))
    since_ns, robot.message_cost_ns = robot.now_ns, 6 * MS

    def flood(count):
        with monkeypatch.context() as patch:
            patch.setattr(robot.supervisor, "process_messages", lambda: None)
            for _ in range(count):
                robot.publish("/scan", laser_scan(0, ranges_at(0), "base_link"))
        robot.supervisor.process_messages()

    robot.now_ns += MS
    flood(10)
    robot.wait(0.07)
    assert not robot.queue and len(decisions) == 1
    flood(100)
    robot.wait(0.7)
    after_ns, speed = robot.speeds_since(since_ns)[0]
    assert speed == 0 and after_ns <= 157 * MS


def test_a_long_stale_cancels_the_goal_and_false_keeps_the_latch():
    robot = GatedRobot().run(0.3)
    robot.silent = {"/scan"}
    assert robot.run(2.5).calls == 1
    robot = GatedRobot(resume_after_stale=False).run(0.3)
    robot.silent = {"/scan"}
    robot.run(0.4).silent = set()
    assert (robot.run(0.3, 0.2).command, robot.status, robot.calls) == (0, "STALE", 1)


@pytest.mark.parametrize(("resumes", "status"), [(None, "STALE"), (True, "UNCOVERED")])
def test_a_problem_without_a_filter_resumes_only_on_request(resumes, status):
    rig = Supervised(resume_after_stale=resumes)
    rig.drive([HOME] * 3)
    assert rig.wait(0.3).stop and rig.calls == 1  # Without a gate, only the calls stop the robot.
    assert rig.send().stop == (status == "STALE")
    assert (rig.status, rig.counts) == (status, (1, 1))


def test_weak_brakes_raise_an_alarm_and_a_recovery_is_filtered():
    robot = GatedRobot(recover_time_s=10).run(0.8, 0.6)
    robot.braking = 0.3
    robot.run(0.7, 0)
    assert (robot.status, robot.alerts[-1].code) == ("ALARM", Code.BASE_BRAKES_WEAKLY)
    robot.braking = 1.2
    assert robot.run(1, 0.6).v == 0 and robot.supervisor.recover()[0]
    before = robot.x
    robot.run(3, 0.6)
    assert robot.x > before + 0.1 and robot.gap > 0 and not robot.supervisor.decision.stop


def test_the_warning_speed_applies_before_the_filter():
    robot = GatedRobot({"horizon": 0.2, "goal": {"box": {"v": [-1, -0.9]}}}, warning_speed=0.5)
    robot.run(0.5, 0.8)
    assert (robot.status, robot.command, robot.fractions[-1]) == ("WARNING", 0.4, 0.5)
    assert robot.run(4, 0.8).command == 0 and robot.gap > 0


def test_parts_without_a_variable_are_zeroed_and_reported():
    robot = GatedRobot().run(0.3)
    robot.request(0.2, sideways=0.5)
    assert robot.sent[-1][1] == (0.2, 0, 0, 0, 0, 0)
    assert any("linear.y" in trouble for trouble in robot.supervisor.troubles())
    robot.request(float("nan"))
    assert robot.command == 0


@pytest.mark.parametrize("publishers", [[], [2]])
def test_a_close_approach_ends_with_its_publisher(publishers):
    robot = GatedRobot({"close_approach": {"topic": "/docking", "speed": 0.1}})
    robot.x = 1.27
    assert robot.run(0.3, 0.5).command == 0
    robot.publish("/docking", SimpleNamespace(data=True))
    assert robot.run(0.1, 0.5).command == pytest.approx(0.1)
    robot.publisher_ids = publishers
    assert robot.run(0.1).command == 0 and not robot.supervisor.live.pipeline.close_approach


def docking_robot(**source):
    """It stands so near to the wall that only a close approach lets it move."""
    robot = GatedRobot({"close_approach": {"speed": 0.1, **source}})
    robot.x = 1.27
    return robot.run(0.3)


@pytest.mark.parametrize("ending", [4, 5, 6], ids=["succeeded", "cancelled", "aborted"])
def test_a_close_approach_lasts_as_long_as_a_goal_of_its_action(ending):
    robot = docking_robot(action="/dock")
    for statuses, speed in (([], 0), ([ending, 2], 0.1), ([ending, ending], 0)):
        goals = [SimpleNamespace(status=status) for status in statuses]
        robot.publish("/dock/_action/status", SimpleNamespace(status_list=goals))
        assert robot.run(0.06, 0.5).command == pytest.approx(speed)


def test_a_close_approach_does_not_outlast_a_deactivation():
    robot = docking_robot(topic="/docking")
    robot.publish("/docking", SimpleNamespace(data=True))
    robot.supervisor.deactivate()
    robot.wait(0.1)  # The message that ends the approach is missed.
    robot.activate()
    assert robot.run(0.3, 0.5).command == 0 and not robot.supervisor.decision.stop


def test_a_close_approach_that_ends_during_an_internal_error_stays_ended():
    robot = docking_robot(topic="/docking")
    robot.publish("/docking", SimpleNamespace(data=True))
    robot.supervisor.live.fail("internal error")
    robot.publish("/docking", SimpleNamespace(data=False))
    assert robot.supervisor.reset()[0]
    assert robot.run(0.3, 0.5).command == 0 and not robot.supervisor.decision.stop


def test_only_the_transforms_of_a_known_mount_are_read():
    robot = GatedRobot().run(0.1)
    pipeline = robot.supervisor.live.pipeline
    robot.publish("/scan", laser_scan(0))
    assert pipeline.child_frames() is None
    robot.publish("/tf_static", mount())
    assert pipeline.child_frames() == {"base_link", "laser"}


def test_an_error_in_the_filter_stops_the_robot(monkeypatch):
    robot = GatedRobot().run(0.3, 0.3)
    monkeypatch.setattr(robot.supervisor.live.filter._safety, "limit", None)
    robot.request(0.3)
    assert robot.command == 0 and robot.supervisor.decision.stop and robot.errors


def test_a_filter_needs_a_gate_unless_the_monitor_only_watches():
    with pytest.raises(InputError, match="watch_only"):
        GatedRobot(has_gate=False)
    robot = GatedRobot(has_gate=False, watch_only=True).run(0.3)
    assert robot.status == "OK" and "/cmd_vel" in robot.supervisor.live.pipeline.topics
    assert "NOTHING PROTECTS" in robot.warnings[0] and robot.warnings == robot.supervisor.troubles()


def test_a_problem_alone_has_no_barrier_but_alarms_and_keeps_its_latch():
    problem, file = array_certificate().problem, FakeStateFile()
    rig = Supervised(problem, file=file)
    assert not rig.drive([HOME] * 3).stop
    assert (rig.status, rig.alerts[-1].code) == ("OK", Code.KEEPS_LIMITS)
    assert rig.send(IN_THE_PIT).stop and rig.status == "ALARM"
    assert "barrier" not in rig.events and {alert.barrier for alert in rig.alerts} == {None}
    restarted = Supervised(problem, file=file)
    assert restarted.send().stop and (restarted.status, restarted.counts) == ("ALARM", (1, 1))
    assert Supervised(file=file).counts == (0, 0)


def test_only_a_latched_stop_cancels_a_new_goal():
    rig = Supervised()

    def cancels():
        return "cancel goals" in rig.during(rig.supervisor.note_goal)

    assert not cancels()
    rig.send()
    assert not cancels()
    rig.send(IN_THE_PIT)
    assert cancels()
    assert rig.supervisor.recover()[0] and not cancels()
