"""A few values of each run, by which its exports are known when the run itself is gone.

A sketch has 24 cells, from the first sample to the last. Each holds one variable, in turns.
"""

import math
import zlib
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from barrier_ros.arrays import Bools, Floats, Ints
from barrier_ros.errors import InputError
from barrier_ros.problem.model import Problem
from barrier_ros.runs.clock_column import as_logged
from barrier_ros.runs.duplicates.match_runs import roundings_of
from barrier_ros.runs.run import WALL_CLOCK_NS, Run

CELLS = 24
UNKNOWN_LENGTH = -1  # as `samples`, of a run that was listed without a sketch
FINGERPRINT = np.dtype(
    [
        ("start_ns", "<i8"),
        ("span_ns", "<i8"),
        ("samples", "<i4"),
        ("cells", "<f4", CELLS),  # as `shares` gives them
        ("grids", "u1", CELLS),  # each cell's rounding is 2 ** (-grid / 4) of its range
    ]
)
Fingerprints: TypeAlias = NDArray[Any]


def rows_of(samples: int) -> Ints:
    """Where the cells are. Round numbers, since exports keep every second, fifth or tenth row."""
    rows = np.arange(CELLS) * (samples - 1) // (CELLS - 1)
    unit = next(unit for unit in (10, 2, 1) if unit == 1 or samples > unit * CELLS)
    rows[:-1] -= rows[:-1] % unit
    return rows


def axes_of(problem: Problem) -> Ints:
    return np.arange(CELLS) % len(problem.names)


def shares(problem: Problem, values: Floats, axes: Ints) -> Floats:
    """Of each variable's range, from its middle."""
    low, high = problem.low[axes], problem.high[axes]
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(((values - (low + high) / 2) / (high - low)).clip(-1e6, 1e6))


def rounding_of(sketches: Fingerprints) -> Floats:
    return np.asarray(2.0 ** (sketches["grids"] / -4))


def has_wall_clock(sketches: Fingerprints) -> Bools:
    return np.asarray(sketches["start_ns"] >= WALL_CLOCK_NS)


def unknown_sketches(count: int) -> Fingerprints:
    sketches = np.zeros(count, FINGERPRINT)
    sketches["samples"], sketches["cells"] = UNKNOWN_LENGTH, math.nan
    return sketches


def fingerprints_of(problem: Problem, runs: Sequence[Run]) -> Fingerprints:
    runs, problem = [as_logged(problem, run) for run in runs], problem.logged
    sketches, axes = unknown_sketches(len(runs)), axes_of(problem)
    sketches["samples"] = [len(run.stamps_ns) for run in runs]
    filled = np.flatnonzero(sketches["samples"])
    if runs := [run for run in runs if len(run.stamps_ns)]:
        ends_ns = np.array([run.stamps_ns[[0, -1]] for run in runs])
        sketches["start_ns"][filled] = ends_ns[:, 0]
        sketches["span_ns"][filled] = (ends_ns[:, 1] - ends_ns[:, 0]).clip(min=0)
        values = np.array([run.states[rows_of(len(run.states)), axes] for run in runs])
        sketches["cells"][filled] = shares(problem, values, axes)
        rounding = roundings_of(problem, runs).max(axis=1) / (problem.high - problem.low)
        sketches["grids"][filled] = np.floor(-4 * np.log2(rounding[:, axes].clip(1e-15, 1)))
    return sketches


def pack_fingerprints(sketches: Fingerprints) -> bytes:
    """Byte by byte, since like bytes of all runs compress well."""
    return zlib.compress(sketches.view(np.uint8).reshape(-1, FINGERPRINT.itemsize).T.tobytes(), 3)


def unpack_fingerprints(content: bytes, count: int) -> Fingerprints:
    if not content:
        return unknown_sketches(count)
    try:
        plain = zlib.decompressobj().decompress(content, count * FINGERPRINT.itemsize + 1)
        columns = np.frombuffer(plain, np.uint8).reshape(FINGERPRINT.itemsize, count)
    except (zlib.error, ValueError):
        raise InputError("the certificate is damaged: its sketches do not fit its runs") from None
    return columns.T.copy().view(FINGERPRINT).reshape(count)
