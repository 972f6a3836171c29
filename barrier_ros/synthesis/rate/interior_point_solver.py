"""Solves small dense linear programs by Mehrotra's interior-point method.

scipy's HiGHS takes over twice as long on these, since it is made for sparse ones. No claim rests
on a solution, because the resulting B is proved and judged afterwards.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from barrier_ros.arrays import Floats

_ITERATIONS = 50
_TOLERANCE = 1e-8
_START_SCALE = 100.0  # a start that is smaller than the solution converges badly


@dataclass(frozen=True, eq=False)
class Solution:
    """The primal and dual solution of a linear program."""

    values: Floats
    reduced_costs: Floats  # near 0 where a value is not
    slacks: Floats
    duals: Floats  # of the rows; near 0 where a slack is not


def solve(costs: Floats, rows: Floats, limits: Floats) -> Solution:
    """Return the x ≥ 0 that minimises `costs @ x` with `rows @ x ≤ limits`, or the last iterate."""
    size, scales = len(costs), 1 + abs(rows).max(axis=0)
    # `primal` holds the values and then the slacks, and `dual` the reduced costs and the duals.
    primal = np.concatenate([1 / scales, np.ones(len(limits))]) * _START_SCALE
    dual = np.concatenate([costs + scales, np.ones(len(limits))])
    for _ in range(_ITERATIONS):
        primal_residual = limits - rows @ primal[:size] - primal[size:]
        dual_residual = costs + dual[size:] @ rows - dual[:size]
        gap = primal @ dual
        if max(gap / (1 + costs @ primal[:size]), abs(primal_residual).max()) < _TOLERANCE:
            break
        try:
            moves = _newton_system(rows, primal, dual, primal_residual, dual_residual)
        except (LinAlgError, ValueError):
            break
        primal_move, dual_move = moves(-primal * dual)
        predicted_gap = _moved(primal, primal_move, 1.0) @ _moved(dual, dual_move, 1.0)
        centre = (predicted_gap / gap) ** 3 * gap / len(primal)
        primal_move, dual_move = moves(centre - primal * dual - primal_move * dual_move)
        primal, dual = _moved(primal, primal_move, 0.99), _moved(dual, dual_move, 0.99)
    return Solution(primal[:size], dual[:size], primal[size:], dual[size:])


def _newton_system(
    rows: Floats, primal: Floats, dual: Floats, primal_residual: Floats, dual_residual: Floats
) -> Callable[[Floats], tuple[Floats, Floats]]:
    """Factor the linearised optimality conditions, once for the predictor and the corrector."""
    ratios, size = dual / primal, len(dual_residual)
    weighted = rows * np.sqrt(ratios[size:, None])
    normal = weighted.T @ weighted
    # A slightly larger diagonal keeps the matrix regular when columns are nearly equal.
    np.fill_diagonal(normal, normal.diagonal() * (1 + 1e-13) + ratios[:size])
    factor = cho_factor(normal)

    def moves(change: Floats) -> tuple[Floats, Floats]:
        """Return the moves that remove the residuals and add `change` to `primal * dual`."""
        wanted = change / primal
        coupling = (wanted[size:] - ratios[size:] * primal_residual) @ rows
        values = cho_solve(factor, wanted[:size] - dual_residual - coupling, check_finite=False)
        primal_move = np.concatenate([values, primal_residual - rows @ values])
        return primal_move, wanted - ratios * primal_move

    return moves


def _moved(point: Floats, move: Floats, fraction: float) -> Floats:
    """Make the `move` from `point`, but at most that `fraction` of the way to a zero entry."""
    return point + move * (fraction / max(fraction, float((-move / point).max())))
