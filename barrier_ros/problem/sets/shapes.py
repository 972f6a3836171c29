"""Boxes and balls, and the base class that polygons share. A NaN can stand for any coordinate."""

import math
from collections.abc import Sequence

import numpy as np

from barrier_ros.arrays import Bools, Floats
from barrier_ros.problem.sets.intervals import TURN, Interval, widen_angle
from barrier_ros.problem.sets.region import Region
from barrier_ros.problem.sets.state_space import StateSpace
from barrier_ros.problem.value_parsing import Entry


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


class Ball(Shape):
    """A ball on some of the variables. Along an angle, the shorter way round is the distance."""

    def __init__(
        self, axes: Sequence[int], angles: Sequence[bool], center: Floats, radius: float
    ) -> None:
        super().__init__(axes, angles)
        self.center, self.radius = center, radius

    def may_touch(self, low: Floats, high: Floats) -> Bools:
        gaps = np.fmax(self._gaps(low, high, self.center, self.center), 0.0)
        # The gaps are capped so that their squares cannot overflow.
        scaled = np.minimum(gaps, 2 * self.radius) / self.radius
        return (scaled * scaled).sum(axis=1) <= 1 + 1e-13  # type: ignore[no-any-return]

    def covers(self, low: Floats, high: Floats) -> Bools:
        distances = self._far_distances(low, high, self.center)
        scaled = np.minimum(distances, 2 * self.radius) / self.radius
        return np.asarray((scaled * scaled).sum(axis=1) <= 1 - 1e-13)


def read_ball(space: StateSpace, entry: Entry) -> Region:
    """Return the ball that `entry` defines on `space` by its center and radius."""
    section = entry.section(("center", "radius"))
    if isinstance(section["center"].value, list):
        wanted = f"{{name: value}}, or a value for each of {', '.join(space.names)}"
        center = dict(enumerate(section["center"].items(wanted, len(space.names))))
    else:
        center = space.by_axis(section["center"], "a point such as {x: 1, y: 2}")
    point = np.array([space.coordinate(axis, value) for axis, value in center.items()])
    return Ball(list(center), space.angles, point, section["radius"].positive())
