from fractions import Fraction

import mpmath
import numpy as np
import pytest

from barrier_ros.problem import intervals
from barrier_ros.problem.intervals import Interval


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
