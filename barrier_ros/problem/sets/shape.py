"""What boxes, balls and polygons share. A NaN coordinate rules nothing out."""

from collections.abc import Sequence

import numpy as np

from barrier_ros.arrays import Floats, Ints
from barrier_ros.problem.sets.intervals import TURN, Interval, widen_angle
from barrier_ros.problem.sets.region import Region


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
