"""Finds runs that are one recording: the same values, but rounded, thinned out or cut."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from barrier_ros.arrays import Bools, Floats, Ints
from barrier_ros.limits import MAX_MAGNITUDE
from barrier_ros.problem.model import Problem
from barrier_ros.runs.run import Run

FINER = 3  # a log that is not this much finer than another was not rounded to give it
_PROBES = 24  # samples of a run that show its rounding
_MAX_DECIMALS = 13
_FLOAT32 = 1.2e-7
_COARSEST = 0.01  # of a variable's range; a coarser grid is taken for round numbers
_FROM_A_QUATERNION = 4e-3  # radians: an angle of rounded parts shows no rounding of its own
_NEIGHBOURS = 32  # runs that start before a run, and after it, to compare it with
_CANDIDATES = 8
_RUNS_AT_ONCE = 2048


class Likeness(NamedTuple):
    first: Run
    second: Run
    same_time: bool  # by the wall clock, so that they cannot both have happened
    rounded: bool = True  # False where only the stamps differ
    shifted: bool = False  # the samples that agree have other times


def rounding(problem: Problem, values: Floats) -> Floats:
    """How far each value may be from what was logged, for [runs, samples, variables].

    It finds the fewest decimals, and the fewest digits, that give all of a variable's values.
    """
    values = np.where(np.abs(values) <= MAX_MAGNITUDE, values, 0.0)
    sizes = np.abs(values)
    with np.errstate(divide="ignore"):
        leading = np.where(sizes > 1e-30, np.floor(np.log10(sizes)), -30)
    last = np.full(values.shape, -_MAX_DECIMALS - 1.0)  # the place of each value's last digit
    for place in range(-_MAX_DECIMALS, 1):
        last[np.abs(np.round(values, -place) - values) <= 2e-16 * sizes] = place
    digits = (leading - last).max(axis=1, keepdims=True)
    unit = 10.0 ** np.maximum(last.min(axis=1, keepdims=True), leading - digits)
    unit = np.minimum(unit, _COARSEST * (problem.high - problem.low))
    # Half a unit is rounding. A whole one covers a writer that cuts digits off.
    return np.asarray(np.maximum((1 - 1e-6) * unit, _FLOAT32 * sizes * _is_float32(values, unit)))


def _is_float32(values: Floats, unit: Floats) -> Bools:
    off = np.abs(values.astype(np.float32) - values)
    return np.asarray((off <= unit).all(axis=1, keepdims=True))


def _rows(run: Run) -> Ints:
    return np.arange(_PROBES) * (len(run.states) - 1) // (_PROBES - 1)


def _probes(run: Run) -> Floats:
    return run.states[_rows(run)]


def precision(problem: Problem, run: Run) -> float:
    """Smaller for a run with more digits."""
    return float((rounding(problem, _probes(run)[None]) / (problem.high - problem.low)).sum())


def roundings_of(problem: Problem, runs: Sequence[Run]) -> Floats:
    """Of each run's probes: [runs, probes, variables]."""
    blocks = (runs[start : start + _RUNS_AT_ONCE] for start in range(0, len(runs), _RUNS_AT_ONCE))
    return np.concatenate([rounding(problem, np.stack([*map(_probes, block)])) for block in blocks])


def _tolerance(problem: Problem, first: Floats, second: Floats) -> Floats:
    tolerance: Floats = rounding(problem, np.stack([first, second])).max(axis=0)
    return with_angles(problem, tolerance)


def with_angles(problem: Problem, tolerance: Floats) -> Floats:
    return np.maximum(tolerance, _FROM_A_QUATERNION * problem.angles * (not problem.angles.all()))


def _agree(problem: Problem, first: Floats, second: Floats, tolerance: Floats) -> Bools:
    with np.errstate(invalid="ignore"):
        return np.asarray(~(np.abs(problem.difference(first, second)) > tolerance).any(axis=-1))


