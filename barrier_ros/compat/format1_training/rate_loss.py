"""The loss that format 1 was fitted by, under `rate`. It must go on giving the same weights."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import torch
from numpy.random import Generator
from scipy.spatial import KDTree
from torch import Tensor

from barrier_ros.arrays import Bools, Floats
from barrier_ros.barrier.branch_and_bound import BoxedSet
from barrier_ros.barrier.features import Features
from barrier_ros.barrier.mlp import TanhNetwork
from barrier_ros.barrier.onnx_graph import MAX_UNITS
from barrier_ros.barrier.set_bounds import empty_set_error
from barrier_ros.barrier.tightening import tightened_slopes, tightening
from barrier_ros.problem.model import Problem
from barrier_ros.synthesis.set_sampling import sample_boundary, sample_box, sample_set
from barrier_ros.synthesis.torch_weights import flatten, tensor, unflatten

_UNITS = 16
_POINTS = 250
_HEAVIEST = 100  # steps that get a gradient
_SOFTNESS = 0.02  # of the smooth maxima over the sets


@dataclass(frozen=True, eq=False)
class RateLoss:
    problem: Problem
    gain: Tensor
    # Features of points: in the initial set, in the unsafe sets, and no nearer to those than
    # the initial set is.
    initial: Tensor
    unsafe: Tensor
    clear: Tensor
    first_weights: Tensor

    @classmethod
    def from_sets(
        cls, problem: Problem, features: Features, initial: BoxedSet, unsafe: Mapping[str, BoxedSet]
    ) -> "RateLoss":
        random = np.random.default_rng(problem.seed)
        domain = sample_box(problem.low, problem.high, 4 * _POINTS, random)

        def points(label: str, patch: BoxedSet) -> Floats:
            inside = sample_set(patch, _POINTS, random)
            if not len(inside):
                raise empty_set_error(problem, label)
            edge = sample_boundary(
                patch.region, inside, domain[~patch.region.contains(domain)], random
            )
            return features(np.concatenate([inside, edge]))

        starts, clear = points("initial", initial), features(domain)
        groups, walls = [], []
        for name, patch in unsafe.items():
            groups.append(points(f"unsafe.{name}", patch))
            mask = np.isin(features.axes, patch.region.axes)
            tree = KDTree(groups[-1] * mask)
            clear = clear[tree.query(clear * mask)[0] >= tree.query(starts * mask)[0].min()]
            walls.append((tree, mask))
        clear = np.concatenate([starts[::2], clear[: 2 * _POINTS]])
        weights = flatten(_walls_between(starts, clear, walls, random))
        tensors = map(tensor, (features.gain, starts, np.concatenate(groups), clear))
        return cls(problem, *tensors, weights)  # type: ignore[call-arg]

    def with_points(self, initial: Floats, unsafe: Floats) -> "RateLoss":
        return replace(
            self,
            initial=torch.cat([self.initial, tensor(initial)]),
            unsafe=torch.cat([self.unsafe, tensor(unsafe)]),
        )

    def _layer(self, theta: Tensor) -> TanhNetwork:
        return unflatten(theta, len(self.gain))

    def _loads(self, layer: TanhNetwork, steps: Tensor) -> Tensor:
        slopes: Tensor = tightened_slopes(self.problem, self.gain, layer, steps, torch)
        return self.problem.horizon * slopes

    def sampled_gap(self, theta: Tensor) -> float:
        layer = self._layer(theta)
        return float(layer(self.unsafe, torch).min() - layer(self.initial, torch).max())

    def smooth(self, steps: Tensor) -> Callable[[Tensor], Tensor]:
        """One smooth loss for the sets and the steps, for L-BFGS."""

        def loss(theta: Tensor) -> Tensor:
            layer = self._layer(theta)
            alpha = _smooth_max(layer(self.initial, torch), _SOFTNESS)
            gamma = -_smooth_max(-layer(self.unsafe, torch), _SOFTNESS)
            total = 10 * (gamma - alpha - 1) ** 2 + 0.1 * alpha**2
            unseen = self._unseen_load(layer)
            total = total + 0.05 * (unseen.log1p().mean() + unseen.square().mean().sqrt().log1p())
            total = (
                total
                + 1e-3 * (layer.out.square().sum() + layer.skip.square().sum())
                + 1e-6 * layer.hidden.square().sum()
            )
            if len(steps):
                with torch.no_grad():
                    heaviest = self._loads(layer, steps).topk(min(len(steps), _HEAVIEST)).indices
                load = _smooth_max(self._loads(layer, steps[heaviest]), 0.05)
                # The logarithm keeps a heavy load from outweighing the sets.
                total = total + torch.nn.functional.softplus(load, beta=3).log1p()
            return cast(Tensor, total)

        return loss

    def _unseen_load(self, layer: TanhNetwork) -> Tensor:
        """The load that any run could have clear of the unsafe sets. It stands in for them."""
        problem = self.problem
        steps_s = torch.full((len(self.clear),), problem.max_gap, dtype=torch.float64)
        load: Tensor = tightening(problem, self.gain, layer, self.clear, steps_s, torch)
        # One d for all states punishes a step in B anywhere, so only these two can afford one.
        if problem.tightening in ("local", "none"):
            crossing = float(np.linalg.norm(problem.high - problem.low)) / problem.horizon
            speed = problem.dynamics.max_speed if problem.dynamics else 10 * crossing
            load = load + speed * layer.gradient_norms(self.gain, self.clear, torch)
        return problem.horizon * load


def _smooth_max(values: Tensor, softness: float) -> Tensor:
    return softness * torch.logsumexp(values / softness, dim=0)


def _walls_between(
    starts: Floats, clear: Floats, unsafe: list[tuple[KDTree, Bools]], random: Generator
) -> TanhNetwork:
    """Starting weights: each unit is a soft wall between a safe point and an unsafe set."""
    hidden, bias = [], []
    for unit in range(min(max(_UNITS, 4 * len(unsafe)), MAX_UNITS)):
        tree, mask = unsafe[unit % len(unsafe)]
        pool = starts if unit % (2 * len(unsafe)) < len(unsafe) else clear
        point = pool[random.integers(len(pool))] * mask
        towards = tree.data[tree.query(point)[1]] - point
        hidden.append(4 * towards / (towards @ towards + 1e-4))
        bias.append(-hidden[-1] @ (point + 0.7 * towards))
    out = np.full(len(bias), 1 / len(bias))
    return TanhNetwork(
        np.array(hidden).T, np.array(bias), out, np.zeros(starts.shape[1]), out.sum()
    )
