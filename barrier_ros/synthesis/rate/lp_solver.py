"""Small dense linear programs, by Mehrotra's interior-point method.

On these, scipy's HiGHS takes over twice as long, as it is made for sparse ones. No claim rests on
a solution: whatever B comes of it is proved and judged afterwards.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from barrier_ros.arrays import Floats

_ITERATIONS = 50
_TOLERANCE = 1e-8
_FAR_INSIDE = 100.0  # a start that is smaller than the solution converges badly


@dataclass(frozen=True, eq=False)
class Solution:
    values: Floats
    reduced_costs: Floats  # near 0 where a value is not
    slacks: Floats
    prices: Floats  # of the rows; near 0 where a slack is not


def solve(costs: Floats, rows: Floats, limits: Floats) -> Solution:
    """The x ≥ 0 with `rows @ x ≤ limits` and the least `costs @ x`, or the nearest found."""
    size, sizes = len(costs), 1 + abs(rows).max(axis=0)
    # The values and then the slacks; the reduced costs and then the prices.
    primal = np.concatenate([1 / sizes, np.ones(len(limits))]) * _FAR_INSIDE
    dual = np.concatenate([costs + sizes, np.ones(len(limits))])
    for _ in range(_ITERATIONS):
        unmet = limits - rows @ primal[:size] - primal[size:]
        unpaid = costs + dual[size:] @ rows - dual[:size]
        gap = primal @ dual
        if max(gap / (1 + costs @ primal[:size]), abs(unmet).max()) < _TOLERANCE:
            break
        try:
            newton = _Newton(rows, primal, dual, unmet, unpaid)
        except (LinAlgError, ValueError):
            break
        primal_move, dual_move = newton.moves(-primal * dual)
        left = _moved(primal, primal_move, 1.0) @ _moved(dual, dual_move, 1.0)
        centre = (left / gap) ** 3 * gap / len(primal)
        primal_move, dual_move = newton.moves(centre - primal * dual - primal_move * dual_move)
        primal, dual = _moved(primal, primal_move, 0.99), _moved(dual, dual_move, 0.99)
    return Solution(primal[:size], dual[:size], primal[size:], dual[size:])


class _Newton:
    """The linearised conditions of optimality, factored once for both moves of an iteration."""

    def __init__(
        self, rows: Floats, primal: Floats, dual: Floats, unmet: Floats, unpaid: Floats
    ) -> None:
        self._rows, self._primal, self._unmet, self._unpaid = rows, primal, unmet, unpaid
        self._ratios, size = dual / primal, len(unpaid)
        weighted = rows * np.sqrt(self._ratios[size:, None])
        normal = weighted.T @ weighted
        # Raising the diagonal a little keeps columns that are nearly equal apart.
        np.fill_diagonal(normal, normal.diagonal() * (1 + 1e-13) + self._ratios[:size])
        self._factor = cho_factor(normal)

    def moves(self, change: Floats) -> tuple[Floats, Floats]:
        """The moves that meet the rows and the costs, and change `primal * dual` by so much."""
        size, wanted = len(self._unpaid), change / self._primal
        pull = (wanted[size:] - self._ratios[size:] * self._unmet) @ self._rows
        values = cho_solve(self._factor, wanted[:size] - self._unpaid - pull, check_finite=False)
        primal_move = np.concatenate([values, self._unmet - self._rows @ values])
        return primal_move, wanted - self._ratios * primal_move


def _moved(point: Floats, move: Floats, share: float) -> Floats:
    """The whole move, or that share of the way to where the first entry would reach 0."""
    return point + move * (share / max(share, float((-move / point).max())))
