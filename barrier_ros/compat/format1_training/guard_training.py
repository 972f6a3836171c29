"""Trains the guards of format 1. A guard is a network that is high on one unsafe set."""

import numpy as np
import torch
from numpy.random import Generator
from scipy.spatial import KDTree
from torch import Tensor

from barrier_ros.arrays import Floats
from barrier_ros.barrier.branch_and_bound import BoxedSet, minimise
from barrier_ros.barrier.features import Features
from barrier_ros.barrier.format1_pieces import Format1Guard
from barrier_ros.barrier.mlp import TanhNetwork
from barrier_ros.barrier.set_bounds import SEARCH_BUDGET, empty_set_error
from barrier_ros.problem.model import Problem
from barrier_ros.synthesis.set_sampling import sample_boundary, sample_box, sample_set
from barrier_ros.synthesis.torch_weights import flatten, minimize_lbfgs, tensor, to_numpy, unflatten

# A guard is proved to be above this on its set. The envelope stays well below it.
GUARD_LEVEL = 0.9

_UNITS = 24
_POINTS = 500
_ROUNDS = 3  # of training, each adding the points where the proof was weakest
_PRECISION = 0.002  # how closely a guard may follow its set, as a fraction of the set's size


def make_guard(problem: Problem, features: Features, name: str, boxed: BoxedSet) -> Format1Guard:
    """Return a guard for the unsafe set `boxed`, which has that `name`. Raise if it is empty."""
    random = np.random.default_rng(problem.seed)
    inside = sample_set(boxed, _POINTS, random)
    if not len(inside):
        raise empty_set_error(problem, f"unsafe.{name}")
    widths = boxed.high - boxed.low
    near_low = np.maximum(boxed.low - widths / 2, problem.low)
    near_high = np.minimum(boxed.high + widths / 2, problem.high)
    anywhere = sample_box(problem.low, problem.high, _POINTS, random)
    near = sample_box(near_low, np.maximum(near_low, near_high), 2 * _POINTS, random)
    around = np.concatenate([anywhere, near])
    networks = [_box_network(problem, features, boxed)]
    if not _fills_its_box(problem, boxed, random):
        networks.append(_trained_network(features, boxed, inside, around, random))
    guards = [_as_guard(network, features, boxed) for network in networks]
    # Both are proved. The one that is positive on fewer points gives fewer false alarms.
    return min(guards, key=lambda guard: int((guard(features(around)) > 0).sum()))


def _fills_its_box(problem: Problem, boxed: BoxedSet, random: Generator) -> bool:
    inset = 1e-6 * (boxed.high - boxed.low)
    points = sample_box(boxed.low + inset, boxed.high - inset, 20 * _POINTS, random)
    on_angles = problem.angles[list(boxed.region.axes)].any()
    return not on_angles and bool(boxed.region.contains(points).all())


def _box_network(problem: Problem, features: Features, boxed: BoxedSet) -> TanhNetwork:
    """Return a network with a unit for each face of the set's box, which drops just outside it."""
    (middle,), (radius,) = features.enclose(boxed.low[None], boxed.high[None])
    columns = np.flatnonzero(np.isin(features.axes, boxed.region.axes))
    # In a wide domain the set is wide too, so the drop is also kept narrower than the margin.
    margins = (problem.inflation[features.axes] * features.gain)[columns]
    steepness = 10 / np.minimum(_PRECISION * radius[columns], margins / 20).clip(min=1e-8)
    hidden = np.eye(len(middle))[:, columns] * steepness
    low, high = ((middle + sign * radius)[columns] * steepness for sign in (-1, 1))
    out = np.ones(2 * len(columns))
    bias = np.concatenate([-low, high]) + 5
    return TanhNetwork(np.hstack([hidden, -hidden]), bias, out, np.zeros(len(middle)), -out.sum())


def _as_guard(network: TanhNetwork, features: Features, boxed: BoxedSet) -> Format1Guard:
    """Return `network` as a guard, scaled so that it is proved above GUARD_LEVEL on the set."""
    found = minimise(network, features, boxed, tolerance=_PRECISION, budget=SEARCH_BUDGET)
    height = np.arctanh(GUARD_LEVEL) * 1.01
    return Format1Guard(network.rescaled(found.bound - _PRECISION, height / _PRECISION))


def _trained_network(
    features: Features, boxed: BoxedSet, inside: Floats, around: Floats, random: Generator
) -> TanhNetwork:
    """Fit a network that is 0 or more on the set, and falls with the distance from it."""
    region = boxed.region
    (middle,), (radius,) = features.enclose(boxed.low[None], boxed.high[None])
    # Train where the set's box spans [-1, 1], however small it is in the domain.
    scaling = np.diag(1 / np.maximum(radius, 1e-6))[:, np.isin(features.axes, region.axes)]

    def rescaled(states: Floats) -> Floats:
        return np.asarray((features(states) - middle) @ scaling)

    outside = around[~region.contains(around)]
    boundary = sample_boundary(region, inside, outside, random)
    boundary_tree = KDTree(rescaled(boundary))
    offsets = random.normal(size=boundary.shape)
    offsets *= random.choice([0.01, 0.03, 0.1], (len(boundary), 1))
    close = boundary + offsets * (boxed.high - boxed.low)
    outside = rescaled(np.concatenate([outside, close[~region.contains(close)]]))
    distances = tensor(np.minimum(boundary_tree.query(outside)[0], 0.3))
    high_points, low_points = tensor(rescaled(np.concatenate([inside, boundary]))), tensor(outside)

    def loss(theta: Tensor) -> Tensor:
        network = unflatten(theta, scaling.shape[1])
        too_low = torch.relu(-network(high_points, torch)) / 0.02
        too_high = torch.relu(network(low_points, torch) + distances / 2) / (distances + 0.03)
        size = network.out.square().sum() + 100 * network.skip.square().sum()
        return too_low.square().mean() + too_high.square().mean() + 1e-4 * size  # type: ignore[no-any-return]

    theta = flatten(_initial_network(rescaled(boundary), outside, random))
    for _ in range(_ROUNDS):
        theta = minimize_lbfgs(loss, theta, steps=120)
        local = to_numpy(theta, scaling.shape[1])
        hidden, skip = scaling @ local.hidden, scaling @ local.skip
        network = TanhNetwork(
            hidden, local.bias - middle @ hidden, local.out, skip, local.offset - middle @ skip
        )
        found = minimise(network, features, boxed, tolerance=0.01, budget=10_000)
        weakest = np.resize(found.worst_states, (32, boundary.shape[1]))
        high_points = torch.cat([high_points, tensor(rescaled(weakest))])
    return network


def _initial_network(boundary: Floats, outside: Floats, random: Generator) -> TanhNetwork:
    """Return starting weights, in which each unit is a smooth step at a point of the `boundary`."""
    through = boundary[random.integers(len(boundary), size=_UNITS)]
    normals = random.normal(size=through.shape)
    if len(outside):
        ranks = [*range(1, min(len(outside), 20) + 1)]
        beyond = outside[KDTree(outside).query(through, k=ranks)[1]]
        normals = 1e-3 * normals + through - beyond.mean(axis=1)
    normals *= 4 / np.linalg.norm(normals, axis=1, keepdims=True)
    bias = 0.5 - (normals * through).sum(axis=1)
    out = np.full(_UNITS, 0.02)
    return TanhNetwork(normals.T, bias, out, np.zeros(boundary.shape[1]), -out.sum() / 2)
