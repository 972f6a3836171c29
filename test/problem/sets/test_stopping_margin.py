"""A robot that keeps the declared bounds comes to rest clear of the unsafe sets."""

import numpy as np
import pytest
from support.maps import plane_problem, unicycle, write_map

from barrier_ros import InputError, Run, certify, claim, replay

TICK_S = 0.01


def drive_at_walls(folder, seed, braking_factor=1.0):
    """Return how many random robots stop, and how many touch a wall, under worst-case errors."""
    random, count = np.random.default_rng(seed), 150
    speed, turn, braking, error, slip = random.uniform([0.5, 0, 0.7, 0, 0], [2, 1.5, 3, 0.08, 0.1])
    gap, latency, warning = random.integers([2, 0, 0], [15, 10, 20])
    cells = np.full((400, 400), 254, np.uint8)
    cells[[120, 279]] = cells[:, [120, 279]] = cells[range(400), range(400)] = 0
    map_keys = write_map(folder, cells, resolution=0.05, origin=[-10, -10, 0])
    times = {"max_gap": gap * TICK_S, "latency": latency * TICK_S, "warning_time": warning * TICK_S}
    state = unicycle(speed, turn, braking, error, slip, backwards=speed)
    problem = plane_problem({"map": map_keys}, state, **{k: float(v) for k, v in times.items()})
    margin, walls = problem.alarm_regions["set"], problem.unsafe["set"]

    true = random.uniform([1, 1, -np.pi, 0], [3, 3, np.pi, 0], (count, 4))
    push, steer, *slips = random.choice([-1.0, 0, 1], (4, count), p=[0.45, 0.1, 0.45])
    # The sensor error is the worst: the robot seems farther back, slower and turned away.
    brakes_at, touched, started_clear = np.full(count, np.inf), np.zeros(count, bool), None
    for tick in range(700):
        yaw, v = true.T[2:]
        if tick % gap == 0:
            along = np.sign([v * np.cos(yaw), v * np.sin(yaw), steer, v]).T
            alarm = margin.contains(true - error * along)
            started_clear = ~alarm if started_clear is None else started_clear
            brakes_at[alarm] = np.minimum(brakes_at[alarm], tick + latency + warning)
            steer = np.where(random.random(count) < 0.05, -steer, steer)
        slower = np.sign(v) * np.maximum(np.abs(v) - braking_factor * braking * TICK_S, 0)
        new_v = np.where(
            tick >= brakes_at, slower, (v + 2 * braking * push * TICK_S).clip(-speed, speed)
        )
        moving = (v != 0) | (new_v != 0)
        middle, heading = (v + new_v) / 2, yaw + steer * turn * TICK_S / 2
        moves = [middle * np.cos(heading), middle * np.sin(heading)] + 0.99 * slip * np.array(slips)
        later = true + TICK_S * moving[:, None] * np.column_stack([*moves, steer * turn, 0 * v])
        later[:, 3] = new_v
        touched |= walls.may_touch(np.minimum(true, later), np.maximum(true, later))
        true = later
    return int((started_clear & (brakes_at < np.inf) & (true[:, 3] == 0)).sum()), int(
        (started_clear & touched).sum()
    )


@pytest.mark.parametrize("seed", range(6))
def test_no_robot_touches_a_wall_one_cell_thick(tmp_path, seed):
    stopped, touched = drive_at_walls(tmp_path, seed)
    assert (stopped > 40, touched) == (True, 0)


def test_robots_that_brake_less_than_declared_do_touch(tmp_path):
    assert drive_at_walls(tmp_path, 0, braking_factor=0.4)[1] > 10


def test_the_margin_lies_ahead_and_grows_with_the_speed():
    problem = plane_problem("x >= 5", unicycle(turn=0.2), warning_time=0.1)
    x = np.linspace(3, 5, 2001)

    def width(yaw, v):
        states = np.column_stack([x, 0 * x, np.full_like(x, yaw), np.full_like(x, v)])
        return 5 - x[problem.alarm_regions["set"].contains(states).argmax()]

    # At top speed, the margin adds up the error, 0.2 s of travel, the braking distance and slip.
    minimum = 0.05 + 0.2 + 1 / (2 * 1.5) + 0.03 * (0.2 + 1 / 1.5)
    assert minimum <= width(0, 1) <= 1.06 * minimum
    assert width(np.pi, 1) < width(np.pi / 2, 1) < width(0, 0) < width(0, 1)
    assert width(np.pi, 1.2) == 2  # A speed beyond its range is within every margin.


