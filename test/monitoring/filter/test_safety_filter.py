"""What the filter makes of single inputs, including bad ones."""

import numpy as np
import pytest
from support.planar_robot import AROUND, BOX, MS, START_NS, document, ranges_to, wall

from barrier_ros import InputError, SafetyFilter, parse_problem

FORWARD, BACKWARD = {"v": 0.8, "w": 0.0}, {"v": -0.8, "w": 0.0}
OPEN = np.full(360, 5.0)
AHEAD = abs(AROUND) < 0.5


def seeing(ranges=OPEN, angles=AROUND, *, state=(0, 0), scan=None, **keys):
    safety = SafetyFilter(parse_problem(document(**keys)))
    safety.observe(START_NS, state)
    safety.observe_scan("laser", START_NS, angles, ranges, 0.1, 8, **(scan or {}))
    return safety


def fraction(safety, command=FORWARD, **options):
    return safety.limit(START_NS, command, send=False, **options).fraction


def test_open_space_changes_nothing():
    result = seeing().limit(START_NS + 10 * MS, {"v": 0.8, "w": 0.1})
    assert (result.command, result.fraction, result.cause) == ({"v": 0.8, "w": 0.1}, 1, "")
    assert result.expiry_ns == pytest.approx(START_NS + 80 * MS, abs=MS)


def test_the_cause_names_the_sensor_and_the_obstacle():
    safety = seeing(ranges_to(wall((0.6, -1), (0.6, 1)), (0, 0), AROUND))
    result = safety.limit(START_NS, FORWARD)
    assert 0 < result.fraction < 1
    assert result.cause == "laser: an obstacle 0.30 m ahead"
    area = safety.stopping_area(result)
    assert 0.25 < area[:, 0].max() < 0.55
    assert area[:, 0].min() < -0.25


@pytest.mark.parametrize(("age_ms", "passed"), [(79, 1), (81, 0), (-15, 1), (-30, 0)])
def test_only_fresh_inputs_count(age_ms, passed):
    old_scan, old_sample = seeing(), seeing()
    later_ns = START_NS + age_ms * MS
    old_scan.observe(later_ns, (0, 0))
    old_sample.observe_scan("laser", later_ns, AROUND, OPEN)
    assert [each.limit(later_ns, FORWARD).fraction for each in (old_scan, old_sample)] == [
        passed
    ] * 2


def test_missing_and_broken_inputs_give_zero_until_good_ones_come():
    safety = SafetyFilter(parse_problem(document()))
    assert fraction(safety) == 0
    safety.observe(START_NS - MS, (0, 0))
    assert fraction(safety) == 0
    safety.observe_scan("laser", START_NS, AROUND, OPEN)
    assert fraction(safety) == 1
    assert safety.limit(START_NS, {"v": np.nan, "w": 1}).command == {"v": 0, "w": 0}
    safety.observe(START_NS, (np.nan, 0))
    assert fraction(safety) == 0
    safety.observe(START_NS, (0, 0))
    assert fraction(safety) == 1


def test_it_goes_on_after_the_clock_jumps_back():
    safety, earlier_ns = seeing(), START_NS - 9000 * MS
    assert fraction(safety) == 1
    assert safety.limit(earlier_ns, FORWARD).fraction == 0
    safety.observe(START_NS, (0, 0))
    assert fraction(safety) == 0, "the scan from before the jump is dropped"
    safety.observe(earlier_ns, (0, 0))
    safety.observe_scan("laser", earlier_ns, AROUND, OPEN)
    assert safety.limit(earlier_ns, FORWARD).fraction == 1


@pytest.mark.parametrize(
    ("reading", "no_return", "passed"),
    [
        *[(np.inf, "inf", 1), (9.0, "inf", 1), (np.inf, "none", 0)],
        *[(np.nan, "inf", 0), (np.nan, "nan", 1), (np.nan, 0, 0)],
        *[(0.0, "inf", 0), (0.0, 0, 1), (0.0, [0, "nan"], 1)],
        *[(-np.inf, [0, "nan"], 0), (0.05, [0, "nan"], 0), (0.05, "short", 1)],
    ],
)
def test_special_readings(reading, no_return, passed):
    safety = seeing(np.where(AHEAD, reading, OPEN), laser={"no_return": no_return})
    assert (fraction(safety), fraction(safety, BACKWARD)) == (passed, 1)


