"""The learned envelope: how unlike the training runs a sample is, in a few views of the state.

No claim rests on its values, as the margins alone keep the robot clear of the unsafe sets.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from barrier_ros.arrays import Floats, Ints
from barrier_ros.barrier.mlp import Array

MAX_KNOTS, SPOTS_PER_KNOT = 128, 96  # of a schedule
_FEW_FEATURES = 10
# The envelope stays within ± this, and so below γ: only a margin can raise B to an alarm.
ENVELOPE_HEIGHT = 0.5


def squash(distance: Array) -> Array:
    """Rises with the distance for ever, is 0 at 1, and stays within ±ENVELOPE_HEIGHT."""
    return ENVELOPE_HEIGHT * (distance - 1) / (distance + 1)


def monomials(points: Array, xp: Any = np) -> Array:
    """Each product of two coordinates, each coordinate, and 1."""
    first, second = np.triu_indices(points.shape[1])
    return xp.hstack([points[:, first] * points[:, second], points, 1 + 0 * points[:, :1]])


@dataclass(frozen=True, eq=False)
class EllipsoidUnion:
    """The distance to the nearest of some ellipsoids, each 1 on its surface."""

    columns: Ints  # the features that it reads
    centres: Floats  # [pieces, columns]
    shapes: Floats  # [pieces, columns, columns]: the distance is |(φ - centre)·shape|

    @cached_property
    def flat(self) -> tuple[Floats, Floats]:
        """One affine map from features to every piece's own coordinates."""
        weights = self.shapes.transpose(1, 0, 2).reshape(len(self.columns), -1)
        return weights, -np.einsum("ij,ijk->ik", self.centres, self.shapes).reshape(-1)

    @cached_property
    def _quadratic(self) -> Floats:
        """Each piece's squared distance as weights of the monomials, about the first centre."""
        centres, forms = (
            self.centres - self.centres[0],
            self.shapes @ self.shapes.transpose(0, 2, 1),
        )
        first, second = np.triu_indices(len(self.columns))
        pulls = np.einsum("kij,kj->ki", forms, centres)
        squares = forms[:, first, second] * np.where(first == second, 1, 2)
        return np.column_stack([squares, -2 * pulls, (pulls * centres).sum(axis=1)]).T.copy()

    def squared_distances(self, points: Array, xp: Any = np) -> Array:
        """To each piece. Good for finding the nearest, but not to the last digits."""
        if len(self.columns) <= _FEW_FEATURES:
            about = points - xp.asarray(self.centres[0])
            return monomials(about, xp) @ xp.asarray(self._quadratic)
        weights, offsets = map(xp.asarray, self.flat)
        own = (points @ weights + offsets).reshape(len(points), len(self.centres), -1)
        return (own * own).sum(-1)

    def nearest(self, features: Floats) -> tuple[Floats, Floats]:
        """For each sample, what the nearest piece expects of its columns, and that one's shape."""
        index = self.squared_distances(features[:, self.columns]).argmin(axis=1)
        return self.centres[index], self.shapes[index]


@dataclass(frozen=True, eq=False)
class TimeIndexedTube:
    """The distance to the nearest of some training samples of about the same time.

    Time runs along evenly spaced knots. Each has a shape of its own, which says how far is far.
    """

    columns: Ints
    clock: Ints  # [1], its feature
    pace: Floats  # the knot, as a real number, is clock · pace[0] + pace[1]
    means: Floats  # [knots, columns]; between two knots, the line between theirs
    shapes: Floats  # [knots, columns, columns]
    spots: Floats  # [knots, spots, columns]: training samples, as (φ - mean)·shape

    def knot_and_mean(self, features: Floats) -> tuple[Ints, Floats]:
        """The nearest knot, and the mean."""
        place = np.fmin(
            np.fmax(features[:, self.clock] * self.pace[0] + self.pace[1], 0), len(self.means) - 1
        )
        before = np.minimum(place[:, 0].astype(np.int64), len(self.means) - 2)
        share = place - before[:, None]
        mean = self.means[before] * (1 - share) + self.means[before + 1] * share
        return np.floor(place[:, 0] + 0.5).astype(np.int64), mean

    @cached_property
    def spot_offsets(self) -> Floats:
        return np.asarray(self.spots @ np.linalg.inv(self.shapes))

    def nearest(self, features: Floats) -> tuple[Floats, Floats]:
        knots, mean = self.knot_and_mean(features)
        shapes, spots = self.shapes[knots], self.spots[knots]
        own = np.einsum("ni,nij->nj", features[:, self.columns] - mean, shapes)
        # Squared distances, less a term that is the same for all spots.
        index = np.einsum("npi,npi->np", spots, spots - 2 * own[:, None]).argmin(axis=1)
        return mean + self.spot_offsets[knots, index], shapes


View = EllipsoidUnion | TimeIndexedTube


def distances(view: View, features: Floats) -> Floats:
    expected, shapes = view.nearest(features)
    own = np.einsum("ni,nij->nj", features[:, view.columns] - expected, shapes)
    return np.asarray(np.sqrt((own * own).sum(axis=1)))


@dataclass(frozen=True, eq=False)
class Envelope:
    """The largest of the views' distances, each put on one scale, and not below 0."""

    views: tuple[View, ...]  # the first reads every variable
    scales: Floats  # [views]
    offsets: Floats

    def view_scores(self, features: Floats) -> Floats:
        found = np.column_stack([distances(view, features) for view in self.views])
        return np.asarray(found * self.scales + self.offsets)

    def __call__(self, features: Floats) -> Floats:
        return np.asarray(np.maximum(self.view_scores(features).max(axis=1), 0.0))

    def widened(self, factor: float) -> "Envelope":
        return replace(self, scales=self.scales / factor, offsets=self.offsets / factor)
