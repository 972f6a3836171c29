"""What a restarted monitor takes over."""

from dataclasses import replace

import pytest
from support.certificates import STEPS, cart_states
from support.live import HOME, Rig

from barrier_ros.certificate.file import from_bytes, to_bytes
from barrier_ros.monitoring.snapshot import recall, remember, subject_of
from barrier_ros.monitoring.stopping import StopRule

IN_THE_PIT = (1.0, 2.5, 3.1)


def memory_of(rig):
    return remember(rig.live, StopRule(()), subject_of(rig.live.certificate))


def restarted(old, new):
    rule = StopRule(())
    recall(memory_of(old), new.live, rule, subject_of(new.live.certificate))
    new.held = rule.held
    return new


def drive_runs(rig, count, sideways=0.0):
    for _ in range(count):
        rig.live.reset()
        rig.drive(cart_states(STEPS + 1, sideways=sideways))
    return rig


def test_an_alarm_outlasts_restarts_until_a_reset():
    rig = Rig()
    rig.drive([HOME, IN_THE_PIT])
    rig = restarted(restarted(rig, Rig()), Rig())
    assert rig.drive(cart_states(STEPS + 1)) == "ALARM"
    assert rig.alerts[-1].cause.count("restarted") == 1
    assert rig.counts == (1, 1)
    rig.live.reset()
    assert restarted(rig, Rig()).send() == "OK"


@pytest.mark.parametrize(("on_end", "violations"), [("violation", 1), ("stop", 0)])
def test_an_open_run_latches_and_counts_once(on_end, violations):
    rig = Rig(on_end=on_end)
    assert rig.drive(cart_states(5)) == "OK"
    for _ in range(2):
        rig = restarted(rig, Rig(on_end=on_end))
        assert rig.send() == "STALE"
        assert "ended during a run" in rig.alerts[-1].cause
        assert rig.counts == (1, violations)


def test_an_open_run_that_has_violated_is_not_counted_again():
    rig = Rig()
    assert rig.drive(cart_states(20, sideways=1.0)) == "WARNING"
    assert restarted(rig, Rig()).counts == (1, 1)


def test_a_parked_robot_is_in_no_run():
    rig = Rig(start="initial_set")
    rig.drive([HOME] * 2 * STEPS)
    rig = restarted(rig, Rig(start="initial_set"))
    assert (rig.send(), rig.counts) == ("OK", (0, 0))


def test_an_internal_error_holds_the_stop():
    rig = Rig()
    rig.live.fail("internal error")
    rig = restarted(rig, Rig())
    assert (rig.send(), rig.held) == ("STALE", "an internal error")


def test_restarts_do_not_change_the_drift_test():
    steady, broken = Rig(), Rig()
    for sideways in (0.0, 0.4, 0.4, 0.0, 0.4, 0.4, 0.4):
        drive_runs(steady, 1, sideways)
        broken = restarted(drive_runs(broken, 1, sideways), Rig())
        assert memory_of(broken) == memory_of(steady)
    assert broken.counts == (7, 5) and broken.live.drift.drifted


def test_another_certificate_takes_the_latch_but_not_the_count():
    rig = drive_runs(Rig(), 2)
    rig.send(IN_THE_PIT)
    rig = restarted(rig, Rig(warning_time=0.2))
    assert (rig.send(), rig.counts) == ("ALARM", (0, 0))


def test_an_extended_certificate_takes_the_count_and_the_call_to_certify_again():
    rig = drive_runs(Rig(), 5, sideways=0.4)
    old = rig.live.certificate
    assert subject_of(from_bytes(to_bytes(old), "file")) == subject_of(old)
    rig = restarted(rig, Rig(certificate=replace(old, epsilon=0.2, n=500, k=80, runs=())))
    assert (rig.counts, rig.live.drift.exceeded) == ((5, 5), old.epsilon)
