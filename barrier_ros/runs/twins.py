"""Finds, from their sketches alone, the runs that look like one recording."""

from collections.abc import Iterator

import numpy as np

from barrier_ros.arrays import Bools, Floats, Ints
from barrier_ros.runs.copies import is_zone_offset
from barrier_ros.runs.run import WALL_CLOCK_NS
from barrier_ros.runs.sketch import TICKS, Sketches, tick_ns

_FLOAT32 = 1.2e-7
FINER = 3  # a log that is not this much finer than another was not rounded to give it
_THINNER = 1.4
_MOST_NEAR = 1000  # runs on either side, in the order of one number; it keeps the time linear
_MOST_AT_ONCE = 64  # runs that start during a run, to compare it with
_MOST_TWINS = 8  # of one run, in one search


def is_dated(sketches: Sketches) -> Bools:
    return np.asarray(sketches["start_ns"] >= WALL_CLOCK_NS)


def overlap(ours: Sketches, theirs: Sketches) -> Bools:
    apart_ns = theirs["start_ns"] - ours["start_ns"]
    return np.asarray(
        (apart_ns == 0) | (-theirs["span_ns"] < apart_ns) & (apart_ns < ours["span_ns"])
    )


def clocks_allow(ours: Sketches, theirs: Sketches) -> Bools:
    """Runs at different times are not one, unless an export is in local time."""
    in_zones = is_zone_offset(abs(theirs["start_ns"] - ours["start_ns"]))
    return np.asarray(~(is_dated(ours) & is_dated(theirs)) | overlap(ours, theirs) | in_zones)


def find_twins(sketches: Sketches, new: Bools) -> Iterator[tuple[int, int]]:
    """Pairs of which one at least is `new`, and may be the other rounded, cut or thinned out."""
    for part in ("head", "tail"):
        for column in _telling_columns(sketches[part]):
            for index, near in _near(sketches, new, sketches[part][:, column]):
                yield from ((index, other) for other in _same_samples(sketches, index, near, part))
    for index, near in _during(sketches, new):
        yield from ((index, other) for other in _same_path(sketches, index, near))
    spacings = _spacing(sketches[sketches["samples"] > 1])
    if len(spacings) and spacings.max() >= _THINNER * spacings.min():
        for index, near in _near(sketches, new, sketches["head"][:, 0]):
            near = near[_is_thinned(sketches[index], sketches[near])][:_MOST_TWINS]
            yield from ((index, other) for other in _same_path(sketches, index, near))


def _telling_columns(numbers: Floats) -> set[int]:
    """The one that varies most, and the same among those that short runs have too."""
    variety = [len(np.unique(column[np.isfinite(column)])) for column in numbers.T]
    return {int(np.argmax(variety)), int(np.argmax(variety[:3]))}


def _near(sketches: Sketches, new: Bools, keys: Floats) -> Iterator[tuple[int, Ints]]:
    """For each run, the others whose key may be its own before rounding."""
    order = np.flatnonzero(np.isfinite(keys))
    order = order[np.argsort(keys[order], kind="stable")]
    keys, rounding = keys[order].astype(np.float64), sketches["rounding"][order]
    fresh = new[order]
    finest = np.where(fresh, rounding.min(initial=np.inf), rounding[fresh].min(initial=np.inf))
    reach = _FLOAT32 + rounding * (rounding > FINER * finest)
    places = np.arange(len(order))
    lows = np.maximum(keys.searchsorted(keys - reach), places - _MOST_NEAR)
    highs = np.minimum(keys.searchsorted(keys + reach, "right"), places + _MOST_NEAR)
    for place in np.flatnonzero(highs - lows > 1).tolist():
        index, near = int(order[place]), order[lows[place] : highs[place]]
        if len(near := near[(near != index) & (new[near] | new[index])]):
            yield index, near


def _during(sketches: Sketches, new: Bools) -> Iterator[tuple[int, Ints]]:
    """For each run on the wall clock, those of another length that start while it lasts."""
    order = np.flatnonzero(is_dated(sketches))
    order = order[np.argsort(sketches["start_ns"][order], kind="stable")]
    starts, samples = sketches["start_ns"][order], sketches["samples"]
    ends = starts.searchsorted(starts + sketches["span_ns"][order])
    for place in np.flatnonzero(ends > np.arange(len(order)) + 1).tolist():
        index, near = int(order[place]), order[place + 1 : ends[place]][:_MOST_AT_ONCE]
        if len(near := near[(samples[near] != samples[index]) & (new[near] | new[index])]):
            yield index, near


