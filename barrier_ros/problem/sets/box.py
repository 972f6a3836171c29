"""An axis-aligned box as a set of states."""

import math
from collections.abc import Sequence

import numpy as np

from barrier_ros.arrays import Bools, Floats
from barrier_ros.problem.sets.intervals import TURN
from barrier_ros.problem.sets.region import Region
from barrier_ros.problem.sets.shape_base import Shape
from barrier_ros.problem.sets.state_space import StateSpace
from barrier_ros.problem.value_parsing import Entry


class Box(Shape):
    """A box whose sides may be infinite. On an angle, a side is the arc from `low` up to `high`."""

    def __init__(
        self, axes: Sequence[int], angles: Sequence[bool], low: Floats, high: Floats
    ) -> None:
        super().__init__(axes, angles)
        self.low, self.high = low, high

    def may_touch(self, low: Floats, high: Floats) -> Bools:
        return ~(self._gaps(low, high, self.low, self.high) > 0).any(axis=1)  # type: ignore[return-value]

    def covers(self, low: Floats, high: Floats) -> Bools:
        within = (low[:, self.columns] >= self.low) & (high[:, self.columns] <= self.high)
        with np.errstate(invalid="ignore"):
            half = (self.high - self.low) / 2
            on_arc = (self._far_distances(low, high, self.low + half) < half) | (half >= np.pi)
        return np.asarray((within | (self._is_angle & on_arc)).all(axis=1))


def read_box(space: StateSpace, entry: Entry) -> Region:
    """Return the box that `entry` defines on `space`, with [low, high] for each variable."""
    sides = space.by_axis(entry, "sides such as {x: [0, 1]}")
    low, high = np.array([_read_side(space, axis, side) for axis, side in sides.items()]).T
    return Box(list(sides), space.angles, low, high)


def _read_side(space: StateSpace, axis: int, entry: Entry) -> tuple[float, float]:
    first, last = entry.items("[low, high]", 2)
    low, high = first.bound(-math.inf), last.bound(math.inf)
    if space.angles[axis]:
        bounded = math.isfinite(low) and math.isfinite(high)
        low = space.coordinate(axis, first) if math.isfinite(low) else -math.pi
        high = space.coordinate(axis, last) if math.isfinite(high) else math.pi
        if bounded and low > high:
            high += TURN
    if low > high:
        raise entry.expected("[low, high] with low ≤ high")
    return low, high
