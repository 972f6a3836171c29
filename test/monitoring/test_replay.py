"""The five statuses, on recorded runs."""

from dataclasses import replace

import numpy as np
import pytest
from support.certificates import STEP_NS, STEPS, as_run, cart_certificate, cart_states

from barrier_ros import api
from barrier_ros.errors import InputError
from barrier_ros.examples.catalog import EXAMPLES
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.monitoring.replay import replay
from barrier_ros.monitoring.state_machine import Monitor
from barrier_ros.runs.run import Run


def replayed(states, certificate=None, **fields):
    (result,) = replay(certificate or cart_certificate(), [as_run(states, **fields)])
    return result


def timeline(result):
    return [(round(result.time_of(alert), 3), alert.status) for alert in result.alerts]


@pytest.fixture(scope="module")
def jet():
    example = EXAMPLES["jet"]
    return api.certify(example.problem(), [each.run for each in example.simulate(60, seed=0)])


def test_the_sample_at_the_horizon_is_the_last_that_is_judged():
    states = cart_states(3 * STEPS)
    result = replayed(states)
    assert result.values.max() > 0
    assert (result.status, result.first_alert) == ("OK", None)
    assert result.statuses == ("OK",) * STEPS + ("UNCOVERED",) * 2 * STEPS


def test_a_warning_begins_where_b_passes_zero_and_lasts_for_the_run():
    states = cart_states(STEPS + 1)
    states[:, 1] = 0.7 * np.sin(np.linspace(0, np.pi, STEPS + 1))
    result = replayed(states)
    first = int((result.values > 0).argmax())
    assert first > 0 and result.values[STEPS - 1] < 0
    assert result.statuses == ("OK",) * first + ("WARNING",) * (STEPS - first) + ("UNCOVERED",)
    assert result.first_alert == pytest.approx(first * 0.05)


@pytest.mark.parametrize(
    ("states", "seconds", "code", "name"),
    [
        (cart_states(sideways=1.0), 1.4, Code.ENTERS_MARGIN, "pit"),
        (cart_states(y=2.5), 0.0, Code.ENTERS_UNSAFE_SET, "pit"),
        (cart_states(200), 6.8, Code.ENTERS_MARGIN, "wall"),
        (cart_states(sideways=-1.2), 1.7, Code.LEAVES_DOMAIN, "y"),
        (cart_states(speed=2.1), 0.05, Code.EXCEEDS_BOUND, "state.x.max_rate"),
    ],
)
def test_what_raises_an_alarm(states, seconds, code, name):
    result = replayed(states)
    assert (result.status, result.statuses[-1]) == ("ALARM", "ALARM")
    assert result.worst.code is code and name in result.worst.cause
    assert result.time_of(result.worst) == pytest.approx(seconds)
    index = round(seconds / 0.05)
    assert result.worst.state == tuple(states[index])
    assert result.worst.barrier == result.values[index]


def test_b_at_gamma_raises_an_alarm_only_during_a_run():
    gamma = cart_certificate().barrier(cart_states(sideways=-0.6)).max() / 2
    certificate = replace(cart_certificate(), unsafe_min=gamma)
    result = replayed(cart_states(sideways=-0.6), certificate)
    assert result.worst.code is Code.BARRIER_AT_UNSAFE_LEVEL
    assert result.statuses.index("ALARM") == (result.values >= gamma).argmax()
    outside = replayed(cart_states(y=-1.0), certificate)
    assert outside.values.max() > gamma > 0 and outside.status == "UNCOVERED"


def test_speed_and_the_domain_are_not_judged_outside_a_run():
    result = replayed(cart_states(y=-1.0, sideways=-5.0))
    assert (result.status, result.first_alert) == ("UNCOVERED", None)


def test_the_nearest_unsafe_set_is_named():
    assert replayed(cart_states(x=3.0, y=-1.0, count=1)).worst.nearest_unsafe == "wall"
    assert replayed(cart_states(x=0.0, y=1.0, count=1)).worst.nearest_unsafe == "pit"


def test_under_on_exit_stop_the_claim_ends_outside_the_domain():
    narrow = {"x": {"range": [-1, 0.51]}}
    unsafe = {"pit": {"box": {"y": [2, 3]}}}
    result = replayed(
        cart_states(), cart_certificate(sources=narrow, unsafe=unsafe, on_exit="stop")
    )
    assert timeline(result) == [(0.0, "OK"), (1.05, "UNCOVERED")]


