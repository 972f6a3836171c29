"""Patterns in one variable's samples that point to a cause. Only advice depends on them.

`times` and `steps_s` are in seconds, and `steps_s` holds the times between consecutive samples.
"""

import math

import numpy as np

from barrier_ros.arrays import Bools, Floats

_BURST_RATIO = 5  # a step in a burst is this many times shorter than the usual step
_NEIGHBOURS = 3  # on each side


def usual_step(steps_s: Floats) -> float:
    """Return the time-weighted median of `steps_s`, which bursts and a dropout do not move."""
    ranked = np.sort(steps_s)
    if len(ranked) > 4:
        ranked = np.minimum(ranked, ranked[-3])
    total = ranked.cumsum()
    return float(ranked[total.searchsorted(total[-1] / 2)])


def in_burst(steps_s: Floats) -> Bools:
    """Return which of `steps_s` are far shorter than the usual step."""
    return steps_s < usual_step(steps_s) / _BURST_RATIO


def burst_wait(steps_s: Floats) -> float:
    """Return the most seconds by which a message in a burst was delayed, and so stamped late."""
    pauses = np.flatnonzero(~in_burst(steps_s))
    followers = np.diff(pauses, append=len(steps_s)) - 1
    # If a pause is longer than its burst accounts for, the other messages were lost.
    waits_s = np.minimum(steps_s[pauses], (followers + 1.5) * steps_s.mean())
    return float(waits_s[followers > 0].max(initial=0))


def wraps_around(values: Floats, turn: float = math.tau) -> bool:
    """Return whether `values` stay within one `turn`, and jump from one end of it to the other."""
    sizes = abs(np.diff(values))
    full = sizes > 0.8 * turn
    partial = (sizes > 0.2 * turn) & ~full
    on_circle = -0.51 * turn <= values.min() and values.max() <= 1.01 * turn
    return bool(full.any() and not partial.any() and on_circle and np.ptp(values) <= 1.01 * turn)


def noise_sigma(values: Floats) -> float:
    """Return an estimate of the standard deviation of the noise in `values`."""
    # The second differences of white noise have a median size of 1.65 σ.
    return float(np.median(abs(np.diff(values, 2)))) / 1.65 if len(values) > 2 else 0.0


def jump_sizes(times: Floats, values: Floats) -> Floats:
    """Return how far each step moves beyond what its neighbours suggest, or 0 if it is no jump."""
    moves, steps_s = np.diff(values), np.diff(times)
    if len(moves) <= 2 * _NEIGHBOURS:
        return np.zeros(len(moves))
    padded = np.pad(moves / steps_s, _NEIGHBOURS, "reflect")
    nearby_rates = np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURS + 1)
    extra = moves - np.median(nearby_rates, axis=1) * steps_s
    fast_move = np.sort(abs(nearby_rates), axis=1)[:, -3] * steps_s
    # During a dropout the robot may really have moved any distance.
    observed = steps_s <= 3 * usual_step(steps_s)
    return np.where(observed & (abs(extra) > 2 * fast_move + 10 * noise_sigma(values)), extra, 0.0)


def has_two_sources(values: Floats) -> bool:
    """Return whether `values` jump back and forth between two tracks.

    Noise differs in that its jumps have all sizes, and rounding in that they are one digit.
    """
    moves = np.diff(values)
    sizes = abs(moves)
    if len(moves) < 10 or not sizes.any():
        return False
    large = moves[sizes > np.quantile(sizes, 0.95) / 2]
    if len(large) < max(8, len(moves) / 20):
        return False
    undone = abs(large[1:] + large[:-1]) < 0.2 * abs(large[1:])
    levels = np.unique(values)
    is_rounding = np.median(abs(large)) < 2.5 * np.diff(levels).min() and len(levels) > 2
    return bool(undone.mean() > 0.8 and not is_rounding)


def excess_travel(times: Floats, values: Floats, max_rate: float) -> float:
    """Return the most by which `values` outrun `max_rate` between any two samples."""
    ahead = np.stack([values - values[0], values[0] - values]) - max_rate * (times - times[0])
    return float((ahead - np.minimum.accumulate(ahead, axis=1)).max())


def lowest_max_rate(times: Floats, values: Floats, error: float) -> float:
    """Return the lowest rate bound that `values` keep, given their `error`, to within 0.1%."""
    low, high = 0.0, float(abs(np.diff(values) / np.diff(times)).max())
    if excess_travel(times, values, low) <= 2 * error:
        return low
    for _ in range(60):
        middle = (low + high) / 2
        if excess_travel(times, values, middle) > 2 * error:
            low = middle
        else:
            high = middle
        if high - low <= 1e-3 * high:
            break
    return high
