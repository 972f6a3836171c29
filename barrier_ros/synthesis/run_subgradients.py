"""Losses and subgradients of runs for Algorithm 1.

A batch rounds by its make-up, so the batch of all runs only names suspects. Whatever decides a
step is computed again from that run alone, or from the compression set alone.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.synthesis.learner import Objective, tie_break
from barrier_ros.synthesis.torch_weights import tensor

_SLACK = 1e-6  # far above the rounding between a batch and a run alone
_BLOCK = 8192  # rows at a time


class RunLosses:
    def __init__(
        self, objective: Objective, start: Sequence[ClassifiedRun], runs: Sequence[ClassifiedRun]
    ) -> None:
        self._objective = objective
        self._runs = runs
        self._tables = {run: objective.rows(run) for run in [*start, *runs]}
        tables = [self._tables[run] for run in runs]
        self._rows = tensor(np.concatenate(tables))
        self._owners = torch.tensor(np.repeat(np.arange(len(runs)), [len(t) for t in tables]))

    def worst_of(self, theta: Tensor, runs: Sequence[ClassifiedRun]) -> tuple[float, Tensor]:
        """The largest loss among runs of the compression set, and its subgradient."""
        loss = self._objective.loss_near(theta)
        rows = tensor(np.concatenate([self._tables[run] for run in runs]))
        worst = int(loss(theta, rows).argmax())
        weights = theta.clone().requires_grad_()
        value = loss(weights, rows[worst : worst + 1].clone())[0]
        return value.item(), torch.autograd.grad(value, weights)[0]

    def worst_misaligned(
        self, theta: Tensor, least: float, direction: Tensor, known: Sequence[ClassifiedRun]
    ) -> tuple[ClassifiedRun, float, Tensor] | None:
        """The worst new run with a loss of at least `least` that pulls against `direction`."""
        found = []
        for run, ceiling in self._suspects(theta, least, direction):
            if ceiling < least:
                break
            value, gradient = self.worst_of(theta, [run])
            if run not in known and value >= least and gradient @ direction <= 0 and gradient.any():
                found.append((run, value, gradient))
                least = value
        return min(found, key=lambda jump: (-jump[1], *tie_break(jump[0])), default=None)

    def _suspects(
        self, theta: Tensor, least: float, direction: Tensor
    ) -> list[tuple[ClassifiedRun, float]]:
        """Every run that could be misaligned, and few others, each with a ceiling on its loss."""
        loss = self._objective.loss_near(theta)
        values = torch.cat([loss(theta, block) for block in torch.split(self._rows, _BLOCK)])
        tops = values.new_full((len(self._runs),), least)
        tops = tops.scatter_reduce(0, self._owners, values, "amax")
        slack = _SLACK * (1 + tops.abs())
        # Any row within rounding of its run's largest could be the one that counts.
        deciding = torch.nonzero(values >= (tops - slack)[self._owners])[:, 0]
        subgradients = torch.func.vmap(
            torch.func.grad(lambda weights, row: loss(weights, row[None])[0]), in_dims=(None, 0)
        )
        owners: set[int] = set()
        for block in torch.split(deciding, _BLOCK) if len(deciding) else ():
            gradients = subgradients(theta, self._rows[block])
            opposed = gradients @ direction <= _SLACK * gradients.norm(dim=1) * direction.norm()
            owners.update(self._owners[block[opposed]].tolist())
        ceilings = (tops + slack).tolist()
        return sorted(((self._runs[i], ceilings[i]) for i in owners), key=lambda pair: -pair[1])
