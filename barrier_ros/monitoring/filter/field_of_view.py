"""Finds how far the robot can drive in a direction before it enters space that no scan covers."""

from collections.abc import Collection

import numpy as np

from barrier_ros.arrays import Floats
from barrier_ros.monitoring.filter.swept_area import DIRECTIONS, Displacement
from barrier_ros.problem.footprint import Footprint
from barrier_ros.state.scan import Scan

_MAX_COLUMNS, _MAX_ROWS = 64, 128


def covered_distance(
    footprint: Footprint,
    scans: Collection[tuple[Scan, Displacement]],
    direction: Floats,
    length: float,
    step: float,
    *,
    only_in_view: bool,
) -> float:
    """Return the length of the strip in front of the robot that `scans` cover, in metres.

    No sensor on the robot's edge can see all of that edge. So a place that is outside every view
    does not count if it is within twice the strip's width, and the strip is covered behind it.

    Args:
        footprint: The robot's outline.
        scans: The newest scan of each sensor, and how the base has moved since.
        direction: The direction of travel in the base's frame, as a unit vector.
        length: How far to look.
        step: The distance between the places that are tested.
        only_in_view: No place that is outside every view counts.

    Returns:
        The distance, or infinity if all of `length` is covered.
    """
    left = np.array([-direction[1], direction[0]])
    to_left, to_right = footprint.support(np.stack([left, -left]))
    width = to_left + to_right
    columns = min(int(width / step) + 1, _MAX_COLUMNS)
    offsets = (np.arange(columns) + 0.5) * width / columns - to_right
    facing = DIRECTIONS[DIRECTIONS @ direction > 1e-6]
    room = footprint.support(facing) - offsets[:, None] * (facing @ left)
    fronts = (room / (facing @ direction)).min(axis=1)

    length = max(length, 2 * width)
    distances = np.linspace(0, length, min(int(length / step) + 2, _MAX_ROWS))
    places = (fronts + distances[1:, None])[..., None] * direction + offsets[:, None] * left
    covered, in_view = np.any([scan.coverage(moved.undo(places)) for scan, moved in scans], axis=0)
    near = min(int(distances[1:].searchsorted(2 * width)), len(places) - 1)
    covered[:near] |= ~in_view[:near] & covered[near]
    covered |= ~in_view & only_in_view
    unseen = np.flatnonzero(~covered.all(axis=1))
    return float(distances[unseen[0]]) if len(unseen) else np.inf
