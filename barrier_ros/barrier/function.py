"""The barrier function B, evaluated in numpy: the largest of its pieces, less a shift."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import or_

import numpy as np

from barrier_ros.arrays import Bools, Floats
from barrier_ros.barrier.envelope import ENVELOPE_HEIGHT, Envelope, squash
from barrier_ros.barrier.features import Features
from barrier_ros.barrier.format1_pieces import Format1Envelope, Format1Guard
from barrier_ros.barrier.mlp import PAD, TanhNetwork
from barrier_ros.problem.model import Problem
from barrier_ros.problem.sets.region import Region

_BLOCK = 2048  # rows at a time, which keeps the hidden units in the cache


Piece = TanhNetwork | Format1Envelope | Format1Guard


@dataclass(frozen=True, eq=False)
class Within:
    """Whether states lie in any of some sets, by their own tests. Traced ones give the graph."""

    regions: tuple[Region, ...]
    pad: Floats  # makes them a hair wider than those that runs are judged by, however they round

    @classmethod
    def of(cls, problem: Problem, regions: Iterable[Region]) -> "Within | None":
        sizes = np.maximum(-problem.low, problem.high)
        within = cls(tuple(regions), PAD * (problem.high - problem.low + sizes / 10))
        return within if within.regions else None

    def __call__(self, states: Floats) -> Bools:
        low, high = states - self.pad, states + self.pad
        return reduce(or_, (region.may_touch(low, high) for region in self.regions))


@dataclass(frozen=True, eq=False)
class Barrier:
    """Under `rate`, one smooth layer.

    Under `level`, 1 within the `margins`, else the envelope's least on the `initial` set, else the
    squashed learned envelope. In format 1 it was the largest of an envelope and the `guards`.
    """

    features: Features
    body: TanhNetwork | Format1Envelope | Envelope
    guards: tuple[Format1Guard, ...] = ()
    shift: float = 0.0
    margins: Within | None = None
    initial: Within | None = None

    @classmethod
    def from_envelope(cls, problem: Problem, envelope: Envelope, shift: float = 0.0) -> "Barrier":
        # With a clock, staying in the initial set may well be unusual.
        initial = [problem.initial] if problem.has_initial and not problem.clocks.any() else []
        sets = (Within.of(problem, each) for each in (problem.alarm_regions.values(), initial))
        return cls(Features.of(problem), envelope, (), shift, *sets)

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        """The networks whose bounds take a search."""
        return () if isinstance(self.body, Envelope) else (self.body, *self.guards)

    def _in_blocks(self, function: Callable[[Floats], Floats], states: Floats) -> Floats:
        values = np.empty(len(states))
        for start in range(0, len(states), _BLOCK):
            values[start : start + _BLOCK] = function(self.features(states[start : start + _BLOCK]))
        return values

    def proves_outside_margins(self, values: Floats) -> bool:
        """Whether these values of B show that the margins' own tests found nothing."""
        below = abs(self.shift) < 1 and values.max() + self.shift < (ENVELOPE_HEIGHT + 1) / 2
        return bool(self.margins and below)

    def anomaly_score(self, states: Floats) -> Floats:
        """The learned envelope before it is squashed: B is 0 at 1, but for the shift."""
        values = self._in_blocks(self.body, states)
        return np.where(self.initial(states), 0 * values, values) if self.initial else values

    def __call__(self, states: Floats) -> Floats:
        if self.pieces:
            values = self._in_blocks(lambda f: np.max([p(f) for p in self.pieces], axis=0), states)
        else:
            values = squash(self.anomaly_score(states))
        if self.margins:
            values = np.maximum(values, np.where(self.margins(states), 1.0, -1.0))
        return values - self.shift
