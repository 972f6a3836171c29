"""Learns the envelope from some runs: which views, which model for each, and on what scale.

Every fourth run is held back to judge the models that the others give. No other run is seen.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats, Ints
from barrier_ros.barrier.envelope import Envelope, View, distances
from barrier_ros.barrier.features import Features
from barrier_ros.problem.model import Problem
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.synthesis.level.ellipsoid_fitting import fit_pieces, fit_schedule

_MAX_RUNS, _MAX_POINTS, _MAX_JUDGED = 2000, 30_000, 250
_MIN_RUNS = 12  # to hold any back
_MAX_VIEWS = 4
_PIECES = (32, 128, 512)
_POINTS_A_PIECE = 20
_MAX_WEIGHTS = 2**15  # of a view with more than the fewest pieces
_DECOYS = 8000
_CLEARLY_BETTER = 0.9
_TIMING = 1 / 3  # the weight of a missed fault in time, beside one in space
_BLOCK = 2048

Fit = Callable[[Floats], View]


class _Trial(NamedTuple):
    fit: Fit
    # The shares of decoys that pass at the level where nine held-back runs in ten do.
    passed: float
    passed_ill_timed: float
    scores: Floats  # of those runs


def _subsets(problem: Problem, features: Features) -> list[Ints]:
    """All variables, then those of each unsafe set, and the position.

    On a network of routes a healthy run often has a new heading or speed, but never a new place.
    """
    measured = tuple(np.flatnonzero(~problem.clocks).tolist())
    groups = [measured, *(r.axes for r in problem.unsafe.values()), problem.position_axes]
    # A single variable's range is all that its own view could learn.
    chosen = [*dict.fromkeys(axes for axes in groups if len(axes) > 1 or axes == measured)]
    return [np.flatnonzero(np.isin(features.axes, axes)) for axes in chosen[:_MAX_VIEWS]]


class _Runs:
    def __init__(
        self, problem: Problem, features: Features, classified_runs: Sequence[ClassifiedRun]
    ) -> None:
        self._random = np.random.default_rng(problem.seed)
        # Under `on_exit: stop` a run's last sample can lie anywhere.
        self.tracks = [features(a.states).clip(-2, 2) for a in classified_runs]
        self.spread = np.concatenate(self.tracks).std(axis=0)
        # Few runs say little about the spread of the next, so they get a rounder, wider envelope.
        noise = problem.errors[features.axes] * features.gain / 3
        self.floor = noise + (1e-3 + 0.3 / len(classified_runs)) * self.spread + 1e-6

    def points(self, tracks: Sequence[Floats]) -> Floats:
        points = np.concatenate(tracks)
        return points[self._random.permutation(len(points))[:_MAX_POINTS]]

    def decoys(self, points: Floats) -> Floats:
        """Healthy samples, pushed aside by anything from a little to a lot."""
        points = points[self._random.integers(len(points), size=_DECOYS)]
        sizes = np.exp(self._random.uniform(np.log(0.02), 0, (_DECOYS, 1)))
        return np.asarray(points + sizes * self.spread * self._random.normal(size=points.shape))


def _candidates(columns: Ints, floor: Floats, points: int) -> Iterator[Fit]:
    for count in _PIECES:
        fits = count * _POINTS_A_PIECE <= points and count * len(columns) ** 2 <= _MAX_WEIGHTS
        if fits or count == _PIECES[0]:
            count = min(count, max(points // 4, 1))
            yield partial(fit_pieces, columns=columns, floor=floor, count=count)


def _scores(view: View, points: Floats) -> Floats:
    blocks = np.array_split(points, 1 + len(points) // _BLOCK)
    return np.concatenate([distances(view, block) for block in blocks])


def learn_envelope(
    problem: Problem, features: Features, classified_runs: Sequence[ClassifiedRun]
) -> Envelope:
    classified_runs = classified_runs[:_MAX_RUNS]
    runs = _Runs(problem, features, classified_runs)
    everything, subsets = runs.points(runs.tracks), _subsets(problem, features)
    timed: list[Callable[..., View]] = []
    if problem.clocks.any():
        (clock,) = np.flatnonzero(problem.clocks[features.axes])
        steps_ns = np.concatenate(
            [[problem.max_gap_ns], *(np.diff(a.stamps_ns) for a in classified_runs)]
        )
        step = float(np.median(steps_ns)) / NS_PER_S * features.gain[clock]
        timed = [partial(fit_schedule, floor=runs.floor, clock=int(clock), step=step)]
    if len(classified_runs) < _MIN_RUNS:
        first = next(_candidates(subsets[0], runs.floor, len(everything)))
        return Envelope((first(everything),), np.ones(1), np.zeros(1))

    held_back = runs.tracks[::4][:_MAX_JUDGED]
    starts = np.cumsum([0, *map(len, held_back[:-1])])
    healthy = np.concatenate(held_back)
    points = runs.points([track for index, track in enumerate(runs.tracks) if index % 4])
    decoys = runs.decoys(healthy)

    # Healthy samples at other samples' times. Only a view with a clock can tell.
    ill_timed = runs.points(held_back)[: _DECOYS // 4].copy()
    clocks = problem.clocks[features.axes]
    ill_timed[:, clocks] = np.roll(ill_timed[:, clocks], 1, axis=0)

    def judged(fit: Fit) -> _Trial:
        view = fit(points)
        worst = np.maximum.reduceat(_scores(view, healthy), starts)
        passed, late = (_scores(view, d) <= np.quantile(worst, 0.9) for d in (decoys, ill_timed))
        return _Trial(fit, float(passed.mean()), float(late.mean()), worst)

    views, scales, offsets = [], [], []
    for columns in subsets:
        best: _Trial | None = None
        for fit in _candidates(columns, runs.floor, len(points)):
            trial = judged(fit)
            if best and trial.passed > _CLEARLY_BETTER * best.passed:
                break
            best = trial
        assert best
        trials = [best, *(judged(partial(fit, columns=columns)) for fit in timed)]
        best = min(trials, key=lambda trial: trial.passed + _TIMING * trial.passed_ill_timed)
        # A usual run scores 1/2 in every view, and one of the oddest tenth about 1.
        ranked = np.sort(best.scores)
        usual, odd = np.median(ranked), ranked[-max(len(ranked) // 10, 2) :].mean()
        scale = (
            0.5 / max(odd - usual, 0.1 * usual, 1e-6) if len(subsets) > 1 else 1 / max(odd, 1e-6)
        )
        views.append(best.fit(everything))
        scales.append(scale)
        offsets.append(0.5 - scale * usual if len(subsets) > 1 else 0.0)
    return Envelope(tuple(views), np.array(scales), np.array(offsets))
