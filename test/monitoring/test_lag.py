"""A Supervisor that has a backlog, or is paused, on simulated clocks."""

import pytest
from support.certificates import cart_states
from support.live import HOME
from support.supervised import IN_THE_PIT, TIMEOUT_S, Supervised, array_certificate

from barrier_ros.arrays import to_ns
from barrier_ros.findings.codes import Code
from barrier_ros.monitoring.lag import Arrival
from barrier_ros.monitoring.stop_rules import FULL_SPEED, STOP

ASIDE = (1.0, -1.0, 3.1)  # outside the initial set


def with_backlog(count):
    """A robot that drives, and so many repeats of its last message, which cost 1 ms each."""
    rig = Supervised()
    assert rig.send() == FULL_SPEED
    for _ in range(count):
        rig.enqueue(HOME)
    rig.message_cost_ns = to_ns(0.001)
    rig.supervisor.process_messages()
    return rig


def test_a_backlog_delays_neither_the_heartbeat_nor_the_zero():
    rig = with_backlog(1000)
    assert rig.during(lambda: rig.wait(TIMEOUT_S - 0.02)).count("go") == 3
    assert "zero" in rig.during(lambda: rig.wait(0.03)) and len(rig.queue) > 750
    assert rig.alerts[-1].code is Code.MONITOR_BEHIND
    assert rig.during(lambda: rig.wait(0.5)).count("zero") >= 9 and rig.queue
    rig.wait(0.5)
    assert not rig.queue


def test_a_backlog_that_is_read_in_time_neither_stops_the_robot_nor_loses_a_sample():
    rig = with_backlog(100)
    for state in cart_states(10)[1:]:
        rig.wait(0.05)
        rig.enqueue(state)
        rig.supervisor.process_messages()
    assert (rig.status, rig.calls, rig.supervisor.live.samples) == ("OK", 0, 10)


def test_a_reset_comes_after_the_backlog_and_keeps_up_the_heartbeat():
    rig = with_backlog(150)
    rig.enqueue(IN_THE_PIT)
    events = rig.during(rig.supervisor.reset)
    assert events.count("go") >= 2 and events.index("ALARM") < events.index("STALE")


def test_a_reset_does_not_wait_for_an_endless_backlog():
    rig = with_backlog(5000)
    assert rig.supervisor.reset()[0] and rig.queue


def pause(rig, seconds, sends_for_s, **options):
    """Pause the monitor. What is sent meanwhile is received only when it runs again."""
    start_ns, end_ns = rig.now_ns, rig.now_ns + to_ns(seconds)
    for rig.now_ns in range(start_ns + to_ns(0.05), start_ns + to_ns(sends_for_s), to_ns(0.05)):
        rig.enqueue(ASIDE, received_ns=end_ns, **options)
    rig.now_ns = end_ns


@pytest.mark.parametrize("wakes_first", [False, True])
@pytest.mark.parametrize("clock", ["the same", "receive", "simulated", "ahead", "restarted"])
def test_samples_that_waited_during_a_pause_do_not_open_the_gate(clock, wakes_first):
    rig = Supervised(array_certificate(**{"time": "receive"} if clock == "receive" else {}))
    rig.stamp_offset_ns = to_ns({"ahead": 2.7, "restarted": -86_400}.get(clock, 0))
    assert rig.send(ASIDE) == FULL_SPEED
    if clock == "restarted":
        rig.supervisor.reset()
    pause(rig, 3, sends_for_s=0.5)
    if clock == "simulated":
        rig.ros_offset_ns = -to_ns(3)  # The newest tick of /clock has not been read yet.
    seen = len(rig.events)
    if wakes_first:
        rig.wait(0.1)
    rig.supervisor.process_messages()
    assert "go" not in rig.events[seen:] and rig.supervisor.decision == STOP
    assert "monitor itself" in rig.supervisor.live.monitor.trouble
    rig.ros_offset_ns = 0
    assert rig.send(ASIDE) == FULL_SPEED


def test_a_command_that_waited_during_a_pause_is_not_passed():
    rig = Supervised()
    rig.send(ASIDE)
    sent_ns = rig.now_ns + to_ns(0.1)
    rig.now_ns += to_ns(3)
    assert rig.send(ASIDE, after=0) == FULL_SPEED
    assert rig.supervisor.fraction_to_pass(Arrival(sent_ns, rig.now_ns)) == 0
    assert rig.supervisor.fraction_to_pass(Arrival(sent_ns, sent_ns)) == 0
    assert rig.supervisor.fraction_to_pass(Arrival(rig.now_ns - to_ns(0.1), rig.now_ns)) == 1


@pytest.mark.parametrize("behind_s", [-5, 0.5, 5])
def test_a_publisher_whose_clock_is_wrong_does_not_stop_the_robot(behind_s):
    rig = Supervised(array_certificate(time="receive"), heartbeat_period_s=10.0)
    rig.wait(10)
    for _ in range(20):
        rig.wait(0.1)
        arrival = Arrival(rig.now_ns - to_ns(behind_s), rig.now_ns)
        rig.enqueue(ASIDE)
        rig.queue[-1] = rig.queue[-1]._replace(arrival=arrival)
        rig.supervisor.process_messages()
        assert rig.supervisor.fraction_to_pass(arrival) == 1


def test_a_timeout_is_blamed_on_whoever_caused_it():
    silent, starved, late = (Supervised() for _ in range(3))
    for rig in (silent, starved):
        rig.send(ASIDE)
    silent.wait(1)
    pause(starved, TIMEOUT_S + 0.01, sends_for_s=TIMEOUT_S)
    starved.supervisor.process_messages()
    late.stamp_offset_ns = -to_ns(3)
    pause(late, 0.15, sends_for_s=0.1)
    late.supervisor.process_messages()
    assert silent.alerts[-1].code is Code.TOPIC_TIMEOUT
    assert starved.alerts[-2].code is Code.MONITOR_BEHIND
    assert late.alerts[-1].code is Code.LATE_SAMPLE


def test_the_watchdog_is_told_each_deadline_while_the_robot_may_move():
    rig = Supervised()
    for _ in range(3):
        rig.send(after=0.01)
        assert rig.watchdog_deadline_ns - rig.now_ns == pytest.approx(to_ns(TIMEOUT_S), rel=1e-4)
    rig.send(IN_THE_PIT)
    assert rig.watchdog_deadline_ns is None


def test_messages_that_keep_coming_do_not_postpone_the_heartbeat():
    rig = with_backlog(1000)
    seen, end_ns = len(rig.events), rig.now_ns + to_ns(TIMEOUT_S - 0.02)
    while rig.now_ns < end_ns:
        # An executor serves a waiting message first, and then any timer that is due.
        rig.supervisor.process_messages()
        if rig.wake_ns <= rig.now_ns:
            rig.supervisor.wake()
    assert rig.events[seen:].count("go") >= 3
