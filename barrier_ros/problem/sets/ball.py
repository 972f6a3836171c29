"""A Euclidean ball as a set of states."""

from collections.abc import Sequence

import numpy as np

from barrier_ros.arrays import Bools, Floats
from barrier_ros.problem.sets.region import Region
from barrier_ros.problem.sets.shape_base import Shape
from barrier_ros.problem.sets.state_space import StateSpace
from barrier_ros.problem.value_parsing import Entry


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
        scaled = (
            np.minimum(self._far_distances(low, high, self.center), 2 * self.radius) / self.radius
        )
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
