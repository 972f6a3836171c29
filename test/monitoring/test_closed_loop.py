"""A robot that drives at a wall, obeys the Supervisor and brakes exactly as declared."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.certificates import as_run
from support.supervised import Supervised

from barrier_ros import assumptions, certify, claim, load_certificate, parse_problem
from barrier_ros.barrier.function import Barrier
from barrier_ros.certificate.file import save_certificate

TICK_S, TICKS_PER_SAMPLE = 0.01, 5
WALL, SPEED, BRAKING, DELAY_S = 5.0, 1.0, 2.0, 0.1
RUNS = [
    as_run(np.column_stack([v * np.arange(21) / 20, np.full(21, v)]), f"run{index}")
    for index, v in enumerate(np.linspace(0.4, 0.6, 12))
]


def problem_with(x=None, **more_variables):
    position = {"range": [-1, 6], "field": "data[0]", "max_rate": SPEED, "derivative": "v"}
    speed = {"range": [0, SPEED], "field": "data[1]", "max_rate": BRAKING, "braking": BRAKING}
    state = {"x": position | (x or {}), "v": speed, **more_variables}
    return parse_problem(
        {
            "state": {name: keys | {"topic": "odom"} for name, keys in state.items()},
            # The drives start outside it, so that only the margin and the timeout protect them.
            "initial": {"box": {"x": [-0.1, 0.1], "v": [0.3, 0.7]}},
            "unsafe": {"wall": f"x >= {WALL}"},
            "horizon": 1,
            "max_gap": 0.06,
            "latency": 0.02,
            "warning_time": DELAY_S,
            "method": "holdout",
        }
    )


@cache
def certificate_with(max_frozen=None, format=3):
    certificate = certify(problem_with(max_frozen and {"max_frozen": max_frozen}), RUNS)
    problem, barrier = replace(certificate.problem, format=format), certificate.barrier
    barrier = Barrier.from_envelope(problem, barrier.body, barrier.shift)
    return replace(certificate, problem=problem, barrier=barrier, format=format)


def clearance(rig, fault, fault_at):
    """Drive at the wall. `fault` begins just after the first sample beyond `fault_at`."""
    x, v, reported, failed, brakes_at = 3.9, SPEED, None, False, np.inf
    hangs = fault.startswith("hang")
    for tick in range(300):
        if failed and hangs:
            rig.now_ns += round(TICK_S * 1e9)
        else:
            rig.wait(TICK_S)
        if tick % TICKS_PER_SAMPLE == 0 and (not failed or fault == "frozen sensor"):
            reported = reported if failed else x
            rig.send((reported, v), after=0)
            failed = fault != "none" and x >= fault_at
        # The base gets a stop that falls between two ticks at the earlier of them.
        due_ns = rig.watchdog_deadline_ns if fault != "hang without a watchdog" else None
        if rig.supervisor.decision.stop or (due_ns and rig.now_ns + TICK_S * 1e9 > due_ns):
            brakes_at = min(brakes_at, tick + DELAY_S / TICK_S)
        new_v = max(v - BRAKING * TICK_S, 0) if tick >= brakes_at else v
        x, v = x + (v + new_v) / 2 * TICK_S, new_v
        if not v:
            break
    return WALL - x


def least_clearance(certificate, fault, **settings):
    """Return the least clearance over the places at which the fault may begin, and the warnings."""
    places = np.arange(3.99, 4.7, 0.05)
    rigs = [Supervised(certificate, **settings) for _ in places]
    least = min(clearance(rig, fault, place) for rig, place in zip(rigs, places, strict=True))
    assert rigs[0].warnings == rigs[0].supervisor.troubles()
    return least, rigs[0].warnings


@pytest.mark.parametrize(
    ("fault", "max_frozen"),
    [("none", None), ("silence", None), ("hang", None), ("frozen sensor", 0.4)],
)
def test_the_robot_comes_to_rest_just_short_of_the_wall(fault, max_frozen):
    least, warnings = least_clearance(certificate_with(max_frozen), fault)
    assert 0 < least < 0.2 and not warnings


def test_without_the_watchdog_a_monitor_that_hangs_does_not_stop_it():
    assert least_clearance(certificate_with(), "hang without a watchdog")[0] < 0


@pytest.mark.parametrize(
    ("options", "fault", "settings", "cause"),
    [
        ({}, "silence", {"stale_timeout_s": 0.17}, "stale_timeout 0.09 s"),
        ({}, "none", {"stop_on": ["STALE"]}, "stop_on"),
        ({"max_frozen": 0.4, "format": 2}, "frozen sensor", {}, "max_frozen 0.4 s"),
    ],
)
def test_what_the_margin_does_not_cover_is_logged_once(options, fault, settings, cause):
    least, (warning,) = least_clearance(certificate_with(**options), fault, **settings)
    assert least < 0 and cause in warning


def test_an_earlier_format_keeps_its_margin_and_claims_less(tmp_path):
    save_certificate(certificate_with(0.4, format=2), tmp_path / "old.onnx")
    old, new = load_certificate(tmp_path / "old.onnx"), certificate_with(0.4)
    between_the_margins = np.array([[4.35, 0.95]])
    assert old.barrier(between_the_margins) < old.unsafe_min <= new.barrier(between_the_margins)
    assert not old.problem.current.logged.alarm_regions["wall"].contains(between_the_margins)
    assert "no sensor freezes" in claim(old) and "freezes" not in claim(new)
    assert any("watchdog" in assumption for assumption in assumptions(new))
    for problem in (old.problem, old.problem.current):
        assert certify(problem, RUNS).barrier(between_the_margins) >= new.unsafe_min


def test_the_end_of_a_run_gives_a_frozen_sensor_no_more_time():
    rig = Supervised(certificate_with(0.4))
    assert not rig.drive([(2.0, SPEED)] * 8).stop
    rig.supervisor.live.set_active(False)
    assert rig.drive([(2.0, SPEED)] * 2).stop


def test_a_frozen_variable_that_no_stop_depends_on_leaves_the_margin_alone():
    battery = {"range": [0, 1], "field": "data[2]", "max_frozen": 60}
    assert problem_with(battery=battery).motion.stop_delay == problem_with().motion.stop_delay