def _tells(problem: Problem, first: Floats, second: Floats, *, same_time: bool) -> bool:
    """Whether values that agree do so by more than chance.

    Robots that stand still agree, and so do smooth runs from nearly one start. What rounding
    takes away goes up and down.
    """
    finite = np.isfinite(first).all(axis=1) & np.isfinite(second).all(axis=1)
    first, second = first[finite], second[finite]
    if len(np.unique(first, axis=0)) < 3:
        return False
    residual = problem.difference(first, second)
    if not residual.any():
        return True
    grids = rounding(problem, np.stack([first, second]))
    tolerance = grids.max(axis=0)
    if not (tolerance > FINER * grids.min(axis=0)).any():
        return False  # Neither was rounded from the other.
    if same_time and (abs(residual) <= 1e-4 * np.ptp(first, axis=0)).all():
        return True
    steps = np.diff(residual, axis=0)
    rises, falls = ((sign * steps > tolerance[1:] / 20).sum(axis=0) for sign in (1, -1))
    return bool((np.minimum(rises, falls) >= (1 if same_time else 2)).any())


def _overlap(first: Run, second: Run) -> bool:
    stamps = first.stamps_ns, second.stamps_ns
    on_the_wall = first.has_wall_clock and second.has_wall_clock
    return on_the_wall and max(s[0] for s in stamps) < min(s[-1] for s in stamps)


def _likeness(
    problem: Problem, first: Run, second: Run, ours: Floats, theirs: Floats, end: int | None = 0
) -> Likeness | None:
    same_time = _overlap(first, second)
    agree = _agree(problem, ours, theirs, _tolerance(problem, ours, theirs)).all()
    if not (agree and _tells(problem, ours, theirs, same_time=same_time)):
        return None
    apart_ns = 0 if end is None else abs(int(first.stamps_ns[end]) - int(second.stamps_ns[end]))
    rounded = not np.array_equal(ours, theirs, equal_nan=True)
    return Likeness(first, second, same_time, rounded, apart_ns > problem.timeout_ns)


def _close_probes(
    problem: Problem, probes: Floats, tolerances: Floats
) -> Iterator[tuple[int, Ints]]:
    """For each run, some others whose probes lie within its rounding. One probe is sorted by."""
    ordered = np.sort(probes[:_RUNS_AT_ONCE], axis=0)
    variety = (ordered[1:] > ordered[:-1]).sum(axis=0) * np.where(problem.angles, 0.01, 1.0)
    sample, axis = np.unravel_index(variety.argmax(), variety.shape)
    key, reach = probes[:, sample, axis], tolerances[:, sample, axis]
    order = np.argsort(key, kind="stable")
    lows = key[order].searchsorted(key - reach)
    highs = key[order].searchsorted(key + reach, "right")
    for index in np.flatnonzero(highs - lows > 1).tolist():
        near = order[lows[index] : highs[index]][: 4 * _NEIGHBOURS]
        near = near[_agree(problem, probes[near], probes[index], tolerances[index]).all(axis=1)]
        yield index, near[near != index][:_CANDIDATES]


def _sample_by_sample(
    problem: Problem, runs: Sequence[Run], probes: Floats, tolerances: Floats
) -> Iterator[Likeness]:
    """Among runs of one length, whatever their clocks."""
    for index, near in _close_probes(problem, probes, tolerances):
        run = runs[index]
        found = (_likeness(problem, run, runs[i], run.states, runs[i].states) for i in near)
        yield from islice(filter(None, found), 1)


