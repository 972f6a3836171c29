"""Margins that know the direction of travel: where the robot can be until it is at rest."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from barrier_ros.arrays import Bools, Floats
from barrier_ros.problem.sets.expression_parser import Node
from barrier_ros.problem.sets.interval_evaluation import compiled, inside_out
from barrier_ros.problem.sets.intervals import Interval
from barrier_ros.problem.sets.onnx_tracing import narrowed
from barrier_ros.problem.sets.region import Region

_STEPS_TO_STOP, _STEPS_TO_REST = 5, 15
_MAX_SWEEPS = 4
_ROUNDING = 1e-12  # of the sizes in a sum of steps, which rounds by a hundredth of that
_ROWS_AT_ONCE = 1024


@dataclass(frozen=True, eq=False)
class Derivative:
    """A variable's rate of change as an expression of the state, right to within `error`."""

    text: str
    term: Node
    names: Sequence[str]
    error: float

    @cached_property
    def axes(self) -> tuple[int, ...]:
        used = {node.name for node in inside_out(self.term) if node.op == "name"}
        return tuple(axis for axis, name in enumerate(self.names) if name in used)

    def __getstate__(self) -> dict[str, object]:
        return {"text": self.text, "term": self.term, "names": self.names, "error": self.error}

    @cached_property
    def _function(self) -> Callable[[list[Interval]], Interval]:
        places = {Node("name", name=self.names[axis]): i for i, axis in enumerate(self.axes)}
        return compiled(self.term, places)

    def bounds(self, boxes: Mapping[int, Interval], max_rate: float) -> Interval:
        """Never beyond `max_rate`, which also stands in where the expression is undefined."""
        low, high = self._function([boxes[axis] for axis in self.axes])
        low, high = np.fmax(low - self.error, -max_rate), np.fmin(high + self.error, max_rate)
        # Where the two declarations contradict each other, both are allowed for.
        return Interval(np.minimum(low, max_rate), np.maximum(high, -max_rate))


