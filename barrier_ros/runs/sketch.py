"""A few numbers of each run, by which its exports are known when the run itself is gone.

A sample is reduced to one number: a weighted sum of its variables, each as a share of its range.
"""

import math
import zlib
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from barrier_ros.arrays import Floats
from barrier_ros.errors import InputError
from barrier_ros.limits import MAX_MAGNITUDE
from barrier_ros.problem.model import Problem
from barrier_ros.runs.elapsed import as_logged
from barrier_ros.runs.likeness import tolerances_of
from barrier_ros.runs.run import Run

_HEAD = np.array([0, 1, 3, 6, 12, 24, 48, 96, 192, 384, 768, 1536])  # samples from the first
_TAIL = np.array([0, 3, 12, 48, 192])  # and from the last
TICKS = 8
UNKNOWN = -1  # as `samples`, of a run that was listed without a sketch

SKETCH = np.dtype(
    [
        ("start_ns", "<i8"),
        ("span_ns", "<i8"),
        ("samples", "<i4"),
        ("rounding", "<f4"),  # how far the log's rounding can have moved a number
        ("step", "<f4"),  # the largest change from one sample to the next
        ("head", "<f4", len(_HEAD)),
        ("tail", "<f4", len(_TAIL)),
        ("ticks", "<f4", TICKS),  # at the multiples of `tick_ns` on the run's own clock
    ]
)
Sketches: TypeAlias = NDArray[Any]


def tick_ns(span_ns: int) -> int:
    """A power of two, so that a run and any part of it share their ticks."""
    return 1 << (span_ns // TICKS).bit_length()


def unknown_sketches(count: int) -> Sketches:
    sketches = np.zeros(count, SKETCH)
    sketches["samples"] = UNKNOWN
    for part in ("head", "tail", "ticks"):
        sketches[part] = math.nan
    return sketches


def packed(sketches: Sketches) -> bytes:
    """Byte by byte, since like bytes of all runs compress well."""
    return zlib.compress(sketches.view(np.uint8).reshape(-1, SKETCH.itemsize).T.tobytes(), 3)


def unpacked(content: bytes, count: int) -> Sketches:
    if not content:
        return unknown_sketches(count)
    try:
        plain = zlib.decompressobj().decompress(content, count * SKETCH.itemsize + 1)
        columns = np.frombuffer(plain, np.uint8).reshape(SKETCH.itemsize, count)
    except (zlib.error, ValueError):
        raise InputError("the certificate is damaged: its sketches do not fit its runs") from None
    return columns.T.copy().view(SKETCH).reshape(count)


def sketches_of(problem: Problem, runs: Sequence[Run]) -> Sketches:
    runs, problem = [as_logged(problem, run) for run in runs], problem.logged
    # Unequal, lest one variable make up for another.
    weights = 1 / np.sqrt(np.arange(2, len(problem.names) + 2))
    weights /= weights.sum() * (problem.high - problem.low)
    sketches = unknown_sketches(len(runs))
    sketches["samples"] = [len(run.stamps_ns) for run in runs]
    if filled := np.flatnonzero(sketches["samples"]).tolist():
        tolerances = tolerances_of(problem, [runs[index] for index in filled]).max(axis=1)
        sketches["rounding"][filled] = (tolerances * weights).sum(axis=1)
    for index in filled:
        sketch, run = sketches[index], runs[index]
        numbers = _numbers(problem, run.states, weights)
        start_ns, end_ns = int(run.stamps_ns[0]), int(run.stamps_ns[-1])
        span_ns = max(end_ns - start_ns, 0)
        sketch["start_ns"], sketch["span_ns"] = start_ns, span_ns
        sketch["step"] = np.fmax.reduce(abs(np.diff(numbers)), initial=0)
        for part, rows, way in (("head", _HEAD, 1), ("tail", _TAIL, -1)):
            found = numbers[::way][rows[rows < len(numbers)]]
            sketch[part][: len(found)] = found
        tick = tick_ns(span_ns)
        ticks_ns = np.array(range(-(-start_ns // tick) * tick, end_ns + 1, tick), np.int64)
        sketch["ticks"][: len(ticks_ns)] = numbers[
            run.stamps_ns.searchsorted(ticks_ns, "right") - 1
        ]
    return sketches


def _numbers(problem: Problem, states: Floats, weights: Floats) -> Floats:
    states = np.where(abs(states) <= MAX_MAGNITUDE, states, math.nan)
    shifted = states - (problem.low + problem.high) / 2
    shifted[:, problem.angles] = np.sin(states[:, problem.angles])
    return np.asarray((shifted * weights).sum(axis=1).clip(-1e6, 1e6))