def test_single_failed_readings_do_not_slow_the_robot():
    assert fraction(seeing(np.where(np.arange(360) % 7 == 5, np.nan, np.inf))) == 1


@pytest.mark.parametrize("ranges", [np.full(360, np.nan), np.zeros(360), []])
def test_a_blind_scan_gives_zero_whatever_the_blind_speed(ranges):
    safety = seeing(ranges, AROUND[: len(ranges)], blind_speed=0.3)
    assert fraction(safety) == fraction(safety, {"w": 1}) == 0


@pytest.mark.parametrize("view", [1.0, np.pi, 4.7])
@pytest.mark.parametrize("blind_speed", [0, 0.2])
def test_driving_where_no_scan_looks_is_limited(view, blind_speed):
    angles, mount = np.linspace(-view / 2, view / 2, 360), {"mount": (0.28, 0, 0)}
    safety = seeing(OPEN, angles, scan=mount, footprint=BOX, blind_speed=blind_speed)
    assert (fraction(safety), fraction(safety, {"w": 1})) == (1, 1)
    assert 0.8 * fraction(safety, BACKWARD) == pytest.approx(blind_speed, abs=0.015)


def test_a_second_scan_covers_the_back():
    sensors = {"laser": {"scan": "/front"}, "rear": {"scan": "/rear"}}
    half = np.linspace(-1.5, 1.5, 360)
    safety = seeing(OPEN, half, obstacles=sensors)
    assert fraction(safety) == 0
    safety.observe_scan("rear", START_NS, half, OPEN, mount=(-0.2, 0, np.pi))
    assert fraction(safety) == fraction(safety, BACKWARD) == 1
    safety.observe_scan("rear", START_NS + 1, half, OPEN / 20, mount=(-0.2, 0, np.pi))
    assert fraction(safety) == 1 > fraction(safety, BACKWARD)


def test_the_robots_own_body_must_be_declared():
    ranges = np.where(abs(abs(AROUND) - 0.8) < 0.03, 0.15, OPEN)
    assert "`ignore`" in seeing(ranges).limit(START_NS, FORWARD).cause
    assert fraction(seeing(ranges, laser={"ignore": True})) == 1


def test_the_way_since_an_old_scan_and_the_sweep_are_allowed_for():
    ranges = ranges_to(wall((0.95, -1), (0.95, 1)), (0, 0), AROUND)

    def passed(age_ms, **scan):
        safety = seeing(ranges, state=(0.8, 0), laser={"max_gap": 0.4}, scan=scan)
        for ms in range(20, age_ms + 1, 20):
            safety.observe(START_NS + ms * MS, (0.8, 0))
        return safety.limit(START_NS + age_ms * MS, FORWARD).fraction

    assert passed(0) == 1 > passed(200) > passed(200, sweep_s=0.1)


def test_a_cloud_counts_only_within_its_height():
    sensors = {"camera": {"points": "/points", "height": [0.05, 0.6]}}
    angles, distances = (a.ravel() for a in np.meshgrid(np.arange(-0.7, 0.7, 0.01), [0.5, 1, 3]))
    floor = np.column_stack([distances * np.cos(angles), distances * np.sin(angles), 0 * angles])

    def passed(points, command=FORWARD):
        safety = SafetyFilter(parse_problem(document(obstacles=sensors)))
        safety.observe(START_NS, (0, 0))
        safety.observe_points("camera", START_NS, points, origin=(0.1, 0))
        return fraction(safety, command)

    assert passed(floor) == passed([*floor, (0.5, 0, 0.9)]) == 1
    assert 0 < passed([*floor, (0.5, 0, 0.3)]) < 1
    assert passed(floor, BACKWARD) == passed([]) == passed(floor * np.nan) == 0
    assert passed(floor + np.array([0, 0, 2.5])) == 0


def test_an_obstacle_is_kept_out_of_the_range_at_which_it_would_vanish():
    ranges, mount = np.where(AHEAD, 0.15, OPEN), {"mount": (0.25, 0, 0)}
    assert fraction(seeing(ranges, scan=mount)) > 0
    assert fraction(seeing(ranges, scan=mount, laser={"no_return": 0})) == 0


