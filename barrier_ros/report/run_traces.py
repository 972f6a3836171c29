"""Reduces runs to traces, which have few enough points to be drawn on a page."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from barrier_ros.arrays import Floats
from barrier_ros.problem.model import Problem
from barrier_ros.runs.run import Run

_MAX_POINTS = 1_000
_MAX_MAGNITUDE = 1e30  # Larger values overflow in the plotting code.

Item = TypeVar("Item")


@dataclass(frozen=True)
class LineStyle:
    """How one kind of run is drawn, and its label in the legend."""

    label: str
    colour: str
    width: float = 1.1
    alpha: float = 0.9
    dashes: str = "-"


@dataclass(frozen=True, eq=False)
class Trace:
    """The samples of one run that are drawn."""

    style: LineStyle
    times: Floats
    states: Floats  # NaN where a value cannot be drawn
    values: Floats  # B; NaN without a certificate


def pick_evenly(items: Sequence[Item], limit: int) -> list[Item]:
    """Return up to `limit` of `items`, evenly spread."""
    count = min(limit, len(items))
    return [items[index * len(items) // count] for index in range(count)]


def drawable(values: Floats) -> Floats:
    """Return `values`, with NaN for each that is not finite or is too large to plot."""
    return np.where(np.abs(values) < _MAX_MAGNITUDE, values, np.nan)


def make_trace(style: LineStyle, run: Run, values: Floats) -> Trace:
    """Return the trace of `run` as far as it has `values` of B. Thinning keeps the peaks of B."""
    samples = len(values)
    rows = np.arange(samples)
    if (stride := -(-samples // _MAX_POINTS)) > 2:
        padded = np.append(values, np.full(-samples % stride, -np.inf))
        peaks = rows[::stride] + padded.reshape(-1, stride).argmax(axis=1)
        rows = np.unique([0, *peaks, samples - 1])
    return Trace(style, run.times[rows], drawable(run.states[rows]), drawable(values[rows]))


def first_entry(problem: Problem, times: Floats, states: Floats) -> tuple[float, str] | None:
    """Return the first of `times` at which `states` is in an unsafe set, and that set's name."""
    rows = np.flatnonzero(np.isfinite(states).all(axis=1))
    inside = {name: rows[region.contains(states[rows])] for name, region in problem.unsafe.items()}
    return min(((float(times[r[0]]), name) for name, r in inside.items() if len(r)), default=None)


def finite_states(problem: Problem, traces: Sequence[Trace], limit: int = 600) -> Floats:
    """Return up to `limit` finite states of `traces`, chosen at random to avoid aliasing."""
    no_states = np.empty((0, len(problem.names)))
    states = np.concatenate([no_states, *(trace.states for trace in traces)])
    states = states[np.random.default_rng(0).permutation(len(states))[: 4 * limit]]
    return np.asarray(states[np.isfinite(states).all(axis=1)][:limit])
