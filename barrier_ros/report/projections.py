"""Flat views of the state space: which to show, and the sets and B on each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from barrier_ros.arrays import Bools, Floats, wrap_angle
from barrier_ros.problem.model import Problem
from barrier_ros.problem.sets.region import Region
from barrier_ros.report.run_traces import Trace, finite_states

_MAX_PLANES = 3
_SET_CELLS = 280
_BARRIER_POINTS = 96
_NEIGHBOURS = 4


@dataclass(frozen=True, eq=False)
class Projection:
    """Two variables, or the only one, within the bounds of a picture."""

    problem: Problem
    axes: tuple[int, ...]
    low: Floats
    high: Floats

    @property
    def names(self) -> list[str]:
        return [self.problem.names[axis] for axis in self.axes]

    @property
    def hidden(self) -> list[str]:
        return [name for name in self.problem.names if name not in self.names]

    def shows_all_of(self, region: Region) -> bool:
        return set(region.axes) <= set(self.axes)

    def ticks(self, count: int) -> Floats:
        """[axes, count] evenly spaced coordinates."""
        return np.asarray(np.linspace(self.low, self.high, count).T)

    def _points(self, count: int) -> Floats:
        return np.stack(np.meshgrid(*self.ticks(count)), axis=-1).reshape(-1, len(self.axes))

    def shadow(self, region: Region, through: Floats | None = None) -> Bools:
        """The cells that the set may touch for some hidden values, or for those of `through`.

        Whole cells are tested, so that the thinnest wall still shows.
        """
        points, half = self._points(_SET_CELLS), (self.high - self.low) / (2 * _SET_CELLS - 2)
        ends = (self.problem.low, self.problem.high) if through is None else (through, through)
        low, high = (np.tile(end, (len(points), 1)) for end in ends)
        low[:, self.axes], high[:, self.axes] = points - half, points + half
        return region.may_touch(low, high).reshape([_SET_CELLS] * len(self.axes))

    def barrier(self, barrier: Callable[[Floats], Floats], anchors: Floats) -> Floats:
        """B on a grid, as low as the nearest anchors' hidden values make it.

        One flat slice would miss most of a valley that winds through the hidden variables.
        """
        points = self._points(_BARRIER_POINTS)
        size = self.high - self.low
        grid = ((points - self.low) / size).astype(np.float32)
        seen = ((on_plane(self, anchors) - self.low) / size).clip(-9, 9).astype(np.float32)
        # Squared distances, less a term that is the same for all anchors.
        distances = grid @ (-2 * seen.T)
        distances += (seen * seen).sum(axis=1)
        values = np.full(len(points), np.inf)
        for _ in range(min(_NEIGHBOURS, len(anchors)) if self.hidden else 1):
            nearest = distances.argmin(axis=1)
            distances[np.arange(len(points)), nearest] = np.inf
            states = anchors[nearest]
            states[:, self.axes] = points
            values = np.minimum(values, barrier(states))
        return values.reshape([_BARRIER_POINTS] * len(self.axes))


def on_plane(plane: Projection, states: Floats) -> Floats:
    shown = states[:, plane.axes]
    return np.where(plane.problem.angles[list(plane.axes)], wrap_angle(shown), shown)


def typical_state(problem: Problem, traces: Sequence[Trace]) -> Floats:
    """The recorded sample that is closest to the middle of them all."""
    states = finite_states(traces, len(problem.names), 2_000)
    if not len(states):
        return (problem.low + problem.high) / 2
    offsets = np.abs(states - np.median(states, axis=0)) / (problem.high - problem.low)
    return np.asarray(states[offsets.sum(axis=1).argmin()])


def choose_projections(
    problem: Problem, traces: Sequence[Trace], first: str | None = None
) -> list[Projection]:
    """The views that show the unsafe sets best, starting with the one called `first`."""
    states = finite_states(traces, len(problem.names), 2_000)
    spread = np.zeros(len(problem.names))
    if len(states):
        spread = np.ptp(states, axis=0) / (problem.high - problem.low)
    used = {axis for region in problem.unsafe.values() for axis in region.axes}
    partners = sorted(
        range(len(spread)), key=lambda a: (a not in used, problem.clocks[a], -spread[a])
    )
    pairs: list[tuple[int, ...]] = []
    for name in sorted(problem.unsafe, key=lambda n: (n != first, len(problem.unsafe[n].axes) < 2)):
        axes = problem.unsafe[name].axes[:2]
        if not any(set(axes) <= set(pair) for pair in pairs):
            pairs.append(tuple(sorted(list(dict.fromkeys([*axes, *partners]))[:2])))
    if not pairs:
        position = list(problem.position_axes)
        measured = [axis for axis in partners if not problem.clocks[axis]]
        pairs = [tuple(sorted((position if len(position) > 1 else measured)[:2]))]
    return [_framed(problem, pair, traces) for pair in pairs[:_MAX_PLANES]]


def _framed(problem: Problem, axes: tuple[int, ...], traces: Sequence[Trace]) -> Projection:
    """The domain, or the part of a far larger one that holds the runs and an unsafe set."""
    low, high = problem.low.copy(), problem.high.copy()
    if states := [trace.states for trace in traces if len(trace.states)]:
        samples = np.concatenate(states)
        least, most = (
            np.fmin.reduce(samples).clip(low, high),
            np.fmax.reduce(samples).clip(low, high),
        )
        shown = np.isin(range(len(low)), axes) & ~problem.angles & np.isfinite(least)
        reach = np.geomspace(1e-7, 1, 100)[:, None] * (high - low)
        boxes = np.where(shown, least - reach, low), np.where(shown, most + reach, high)
        visible = [region for region in problem.unsafe.values() if set(region.axes) & set(axes)]
        meets = np.any([region.may_touch(*boxes) for region in visible], axis=0)
        margin = (
            2 * reach[meets.argmax() if meets.any() or not visible else -1] + (most - least) / 2
        )
        zoom = shown & (most - least + 2 * margin < (high - low) / 4)
        low, high = np.where(zoom, least - margin, low), np.where(zoom, most + margin, high)
        # Starts outside the domain point to a wrong unit or frame, so they must be seen.
        starts = np.where(problem.angles, np.nan, [run[0] for run in states])
        low, high = np.fmin(low, np.fmin.reduce(starts)), np.fmax(high, np.fmax.reduce(starts))
    pad = np.where(problem.angles, 0.0, 0.04 * (high - low))
    return Projection(problem, axes, (low - pad)[list(axes)], (high + pad)[list(axes)])
