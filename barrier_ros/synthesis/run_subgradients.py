"""The losses and subgradients of runs, for Algorithm 1.

Rounding depends on what else is in a batch, so the batch of all runs only selects candidates. Any
value that decides a step is computed again from that run alone, or from the compression set alone.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.synthesis.learner import Objective, tie_break
from barrier_ros.synthesis.torch_weights import tensor

_SLACK = 1e-6  # far above the rounding difference between a batch and a single run
_BLOCK = 8192  # rows at a time


class RunLosses:
    """Evaluates an objective on the runs of the compression set, and on those that may join it."""

    def __init__(
        self, objective: Objective, start: Sequence[ClassifiedRun], runs: Sequence[ClassifiedRun]
    ) -> None:
        self._objective = objective
        self._runs = runs
        self._tables = {run: objective.rows(run) for run in [*start, *runs]}
        tables = [self._tables[run] for run in runs]
        self._rows = tensor(np.concatenate(tables))
        self._run_of_row = torch.tensor(np.repeat(np.arange(len(runs)), [len(t) for t in tables]))

    def worst_of(self, theta: Tensor, runs: Sequence[ClassifiedRun]) -> tuple[float, Tensor]:
        """Return the largest loss among `runs` at the weights `theta`, and its subgradient."""
        loss = self._objective.loss_near(theta)
        rows = tensor(np.concatenate([self._tables[run] for run in runs]))
        worst = int(loss(theta, rows).argmax())
        weights = theta.clone().requires_grad_()
        value = loss(weights, rows[worst : worst + 1].clone())[0]
        return value.item(), torch.autograd.grad(value, weights)[0]

    def worst_misaligned(
        self, theta: Tensor, min_loss: float, direction: Tensor, known: Sequence[ClassifiedRun]
    ) -> tuple[ClassifiedRun, float, Tensor] | None:
        """Return the worst run whose subgradient opposes `direction`, its loss and subgradient.

        Only runs that are not `known`, with a loss of at least `min_loss` at `theta`, qualify.
        """
        found = []
        for run, upper_bound in self._candidates(theta, min_loss, direction):
            if upper_bound < min_loss:
                break
            value, gradient = self.worst_of(theta, [run])
            opposes = gradient @ direction <= 0 and gradient.any()
            if run not in known and value >= min_loss and opposes:
                found.append((run, value, gradient))
                min_loss = value
        return min(found, key=lambda jump: (-jump[1], *tie_break(jump[0])), default=None)

    def _candidates(
        self, theta: Tensor, min_loss: float, direction: Tensor
    ) -> list[tuple[ClassifiedRun, float]]:
        """Return every run that could be misaligned, and few others, with a bound on its loss."""
        loss = self._objective.loss_near(theta)
        values = torch.cat([loss(theta, block) for block in torch.split(self._rows, _BLOCK)])
        maxima = values.new_full((len(self._runs),), min_loss)
        maxima = maxima.scatter_reduce(0, self._run_of_row, values, "amax")
        slack = _SLACK * (1 + maxima.abs())
        # Any row within rounding of its run's largest loss could be the one that counts.
        deciding = torch.nonzero(values >= (maxima - slack)[self._run_of_row])[:, 0]
        subgradients = torch.func.vmap(
            torch.func.grad(lambda weights, row: loss(weights, row[None])[0]), in_dims=(None, 0)
        )
        indices: set[int] = set()
        for block in torch.split(deciding, _BLOCK) if len(deciding) else ():
            gradients = subgradients(theta, self._rows[block])
            opposed = gradients @ direction <= _SLACK * gradients.norm(dim=1) * direction.norm()
            indices.update(self._run_of_row[block[opposed]].tolist())
        upper_bounds = (maxima + slack).tolist()
        found = [(self._runs[i], upper_bounds[i]) for i in indices]
        return sorted(found, key=lambda pair: -pair[1])
