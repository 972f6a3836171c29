"""The live monitor's rules about time and runs, on clocks that the test advances."""

import numpy as np
import pytest
from support.certificates import STEPS, as_run, cart_certificate, cart_states
from support.live import HOME, Rig

from barrier_ros import replay
from barrier_ros.findings.codes import Code
from barrier_ros.findings.messages import ALERTS, MESSAGES

DAY_S = 86_400


@pytest.mark.parametrize("age", [0.0, 0.04, 0.15])
def test_a_sample_is_fresh_for_the_timeout_from_its_stamp(age):
    rig = Rig()
    assert (rig.status, rig.live.fresh) == ("STALE", False)
    assert rig.send(age=age) == rig.wait(0.199 - age) == "OK"
    assert (rig.wait(0.002), rig.live.fresh) == ("STALE", False)


def test_a_steady_stream_that_is_too_late_is_never_ok():
    rig = Rig()
    rig.drive([HOME] * 10, age=0.21)
    assert [alert.status for alert in rig.alerts] == ["STALE"]


def test_silence_counts_even_if_nobody_looked_in_time():
    rig = Rig()
    rig.send()
    assert rig.send(after=0.21, age=0.1) == "STALE"


@pytest.mark.parametrize("offset", [DAY_S, -5.0])
def test_on_another_clock_a_growing_delay_is_seen(offset):
    rig = Rig()
    assert rig.drive([HOME] * 3, age=offset) == "OK" and rig.live.freshness.on_another_clock
    statuses = [rig.send(age=offset + 0.04 * step) for step in range(1, 7)]
    assert statuses[:3] == ["OK"] * 3 and statuses[-1] == "STALE"


def test_another_clock_may_drift():
    rig = Rig(horizon=600, on_end="stop")
    assert [rig.send(after=0.1, age=DAY_S + 5e-5 * step) for step in range(3000)][-1] == "OK"


def test_the_timeout_can_only_be_lengthened_and_that_costs_warning_time():
    assert Rig(0.01).live.freshness.warning_time_left == pytest.approx(0.1)
    rig = Rig(0.26)
    assert rig.live.freshness.warning_time_left == pytest.approx(0.04, abs=1e-5)
    assert (rig.send(), rig.wait(0.25), rig.wait(0.02)) == ("OK", "OK", "STALE")


def test_a_sample_that_is_timed_by_arrival_has_used_up_the_latency():
    rig = Rig(time="receive")
    assert (rig.send(), rig.wait(0.149), rig.wait(0.002)) == ("OK", "OK", "STALE")
    assert rig.live.freshness.warning_time_left == pytest.approx(0.1)
    longer = Rig(0.2, time="receive").live.freshness
    assert longer.warning_time_left == pytest.approx(0.05, abs=1e-5)


def test_the_same_goes_for_stamps_of_zero():
    rig = Rig()
    for _ in range(3):
        rig.send(age=None)
    assert (rig.wait(0.149), rig.wait(0.002)) == ("OK", "STALE")


@pytest.mark.parametrize("offset", [DAY_S, -5.0, -0.02])
def test_on_another_clock_the_latency_comes_off_the_warning_time(offset):
    rig = Rig()
    rig.send(age=offset)
    assert rig.live.freshness.warning_time_left == pytest.approx(0.05)


def test_a_frozen_value_is_stale_also_between_runs():
    rig = Rig(start={"topic": "go"}, frozen=0.2)
    assert [rig.send() for _ in range(6)] == ["UNCOVERED"] * 5 + ["STALE"]
    assert not rig.live.fresh
    assert rig.live.freshness.warning_time_left == pytest.approx(-0.1)
    assert rig.send((0.01, 0.0, 3.1)) == "UNCOVERED"


def test_a_skipped_message_is_no_sign_of_life():
    rig, lost = Rig(invalid="skip"), (np.nan, 0.0, 3.1)
    assert [rig.send(state) for state in (HOME, lost, HOME, lost, lost)] == ["OK"] * 5
    assert (rig.wait(0.099), rig.wait(0.002)) == ("OK", "STALE")


def test_under_rate_a_sample_within_its_error_of_an_unsafe_set_is_an_alarm():
    certificate = cart_certificate(
        sources={"x": {"error": 0.05}}, condition="rate", tightening="none", horizon=0.1
    )
    for x, status in ((3.94, "UNCOVERED"), (3.96, "ALARM")):
        assert replay(certificate, [as_run(cart_states(1, x=x))])[0].status == status


def test_after_a_reset_nothing_is_known():
    rig = Rig()
    rig.send()
    rig.live.reset()
    assert (rig.status, rig.live.fresh) == ("STALE", False)
    assert rig.send(after=0.01, age=0.01) == "STALE"  # the same stamp again
    assert rig.send() == "OK"


def test_each_run_is_counted_once():
    rig = Rig()
    for states, counts in [
        (cart_states(STEPS + 5), (1, 0)),
        (cart_states(sideways=1.0), (2, 1)),
        (cart_states(y=-1.0), (2, 1)),
        (cart_states(5), (3, 1)),
    ]:
        rig.drive(states)
        rig.live.reset()
        assert rig.counts == counts


@pytest.mark.parametrize(("on_end", "violations"), [("violation", 1), ("stop", 0)])
def test_silence_in_a_run_latches_and_counts_as_on_end_says(on_end, violations):
    rig = Rig(on_end=on_end)
    rig.drive(cart_states(5))
    assert rig.wait(1.0) == "STALE" and rig.live.monitor.latched
    rig.live.reset()
    assert rig.counts == (1, violations)


