"""What a fit knows of the sets. It follows from the problem alone, and proves nothing."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from barrier_ros.arrays import Floats
from barrier_ros.barrier.branch_and_bound import BoxedSet
from barrier_ros.barrier.features import Features
from barrier_ros.barrier.set_bounds import empty_set_error
from barrier_ros.problem.model import Problem
from barrier_ros.problem.sets.region import Region
from barrier_ros.synthesis.rate.tanh_units import Target, unit
from barrier_ros.synthesis.set_sampling import (
    pairwise_distances,
    sample_boundary,
    sample_box,
    sample_set,
)

_POINTS = 300
_EDGES = 3  # boundary points for each point inside
_PROBES = 800  # of a boundary, to find its normals
_NUDGE, _REACH = 1e-6, 1e-4  # of a probe, as shares of the ranges


@dataclass(frozen=True, eq=False)
class SetPoints:
    initial: Floats  # features, as are the others
    targets: list[Target]
    clear: Floats  # no nearer to an unsafe set than the initial set is

    def approaches(self) -> Floats:
        """Points most of the way from the initial set to the nearest unsafe point."""
        starts, unsafe = self.initial[::12], np.concatenate([t.points for t in self.targets])
        return np.asarray(
            0.3 * starts + 0.7 * unsafe[pairwise_distances(starts, unsafe).argmin(axis=1)]
        )

    @classmethod
    def of(
        cls, problem: Problem, features: Features, initial: BoxedSet, unsafe: Mapping[str, BoxedSet]
    ) -> "SetPoints":
        random = np.random.default_rng(problem.seed)
        domain = sample_box(problem.low, problem.high, 4 * _POINTS, random)
        count = max(min(_POINTS, 4 * _POINTS // len(unsafe)), 30)

        def points(label: str, patch: BoxedSet, count: int) -> tuple[Floats, Floats]:
            inside = _inside(features, patch, count, random)
            if not len(inside):
                raise empty_set_error(problem, label)
            outside = domain[~patch.region.contains(domain)]
            return inside, sample_boundary(
                patch.region, np.tile(inside, (_EDGES, 1)), outside, random
            )

        starts = features(np.concatenate(points("initial", initial, _POINTS)))
        clear, targets = features(domain), []
        for name, patch in unsafe.items():
            inside, edge = points(f"unsafe.{name}", patch, count)
            mask = np.isin(features.axes, patch.region.axes)
            tangents = _tangents(problem, features, patch.region, inside, edge)
            targets.append(Target(features(np.concatenate([inside, edge])), mask, *tangents))
            own = targets[-1].points[:, mask]
            clear = clear[
                pairwise_distances(clear[:, mask], own).min(axis=1)
                >= pairwise_distances(starts[:, mask], own).min()
            ]
        return cls(starts, targets, np.concatenate([starts[::12], clear[:_POINTS]]))


def _tangents(
    problem: Problem, features: Features, region: Region, inside: Floats, edge: Floats
) -> tuple[Floats, Floats]:
    """Points of the set's boundary and its inward normals there, both as features."""
    widths, axes = problem.high - problem.low, list(region.axes)
    inside = inside[: _PROBES // (len(axes) + 1)]
    edge = edge[: len(inside)]
    inward = _REACH * widths * unit((inside - edge) / widths * np.isin(range(len(widths)), axes))
    # Nudged along each variable in turn, a point must go so much further in to meet the boundary.
    nudges = np.concatenate([np.zeros((1, len(widths))), np.diag(_NUDGE * widths)[axes]])
    near, far = np.full((2, len(edge), len(nudges)), [[[-1.0]], [[1.0]]])
    for _ in range(36):
        middle = (near + far) / 2
        probes = edge[:, None] + nudges + middle[..., None] * inward[:, None]
        member = region.contains(probes.reshape(-1, len(widths))).reshape(middle.shape)
        near, far = np.where(member, near, middle), np.where(member, middle, far)
    normals = np.zeros_like(edge)
    normals[:, axes] = (far[:, :1] - far[:, 1:]) / widths[axes]
    found = (near > -1).all(axis=1) & (far < 1).all(axis=1) & normals.any(axis=1)
    points = features(edge[found])
    # An angle's two features share its normal by how fast each changes there.
    changes = (features(edge[found] + _NUDGE * widths) - points) / (_NUDGE * widths[features.axes])
    return points, normals[found][:, features.axes] * changes / features.gain**2


def _inside(features: Features, patch: BoxedSet, count: int, random: Generator) -> Floats:
    points = sample_set(patch, count, random)
    normals = [face.normal for case in patch.cases for face in case]
    if patch.region.contains(points).all() or not normals:
        return points
    # A slanted face in many variables leaves a corner so small that no sample falls into it.
    slopes = np.zeros((count, len(patch.low)))
    slopes[:, features.axes] = random.choice(np.array(normals), count)
    corners = sample_box(patch.low, patch.high, count, random)
    corners = np.where(slopes == 0, corners, np.where(slopes > 0, patch.high, patch.low))
    members = corners[patch.region.contains(corners)]
    return members if len(members) else points
