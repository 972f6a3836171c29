"""Margins that depend on the direction of travel: where the robot can get before it is at rest.

The proof is in docs/guarantee.md.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from barrier_ros.arrays import Bools, Floats
from barrier_ros.problem.sets.expression_parser import Node
from barrier_ros.problem.sets.interval_evaluation import compile_term, post_order
from barrier_ros.problem.sets.intervals import Interval
from barrier_ros.problem.sets.onnx_tracing import check_selected_rows
from barrier_ros.problem.sets.region import Region

_DELAY_STEPS, _BRAKING_STEPS = 5, 15
_MAX_SWEEPS = 4
_ROUNDING = 1e-12  # relative; a sum over the steps rounds by a hundredth of this
_ROWS_PER_BLOCK = 1024


@dataclass(frozen=True, eq=False)
class Derivative:
    """A variable's rate of change as an expression of the state, accurate to within `error`."""

    text: str
    term: Node
    names: Sequence[str]
    error: float

    @cached_property
    def axes(self) -> tuple[int, ...]:
        """The indices of the variables that the expression uses."""
        used = {node.name for node in post_order(self.term) if node.op == "name"}
        return tuple(axis for axis, name in enumerate(self.names) if name in used)

    def __getstate__(self) -> dict[str, object]:
        return {"text": self.text, "term": self.term, "names": self.names, "error": self.error}

    @cached_property
    def _function(self) -> Callable[[list[Interval]], Interval]:
        positions = {Node("name", name=self.names[axis]): i for i, axis in enumerate(self.axes)}
        return compile_term(self.term, positions)

    def bounds(self, boxes: Mapping[int, Interval], max_rate: float) -> Interval:
        """Return bounds on the rate, given `boxes`, the bounds on each variable by its index.

        They never exceed ±`max_rate`, which is also the result where the expression is undefined.
        """
        low, high = self._function([boxes[axis] for axis in self.axes])
        low, high = np.fmax(low - self.error, -max_rate), np.fmin(high + self.error, max_rate)
        # Where the derivative contradicts `max_rate`, the nearest rate within `max_rate` is kept.
        return Interval(np.minimum(low, max_rate), np.maximum(high, -max_rate))


