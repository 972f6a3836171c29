"""The state variables as the readers of sets see them: their names, and which are angles."""

from collections.abc import Callable, Sequence
from typing import Any

from barrier_ros.problem.sets.expression_resolver import MAX_TYPED_PI
from barrier_ros.problem.value_parsing import Entry
from barrier_ros.text import find_name, quoted, suggestion

# Takes the entry that names a map file, and returns the map's grid as plain data.
MapReader = Callable[[Entry], dict[str, Any]]


class StateSpace:
    """Resolves the variable names and the coordinates that appear in the definition of a set."""

    def __init__(
        self, names: Sequence[str], angles: Sequence[bool], map_reader: MapReader | None
    ) -> None:
        self.names, self.angles = list(names), list(angles)
        self.map_reader = map_reader  # None if the problem is not allowed to open files
        self.expression_length = 0  # the characters of all conditions read so far

    def axes(self, names: Sequence[Entry]) -> list[int]:
        """Return the index of the variable that each entry of `names` refers to."""
        axes: list[int] = []
        for entry in names:
            name = find_name(typed := entry.text(), self.names)
            if name is None:
                hint = suggestion(typed, self.names)
                raise entry.error(f"{quoted(typed)} is not a state variable; {hint}")
            if self.names.index(name) in axes:
                raise entry.error(f"{name} is given twice")
            axes.append(self.names.index(name))
        return axes

    def by_axis(self, entry: Entry, wanted: str) -> dict[int, Entry]:
        """Return the values of the mapping `entry` by variable index, in ascending order.

        `wanted` describes a valid mapping in the error message.
        """
        named = entry.named(wanted)
        axes = self.axes([entry.child(name, name) for name in named])
        return dict(sorted(zip(axes, named.values(), strict=True)))

    def coordinate(self, axis: int, entry: Entry) -> float:
        """Return `entry` as a value of the variable `axis`. An angle must be within ±2π."""
        value = entry.number()
        if self.angles[axis] and abs(value) > 2 * MAX_TYPED_PI:
            raise entry.expected("radians from -2*pi to 2*pi (30 degrees is 30*pi/180)")
        return value
