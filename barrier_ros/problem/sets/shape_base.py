"""The base class of boxes, balls and polygons. A NaN coordinate can stand for any value."""

from collections.abc import Sequence

import numpy as np

from barrier_ros.arrays import Floats
from barrier_ros.problem.sets.intervals import TURN, Interval, widen_angle
from barrier_ros.problem.sets.region import Region


class Shape(Region):
    """A set that is given by coordinates on the variables `axes`.

    `angles` says for every variable of the problem whether it is an angle.
    """

    def __init__(self, axes: Sequence[int], angles: Sequence[bool]) -> None:
        self.columns = np.array(axes, dtype=np.int64)  # the variable index of each coordinate
        self._is_angle = np.array([angles[axis] for axis in axes])

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(sorted(self.columns.tolist()))

    def _gaps(self, low: Floats, high: Floats, start: Floats, end: Floats) -> Floats:
        """Return each box's distance to [start, end] along each coordinate; ≤ 0 if they meet."""
        low, high = low.take(self.columns, axis=1), high.take(self.columns, axis=1)
        with np.errstate(all="ignore"):
            gaps: Floats = np.fmax(low - end, start - high)
            if self._is_angle.any():
                first, last = widen_angle(Interval(low, high))
                past_end = (first - end) % TURN
                free_arc = TURN - (end - start) - (last - first)
                gaps = np.where(self._is_angle, np.minimum(past_end, free_arc - past_end), gaps)
        return gaps

    def _far_distances(self, low: Floats, high: Floats, middle: Floats) -> Floats:
        """Bound the distance from `middle` to each box's far side, along each coordinate."""
        low, high = (side.take(self.columns, axis=1) - middle for side in (low, high))
        with np.errstate(all="ignore"):
            shift = np.where(self._is_angle, np.round((low + high) / (2 * TURN)) * TURN, 0.0)
            return np.asarray(np.maximum(shift - low, high - shift) + 1e-15 * np.abs(shift))
