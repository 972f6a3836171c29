"""Hidden units, each tanh of an affine function of the features, and random candidates for them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from barrier_ros.arrays import Floats, Ints
from barrier_ros.barrier.mlp import TanhNetwork
from barrier_ros.synthesis.rate.training_points import UnsafePoints, normalized
from barrier_ros.synthesis.set_sampling import pairwise_distances

_MAX_STEEPNESS = 3000.0  # per unit of a feature; bounds on a steeper unit are hard to prove


@dataclass(frozen=True, eq=False)
class TanhUnits:
    """Hidden units without their output weights. Each is a smooth step across a hyperplane."""

    hidden: Floats  # [features, units]
    bias: Floats  # [units]

    @classmethod
    def through(cls, points: Floats, slopes: Floats, inputs: Floats) -> "TanhUnits":
        """Return one unit for each row of `slopes`, whose tanh has that input at that point."""
        slopes = slopes / np.maximum(np.linalg.norm(slopes, axis=1) / _MAX_STEEPNESS, 1.0)[:, None]
        return cls(np.ascontiguousarray(slopes.T), inputs - (slopes * points).sum(axis=1))

    @classmethod
    def concatenate(cls, parts: Sequence["TanhUnits"]) -> "TanhUnits":
        """Return the units of all `parts`, in order."""
        return cls(np.hstack([p.hidden for p in parts]), np.concatenate([p.bias for p in parts]))

    def __len__(self) -> int:
        return len(self.bias)

    def __getitem__(self, chosen: Ints | slice) -> "TanhUnits":
        return TanhUnits(np.ascontiguousarray(self.hidden[:, chosen]), self.bias[chosen])

    def network(self, weights: Floats) -> TanhNetwork:
        """Return the network that sums these units with those output `weights`."""
        skip = np.zeros(len(self.hidden))
        return TanhNetwork(self.hidden, self.bias, weights, skip, np.array(0.0))

    def inputs(self, features: Floats) -> Floats:
        """Return the input of each unit's tanh, for each row of `features`."""
        return features @ self.hidden + self.bias


def separating_units(
    unsafe: UnsafePoints, safe: Floats, count: int, random: Generator
) -> TanhUnits:
    """Return `count` units that rise on the way from some `safe` points to the `unsafe` set.

    Each hyperplane passes through a point of the set, or has the whole set behind it.
    """
    safe, mask = safe[random.integers(len(safe), size=count)], unsafe.mask
    nearest = unsafe.points[pairwise_distances(safe * mask, unsafe.points * mask).argmin(axis=1)]
    axes = np.eye(len(mask))[mask]
    choices = [
        (nearest, nearest - safe),
        (nearest, unsafe.points.mean(axis=0) - safe),
        (nearest, random.choice(np.concatenate([axes, -axes]), count)),
    ]
    if len(unsafe.boundary):
        closest = pairwise_distances(safe * mask, unsafe.boundary * mask).argmin(axis=1)
        for chosen in (closest, random.integers(len(unsafe.boundary), size=count)):
            choices.append((unsafe.boundary[chosen], unsafe.normals[chosen]))
    kinds = random.integers(len(choices), size=count)
    touched, directions = np.array(choices)[kinds, :, np.arange(count)].transpose(1, 0, 2)
    directions = normalized(directions * mask)
    levels = np.where(
        random.random(count) < 0.5,
        (unsafe.points @ directions.T).min(axis=0),
        (touched * directions).sum(axis=1),
    )
    distances = abs(levels - (safe * directions).sum(axis=1)) + 1e-4
    slopes = directions * (_log_uniform(1.0, 20.0, count, random) / distances)[:, None]
    return TanhUnits.through(directions * levels[:, None], slopes, random.uniform(0, 2, count))


def random_units(points: Floats, count: int, random: Generator) -> TanhUnits:
    """Return `count` units near the `points`, in any direction. Half use only a few features."""
    size = points.shape[1]
    ranks = random.random((count, size)).argsort(axis=1)
    used = np.where(random.random(count) < 0.5, size, random.integers(1, 4, count))
    directions = normalized(random.normal(size=(count, size)) * (ranks < used[:, None]))
    slopes = directions * _log_uniform(0.5, 30.0, count, random)[:, None]
    return TanhUnits.through(random.choice(points, count), slopes, random.uniform(-2, 2, count))


def perturbed_units(units: TanhUnits, points: Floats, count: int, random: Generator) -> TanhUnits:
    """Return `count` copies of `units`, tilted, scaled and shifted about one of the `points`."""
    units = units[random.integers(len(units), size=count)]
    inputs = units.inputs(points)
    pivots = (abs(inputs) - random.gumbel(size=inputs.shape)).argmin(axis=0)
    sizes, slopes = _log_uniform(0.02, 0.6, count, random), units.hidden.T
    tilts = normalized(random.normal(size=slopes.shape)) * np.linalg.norm(slopes, axis=1)[:, None]
    # Some keep their direction, which may be that of a set's face, and some keep their features.
    tilts *= random.random((count, 1)) < 0.7
    tilts *= (slopes != 0) | (random.random((count, 1)) < 0.5)
    factors = np.exp(sizes * random.normal(size=count))
    return TanhUnits.through(
        points[pivots],
        (slopes + sizes[:, None] * tilts) * factors[:, None],
        inputs[pivots, np.arange(count)] + 2 * sizes * random.normal(size=count),
    )


def _log_uniform(low: float, high: float, count: int, random: Generator) -> Floats:
    return np.asarray(np.exp(random.uniform(np.log(low), np.log(high), count)))
