import math
from types import SimpleNamespace

import numpy as np
import pytest
from support.driven_base import START_NS, STEP_S, Base, stop_and_go
from support.planar_robot import document, speed

from barrier_ros import parse_problem
from barrier_ros.findings.codes import Code
from barrier_ros.state.base_check import BaseCheck, twist_parts

SECONDS = 20
COMMANDS = stop_and_go(SECONDS)
STATE = {
    "v": speed("linear.x", 1.1, 2, 1.5, error=0.015),
    "w": speed("angular.z", 2.1, 5, 4, error=0.03),
}
CLOCKS = {
    "the same": lambda ns: ns,
    "ahead": lambda ns: ns + 700_000_000,
    "behind": lambda ns: ns - 30_000_000,
    "slow simulation": lambda ns: 3 * (ns - START_NS),
    "fast simulation": lambda ns: (ns - START_NS) // 4,
    "uneven simulation": lambda ns: 2 * (ns - START_NS) + int(3e8 * math.sin(ns / 3e8)),
}


def checked(messages, clock=CLOCKS["the same"], **keys):
    """Return the findings, each with its sample's time, and the tracking errors."""
    check = BaseCheck(parse_problem(document(**{"state": STATE, "warning_time": 0.06, **keys})))
    findings, errors = [], []
    for receive_ns, stamp_ns, (x, y, turn) in messages:
        if stamp_ns is None:
            check.add_command(clock(receive_ns), (x, y, 0, 0, 0, turn))
            continue
        if finding := check.add_sample(stamp_ns, clock(receive_ns), (x, turn)):
            findings.append(((stamp_ns - START_NS) / 1e9 - finding.details["age_s"], finding))
        errors.append(list(check.tracking_errors.values()))
    return findings, np.array(errors)


def one_stop(top=1.0, until_s=5):
    times = np.arange(0.5, until_s, 0.05)
    return np.column_stack([times, np.where(times < 1.99, top, 0), 0 * times, 0 * times])


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_base_at_its_limits_passes_and_a_late_one_fails_on_any_clock(clock):
    base = Base(delay_s=0.06, gain=1.015, transit_s=(0.0, 0.02))
    findings, errors = checked(base.messages(COMMANDS, SECONDS), CLOCKS[clock])
    assert not findings
    assert abs(errors).max() < 0.06
    findings, _ = checked(Base(delay_s=0.14).messages(COMMANDS, SECONDS), CLOCKS[clock])
    assert findings[0][1].code is Code.BASE_BRAKES_WEAKLY


def test_steadily_weak_brakes_are_found_although_each_step_is_within_the_error():
    base = Base(delay_s=0.0, braking=(1.25, 0, 4), rate_hz=100)
    (time_s, finding), *_ = checked(base.messages(one_stop(), 5))[0]
    assert (finding.code, finding.details["name"]) == (Code.BASE_BRAKES_WEAKLY, "v")
    assert 2.1 < time_s < 2.3  # It falls behind by twice the error in 0.12 s.


def test_a_base_that_is_faster_than_its_command_is_found():
    (time_s, finding), *_ = checked(Base(gain=1.1).messages(one_stop(-0.6), 5))[0]
    assert finding.code is Code.BASE_EXCEEDS_COMMAND
    assert finding.details["bound"] == pytest.approx(-0.62)
    assert time_s == pytest.approx(1.0, abs=0.05)


def test_a_base_that_creeps_within_command_error_does_not_come_to_rest():
    base = Base(noise=(0, 0, 0))
    speeds = base.speeds(one_stop(), 5)
    speeds[round(1 / STEP_S) :, 0] = speeds[round(1 / STEP_S) :, 0].clip(min=0.019)
    assert checked(base.messages(one_stop(), 5, speeds))[0][0][1].code is Code.BASE_NOT_AT_REST


def test_a_speed_without_a_command_need_only_brake_when_all_commands_are_zero():
    untrusted = {k: v for k, v in STATE["w"].items() if not k.startswith("command")}
    state = {**STATE, "w": {**untrusted, "field": "twist.twist.angular.z"}}
    base, speeds = Base(), Base().speeds(one_stop(), 5)
    speeds[round(1 / STEP_S) : round(2 / STEP_S), 2] = 1.0
    assert not checked(base.messages(one_stop(), 5, speeds), state=state)[0]
    speeds[round(1 / STEP_S) :, 2] = 1.0
    assert (
        checked(base.messages(one_stop(), 5, speeds), state=state)[0][0][1].details["name"] == "w"
    )


def test_stuck_steering_keeps_to_the_model_but_shows_as_tracking_error():
    speeds = Base().speeds(COMMANDS, SECONDS) * [1, 1, 0]
    findings, errors = checked(Base().messages(COMMANDS, SECONDS, speeds))
    assert not findings
    assert abs(errors[:, 0]).max() < 0.015
    assert errors[:, 1].min() < -0.6 < 0.6 < errors[:, 1].max()
    assert abs(np.diff(errors[:, 1])).max() <= 2 * 5 / 25 + 0.06


@pytest.mark.parametrize("timeout_s", [0.25, 0.5, np.inf])
def test_a_base_may_time_out_or_keep_its_last_command(timeout_s):
    commands = COMMANDS[COMMANDS[:, 0] % 3 < 1.6]
    findings, errors = checked(Base(timeout_s=timeout_s).messages(commands, SECONDS))
    assert not findings
    assert abs(errors).max() < 0.03


def test_a_recording_may_begin_while_the_base_moves_but_must_hold_commands():
    commands = one_stop(until_s=1.9)
    messages = [m for m in Base().messages(commands, 8) if m[0] > START_NS + 1e9]
    late_commands = [m for m in messages if m[1] or m[0] > START_NS + 1.7e9]
    findings, errors = checked(late_commands)
    assert not findings
    assert abs(errors).max() < 0.03
    assert 4 < checked([m for m in messages if m[1]])[0][0][0] < 4.5


def test_commands_that_are_recorded_late_refute_nothing():
    messages = Base(delay_s=0.0).messages(COMMANDS, SECONDS)
    late = [(r + (0 if stamp else 60_000_000), stamp, v) for r, stamp, v in messages]
    assert not checked(sorted(late, key=lambda message: message[0]))[0]


def test_the_check_goes_on_after_a_clock_jump_and_a_value_that_is_not_finite():
    healthy = Base().messages(COMMANDS, 2.5)
    index = next(i for i, m in enumerate(healthy) if i > 50 and m[1])
    healthy[index] = (*healthy[index][:2], (math.nan, 0, math.inf))
    healthy = [m for m in healthy if m[0] < START_NS + 2.5e9]
    findings, errors = checked(healthy + healthy)
    assert not findings
    assert np.isnan(errors).sum() == 4
    assert checked(healthy + Base(gain=1.2).messages(COMMANDS, 3))[0]


def test_both_kinds_of_twist_are_read():
    vectors = [SimpleNamespace(x=x, y=x + 1, z=x + 2) for x in (0, 3)]
    twist = SimpleNamespace(linear=vectors[0], angular=vectors[1])
    assert twist_parts(twist) == twist_parts(SimpleNamespace(twist=twist)) == (0, 1, 2, 3, 4, 5)
