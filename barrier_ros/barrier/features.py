"""The input features of B: each range scaled to [-1, 1], and each angle as its cosine and sine."""

from dataclasses import dataclass

import numpy as np

from barrier_ros.arrays import Bools, Floats, Ints
from barrier_ros.problem.model import Problem


@dataclass(frozen=True, eq=False)
class Features:
    """Maps states to features. Feature j is `(state[axes[j]] - center[j]) * gain[j]`, or its sine.

    The map follows from the problem alone, so no run can influence it.
    """

    axes: Ints
    center: Floats
    gain: Floats
    is_sine: Bools

    @classmethod
    def of(cls, problem: Problem) -> "Features":
        """Return the features of `problem`'s variables."""
        rows: list[tuple[int, float, float, bool]] = []
        for axis, variable in enumerate(problem.variables):
            if variable.angle:
                rows += [(axis, -np.pi / 2, 1.0, True), (axis, 0.0, 1.0, True)]
            else:
                width = variable.high - variable.low
                rows.append((axis, variable.low + width / 2, 2 / width, False))
        return cls(*(np.array(column) for column in zip(*rows, strict=True)))

    def _scaled(self, states: Floats) -> Floats:
        return (states[:, self.axes] - self.center) * self.gain

    def __call__(self, states: Floats) -> Floats:
        """Return the [count, features] features of `states`."""
        scaled = self._scaled(states)
        scaled[:, self.is_sine] = np.sin(scaled[:, self.is_sine])
        return scaled

    def enclose(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Return the middles and radii of boxes that hold the features of the boxes [low, high]."""
        low, high = self._scaled(low), self._scaled(high)
        start, end = low[:, self.is_sine], high[:, self.is_sine]

        def passes(phase: float) -> Bools:
            return np.asarray(start + (phase - start) % (2 * np.pi) <= end)

        ends = np.sin([start, end])
        low[:, self.is_sine] = np.where(passes(-np.pi / 2), -1.0, ends.min(axis=0))
        high[:, self.is_sine] = np.where(passes(np.pi / 2), 1.0, ends.max(axis=0))
        return (low + high) / 2, (high - low) / 2
