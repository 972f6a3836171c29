"""The loss that format 1 minimises under `rate`. synthesis/rate defines the slope ratio."""

import copy
from collections.abc import Callable
from typing import cast

import numpy as np
import torch
from numpy.random import Generator
from scipy.spatial import KDTree
from torch import Tensor

from barrier_ros.arrays import Bools, Floats
from barrier_ros.barrier.branch_and_bound import BoxedSet
from barrier_ros.barrier.mlp import TanhNetwork
from barrier_ros.barrier.onnx_graph import MAX_UNITS
from barrier_ros.barrier.set_bounds import empty_set_error
from barrier_ros.barrier.tightening import tightened_slopes, tightening
from barrier_ros.problem.model import Problem
from barrier_ros.synthesis.rate.bound_prover import Prover
from barrier_ros.synthesis.set_sampling import sample_boundary, sample_box, sample_set
from barrier_ros.synthesis.torch_weights import flatten, tensor, unflatten

_UNITS = 16
_POINTS = 250
_STEEPEST_STEPS = 100  # steps that get a gradient
_SOFTNESS = 0.02  # of the smooth maxima over the sets


class RateLoss:
    """The loss for one problem, on random points of the sets of `prover`, held as features."""

    def __init__(self, problem: Problem, prover: Prover) -> None:
        self.problem, features = problem, prover.features
        random = np.random.default_rng(problem.seed)
        domain = sample_box(problem.low, problem.high, 4 * _POINTS, random)

        def points(label: str, boxed: BoxedSet) -> Floats:
            inside = sample_set(boxed, _POINTS, random)
            if not len(inside):
                raise empty_set_error(problem, label)
            outside = domain[~boxed.region.contains(domain)]
            boundary = sample_boundary(boxed.region, inside, outside, random)
            return features(np.concatenate([inside, boundary]))

        starts, clear = points("initial", prover.initial), features(domain)
        groups, trees = [], []
        for name, boxed in prover.unsafe.items():
            groups.append(points(f"unsafe.{name}", boxed))
            mask = np.isin(features.axes, boxed.region.axes)
            tree = KDTree(groups[-1] * mask)
            clear = clear[tree.query(clear * mask)[0] >= tree.query(starts * mask)[0].min()]
            trees.append((tree, mask))
        clear = np.concatenate([starts[::2], clear[: 2 * _POINTS]])
        self.first_weights = flatten(_initial_network(starts, clear, trees, random))
        self.gain = tensor(features.gain)
        self.initial, self.unsafe = tensor(starts), tensor(np.concatenate(groups))
        self.clear = tensor(clear)  # no nearer to an unsafe set than the initial set is

    def with_points(self, initial: Floats, unsafe: Floats) -> "RateLoss":
        """Return this loss with more `initial` and `unsafe` points, which are given as features."""
        loss = copy.copy(self)
        loss.initial = torch.cat([self.initial, tensor(initial)])
        loss.unsafe = torch.cat([self.unsafe, tensor(unsafe)])
        return loss

    def _slope_ratios(self, network: TanhNetwork, steps: Tensor) -> Tensor:
        slopes: Tensor = tightened_slopes(self.problem, self.gain, network, steps, torch)
        return self.problem.horizon * slopes

    def sampled_gap(self, theta: Tensor) -> float:
        """Return γ - α for the weights `theta`, as far as the points show it."""
        network = unflatten(theta, len(self.gain))
        return float(network(self.unsafe, torch).min() - network(self.initial, torch).max())

    def smooth(self, steps: Tensor) -> Callable[[Tensor], Tensor]:
        """Return one smooth function of the weights, which covers the sets and the `steps`."""

        def loss(theta: Tensor) -> Tensor:
            network = unflatten(theta, len(self.gain))
            alpha = _smooth_max(network(self.initial, torch), _SOFTNESS)
            gamma = -_smooth_max(-network(self.unsafe, torch), _SOFTNESS)
            total = 10 * (gamma - alpha - 1) ** 2 + 0.1 * alpha**2
            possible = self._possible_ratios(network)
            steepness = possible.log1p().mean() + possible.square().mean().sqrt().log1p()
            total = total + 0.05 * steepness
            total = total + 1e-3 * (network.out.square().sum() + network.skip.square().sum())
            total = total + 1e-6 * network.hidden.square().sum()
            if len(steps):
                with torch.no_grad():
                    ratios = self._slope_ratios(network, steps)
                steepest = ratios.topk(min(len(steps), _STEEPEST_STEPS)).indices
                ratio = _smooth_max(self._slope_ratios(network, steps[steepest]), 0.05)
                # The logarithm keeps a high slope ratio from outweighing the sets.
                total = total + torch.nn.functional.softplus(ratio, beta=3).log1p()
            return cast(Tensor, total)

        return loss

    def _possible_ratios(self, network: TanhNetwork) -> Tensor:
        """Return the slope ratios that unseen runs could have, away from the unsafe sets."""
        problem = self.problem
        steps_s = torch.full((len(self.clear),), problem.max_gap, dtype=torch.float64)
        ratio: Tensor = tightening(problem, self.gain, network, self.clear, steps_s, torch)
        # The other tightenings penalise a steep B everywhere, so only these allow a sharp rise.
        if problem.tightening in ("local", "none"):
            crossing = float(np.linalg.norm(problem.high - problem.low)) / problem.horizon
            speed = problem.dynamics.max_speed if problem.dynamics else 10 * crossing
            ratio = ratio + speed * network.gradient_norms(self.gain, self.clear, torch)
        return problem.horizon * ratio


def _smooth_max(values: Tensor, softness: float) -> Tensor:
    return softness * torch.logsumexp(values / softness, dim=0)


def _initial_network(
    starts: Floats, clear: Floats, unsafe: list[tuple[KDTree, Bools]], random: Generator
) -> TanhNetwork:
    """Return starting weights. Each unit is a smooth step from a safe point to an unsafe set."""
    hidden, bias = [], []
    for unit in range(min(max(_UNITS, 4 * len(unsafe)), MAX_UNITS)):
        tree, mask = unsafe[unit % len(unsafe)]
        pool = starts if unit % (2 * len(unsafe)) < len(unsafe) else clear
        point = pool[random.integers(len(pool))] * mask
        towards = tree.data[tree.query(point)[1]] - point
        hidden.append(4 * towards / (towards @ towards + 1e-4))
        bias.append(-hidden[-1] @ (point + 0.7 * towards))
    out = np.full(len(bias), 1 / len(bias))
    skip = np.zeros(starts.shape[1])
    return TanhNetwork(np.array(hidden).T, np.array(bias), out, skip, out.sum())
