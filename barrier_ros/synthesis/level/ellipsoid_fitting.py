"""Fits one view of the envelope to points of features, in torch."""

import numpy as np
import torch
from torch import Tensor

from barrier_ros.arrays import Floats, Ints
from barrier_ros.barrier.envelope import MAX_KNOTS, SPOTS_PER_KNOT, EllipsoidUnion, TimeIndexedTube
from barrier_ros.synthesis.torch_weights import tensor

_ROUNDS = 6
_PRIOR_POINTS = 10  # a piece's shape leans this much towards the mean shape
_BLOCK = 2048

_MAX_AT_A_KNOT = 512
_BLUR = 0.5  # knots over which a shape is averaged
_POOLED = 0.001  # of the mean shape, so that no quiet moment is judged by a hair
_JITTER = 0.5  # knots by which a run may be early or late


def _far_apart(points: Tensor, count: int) -> tuple[list[int], Tensor]:
    """Each point that is farthest from those before it, and the nearest of them for all points.

    So places where runs linger get no more pieces than those that they pass.
    """
    chosen, labels = [0], torch.zeros(len(points), dtype=torch.int64)
    lengths = points.square().sum(dim=1)
    gaps = torch.full_like(lengths, torch.inf)
    while True:
        latest = torch.addmv(lengths + lengths[chosen[-1]], points, points[chosen[-1]], alpha=-2)
        labels.masked_fill_(latest < gaps, len(chosen) - 1)
        gaps = torch.minimum(gaps, latest)
        if len(chosen) == count:
            return chosen, labels
        chosen.append(int(gaps.argmax()))


def _sums(labels: Tensor, values: Tensor, count: int) -> Tensor:
    return values.new_zeros((count, *values.shape[1:])).index_add_(0, labels, values)


def _scatter(labels: Tensor, residuals: Tensor, count: int) -> Tensor:
    """The sum of each label's outer products."""
    columns = [_sums(labels, residuals * column[:, None], count) for column in residuals.T]
    return torch.stack(columns, dim=1)


def _shapes(covariances: Tensor) -> Tensor:
    shapes: Tensor = torch.linalg.inv(torch.linalg.cholesky(covariances)).mT
    return shapes.contiguous()


def fit_pieces(features: Floats, columns: Ints, floor: Floats, count: int) -> EllipsoidUnion:
    """A mixture of Gaussians, by hard expectation and maximisation, none thinner than `floor`."""
    points, least = tensor(features[:, columns]), torch.diag(tensor(floor[columns] ** 2))
    spread = (points.var(dim=0, correction=0) + least.diag()).sqrt()
    _, labels = _far_apart((points - points.mean(dim=0)) / spread, count)
    costs = torch.empty_like(points[:, 0])
    for _ in range(_ROUNDS):
        _, labels, sizes = torch.unique(labels, return_inverse=True, return_counts=True)
        centres = _sums(labels, points, len(sizes)) / sizes[:, None]
        scatter = _scatter(labels, points - centres[labels], len(sizes))
        leaning = scatter + _PRIOR_POINTS * scatter.sum(dim=0) / len(points)
        shapes = _shapes(leaning / (sizes + _PRIOR_POINTS)[:, None, None] + least)
        pieces = EllipsoidUnion(columns, centres.numpy(), shapes.numpy())
        volumes = -2 * shapes.diagonal(dim1=1, dim2=2).log().sum(dim=1)
        # Written in place: small results between large blocks would keep those from being reused.
        for block, cost, label in zip(
            *(torch.split(t, _BLOCK) for t in (points, costs, labels)), strict=True
        ):
            distances = pieces.squared_distances(block, torch).add_(volumes)
            torch.min(distances, dim=1, out=(cost, label))
    # Size each piece to its own points, but none below the typical one.
    reach = torch.zeros_like(volumes).scatter_reduce(0, labels, costs - volumes[labels], "amax")
    reach = reach.clamp(min=max(float(reach.median()), 1.0)).sqrt()
    return EllipsoidUnion(columns, pieces.centres, (shapes / reach[:, None, None]).numpy())


def fit_schedule(
    features: Floats, columns: Ints, floor: Floats, clock: int, step: float
) -> TimeIndexedTube:
    """A Gaussian at each moment, and the samples that lie farthest apart by its measure.

    `step` is the clock's usual change between two samples.
    """
    times, points = tensor(features[:, clock]), tensor(features[:, columns])
    # Few runs last longest, or end on a gap past the horizon. Knots of their own would hold so few
    # samples that a healthy run is far from all of them, so the last knot takes them.
    start, end = float(times.min()), float(np.quantile(features[:, clock], 1 - 1 / MAX_KNOTS))
    span = max(end - start, step)
    count = min(round(span / step) + 1, MAX_KNOTS)
    pace = np.array([1, -start]) * (count - 1) / span
    knots = (times * pace[0] + pace[1] + 0.5).floor().long().clamp(max=count - 1)
    sizes = knots.bincount(minlength=count).double()
    apart = (torch.arange(count)[:, None] - torch.arange(count)).double().abs()

    def blurred(sums: Tensor, width: float) -> Tensor:
        # The second term lets a knot with no samples take its neighbours'.
        weights = torch.exp(-0.5 * (apart / width) ** 2) + 1e-9 / (1 + apart) ** 4
        return torch.einsum("ij,j...->i...", weights / (weights @ sizes)[:, None], sums)

    means = blurred(_sums(knots, points, count), 0.1)
    empty = np.empty(0)
    plain = TimeIndexedTube(columns, np.array([clock]), pace, means.numpy(), empty, empty)
    residuals = points - tensor(plain.knot_and_mean(features)[1])
    scatter = _scatter(knots, residuals, count)
    moves = means.diff(dim=0)[:, :, None] * means.diff(dim=0)[:, None]
    timing = (torch.cat([moves[:1], moves]) + torch.cat([moves, moves[-1:]])) / 2
    shapes = _shapes(
        blurred(scatter, _BLUR)
        + _POOLED * scatter.sum(dim=0) / len(points)
        + _JITTER**2 * timing
        + torch.diag(tensor(floor[columns] ** 2))
    )
    spots = torch.zeros(count, SPOTS_PER_KNOT, len(columns), dtype=torch.float64)
    for knot in range(count):
        # A run may be a step early or late. The first spot is the mean itself.
        near = points[(knots - knot).abs() <= 1][:_MAX_AT_A_KNOT]
        own = torch.cat([spots[knot, :1], (near - means[knot]) @ shapes[knot]])
        spots[knot] = own[_far_apart(own, SPOTS_PER_KNOT)[0]]
    return TimeIndexedTube(columns, plain.clock, pace, plain.means, shapes.numpy(), spots.numpy())
