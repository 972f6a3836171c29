"""Points of the sets to train on. They depend on the problem alone, and prove nothing."""

import numpy as np
from numpy.random import Generator

from barrier_ros.arrays import Floats
from barrier_ros.barrier.branch_and_bound import BoxedSet, halve
from barrier_ros.problem.sets.region import Region

_CELLS = 2048
_DEEPEST = 60  # halvings in search of a set that is tiny within its box


def sample_box(low: Floats, high: Floats, count: int, random: Generator) -> Floats:
    """Uniform points, with some moved onto faces and corners, where B tends to be extreme."""
    shares = random.random((count, low.shape[-1]))
    snapped = random.random(shares.shape) < random.choice([0.0, 0.0, 0.3, 1.0], (count, 1))
    return low + (high - low) * np.where(snapped, shares.round(), shares)


def sample_set(patch: BoxedSet, count: int, random: Generator) -> Floats:
    """Points of the set or, for one with no volume, next to it. None at all if it is empty."""
    region, widths = patch.region, np.maximum(patch.high - patch.low, 1e-300)
    splittable = np.isin(np.arange(len(widths)), region.axes)
    low, high = patch.low[None], patch.high[None]
    for _ in range(_DEEPEST):
        cells = random.integers(len(low), size=4 * count)
        points = sample_box(low[cells], high[cells], len(cells), random)
        members = points[region.contains(points)]
        if len(members) >= count:
            return members[:count]
        low, high = halve(low, high, ((high - low) / widths * splittable).argmax(axis=1))
        touching = random.permutation(np.flatnonzero(region.may_touch(low, high)))[:_CELLS]
        if not len(touching):
            return members
        low, high = low[touching], high[touching]
    return members if len(members) >= count // 20 else points[:count]


def sample_boundary(region: Region, inside: Floats, outside: Floats, random: Generator) -> Floats:
    """For each inside point, the last one of the set on the way to a random outside point."""
    if not len(outside):
        return inside
    outside = outside[random.integers(len(outside), size=len(inside))]
    for _ in range(20):
        middle = (inside + outside) / 2
        member = region.contains(middle)[:, None]
        inside, outside = np.where(member, middle, inside), np.where(member, outside, middle)
    return inside


def pairwise_distances(points: Floats, others: Floats) -> Floats:
    """[points, others]. scipy's `cdist` would take longer to load than a fit takes."""
    squares = np.zeros((len(points), len(others)))
    for ours, theirs in zip(points.T, others.T, strict=True):
        squares += np.subtract.outer(ours, theirs) ** 2
    return np.sqrt(squares)
