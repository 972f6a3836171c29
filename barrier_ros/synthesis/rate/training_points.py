"""The points of the sets that a fit starts from. They depend on no run, and prove nothing."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from barrier_ros.arrays import Bools, Floats
from barrier_ros.barrier.branch_and_bound import BoxedSet
from barrier_ros.barrier.features import Features
from barrier_ros.barrier.set_bounds import empty_set_error
from barrier_ros.problem.model import Problem
from barrier_ros.problem.sets.region import Region
from barrier_ros.synthesis.rate.bound_prover import Prover
from barrier_ros.synthesis.set_sampling import (
    pairwise_distances,
    sample_boundary,
    sample_box,
    sample_set,
)

_POINTS = 300
_BOUNDARY_POINTS = 3  # for each point inside a set
_PROBES = 800  # of a boundary, to find its normals
_PROBE_OFFSET, _PROBE_DEPTH = 1e-6, 1e-4  # as fractions of the variables' ranges


@dataclass(frozen=True, eq=False)
class UnsafePoints:
    """Points of one unsafe set, as features."""

    points: Floats
    mask: Bools  # the features that the set depends on
    boundary: Floats
    normals: Floats  # at the boundary points, pointing inward


@dataclass(frozen=True, eq=False)
class TrainingPoints:
    """Points of all the sets, as features."""

    initial: Floats
    unsafe: list[UnsafePoints]
    clear: Floats  # no nearer to an unsafe set than the initial set is

    def approaches(self) -> Floats:
        """Return points most of the way from the initial set to the nearest unsafe point."""
        starts, unsafe = self.initial[::12], np.concatenate([each.points for each in self.unsafe])
        nearest = unsafe[pairwise_distances(starts, unsafe).argmin(axis=1)]
        return np.asarray(0.3 * starts + 0.7 * nearest)

    @classmethod
    def of(cls, problem: Problem, prover: Prover) -> "TrainingPoints":
        """Return random points of the sets of `prover`. Raise if a set is empty."""
        features, initial, unsafe = prover.features, prover.initial, prover.unsafe
        random = np.random.default_rng(problem.seed)
        domain = sample_box(problem.low, problem.high, 4 * _POINTS, random)
        count = max(min(_POINTS, 4 * _POINTS // len(unsafe)), 30)

        def sample(label: str, boxed: BoxedSet, count: int) -> tuple[Floats, Floats]:
            inside = _sample_inside(features, boxed, count, random)
            if not len(inside):
                raise empty_set_error(problem, label)
            outside = domain[~boxed.region.contains(domain)]
            repeated = np.tile(inside, (_BOUNDARY_POINTS, 1))
            return inside, sample_boundary(boxed.region, repeated, outside, random)

        starts = features(np.concatenate(sample("initial", initial, _POINTS)))
        clear, unsafe_points = features(domain), []
        for name, boxed in unsafe.items():
            inside, boundary = sample(f"unsafe.{name}", boxed, count)
            points = features(np.concatenate([inside, boundary]))
            mask = np.isin(features.axes, boxed.region.axes)
            normals = _boundary_normals(problem, features, boxed.region, inside, boundary)
            unsafe_points.append(UnsafePoints(points, mask, *normals))
            clearance = pairwise_distances(starts[:, mask], points[:, mask]).min()
            distances = pairwise_distances(clear[:, mask], points[:, mask]).min(axis=1)
            clear = clear[distances >= clearance]
        return cls(starts, unsafe_points, np.concatenate([starts[::12], clear[:_POINTS]]))


def normalized(vectors: Floats) -> Floats:
    """Return each row of `vectors` scaled to length 1. A row of zeros stays as it is."""
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300))


def _boundary_normals(
    problem: Problem, features: Features, region: Region, inside: Floats, boundary: Floats
) -> tuple[Floats, Floats]:
    """Return points of the set's boundary and its inward normals there, both as features."""
    widths, axes = problem.high - problem.low, list(region.axes)
    inside = inside[: _PROBES // (len(axes) + 1)]
    boundary = boundary[: len(inside)]
    directions = normalized((inside - boundary) / widths * np.isin(range(len(widths)), axes))
    inward = _PROBE_DEPTH * widths * directions
    # Offset each point along each variable in turn, and bisect for the depth of the boundary.
    offsets = np.concatenate([np.zeros((1, len(widths))), np.diag(_PROBE_OFFSET * widths)[axes]])
    near, far = np.full((2, len(boundary), len(offsets)), [[[-1.0]], [[1.0]]])
    for _ in range(36):
        middle = (near + far) / 2
        probes = boundary[:, None] + offsets + middle[..., None] * inward[:, None]
        member = region.contains(probes.reshape(-1, len(widths))).reshape(middle.shape)
        near, far = np.where(member, near, middle), np.where(member, middle, far)
    normals = np.zeros_like(boundary)
    normals[:, axes] = (far[:, :1] - far[:, 1:]) / widths[axes]
    found = (near > -1).all(axis=1) & (far < 1).all(axis=1) & normals.any(axis=1)
    points = features(boundary[found])
    # An angle's normal is split between its two features, by how fast each changes there.
    moved = features(boundary[found] + _PROBE_OFFSET * widths)
    changes = (moved - points) / (_PROBE_OFFSET * widths[features.axes])
    return points, normals[found][:, features.axes] * changes / features.gain**2


def _sample_inside(features: Features, boxed: BoxedSet, count: int, random: Generator) -> Floats:
    points = sample_set(boxed, count, random)
    normals = [face.normal for case in boxed.cases for face in case]
    if boxed.region.contains(points).all() or not normals:
        return points
    # A slanted face in many variables leaves a corner so small that no sample falls into it.
    slopes = np.zeros((count, len(boxed.low)))
    slopes[:, features.axes] = random.choice(np.array(normals), count)
    corners = sample_box(boxed.low, boxed.high, count, random)
    corners = np.where(slopes == 0, corners, np.where(slopes > 0, boxed.high, boxed.low))
    members = corners[boxed.region.contains(corners)]
    return members if len(members) else points
