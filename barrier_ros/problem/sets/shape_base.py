"""What boxes, balls and polygons share. A NaN coordinate rules nothing out."""

from collections.abc import Sequence

import numpy as np

from barrier_ros.arrays import Floats
from barrier_ros.problem.sets.intervals import TURN, Interval, widen_angle
from barrier_ros.problem.sets.region import Region


class Shape(Region):
    """A set that is given by coordinates on some of the variables."""

    def __init__(self, axes: Sequence[int], angles: Sequence[bool]) -> None:
        self.columns = np.array(axes, dtype=np.int64)  # the variable of each coordinate
        self._turning = np.array([angles[axis] for axis in axes])

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(sorted(self.columns.tolist()))

    def _gaps(self, low: Floats, high: Floats, start: Floats, end: Floats) -> Floats:
        """The distance from each box to [start, end] along each coordinate; ≤ 0 if they meet."""
        low, high = low.take(self.columns, axis=1), high.take(self.columns, axis=1)
        with np.errstate(all="ignore"):
            gaps: Floats = np.fmax(low - end, start - high)
            if self._turning.any():
                first, last = widen_angle(Interval(low, high))
                past_end = (first - end) % TURN
                room = TURN - (end - start) - (last - first)
                gaps = np.where(self._turning, np.minimum(past_end, room - past_end), gaps)
        return gaps

    def _offsets(self, low: Floats, high: Floats, middle: Floats) -> Floats:
        """At least the distance from `middle` to each box's farther side, along each coordinate."""
        low, high = (side.take(self.columns, axis=1) - middle for side in (low, high))
        with np.errstate(all="ignore"):
            turns = np.where(self._turning, np.round((low + high) / (2 * TURN)) * TURN, 0.0)
            return np.asarray(np.maximum(turns - low, high - turns) + 1e-15 * np.abs(turns))
