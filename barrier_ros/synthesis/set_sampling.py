"""Draws points of boxes and sets to train on. They depend on no run, and prove nothing."""

import numpy as np
from numpy.random import Generator

from barrier_ros.arrays import Floats
from barrier_ros.barrier.branch_and_bound import BoxedSet, halve
from barrier_ros.problem.sets.region import Region

_MAX_CELLS = 2048
_MAX_HALVINGS = 60  # in search of a set that is tiny compared with its box


def sample_box(low: Floats, high: Floats, count: int, random: Generator) -> Floats:
    """Return `count` random points of the box from `low` to `high`.

    Some lie on faces and corners, where B tends to be extreme.
    """
    fractions = random.random((count, low.shape[-1]))
    snapped = random.random(fractions.shape) < random.choice([0.0, 0.0, 0.3, 1.0], (count, 1))
    return low + (high - low) * np.where(snapped, fractions.round(), fractions)


def sample_set(boxed: BoxedSet, count: int, random: Generator) -> Floats:
    """Return up to `count` points of a set: next to it if it has no volume, and none if empty."""
    region, widths = boxed.region, np.maximum(boxed.high - boxed.low, 1e-300)
    splittable = np.isin(np.arange(len(widths)), region.axes)
    low, high = boxed.low[None], boxed.high[None]
    for _ in range(_MAX_HALVINGS):
        cells = random.integers(len(low), size=4 * count)
        points = sample_box(low[cells], high[cells], len(cells), random)
        members = points[region.contains(points)]
        if len(members) >= count:
            return members[:count]
        low, high = halve(low, high, ((high - low) / widths * splittable).argmax(axis=1))
        touching = random.permutation(np.flatnonzero(region.may_touch(low, high)))[:_MAX_CELLS]
        if not len(touching):
            return members
        low, high = low[touching], high[touching]
    return members if len(members) >= count // 20 else points[:count]


def sample_boundary(region: Region, inside: Floats, outside: Floats, random: Generator) -> Floats:
    """Return where the line from each `inside` point to a random `outside` one leaves `region`."""
    if not len(outside):
        return inside
    outside = outside[random.integers(len(outside), size=len(inside))]
    for _ in range(20):
        middle = (inside + outside) / 2
        member = region.contains(middle)[:, None]
        inside, outside = np.where(member, middle, inside), np.where(member, outside, middle)
    return inside


def pairwise_distances(points: Floats, others: Floats) -> Floats:
    """Return the Euclidean distances, with a row for each of `points` and a column for `others`."""
    # Importing scipy's `cdist` would take longer than a fit.
    squares = np.zeros((len(points), len(others)))
    for column, other_column in zip(points.T, others.T, strict=True):
        squares += np.subtract.outer(column, other_column) ** 2
    return np.sqrt(squares)