def test_a_reading_of_too_near_is_an_obstacle_that_a_turn_may_hit():
    ranges, mount = np.where(abs(AROUND - 1.57) < 0.5, -np.inf, OPEN), {"mount": (0.25, 0.18, 0)}
    assert fraction(seeing(ranges, scan=mount, footprint=BOX), {"w": 1}) == 0


def test_unknown_space_turns_with_the_robot_and_slows_an_arc():
    left = np.where(abs(AROUND - 1.1) < 0.12, np.nan, OPEN)
    assert fraction(seeing(np.roll(left, -22))) < 1 == fraction(seeing(np.roll(left, 20)))
    assert fraction(seeing(np.roll(left, 20), state=(0.8, 2)), {"v": 0.8, "w": 2}) < 1
    safety = seeing(np.roll(left, 20), state=(0, 2), laser={"max_gap": 0.8})
    for ms in range(20, 721, 20):
        safety.observe(START_NS + ms * MS, (0, 2))
    assert safety.limit(START_NS + 720 * MS, FORWARD, steer=False).fraction == 0


def test_a_scan_lasts_one_sweep_longer():
    safety = seeing(scan={"sweep_s": 0.2})
    safety.observe(START_NS + 250 * MS, (0, 0))
    assert safety.limit(START_NS + 250 * MS, FORWARD).fraction == 1


def test_untrusted_steering_allows_no_escape():
    state = document()["state"]
    state["w"] = {**state["w"], "field": "twist.angular.z"}
    del state["w"]["command"], state["w"]["command_error"]
    ranges = np.where(AHEAD, 0.255, OPEN)
    assert fraction(seeing(ranges), BACKWARD) > 0
    safety = SafetyFilter(parse_problem(document(state=state)))
    safety.observe(START_NS, (0, 0))
    safety.observe_scan("laser", START_NS, AROUND, ranges)
    assert fraction(safety, BACKWARD) == 0


def test_extreme_numbers_are_safe():
    near = np.where(AHEAD, 0.27, OPEN)
    assert fraction(seeing(near), {"v": 1, "w": 5e-324}) == 0
    assert fraction(seeing(near, state=(0, 1e308))) == fraction(seeing(near, state=(0, 1e15))) == 0


def test_a_close_approach_only_caps_the_speed():
    safety = seeing(np.where(AHEAD, 0.26, OPEN), close_approach={"topic": "/dock", "speed": 0.1})
    assert fraction(safety) == 0
    assert safety.limit(START_NS, FORWARD, close_approach=True).command["v"] == pytest.approx(0.1)
    assert safety.limit(START_NS + 500 * MS, FORWARD, close_approach=True).fraction == 0


def test_a_command_beyond_the_range_is_scaled_into_it():
    assert seeing().limit(START_NS, {"v": 2.16, "w": 1}).command == pytest.approx(
        {"v": 1.08, "w": 0.5}
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.observe(START_NS, [0]), "one value for each of v, w"),
        (lambda s: s.observe(1.5, [0, 0]), "nanoseconds"),
        (lambda s: s.observe(1.7e9 + 0.25, [0, 0]), "nanoseconds"),
        (lambda s: s.limit(START_NS, {"speed": 1}), "keys are among v, w"),
        (lambda s: s.limit(START_NS, (1, 0)), "must be a mapping"),
        (lambda s: s.limit(START_NS, FORWARD, close_approach=True), "no key `close_approach`"),
        (lambda s: s.observe_scan("lazer", START_NS, AROUND, OPEN), "no scan named 'lazer'"),
        (lambda s: s.observe_scan("laser", START_NS, AROUND, OPEN[1:]), "angle for each range"),
        (lambda s: s.observe_scan("laser", START_NS, AROUND, OPEN, 3, 2), "range_min"),
        (lambda s: s.observe_points("laser", START_NS, [[1, 2, 3]]), "no point cloud"),
    ],
)
def test_a_wrong_call_gets_a_clear_error(call, message):
    with pytest.raises(InputError, match=message):
        call(seeing())


def test_a_problem_without_commands_has_no_filter():
    problem = parse_problem({"state": {"x": {"range": [0, 1]}}, "horizon": 1, "max_gap": 0.1})
    with pytest.raises(InputError, match="needs a speed with a `command`"):
        SafetyFilter(problem)
