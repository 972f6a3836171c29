"""The variables that a set is written on."""

from collections.abc import Callable, Sequence
from typing import Any

from barrier_ros.problem.sets.expression_semantics import PI_AS_TYPED
from barrier_ros.problem.value_parsing import Entry
from barrier_ros.text import find_name, quoted, suggestion

# From the entry that names a map's file to its grid, as plain data.
MapOpener = Callable[[Entry], dict[str, Any]]


class Space:
    def __init__(
        self, names: Sequence[str], angles: Sequence[bool], open_map: MapOpener | None
    ) -> None:
        self.names, self.angles = list(names), list(angles)
        self.open_map = open_map  # None for a problem that may name no file
        self.expression_text = 0  # characters so far, against the limit

    def axes(self, names: Sequence[Entry]) -> list[int]:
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
        named = entry.named(wanted)
        axes = self.axes([entry.child(name, name) for name in named])
        return dict(sorted(zip(axes, named.values(), strict=True)))

    def coordinate(self, axis: int, entry: Entry) -> float:
        value = entry.number()
        if self.angles[axis] and abs(value) > 2 * PI_AS_TYPED:
            raise entry.expected("radians from -2*pi to 2*pi (30 degrees is 30*pi/180)")
        return value
