"""Whether two sources of a link disagree, by the errors and rates that the problem declares."""

import math
from collections.abc import Sequence

from barrier_ros.arrays import NS_PER_S
from barrier_ros.problem.model import Problem
from barrier_ros.state.sources.source import Axes
from barrier_ros.state.sources.tf.poses import COORDINATES
from barrier_ros.state.sources.tf.transform_buffer import HOLD_NS

# Where no error is declared: more than float32 loses across a large site.
_ROUNDING = 1e-4
_RATE_TOLERANCE = 1.01
# Less than this, in metres or radians, may be noise. It is left to the check of speeds.
_MIN_LEAP = 0.02
# Leaps that go one way for longer are motion.
_LONGEST_LEAP_NS = NS_PER_S // 4


class Agreement:
    def __init__(self, problem: Problem, axes: Axes) -> None:
        variables = [problem.variables[axis] for axis in axes]
        self._turns = [variable.field in COORDINATES[3:] for variable in variables]
        self._errors = [max(variable.error, _ROUNDING) for variable in variables]
        self._rates = [float(problem.max_rates[axis]) * _RATE_TOLERANCE for axis in axes]
        self.forget()

    def forget(self) -> None:
        self._last: tuple[int, Sequence[float]] | None = None
        # For each variable that leapt: the way, since when, and how often it has turned round.
        self._leaps: dict[int, tuple[bool, int, int]] = {}

    def differ(self, one: Sequence[float], other: Sequence[float]) -> bool:
        steps = self._steps(one, other)
        return any(abs(step) > error for step, error in zip(steps, self._errors, strict=True))

    def reversals(self, stamp_ns: int, values: Sequence[float]) -> int:
        """If the values leap faster than declared, how often in a row that went to and fro.

        Sources that take turns have no stamp in common, and a bag does not say who sent what.
        """
        last, self._last = self._last, (stamp_ns, values)
        if last is None:
            return 0
        seconds, most = max(abs(stamp_ns - last[0]), 1) / NS_PER_S, 0
        for index, step in enumerate(self._steps(last[1], values)):
            if abs(step) <= max(self._rates[index] * seconds + 2 * self._errors[index], _MIN_LEAP):
                continue
            rises = step > 0
            rose, since_ns, count = self._leaps.get(index, (rises, stamp_ns, 0))
            if stamp_ns - since_ns > (_LONGEST_LEAP_NS if rose == rises else HOLD_NS):
                since_ns, count = stamp_ns, -1
            elif rose != rises:
                since_ns, count = stamp_ns, count + 1
                most = max(most, count)
            self._leaps[index] = rises, since_ns, count
        return most

    def _steps(self, one: Sequence[float], other: Sequence[float]) -> list[float]:
        return [
            math.remainder(b - a, math.tau) if turns else b - a
            for a, b, turns in zip(one, other, self._turns, strict=True)
        ]
