"""Interval arithmetic on arrays, rounded outward.

NaN bounds mean that the value may be undefined somewhere in the box. Every function passes them
on, and callers silence numpy's warnings about them. Bounds that cannot be negative stay so, since
sqrt(x**2 + y**2) must be defined at the origin.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from barrier_ros.arrays import Bools, Floats
from barrier_ros.problem.sets.onnx_tracing import wave_error

TURN = 2 * np.pi
# numpy's exp, log, power and trigonometry are within 4 units in the last place; this is over 40.
_FUNCTION_ERROR = 1e-14


class Interval(NamedTuple):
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
    return Interval(-x.high, -x.low)


def add(a: Interval, b: Interval) -> Interval:
    low, high = a.low + b.low, a.high + b.high
    # A sum that comes out as 0 is exact.
    wider = _outward(low, high)
    return Interval(np.where(low == 0, low, wider.low), np.where(high == 0, high, wider.high))


def subtract(a: Interval, b: Interval) -> Interval:
    return add(a, negate(b))


def multiply(a: Interval, b: Interval) -> Interval:
    corners = [a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high]
    low, high = _outward(reduce(np.minimum, corners), reduce(np.maximum, corners))
    return Interval(_at_least_zero(low, (a.low >= 0) & (b.low >= 0)), high)


def _reciprocal(x: Interval) -> Interval:
    return _defined_where((x.low > 0) | (x.high < 0), _outward(1 / x.high, 1 / x.low))


def divide(a: Interval, b: Interval) -> Interval:
    return multiply(a, _reciprocal(b))


def absolute(x: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(x.low, -x.high), 0.0), np.maximum(-x.low, x.high))


def sqrt(x: Interval) -> Interval:
    return _defined_where(x.low >= 0, _not_negative(_outward(np.sqrt(x.low), np.sqrt(x.high))))


def exp(x: Interval) -> Interval:
    return _not_negative(_padded(np.exp(x.low), np.exp(x.high)))


def log(x: Interval) -> Interval:
    return _defined_where(x.low > 0, _padded(np.log(x.low), np.log(x.high)))


def fixed_power(x: Interval, exponent: float) -> Interval:
    if exponent < 0:
        return fixed_power(_reciprocal(x), -exponent)
    if exponent == 0:
        return _defined_where(x.low <= x.high, Interval(np.ones(1), np.ones(1)))
    if exponent % 2 == 0:
        x = absolute(x)
    low, high = _padded(x.low**exponent, x.high**exponent)
    rising = Interval(_at_least_zero(low, x.low >= 0), high)
    return rising if exponent % 1 == 0 else _defined_where(x.low >= 0, rising)


def power(base: Interval, exponent: Interval) -> Interval:
    """With an exponent that varies, the base must be positive."""
    return exp(multiply(exponent, log(base)))


def minimum(*terms: Interval) -> Interval:
    lows, highs = zip(*terms, strict=True)
    return Interval(reduce(np.minimum, lows), reduce(np.minimum, highs))


def maximum(*terms: Interval) -> Interval:
    return negate(minimum(*map(negate, terms)))


def hypot(*terms: Interval) -> Interval:
    return sqrt(reduce(add, (fixed_power(term, 2) for term in terms)))


def widen_angle(x: Interval) -> Interval:
    """Wider by more than what is lost in taking off whole turns."""
    low = x.low - 4e-15 * (np.abs(x.low) + TURN)
    return Interval(low, x.high + 4e-15 * (np.abs(x.high) + TURN))


def _may_hold(x: Interval, phase: float, period: float) -> Bools:
    """Whether phase + k·period may lie in x for some whole k."""
    low, high = widen_angle(x)
    return np.ceil((low - phase) / period) <= (high - phase) / period


def _wave(x: Interval, function: Callable[[Floats], Floats], peak: float) -> Interval:
    first, last = function(x.low), function(x.high)
    error = wave_error(first)
    low, high = _padded(np.minimum(first, last) - error, np.maximum(first, last) + error)
    return Interval(
        np.where(_may_hold(x, peak + np.pi, TURN), -1.0, np.maximum(low, -1.0)),
        np.where(_may_hold(x, peak, TURN), 1.0, np.minimum(high, 1.0)),
    )


def sin(x: Interval) -> Interval:
    return _wave(x, np.sin, np.pi / 2)


def cos(x: Interval) -> Interval:
    return _wave(x, np.cos, 0.0)


def tan(x: Interval) -> Interval:
    defined = (x.low <= x.high) & ~_may_hold(x, np.pi / 2, np.pi)
    low, high = np.tan(x.low), np.tan(x.high)
    error = wave_error(low) and wave_error(low) * (1 + low * low + high * high)
    return _defined_where(defined, _padded(low - error, high + error))


def first_turn(x: Interval) -> Interval:
    """The same arc, starting in [-π, π]. It may end past π, by less than a turn."""
    low, high = widen_angle(x)
    shift = np.floor((low + np.pi) / TURN) * TURN
    whole = high - low >= TURN
    return Interval(np.where(whole, -np.pi, low - shift), np.where(whole, np.pi, high - shift))
