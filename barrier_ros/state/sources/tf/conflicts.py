"""Detects jumps and conflicting broadcasters of a transform, by the declared errors and rates."""

import math
from collections.abc import Sequence

from barrier_ros.arrays import NS_PER_S
from barrier_ros.problem.model import Problem
from barrier_ros.state.sources.field_paths import ANGLES
from barrier_ros.state.sources.source import Axes
from barrier_ros.state.sources.tf.transform_buffer import FAULT_HOLD_NS

_MIN_ERROR = 1e-4  # in metres or radians; more than float32 rounding across a large site
_RATE_TOLERANCE = 1.01
_MIN_JUMP = 0.02  # in metres or radians; a smaller step may be noise, and is left to `max_rate`
_MAX_JUMP_NS = NS_PER_S // 4  # jumps that continue in one direction for longer are motion


class ConflictDetector:
    """Compares the values of the variables `axes`, which all come from one chain of transforms."""

    def __init__(self, problem: Problem, axes: Axes) -> None:
        variables = [problem.variables[axis] for axis in axes]
        self._is_angle = [variable.field in ANGLES for variable in variables]
        self._errors = [max(variable.error, _MIN_ERROR) for variable in variables]
        self._rates = [float(problem.max_rates[axis]) * _RATE_TOLERANCE for axis in axes]
        self.clear()

    def clear(self) -> None:
        """Forget all earlier values."""
        self._last: tuple[int, Sequence[float]] | None = None
        # For each variable that jumped: whether upward, since when, and its number of reversals.
        self._jumps: dict[int, tuple[bool, int, int]] = {}

    def differ(self, one: Sequence[float], other: Sequence[float]) -> bool:
        """Return whether `one` and `other` differ by more than the declared errors."""
        steps = self._steps(one, other)
        return any(abs(step) > error for step, error in zip(steps, self._errors, strict=True))

    def jumping(self, one: Sequence[float], other: Sequence[float], within_ns: int) -> list[int]:
        """Return the indices of the values that cannot go from `one` to `other` in `within_ns`."""
        steps = enumerate(self._steps(one, other))
        return [index for index, step in steps if abs(step) > self._max_step(index, within_ns)]

    def step_sizes(self, values: Sequence[float]) -> list[float]:
        """Return how far `values` are from the last ones that `reversals` took."""
        return [abs(step) for step in self._steps(self._last[1] if self._last else values, values)]

    def is_too_fast(self, stamp_ns: int, values: Sequence[float]) -> bool:
        """Return whether `values` follow the last ones faster than `max_rate`, errors aside."""
        seconds = abs(stamp_ns - self._last[0]) / NS_PER_S if self._last else math.inf
        sizes = zip(self.step_sizes(values), self._rates, strict=True)
        return any(size > rate * seconds for size, rate in sizes)

    def reversals(self, stamp_ns: int, values: Sequence[float]) -> int:
        """Take the next `values`. If they jump back, return the number of reversals in a row.

        A jump is a step faster than `max_rate`. Reversals are the only evidence of two broadcasters
        that alternate: they have no stamp in common, and a bag does not record the publisher.
        """
        last, self._last = self._last, (stamp_ns, values)
        if last is None:
            return 0
        within_ns, max_count = max(abs(stamp_ns - last[0]), 1), 0
        for index, step in enumerate(self._steps(last[1], values)):
            if abs(step) <= self._max_step(index, within_ns):
                continue
            rises = step > 0
            rose, since_ns, count = self._jumps.get(index, (rises, stamp_ns, 0))
            if stamp_ns - since_ns > (_MAX_JUMP_NS if rose == rises else FAULT_HOLD_NS):
                since_ns, count = stamp_ns, -1
            elif rose != rises:
                since_ns, count = stamp_ns, count + 1
                max_count = max(max_count, count)
            self._jumps[index] = rises, since_ns, count
        return max_count

    def _max_step(self, index: int, within_ns: int) -> float:
        return max(self._rates[index] * within_ns / NS_PER_S + 2 * self._errors[index], _MIN_JUMP)

    def _steps(self, one: Sequence[float], other: Sequence[float]) -> list[float]:
        return [
            math.remainder(b - a, math.tau) if is_angle else b - a
            for a, b, is_angle in zip(one, other, self._is_angle, strict=True)
        ]
