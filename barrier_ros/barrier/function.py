"""The barrier function B, evaluated with numpy."""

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

_ROWS_PER_BLOCK = 2048  # This keeps the hidden units in the cache.


Piece = TanhNetwork | Format1Envelope | Format1Guard


@dataclass(frozen=True, eq=False)
class SetMembership:
    """Tests whether states lie in any of `regions`. With traced states, it gives the graph."""

    regions: tuple[Region, ...]
    # The pad keeps these sets at least as wide as those that judge runs, despite rounding.
    pad: Floats

    @classmethod
    def of(cls, problem: Problem, regions: Iterable[Region]) -> "SetMembership | None":
        """Return the test for `regions` of `problem`, or None if there are no regions."""
        sizes = np.maximum(-problem.low, problem.high)
        membership = cls(tuple(regions), PAD * (problem.high - problem.low + sizes / 10))
        return membership if membership.regions else None

    def __call__(self, states: Floats) -> Bools:
        """Return whether each of `states` lies in one of the regions."""
        low, high = states - self.pad, states + self.pad
        return reduce(or_, (region.may_touch(low, high) for region in self.regions))


@dataclass(frozen=True, eq=False)
class Barrier:
    """The barrier function B, which is negative where the state is safe.

    Under `rate`, B is a tanh network. Under `level`, it is 1 within the `margins`; otherwise it is
    the squashed envelope, which takes its lowest value on the `initial` set. Under `level` in
    format 1, it is the maximum of an envelope and the `guards`. In each case `shift` is subtracted.
    """

    features: Features
    body: TanhNetwork | Format1Envelope | Envelope
    guards: tuple[Format1Guard, ...] = ()
    shift: float = 0.0
    margins: SetMembership | None = None
    initial: SetMembership | None = None

    @classmethod
    def from_envelope(cls, problem: Problem, envelope: Envelope, shift: float = 0.0) -> "Barrier":
        """Return the `level` barrier that consists of `envelope` and the margins of `problem`."""
        # With a clock, staying in the initial set may well be unusual.
        initial = [problem.initial] if problem.has_initial and not problem.clocks.any() else []
        margins = SetMembership.of(problem, problem.alarm_regions.values())
        start = SetMembership.of(problem, initial)
        return cls(Features.of(problem), envelope, shift=shift, margins=margins, initial=start)

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        """The functions whose bounds need branch and bound. With an `Envelope` there are none."""
        return () if isinstance(self.body, Envelope) else (self.body, *self.guards)

    def _in_blocks(self, function: Callable[[Floats], Floats], states: Floats) -> Floats:
        values = np.empty(len(states))
        for start in range(0, len(states), _ROWS_PER_BLOCK):
            block = slice(start, start + _ROWS_PER_BLOCK)
            values[block] = function(self.features(states[block]))
        return values

    def proves_outside_margins(self, values: Floats) -> bool:
        """Return whether `values` of B prove that none of their states is within a margin."""
        below = abs(self.shift) < 1 and values.max() + self.shift < (ENVELOPE_HEIGHT + 1) / 2
        return bool(self.margins and below)

    def anomaly_score(self, states: Floats) -> Floats:
        """Return the envelope's score for `states`. At a score of 1, B is 0 before its shift."""
        values = self._in_blocks(self.body, states)
        return np.where(self.initial(states), 0 * values, values) if self.initial else values

    def __call__(self, states: Floats) -> Floats:
        """Return B for each row of `states`, which is [count, variables]."""
        if self.pieces:
            values = self._in_blocks(lambda f: np.max([p(f) for p in self.pieces], axis=0), states)
        else:
            values = squash(self.anomaly_score(states))
        if self.margins:
            values = np.maximum(values, np.where(self.margins(states), 1.0, -1.0))
        return values - self.shift
