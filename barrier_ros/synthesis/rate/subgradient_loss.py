"""The loss of a subgradient descent under `rate`.

A step's load is its tightened slope as a share of the (γ - α) / T that is allowed.
"""

import torch
from torch import Tensor

from barrier_ros.barrier.set_bounds import BoundedBarrier
from barrier_ros.barrier.tightening import tightened_slopes
from barrier_ros.problem.model import Problem
from barrier_ros.synthesis.learner import RowLoss
from barrier_ros.synthesis.rate.bound_prover import body_of
from barrier_ros.synthesis.torch_weights import flatten, unflatten


def weights_of(bounded: BoundedBarrier) -> Tensor:
    """The weights scaled so that α is 0 and γ is 1, as a descent expects."""
    return flatten(body_of(bounded).rescaled(0.0, 1 / bounded.unsafe_min))


def row_loss_near(
    problem: Problem, gain: Tensor, initial: Tensor, unsafe: Tensor, theta: Tensor
) -> RowLoss:
    """The paper's l^Δ + d, divided by (γ - α) / T so that a flat B gains nothing.

    α and γ are read at those of the sets' points where they lie for the weights `theta`.
    """
    layer = unflatten(theta, len(gain))
    highest, lowest = layer(initial, torch).argmax(), layer(unsafe, torch).argmin()
    extremes = torch.stack([initial[highest], unsafe[lowest]])

    def loss(weights: Tensor, steps: Tensor) -> Tensor:
        layer = unflatten(weights, len(gain))
        alpha, gamma = layer(extremes, torch)
        loads = problem.horizon * tightened_slopes(problem, gain, layer, steps, torch)
        return torch.where(gamma > alpha, loads / (gamma - alpha) - 1, torch.inf)

    return loss
