"""Losses and subgradients of runs for Algorithm 1.

A batch rounds by its make-up, so batches only name suspects. Whatever decides a step is
computed again for its run alone.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from barrier_ros.runs.accounting import Account
from barrier_ros.synthesis.learner import Objective, RowLoss, tie_break
from barrier_ros.synthesis.network import tensor

_SLACK = 1e-6  # far above the rounding between a batch and a run alone
_BLOCK = 8192  # rows at a time


class RunLosses:
    def __init__(self, objective: Objective, runs: Sequence[Account]) -> None:
        self._objective = objective
        self._runs = runs
        tables = [objective.rows(run) for run in runs]
        self._rows = tensor(np.concatenate(tables))
        self._owners = torch.tensor(np.repeat(np.arange(len(runs)), [len(t) for t in tables]))

    def _alone(self, loss: RowLoss, theta: Tensor, run: Account) -> tuple[float, Tensor]:
        rows = tensor(self._objective.rows(run))
        worst = int(loss(theta, rows).argmax())
        weights = theta.clone().requires_grad_()
        value = loss(weights, rows[worst : worst + 1])[0]
        return value.item(), torch.autograd.grad(value, weights)[0]

    def worst_of(self, theta: Tensor, runs: Sequence[Account]) -> tuple[float, Tensor]:
        """The largest loss among the runs, and its subgradient."""
        loss = self._objective.loss_near(theta)
        return max((self._alone(loss, theta, run) for run in runs), key=lambda pair: pair[0])

    def worst_misaligned(
        self, theta: Tensor, least: float, direction: Tensor, known: Sequence[Account]
    ) -> tuple[Account, float, Tensor] | None:
        """The worst new run with a loss of `least` or more whose subgradient opposes `direction`."""
        loss = self._objective.loss_near(theta)
        found = []
        for run in self._suspects(loss, theta, least, direction):
            value, gradient = self._alone(loss, theta, run)
            if run not in known and value >= least and gradient @ direction <= 0 and gradient.any():
                found.append((run, value, gradient))
        return min(found, key=lambda jump: (-jump[1], *tie_break(jump[0])), default=None)

    def _suspects(
        self, loss: RowLoss, theta: Tensor, least: float, direction: Tensor
    ) -> list[Account]:
        """Every run that could pass the test of `worst_misaligned`, and few others."""
        values = torch.cat([loss(theta, block) for block in self._rows.split(_BLOCK)])
        tops = values.new_full((len(self._runs),), least)
        tops = tops.scatter_reduce(0, self._owners, values, "amax")[self._owners]
        # Any row within rounding of its run's largest could be the one that counts.
        deciding = torch.nonzero(values >= tops - _SLACK * (1 + tops.abs()))[:, 0]
        subgradients = torch.func.vmap(
            torch.func.grad(lambda weights, row: loss(weights, row[None])[0]), in_dims=(None, 0)
        )
        owners: set[int] = set()
        for block in deciding.split(_BLOCK) if len(deciding) else ():
            gradients = subgradients(theta, self._rows[block])
            opposed = gradients @ direction <= _SLACK * gradients.norm(dim=1) * direction.norm()
            owners.update(self._owners[block[opposed]].tolist())
        return [self._runs[owner] for owner in sorted(owners)]
