"""A simple polygon on two variables as a set of states. It need not be convex."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from barrier_ros import limits
from barrier_ros.arrays import Bools, Floats
from barrier_ros.problem.sets.intervals import TURN, Interval, normalize_arc
from barrier_ros.problem.sets.onnx_tracing import check_selected_rows
from barrier_ros.problem.sets.region import Region
from barrier_ros.problem.sets.shapes import Shape
from barrier_ros.problem.sets.state_space import StateSpace
from barrier_ros.problem.value_parsing import Entry
from barrier_ros.text import quoted

_PAIRS_PER_BLOCK = 1 << 16  # pairs of a box and an edge that are tested together


class Polygon(Shape):
    """A polygon that does not intersect itself. On an angle, its vertices lie within ±2π."""

    def __init__(self, axes: Sequence[int], angles: Sequence[bool], vertices: Floats) -> None:
        super().__init__(axes, angles)
        self.vertices = vertices  # [count, 2], in the order of `columns`
        self._low, self._high = vertices.min(axis=0), vertices.max(axis=0)
        self._boxes_per_block = _PAIRS_PER_BLOCK // len(vertices)
        following = np.roll(vertices, -1, axis=0)
        # Every edge is oriented upward, so that one test tells on which side a point is.
        upward = (following[:, 1] >= vertices[:, 1])[:, None]
        start, end = np.where(upward, vertices, following), np.where(upward, following, vertices)
        self._x, self._bottom = start.T.copy()
        self._top = end[:, 1].copy()
        self._dx, self._dy = (end - start).T.copy()
        self._left = np.minimum(start[:, 0], end[:, 0])
        self._right = np.maximum(start[:, 0], end[:, 0])
        width, height = self._high - self._low
        self._rounding = 2e-15 * (np.abs(self._dx) * height + self._dy * width)
        turns = [range(-2, 3) if is_angle else [0] for is_angle in self._is_angle]
        self._shifts = TURN * np.array(list(product(*turns)))

    def may_touch(self, low: Floats, high: Floats) -> Bools:
        return self._in_any_turn(self._touches, low, high)

    def covers(self, low: Floats, high: Floats) -> Bools:
        return self._in_any_turn(self._covers, low, high)

    def _in_any_turn(
        self, test: Callable[[Floats, Floats], Bools], low: Floats, high: Floats
    ) -> Bools:
        """Apply `test` to each box, shifted by every multiple of 2π that could matter."""
        box = Interval(low.take(self.columns, axis=1), high.take(self.columns, axis=1))
        if not self._is_angle.any():
            return test(*box)
        with np.errstate(all="ignore"):
            arcs = normalize_arc(box)
        sides = [np.where(self._is_angle, *pair) for pair in zip(arcs, box, strict=True)]
        shifted = [(side[:, None] + self._shifts).reshape(-1, 2) for side in sides]
        return test(*shifted).reshape(-1, len(self._shifts)).any(axis=1)  # type: ignore[return-value]

    def _touches(self, low: Floats, high: Floats) -> Bools:
        # Clipping to the polygon's own bounds also replaces infinity and NaN.
        low, high = np.fmax(low, self._low), np.fmin(high, self._high)
        overlaps = (low <= high).all(axis=1)
        return check_selected_rows(overlaps, self._meets, low, high, self._boxes_per_block)

    def _covers(self, low: Floats, high: Floats) -> Bools:
        within = ((low >= self._low) & (high <= self._high)).all(axis=1)
        return check_selected_rows(within, self._is_interior, low, high, self._boxes_per_block)

    def _meets(self, low: Floats, high: Floats) -> Bools:
        on_edge, corner_inside = self._on_edge_and_inside(low, high)
        return on_edge | corner_inside

    def _is_interior(self, low: Floats, high: Floats) -> Bools:
        on_edge, corner_inside = self._on_edge_and_inside(low, high)
        return corner_inside & ~on_edge

    def _on_edge_and_inside(self, low: Floats, high: Floats) -> tuple[Bools, Bools]:
        """Return whether an edge may meet each box, and whether its lowest corner is inside."""
        x0, y0, x1, y1 = low[:, :1], low[:, 1:], high[:, :1], high[:, 1:]
        # A point is left of an edge's line where `rise` exceeds `run`.
        rise0, rise1 = self._dx * (y0 - self._bottom), self._dx * (y1 - self._bottom)
        run0, run1 = self._dy * (x0 - self._x), self._dy * (x1 - self._x)
        on_line = (np.maximum(rise0, rise1) - run0 >= -self._rounding) & (
            np.minimum(rise0, rise1) - run1 <= self._rounding
        )
        reaches = x0 <= self._right
        on_edge = on_line & reaches & (x1 >= self._left) & (y0 <= self._top) & (y1 >= self._bottom)
        # Ray casting counts the edges to the right of the corner. Wherever rounding could change
        # that count, `on_edge` is True.
        same_height = (self._bottom <= y0) & (y0 < self._top)
        crossed = same_height & reaches & ((x0 < self._left) | (rise0 > run0))
        return on_edge.any(axis=1), crossed.sum(axis=1) % 2 > 0


def _crossing_edges(vertices: Floats) -> tuple[int, int] | None:
    """Return the start vertices of two edges that meet but are not adjacent, or None."""
    start, end = vertices, np.roll(vertices, -1, axis=0)
    dx, dy = (end - start).T[:, :, None]

    def side(points: Floats) -> Floats:
        cross: Floats = dx * (points[:, 1] - start[:, 1:]) - dy * (points[:, 0] - start[:, :1])
        return np.sign(cross)

    straddles = side(start) * side(end) <= 0
    low, high = np.minimum(start, end), np.maximum(start, end)
    reaches = (low[:, :1] <= high[:, 0]) & (low[:, 1:] <= high[:, 1])
    meets = np.triu(straddles & straddles.T & reaches & reaches.T, k=2)
    meets[0, -1] = False
    found = np.argwhere(meets)
    return (int(found[0, 0]), int(found[0, 1])) if len(found) else None


def read_polygon(space: StateSpace, entry: Entry) -> Region:
    """Return the polygon that `entry` defines on `space`, after checking its outline."""
    axes = [0, 1] if len(space.names) == 2 else None
    if isinstance(entry.value, dict):
        section = entry.section(("variables", "vertices"))
        if "variables" in section:
            axes = space.axes(section["variables"].items("two variables, such as [x, y]", 2))
        entry = section["vertices"]
    listed = entry.items("a list of vertices")
    if len(listed) > limits.MAX_POLYGON_VERTICES:
        raise entry.error(f"has more vertices than the limit of {limits.MAX_POLYGON_VERTICES:,}")
    if listed and isinstance(listed[0].value, dict):
        axes = list(space.by_axis(listed[0], "a vertex such as {x: 1, y: 2}"))
    if axes is None or len(axes) != 2:
        raise entry.error("needs two variables: {variables: [x, y], vertices: [[0, 0], ...]}")
    points = np.array([_read_vertex(space, axes, vertex) for vertex in listed]).reshape(-1, 2)
    # Repeated vertices are dropped, since an outline may end with its first vertex.
    kept = np.flatnonzero((points != np.roll(points, -1, axis=0)).any(axis=1))
    if len(kept) < 3:
        raise entry.error("a polygon needs at least three different vertices")
    if edges := _crossing_edges(points[kept]):
        first, second = (listed[kept[edge]].value for edge in edges)
        raise entry.error(
            f"the edges from {quoted(first)} and from {quoted(second)} intersect; "
            "list the vertices in order along the outline"
        )
    return Polygon(axes, space.angles, points[kept])


def _read_vertex(space: StateSpace, axes: list[int], entry: Entry) -> list[float]:
    wanted = f"a value of {space.names[axes[0]]} and one of {space.names[axes[1]]}"
    if isinstance(entry.value, dict):
        values = space.by_axis(entry, wanted)
    else:
        values = dict(zip(axes, entry.items(wanted, 2), strict=True))
    if set(values) != set(axes):
        raise entry.expected(wanted)
    return [space.coordinate(axis, values[axis]) for axis in axes]