def _shared(
    problem: Problem, first: Run, second: Run, reach: Floats, end: int | None = None
) -> Likeness | None:
    """Whether, while both last, the sparser one has only samples of the other.

    The two are laid side by side at their first (0) or last (-1) samples, or else by their stamps.
    An export may be timed by arrival, so a sample is looked for a little before and after.
    """
    tracks = [
        (r.stamps_ns - (0 if end is None else r.stamps_ns[end]), r.states) for r in (first, second)
    ]
    start_ns, end_ns = max(t[0][0] for t in tracks), min(t[0][-1] for t in tracks)
    spans = [slice(*stamps.searchsorted([start_ns, end_ns + 1])) for stamps, _ in tracks]
    sparser = int(spans[1].stop - spans[1].start < spans[0].stop - spans[0].start)
    (stamps_ns, ours), (dense_ns, dense) = tracks[sparser], tracks[1 - sparser]
    if spans[sparser].stop - spans[sparser].start < 5:
        return None
    rows = np.unique(
        np.linspace(spans[sparser].start + 1, spans[sparser].stop - 2, 2 * _PROBES).astype(int)
    )
    # Most pairs are told apart by one sample.
    for some in (rows[[len(rows) // 2]], rows):
        at_ns, window_ns = stamps_ns[some, None], problem.timeout_ns
        low, high = dense_ns.searchsorted([at_ns - window_ns, at_ns + window_ns])
        if (low == high).any():
            return None
        near = dense[np.minimum(low + np.arange((high - low).max()), high - 1)]
        apart = np.nan_to_num(abs(problem.difference(near, ours[some, None])) / reach).max(axis=2)
        if apart.min(axis=1).max() > 10:
            return None
    # A NaN is near everything above, but is no match for a number.
    apart[(np.isnan(near) != np.isnan(ours[rows, None])).any(axis=2)] = np.inf
    theirs = near[np.arange(len(rows)), apart.argmin(axis=1)]
    return _likeness(problem, first, second, ours[rows], theirs, end)


def _by_an_end(
    problem: Problem, runs: Sequence[Run], probes: Floats, tolerances: Floats
) -> Iterator[Likeness]:
    """Among runs of different lengths that start or end alike, whatever their clocks."""
    # Odometry starts every run at 0, so a sample further in is compared too.
    depth = sorted(len(run.states) for run in runs)[len(runs) // 10] - 1
    reaches = tolerances.max(axis=1, keepdims=True)
    for end, way in ((0, 1), (-1, -1)):
        inner = np.stack([run.states[::way][: depth + 1][-1:] for run in runs])
        at_the_end = _close_probes(problem, probes[:, [end]], tolerances[:, [end]])
        for index, near in chain(at_the_end, _close_probes(problem, inner, reaches)):
            run, reach = runs[index], reaches[index, 0]
            others = [runs[i] for i in near if len(runs[i].states) != len(run.states)]
            yield from filter(None, (_shared(problem, run, o, reach, end) for o in others[:2]))


def _by_the_wall_clock(
    problem: Problem, runs: Sequence[Run], probes: Floats, tolerances: Floats
) -> Iterator[Likeness]:
    """Among runs in the order of their starts. One probe of each narrows the search."""
    stamps_ns = np.array([run.stamps_ns[_rows(run)[1:-1]] for run in runs])
    window_ns = problem.timeout_ns
    for index, run in enumerate(runs):
        first = max(index - _NEIGHBOURS, 0)
        around = stamps_ns[first : index + _NEIGHBOURS]
        during = (around >= run.stamps_ns[0]) & (around <= run.stamps_ns[-1])
        during[index - first] = False
        if not during.any():
            continue
        others = np.flatnonzero(during.any(axis=1))
        latest = during.shape[1] - during[others, ::-1].argmax(axis=1)
        at_ns, others = around[others, latest - 1], others + first
        low, high = run.stamps_ns.searchsorted([at_ns - window_ns, at_ns + window_ns])
        rows = np.minimum(low[:, None] + np.arange((high - low).max()), len(run.states) - 1)
        tolerance = np.maximum(tolerances[others, latest], tolerances[index].max(axis=0))
        close = _agree(problem, run.states[rows], probes[others, latest, None], tolerance[:, None])
        for other in others[close.any(axis=1)]:
            reach = tolerances[[index, other]].max(axis=(0, 1))
            yield from filter(None, [_shared(problem, run, runs[other], reach)])


def find_alike(problem: Problem, runs: Sequence[Run]) -> Iterator[Likeness]:
    """A pair may come more than once."""
    runs = sorted((run for run in runs if len(run.states) > 2), key=lambda run: run.stamps_ns[0])
    if len(runs) < 2:
        return
    probes = np.stack([_probes(run) for run in runs])
    tolerances = with_angles(problem, roundings_of(problem, runs))
    by_length: dict[int, list[int]] = defaultdict(list)
    for index, run in enumerate(runs):
        by_length[len(run.states)].append(index)
    searches = [(_sample_by_sample, group) for group in by_length.values()]
    searches.append((_by_the_wall_clock, [i for i, run in enumerate(runs) if run.has_wall_clock]))
    searches += [(_by_an_end, list(range(len(runs))))] * (len(by_length) > 1)
    for search, group in searches:
        if len(group) == len(runs):
            yield from search(problem, runs, probes, tolerances)
        elif len(group) > 1:
            yield from search(problem, [runs[i] for i in group], probes[group], tolerances[group])
