import pytest

from barrier_ros.monitoring.stopping import StopRule
from barrier_ros.monitoring.verdict import STATUSES

SECOND = 10**9


@pytest.mark.parametrize("status", STATUSES)
def test_only_the_chosen_statuses_stop_a_robot_that_is_seen(status):
    rule = StopRule(["ALARM", "UNCOVERED"])
    rule.note(status)
    assert rule.stops(True, SECOND) == (status in ("ALARM", "STALE", "UNCOVERED"))
    assert rule.stops(False, SECOND)


def recovering():
    rule = StopRule(["ALARM", "STALE"])
    rule.note("STALE")
    rule.recover(2.0, SECOND)
    assert not rule.stops(True, SECOND)
    return rule


def test_a_recovery_runs_out():
    rule = recovering()
    assert not rule.stops(True, 3 * SECOND - 1) and rule.stops(True, 3 * SECOND)


def test_a_recovery_ends_for_good_when_samples_stop_or_the_status_changes():
    blind, surprised = recovering(), recovering()
    assert blind.stops(False, SECOND) and blind.stops(True, SECOND)
    surprised.note("ALARM")
    assert surprised.stops(True, SECOND)


def test_a_stop_for_a_warning_outlasts_the_run():
    rule = StopRule(["WARNING"])
    rule.note("WARNING")
    rule.note("UNCOVERED")
    assert rule.stops(True, SECOND)
    rule.reset()
    rule.note("OK")
    assert not rule.stops(True, SECOND)


@pytest.mark.parametrize("chosen", ["WARNING", "UNCOVERED"])
@pytest.mark.parametrize("latched", ["STALE", "ALARM"])
def test_a_latch_does_not_hide_a_status_that_stops(chosen, latched):
    rule = StopRule([chosen])
    rule.note(latched)
    assert rule.stops(True, 0)
