"""Bounds the area that the footprint sweeps, as a convex polygon with fixed edge directions.

A convex set is held as its support function: how far it extends along each of `DIRECTIONS`. The
support function of a sum of sets is the sum of theirs, and that of a union is their maximum.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from barrier_ros.arrays import Floats
from barrier_ros.monitoring.filter.base_model import SpeedBounds
from barrier_ros.problem.footprint import Footprint

_COUNT = 64  # a multiple of 4, so that a quarter turn only shifts the directions
_ANGLES = np.arange(_COUNT) * 2 * np.pi / _COUNT
DIRECTIONS = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1)
_QUARTER_TURN, _HALF_TURN = ((np.arange(_COUNT) + _COUNT // part) % _COUNT for part in (4, 2))
_ROUNDING = 1e-9  # metres


def swept_supports(footprint: Footprint, planar: SpeedBounds) -> Floats:
    """Return the support function of all that `footprint` can cover in each step of each motion.

    Args:
        footprint: The robot's outline.
        planar: Bounds on the forward speed, the sideways speed and the turn rate.

    Returns:
        [motions, steps, directions], in the frame of the base at the start.
    """
    low, high = (side * planar.steps_s[..., None] for side in planar[:2])
    turned_low, turned_high = low[..., 2].cumsum(axis=1), high[..., 2].cumsum(axis=1)
    # The heading is somewhere in this range for the whole step.
    first = turned_low - np.maximum(low[..., 2], 0)
    last = turned_high - np.minimum(high[..., 2], 0)
    middle, half = (first + last) / 2, np.minimum((last - first) / 2, np.pi)[..., None]
    cosine, sine = np.cos(half), np.sin(half)

    def farthest(x: float, y: float) -> Floats:
        """The support function of the point (x, y) of the robot, at all these headings."""
        point = complex(x, y) * np.exp(1j * middle)
        along = point[..., None].view(np.float64) @ DIRECTIONS.T
        at_an_end = along * cosine + abs(along[..., _QUARTER_TURN]) * sine
        return np.asarray(np.where(along >= np.hypot(x, y) * cosine, np.hypot(x, y), at_an_end))

    moves = np.zeros((*middle.shape, _COUNT))
    for part, axis in enumerate(np.eye(2)):
        if low[..., part].any() or high[..., part].any():
            most = farthest(*axis)
            least = -most[..., _HALF_TURN]
            a, b = low[..., part, None], high[..., part, None]
            moves += np.maximum(np.maximum(a * most, a * least), np.maximum(b * most, b * least))
    origin = moves.cumsum(axis=1) - np.minimum(moves, 0) + _ROUNDING
    corners = (farthest(x, y) if x or y else 0 * origin for x, y in footprint.vertices)
    return np.asarray(origin + reduce(np.maximum, corners) + footprint.radius)


def polygon_of(support: Floats) -> Floats:
    """Return the corners, [count, 2], of the polygon with this `support` function."""
    step = _ANGLES[1]
    along = (np.roll(support, -1) - support * np.cos(step)) / np.sin(step)
    tangents = DIRECTIONS[_QUARTER_TURN]
    return np.asarray(support[:, None] * DIRECTIONS + along[:, None] * tangents)


class Displacement(NamedTuple):
    """How the base has moved since a scan, in its present frame, and how uncertain that is."""

    shift: Floats  # x and y
    turn: float
    shift_error: Floats  # as a support function
    turn_error: float

    def apply(self, points: Floats) -> Floats:
        """Return `points`, which are in the base's earlier frame, in its present one."""
        cosine, sine = np.cos(self.turn), np.sin(self.turn)
        return np.asarray(points @ np.array([[cosine, -sine], [sine, cosine]]) - self.shift)

    def undo(self, points: Floats) -> Floats:
        """Return `points`, which are in the base's present frame, in its earlier one."""
        cosine, sine = np.cos(self.turn), np.sin(self.turn)
        return np.asarray((points + self.shift) @ np.array([[cosine, sine], [-sine, cosine]]))


def displacement(planar: SpeedBounds) -> Displacement:
    """Integrate the one motion in `planar`, which holds the speeds as for `swept_supports`."""
    low, high = (side[0] * planar.steps_s[0, :, None] for side in planar[:2])
    moves, errors = (low + high) / 2, ((high - low) / 2).sum(axis=0)
    turn = moves[:, 2].sum()
    headings = moves[:, 2].cumsum() - moves[:, 2] / 2 - turn
    shift = ((moves[:, 0] + 1j * moves[:, 1]) * np.exp(1j * headings)).sum()
    lengths = np.hypot(moves[:, 0], moves[:, 1])
    largest = np.maximum(-low, high)
    # Each move was made at a heading that is a little off, and so was each error of a speed.
    swing = lengths @ (errors[2] + abs(moves[:, 2]) / 2) + errors[:2].sum() * largest[:, 2].sum()
    return Displacement(
        np.array([shift.real, shift.imag]),
        float(turn),
        abs(DIRECTIONS) @ errors[:2] + swing,
        float(errors[2]),
    )
