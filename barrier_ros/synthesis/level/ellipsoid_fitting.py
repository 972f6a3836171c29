"""Fits one view of the envelope to features: a union of ellipsoids, or a tube that follows time."""

import numpy as np
import torch
from torch import Tensor

from barrier_ros.arrays import Floats, Ints
from barrier_ros.barrier.envelope import MAX_KNOTS, SPOTS_PER_KNOT, EllipsoidUnion, TimeIndexedTube
from barrier_ros.synthesis.torch_weights import tensor

_ROUNDS = 6
_PRIOR_POINTS = 10  # each covariance is pulled towards the mean one, as if by this many points
_BLOCK = 2048

_MAX_POINTS_PER_KNOT = 512
_SMOOTHING = 0.5  # knots over which a covariance is averaged
_POOLED_FRACTION = 0.001  # of the mean covariance, so that the tube is nowhere extremely thin
_JITTER = 0.5  # knots by which a run may be early or late


def _farthest_points(points: Tensor, count: int) -> tuple[list[int], Tensor]:
    """Return `count` indices by farthest-point sampling, and the nearest of them for each point.

    Places where runs stay for long thus get no more ellipsoids than places that they pass.
    """
    chosen, labels = [0], torch.zeros(len(points), dtype=torch.int64)
    lengths = points.square().sum(dim=1)
    nearest = torch.full_like(lengths, torch.inf)
    while True:
        latest = torch.addmv(lengths + lengths[chosen[-1]], points, points[chosen[-1]], alpha=-2)
        labels.masked_fill_(latest < nearest, len(chosen) - 1)
        nearest = torch.minimum(nearest, latest)
        if len(chosen) == count:
            return chosen, labels
        chosen.append(int(nearest.argmax()))


def _sums(labels: Tensor, values: Tensor, count: int) -> Tensor:
    return values.new_zeros((count, *values.shape[1:])).index_add_(0, labels, values)


def _scatter(labels: Tensor, residuals: Tensor, count: int) -> Tensor:
    """Return the sum of the outer products of the `residuals` with each label."""
    columns = [_sums(labels, residuals * column[:, None], count) for column in residuals.T]
    return torch.stack(columns, dim=1)


def _shapes(covariances: Tensor) -> Tensor:
    shapes: Tensor = torch.linalg.inv(torch.linalg.cholesky(covariances)).mT
    return shapes.contiguous()


def fit_ellipsoids(
    features: Floats, columns: Ints, min_sigma: Floats, count: int
) -> EllipsoidUnion:
    """Fit up to `count` ellipsoids to those `columns` of `features`, by hard-assignment EM.

    `min_sigma` holds the smallest standard deviation that each feature may have.
    """
    points = tensor(features[:, columns])
    min_covariance = torch.diag(tensor(min_sigma[columns] ** 2))
    spread = (points.var(dim=0, correction=0) + min_covariance.diag()).sqrt()
    _, labels = _farthest_points((points - points.mean(dim=0)) / spread, count)
    costs = torch.empty_like(points[:, 0])
    for _ in range(_ROUNDS):
        _, labels, sizes = torch.unique(labels, return_inverse=True, return_counts=True)
        centres = _sums(labels, points, len(sizes)) / sizes[:, None]
        scatter = _scatter(labels, points - centres[labels], len(sizes))
        regularised = scatter + _PRIOR_POINTS * scatter.sum(dim=0) / len(points)
        shapes = _shapes(regularised / (sizes + _PRIOR_POINTS)[:, None, None] + min_covariance)
        ellipsoids = EllipsoidUnion(columns, centres.numpy(), shapes.numpy())
        volumes = -2 * shapes.diagonal(dim1=1, dim2=2).log().sum(dim=1)
        # Write in place, since small results between large blocks would fragment the memory.
        for block, cost, label in zip(
            *(torch.split(t, _BLOCK) for t in (points, costs, labels)), strict=True
        ):
            distances = ellipsoids.squared_distances(block, torch).add_(volumes)
            torch.min(distances, dim=1, out=(cost, label))
    # Scale each ellipsoid to hold its own points, but none by less than the median factor.
    radii = torch.zeros_like(volumes).scatter_reduce(0, labels, costs - volumes[labels], "amax")
    radii = radii.clamp(min=max(float(radii.median()), 1.0)).sqrt()
    return EllipsoidUnion(columns, ellipsoids.centres, (shapes / radii[:, None, None]).numpy())


def fit_tube(
    features: Floats, columns: Ints, min_sigma: Floats, clock: int, step: float
) -> TimeIndexedTube:
    """Fit a tube to those `columns` of `features`: at each time, a Gaussian and some samples.

    `min_sigma` holds the smallest standard deviation that each feature may have. `clock` is the
    column of the time, and `step` is its usual change between two samples.
    """
    times, points = tensor(features[:, clock]), tensor(features[:, columns])
    # Only a few runs reach the latest times. Knots for those times would hold so few samples that
    # a healthy run is far from all of them, so the last knot takes these samples.
    start, end = float(times.min()), float(np.quantile(features[:, clock], 1 - 1 / MAX_KNOTS))
    span = max(end - start, step)
    count = min(round(span / step) + 1, MAX_KNOTS)
    pace = np.array([1, -start]) * (count - 1) / span
    knots = (times * pace[0] + pace[1] + 0.5).floor().long().clamp(max=count - 1)
    sizes = knots.bincount(minlength=count).double()
    knot_distances = (torch.arange(count)[:, None] - torch.arange(count)).double().abs()

    def smoothed(sums: Tensor, width: float) -> Tensor:
        # The second term lets a knot with no samples use those of its neighbours.
        weights = torch.exp(-0.5 * (knot_distances / width) ** 2) + 1e-9 / (1 + knot_distances) ** 4
        return torch.einsum("ij,j...->i...", weights / (weights @ sizes)[:, None], sums)

    means = smoothed(_sums(knots, points, count), 0.1)
    empty = np.empty(0)
    plain = TimeIndexedTube(columns, np.array([clock]), pace, means.numpy(), empty, empty)
    residuals = points - tensor(plain.knot_and_mean(features)[1])
    scatter = _scatter(knots, residuals, count)
    moves = means.diff(dim=0)[:, :, None] * means.diff(dim=0)[:, None]
    timing = (torch.cat([moves[:1], moves]) + torch.cat([moves, moves[-1:]])) / 2
    shapes = _shapes(
        smoothed(scatter, _SMOOTHING)
        + _POOLED_FRACTION * scatter.sum(dim=0) / len(points)
        + _JITTER**2 * timing
        + torch.diag(tensor(min_sigma[columns] ** 2))
    )
    spots = torch.zeros(count, SPOTS_PER_KNOT, len(columns), dtype=torch.float64)
    for knot in range(count):
        # A run may be a step early or late. The first spot is the mean itself.
        near = points[(knots - knot).abs() <= 1][:_MAX_POINTS_PER_KNOT]
        whitened = torch.cat([spots[knot, :1], (near - means[knot]) @ shapes[knot]])
        spots[knot] = whitened[_farthest_points(whitened, SPOTS_PER_KNOT)[0]]
    return TimeIndexedTube(columns, plain.clock, pace, plain.means, shapes.numpy(), spots.numpy())
