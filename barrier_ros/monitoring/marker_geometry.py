"""The geometry of the RViz markers: the sets and B = 0 on a plane through the state space."""

from collections.abc import Sequence

import numpy as np

from barrier_ros.arrays import Bools, Floats
from barrier_ros.errors import InputError
from barrier_ros.problem.model import Problem
from barrier_ros.problem.sets.region import Region

CELLS = 80  # The grid has this many cells along each side.


def plane_axes(problem: Problem, names: Sequence[str] = ()) -> tuple[int, ...]:
    """Return the axes of `problem` to draw: those in `names`, the position, or the first two."""
    if names:
        if len(names) != 2 or len(set(names) & set(problem.names)) != 2:
            raise InputError(
                f"parameter 'marker_axes' is {list(names)}, but must name two of "
                f"{', '.join(problem.names)}"
            )
        return tuple(problem.names.index(name) for name in names)
    fields = [str(variable.field) for variable in problem.variables]
    position = [
        next((axis for axis, field in enumerate(fields) if field.endswith(ends)), -1)
        for ends in (("position.x", "translation.x"), ("position.y", "translation.y"))
    ]
    if -1 not in position:
        return tuple(position)
    return tuple(np.flatnonzero(~problem.clocks).tolist()[:2])


class Plane:
    """A grid over the ranges of two variables. A state of one variable is drawn as a strip."""

    def __init__(self, problem: Problem, axes: Sequence[int], cells: int = CELLS) -> None:
        self._axes = list(axes)
        low, high = problem.low[self._axes], problem.high[self._axes]
        self.size = float((high - low).max())
        if len(axes) == 1:
            low, high = np.append(low, -self.size / 20), np.append(high, self.size / 20)
        xs, ys = np.linspace(low, high, cells + 1).T
        self.corners = np.stack(np.meshgrid(xs, ys), axis=-1)  # [row, column, (x, y)]

    def point(self, state: Floats) -> tuple[float, float]:
        """Return the position (x, y) of `state` on the plane."""
        x, y = np.append(state[self._axes], 0.0)[:2].tolist()
        return x, y

    def states(self, points: Floats, through: Floats) -> Floats:
        """Return the state at each of `points`, with the other variables as in `through`."""
        states = np.tile(through, (points.size // 2, 1))
        states[:, self._axes] = points.reshape(-1, 2)[:, : len(self._axes)]
        return states

    def touched(self, region: Region, through: Floats, rows: slice) -> Bools:
        """Return which cells in `rows` may touch `region`, on the plane `through` a state."""
        low, high = self.corners[:-1, :-1][rows], self.corners[1:, 1:][rows]
        touched = region.may_touch(self.states(low, through), self.states(high, through))
        return touched.reshape(low.shape[:2])

    def triangles(self, cells: Bools) -> Floats:
        """Return the corners of triangles that cover `cells`. Equal adjacent rows are merged."""
        firsts = np.flatnonzero(np.append(True, (cells[1:] != cells[:-1]).any(axis=1)))
        band, edge = np.nonzero(np.diff(cells[firsts], axis=1, prepend=False, append=False))
        bottom, top = firsts[band[::2]], np.append(firsts[1:], len(cells))[band[::2]]
        left, right = edge[::2], edge[1::2]
        rows = np.stack([bottom, bottom, top, bottom, top, top], axis=1)
        columns = np.stack([left, right, right, left, right, left], axis=1)
        return np.asarray(self.corners[rows.ravel(), columns.ravel()])

    def contour(self, values: Floats) -> Floats:
        """Return the ends of line segments along which `values`, given at the corners, are 0."""
        above = values > 0
        around = [above[:-1, :-1], above[:-1, 1:], above[1:, 1:], above[1:, :-1]]
        # The sign changes on 0, 2 or 4 edges of a cell, and each pair of them gives a segment.
        crossed = np.stack([around[i] != around[(i + 1) % 4] for i in range(4)], axis=-1)
        row, column, edge = np.nonzero(crossed)
        down, across = np.array([0, 0, 1, 1, 0]), np.array([0, 1, 1, 0, 0])
        start = row + down[edge], column + across[edge]
        end = row + down[edge + 1], column + across[edge + 1]
        fraction = (values[start] / (values[start] - values[end]))[:, None]
        return np.asarray(self.corners[start] * (1 - fraction) + self.corners[end] * fraction)
