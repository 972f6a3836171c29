"""The loss that a subgradient descent minimises under the `rate` condition."""

import torch
from torch import Tensor

from barrier_ros.barrier.set_bounds import BoundedBarrier
from barrier_ros.barrier.tightening import tightened_slopes
from barrier_ros.problem.model import Problem
from barrier_ros.synthesis.learner import RowLoss
from barrier_ros.synthesis.rate.bound_prover import network_of
from barrier_ros.synthesis.torch_weights import flatten, unflatten


def weights_of(bounded: BoundedBarrier) -> Tensor:
    """Return the weights of `bounded` as one vector, scaled so that α is 0 and γ is 1."""
    return flatten(network_of(bounded).rescaled(0.0, 1 / bounded.unsafe_min))


def row_loss_near(
    problem: Problem, gain: Tensor, initial: Tensor, unsafe: Tensor, theta: Tensor
) -> RowLoss:
    """Return the paper's l^Δ + d, divided by (γ - α) / T so that a flat B gains nothing.

    `gain` is that of the features. α and γ are read at those of the `initial` and `unsafe` points
    at which B is highest and lowest for the weights `theta`.
    """
    network = unflatten(theta, len(gain))
    highest, lowest = network(initial, torch).argmax(), network(unsafe, torch).argmin()
    extremes = torch.stack([initial[highest], unsafe[lowest]])

    def loss(weights: Tensor, steps: Tensor) -> Tensor:
        network = unflatten(weights, len(gain))
        alpha, gamma = network(extremes, torch)
        rises = problem.horizon * tightened_slopes(problem, gain, network, steps, torch)
        return torch.where(gamma > alpha, rises / (gamma - alpha) - 1, torch.inf)

    return loss
