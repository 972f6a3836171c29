import numpy as np
import pytest

from barrier_ros.monitoring.violation_rate import FALSE_WARNING_RISK, DriftTest


def runs_until_warned(epsilon, outcomes):
    test = DriftTest(epsilon)
    for violated in outcomes:
        test.add(bool(violated))
        if test.drifted:
            return test.runs
    return None


@pytest.mark.parametrize("epsilon", [0.02, 0.3])
def test_at_the_certified_rate_it_rarely_warns_though_asked_after_every_run(epsilon):
    fleets = np.random.default_rng(0).random((400, 150)) < epsilon
    warned = sum(runs_until_warned(epsilon, outcomes) is not None for outcomes in fleets)
    assert warned <= 400 * FALSE_WARNING_RISK


def test_it_warns_soon_at_a_higher_rate():
    fleets = np.random.default_rng(0).random((50, 200)) < 0.2
    waits = [runs_until_warned(0.02, outcomes) for outcomes in fleets]
    assert None not in waits and np.median(waits) < 50


def test_a_long_healthy_record_does_not_hide_a_change():
    assert runs_until_warned(0.02, [False] * 5000 + [True] * 8)


def test_one_violation_is_no_evidence_and_nothing_exceeds_an_epsilon_of_one():
    assert runs_until_warned(0.01, [True] + [False] * 50) is None
    assert runs_until_warned(1.0, [True, False] * 50) is None
