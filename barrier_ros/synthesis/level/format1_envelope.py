"""The envelope of format 1: ellipsoids that hug the initial set and some runs."""

from collections.abc import Sequence

import numpy as np

from barrier_ros.arrays import Floats, Ints
from barrier_ros.certificate.barrier import Envelope
from barrier_ros.certificate.features import Features
from barrier_ros.certificate.search import Patch
from barrier_ros.problem.model import Problem
from barrier_ros.runs.accounting import Account

# The initial set reaches this far into its ellipsoid, which gives α.
INITIAL_DISTANCE = 0.8

_ELLIPSOIDS = 32
_MOST_RUNS = 2000
_MOST_POINTS = 30_000
_THINNEST = 0.002  # of half a variable's range


def _ellipsoids(centres: Floats, matrices: Floats) -> Envelope:
    """The sets |(φ - centre)·matrix| ≤ 1."""
    shapes = np.ascontiguousarray(matrices.transpose(1, 0, 2))
    return Envelope(shapes, -np.einsum("ij,ijk->ik", centres, matrices))


def grown(envelope: Envelope, factors: float | Floats) -> Envelope:
    column = np.reshape(factors, (-1, 1))
    return Envelope(envelope.shapes / column, envelope.offsets / column)


def joined(first: Envelope, second: Envelope) -> Envelope:
    return Envelope(
        np.concatenate([first.shapes, second.shapes], axis=1),
        np.concatenate([first.offsets, second.offsets]),
    )


def around_patch(features: Features, patch: Patch) -> Envelope:
    middle, radius = features.enclose(patch.low[None], patch.high[None])
    axes = np.maximum(radius[0], _THINNEST) * np.sqrt(radius.size) / INITIAL_DISTANCE
    return _ellipsoids(middle, np.diag(1 / axes)[None])


def around_runs(problem: Problem, features: Features, accounts: Sequence[Account]) -> Envelope:
    """Cluster the samples, and give each cluster the ellipsoid of its covariance."""
    random = np.random.default_rng(problem.seed)
    accounts = accounts[:_MOST_RUNS]
    points = features(np.concatenate([account.states for account in accounts]))
    # Under `on_exit: stop` a run's last sample can lie anywhere.
    points = points[random.permutation(len(points))[:_MOST_POINTS]].clip(-2, 2)
    labels = _clusters(points)
    clusters = [points[labels == label] for label in np.unique(labels)]

    # Few runs say little about the spread of the next, so they get a rounder, wider tube.
    floor = _THINNEST + 0.1 / len(accounts) + problem.errors[features.axes] * features.gain / 3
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