def test_a_recording_that_ends_early_is_clean_only_under_on_end_stop():
    states = cart_states(21)
    assert timeline(replayed(states)) == [(0.0, "OK"), (1.2, "STALE")]
    assert timeline(replayed(states, closed=True)) == [(0.0, "OK"), (1.0, "WARNING")]
    lenient = cart_certificate(on_end="stop")
    assert replayed(states, lenient).status == replayed(states, lenient, closed=True).status == "OK"


@pytest.mark.parametrize(("gap_ns", "stale_at"), [(160_000_000, 0.61), (900_000_000, 0.65)])
def test_a_gap_is_stale_at_the_next_sample_or_at_the_timeout(gap_ns, stale_at):
    run = as_run(cart_states())
    run.stamps_ns[10:] += gap_ns - STEP_NS
    (result,) = replay(cart_certificate(), [run])
    assert timeline(result) == [(0.0, "OK"), (stale_at, "STALE")]
    assert result.statuses == ("OK",) * 10 + ("STALE",) * (STEPS - 10)


def test_a_stale_run_can_still_turn_into_an_alarm():
    states = cart_states(sideways=1.0)
    states[3, 0] = np.nan
    assert timeline(replayed(states)) == [
        (0.0, "OK"),
        (0.15, "STALE"),
        (1.4, "ALARM"),
        (2.0, "ALARM"),
    ]


def test_a_bad_sample_past_the_horizon_does_not_latch():
    states = cart_states(STEPS + 4)
    states[STEPS + 1, 2] = np.inf
    assert replayed(states).statuses[STEPS:] == ("UNCOVERED", "STALE", "UNCOVERED", "UNCOVERED")


def test_flaws_another_frame_and_an_empty_run_are_stale():
    flawed = replayed(
        cart_states(), flaws=(Finding.of(Code.OTHER, text="has a gap on /imu").at(4),)
    )
    assert timeline(flawed) == [(0.0, "OK"), (0.2, "STALE")] and "/imu" in flawed.worst.cause
    assert set(replayed(cart_states(), frames={"odom": "map"}).statuses) == {"STALE"}
    empty = replayed(cart_states(0))
    assert (empty.status, empty.first_alert) == ("STALE", 0.0)


def test_a_run_of_another_state_size_is_refused():
    with pytest.raises(InputError, match=r"'run'.*x, y, yaw"):
        replayed(cart_states()[:, :2])


def test_under_rate_a_warning_comes_where_b_rises_too_fast(jet):
    allowed = (jet.unsafe_min - jet.initial_max) / jet.problem.horizon
    steps = np.arange(60)
    states = 0.49 + np.outer(np.maximum(steps - 20, 0) * 0.005, [1.0, 1.0])
    (result,) = replay(jet, [Run("uphill", steps * 5_000_000, states)])
    first = int((np.diff(result.values) / 0.005 > allowed).argmax()) + 1
    assert first > 20 and result.statuses.index("WARNING") == first


def test_runs_that_the_certificate_counts_as_kept_replay_clean(jet):
    kept = {record.name for record in jet.runs if record.violates is False}
    runs = [each.run for each in EXAMPLES["jet"].simulate(60, seed=0) if each.run.name in kept]
    assert len(runs) > 50
    assert {result.status for result in replay(jet, runs)} == {"OK"}


@pytest.mark.parametrize("on_exit", ["violation", "stop"])
def test_blocks_and_single_samples_get_the_same_alerts(on_exit):
    certificate, random, seen = cart_certificate(on_exit=on_exit), np.random.default_rng(1), set()
    for _ in range(80):
        velocity = random.normal([0.5, 0.0], random.choice([0.02, 0.3, 1.2]))
        run = as_run(cart_states(60, speed=velocity[0], sideways=velocity[1]))
        run.stamps_ns[random.integers(1, 200) :] += 120_000_000
        (result,) = replay(certificate, [run])
        alerts, statuses = [], []
        monitor = Monitor(certificate, alerts.append)
        monitor.start_run()
        for one in (slice(index, index + 1) for index in range(60)):
            monitor.observe(run.stamps_ns[one], run.states[one], result.values[one])
            statuses.append(monitor.verdict[0])
        assert (tuple(alerts), tuple(statuses)) == (result.alerts, result.statuses)
        seen.update(statuses)
    assert len(seen) == 5
