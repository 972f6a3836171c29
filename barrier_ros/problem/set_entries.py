"""Reads the `initial` and `unsafe` keys."""

import math
from collections.abc import Sequence

import numpy as np

from barrier_ros import limits
from barrier_ros.problem.entries import Entry
from barrier_ros.problem.expression import PI_AS_TYPED
from barrier_ros.problem.intervals import TURN
from barrier_ros.problem.model import Variable
from barrier_ros.problem.polygon import Polygon, crossing_edges
from barrier_ros.problem.region import Region
from barrier_ros.problem.shapes import Ball, Box
from barrier_ros.problem.spelling import find_name, quoted, suggestion
from barrier_ros.problem.syntax import ExpressionError
from barrier_ros.problem.where import Where

_KINDS = ("box", "ball", "polygon", "where")


class SetReader:
    def __init__(self, variables: Sequence[Variable]) -> None:
        self._names = [variable.name for variable in variables]
        self._angles = [variable.angle for variable in variables]
        self._expression_text = 0

    def unsafe(self, entry: Entry) -> dict[str, Region]:
        """Named sets, or one bare set, which is then called "unsafe"."""
        if isinstance(entry.value, str):
            return {"unsafe": self.region(entry)}
        sets = entry.named("a name for each set, such as `wall: {where: x >= 2}`")
        if any(name.lower() in _KINDS and not self._is_set(sets[name]) for name in sets):
            return {"unsafe": self.region(entry)}
        if len(sets) > limits.MAX_UNSAFE_SETS:
            raise entry.error(f"has more sets than the limit of {limits.MAX_UNSAFE_SETS}")
        return {name: self.region(member) for name, member in sets.items()}

    def _is_set(self, entry: Entry) -> bool:
        """Tells an obstacle that is called "box" from the sides of a box."""
        return isinstance(entry.value, dict) and any(
            key.lower() in _KINDS and key not in self._names for key in entry.value
        )

    def region(self, entry: Entry) -> Region:
        if isinstance(entry.value, str):
            return self._where(entry)
        section = entry.section(_KINDS)
        kinds = [kind for kind in _KINDS if kind in section]
        if len(kinds) != 1:
            raise entry.error(
                "a set is exactly one of box, ball, polygon or where; "
                "give each unsafe set a name of its own, or join conditions in one `where`"
            )
        read = {"box": self._box, "ball": self._ball, "polygon": self._polygon}
        return read.get(kinds[0], self._where)(section[kinds[0]])

    def _axes(self, names: Sequence[Entry]) -> list[int]:
        axes: list[int] = []
        for entry in names:
            name = find_name(typed := entry.text(), self._names)
            if name is None:
                hint = suggestion(typed, self._names)
                raise entry.error(f"{quoted(typed)} is not a state variable; {hint}")
            if self._names.index(name) in axes:
                raise entry.error(f"{name} is given twice")
            axes.append(self._names.index(name))
        return axes

    def _by_axis(self, entry: Entry, wanted: str) -> dict[int, Entry]:
        named = entry.named(wanted)
        axes = self._axes([entry.child(name, name) for name in named])
        return dict(sorted(zip(axes, named.values(), strict=True)))

    def _coordinate(self, axis: int, entry: Entry) -> float:
        value = entry.number()
        if self._angles[axis] and abs(value) > 2 * PI_AS_TYPED:
            raise entry.expected("radians from -2*pi to 2*pi (30 degrees is 30*pi/180)")
        return value

    def _box(self, entry: Entry) -> Region:
        sides = self._by_axis(entry, "sides such as {x: [0, 1]}")
        low, high = np.array([self._side(axis, side) for axis, side in sides.items()]).T
        return Box(list(sides), self._angles, low, high)

    def _side(self, axis: int, entry: Entry) -> tuple[float, float]:
        first, last = entry.items("[low, high]", 2)
        low, high = first.bound(-math.inf), last.bound(math.inf)
        if self._angles[axis]:
            closed = math.isfinite(low) and math.isfinite(high)
            low = self._coordinate(axis, first) if math.isfinite(low) else -math.pi
            high = self._coordinate(axis, last) if math.isfinite(high) else math.pi
            if closed and low > high:
                high += TURN
        if low > high:
            raise entry.expected("[low, high] with low ≤ high")
        return low, high

    def _ball(self, entry: Entry) -> Region:
        section = entry.section(("center", "radius"))
        if isinstance(section["center"].value, list):
            wanted = f"{{name: value}}, or a value for each of {', '.join(self._names)}"
            center = dict(enumerate(section["center"].items(wanted, len(self._names))))
        else:
            center = self._by_axis(section["center"], "a point such as {x: 1, y: 2}")
        point = np.array([self._coordinate(axis, value) for axis, value in center.items()])
        return Ball(list(center), self._angles, point, section["radius"].positive())

    def _polygon(self, entry: Entry) -> Region:
        axes = [0, 1] if len(self._names) == 2 else None
        if isinstance(entry.value, dict):
            section = entry.section(("variables", "vertices"))
            if "variables" in section:
                axes = self._axes(section["variables"].items("two variables, such as [x, y]", 2))
            entry = section["vertices"]
        listed = entry.items("a list of vertices")
        if len(listed) > limits.MAX_POLYGON_VERTICES:
            raise entry.error(
                f"has more vertices than the limit of {limits.MAX_POLYGON_VERTICES:,}"
            )
        if listed and isinstance(listed[0].value, dict):
            axes = list(self._by_axis(listed[0], "a vertex such as {x: 1, y: 2}"))
        if axes is None or len(axes) != 2:
            raise entry.error("needs two variables: {variables: [x, y], vertices: [[0, 0], ...]}")
        points = np.array([self._vertex(axes, vertex) for vertex in listed]).reshape(-1, 2)
        # A ring may repeat its first vertex at the end.
        kept = np.flatnonzero((points != np.roll(points, -1, axis=0)).any(axis=1))
        if len(kept) < 3:
            raise entry.error("a polygon needs three different vertices or more")
        if edges := crossing_edges(points[kept]):
            first, second = (listed[kept[edge]].value for edge in edges)
            raise entry.error(
                f"the edges from {quoted(first)} and from {quoted(second)} meet; "
                "list the vertices in order round the outline"
            )
        return Polygon(axes, self._angles, points[kept])

    def _vertex(self, axes: list[int], entry: Entry) -> list[float]:
        wanted = f"a value of {self._names[axes[0]]} and one of {self._names[axes[1]]}"
        if isinstance(entry.value, dict):
            values = self._by_axis(entry, wanted)
        else:
            values = dict(zip(axes, entry.items(wanted, 2), strict=True))
        if set(values) != set(axes):
            raise entry.expected(wanted)
        return [self._coordinate(axis, values[axis]) for axis in axes]

    def _where(self, entry: Entry) -> Region:
        if not isinstance(entry.value, str):
            raise entry.expected("a condition such as x >= 1")
        try:
            region = Where(entry.value, self._names, self._angles)
        except ExpressionError as error:
            raise entry.error(f"{quoted(entry.value)}: {error}") from None
        self._expression_text += len(entry.value)
        if self._expression_text > limits.MAX_EXPRESSION_TEXT:
            limit = f"{limits.MAX_EXPRESSION_TEXT:,} characters"
            raise entry.error(f"all expressions together pass the limit of {limit}")
        if not region.axes:
            raise entry.error(f"{quoted(entry.value)} depends on no state variable")
        return region
