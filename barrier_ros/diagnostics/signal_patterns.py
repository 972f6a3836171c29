"""Patterns in one variable's samples that give away a cause. Only advice rests on them."""

import math

import numpy as np

from barrier_ros.arrays import Bools, Floats

_FAR = 5  # times longer or shorter than its like
_NEIGHBOURS = 3  # on each side


def usual_step(steps_s: Floats) -> float:
    """The step in which most of the time passes, which neither bursts nor a dropout move."""
    ranked = np.sort(steps_s)
    if len(ranked) > 4:
        ranked = np.minimum(ranked, ranked[-3])
    total = ranked.cumsum()
    return float(ranked[total.searchsorted(total[-1] / 2)])


def in_burst(steps_s: Floats) -> Bools:
    return steps_s < usual_step(steps_s) / _FAR


def burst_wait(steps_s: Floats) -> float:
    """The longest that a message of a burst was held back, and so stamped late."""
    calm = np.flatnonzero(~in_burst(steps_s))
    followers = np.diff(calm, append=len(steps_s)) - 1
    # A silence that is longer than its burst accounts for has lost the other messages.
    waits_s = np.minimum(steps_s[calm], (followers + 1.5) * steps_s.mean())
    return float(waits_s[followers > 0].max(initial=0))


def wraps_around(values: Floats, turn: float = math.tau) -> bool:
    """It stays within one turn, and passes from one end to the other."""
    sizes = abs(np.diff(values))
    whole = sizes > 0.8 * turn
    between = (sizes > 0.2 * turn) & ~whole
    on_circle = -0.51 * turn <= values.min() and values.max() <= 1.01 * turn
    return bool(whole.any() and not between.any() and on_circle and np.ptp(values) <= 1.01 * turn)


def noise_sigma(values: Floats) -> float:
    """σ. The second differences of white noise have a median size of 1.65 σ."""
    return float(np.median(abs(np.diff(values, 2)))) / 1.65 if len(values) > 2 else 0.0


def jump_sizes(times: Floats, values: Floats) -> Floats:
    """For each step, its move beyond what the steps around it suggest; 0 where that is no jump."""
    moves, steps_s = np.diff(values), np.diff(times)
    if len(moves) <= 2 * _NEIGHBOURS:
        return np.zeros(len(moves))
    padded = np.pad(moves / steps_s, _NEIGHBOURS, "reflect")
    around = np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURS + 1)
    extra = moves - np.median(around, axis=1) * steps_s
    brisk = np.sort(abs(around), axis=1)[:, -3] * steps_s
    # Over a dropout the robot may really have done anything.
    seen = steps_s <= 3 * usual_step(steps_s)
    return np.where(seen & (abs(extra) > 2 * brisk + 10 * noise_sigma(values)), extra, 0.0)


def has_two_sources(values: Floats) -> bool:
    """It leaps to and fro between two tracks. Noise has leaps of all sizes, and rounding of one."""
    moves = np.diff(values)
    sizes = abs(moves)
    if len(moves) < 10 or not sizes.any():
        return False
    large = moves[sizes > np.quantile(sizes, 0.95) / 2]
    if len(large) < max(8, len(moves) / 20):
        return False
    undone = abs(large[1:] + large[:-1]) < 0.2 * abs(large[1:])
    grid = np.diff(np.unique(values)).min()
    is_rounding = np.median(abs(large)) < 2.5 * grid and len(np.unique(values)) > 2
    return bool(undone.mean() > 0.8 and not is_rounding)


def excess_travel(times: Floats, values: Floats, max_rate: float) -> float:
    """The most by which it outruns `max_rate`, between any two samples."""
    ahead = np.stack([values - values[0], values[0] - values]) - max_rate * (times - times[0])
    return float((ahead - np.minimum.accumulate(ahead, axis=1)).max())


def lowest_max_rate(times: Floats, values: Floats, error: float) -> float:
    """The lowest `max_rate` that the samples do not refute, to within a thousandth."""
    low, high = 0.0, float(abs(np.diff(values) / np.diff(times)).max())
    if excess_travel(times, values, low) <= 2 * error:
        return low
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if excess_travel(times, values, middle) > 2 * error else (low, middle)
        )
        if high - low <= 1e-3 * high:
            break
    return high
