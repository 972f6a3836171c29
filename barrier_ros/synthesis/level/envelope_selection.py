"""Learns the envelope from some runs: which views it has, the model of each, and their scales.

Every fourth run is kept for validation. A model is better if it misses fewer synthetic anomalies.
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
from barrier_ros.synthesis.level.ellipsoid_fitting import fit_ellipsoids, fit_tube

_MAX_RUNS, _MAX_POINTS, _MAX_VALIDATION_RUNS = 2000, 30_000, 250
_MIN_RUNS = 12  # with fewer, there is no validation
_MAX_VIEWS = 4
_ELLIPSOID_COUNTS = (32, 128, 512)
_POINTS_PER_ELLIPSOID = 20
_MAX_WEIGHTS = 2**15  # of a view with more than the smallest number of ellipsoids
_ANOMALIES = 8000
_CLEARLY_BETTER = 0.9
_TIMING_WEIGHT = 1 / 3  # of a missed anomaly in time, relative to one in space
_BLOCK = 2048

Fit = Callable[[Floats], View]


class _Trial(NamedTuple):
    fit: Fit
    # The fractions of anomalies that pass at the threshold at which 90% of validation runs pass.
    missed: float
    missed_mistimed: float
    scores: Floats  # of the validation runs


def _subsets(problem: Problem, features: Features) -> list[Ints]:
    """Return the feature columns of each view: all, those of each unsafe set, and the position.

    On a network of routes a healthy run often has a new heading or speed, but never a new place.
    """
    measured = tuple(np.flatnonzero(~problem.clocks).tolist())
    groups = [measured, *(r.axes for r in problem.unsafe.values()), problem.position_axes]
    # A view of a single variable could only learn that variable's range.
    chosen = [*dict.fromkeys(axes for axes in groups if len(axes) > 1 or axes == measured)]
    return [np.flatnonzero(np.isin(features.axes, axes)) for axes in chosen[:_MAX_VIEWS]]


class _Samples:
    def __init__(self, problem: Problem, features: Features, runs: Sequence[ClassifiedRun]) -> None:
        self._random = np.random.default_rng(problem.seed)
        # Under `on_exit: stop` a run's last sample can lie anywhere.
        self.tracks = [features(run.states).clip(-2, 2) for run in runs]
        self.spread = np.concatenate(self.tracks).std(axis=0)
        # Few runs say little about the spread of the next, so they get a rounder, wider envelope.
        noise = problem.errors[features.axes] * features.gain / 3
        self.min_sigma = noise + (1e-3 + 0.3 / len(runs)) * self.spread + 1e-6

    def points(self, tracks: Sequence[Floats]) -> Floats:
        points = np.concatenate(tracks)
        return points[self._random.permutation(len(points))[:_MAX_POINTS]]

    def anomalies(self, points: Floats) -> Floats:
        """Return healthy `points` with random offsets, whose sizes range from small to large."""
        points = points[self._random.integers(len(points), size=_ANOMALIES)]
        sizes = np.exp(self._random.uniform(np.log(0.02), 0, (_ANOMALIES, 1)))
        return np.asarray(points + sizes * self.spread * self._random.normal(size=points.shape))


def _candidates(columns: Ints, min_sigma: Floats, points: int) -> Iterator[Fit]:
    for count in _ELLIPSOID_COUNTS:
        fits = count * _POINTS_PER_ELLIPSOID <= points and count * len(columns) ** 2 <= _MAX_WEIGHTS
        if fits or count == _ELLIPSOID_COUNTS[0]:
            count = min(count, max(points // 4, 1))
            yield partial(fit_ellipsoids, columns=columns, min_sigma=min_sigma, count=count)


def _scores(view: View, points: Floats) -> Floats:
    blocks = np.array_split(points, 1 + len(points) // _BLOCK)
    return np.concatenate([distances(view, block) for block in blocks])


def learn_envelope(problem: Problem, features: Features, runs: Sequence[ClassifiedRun]) -> Envelope:
    """Return an envelope around the `features` of the usable `runs`."""
    runs = runs[:_MAX_RUNS]
    samples = _Samples(problem, features, runs)
    all_points, subsets = samples.points(samples.tracks), _subsets(problem, features)
    tube_fits: list[Callable[..., View]] = []
    if problem.clocks.any():
        (clock,) = np.flatnonzero(problem.clocks[features.axes])
        steps_ns = np.concatenate([[problem.max_gap_ns], *(np.diff(run.stamps_ns) for run in runs)])
        step = float(np.median(steps_ns)) / NS_PER_S * features.gain[clock]
        tube_fits = [partial(fit_tube, min_sigma=samples.min_sigma, clock=int(clock), step=step)]
    if len(runs) < _MIN_RUNS:
        first = next(_candidates(subsets[0], samples.min_sigma, len(all_points)))
        return Envelope((first(all_points),), np.ones(1), np.zeros(1))

    validation = samples.tracks[::4][:_MAX_VALIDATION_RUNS]
    starts = np.cumsum([0, *map(len, validation[:-1])])
    healthy = np.concatenate(validation)
    points = samples.points([track for index, track in enumerate(samples.tracks) if index % 4])
    anomalies = samples.anomalies(healthy)

    # These are healthy samples at the wrong times, which only a view with a clock can detect.
    mistimed = samples.points(validation)[: _ANOMALIES // 4].copy()
    clocks = problem.clocks[features.axes]
    mistimed[:, clocks] = np.roll(mistimed[:, clocks], 1, axis=0)

    def validate(fit: Fit) -> _Trial:
        view = fit(points)
        worst = np.maximum.reduceat(_scores(view, healthy), starts)
        threshold = np.quantile(worst, 0.9)
        in_space, in_time = (_scores(view, each) <= threshold for each in (anomalies, mistimed))
        return _Trial(fit, float(in_space.mean()), float(in_time.mean()), worst)

    views, scales, offsets = [], [], []
    for columns in subsets:
        best: _Trial | None = None
        for fit in _candidates(columns, samples.min_sigma, len(points)):
            trial = validate(fit)
            if best and trial.missed > _CLEARLY_BETTER * best.missed:
                break
            best = trial
        assert best
        trials = [best, *(validate(partial(fit, columns=columns)) for fit in tube_fits)]
        best = min(trials, key=lambda trial: trial.missed + _TIMING_WEIGHT * trial.missed_mistimed)
        # Scale each view so that the median run scores 1/2, and the highest tenth about 1.
        ranked = np.sort(best.scores)
        median, high = np.median(ranked), ranked[-max(len(ranked) // 10, 2) :].mean()
        scale, offset = 1 / max(high, 1e-6), 0.0
        if len(subsets) > 1:
            scale = 0.5 / max(high - median, 0.1 * median, 1e-6)
            offset = 0.5 - scale * median
        views.append(best.fit(all_points))
        scales.append(scale)
        offsets.append(offset)
    return Envelope(tuple(views), np.array(scales), np.array(offsets))
