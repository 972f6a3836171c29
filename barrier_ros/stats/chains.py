"""Finds chained runs, each of which starts where another one ended.

The order of recording is not always known, and several robots may record at once. So four guesses
at each run's predecessor are tested against the runs' first and last states: the previous run of
its log, the runs that ended last on its clock, the run that ended nearest to its start, and the
run that was given before it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from barrier_ros.arrays import Bools, Floats, Ints
from barrier_ros.problem.model import Problem
from barrier_ros.stats.run_table import UNKNOWN, RunTable, is_dated

NO_RUN = -1

_FALSE_DETECTION_RISK = 1e-3  # of each guess, on independent runs
_NEAR = 0.2  # an end is near a start at this fraction of the distance to the other ends
_LINKED_FRACTION = 0.75  # of the runs in a chain, since a failure often breaks one
_MIN_SPREAD = 0.01  # of the ranges; ends that are closer together do not vary
# An end that is visited once is the only one near a start with a chance of up to 1/e.
_NEAREST_BY_CHANCE = 0.4
_MAX_CANDIDATES, _MIN_COMPARED = 32, 32
_BLOCK = 2**20  # the number of distances that are held at once
_MIN_NEAREST_TESTED = 128
_MAX_RANKED = 1000  # of the newest runs, whose ends are all compared with each other


@dataclass(frozen=True)
class _Guess:
    """The possible predecessors of some runs."""

    runs: Ints  # in the order of the test
    candidates: Ints  # [runs, candidates], nearest first; NO_RUN unless it ended near the start
    chance: Floats  # that an independent run would have such a candidate

    def is_confirmed(self) -> bool:
        """Apply Page's CUSUM test, which finds a chain in any stretch of the runs."""
        chance = self.chance.clip(1e-9, _LINKED_FRACTION)
        linked = (self.candidates != NO_RUN).any(axis=1)
        ratios = np.where(linked, _LINKED_FRACTION / chance, (1 - _LINKED_FRACTION) / (1 - chance))
        sums = np.concatenate([[0], np.cumsum(np.log(ratios) * (self.chance > 0))])
        evidence = (sums - np.minimum.accumulate(sums)).max()
        return bool(evidence > math.log(max(len(self.runs), 1) / _FALSE_DETECTION_RISK))


class _Positions:
    """The runs' first and last states, in the variables `axes` of `problem`."""

    def __init__(self, problem: Problem, table: RunTable, axes: list[int]) -> None:
        self._first, self._last = table["first"].T[axes], table["last"].T[axes]
        self._angles = problem.angles[axes]
        errors = np.array([v.error for v in problem.variables]) / (problem.high - problem.low)
        self.min_spread = max(_MIN_SPREAD, 2 * float(np.linalg.norm(errors[axes])))

    def distances(self, runs: Ints, others: Ints) -> Floats:
        """Return the distances from the start of each of `runs` to the ends in its row of `others`.

        An unknown state is infinitely far away.
        """
        squares = np.zeros((len(runs), others.shape[-1]), np.float32)
        for first, last, angle in zip(self._first, self._last, self._angles, strict=True):
            offsets = first[runs, None] - last[others]
            squares += (offsets - offsets.round() if angle else offsets) ** 2
        return np.where(np.isnan(squares), np.inf, np.sqrt(squares))


def _spread(distances: Floats) -> Floats:
    known = np.isfinite(distances)
    return np.asarray(np.where(known, distances, 0).sum(axis=1) / known.sum(axis=1).clip(min=1))