def test_a_chain_of_derivatives_is_followed():
    state = {
        "x": {"range": [-9, 9], "max_rate": 5, "derivative": "v"},
        "v": {"range": [-5, 5], "max_rate": 20, "derivative": "a"},
        "a": {"range": [-20, 20], "max_rate": 0},
    }
    margin = plane_problem("x >= 5", state, max_gap=1).alarm_regions["set"]
    states = np.array([[2.99, 1, 2], [3.01, 1, 2], [2.7, 1, 2], [4.9, -1, 0]])
    assert margin.contains(states).tolist()[1:] == [True, False, False]


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("keys", [{"derivative": "a"}, {"derivative": 0, "derivative_error": 0.2}])
def test_the_brakes_override_the_derivative_of_their_speed(keys, direction):
    state = {
        "x": {"range": [-9, 9], "max_rate": 2, "derivative": "v"},
        "v": {"range": [-2, 2], "max_rate": 2, "braking": 1} | keys,
        "a": {"range": [-2, 2], "max_rate": 0.5},
    }
    margin = plane_problem({"box": {"x": [0, 0]}}, state).alarm_regions["set"]
    away = np.linspace(0, 3, 301)
    for push in (0, -2):
        within = margin.contains(
            direction * np.column_stack([-away, 0 * away + 1.8, 0 * away + push])
        )
        # A robot that brakes at once stops after v² / 2.
        assert within[away <= 1.8**2 / 2].all() and not within[away > 2.1].any()


@pytest.mark.parametrize(
    ("name", "keys", "unsafe", "cause"),
    [
        ("x", {"derivative": 0}, "x >= 5", "could still move when v is 0"),
        ("x", {"derivative": "v * cos(yaw) + 0.1"}, "x >= 5", "could still move when v is 0"),
        ("x", {}, "yaw >= 3", "state.yaw: is in an unsafe set and could still move"),
        ("x", {"derivative": "w"}, "x >= 5", "state.x.derivative: 'w': unknown name"),
        ("v", {"braking": 9}, "x >= 5", "cannot brake faster"),
        ("v", {"range": [0.1, 1]}, "x >= 5", "whose range includes 0"),
        ("yaw", {"derivative_error": 1}, "x >= 5", "needs a `derivative`"),
    ],
)
def test_declarations_that_cannot_bound_a_stop_are_refused(name, keys, unsafe, cause):
    state = unicycle()
    with pytest.raises(InputError, match=cause):
        plane_problem(unsafe, state | {name: state[name] | keys})


def straight(name, yaw, reported_yaw=None, v=0.8):
    t = np.arange(21) / 20
    columns = [v * t * np.cos(yaw), v * t * np.sin(yaw), 0 * t + (reported_yaw or yaw), 0 * t + v]
    return Run(name, np.arange(21) * 50_000_000, np.column_stack(columns))


def test_the_runs_are_checked_against_the_derivative_and_the_range():
    problem = plane_problem("x >= 5", unicycle(speed=0.9), method="holdout", warning_time=0.2)
    runs = [straight(f"run{index}", index / 10) for index in range(10)]
    certificate = certify(problem, runs)
    assert "brake as declared within 0.2 s of when a stop is due" in claim(certificate)
    sliding = straight("sliding", 0.8, reported_yaw=0.1)
    with pytest.raises(InputError, match=r"'sliding' .* of y that differs from v \* sin"):
        certify(problem, [*runs, sliding])
    assert replay(certificate, [sliding])[0].status == "ALARM"
    fast = straight("fast", 0.7, v=0.9)
    fast.states[5, 3] = 0.96
    with pytest.raises(InputError, match=r"reaches 0\.96 where the end of state\.v\.range is 0\.9"):
        certify(problem, [*runs, fast])
