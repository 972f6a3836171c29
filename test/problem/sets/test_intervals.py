from fractions import Fraction

import mpmath
import numpy as np
import pytest

from barrier_ros.problem.sets import intervals
from barrier_ros.problem.sets.intervals import Interval


def awkward_numbers(seed):
    rng = np.random.default_rng(seed)
    scales = 10.0 ** rng.choice([-200, -17, -1, 0, 0, 0, 1, 7, 200], 300)
    return rng.normal(size=300) * scales


@pytest.mark.parametrize(
    ("function", "exact"),
    [
        (intervals.add, Fraction.__add__),
        (intervals.subtract, Fraction.__sub__),
        (intervals.multiply, Fraction.__mul__),
        (intervals.divide, Fraction.__truediv__),
    ],
)
def test_arithmetic_encloses_the_exact_result_despite_underflow_and_overflow(function, exact):
    a, b = awkward_numbers(0), awkward_numbers(1)
    with np.errstate(all="ignore"):
        bounds = function(Interval(a, a), Interval(b, b))
    for x, y, low, high in zip(a, b, *bounds, strict=True):
        assert float(low) <= exact(Fraction(x), Fraction(y)) <= float(high)


@pytest.mark.parametrize("name", ["sqrt", "exp", "log", "sin", "cos", "tan"])
def test_functions_enclose_the_exact_result_tightly(name):
    x = np.random.default_rng(0).uniform(0.01, 50, 300)
    bounds = getattr(intervals, name)(Interval(x, x))
    with mpmath.workprec(200):
        for value, low, high in zip(x, *bounds, strict=True):
            assert low <= getattr(mpmath, name)(mpmath.mpf(value)) <= high
    np.testing.assert_allclose(*bounds, rtol=1e-12)


def with_exponent(exponent):
    return (lambda x: intervals.fixed_power(x, exponent)), (lambda x: x**exponent)


UNARY = {
    name: (getattr(intervals, name), getattr(np, name))
    for name in ("absolute", "sqrt", "exp", "log", "sin", "cos", "tan")
} | {f"power {exponent}": with_exponent(exponent) for exponent in (2, 3, -1, -2, 0.5, -1.5)}


@pytest.mark.parametrize("name", UNARY)
def test_a_function_of_a_wide_interval_is_its_range(name):
    function, plain = UNARY[name]
    rng = np.random.default_rng(0)
    low = rng.uniform(-10, 10, 300)
    high = low + rng.choice([0.1, 2, 8], 300) * rng.random(300)
    with np.errstate(all="ignore"):
        bounds, values = function(Interval(low, high)), plain(np.linspace(low, high, 2000))
    defined = ~np.isnan(bounds.low)
    assert defined.sum() > 100
    assert np.isnan(bounds.high[~defined]).all()
    # Undefined means a gap in the function's domain, or a pole between two samples.
    assert not (abs(values[:, ~defined]).max(axis=0) < 100).any()
    smallest, largest = values[:, defined].min(axis=0), values[:, defined].max(axis=0)
    assert (bounds.low[defined] <= smallest).all()
    assert (bounds.high[defined] >= largest).all()
    np.testing.assert_allclose(
        np.array(bounds)[:, defined], [smallest, largest], rtol=1e-9, atol=0.005
    )


@pytest.mark.parametrize("name", ["add", "subtract", "multiply", "minimum", "maximum", "hypot"])
def test_a_function_of_two_wide_intervals_is_its_range(name):
    a, b = (
        Interval(*ends) for ends in np.sort(np.random.default_rng(0).normal(size=(2, 2, 200)), 1)
    )
    xs, ys = (np.array([*x, np.clip(0, *x)]) for x in (a, b))
    values = getattr(np, name)(xs[:, None], ys[None]).reshape(9, -1)
    bounds = getattr(intervals, name)(a, b)
    np.testing.assert_allclose(bounds, [values.min(axis=0), values.max(axis=0)], atol=1e-12)