def test_start_and_stop_events_cut_runs_but_release_no_latch():
    rig = Rig(start={"topic": "running"})
    assert rig.send() == "UNCOVERED"
    rig.live.set_active(True)
    assert rig.drive(cart_states(5)) == "OK"
    rig.live.set_active(False)
    assert (rig.status, rig.send(), rig.counts) == ("WARNING", "UNCOVERED", (1, 1))
    assert rig.send((1.0, 2.5, 3.1)) == "ALARM"
    rig.live.set_active(True)
    assert (rig.drive(cart_states()), rig.counts) == ("ALARM", (1, 1))


@pytest.mark.parametrize(
    ("on_end", "state", "status"),
    [("stop", HOME, "OK"), ("stop", (0.5, 0.0, 3.1), "STALE"), ("violation", HOME, "STALE")],
)
def test_a_clock_jump_in_a_run_is_a_restart_only_where_runs_may_end_early(on_end, state, status):
    rig = Rig(on_end=on_end)
    rig.drive(cart_states(20), age=DAY_S)
    assert rig.send(state, age=DAY_S + 1) == status


@pytest.mark.parametrize("start", ["first_sample", "initial_set"])
def test_catching_up_in_blocks_changes_no_alert(start):
    random, seen = np.random.default_rng(0), set()
    for _ in range(25):
        rigs = {True: Rig(start=start), False: Rig(start=start)}
        age = DAY_S
        for state in cart_states(70, sideways=random.random()):
            event = random.choice(["none", "nan", "gap", "jump"], p=[0.97, 0.01, 0.01, 0.01])
            age += int(event == "jump")
            state[0] = np.nan if event == "nan" else state[0]
            for settle, rig in rigs.items():
                rig.send(state, after=0.3 if event == "gap" else 0.05, age=age, settle=settle)
        rigs[False].live.settle()
        assert repr(rigs[True].alerts) == repr(rigs[False].alerts)
        assert rigs[True].counts == rigs[False].counts
        seen.update(alert.status for alert in rigs[True].alerts)
    assert len(seen) == 5


def test_entering_a_set_under_a_latched_alarm_is_a_new_alert():
    rig = Rig()
    rig.drive([HOME, (1.0, 0.0, 3.1), (1.0, 1.6, 3.1), (1.0, 2.1, 3.1), (1.0, 1.6, 3.1)])
    alarms = [alert for alert in rig.alerts if alert.status == "ALARM"]
    codes = [Code.EXCEEDS_BOUND, Code.ENTERS_MARGIN, Code.ENTERS_UNSAFE_SET]
    assert [alert.code for alert in alarms] == codes
    assert all("pit" in alert.cause for alert in alarms[1:])


def test_the_alerts_do_not_depend_on_their_wording(monkeypatch):
    def alerts():
        rig = Rig()
        rig.drive([HOME, (1.0, 1.6, 3.1), (1.0, 2.1, 3.1), (4.5, 0.0, 3.1)])
        return [(alert.stamp_ns, alert.status, alert.code) for alert in rig.alerts]

    expected = alerts()
    for table in (MESSAGES, ALERTS):
        for code in table:
            monkeypatch.setitem(table, code, "the same words")
    assert alerts() == expected and len(expected) == 4


@pytest.mark.parametrize(
    ("state", "status"), [((4.5, 0.0, np.nan), "ALARM"), ((np.nan, 0.0, 3.1), "STALE")]
)
def test_an_unsafe_set_is_judged_on_its_own_variables(state, status):
    assert Rig().send(state) == status


def test_stamps_on_another_clock_may_stand_still_between_runs():
    rig = Rig(start={"topic": "go"})
    for paused_s in (0, 1):
        rig.live.set_active(True)
        assert rig.drive(cart_states(), age=DAY_S + paused_s) == "OK"
        rig.live.set_active(False)
        assert rig.wait(1) == "STALE"


@pytest.mark.parametrize("condition", ["level", "rate"])
def test_danger_is_reported_only_just_ahead_of_an_alarm(condition):
    random, reported = np.random.default_rng(0), 0
    settings = {"condition": "rate", "tightening": "none"} if condition == "rate" else {}
    for _ in range(60):
        rig = Rig(**settings)
        states = cart_states(2 * STEPS, y=random.choice([0, -1]), sideways=random.uniform(0, 1.5))
        for state in states:
            rig.send(state, age=random.choice([0, 1], p=[0.99, 0.01]), settle=random.random() < 0.8)
        rig.live.settle()
        assert len(rig.dangers) <= 1
        for index in rig.dangers:
            assert rig.alerts[index].status == "ALARM"
            reported += 1
    assert reported > 10


@pytest.mark.parametrize("fault", [None, np.nan, 1e308, 4.5])
def test_a_backlog_gives_the_same_values_and_alerts_as_single_samples(fault):
    states = cart_states(STEPS + 5, sideways=0.4)
    if fault is not None:
        states[21, 0] = fault
    single, backlog = Rig(), Rig()
    single.drive(states)
    backlog.drive(states, settle=False)
    backlog.live.settle()
    assert len(backlog.values) == len(states)
    assert backlog.values == pytest.approx(single.values, abs=1e-12, nan_ok=True)
    reported = [[(a.stamp_ns, a.status, a.cause) for a in rig.alerts] for rig in (single, backlog)]
    assert reported[0] == reported[1]


@pytest.mark.parametrize("settle", [True, False])
def test_a_b_that_is_not_finite_is_never_ok(settle):
    rig = Rig()
    barrier = rig.live.barrier
    rig.live.barrier = lambda states: np.where(states[:, 1] == 0.01, np.nan, barrier(states))
    rig.drive([HOME, HOME, (0.0, 0.01, 3.1), HOME], settle=settle)
    rig.live.settle()
    assert [alert.status for alert in rig.alerts] == ["OK", "STALE"]
    assert rig.alerts[-1].code is Code.BARRIER_NOT_FINITE
