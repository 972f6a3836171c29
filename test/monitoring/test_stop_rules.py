"""Each rule, and how their decisions combine."""

import itertools

import pytest

from barrier_ros.monitoring.stop_rules import (
    FULL_SPEED,
    RULES,
    STOP,
    Decision,
    Situation,
    StopSettings,
    strictest_decision,
)
from barrier_ros.monitoring.verdict import STATUSES


def decide(stop_on=(), rules=RULES, **changes):
    settings = StopSettings(stop_on, 0.0, 0.05, 5.0, warning_speed=0.25)
    healthy = Situation(settings, True, "OK", warned=False, held=False, recovering=False)
    return strictest_decision(rules, healthy._replace(**changes))


def test_nothing_lets_the_robot_move_without_a_fresh_sample():
    for status, warned, held, recovering in itertools.product(STATUSES, *[(False, True)] * 3):
        others = {"status": status, "warned": warned, "held": held, "recovering": recovering}
        assert decide(fresh=False, **others) == STOP


@pytest.mark.parametrize("status", STATUSES)
def test_only_the_chosen_statuses_stop_a_robot_with_a_fresh_sample(status):
    assert decide(["ALARM"], status=status).stop == (status == "ALARM")
    stops = status in ("ALARM", "STALE", "UNCOVERED")
    assert decide(["ALARM", "UNCOVERED"], status=status).stop == stops


@pytest.mark.parametrize("chosen", ["WARNING", "UNCOVERED"])
@pytest.mark.parametrize("latched", ["STALE", "ALARM"])
def test_a_latch_does_not_hide_a_status_that_stops(chosen, latched):
    assert decide([chosen], status=latched) == STOP


def test_a_held_stop_applies_to_any_status():
    assert {decide(held=True, status=status) for status in STATUSES} == {STOP}


def test_a_warning_slows_the_robot_even_behind_a_latch_that_does_not_stop_it():
    for status in ("WARNING", "STALE"):
        assert decide(["ALARM"], status=status, warned=True) == Decision(False, 0.25)


def test_a_recovery_gives_full_speed():
    assert decide(["ALARM"], status="ALARM", warned=True, held=True, recovering=True) == FULL_SPEED


def test_the_strictest_rule_wins_in_any_order():
    rules = [lambda _, fraction=fraction: Decision(False, fraction) for fraction in (0.2, 0.7, 1.0)]
    for order in itertools.permutations(rules):
        assert decide(rules=order) == Decision(False, 0.2)
    for order in itertools.permutations([*rules, lambda _: STOP]):
        assert decide(rules=order) == STOP