@dataclass(frozen=True, eq=False)
class Motion:
    """The declared bounds on how the state moves. Arrays have an entry for each variable."""

    until_stop: float  # seconds from a sample until a stop has taken hold, at the latest
    errors: Floats
    max_rates: Floats
    derivatives: Mapping[int, Derivative]
    braking: Mapping[int, float]
    low: Floats  # of the ranges; they bound the true value of a speed that brakes
    high: Floats

    def deciding(self, axes: Sequence[int]) -> tuple[int, ...]:
        """These variables, and all that their motion depends on."""
        found = {*axes, *self.braking}
        for _ in self.derivatives:
            found |= {other for a, d in self.derivatives.items() if a in found for other in d.axes}
        return tuple(sorted(found))

    def boxes(self, low: Floats, high: Floats, axes: Sequence[int]) -> dict[int, Interval]:
        """[count, steps] bounds on each variable, each for the whole time of its step.

        The first sweep knows only `max_rate`. Each later one puts the bounds so far into the
        derivatives, and so is sound too.
        """
        starts = {
            a: Interval(low[:, a : a + 1] - self.errors[a], high[:, a : a + 1] + self.errors[a])
            for a in self.deciding(axes)
        }
        steps_s, braked_s = self._times(starts)
        boxes = {axis: self._swept(axis, starts, steps_s, braked_s, None) for axis in starts}
        for _ in range(self._sweeps):
            for axis in sorted(starts.keys() & self.derivatives.keys()):
                boxes[axis] = self._swept(axis, starts, steps_s, braked_s, boxes)
        return boxes

    @cached_property
    def _sweeps(self) -> int:
        """As many as the longest chain of derivatives that use one another."""
        chain, sweeps = set(self.derivatives), 0
        while chain and sweeps < _MAX_SWEEPS:
            chain = {a for a in chain if not chain.isdisjoint(self.derivatives[a].axes)}
            sweeps += 1
        return sweeps

    def _times(self, starts: Mapping[int, Interval]) -> tuple[Floats, Floats]:
        """The length of each step, and for how long the robot has braked at its start."""
        early = np.full((1, _STEPS_TO_STOP), self.until_stop / _STEPS_TO_STOP)
        if not self.braking:
            return early, 0 * early
        to_rest = []
        for axis, braking in self.braking.items():
            (low, high), gain = starts[axis], self.max_rates[axis] * self.until_stop
            forward = np.minimum(high + gain, self.high[axis])
            backward = np.minimum(gain - low, -self.low[axis])
            to_rest.append(np.maximum(forward, backward) * (1 + _ROUNDING) / braking)
        step_s = np.maximum(reduce(np.maximum, to_rest), 0.0) / _STEPS_TO_REST
        late = np.arange(_STEPS_TO_STOP + _STEPS_TO_REST) - _STEPS_TO_STOP
        return np.where(late < 0, early[0, 0], step_s), step_s * late.clip(min=0).astype(float)

    def _swept(
        self,
        axis: int,
        starts: Mapping[int, Interval],
        steps_s: Floats,
        braked_s: Floats,
        known: Mapping[int, Interval] | None,
    ) -> Interval:
        rate = self.max_rates[axis]
        rates = self.derivatives[axis].bounds(known, rate) if known else Interval(-rate, rate)
        # An upper bound on -x is a lower bound on x.
        sides = (
            (starts[axis].high, rates.high, self.high),
            (-starts[axis].low, -rates.low, -self.low),
        )
        bounds = []
        for side, (start, fastest, limits) in enumerate(sides):
            # A stop may take hold at any time, and then overrules the speed's own derivative.
            overruled = known and axis in self.braking
            moves = (np.maximum(fastest, -self.braking[axis]) if overruled else fastest) * steps_s
            ends = start + moves.cumsum(axis=1)
            bound = ends + np.maximum(-moves, 0.0)
            if axis in self.braking:
                at_stop = np.minimum(ends[:, _STEPS_TO_STOP - 1 : _STEPS_TO_STOP], limits[axis])
                left = np.maximum(at_stop - self.braking[axis] * braked_s, 0.0)
                is_braking = np.arange(_STEPS_TO_STOP + _STEPS_TO_REST) >= _STEPS_TO_STOP
                bound = np.minimum(bound, np.where(is_braking, left, limits[axis]))
                if known:  # so only `max_rate` bounds how soon it is 0
                    before = -known[axis].low if side else known[axis].high
                    bound = np.maximum(bound, np.minimum(before, 0.0))
            bounds.append(bound + _ROUNDING * (abs(start) + self._longest_way[axis]))
        return Interval(-bounds[1], bounds[0])

    @cached_property
    def _longest_way(self) -> Floats:
        to_rest = (max(self.high[a], -self.low[a]) / rate for a, rate in self.braking.items())
        return self.max_rates * (self.until_stop + max(to_rest, default=0.0))


@dataclass(frozen=True, eq=False)
class Reach(Region):
    """The samples from which the robot may get into `region` before a stop has it at rest."""

    region: Region
    motion: Motion

    @property
    def axes(self) -> tuple[int, ...]:
        return self.motion.deciding(self.region.axes)

    def may_touch(self, low: Floats, high: Floats) -> Bools:
        motion = self.motion
        # A speed that is surely beyond its range is one from which the brakes promise nothing.
        speeds = np.array([*motion.braking, *self.region.axes[:1]])
        slack = np.where(np.isin(speeds, [*motion.braking]), motion.errors[speeds], np.inf)
        beyond = (high.take(speeds, axis=1) > motion.high[speeds] + slack) | (
            low.take(speeds, axis=1) < motion.low[speeds] - slack
        )
        too_fast: Bools = beyond.any(axis=1)
        return too_fast | narrowed(~too_fast, self._touches, low, high, _ROWS_AT_ONCE)

    def _touches(self, low: Floats, high: Floats) -> Bools:
        size, axes = len(self.motion.errors), self.region.axes
        with np.errstate(all="ignore"):
            boxes = self.motion.boxes(low, high, axes)
        # The set does not read the other variables, so any value will do for them.
        columns = [boxes[axis if axis in axes else axes[0]] for axis in range(size)]
        low, high = (
            np.stack(side, axis=2).reshape(-1, size) for side in zip(*columns, strict=True)
        )
        steps = _STEPS_TO_STOP + _STEPS_TO_REST * bool(self.motion.braking)
        touches: Bools = self.region.may_touch(low, high).reshape(-1, steps).any(axis=1)  # type: ignore[assignment]
        return touches
