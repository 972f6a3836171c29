"""Converts a network's weights to and from one torch vector, and minimises a loss over it."""

from collections.abc import Callable
from dataclasses import fields

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from barrier_ros.arrays import Floats
from barrier_ros.barrier.mlp import TanhNetwork


def tensor(values: Floats) -> Tensor:
    """Return `values` as a new float64 tensor."""
    # A copy has torch's own memory alignment, and alignment can change rounding.
    return torch.tensor(np.ascontiguousarray(values), dtype=torch.float64)


def flatten(network: TanhNetwork) -> Tensor:
    """Return the weights of `network` as one vector, with square roots for the output weights.

    That keeps those from becoming negative, so the bounds need no |weight|, which is not smooth.
    It loses nothing, since tanh is odd.
    """
    parts = (network.hidden, network.bias, np.sqrt(network.out), network.skip, network.offset)
    return tensor(np.concatenate([np.ravel(part) for part in parts]))


def unflatten(theta: Tensor, features: int) -> TanhNetwork:
    """Return the network of tensors, with that many `features`, that `theta` was flattened from."""
    units = (len(theta) - features - 1) // (features + 2)
    hidden, bias, root, skip, offset = torch.split(
        theta, [features * units, units, units, features, 1]
    )
    return TanhNetwork(hidden.reshape(features, units), bias, root * root, skip, offset[0])


def to_numpy(theta: Tensor, features: int) -> TanhNetwork:
    """Return the same network as `unflatten`, but made of numpy arrays."""
    network = unflatten(theta, features)
    return TanhNetwork(
        *(getattr(network, part.name).detach().numpy().copy() for part in fields(network))
    )


def minimize_lbfgs(loss: Callable[[Tensor], Tensor], theta: Tensor, steps: int) -> Tensor:
    """Return the weights after at most `steps` of L-BFGS on `loss`, starting from `theta`."""

    def value_and_gradient(point: Floats) -> tuple[float, Floats]:
        weights = tensor(point).requires_grad_()
        value = loss(weights)
        return value.item(), torch.autograd.grad(value, weights)[0].numpy()

    options = {"maxiter": steps, "maxfun": 2 * steps, "maxcor": 20, "ftol": 1e-9, "gtol": 1e-8}
    result = minimize(
        value_and_gradient, theta.numpy(), jac=True, method="L-BFGS-B", options=options
    )
    return tensor(result.x) if np.isfinite(result.x).all() else theta