@dataclass(frozen=True, eq=False)
class MotionBounds:
    """The declared bounds on how the state moves. Each array has one entry per variable."""

    stop_delay: float  # the longest time from a sample until the robot brakes, in seconds
    errors: Floats
    max_rates: Floats
    derivatives: Mapping[int, Derivative]
    braking: Mapping[int, float]  # the deceleration of each speed that declares one
    low: Floats  # the variables' ranges, which bound the true value of a speed that brakes
    high: Floats

    def dependencies(self, axes: Sequence[int]) -> tuple[int, ...]:
        """Return `axes`, the speeds that brake, and every variable that their motion depends on."""
        found = {*axes, *self.braking}
        for _ in self.derivatives:
            found |= {other for a, d in self.derivatives.items() if a in found for other in d.axes}
        return tuple(sorted(found))

    def boxes(self, low: Floats, high: Floats, axes: Sequence[int]) -> dict[int, Interval]:
        """Bound where the variables `axes` can get from samples in the boxes [low, high].

        The result maps each of their dependencies to [count, steps] bounds, each of which holds for
        the whole of its time step. The first sweep uses only `max_rate`. Each later sweep evaluates
        the derivatives on the previous bounds, so its bounds are valid too.
        """
        starts = {
            a: Interval(low[:, a : a + 1] - self.errors[a], high[:, a : a + 1] + self.errors[a])
            for a in self.dependencies(axes)
        }
        steps_s, braked_s = self._step_times(starts)
        boxes = {axis: self._sweep(axis, starts, steps_s, braked_s, None) for axis in starts}
        for _ in range(self.sweep_count):
            for axis in sorted(starts.keys() & self.derivatives.keys()):
                boxes[axis] = self._sweep(axis, starts, steps_s, braked_s, boxes)
        return boxes

    @cached_property
    def sweep_count(self) -> int:
        """The length of the longest chain of derivatives that use one another, up to a limit."""
        chain, sweeps = set(self.derivatives), 0
        while chain and sweeps < _MAX_SWEEPS:
            chain = {a for a in chain if not chain.isdisjoint(self.derivatives[a].axes)}
            sweeps += 1
        return sweeps

    def _step_times(self, starts: Mapping[int, Interval]) -> tuple[Floats, Floats]:
        """Return the length of each step, and how long the robot has braked at its start."""
        delay_steps_s = np.full((1, _DELAY_STEPS), self.stop_delay / _DELAY_STEPS)
        if not self.braking:
            return delay_steps_s, 0 * delay_steps_s
        to_rest = []
        for axis, braking in self.braking.items():
            (low, high), increase = starts[axis], self.max_rates[axis] * self.stop_delay
            forward = np.minimum(high + increase, self.high[axis])
            backward = np.minimum(increase - low, -self.low[axis])
            to_rest.append(np.maximum(forward, backward) * (1 + _ROUNDING) / braking)
        step_s = np.maximum(reduce(np.maximum, to_rest), 0.0) / _BRAKING_STEPS
        braking_index = np.arange(_DELAY_STEPS + _BRAKING_STEPS) - _DELAY_STEPS
        steps_s = np.where(braking_index < 0, delay_steps_s[0, 0], step_s)
        return steps_s, step_s * braking_index.clip(min=0).astype(float)

    def _sweep(
        self,
        axis: int,
        starts: Mapping[int, Interval],
        steps_s: Floats,
        braked_s: Floats,
        previous: Mapping[int, Interval] | None,
    ) -> Interval:
        rate = self.max_rates[axis]
        rates = self.derivatives[axis].bounds(previous, rate) if previous else Interval(-rate, rate)
        # An upper bound on -x is a lower bound on x.
        sides = (
            (starts[axis].high, rates.high, self.high),
            (-starts[axis].low, -rates.low, -self.low),
        )
        bounds = []
        for is_lower, (start, fastest, limits) in enumerate(sides):
            if previous and axis in self.braking:
                # Braking may start at any time, and then overrides the speed's own derivative.
                fastest = np.maximum(fastest, -self.braking[axis])
            moves = fastest * steps_s
            ends = start + moves.cumsum(axis=1)
            bound = ends + np.maximum(-moves, 0.0)
            if axis in self.braking:
                before_braking = np.minimum(ends[:, _DELAY_STEPS - 1 : _DELAY_STEPS], limits[axis])
                remaining = np.maximum(before_braking - self.braking[axis] * braked_s, 0.0)
                is_braking = np.arange(_DELAY_STEPS + _BRAKING_STEPS) >= _DELAY_STEPS
                bound = np.minimum(bound, np.where(is_braking, remaining, limits[axis]))
                if previous:
                    # The robot may brake harder, so only `max_rate` limits how soon it is at rest.
                    before = -previous[axis].low if is_lower else previous[axis].high
                    bound = np.maximum(bound, np.minimum(before, 0.0))
            bounds.append(bound + _ROUNDING * (abs(start) + self._max_travel[axis]))
        return Interval(-bounds[1], bounds[0])

    @cached_property
    def _max_travel(self) -> Floats:
        to_rest = (max(self.high[a], -self.low[a]) / rate for a, rate in self.braking.items())
        return self.max_rates * (self.stop_delay + max(to_rest, default=0.0))


@dataclass(frozen=True, eq=False)
class StoppingMargin(Region):
    """The samples from which the robot may enter `region` before a stop brings it to rest."""

    region: Region
    motion: MotionBounds

    @property
    def axes(self) -> tuple[int, ...]:
        return self.motion.dependencies(self.region.axes)

    def may_touch(self, low: Floats, high: Floats) -> Bools:
        motion = self.motion
        # The declared braking does not apply to a speed that is certainly outside its range. One
        # more variable, with infinite slack, keeps the list from being empty.
        speeds = np.array([*motion.braking, *self.region.axes[:1]])
        slack = np.where(np.isin(speeds, [*motion.braking]), motion.errors[speeds], np.inf)
        beyond = (high.take(speeds, axis=1) > motion.high[speeds] + slack) | (
            low.take(speeds, axis=1) < motion.low[speeds] - slack
        )
        too_fast: Bools = beyond.any(axis=1)
        return too_fast | check_selected_rows(~too_fast, self._touches, low, high, _ROWS_PER_BLOCK)

    def _touches(self, low: Floats, high: Floats) -> Bools:
        size, axes = len(self.motion.errors), self.region.axes
        with np.errstate(all="ignore"):
            boxes = self.motion.boxes(low, high, axes)
        # The set does not read the other variables, so any value will do for them.
        columns = [boxes[axis if axis in axes else axes[0]] for axis in range(size)]
        low, high = (
            np.stack(side, axis=2).reshape(-1, size) for side in zip(*columns, strict=True)
        )
        steps = _DELAY_STEPS + _BRAKING_STEPS if self.motion.braking else _DELAY_STEPS
        touches: Bools = self.region.may_touch(low, high).reshape(-1, steps).any(axis=1)  # type: ignore[assignment]
        return touches
