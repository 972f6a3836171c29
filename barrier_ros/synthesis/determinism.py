"""Controls and records how training rounds, so that it can be repeated bit for bit."""

import hashlib
import platform
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

from barrier_ros import __version__
from barrier_ros.arrays import Floats
from barrier_ros.problem.model import Problem


@contextmanager
def one_thread(problem: Problem) -> Iterator[None]:
    """Run the training of `problem` on one thread, since a sum's rounding depends on their number.

    It also enables torch's gradients, in case the caller has disabled them.
    """
    with ExitStack() as stack:
        if _uses_torch(problem):
            import torch

            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
            stack.enter_context(torch.enable_grad())
        # This comes last, because it only limits libraries that are already loaded.
        stack.enter_context(threadpool_limits(1))
        yield


def environment(problem: Problem) -> dict[str, str]:
    """Return the versions, the processor type and a hash of how a test computation rounds.

    Machines with equal results must train equal weights for `problem`.
    """
    found = {"barrier_ros": __version__, "numpy": np.__version__, "scipy": scipy.__version__}
    values = np.sin(np.arange(1.0, 4097.0)).reshape(-1, 16)
    with one_thread(problem):
        if _uses_torch(problem):
            found["torch"], instructions, probe = _probe_torch(values)
        else:
            instructions, probe = _probe_numpy(values)
        probe += np.tanh(values @ values.T @ values).tobytes()
    found["machine"] = f"{platform.machine()} {instructions}".strip()
    return found | {"rounding": hashlib.sha256(probe).hexdigest()[:16]}


def _uses_torch(problem: Problem) -> bool:
    """Under `rate` a fit is a linear program, and loading torch would take longer than training."""
    return (
        problem.condition == "level"
        or problem.method == "subgradient"
        or not problem.rules.uses_current_trainers
    )


def _probe_torch(values: Floats) -> tuple[str, str, bytes]:
    """Return torch's version, the vector instructions that it uses, and a small fit to `values`."""
    import torch

    from barrier_ros.synthesis.torch_weights import minimize_lbfgs, tensor

    data = tensor(values)
    fit = minimize_lbfgs(lambda w: torch.tanh(data @ data.T @ data @ w).logsumexp(0), data[0], 5)
    return str(torch.__version__), torch.backends.cpu.get_cpu_capability(), fit.numpy().tobytes()


def _probe_numpy(values: Floats) -> tuple[str, bytes]:
    """Return the vector instructions that numpy uses, and a linear solve with `values`."""
    config = getattr(np.__config__, "CONFIG", {})  # numpy has this from 1.25 on
    instructions = " ".join(config.get("SIMD Extensions", {}).get("found", []))
    factor = scipy.linalg.cho_factor(values @ values.T + np.eye(len(values)))
    return instructions, np.exp(scipy.linalg.cho_solve(factor, values)).tobytes()
