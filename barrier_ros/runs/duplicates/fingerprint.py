"""The few values of each run that a certificate stores, to recognise exports of that run later.

A fingerprint has 24 cells, which are spread from the first sample to the last. The variables take
turns to fill them. The layout is part of the certificate format, under the key `sketches`.
"""

import math
import zlib
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from barrier_ros.arrays import NS_PER_S, Bools, Floats, Ints
from barrier_ros.errors import InputError
from barrier_ros.problem.model import Problem
from barrier_ros.runs.clock_column import as_logged
from barrier_ros.runs.duplicates.rounding import probe_rounding
from barrier_ros.runs.run import WALL_CLOCK_NS, Run

CELLS = 24
UNKNOWN_LENGTH = -1  # the `samples` of a run that a certificate lists without a fingerprint
FINGERPRINT = np.dtype(
    [
        ("start_ns", "<i8"),
        ("span_ns", "<i8"),
        ("samples", "<i4"),
        ("cells", "<f4", CELLS),  # normalised values
        ("grids", "u1", CELLS),  # a cell's rounding is 2 ** (-grid / 4) of its variable's range
    ]
)
Fingerprints: TypeAlias = NDArray[Any]  # an array of FINGERPRINT, or one element of it

_TIME_ZONE_STEP_NS = 1800 * NS_PER_S
_MAX_TIME_ZONE_STEPS = 28
_TIME_ZONE_TOLERANCE_NS = NS_PER_S // 1000


def fingerprints_of(problem: Problem, runs: Sequence[Run]) -> Fingerprints:
    """Return the fingerprint of each of `runs`, which leaves out a clock variable."""
    runs, problem = [as_logged(problem, run) for run in runs], problem.logged
    fingerprints, axes = _unknown_fingerprints(len(runs)), cell_axes(problem)
    fingerprints["samples"] = [len(run.stamps_ns) for run in runs]
    filled = np.flatnonzero(fingerprints["samples"])
    if runs := [run for run in runs if len(run.stamps_ns)]:
        ends_ns = np.array([run.stamps_ns[[0, -1]] for run in runs])
        fingerprints["start_ns"][filled] = ends_ns[:, 0]
        fingerprints["span_ns"][filled] = (ends_ns[:, 1] - ends_ns[:, 0]).clip(min=0)
        values = np.array([run.states[cell_rows(len(run.states)), axes] for run in runs])
        fingerprints["cells"][filled] = normalised(problem, values, axes)
        rounding = probe_rounding(problem, runs).max(axis=1) / (problem.high - problem.low)
        fingerprints["grids"][filled] = np.floor(-4 * np.log2(rounding[:, axes].clip(1e-15, 1)))
    return fingerprints


def cell_rows(samples: int) -> Ints:
    """Return the sample that each cell is taken from, in a run of so many `samples`.

    The indices are round numbers, because exports often keep every second, fifth or tenth row.
    """
    rows = np.arange(CELLS) * (samples - 1) // (CELLS - 1)
    unit = next(unit for unit in (10, 2, 1) if unit == 1 or samples > unit * CELLS)
    rows[:-1] -= rows[:-1] % unit
    return rows


def cell_axes(problem: Problem) -> Ints:
    """Return the index of the variable that each cell holds."""
    return np.arange(CELLS) % len(problem.names)


def normalised(problem: Problem, values: Floats, axes: Ints) -> Floats:
    """Return `values` of the variables `axes`, scaled so that each range is -0.5 to 0.5."""
    low, high = problem.low[axes], problem.high[axes]
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(((values - (low + high) / 2) / (high - low)).clip(-1e6, 1e6))


def cell_rounding(fingerprints: Fingerprints) -> Floats:
    """Return the rounding of each cell of `fingerprints`, as a fraction of its variable's range."""
    return np.asarray(2.0 ** (fingerprints["grids"] / -4))


def has_wall_clock(fingerprints: Fingerprints) -> Bools:
    """Return whether each of `fingerprints` is of a run with wall-clock stamps."""
    return np.asarray(fingerprints["start_ns"] >= WALL_CLOCK_NS)


def stamps_overlap(first: Fingerprints, second: Fingerprints) -> Bools:
    """Return whether the stamps of the runs `first` and `second` overlap, on whatever clock."""
    apart_ns = second["start_ns"] - first["start_ns"]
    within = (-second["span_ns"] < apart_ns) & (apart_ns < first["span_ns"])
    return np.asarray(within | (apart_ns == 0))


def wall_clocks_overlap(first: Fingerprints, second: Fingerprints) -> Bools:
    """Return whether the runs `first` and `second` have wall-clock stamps that overlap."""
    return has_wall_clock(first) & has_wall_clock(second) & stamps_overlap(first, second)


def time_zones_apart(first: Fingerprints, second: Fingerprints) -> Bools:
    """Return whether `first` and `second` start as far apart as UTC and some local time are."""
    apart_ns, step_ns = abs(second["start_ns"] - first["start_ns"]), _TIME_ZONE_STEP_NS
    error_ns = abs((apart_ns + step_ns // 2) % step_ns - step_ns // 2)
    in_range = (apart_ns > step_ns // 2) & (apart_ns < (_MAX_TIME_ZONE_STEPS + 1) * step_ns)
    return np.asarray(in_range & (error_ns <= _TIME_ZONE_TOLERANCE_NS))


def pack_fingerprints(fingerprints: Fingerprints) -> bytes:
    """Return `fingerprints` compressed. All first bytes come first, which compresses well."""
    rows = fingerprints.view(np.uint8).reshape(-1, FINGERPRINT.itemsize)
    return zlib.compress(rows.T.tobytes(), 3)


def unpack_fingerprints(content: bytes, count: int) -> Fingerprints:
    """Return the `count` fingerprints in packed `content`. Empty content gives unknown ones."""
    if not content:
        return _unknown_fingerprints(count)
    try:
        plain = zlib.decompressobj().decompress(content, count * FINGERPRINT.itemsize + 1)
        columns = np.frombuffer(plain, np.uint8).reshape(FINGERPRINT.itemsize, count)
    except (zlib.error, ValueError):
        raise InputError(
            "the certificate is damaged: the fingerprints in 'sketches' do not fit its runs"
        ) from None
    return columns.T.copy().view(FINGERPRINT).reshape(count)


def _unknown_fingerprints(count: int) -> Fingerprints:
    fingerprints = np.zeros(count, FINGERPRINT)
    fingerprints["samples"], fingerprints["cells"] = UNKNOWN_LENGTH, math.nan
    return fingerprints
