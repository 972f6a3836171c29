"""What decides how training rounds, and so whether it can be repeated bit for bit."""

import hashlib
import platform
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

from barrier_ros import __version__
from barrier_ros.problem.model import Problem


def uses_torch(problem: Problem) -> bool:
    """Under `rate` a fit is a linear program, and loading torch would take longer than training."""
    return (
        problem.condition == "level"
        or problem.method == "subgradient"
        or not problem.rules.uses_current_trainers
    )


@contextmanager
def one_thread(problem: Problem) -> Iterator[None]:
    """Sums split over threads round differently by the number of threads."""
    with ExitStack() as stack:
        if uses_torch(problem):
            from barrier_ros.synthesis.torch_weights import torch_for_training

            stack.enter_context(torch_for_training())
        # It reaches only the libraries that are loaded by now.
        stack.enter_context(threadpool_limits(1))
        yield


def environment(problem: Problem) -> dict[str, str]:
    """Equal environments must give this problem equal weights."""
    found = {"barrier_ros": __version__, "numpy": np.__version__, "scipy": scipy.__version__}
    values = np.sin(np.arange(1.0, 4097.0)).reshape(-1, 16)
    with one_thread(problem):
        if uses_torch(problem):
            from barrier_ros.synthesis.torch_weights import torch_traits

            found["torch"], instructions, probe = torch_traits(values)
        else:
            instructions = " ".join(_vector_instructions())
            factor = scipy.linalg.cho_factor(values @ values.T + np.eye(len(values)))
            probe = np.exp(scipy.linalg.cho_solve(factor, values)).tobytes()
        probe += np.tanh(values @ values.T @ values).tobytes()
    found["machine"] = f"{platform.machine()} {instructions}".strip()
    return found | {"rounding": hashlib.sha256(probe).hexdigest()[:16]}


def _vector_instructions() -> list[str]:
    """Those that numpy uses here. Before 1.25 it could only print them."""
    config = getattr(np.__config__, "CONFIG", {})
    return list(config.get("SIMD Extensions", {}).get("found", []))
