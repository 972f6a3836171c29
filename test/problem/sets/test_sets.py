"""Every proof rests on may_touch, so it is checked against plain formulas on dense samples."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.path import Path

from barrier_ros.arrays import wrap_angle
from barrier_ros.problem.loading.loader import parse_problem
from barrier_ros.problem.sets.region import Inflated
from barrier_ros.problem.sets.where_condition import Where

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=25)
seeds = st.integers(0, 2**32).map(np.random.default_rng)
GRID = np.stack(np.meshgrid(*[np.linspace(0, 1, 33)] * 2), axis=-1).reshape(-1, 2)
U_SHAPE = [[0, 0], [3, 0], [3, 3], [2, 3], [2, 1], [1, 1], [1, 3], [0, 3]]


def region_of(unsafe, angles=(False, False)):
    state = {
        name: {"max_rate": 1, **({"angle": True} if angle else {"range": [-9, 9]})}
        for name, angle in zip("xy", angles, strict=True)
    }
    settings = {"initial": {"box": {"x": [0, 0]}}, "horizon": 1, "max_gap": 0.1}
    return parse_problem({"state": state, "unsafe": unsafe, **settings}).unsafe["unsafe"]


def touches(region, low, high):
    return bool(region.may_touch(np.array([low], float), np.array([high], float))[0])


def check_against_samples(region, truth, rng, *, exact, offset=0.0):
    low = rng.uniform(-8, 8, (60, 2)) * rng.choice([0.3, 1], (60, 1))
    width = rng.choice([0, 0.01, 0.5, 2, 9], (60, 2)) * rng.random((60, 2))
    low, high = low + offset, low + width + offset
    points = np.minimum(low[:, None] + GRID * width[:, None], high[:, None])
    flat = points.reshape(-1, 2)
    inside = truth(flat).reshape(60, -1)
    touching = region.may_touch(low, high)
    assert touching[inside.any(axis=1)].all()
    contained = region.contains(flat).reshape(60, -1)
    assert contained[inside].all()
    assert touching[contained.any(axis=1)].all()
    assert touching.tolist() == [touches(region, *box) for box in zip(low, high, strict=True)]
    if exact:
        assert (contained == inside).all()
        for box in np.flatnonzero(touching & ~inside.any(axis=1)):
            assert truth_is_near(truth, *shrunk(region, low[box], high[box]))


def shrunk(region, low, high):
    """Follow may_touch down to a tiny box. If it is exact, one half always touches too."""
    for step in range(48):
        middle = np.where(np.arange(2) == step % 2, (low + high) / 2, high)
        if touches(region, low, middle):
            high = middle
        else:
            low = np.where(np.arange(2) == step % 2, middle, low)
    return low, high


def truth_is_near(truth, low, high):
    return truth(low + (GRID - 0.5) * 1e-3).any()


angle_choices = st.tuples(st.booleans(), st.booleans())


def in_some_turn(test, angles):
    turns = [(-2, -1, 0, 1, 2) if angle else (0,) for angle in angles]
    shifts = [2 * np.pi * np.array([i, j]) for i in turns[0] for j in turns[1]]
    return lambda p: np.any([test(np.where(angles, wrap_angle(p), p) + s) for s in shifts], axis=0)


@seeded
@given(seeds, angle_choices)
def test_boxes_are_exact(rng, angles):
    low, high = np.sort(rng.uniform(-6, 6, (2, 2)), axis=0)
    region = region_of({"box": {"y": [low[1], high[1]], "x": [low[0], high[0]]}}, angles)
    truth = in_some_turn(lambda p: ((p >= low) & (p <= high)).all(axis=1), angles)
    check_against_samples(region, truth, rng, exact=True)


@seeded
@given(seeds, angle_choices)
def test_balls_are_exact(rng, angles):
    center, radius = rng.uniform(-4, 4, 2), rng.uniform(0.1, 4)
    region = region_of({"ball": {"center": list(center), "radius": radius}}, angles)
    truth = in_some_turn(lambda p: np.hypot(*(p - center).T) <= radius, angles)
    check_against_samples(region, truth, rng, exact=True)


@seeded
@given(seeds, st.sampled_from([(False, False)] * 3 + [(False, True), (True, True)]), st.booleans())
def test_concave_polygons_are_exact_also_at_utm_offsets(rng, angles, far):
    offset = np.array([5e5, 5.4e6]) * (far and not any(angles))
    count = rng.integers(4, 12)
    bearings = (np.arange(count) + rng.uniform(0, 0.5, count)) * 2 * np.pi / count
    star = rng.uniform(0.7, 4, (count, 1)) * np.stack([np.cos(bearings), np.sin(bearings)], 1)
    vertices = star[:: rng.choice([1, -1])] + rng.uniform(-2, 2, 2)
    region = region_of({"polygon": (vertices + offset).tolist()}, angles)
    truth = in_some_turn(lambda p: Path(vertices).contains_points(p - offset), angles)
    check_against_samples(region, truth, rng, exact=True, offset=offset)


def random_term(rng, depth):
    """Return a random term as text and as a numpy function, which is NaN where it is undefined."""
    if depth == 0 or rng.random() < 0.15:
        axis, scale = rng.integers(2), round(rng.uniform(-2, 2), 2)
        return f"({scale}*{'xy'[axis]})", lambda p: scale * p[:, axis]
    (a, f), (b, g) = random_term(rng, depth - 1), random_term(rng, depth - 1)
    exponent = rng.choice([2, 3, 4, -1, -2, 0.5])
    choices = [
        (f"({a} + {b})", lambda p: f(p) + g(p)),
        (f"({a} - {b} - 1)", lambda p: f(p) - g(p) - 1),
        (f"({a} * {b})", lambda p: f(p) * g(p)),
        (f"({a} / {b})", lambda p: f(p) / g(p)),
        (f"({a} ^ {exponent})", lambda p: f(p) ** exponent),
        (f"(abs({a}) ^ sin({b}))", lambda p: abs(f(p)) ** np.sin(g(p))),
        (f"min({a}, {b})", lambda p: np.minimum(f(p), g(p))),
        (f"max({a}, {b})", lambda p: np.maximum(f(p), g(p))),
        (f"hypot({a}, {b})", lambda p: np.hypot(f(p), g(p))),
    ]
    for name in ("abs", "sqrt", "sin", "cos", "tan", "exp", "log"):
        choices.append((f"{name}({a})", lambda p, name=name: getattr(np, name)(f(p))))
    return choices[rng.integers(len(choices))]


@settings(seeded, max_examples=60)
@given(seeds, angle_choices)
def test_expressions_are_sound(rng, angles):
    (a, f), (b, g) = random_term(rng, 3), random_term(rng, 2)
    low, high = np.sort(rng.uniform(-2, 2, 2))
    region = region_of(f"{low} <= {a} <= {high} and not {b} < 0.2", angles)

    def truth(points):
        points = np.where(angles, wrap_angle(points), points)
        with np.errstate(all="ignore"):
            return ~((f(points) < low) | (f(points) > high) | (g(points) < 0.2))

    check_against_samples(region, truth, rng, exact=False)


@seeded
@given(seeds)
def test_plain_conditions_on_angles_are_exact(rng):
    region = region_of("-0.5 <= x <= 0.5 and abs(y - 3) <= 0.4 or y >= 1 and y <= 2", (True, True))

    def truth(points):
        x, y = wrap_angle(points).T
        return (abs(x) <= 0.5) & (abs(wrap_angle(y - 3)) <= 0.4) | (y >= 1) & (y <= 2)

    check_against_samples(region, truth, rng, exact=True)


def test_many_angles_across_pi_stay_sound():
    names = [f"q{i}" for i in range(24)]
    region = Where(" and ".join(f"{name} <= -3.1" for name in names), names, [True] * 24)
    assert touches(region, [3.0] * 24, [3.2] * 24)
    assert not touches(region, [3.0] * 24, [3.1] + [3.2] * 23)


@pytest.mark.parametrize("side", [[3, -3], [3, 2 * math.pi - 3], [3 - 2 * math.pi, -3]])
def test_a_box_may_cross_pi(side):
    region = region_of({"box": {"y": side}}, (False, True))
    yaws = np.array([3, math.pi, -math.pi, -3, 3.1 + 20 * math.pi, 2.99, -2.99, 0])
    assert region.contains(np.stack([yaws, yaws], 1)).tolist() == [True] * 5 + [False] * 3


@pytest.mark.parametrize("open_end", [None, math.inf, ".inf", "+Inf"])
def test_a_box_may_be_open_ended(open_end):
    region = region_of({"box": {"x": [2, open_end], "y": [3, open_end]}}, (False, True))
    states = np.array([[2, 3], [1e300, 3.1], [1.999, 3.1], [5, -3.1]])
    assert region.contains(states).tolist() == [True, True, False, False]


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [
        ([-1, -1], [4, 4], True),  # contains the whole polygon
        ([0.2, 0.2], [0.4, 0.4], True),  # entirely inside
        ([-1, 2], [4, 2.1], True),  # across it, with no corner or vertex inside the other
        ([1.1, 1.1], [1.9, 9], False),  # in the notch
        ([1.5, 3], [1.5, 3], False),  # level with vertices
        ([0.5, 1], [0.5, 1], True),
        ([3, 3], [4, 4], True),  # at one corner
    ],
)
def test_polygon_and_box(low, high, expected):
    assert touches(region_of({"polygon": U_SHAPE}), low, high) == expected


def test_polygon_keeps_the_order_of_its_variables():
    region = region_of({"polygon": {"variables": ["y", "x"], "vertices": U_SHAPE}})
    assert region.contains(np.array([[2, 1.5], [1.5, 2]])).tolist() == [False, True]
    assert region.axes == (0, 1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("angles", [(False, False), (True, True)])
@pytest.mark.parametrize(
    "unsafe",
    [
        {"box": {"x": [1, None], "y": [None, 2]}},
        {"ball": {"center": [1, 1], "radius": 0.5}},
        {"polygon": U_SHAPE},
        "x*y - x >= 1 and cos(x) > 0",
    ],
)
def test_nan_and_infinite_boxes_may_touch(unsafe, angles):
    region = region_of(unsafe, angles)
    assert touches(region, [math.nan] * 2, [math.nan] * 2)
    assert touches(region, [-math.inf] * 2, [math.inf] * 2)
    assert touches(region, [-1e308] * 2, [1e308] * 2)
    assert region.contains(np.empty((0, 2))).shape == (0,)


def test_inflation_reaches_across_pi_and_no_further():
    region = Inflated(region_of("-3.1 <= y <= -3", (False, True)), np.array([0, 0.1]))
    states = np.array([[0, 3.1], [0, 3.08], [0, -2.91], [0, -2.89]])
    assert region.contains(states).tolist() == [True, False, True, False]
