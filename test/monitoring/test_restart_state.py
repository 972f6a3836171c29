"""What a restarted monitor takes over."""

from dataclasses import replace

import pytest
from support.certificates import STEPS, cart_states
from support.live import HOME
from support.supervised import IN_THE_PIT, FakeStateFile, Supervised, array_certificate

from barrier_ros.certificate.file import from_bytes, to_bytes
from barrier_ros.monitoring.restart_state import subject_of


def started(certificate=None, file=None, **settings):
    file = file or FakeStateFile()
    rig = Supervised(certificate, file=file, **settings)
    rig.file = file
    return rig


def restarted(old, certificate=None):
    return started(certificate or old.certificate, old.file)


def status_after(rig, states=(HOME,)):
    rig.drive(states)
    return rig.status


def drive_runs(rig, count, sideways=0.0):
    for _ in range(count):
        rig.supervisor.reset()
        rig.drive(cart_states(STEPS + 1, sideways=sideways))
    return rig


def test_an_alarm_outlasts_restarts_until_a_reset():
    rig = started()
    rig.drive([HOME, IN_THE_PIT])
    rig = restarted(restarted(rig))
    assert rig.calls == 1
    assert status_after(rig, cart_states(STEPS + 1)) == "ALARM"
    assert rig.alerts[-1].cause.count("restarted") == 1
    assert rig.counts == (1, 1)
    rig.supervisor.reset()
    rig = restarted(rig)
    assert (status_after(rig), rig.calls) == ("OK", 0)


@pytest.mark.parametrize(("on_end", "violations"), [("violation", 1), ("stop", 0)])
def test_an_open_run_latches_and_counts_once(on_end, violations):
    rig = started(array_certificate(on_end=on_end))
    assert status_after(rig, cart_states(5)) == "OK"
    for _ in range(2):
        rig = restarted(rig)
        assert (status_after(rig), rig.calls) == ("STALE", 1)
        assert "ended during a run" in rig.alerts[-1].cause
        assert rig.counts == (1, violations)


def test_a_restored_latch_that_does_not_stop_the_robot_makes_no_calls():
    rig = started()
    rig.send()
    rig = started(file=rig.file, stop_on=["ALARM"])
    assert (status_after(rig), rig.supervisor.decision.stop, rig.calls) == ("STALE", False, 0)


def test_an_open_run_that_has_violated_is_not_counted_again():
    rig = started()
    assert status_after(rig, cart_states(20, sideways=1.0)) == "WARNING"
    assert restarted(rig).counts == (1, 1)


def test_a_parked_robot_is_in_no_run():
    rig = started(array_certificate(start="initial_set"))
    rig.drive([HOME] * 2 * STEPS)
    rig = restarted(rig)
    assert (status_after(rig), rig.counts) == ("OK", (0, 0))


def test_an_internal_error_holds_the_stop():
    rig = started()
    rig.supervisor.live.fail("internal error")
    rig.wait(0.1)
    rig = started(file=rig.file, stop_on=())
    assert (status_after(rig), rig.file.snapshot.held) == ("STALE", "an internal error")
    assert rig.supervisor.decision.stop


def test_restarts_do_not_change_the_drift_test():
    steady, interrupted = started(), started()
    for sideways in (0.0, 0.4, 0.4, 0.0, 0.4, 0.4, 0.4):
        drive_runs(steady, 1, sideways)
        interrupted = restarted(drive_runs(interrupted, 1, sideways))
        assert interrupted.file.snapshot == steady.file.snapshot
    assert interrupted.counts == (7, 5) and interrupted.supervisor.live.drift.drifted


def test_another_certificate_takes_the_latch_but_not_the_count():
    rig = drive_runs(started(), 2)
    rig.send(IN_THE_PIT)
    rig = restarted(rig, array_certificate(warning_time=0.2))
    assert (status_after(rig), rig.counts) == ("ALARM", (0, 0))


def test_an_extended_certificate_takes_the_count_and_the_advice_to_certify_again():
    rig = drive_runs(started(), 5, sideways=0.4)
    old = rig.certificate
    assert subject_of(from_bytes(to_bytes(old), "file")) == subject_of(old)
    rig = restarted(rig, replace(old, epsilon=0.2, n=500, k=80, runs=()))
    assert (rig.counts, rig.supervisor.live.drift.exceeded) == ((5, 5), old.epsilon)
