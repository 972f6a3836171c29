"""Branch and bound: a proved lower bound of a network on a set."""

from dataclasses import dataclass, replace

import numpy as np

from barrier_ros.arrays import Floats, Ints
from barrier_ros.barrier.features import Features
from barrier_ros.barrier.function import Piece
from barrier_ros.barrier.half_spaces import ANYWHERE, Cases, input_ranges
from barrier_ros.barrier.mlp import TanhNetwork
from barrier_ros.problem.sets.region import Region

_BATCH = 1024  # boxes split in one round


@dataclass(frozen=True, eq=False)
class BoxedSet:
    """The part of a set within a box."""

    region: Region
    low: Floats
    high: Floats
    cases: Cases = ANYWHERE  # half-spaces that hold the set

    def shaved(self) -> "BoxedSet | None":
        """The same part in the smallest box that bisection finds; None if it is empty."""
        if not self.region.may_touch(self.low[None], self.high[None])[0]:
            return None
        axes = np.array(self.region.axes, dtype=np.int64)
        below, above = np.arange(len(axes)), np.arange(len(axes)) + len(axes)
        # For each face: the slab up to `clear` holds none of the set; the one up to `limit` may.
        clear = np.concatenate([self.low[axes], self.high[axes]])
        limit = np.concatenate([self.high[axes], self.low[axes]])
        for _ in range(40):
            middle = (clear + limit) / 2
            low, high = np.tile(self.low, (len(clear), 1)), np.tile(self.high, (len(clear), 1))
            high[below, axes], low[above, axes] = middle[below], middle[above]
            touches = self.region.may_touch(low, high)
            clear, limit = np.where(touches, clear, middle), np.where(touches, middle, limit)
        low, high = self.low.copy(), self.high.copy()
        low[axes], high[axes] = clear[below], clear[above]
        return replace(self, low=low, high=high) if (low <= high).all() else None


@dataclass(frozen=True, eq=False)
class Minimum:
    bound: float  # proved: no point of the patch is lower
    lowest_value: float  # the lowest value found at a point of the patch
    worst_states: Floats  # states where the bound is lowest, to train on
    box_count: int  # how many were looked at


def halve(low: Floats, high: Floats, axes: Ints) -> tuple[Floats, Floats]:
    """Split each box along its axis: all the lower halves, then all the upper ones."""
    rows = np.arange(len(low))
    middle = (low[rows, axes] + high[rows, axes]) / 2
    low, high = np.tile(low, (2, 1)), np.tile(high, (2, 1))
    high[rows, axes], low[rows + len(rows), axes] = middle, middle
    return low, high


def minimise(
    piece: Piece,
    features: Features,
    patch: BoxedSet,
    *,
    budget: int,
    sign: float = 1.0,
    tolerance: float = 0.0,
    goal: float | None = None,
) -> Minimum:
    """Bound `sign * piece` from below on the patch, looking at no more than `budget` boxes.

    It stops within `tolerance` of the true minimum or, given a `goal`, once that is proved or
    refuted. The bound holds however it stops.
    """
    weights = _split_weights(piece, features, patch)
    low, high, bounds = patch.low[None][:0], patch.high[None][:0], np.empty(0)
    new_low, new_high, inherited = patch.low[None], patch.high[None], np.array([-np.inf])
    seen, closed, lowest = np.inf, np.inf, patch.low[None][:0]
    looked_at, faces = 0, sum(map(len, patch.cases))
    while True:
        looked_at += len(new_low)
        touching = patch.region.may_touch(new_low, new_high)
        new_low, new_high = new_low[touching], new_high[touching]
        boxes = features.enclose(new_low, new_high)
        lower, upper = piece.enclose(*boxes)
        # fmax keeps the parent's bound where the child's overflowed to NaN.
        new_bounds = np.fmax(lower if sign > 0 else -upper, inherited[touching])
        # Faces help most on large boxes, whose bounds the small ones inherit.
        if 0 < faces * len(new_low) <= 4 * _BATCH and isinstance(piece, TanhNetwork):
            signed = piece.rescaled(0.0, sign)
            new_bounds = np.fmax(new_bounds, _lowest_in_cases(signed, patch.cases, *boxes))

        centres = (new_low + new_high) / 2
        members = centres[patch.region.contains(centres)]
        values = sign * piece(features(members))
        if len(values) and values.min() < seen:
            seen, lowest = float(values.min()), members[values.argmin()][None]

        low, high = np.concatenate([low, new_low]), np.concatenate([high, new_high])
        bounds = np.concatenate([bounds, new_bounds])
        done = bounds >= (seen - tolerance if goal is None else goal)
        closed = min(closed, bounds[done].min(initial=np.inf))
        low, high, bounds = low[~done], high[~done], bounds[~done]
        if not len(bounds) or looked_at >= budget or (goal is not None and seen < goal):
            worst_states = np.concatenate([lowest, ((low + high) / 2)[np.argsort(bounds)[:32]]])
            bound = float(min(closed, bounds.min(initial=np.inf)))
            return Minimum(bound, seen, worst_states, looked_at)

        # Split the lowest boxes. The batch grows with the queue, which keeps the work linear.
        count = min(len(bounds), max(_BATCH, len(bounds) // 16))
        chosen = np.zeros(len(bounds), dtype=bool)
        chosen[np.argpartition(bounds, count - 1)[:count]] = True
        axes = ((high[chosen] - low[chosen]) * weights).argmax(axis=1)
        new_low, new_high = halve(low[chosen], high[chosen], axes)
        inherited = np.tile(bounds[chosen], 2)
        low, high, bounds = low[~chosen], high[~chosen], bounds[~chosen]


def _lowest_in_cases(layer: TanhNetwork, cases: Cases, middle: Floats, radius: Floats) -> Floats:
    """A lower bound on each box's part of the cases, with every unit at its worst."""
    hidden, bounds = np.column_stack([layer.hidden, layer.skip]), []
    for faces in cases:
        low, high = input_ranges(hidden, faces, middle, radius)
        worst = np.where(layer.out > 0, low[:, :-1], high[:, :-1])
        bounds.append(np.tanh(worst + layer.bias) @ layer.out + low[:, -1])
    return np.asarray(np.min(bounds, axis=0) + layer.offset - layer.pad(abs(middle) + radius))


def _split_weights(piece: Piece, features: Features, patch: BoxedSet) -> Floats:
    """How much a unit of width along each variable matters."""
    sensitivity = piece.sensitivity()
    # The set's own variables must be split too, even where the network ignores them.
    floor = 0.01 * np.isin(features.axes, patch.region.axes)
    shares = np.maximum(sensitivity / max(float(sensitivity.max()), 1e-300), floor)
    return np.asarray(np.bincount(features.axes, shares * features.gain), dtype=np.float64)
