"""The map that the simulated robot drives on: true distances to the walls, and route planning.

scipy is imported where it is used, so that the other examples run on the small install.
"""

from functools import cached_property
from typing import Any

import numpy as np

from barrier_ros.arrays import Floats
from barrier_ros.problem.sets.occupancy_map import Occupancy

PATH_STEP = 0.05  # metres between a route's points
_GRID_STEP = 0.25  # metres between the nodes of the planner's graph
_MIN_CLEARANCE, _PREFERRED_CLEARANCE = 0.6, 1.1  # metres from the robot's edge
_SMOOTHING = 0.4  # metres


class NavigationMap:
    """The cells and the robot's radius of `walls`. It shares no geometry code with the monitor."""

    def __init__(self, walls: Occupancy, route_lengths: tuple[float, float]) -> None:
        from scipy import ndimage
        from scipy.spatial import KDTree

        self.walls = walls
        self._route_lengths = route_lengths
        edge_cells = walls.blocked & ~ndimage.binary_erosion(walls.blocked, border_value=1)
        self._edge_cells = KDTree(self._centres(np.argwhere(edge_cells)))

    def _centres(self, cells: Any) -> Floats:
        return np.asarray(self.walls.corner + (cells[:, ::-1] + 0.5) * self.walls.resolution)

    def clearance(self, x: float, y: float) -> float:
        """Return the metres from a robot at `x`, `y` in free space to the nearest blocked cell."""
        cell = self.walls.resolution
        near = self._edge_cells.query_ball_point((x, y), self._edge_cells.query((x, y))[0] + cell)
        gaps = (np.abs(self._edge_cells.data[near] - (x, y)) - cell / 2).clip(min=0)
        return float(np.hypot(*gaps.T).min()) - self.walls.radius

    def rough_clearance(self, points: Floats) -> Floats:
        """Return the clearance at each of `points`, to within a cell."""
        return np.asarray(self._edge_cells.query(points)[0] - self.walls.radius)

    @cached_property
    def _graph(self) -> tuple[Floats, Any]:
        """The nodes with enough clearance, and the edges' costs, which are higher near a wall."""
        from scipy import sparse
        from scipy.spatial import KDTree

        stride = max(round(_GRID_STEP / self.walls.resolution), 1)
        nodes = self._centres(np.argwhere(~self.walls.blocked[::stride, ::stride]) * stride)
        nodes = nodes[self.rough_clearance(nodes) >= _MIN_CLEARANCE]
        penalty = (_PREFERRED_CLEARANCE - self.rough_clearance(nodes)).clip(min=0)
        tree = KDTree(nodes)
        a, b = tree.query_pairs(1.5 * stride * self.walls.resolution, output_type="ndarray").T
        costs = np.hypot(*(nodes[a] - nodes[b]).T) * (1 + 2 * (penalty[a] + penalty[b]))
        return nodes, sparse.csr_matrix((costs, (a, b)), shape=(len(nodes),) * 2)

    def route(self, rng: np.random.Generator) -> Floats:
        """Return the points of a smooth route between two places that `rng` draws."""
        from scipy import ndimage, sparse

        nodes, costs = self._graph
        shortest, longest = self._route_lengths
        for start in rng.integers(len(nodes), size=100):
            totals, predecessors = sparse.csgraph.dijkstra(
                costs, directed=False, indices=start, return_predecessors=True, limit=longest
            )
            if len(goals := np.flatnonzero((totals >= shortest) & (totals <= longest))):
                path = [rng.choice(goals)]
                while path[-1] != start:
                    path.append(predecessors[path[-1]])
                points = _resampled(nodes[path[::-1]])
                sigma = _SMOOTHING / PATH_STEP
                return _resampled(ndimage.gaussian_filter1d(points, sigma, axis=0, mode="nearest"))
        raise ValueError(f"the map has no space for a route of {shortest:g} m")


def _resampled(points: Floats) -> Floats:
    along = np.concatenate([[0], np.hypot(*np.diff(points, axis=0).T).cumsum()])
    distances = np.arange(0, along[-1], PATH_STEP)
    return np.column_stack([np.interp(distances, along, column) for column in points.T])
