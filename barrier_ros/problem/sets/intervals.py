"""Interval arithmetic on arrays, with outward rounding.

NaN bounds mean that the value may be undefined somewhere in the box. Every function propagates
them, and callers silence numpy's warnings about them. A bound that cannot be negative is not
rounded below 0, because sqrt(x**2 + y**2) must be defined at the origin.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from barrier_ros.arrays import Bools, Floats
from barrier_ros.problem.sets.onnx_tracing import sine_error

TURN = 2 * np.pi
# numpy's exp, log, power and trigonometric functions are accurate to 4 units in the last place.
# This relative error is more than 40 units.
_FUNCTION_ERROR = 1e-14


class Interval(NamedTuple):
    """Elementwise lower and upper bounds."""

    low: Floats
    high: Floats


def _outward(low: Floats, high: Floats) -> Interval:
    return Interval(np.nextafter(low, -np.inf), np.nextafter(high, np.inf))


def _padded(low: Floats, high: Floats) -> Interval:
    less, more = 1 - _FUNCTION_ERROR, 1 + _FUNCTION_ERROR
    return _outward(np.minimum(low * less, low * more), np.maximum(high * less, high * more))


def _not_negative(x: Interval) -> Interval:
    return Interval(np.maximum(x.low, 0.0), x.high)


def _at_least_zero(low: Floats, known: Bools) -> Floats:
    return np.where(known & (low < 0), 0.0, low)


def _defined_where(defined: Bools, x: Interval) -> Interval:
    return Interval(np.where(defined, x.low, np.nan), np.where(defined, x.high, np.nan))


def negate(x: Interval) -> Interval:
    """Return bounds on -x."""
    return Interval(-x.high, -x.low)


def add(a: Interval, b: Interval) -> Interval:
    """Return bounds on a + b."""
    low, high = a.low + b.low, a.high + b.high
    # A sum that comes out as 0 is exact.
    wider = _outward(low, high)
    return Interval(np.where(low == 0, low, wider.low), np.where(high == 0, high, wider.high))


def subtract(a: Interval, b: Interval) -> Interval:
    """Return bounds on a - b."""
    return add(a, negate(b))


def multiply(a: Interval, b: Interval) -> Interval:
    """Return bounds on a · b."""
    corners = [a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high]
    low, high = _outward(reduce(np.minimum, corners), reduce(np.maximum, corners))
    return Interval(_at_least_zero(low, (a.low >= 0) & (b.low >= 0)), high)


def _reciprocal(x: Interval) -> Interval:
    return _defined_where((x.low > 0) | (x.high < 0), _outward(1 / x.high, 1 / x.low))


def divide(a: Interval, b: Interval) -> Interval:
    """Return bounds on a / b, which are NaN if `b` may be 0."""
    return multiply(a, _reciprocal(b))


def absolute(x: Interval) -> Interval:
    """Return bounds on |x|."""
    return Interval(np.maximum(np.maximum(x.low, -x.high), 0.0), np.maximum(-x.low, x.high))


def sqrt(x: Interval) -> Interval:
    """Return bounds on √x, which are NaN if `x` may be negative."""
    return _defined_where(x.low >= 0, _not_negative(_outward(np.sqrt(x.low), np.sqrt(x.high))))


def exp(x: Interval) -> Interval:
    """Return bounds on exp(x)."""
    return _not_negative(_padded(np.exp(x.low), np.exp(x.high)))


def log(x: Interval) -> Interval:
    """Return bounds on log(x), which are NaN unless `x` is positive."""
    return _defined_where(x.low > 0, _padded(np.log(x.low), np.log(x.high)))


def fixed_power(x: Interval, exponent: float) -> Interval:
    """Return bounds on `x` to the power of the constant `exponent`."""
    if exponent < 0:
        return fixed_power(_reciprocal(x), -exponent)
    if exponent == 0:
        return _defined_where(x.low <= x.high, Interval(np.ones(1), np.ones(1)))
    if exponent % 2 == 0:
        x = absolute(x)
    low, high = _padded(x.low**exponent, x.high**exponent)
    result = Interval(_at_least_zero(low, x.low >= 0), high)
    return result if exponent % 1 == 0 else _defined_where(x.low >= 0, result)


def power(base: Interval, exponent: Interval) -> Interval:
    """Return bounds on `base` to a variable `exponent`, which are NaN unless `base` is positive."""
    return exp(multiply(exponent, log(base)))


def minimum(*terms: Interval) -> Interval:
    """Return bounds on the smallest of `terms`."""
    lows, highs = zip(*terms, strict=True)
    return Interval(reduce(np.minimum, lows), reduce(np.minimum, highs))


def maximum(*terms: Interval) -> Interval:
    """Return bounds on the largest of `terms`."""
    return negate(minimum(*map(negate, terms)))


def hypot(*terms: Interval) -> Interval:
    """Return bounds on the Euclidean norm of `terms`."""
    return sqrt(reduce(add, (fixed_power(term, 2) for term in terms)))


def widen_angle(x: Interval) -> Interval:
    """Return `x` widened by more than the rounding error of subtracting multiples of 2π."""
    low = x.low - 4e-15 * (np.abs(x.low) + TURN)
    return Interval(low, x.high + 4e-15 * (np.abs(x.high) + TURN))


def _may_contain(x: Interval, phase: float, period: float) -> Bools:
    """Return whether phase + k·period may lie in `x` for some integer k."""
    low, high = widen_angle(x)
    return np.ceil((low - phase) / period) <= (high - phase) / period


def _sinusoid(x: Interval, function: Callable[[Floats], Floats], peak: float) -> Interval:
    first, last = function(x.low), function(x.high)
    error = sine_error(first)
    low, high = _padded(np.minimum(first, last) - error, np.maximum(first, last) + error)
    return Interval(
        np.where(_may_contain(x, peak + np.pi, TURN), -1.0, np.maximum(low, -1.0)),
        np.where(_may_contain(x, peak, TURN), 1.0, np.minimum(high, 1.0)),
    )


def sin(x: Interval) -> Interval:
    """Return bounds on sin(x)."""
    return _sinusoid(x, np.sin, np.pi / 2)


def cos(x: Interval) -> Interval:
    """Return bounds on cos(x)."""
    return _sinusoid(x, np.cos, 0.0)


def tan(x: Interval) -> Interval:
    """Return bounds on tan(x), which are NaN if `x` may contain a pole."""
    defined = (x.low <= x.high) & ~_may_contain(x, np.pi / 2, np.pi)
    low, high = np.tan(x.low), np.tan(x.high)
    error: float | Floats = sine_error(low)
    if error:
        error = error * (1 + low * low + high * high)
    return _defined_where(defined, _padded(low - error, high + error))


def normalize_arc(x: Interval) -> Interval:
    """Return the arc `x` shifted to start in [-π, π]. It may end past π, by less than 2π."""
    low, high = widen_angle(x)
    shift = np.floor((low + np.pi) / TURN) * TURN
    full_circle = high - low >= TURN
    return Interval(
        np.where(full_circle, -np.pi, low - shift), np.where(full_circle, np.pi, high - shift)
    )
