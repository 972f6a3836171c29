"""The robot's outline in the frame of its base, in metres."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from barrier_ros.arrays import Floats


@dataclass(frozen=True, eq=False)
class Footprint:
    """A convex polygon, or a disc about the base's origin."""

    vertices: Floats  # [count, 2], anticlockwise; a disc has only its centre
    radius: float = 0.0  # 0 for a polygon

    @classmethod
    def disc(cls, radius: float) -> "Footprint":
        """Return a round footprint of this `radius`."""
        return cls(np.zeros((1, 2)), radius)

    @classmethod
    def around(cls, points: Floats) -> "Footprint":
        """Return the convex hull of `points`. It has under three vertices if they are in line."""
        ordered = sorted(set(map(tuple, points.tolist())))
        return cls(np.array(_half_hull(ordered) + _half_hull(ordered[::-1])).reshape(-1, 2))

    @cached_property
    def reach(self) -> float:
        """The distance from the base's origin to the farthest point."""
        return float(np.hypot(*self.vertices.T).max()) + self.radius

    def support(self, directions: Floats) -> Floats:
        """Return how far the footprint extends along each of the unit vectors `directions`."""
        return np.asarray((directions @ self.vertices.T).max(axis=-1) + self.radius)

    def top_speed(self, forward: Floats, sideways: Floats, turning: Floats) -> Floats:
        """Bound the speed of the fastest point, given bounds on the sizes of the base's speeds."""
        x, y = np.abs(self.vertices).T
        turn = turning[..., None]
        corners = np.hypot(forward[..., None] + turn * y, sideways[..., None] + turn * x)
        return np.asarray(corners.max(axis=-1) + turning * self.radius)

    def distance(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the distance to each of `points`, negative inside, and the outward normal."""
        if self.radius:
            lengths = np.hypot(*points.T)
            return lengths - self.radius, points / np.maximum(lengths, 1e-12)[:, None]
        edges = np.roll(self.vertices, -1, axis=0) - self.vertices
        relative = points[:, None] - self.vertices
        along = ((relative * edges).sum(axis=2) / (edges**2).sum(axis=1)).clip(0, 1)
        offsets = relative - along[..., None] * edges
        nearest = offsets[np.arange(len(points)), (offsets**2).sum(axis=2).argmin(axis=1)]
        lengths = np.hypot(*nearest.T)
        inside = (relative[..., 0] * edges[:, 1] <= relative[..., 1] * edges[:, 0]).all(axis=1)
        sign = np.where(inside, -1.0, 1.0)
        return sign * lengths, nearest * (sign / np.maximum(lengths, 1e-12))[:, None]


def _half_hull(points: list[tuple[float, ...]]) -> list[tuple[float, ...]]:
    """Return one side of the hull of sorted `points`, by Andrew's monotone chain."""
    chain: list[tuple[float, ...]] = []
    for x, y in points:
        while len(chain) > 1:
            (ax, ay), (bx, by) = chain[-2:]
            if (bx - ax) * (y - ay) > (by - ay) * (x - ax):
                break
            chain.pop()
        chain.append((x, y))
    return chain[:-1]
