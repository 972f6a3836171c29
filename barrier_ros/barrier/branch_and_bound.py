"""Branch and bound, which proves a lower bound on a network over a set."""

from dataclasses import dataclass, replace

import numpy as np

from barrier_ros.arrays import Floats, Ints
from barrier_ros.barrier.enclosing_half_spaces import ANYWHERE, Cases, input_ranges
from barrier_ros.barrier.features import Features
from barrier_ros.barrier.function import Piece
from barrier_ros.barrier.mlp import TanhNetwork
from barrier_ros.problem.sets.region import Region

_BATCH_SIZE = 1024  # boxes split in one round


@dataclass(frozen=True, eq=False)
class BoxedSet:
    """The part of the set `region` that lies within the box [low, high]."""

    region: Region
    low: Floats
    high: Floats
    cases: Cases = ANYWHERE  # half-spaces that contain the set

    def tightened(self) -> "BoxedSet | None":
        """Return the same set in the smallest box that bisection finds, or None if it is empty."""
        if not self.region.may_touch(self.low[None], self.high[None])[0]:
            return None
        axes = np.array(self.region.axes, dtype=np.int64)
        below, above = np.arange(len(axes)), np.arange(len(axes)) + len(axes)
        # The slab from each face up to `clear` misses the set. The one up to `limit` may touch it.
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
    """The result of `minimise`. The true minimum lies between `bound` and `lowest_value`."""

    bound: float  # proved: the function is not lower anywhere on the set
    lowest_value: float  # the lowest value found at a point of the set
    worst_states: Floats  # the states where the bound is lowest, for further training
    box_count: int  # how many boxes were examined


def halve(low: Floats, high: Floats, axes: Ints) -> tuple[Floats, Floats]:
    """Split each box [low, high] along its entry of `axes`. Return the lower halves first."""
    rows = np.arange(len(low))
    middle = (low[rows, axes] + high[rows, axes]) / 2
    low, high = np.tile(low, (2, 1)), np.tile(high, (2, 1))
    high[rows, axes], low[rows + len(rows), axes] = middle, middle
    return low, high


def minimise(
    piece: Piece,
    features: Features,
    boxed: BoxedSet,
    *,
    budget: int,
    sign: float = 1.0,
    tolerance: float = 0.0,
    goal: float | None = None,
) -> Minimum:
    """Prove a lower bound on `sign * piece` over a set. It holds however the search ends.

    Args:
        piece: The function to bound, which takes features.
        features: The map from states to features.
        boxed: The set of states.
        budget: The number of boxes after which the search stops.
        sign: 1 to bound the minimum, or -1 to bound the negated maximum.
        tolerance: Without a `goal`, the search stops this close to the true minimum.
        goal: If given, the search stops once this lower bound is proved or refuted.
    """
    weights = _split_weights(piece, features, boxed)
    low, high, bounds = boxed.low[None][:0], boxed.high[None][:0], np.empty(0)
    new_low, new_high, inherited = boxed.low[None], boxed.high[None], np.array([-np.inf])
    lowest_value, finished_bound, lowest_state = np.inf, np.inf, boxed.low[None][:0]
    box_count, faces = 0, sum(map(len, boxed.cases))
    while True:
        box_count += len(new_low)
        touching = boxed.region.may_touch(new_low, new_high)
        new_low, new_high = new_low[touching], new_high[touching]
        boxes = features.enclose(new_low, new_high)
        lower, upper = piece.enclose(*boxes)
        # fmax keeps the parent's bound where the child's overflowed to NaN.
        new_bounds = np.fmax(lower if sign > 0 else -upper, inherited[touching])
        # Half-spaces help most on the first, large boxes, whose bounds the small ones inherit.
        if 0 < faces * len(new_low) <= 4 * _BATCH_SIZE and isinstance(piece, TanhNetwork):
            signed = piece.rescaled(0.0, sign)
            new_bounds = np.fmax(new_bounds, _lowest_in_cases(signed, boxed.cases, *boxes))

        centres = (new_low + new_high) / 2
        members = centres[boxed.region.contains(centres)]
        values = sign * piece(features(members))
        if len(values) and values.min() < lowest_value:
            lowest_value, lowest_state = float(values.min()), members[values.argmin()][None]

        low, high = np.concatenate([low, new_low]), np.concatenate([high, new_high])
        bounds = np.concatenate([bounds, new_bounds])
        done = bounds >= (lowest_value - tolerance if goal is None else goal)
        finished_bound = min(finished_bound, bounds[done].min(initial=np.inf))
        low, high, bounds = low[~done], high[~done], bounds[~done]
        if not len(bounds) or box_count >= budget or (goal is not None and lowest_value < goal):
            worst = np.concatenate([lowest_state, ((low + high) / 2)[np.argsort(bounds)[:32]]])
            bound = float(min(finished_bound, bounds.min(initial=np.inf)))
            return Minimum(bound, lowest_value, worst, box_count)

        # Split the lowest boxes. The batch grows with the queue, which keeps the work linear.
        count = min(len(bounds), max(_BATCH_SIZE, len(bounds) // 16))
        chosen = np.zeros(len(bounds), dtype=bool)
        chosen[np.argpartition(bounds, count - 1)[:count]] = True
        axes = ((high[chosen] - low[chosen]) * weights).argmax(axis=1)
        new_low, new_high = halve(low[chosen], high[chosen], axes)
        inherited = np.tile(bounds[chosen], 2)
        low, high, bounds = low[~chosen], high[~chosen], bounds[~chosen]


def _lowest_in_cases(network: TanhNetwork, cases: Cases, middle: Floats, radius: Floats) -> Floats:
    """Return a lower bound on each box's part of the cases, with every unit at its worst."""
    hidden, bounds = np.column_stack([network.hidden, network.skip]), []
    for faces in cases:
        low, high = input_ranges(hidden, faces, middle, radius)
        worst = np.where(network.out > 0, low[:, :-1], high[:, :-1])
        bounds.append(np.tanh(worst + network.bias) @ network.out + low[:, -1])
    return np.asarray(np.min(bounds, axis=0) + network.offset - network.pad(abs(middle) + radius))


def _split_weights(piece: Piece, features: Features, boxed: BoxedSet) -> Floats:
    """Return how much a box's width along each variable matters when choosing where to split."""
    sensitivity = piece.sensitivity()
    # The set's own variables must be split too, even where the network ignores them.
    floor = 0.01 * np.isin(features.axes, boxed.region.axes)
    relative = np.maximum(sensitivity / max(float(sensitivity.max()), 1e-300), floor)
    return np.asarray(np.bincount(features.axes, relative * features.gain), dtype=np.float64)
