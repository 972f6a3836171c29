"""The learned envelope, which scores how much a sample differs from the training runs.

It combines several views, each of which measures a distance on some of the features φ. No claim
rests on its values, since the margins alone keep the robot clear of the unsafe sets. The names of
the views' fields are tensor names in the ONNX graph, so they cannot change.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from barrier_ros.arrays import Floats, Ints
from barrier_ros.barrier.mlp import Array

MAX_KNOTS, SPOTS_PER_KNOT = 128, 96  # the size of a TimeIndexedTube
_MAX_QUADRATIC_FEATURES = 10
# The squashed envelope stays within ± this, which is below γ, so only a margin raises an alarm.
ENVELOPE_HEIGHT = 0.5


def squash(distance: Array) -> Array:
    """Map `distance` to a value that rises strictly, is 0 at 1, and is within ±ENVELOPE_HEIGHT."""
    return ENVELOPE_HEIGHT * (distance - 1) / (distance + 1)


def _monomials(points: Array, xp: Any = np) -> Array:
    """Return, for each point, all products of two coordinates, the coordinates, and 1."""
    first, second = np.triu_indices(points.shape[1])
    return xp.hstack([points[:, first] * points[:, second], points, 1 + 0 * points[:, :1]])


@dataclass(frozen=True, eq=False)
class EllipsoidUnion:
    """A view that measures the distance to the nearest ellipsoid, which is 1 on its surface."""

    columns: Ints  # the features that it reads
    centres: Floats  # [ellipsoids, columns]
    shapes: Floats  # [ellipsoids, columns, columns]: the distance is |(φ - centre)·shape|

    @cached_property
    def _affine_map(self) -> tuple[Floats, Floats]:
        """The weights and offsets that map features to the local coordinates of all ellipsoids."""
        weights = self.shapes.transpose(1, 0, 2).reshape(len(self.columns), -1)
        return weights, -np.einsum("ij,ijk->ik", self.centres, self.shapes).reshape(-1)

    @cached_property
    def _quadratic(self) -> Floats:
        """Each squared distance as weights of the monomials, taken about the first centre."""
        centres = self.centres - self.centres[0]
        forms = self.shapes @ self.shapes.transpose(0, 2, 1)
        first, second = np.triu_indices(len(self.columns))
        linear = np.einsum("kij,kj->ki", forms, centres)
        squares = forms[:, first, second] * np.where(first == second, 1, 2)
        return np.column_stack([squares, -2 * linear, (linear * centres).sum(axis=1)]).T.copy()

    def squared_distances(self, points: Array, xp: Any = np) -> Array:
        """Return the squared distances [points, ellipsoids], computed with numpy or torch as `xp`.

        They are accurate enough to find the nearest ellipsoid, but not to the last digits.
        """
        if len(self.columns) <= _MAX_QUADRATIC_FEATURES:
            centred = points - xp.asarray(self.centres[0])
            return _monomials(centred, xp) @ xp.asarray(self._quadratic)
        weights, offsets = map(xp.asarray, self._affine_map)
        local = (points @ weights + offsets).reshape(len(points), len(self.centres), -1)
        return (local * local).sum(-1)

    def nearest(self, features: Floats) -> tuple[Floats, Floats]:
        """Return the centre and the shape of the ellipsoid nearest to each row of `features`."""
        index = self.squared_distances(features[:, self.columns]).argmin(axis=1)
        return self.centres[index], self.shapes[index]


@dataclass(frozen=True, eq=False)
class TimeIndexedTube:
    """A view that measures the distance to the nearest training sample of about the same time.

    Time is divided by evenly spaced knots. Each knot stores some training samples, its `spots`, and
    a matrix, its shape, that scales the distances.
    """

    columns: Ints  # the features that it reads
    clock: Ints  # [1]: the feature that is the clock
    pace: Floats  # the position among the knots is clock · pace[0] + pace[1]
    means: Floats  # [knots, columns], interpolated linearly between knots
    shapes: Floats  # [knots, columns, columns]
    spots: Floats  # [knots, spots, columns]: training samples, as (φ - mean)·shape

    def knot_and_mean(self, features: Floats) -> tuple[Ints, Floats]:
        """Return the nearest knot, and the interpolated mean, for each row of `features`."""
        position = features[:, self.clock] * self.pace[0] + self.pace[1]
        position = np.fmin(np.fmax(position, 0), len(self.means) - 1)
        before = np.minimum(position[:, 0].astype(np.int64), len(self.means) - 2)
        fraction = position - before[:, None]
        mean = self.means[before] * (1 - fraction) + self.means[before + 1] * fraction
        return np.floor(position[:, 0] + 0.5).astype(np.int64), mean

    @cached_property
    def spot_offsets(self) -> Floats:
        """The stored training samples in units of features, relative to the mean."""
        return np.asarray(self.spots @ np.linalg.inv(self.shapes))

    def nearest(self, features: Floats) -> tuple[Floats, Floats]:
        """Return the nearest stored sample, and its knot's shape, for each row of `features`."""
        knots, mean = self.knot_and_mean(features)
        shapes, spots = self.shapes[knots], self.spots[knots]
        local = np.einsum("ni,nij->nj", features[:, self.columns] - mean, shapes)
        # These are the squared distances, minus a term that is the same for all spots.
        index = np.einsum("npi,npi->np", spots, spots - 2 * local[:, None]).argmin(axis=1)
        return mean + self.spot_offsets[knots, index], shapes


View = EllipsoidUnion | TimeIndexedTube


def distances(view: View, features: Floats) -> Floats:
    """Return the distance that `view` measures for each row of `features`."""
    expected, shapes = view.nearest(features)
    local = np.einsum("ni,nij->nj", features[:, view.columns] - expected, shapes)
    return np.asarray(np.sqrt((local * local).sum(axis=1)))


@dataclass(frozen=True, eq=False)
class Envelope:
    """The anomaly score: the largest of the views' rescaled distances, and at least 0."""

    views: tuple[View, ...]  # The first one reads every variable.
    scales: Floats  # [views]
    offsets: Floats

    def view_scores(self, features: Floats) -> Floats:
        """Return the rescaled distances [samples, views] for `features`."""
        found = np.column_stack([distances(view, features) for view in self.views])
        return np.asarray(found * self.scales + self.offsets)

    def __call__(self, features: Floats) -> Floats:
        """Return the anomaly score of each row of `features`."""
        return np.asarray(np.maximum(self.view_scores(features).max(axis=1), 0.0))

    def widened(self, factor: float) -> "Envelope":
        """Return this envelope with all scores divided by `factor`."""
        return replace(self, scales=self.scales / factor, offsets=self.offsets / factor)
