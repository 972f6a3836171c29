import numpy as np
import pytest

from barrier_ros import parse_problem
from barrier_ros.arrays import wrap_angle
from barrier_ros.runs.bound_checks import SpeedCheck

STAMPS_NS = np.arange(100) * 50_000_000
TIMES = STAMPS_NS / 1e9
PROBLEM = parse_problem(
    {
        "state": {
            "x": {"range": [-10, 10], "max_rate": 0.5, "error": 0.03},
            "yaw": {"angle": True, "max_rate": 2},
        },
        "initial": {"box": {"x": [-1, 1]}},
        "unsafe": {"where": "x >= 9"},
        "horizon": 4,
        "max_gap": 0.1,
    }
)


def drive(speed, turn=0.0):
    return np.column_stack([speed * TIMES, wrap_angle(3 + turn * TIMES)])


def test_the_bound_itself_with_all_the_error_and_a_turn_through_pi_passes():
    states = drive(0.5, turn=2)
    states[:, 0] += 0.03 * (-1) ** np.arange(100)
    assert SpeedCheck(PROBLEM).feed(STAMPS_NS, states) is None


@pytest.mark.parametrize("speed", [0.75, -0.75])
def test_a_steady_excess_that_each_step_would_hide_is_found(speed):
    excess = SpeedCheck(PROBLEM).feed(STAMPS_NS, drive(speed))
    assert (excess.index, excess.setting, excess.bound) == (5, "state.x.max_rate", 0.5)
    assert excess.seen == pytest.approx(0.75)


@pytest.mark.parametrize("block", [1, 7])
def test_blocks_of_any_size_give_the_same_sample(block):
    states = drive(0.2)
    states[40:, 0] += 0.45 * (TIMES[40:] - TIMES[40])
    whole, check = SpeedCheck(PROBLEM).feed(STAMPS_NS, states), SpeedCheck(PROBLEM)
    start, excess = next(
        (start, excess)
        for start in range(0, 100, block)
        if (excess := check.feed(STAMPS_NS[start : start + block], states[start : start + block]))
    )
    assert (start + excess.index, excess.seen) == (whole.index, pytest.approx(0.65))


def test_a_wide_range_buys_no_tolerance():
    state = PROBLEM.document["state"] | {"x": {"range": [-1e7, 1e7], "max_rate": 0.5}}
    problem = parse_problem(PROBLEM.document | {"state": state})
    assert SpeedCheck(problem).feed(STAMPS_NS, drive(0.55)).index == 1
