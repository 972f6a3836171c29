"""The trained guards of format 1, made from the problem alone.

`verify` trains such a certificate again, so this must go on giving the same weights.
"""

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

# A guard is proved above this on its set. It is well above the envelope.
GUARD_LEVEL = 0.9

_UNITS = 24
_POINTS = 500
_ROUNDS = 3  # of training, each adding the points where the proof was weakest
_PRECISION = 0.002  # of the set's size: how tightly a guard may hug it


def make_guard(problem: Problem, features: Features, name: str, patch: BoxedSet) -> Format1Guard:
    random = np.random.default_rng(problem.seed)
    inside = sample_set(patch, _POINTS, random)
    if not len(inside):
        raise empty_set_error(problem, f"unsafe.{name}")
    widths = patch.high - patch.low
    near_low = np.maximum(patch.low - widths / 2, problem.low)
    near_high = np.minimum(patch.high + widths / 2, problem.high)
    around = np.concatenate(
        [
            sample_box(problem.low, problem.high, _POINTS, random),
            sample_box(near_low, np.maximum(near_low, near_high), 2 * _POINTS, random),
        ]
    )
    layers = [_box_layer(problem, features, patch)]
    if not _fills_its_box(problem, patch, random):
        layers.append(_trained_layer(features, patch, inside, around, random))
    guards = [_steepened(layer, features, patch) for layer in layers]
    # Either is sound. The one that claims less ground alarms less.
    return min(guards, key=lambda guard: int((guard(features(around)) > 0).sum()))


def _fills_its_box(problem: Problem, patch: BoxedSet, random: Generator) -> bool:
    inset = 1e-6 * (patch.high - patch.low)
    points = sample_box(patch.low + inset, patch.high - inset, 20 * _POINTS, random)
    on_angles = problem.angles[list(patch.region.axes)].any()
    return not on_angles and bool(patch.region.contains(points).all())


def _box_layer(problem: Problem, features: Features, patch: BoxedSet) -> TanhNetwork:
    """A unit for each face of the set's box, which falls off just outside it."""
    (middle,), (radius,) = features.enclose(patch.low[None], patch.high[None])
    columns = np.flatnonzero(np.isin(features.axes, patch.region.axes))
    # In a wide domain the set is wide too, so the edge is also kept small against the inflation.
    margins = (problem.inflation[features.axes] * features.gain)[columns]
    steepness = 10 / np.minimum(_PRECISION * radius[columns], margins / 20).clip(min=1e-8)
    hidden = np.eye(len(middle))[:, columns] * steepness
    low, high = ((middle + sign * radius)[columns] * steepness for sign in (-1, 1))
    out = np.ones(2 * len(columns))
    bias = np.concatenate([-low, high]) + 5
    return TanhNetwork(np.hstack([hidden, -hidden]), bias, out, np.zeros(len(middle)), -out.sum())


def _steepened(layer: TanhNetwork, features: Features, patch: BoxedSet) -> Format1Guard:
    """Scale the layer so that the guard is above GUARD_LEVEL where the layer is proved high."""
    found = minimise(layer, features, patch, tolerance=_PRECISION, budget=SEARCH_BUDGET)
    height = np.arctanh(GUARD_LEVEL) * 1.01
    return Format1Guard(layer.rescaled(found.bound - _PRECISION, height / _PRECISION))


def _trained_layer(
    features: Features, patch: BoxedSet, inside: Floats, around: Floats, random: Generator
) -> TanhNetwork:
    """Fit a layer that is 0 or more on the set, and falls with the distance from it."""
    region = patch.region
    (middle,), (radius,) = features.enclose(patch.low[None], patch.high[None])
    # Train where the set's box spans [-1, 1], however small it is in the domain.
    zoom = np.diag(1 / np.maximum(radius, 1e-6))[:, np.isin(features.axes, region.axes)]

    def zoomed(states: Floats) -> Floats:
        return np.asarray((features(states) - middle) @ zoom)

    outside = around[~region.contains(around)]
    edge = sample_boundary(region, inside, outside, random)
    edge_points = KDTree(zoomed(edge))
    offsets = random.normal(size=edge.shape) * random.choice([0.01, 0.03, 0.1], (len(edge), 1))
    close = edge + offsets * (patch.high - patch.low)
    outside = zoomed(np.concatenate([outside, close[~region.contains(close)]]))
    distances = tensor(np.minimum(edge_points.query(outside)[0], 0.3))
    high_points, low_points = tensor(zoomed(np.concatenate([inside, edge]))), tensor(outside)

    def loss(theta: Tensor) -> Tensor:
        layer = unflatten(theta, zoom.shape[1])
        too_low = torch.relu(-layer(high_points, torch)) / 0.02
        too_high = torch.relu(layer(low_points, torch) + distances / 2) / (distances + 0.03)
        size = layer.out.square().sum() + 100 * layer.skip.square().sum()
        return too_low.square().mean() + too_high.square().mean() + 1e-4 * size  # type: ignore[no-any-return]

    theta = flatten(_facing_the_edge(zoomed(edge), outside, random))
    for _ in range(_ROUNDS):
        theta = minimize_lbfgs(loss, theta, steps=120)
        small = to_numpy(unflatten(theta, zoom.shape[1]))
        hidden, skip = zoom @ small.hidden, zoom @ small.skip
        layer = TanhNetwork(
            hidden, small.bias - middle @ hidden, small.out, skip, small.offset - middle @ skip
        )
        worst_states = minimise(layer, features, patch, tolerance=0.01, budget=10_000).worst_states
        high_points = torch.cat(
            [high_points, tensor(zoomed(np.resize(worst_states, (32, edge.shape[1]))))]
        )
    return layer


def _facing_the_edge(edge: Floats, outside: Floats, random: Generator) -> TanhNetwork:
    """Starting weights: each unit is a soft wall through a point of the boundary."""
    through = edge[random.integers(len(edge), size=_UNITS)]
    normals = random.normal(size=through.shape)
    if len(outside):
        beyond = outside[
            KDTree(outside).query(through, k=[*range(1, min(len(outside), 20) + 1)])[1]
        ]
        normals = 1e-3 * normals + through - beyond.mean(axis=1)
    normals *= 4 / np.linalg.norm(normals, axis=1, keepdims=True)
    bias = 0.5 - (normals * through).sum(axis=1)
    out = np.full(_UNITS, 0.02)
    return TanhNetwork(normals.T, bias, out, np.zeros(edge.shape[1]), -out.sum() / 2)
