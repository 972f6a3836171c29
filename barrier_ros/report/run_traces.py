"""Runs as they are drawn: few enough, and thin enough, for a page."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from barrier_ros.arrays import Floats
from barrier_ros.problem.model import Problem
from barrier_ros.runs.run import Run

_MAX_POINTS = 1_000
_LARGEST = 1e30  # beyond this a value only overflows the plot's arithmetic

Item = TypeVar("Item")


@dataclass(frozen=True)
class LineStyle:
    """How one kind of run is drawn. Later kinds lie on top."""

    label: str
    colour: str
    width: float = 1.1
    alpha: float = 0.9
    dashes: str = "-"


@dataclass(frozen=True, eq=False)
class Trace:
    pen: LineStyle
    times: Floats
    states: Floats  # NaN where a value cannot be drawn
    values: Floats  # B; NaN without a certificate


def pick_evenly(items: Sequence[Item], most: int) -> list[Item]:
    """All of them, or `most` that are evenly spread."""
    count = min(most, len(items))
    return [items[index * len(items) // count] for index in range(count)]


def drawable(values: Floats) -> Floats:
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def trace_of(pen: LineStyle, run: Run, samples: int, values: Floats) -> Trace:
    """The first `samples` of a run. A long one keeps the highest B of each stretch."""
    rows = np.arange(samples)
    if (stride := -(-samples // _MAX_POINTS)) > 2:
        padded = np.append(values, np.full(-samples % stride, -np.inf))
        peaks = rows[::stride] + padded.reshape(-1, stride).argmax(axis=1)
        rows = np.unique([0, *peaks, samples - 1])
    return Trace(pen, run.times[rows], drawable(run.states[rows]), drawable(values[rows]))


def first_entry(problem: Problem, times: Floats, states: Floats) -> tuple[float, str] | None:
    """The time of the first finite state in an unsafe set, and that set's name."""
    rows = np.flatnonzero(np.isfinite(states).all(axis=1))
    inside = {name: rows[region.contains(states[rows])] for name, region in problem.unsafe.items()}
    return min(((float(times[r[0]]), name) for name, r in inside.items() if len(r)), default=None)


def finite_states(traces: Sequence[Trace], variables: int, most: int) -> Floats:
    """Up to `most` of the traces' samples, in no pattern that could beat with the runs' length."""
    states = np.concatenate([np.empty((0, variables)), *(trace.states for trace in traces)])
    states = states[np.random.default_rng(0).permutation(len(states))[: 4 * most]]
    return np.asarray(states[np.isfinite(states).all(axis=1)][:most])
