"""Candidate hidden units. Each is a wall: tanh of an affine function of the features."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from barrier_ros.arrays import Bools, Floats, Ints
from barrier_ros.barrier.mlp import TanhNetwork
from barrier_ros.synthesis.set_sampling import pairwise_distances

_STEEPEST = 3000.0  # per feature; a steeper wall is hard to prove anything about


@dataclass(frozen=True, eq=False)
class Walls:
    hidden: Floats  # [features, walls]
    bias: Floats  # [walls]

    @classmethod
    def through(cls, points: Floats, slopes: Floats, inputs: Floats) -> "Walls":
        """A wall a row, whose tanh has that input at that point."""
        slopes = slopes / np.maximum(np.linalg.norm(slopes, axis=1) / _STEEPEST, 1.0)[:, None]
        return cls(np.ascontiguousarray(slopes.T), inputs - (slopes * points).sum(axis=1))

    @classmethod
    def joined(cls, parts: Sequence["Walls"]) -> "Walls":
        return cls(np.hstack([p.hidden for p in parts]), np.concatenate([p.bias for p in parts]))

    def __len__(self) -> int:
        return len(self.bias)

    def __getitem__(self, chosen: Ints | slice) -> "Walls":
        return Walls(np.ascontiguousarray(self.hidden[:, chosen]), self.bias[chosen])

    def layer(self, weights: Floats) -> TanhNetwork:
        return TanhNetwork(
            self.hidden, self.bias, weights, np.zeros(len(self.hidden)), np.array(0.0)
        )

    def inputs(self, features: Floats) -> Floats:
        return features @ self.hidden + self.bias


@dataclass(frozen=True, eq=False)
class Target:
    """An unsafe set, as features."""

    points: Floats
    mask: Bools  # the features that it depends on
    edge: Floats  # points of its boundary
    normals: Floats  # there, pointing inward


def _spread(low: float, high: float, count: int, random: Generator) -> Floats:
    return np.asarray(np.exp(random.uniform(np.log(low), np.log(high), count)))


def unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300))


def before(target: Target, safe: Floats, count: int, random: Generator) -> Walls:
    """Walls between safe points and the set, each touching the set or with all of it behind."""
    safe = safe[random.integers(len(safe), size=count)]
    nearest = target.points[
        pairwise_distances(safe * target.mask, target.points * target.mask).argmin(axis=1)
    ]
    axes = np.eye(len(target.mask))[target.mask]
    choices = [
        (nearest, nearest - safe),
        (nearest, target.points.mean(axis=0) - safe),
        (nearest, random.choice(np.concatenate([axes, -axes]), count)),
    ]
    if len(target.edge):
        closest = pairwise_distances(safe * target.mask, target.edge * target.mask).argmin(axis=1)
        for chosen in (closest, random.integers(len(target.edge), size=count)):
            choices.append((target.edge[chosen], target.normals[chosen]))
    kinds = random.integers(len(choices), size=count)
    touched, directions = np.array(choices)[kinds, :, np.arange(count)].transpose(1, 0, 2)
    directions = unit(directions * target.mask)
    levels = np.where(
        random.random(count) < 0.5,
        (target.points @ directions.T).min(axis=0),
        (touched * directions).sum(axis=1),
    )
    gaps = abs(levels - (safe * directions).sum(axis=1)) + 1e-4
    slopes = directions * (_spread(1.0, 20.0, count, random) / gaps)[:, None]
    return Walls.through(directions * levels[:, None], slopes, random.uniform(0, 2, count))


def anywhere(points: Floats, count: int, random: Generator) -> Walls:
    """Walls near the points, in any direction. Half are on a few features only."""
    size = points.shape[1]
    ranks = random.random((count, size)).argsort(axis=1)
    used = np.where(random.random(count) < 0.5, size, random.integers(1, 4, count))
    directions = unit(random.normal(size=(count, size)) * (ranks < used[:, None]))
    slopes = directions * _spread(0.5, 30.0, count, random)[:, None]
    return Walls.through(random.choice(points, count), slopes, random.uniform(-2, 2, count))


def varied(walls: Walls, points: Floats, count: int, random: Generator) -> Walls:
    """The same walls, each tilted, steepened and moved a little about a point that is near it."""
    walls = walls[random.integers(len(walls), size=count)]
    inputs = walls.inputs(points)
    pivots = (abs(inputs) - random.gumbel(size=inputs.shape)).argmin(axis=0)
    sizes, slopes = _spread(0.02, 0.6, count, random), walls.hidden.T
    tilts = unit(random.normal(size=slopes.shape)) * np.linalg.norm(slopes, axis=1)[:, None]
    # Some keep their direction, which may be that of a face, and some their features.
    tilts *= random.random((count, 1)) < 0.7
    tilts *= (slopes != 0) | (random.random((count, 1)) < 0.5)
    factors = np.exp(sizes * random.normal(size=count))
    return Walls.through(
        points[pivots],
        (slopes + sizes[:, None] * tilts) * factors[:, None],
        inputs[pivots, np.arange(count)] + 2 * sizes * random.normal(size=count),
    )
