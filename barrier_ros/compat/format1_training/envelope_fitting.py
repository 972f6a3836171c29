"""Fits the envelope of format 1, which is ellipsoids around the initial set and some runs."""

from collections.abc import Sequence

import numpy as np

from barrier_ros.arrays import Floats, Ints
from barrier_ros.barrier.branch_and_bound import BoxedSet
from barrier_ros.barrier.features import Features
from barrier_ros.barrier.format1_pieces import Format1Envelope
from barrier_ros.problem.model import Problem
from barrier_ros.runs.classify import ClassifiedRun

# The initial set reaches this far into its ellipsoid, which gives α.
INITIAL_DISTANCE = 0.8

_ELLIPSOIDS = 32
_MAX_RUNS = 2000
_MAX_POINTS = 30_000
_MIN_RADIUS = 0.002  # of half a variable's range


def _ellipsoids(centres: Floats, matrices: Floats) -> Format1Envelope:
    """Return the envelope of the sets |(φ - centre)·matrix| ≤ 1."""
    shapes = np.ascontiguousarray(matrices.transpose(1, 0, 2))
    return Format1Envelope(shapes, -np.einsum("ij,ijk->ik", centres, matrices))


def scaled(envelope: Format1Envelope, factors: float | Floats) -> Format1Envelope:
    """Return `envelope` with each ellipsoid scaled about its centre by its entry of `factors`."""
    column = np.reshape(factors, (-1, 1))
    return Format1Envelope(envelope.shapes / column, envelope.offsets / column)


def union(first: Format1Envelope, second: Format1Envelope) -> Format1Envelope:
    """Return the envelope with the ellipsoids of `first`, and then those of `second`."""
    return Format1Envelope(
        np.concatenate([first.shapes, second.shapes], axis=1),
        np.concatenate([first.offsets, second.offsets]),
    )


def around_set(features: Features, boxed: BoxedSet) -> Format1Envelope:
    """Return one ellipsoid that holds the `features` of the set's box."""
    middle, radius = features.enclose(boxed.low[None], boxed.high[None])
    axes = np.maximum(radius[0], _MIN_RADIUS) * np.sqrt(radius.size) / INITIAL_DISTANCE
    return _ellipsoids(middle, np.diag(1 / axes)[None])


def around_runs(
    problem: Problem, features: Features, runs: Sequence[ClassifiedRun]
) -> Format1Envelope:
    """Cluster the samples of `runs`, and return the covariance ellipsoid of each cluster."""
    random = np.random.default_rng(problem.seed)
    runs = runs[:_MAX_RUNS]
    points = features(np.concatenate([run.states for run in runs]))
    # Under `on_exit: stop` a run's last sample can lie anywhere.
    points = points[random.permutation(len(points))[:_MAX_POINTS]].clip(-2, 2)
    labels = _clusters(points)
    clusters = [points[labels == label] for label in np.unique(labels)]

    # Few runs say little about the spread of the next, so they get a rounder, wider tube.
    min_sigma = _MIN_RADIUS + 0.1 / len(runs) + problem.errors[features.axes] * features.gain / 3
    centres = np.array([cluster.mean(axis=0) for cluster in clusters])
    residuals = [cluster - centre for cluster, centre in zip(clusters, centres, strict=True)]
    covariances = np.array([s.T @ s / len(s) + np.diag(min_sigma**2) for s in residuals])
    envelope = _ellipsoids(centres, np.linalg.cholesky(np.linalg.inv(covariances)))

    # Scale each ellipsoid to hold its own samples, but none by less than the median factor.
    distances = np.sqrt(envelope.squared_distances(points))
    own = distances.argmin(axis=1)[:, None] == np.arange(len(centres))
    radii = np.where(own, distances, 0.0).max(axis=0)
    return scaled(envelope, np.maximum(radii, max(float(np.median(radii)), 1.0)))


def _clusters(points: Floats) -> Ints:
    """Return k-means labels. Far-apart first centres keep dense places from getting more."""
    centres, nearest = points[:1], np.full(len(points), np.inf)
    while len(centres) < _ELLIPSOIDS:
        nearest = np.minimum(nearest, ((points - centres[-1]) ** 2).sum(axis=1))
        centres = np.concatenate([centres, points[nearest.argmax()][None]])
    for _ in range(20):
        labels = ((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)
        counts = np.bincount(labels)
        sums = np.column_stack([np.bincount(labels, column) for column in points.T])
        centres = sums[counts > 0] / counts[counts > 0, None]
    return np.asarray(labels)