def _blocks(count: int, width: int) -> list[Ints]:
    return np.array_split(np.arange(count), 1 + count * width // _BLOCK)


class _Sequence:
    """Runs in some `order`. Each may follow one of the `counts` runs before its position."""

    def __init__(self, order: Ints, positions: Ints, counts: Ints) -> None:
        self._order, self._positions, self._counts = order, positions, counts

    @classmethod
    def by_time(cls, streams: Ints, starts_ns: Ints, ends_ns: Ints) -> "_Sequence":
        """Return the runs of each stream, in the order in which they end."""
        _, ranks = np.unique(np.concatenate([starts_ns, ends_ns]), return_inverse=True)
        _, streams = np.unique(streams, return_inverse=True)
        starts, ends = streams * len(ranks) + ranks.reshape(2, -1)
        order = np.argsort(ends, kind="stable")
        ended = ends[order].searchsorted(starts, "right")
        robots = np.zeros(len(streams), np.int64)
        np.maximum.at(robots, streams, np.sort(starts).searchsorted(starts, "right") - ended)
        # While one of several robots waits, the others may end more than one run each.
        wanted = np.where(robots > 1, 2 * robots, 1).clip(max=_MAX_CANDIDATES)[streams]
        available = ended - ends[order].searchsorted(streams * len(ranks))
        return cls(order, ended, np.minimum(wanted, available))

    def certain(self) -> _Guess:
        """Return the runs that have only one possible predecessor, wherever that ended."""
        runs = np.flatnonzero(self._counts == 1)
        return _Guess(runs, self._order[self._positions[runs, None] - 1], np.ones(len(runs)))

    def guess(self, positions: _Positions) -> _Guess:
        """Return the candidates that ended much nearer than the runs around them in the order."""
        runs = self._order[self._counts[self._order] > 0]
        most = int(self._counts.max(initial=1))
        width = min(len(self._order), max(_MIN_COMPARED, 8 * most))
        candidates, chance = np.empty((len(runs), most), np.int64), np.empty(len(runs))
        for block in _blocks(len(runs), width):
            place, count = self._positions[runs[block], None], self._counts[runs[block], None]
            window = (place - width // 2).clip(0, len(self._order) - width) + np.arange(width)
            others = self._order[window]
            distances = positions.distances(runs[block], others)
            spread = _spread(distances)[:, None]
            near = (distances < _NEAR * spread / np.sqrt(count)) & (spread > positions.min_spread)
            chance[block] = 1 - (1 - near.mean(axis=1)) ** count[:, 0]
            near &= (place - count <= window) & (window < place)
            nearest = np.where(near, distances, np.inf).argsort(axis=1, kind="stable")[:, :most]
            candidates[block] = np.take_along_axis(np.where(near, others, NO_RUN), nearest, axis=1)
        return _Guess(runs, candidates, chance)


def _nearest_ends(positions: _Positions, runs: Ints, total: int) -> _Guess:
    """Return for each of `runs` the run, if any, that ended much nearer than all `total` others."""
    candidates = np.full((len(runs), 1), NO_RUN)
    for block in _blocks(len(runs), total) if total > 2 else ():
        distances = positions.distances(runs[block], np.arange(total))
        distances[np.arange(len(block)), runs[block]] = np.inf
        nearest, second = np.partition(distances, 1, axis=1)[:, :2].T
        near = (nearest < _NEAR * second) & (_spread(distances) > positions.min_spread)
        candidates[block, 0] = np.where(near, distances.argmin(axis=1), NO_RUN)
    # Only one run can follow another. Many that start at one place are not chained.
    _, inverse, counts = np.unique(candidates[:, 0], return_inverse=True, return_counts=True)
    candidates[counts[inverse] > 1] = NO_RUN
    return _Guess(runs, candidates, np.full(len(runs), _NEAREST_BY_CHANCE))


class Chains:
    """The order of the runs of `problem` in `table`, as far as their stamps and states show it."""

    def __init__(self, problem: Problem, table: RunTable) -> None:
        problem, count = problem.logged, len(table)
        self.has_samples: Bools = table["span_ns"] != UNKNOWN
        self.starts_ns: Ints = np.where(self.has_samples, table["start_ns"], 0)
        # A run may be recorded a little beyond the start of the next one.
        self._ends_ns = self.starts_ns + (table["span_ns"] // 10 * 9).clip(min=1)
        alone = -2 - np.arange(count)
        self._logs = np.where((table["log"] == UNKNOWN) | ~self.has_samples, alone, table["log"])
        # Dates that most runs share were made up, and show no order.
        on_one_clock = is_dated(table) & (
            2 * len(np.unique(self.starts_ns)) >= self.has_samples.sum()
        )
        order = np.flatnonzero(self.has_samples)
        order = order[self.starts_ns[order].argsort()]
        # Stamps that count from the start of each run or log overlap, and others share a clock.
        if (
            not on_one_clock.any()
            and (self._ends_ns[order[:-1]] <= self.starts_ns[order[1:]]).all()
        ):
            on_one_clock = self.has_samples
        self._clocks = np.where(on_one_clock, -1, self._logs)
        self.share_a_clock = bool(on_one_clock[self.has_samples].all())
        # A heading or a speed may start afresh in each run, although the position carries over.
        views = dict.fromkeys([problem.position_axes, tuple(range(len(problem.names)))])
        self._views = [_Positions(problem, table, list(axes)) for axes in views if axes]

    @cached_property
    def _by_time(self) -> list[_Sequence]:
        return [
            _Sequence.by_time(streams, self.starts_ns, self._ends_ns)
            for streams in (self._logs, self._clocks)
        ]

    def _confirmed_guesses(self, previous: Ints | None = None) -> Iterator[_Guess]:
        """Yield the guesses that the states confirm. `previous` holds the links found so far."""
        runs, confirmed = np.arange(len(self.starts_ns)), False
        for sequence in self._by_time:
            for view in self._views:
                if (guess := sequence.guess(view)).is_confirmed():
                    confirmed = True
                    yield guess
        tested = runs[-max(_MIN_NEAREST_TESTED, 4 * _BLOCK // len(runs)) :]
        for view in self._views:
            if _nearest_ends(view, tested, len(runs)).is_confirmed():
                confirmed = True
                unlinked = tested if previous is None else runs[previous == NO_RUN]
                yield _nearest_ends(view, unlinked, len(runs))
        # The given order comes from the names, so it is used only if nothing else can tell.
        for view in () if confirmed and self.share_a_clock else self._views:
            if (guess := _Sequence(runs, runs, runs.clip(max=1)).guess(view)).is_confirmed():
                yield guess

    @cached_property
    def detected(self) -> bool:
        """Whether the runs' ends vary, and runs start near their predecessors' ends."""
        return next(self._confirmed_guesses(), None) is not None

    def ends_follow_starts(self) -> bool:
        """Return whether runs end nearer to their own starts than independent goals would.

        Among independent ends, a run's own has a uniform rank by its distance from the start.
        """
        view, runs = self._views[0], np.flatnonzero(self.has_samples)[-_MAX_RANKED:]
        runs = runs[np.isfinite(view.distances(runs, runs[:, None])[:, 0])]
        distances = view.distances(runs, runs)
        if len(runs) < 2 or _spread(distances).mean() <= view.min_spread:
            return False
        ranks = np.sign(distances.diagonal()[:, None] - distances).mean(axis=1)  # from -1 to 1
        by_chance = NormalDist(0, math.sqrt(len(runs) / 3))
        return by_chance.cdf(float(ranks.sum())) < _FALSE_DETECTION_RISK

    @cached_property
    def observed_links(self) -> Ints:
        """The run at whose end each run is seen to start, or NO_RUN."""
        previous = np.full(len(self.starts_ns), NO_RUN)
        for guess in self._confirmed_guesses(previous):
            self._link(previous, guess)
        return previous

    @cached_property
    def links(self) -> Ints:
        """The run before each run, or NO_RUN. Where the states do not show it, the stamps may."""
        previous = self.observed_links.copy()
        for sequence in self._by_time:
            self._link(previous, sequence.certain())
        return previous

    def _link(self, previous: Ints, guess: _Guess) -> None:
        """Give each run without a predecessor its first candidate that has no successor yet."""
        runs, candidates = guess.runs[:, None], guess.candidates
        too_late = self._ends_ns[candidates] > self.starts_ns[runs]
        too_late &= (self._clocks[candidates] == self._clocks[runs]) & self.share_a_clock
        candidates = np.where(too_late, NO_RUN, candidates)
        taken, rows = {NO_RUN, *previous.tolist()}, previous[guess.runs] == NO_RUN
        for run, options in zip(guess.runs[rows].tolist(), candidates[rows].tolist(), strict=True):
            previous[run] = next((each for each in options if each not in taken), NO_RUN)
            taken.add(previous[run])

    def pieces(self, order: list[int]) -> list[list[int]]:
        """Return the unbroken chains of the runs in `order`, which says where to cut a loop."""
        following = {before: run for run, before in enumerate(self.links.tolist())}
        found, seen = [], {NO_RUN}
        for run in sorted(order, key=lambda run: self.links[run] != NO_RUN):
            piece = []
            while run not in seen:
                seen.add(run)
                piece.append(run)
                run = following.get(run, NO_RUN)
            found.append(piece)
        return [piece for piece in found if piece]

    def are_interleaved(self, among: Bools) -> bool:
        """Return whether the runs `among` these form several chains that grow side by side."""
        runs = np.flatnonzero(among & self.has_samples)
        if self.share_a_clock:
            runs = runs[self.starts_ns[runs].argsort(kind="stable")]
            if (self._ends_ns[runs[:-1]] > self.starts_ns[runs[1:]]).any():
                return True
        previous = self.links[runs[1:]]
        return bool(((previous != NO_RUN) & among[previous] & (previous != runs[:-1])).any())
