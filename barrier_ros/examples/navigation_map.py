"""A map as the simulated robot meets it: how near the walls truly are, and routes between them.

scipy is imported where it is used, so that the other examples run on the small install.
"""

from functools import cached_property
from typing import Any

import numpy as np

from barrier_ros.arrays import Floats
from barrier_ros.problem.sets.occupancy_map import Occupancy

PATH_STEP = 0.05  # metres between a route's points
_LATTICE = 0.25  # metres between the places that the planner knows
_MIN_ROOM, _AMPLE_ROOM = 0.6, 1.1  # metres beside the robot
_SMOOTHING = 0.4  # metres


class NavigationMap:
    """Takes only the cells and the radius from the map, and none of the monitor's geometry."""

    def __init__(self, walls: Occupancy, lengths: tuple[float, float]) -> None:
        from scipy import ndimage
        from scipy.spatial import KDTree

        self.walls = walls
        self._lengths = lengths  # of a route, at least and at most
        faces = walls.blocked & ~ndimage.binary_erosion(walls.blocked, border_value=1)
        self._faces = KDTree(self._centres(np.argwhere(faces)))

    def _centres(self, cells: Any) -> Floats:
        return np.asarray(self.walls.corner + (cells[:, ::-1] + 0.5) * self.walls.resolution)

    def clearance(self, x: float, y: float) -> float:
        """From the robot's rim to the nearest blocked square, if its centre is in the open."""
        cell = self.walls.resolution
        near = self._faces.query_ball_point((x, y), self._faces.query((x, y))[0] + cell)
        apart = (np.abs(self._faces.data[near] - (x, y)) - cell / 2).clip(min=0)
        return float(np.hypot(*apart.T).min()) - self.walls.radius

    def room(self, points: Floats) -> Floats:
        """The clearance of many points, to within a cell."""
        return np.asarray(self._faces.query(points)[0] - self.walls.radius)

    @cached_property
    def _lattice(self) -> tuple[Floats, Any]:
        """The places with room enough, and the cost of each step, which is more near a wall."""
        from scipy import sparse
        from scipy.spatial import KDTree

        stride = max(round(_LATTICE / self.walls.resolution), 1)
        places = self._centres(np.argwhere(~self.walls.blocked[::stride, ::stride]) * stride)
        places = places[self.room(places) >= _MIN_ROOM]
        cramped = (_AMPLE_ROOM - self.room(places)).clip(min=0)
        tree = KDTree(places)
        a, b = tree.query_pairs(1.5 * stride * self.walls.resolution, output_type="ndarray").T
        costs = np.hypot(*(places[a] - places[b]).T) * (1 + 2 * (cramped[a] + cramped[b]))
        return places, sparse.csr_matrix((costs, (a, b)), shape=(len(places),) * 2)

    def route(self, rng: np.random.Generator) -> Floats:
        """A smooth path between two places drawn at random."""
        from scipy import ndimage, sparse

        places, costs = self._lattice
        least, most = self._lengths
        for start in rng.integers(len(places), size=100):
            far, before = sparse.csgraph.dijkstra(
                costs, directed=False, indices=start, return_predecessors=True, limit=most
            )
            if len(goals := np.flatnonzero((far >= least) & (far <= most))):
                way = [rng.choice(goals)]
                while way[-1] != start:
                    way.append(before[way[-1]])
                points = _evenly(places[way[::-1]])
                spread = _SMOOTHING / PATH_STEP
                return _evenly(ndimage.gaussian_filter1d(points, spread, axis=0, mode="nearest"))
        raise ValueError(f"the map has no room for a route of {least:g} m")


def _evenly(points: Floats) -> Floats:
    along = np.concatenate([[0], np.hypot(*np.diff(points, axis=0).T).cumsum()])
    marks = np.arange(0, along[-1], PATH_STEP)
    return np.column_stack([np.interp(marks, along, column) for column in points.T])
