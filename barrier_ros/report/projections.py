"""Projections of the state space onto two variables: which to show, and the sets and B on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from barrier_ros.arrays import Bools, Floats, wrap_angle
from barrier_ros.problem.model import Problem
from barrier_ros.problem.sets.region import Region
from barrier_ros.report.run_traces import Trace, finite_states

_MAX_PROJECTIONS = 3
_SET_CELLS = 280
_BARRIER_POINTS = 96
_NEIGHBOURS = 4


@dataclass(frozen=True, eq=False)
class Projection:
    """One or two variables of the state, with the bounds of their plot."""

    problem: Problem
    axes: tuple[int, ...]
    low: Floats
    high: Floats

    @property
    def names(self) -> list[str]:
        """The names of the variables that are shown."""
        return [self.problem.names[axis] for axis in self.axes]

    @property
    def hidden(self) -> list[str]:
        """The names of the variables that are not shown."""
        return [name for name in self.problem.names if name not in self.names]

    def shows_all_of(self, region: Region) -> bool:
        """Return whether `region` depends only on variables that are shown."""
        return set(region.axes) <= set(self.axes)

    def ticks(self, count: int) -> Floats:
        """Return `count` evenly spaced coordinates for each axis, with shape [axes, count]."""
        return np.asarray(np.linspace(self.low, self.high, count).T)

    def _points(self, count: int) -> Floats:
        return np.stack(np.meshgrid(*self.ticks(count)), axis=-1).reshape(-1, len(self.axes))

    def project(self, states: Floats) -> Floats:
        """Return the shown variables of `states`, with angles wrapped."""
        shown = states[:, self.axes]
        return np.where(self.problem.angles[list(self.axes)], wrap_angle(shown), shown)

    def touched_cells(self, region: Region, through: Floats | None = None) -> Bools:
        """Return the cells that `region` may touch, for any hidden values or those of `through`.

        Whole cells are tested, so that even the thinnest wall shows.
        """
        points, half = self._points(_SET_CELLS), (self.high - self.low) / (2 * _SET_CELLS - 2)
        ends = (self.problem.low, self.problem.high) if through is None else (through, through)
        low, high = (np.tile(end, (len(points), 1)) for end in ends)
        low[:, self.axes], high[:, self.axes] = points - half, points + half
        return region.may_touch(low, high).reshape([_SET_CELLS] * len(self.axes))

    def evaluate(self, barrier: Callable[[Floats], Floats], anchors: Floats) -> Floats:
        """Return `barrier` on a grid, minimised over the hidden values of the nearest `anchors`.

        A flat slice would miss most of a low region that winds through the hidden variables.
        """
        points = self._points(_BARRIER_POINTS)
        size = self.high - self.low
        grid = ((points - self.low) / size).astype(np.float32)
        projected = ((self.project(anchors) - self.low) / size).clip(-9, 9).astype(np.float32)
        # These are squared distances, less a term that is the same for all anchors.
        distances = grid @ (-2 * projected.T)
        distances += (projected * projected).sum(axis=1)
        values = np.full(len(points), np.inf)
        for _ in range(min(_NEIGHBOURS, len(anchors)) if self.hidden else 1):
            nearest = distances.argmin(axis=1)
            distances[np.arange(len(points)), nearest] = np.inf
            states = anchors[nearest]
            states[:, self.axes] = points
            values = np.minimum(values, barrier(states))
        return values.reshape([_BARRIER_POINTS] * len(self.axes))


def typical_state(problem: Problem, traces: Sequence[Trace]) -> Floats:
    """Return the sample of `traces` nearest to their median, or else the middle of the domain."""
    states = finite_states(problem, traces, 2_000)
    if not len(states):
        return (problem.low + problem.high) / 2
    offsets = np.abs(states - np.median(states, axis=0)) / (problem.high - problem.low)
    return np.asarray(states[offsets.sum(axis=1).argmin()])


def choose_projections(
    problem: Problem, traces: Sequence[Trace], first: str | None = None
) -> list[Projection]:
    """Return the projections that best show the unsafe sets, starting with the set `first`."""
    states = finite_states(problem, traces, 2_000)
    spread = np.zeros(len(problem.names))
    if len(states):
        spread = np.ptp(states, axis=0) / (problem.high - problem.low)
    used = {axis for region in problem.unsafe.values() for axis in region.axes}
    ranked_axes = sorted(
        range(len(spread)), key=lambda a: (a not in used, problem.clocks[a], -spread[a])
    )
    pairs: list[tuple[int, ...]] = []
    for name in sorted(problem.unsafe, key=lambda n: (n != first, len(problem.unsafe[n].axes) < 2)):
        axes = problem.unsafe[name].axes[:2]
        if not any(set(axes) <= set(pair) for pair in pairs):
            pairs.append(tuple(sorted(list(dict.fromkeys([*axes, *ranked_axes]))[:2])))
    if not pairs:
        position = list(problem.position_axes)
        measured = [axis for axis in ranked_axes if not problem.clocks[axis]]
        pairs = [tuple(sorted((position if len(position) > 1 else measured)[:2]))]
    return [_fit_bounds(problem, pair, traces) for pair in pairs[:_MAX_PROJECTIONS]]


def _fit_bounds(problem: Problem, axes: tuple[int, ...], traces: Sequence[Trace]) -> Projection:
    """Show the whole domain, or if that is far too large, the runs and the nearest unsafe set."""
    low, high = problem.low.copy(), problem.high.copy()
    if states := [trace.states for trace in traces if len(trace.states)]:
        samples = np.concatenate(states)
        smallest = np.fmin.reduce(samples).clip(low, high)
        largest = np.fmax.reduce(samples).clip(low, high)
        shown = np.isin(range(len(low)), axes) & ~problem.angles & np.isfinite(smallest)
        reach = np.geomspace(1e-7, 1, 100)[:, None] * (high - low)
        boxes = np.where(shown, smallest - reach, low), np.where(shown, largest + reach, high)
        visible = [region for region in problem.unsafe.values() if set(region.axes) & set(axes)]
        meets = np.any([region.may_touch(*boxes) for region in visible], axis=0)
        nearest = meets.argmax() if meets.any() or not visible else -1
        margin = 2 * reach[nearest] + (largest - smallest) / 2
        zoom = shown & (largest - smallest + 2 * margin < (high - low) / 4)
        low, high = np.where(zoom, smallest - margin, low), np.where(zoom, largest + margin, high)
        # A start outside the domain points to a wrong unit or frame, so it must be in view.
        starts = np.where(problem.angles, np.nan, [run[0] for run in states])
        low, high = np.fmin(low, np.fmin.reduce(starts)), np.fmax(high, np.fmax.reduce(starts))
    pad = np.where(problem.angles, 0.0, 0.04 * (high - low))
    return Projection(problem, axes, (low - pad)[list(axes)], (high + pad)[list(axes)])