def _tolerance(ours: Floats, theirs: Floats) -> Floats:
    coarser = np.maximum(ours, theirs)
    return np.asarray(_FLOAT32 + coarser * (coarser > FINER * np.minimum(ours, theirs)))


def _same_samples(sketches: Sketches, index: int, near: Ints, part: str) -> list[int]:
    """Those that agree from one end on, and from both if they are as long."""
    ours, rounding = sketches[index], sketches["rounding"]
    for column in np.flatnonzero(np.isfinite(ours[part])).tolist()[::-1]:
        apart = abs(sketches[part][near, column] - ours[part][column])
        if not len(near := near[~(apart > _tolerance(ours["rounding"], rounding[near]))]):
            return []
    found = []
    for other in near[clocks_allow(ours, sketches[near])][: 8 * _MOST_TWINS].tolist():
        theirs = sketches[other]
        parts = ("head", "tail") if theirs["samples"] == ours["samples"] else (part,)
        mine, its = (np.concatenate([each[p] for p in parts]) for each in (ours, theirs))
        tolerance = _tolerance(ours["rounding"], theirs["rounding"])
        if (abs(mine - its) > tolerance).any() or not _moves(mine[np.isfinite(its)], tolerance):
            continue
        if (is_dated(ours) and is_dated(theirs)) or _is_rounding(ours[part] - theirs[part]):
            found.append(other)
            if len(found) == _MOST_TWINS:
                break
    return found


def _is_rounding(residual: Floats) -> bool:
    """It goes up and down, unlike the distance between smooth runs from nearly one start."""
    residual = residual[np.isfinite(residual)]
    steps = np.diff(residual)
    wavers = (steps > 2 * _FLOAT32).any() and (steps < -2 * _FLOAT32).any()
    return bool(wavers or (abs(residual) <= 2 * _FLOAT32).all())


def _moves(numbers: Floats, tolerance: Floats) -> bool:
    """Robots that stand still agree without being one."""
    return int((np.diff(np.sort(numbers)) > tolerance).sum()) >= 2


def _spacing(sketches: Sketches) -> Floats:
    return np.asarray(sketches["span_ns"] / np.maximum(sketches["samples"] - 1, 1))


def _is_thinned(ours: Sketches, theirs: Sketches) -> Bools:
    mine, its = _spacing(ours), _spacing(theirs)
    return np.asarray(np.maximum(mine, its) >= _THINNER * np.minimum(mine, its))


def _same_path(sketches: Sketches, index: int, near: Ints) -> list[int]:
    """Those that agree at the ticks which they share with it."""
    ours, theirs = sketches[index], sketches[near]
    tick = tick_ns(int(ours["span_ns"]))
    at_ns = (-(-int(ours["start_ns"]) // tick) + np.arange(TICKS)) * tick
    ticks = np.array([tick_ns(span_ns) for span_ns in theirs["span_ns"].tolist()], np.int64)[
        :, None
    ]
    places = at_ns // ticks + (-theirs["start_ns"][:, None] // ticks)
    shared = (at_ns % ticks == 0) & (places >= 0) & (places < TICKS)
    its = np.take_along_axis(theirs["ticks"], places.clip(0, TICKS - 1), axis=1)
    apart = np.where(shared, abs(its - ours["ticks"]), np.nan)
    tight = _tolerance(ours["rounding"], theirs["rounding"])
    loose = tight + np.maximum(ours["step"], theirs["step"])
    # Rounded stamps can put one tick on the other side of a sample.
    misses = (apart > tight[:, None]).sum(axis=1) * ~_is_thinned(ours, theirs)
    agree = (misses <= 1) & ~(apart > loose[:, None]).any(axis=1)
    return [
        int(near[row])
        for row in np.flatnonzero(agree).tolist()
        if _moves(ours["ticks"][np.isfinite(apart[row])], tight[row])
    ]
