"""A layer's weights as one torch vector, and the deterministic optimiser that trains them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from barrier_ros.arrays import Floats
from barrier_ros.barrier.mlp import TanhNetwork


@contextmanager
def torch_for_training() -> Iterator[None]:
    """One thread, and gradients, whatever the caller has set."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.enable_grad():
            yield
    finally:
        torch.set_num_threads(threads)


def tensor(values: Floats) -> Tensor:
    # A copy, because torch aligns its own memory, and alignment can change rounding.
    return torch.tensor(np.ascontiguousarray(values), dtype=torch.float64)


def flatten(layer: TanhNetwork) -> Tensor:
    """Output weights, which must not be negative, are kept as their square roots.

    tanh is odd, so that loses nothing, and it takes the kink out of the bounds' |weight|.
    """
    parts = (layer.hidden, layer.bias, np.sqrt(layer.out), layer.skip, layer.offset)
    return tensor(np.concatenate([np.ravel(part) for part in parts]))


def unflatten(theta: Tensor, features: int) -> TanhNetwork:
    units = (len(theta) - features - 1) // (features + 2)
    hidden, bias, root, skip, offset = torch.split(
        theta, [features * units, units, units, features, 1]
    )
    return TanhNetwork(hidden.reshape(features, units), bias, root * root, skip, offset[0])


def to_numpy(layer: TanhNetwork) -> TanhNetwork:
    return TanhNetwork(
        *(getattr(layer, part.name).detach().numpy().copy() for part in fields(layer))
    )


def minimize_lbfgs(loss: Callable[[Tensor], Tensor], theta: Tensor, steps: int) -> Tensor:
    """At most `steps` of L-BFGS from `theta`."""

    def value_and_gradient(point: Floats) -> tuple[float, Floats]:
        weights = tensor(point).requires_grad_()
        value = loss(weights)
        return value.item(), torch.autograd.grad(value, weights)[0].numpy()

    options = {"maxiter": steps, "maxfun": 2 * steps, "maxcor": 20, "ftol": 1e-9, "gtol": 1e-8}
    result = minimize(
        value_and_gradient, theta.numpy(), jac=True, method="L-BFGS-B", options=options
    )
    return tensor(result.x) if np.isfinite(result.x).all() else theta


def torch_traits(values: Floats) -> tuple[str, str, bytes]:
    """torch's version, the vector instructions that it uses, and a small fit to `values`."""
    data = tensor(values)
    fitted = minimize_lbfgs(lambda w: torch.tanh(data @ data.T @ data @ w).logsumexp(0), data[0], 5)
    return str(torch.__version__), torch.backends.cpu.get_cpu_capability(), fitted.numpy().tobytes()
