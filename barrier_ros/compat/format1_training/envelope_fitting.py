"""The envelope of format 1: ellipsoids that hug the initial set and some runs."""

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
_THINNEST = 0.002  # of half a variable's range


def _ellipsoids(centres: Floats, matrices: Floats) -> Format1Envelope:
    """The sets |(φ - centre)·matrix| ≤ 1."""
    shapes = np.ascontiguousarray(matrices.transpose(1, 0, 2))
    return Format1Envelope(shapes, -np.einsum("ij,ijk->ik", centres, matrices))


def grown(envelope: Format1Envelope, factors: float | Floats) -> Format1Envelope:
    column = np.reshape(factors, (-1, 1))
    return Format1Envelope(envelope.shapes / column, envelope.offsets / column)


def joined(first: Format1Envelope, second: Format1Envelope) -> Format1Envelope:
    return Format1Envelope(
        np.concatenate([first.shapes, second.shapes], axis=1),
        np.concatenate([first.offsets, second.offsets]),
    )


def around_patch(features: Features, patch: BoxedSet) -> Format1Envelope:
    middle, radius = features.enclose(patch.low[None], patch.high[None])
    axes = np.maximum(radius[0], _THINNEST) * np.sqrt(radius.size) / INITIAL_DISTANCE
    return _ellipsoids(middle, np.diag(1 / axes)[None])


def around_runs(
    problem: Problem, features: Features, classified_runs: Sequence[ClassifiedRun]
) -> Format1Envelope:
    """Cluster the samples, and give each cluster the ellipsoid of its covariance."""
    random = np.random.default_rng(problem.seed)
    classified_runs = classified_runs[:_MAX_RUNS]
    points = features(np.concatenate([classified.states for classified in classified_runs]))
    # Under `on_exit: stop` a run's last sample can lie anywhere.
    points = points[random.permutation(len(points))[:_MAX_POINTS]].clip(-2, 2)
    labels = _clusters(points)
    clusters = [points[labels == label] for label in np.unique(labels)]

    # Few runs say little about the spread of the next, so they get a rounder, wider tube.
    floor = (
        _THINNEST + 0.1 / len(classified_runs) + problem.errors[features.axes] * features.gain / 3
    )
    centres = np.array([cluster.mean(axis=0) for cluster in clusters])
    spreads = [cluster - centre for cluster, centre in zip(clusters, centres, strict=True)]
    covariances = np.array([s.T @ s / len(s) + np.diag(floor**2) for s in spreads])
    envelope = _ellipsoids(centres, np.linalg.cholesky(np.linalg.inv(covariances)))

    # Size each ellipsoid to its own samples, but none much below the typical one.
    distances = np.sqrt(envelope.squared_distances(points))
    own = distances.argmin(axis=1)[:, None] == np.arange(len(centres))
    reach = np.where(own, distances, 0.0).max(axis=0)
    return grown(envelope, np.maximum(reach, max(float(np.median(reach)), 1.0)))


def _clusters(points: Floats) -> Ints:
    """k-means from far-apart points, so that places where runs linger get no extra clusters."""
    centres, gaps = points[:1], np.full(len(points), np.inf)
    while len(centres) < _ELLIPSOIDS:
        gaps = np.minimum(gaps, ((points - centres[-1]) ** 2).sum(axis=1))
        centres = np.concatenate([centres, points[gaps.argmax()][None]])
    for _ in range(20):
        labels = ((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)
        counts = np.bincount(labels)
        sums = np.column_stack([np.bincount(labels, column) for column in points.T])
        centres = sums[counts > 0] / counts[counts > 0, None]
    return np.asarray(labels)
