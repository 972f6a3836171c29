"""Boxes and balls. A NaN coordinate rules nothing out."""

from collections.abc import Sequence

import numpy as np

from barrier_ros.arrays import Bools, Floats, Ints
from barrier_ros.problem.intervals import TURN, Interval, widen_angle
from barrier_ros.problem.region import Region


class Shape(Region):
    """A set that is given by coordinates on some of the variables."""

    def __init__(self, axes: Sequence[int], angles: Sequence[bool]) -> None:
        self.columns = np.array(axes, dtype=np.int64)  # the variable of each coordinate
        self._turning: Ints = np.flatnonzero([angles[axis] for axis in axes])

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(sorted(self.columns.tolist()))

    def _gaps(self, low: Floats, high: Floats, start: Floats, end: Floats) -> Floats:
        """The distance from each box to [start, end] along each coordinate; ≤ 0 if they meet."""
        low, high = low.take(self.columns, axis=1), high.take(self.columns, axis=1)
        with np.errstate(all="ignore"):
            gaps: Floats = np.fmax(low - end, start - high)
            for i in self._turning:
                first, last = widen_angle(Interval(low[:, i], high[:, i]))
                past_end = (first - end[i]) % TURN
                room = TURN - (end[i] - start[i]) - (last - first)
                gaps[:, i] = np.minimum(past_end, room - past_end)
        return gaps


class Box(Shape):
    """Sides may be infinite. On an angle the side runs from `low` up to `high`, in any turn."""

    def __init__(
        self, axes: Sequence[int], angles: Sequence[bool], low: Floats, high: Floats
    ) -> None:
        super().__init__(axes, angles)
        self.low, self.high = low, high

    def may_touch(self, low: Floats, high: Floats) -> Bools:
        return np.asarray(~(self._gaps(low, high, self.low, self.high) > 0).any(axis=1))


class Ball(Shape):
    """Distances along an angle go the short way round."""

    def __init__(
        self, axes: Sequence[int], angles: Sequence[bool], center: Floats, radius: float
    ) -> None:
        super().__init__(axes, angles)
        self.center, self.radius = center, radius

    def may_touch(self, low: Floats, high: Floats) -> Bools:
        gaps = np.fmax(self._gaps(low, high, self.center, self.center), 0.0)
        # Capped, so that the squares cannot overflow.
        radii = np.minimum(gaps, 2 * self.radius) / self.radius
        return np.asarray((radii * radii).sum(axis=1) <= 1 + 1e-13)
