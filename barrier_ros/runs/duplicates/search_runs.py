"""Finds the matches among runs whose samples are all available, in linear time.

An export may be rounded, thinned out or cut, so there are searches among runs of one length,
among runs at one time, and among runs that share a first or a last sample.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from barrier_ros.arrays import Bools, Floats, Ints
from barrier_ros.problem.model import Problem
from barrier_ros.runs.duplicates.comparison import SAMPLES, AlignedValues, Match, compare
from barrier_ros.runs.duplicates.rounding import (
    PROBES,
    RUNS_PER_BLOCK,
    hidden_rounding,
    probe_rounding,
    probe_rows,
    probes_of,
    rounding_of,
)
from barrier_ros.runs.run import Run

# These limits keep the time linear.
_NEIGHBOURS = 32  # the runs that start before a run, and after it, which are compared with it
_MAX_CANDIDATES = 8
# A float keeps at least so many digits of the text that it was read from.
_EXACT_DIGITS = 14


class MatchedRuns(NamedTuple):
    """Two runs whose values match, and the evidence."""

    first: Run
    second: Run
    match: Match


def find_matches(problem: Problem, runs: Sequence[Run]) -> Iterator[MatchedRuns]:
    """Yield the pairs of `runs` that match, some more than once. `problem` has no clock."""
    runs = sorted((run for run in runs if len(run.states) > 2), key=lambda run: run.stamps_ns[0])
    if len(runs) < 2:
        return
    probes = probes_of(runs)
    tolerances = np.maximum(probe_rounding(problem, runs), hidden_rounding(problem))
    by_length: dict[int, list[int]] = defaultdict(list)
    for index, run in enumerate(runs):
        by_length[len(run.states)].append(index)
    searches = [(_of_one_length, group) for group in by_length.values()]
    searches.append((_at_one_time, [i for i, run in enumerate(runs) if run.has_wall_clock]))
    if len(by_length) > 1:
        searches.append((_with_one_end, list(range(len(runs)))))
    if problem.rules.finds_cut_numbers:
        for group in by_length.values():
            yield from _cut_in_last_number(problem, [runs[i] for i in group])
    for search, group in searches:
        if len(group) == len(runs):
            yield from search(problem, runs, probes, tolerances)
        elif len(group) > 1:
            yield from search(problem, [runs[i] for i in group], probes[group], tolerances[group])


def _of_one_length(
    problem: Problem, runs: Sequence[Run], probes: Floats, tolerances: Floats
) -> Iterator[MatchedRuns]:
    """Align runs of one length sample by sample, whatever their clocks."""
    for index, near in _close_probes(problem, probes, tolerances):
        run = runs[index]
        found = (_compare_states(problem, run, runs[i], run.states, runs[i].states) for i in near)
        yield from islice(filter(None, found), 1)


def _cut_in_last_number(problem: Problem, runs: Sequence[Run]) -> Iterator[MatchedRuns]:
    """Among runs of one length, find a table that was copied while its last number was written."""
    alike: dict[int, list[Run]] = defaultdict(list)
    for run in runs:
        others = alike[hash((int(run.stamps_ns[0]), run.states[:-1].tobytes()))]
        for other in others[-_MAX_CANDIDATES:]:
            ends = zip(other.states[-1].tolist(), run.states[-1].tolist(), strict=True)
            differing = [pair for pair in ends if repr(pair[0]) != repr(pair[1])]
            if len(differing) != 1 or not _is_cut_number(*differing[0]):
                continue
            if found := _compare_states(problem, other, run, other.states[:-1], run.states[:-1]):
                yield found._replace(match=found.match._replace(rounded=True))
        others.append(run)


def _is_cut_number(first: float, second: float) -> bool:
    """Return whether the digits of one number begin those of the other, exponents aside."""
    digits = (np.format_float_scientific(abs(value)).split("e")[0] for value in (first, second))
    short, long = sorted((each.replace(".", "").rstrip("0") for each in digits), key=len)
    return first * second >= 0 and long.startswith(short[:_EXACT_DIGITS])


def _at_one_time(
    problem: Problem, runs: Sequence[Run], probes: Floats, tolerances: Floats
) -> Iterator[MatchedRuns]:
    """Align runs by the wall clock. They are sorted by start, and one probe narrows the search."""
    stamps_ns = np.array([run.stamps_ns[probe_rows(run)[1:-1]] for run in runs])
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
        close = _close(problem, run.states[rows], probes[others, latest, None], tolerance[:, None])
        for other in others[close.any(axis=1)]:
            max_tolerance = tolerances[[index, other]].max(axis=(0, 1))
            if found := _compare_overlap(problem, run, runs[other], max_tolerance):
                yield found


def _with_one_end(
    problem: Problem, runs: Sequence[Run], probes: Floats, tolerances: Floats
) -> Iterator[MatchedRuns]:
    """Align runs of different lengths at their first or last samples, whatever their clocks."""
    # Odometry starts every run at 0, so a sample further from the end is looked up too.
    depth = sorted(len(run.states) for run in runs)[len(runs) // 10] - 1
    max_tolerances = tolerances.max(axis=1, keepdims=True)
    for end, direction in ((0, 1), (-1, -1)):
        inner = np.stack([run.states[::direction][: depth + 1][-1:] for run in runs])
        at_the_end = _close_probes(problem, probes[:, [end]], tolerances[:, [end]])
        for index, near in chain(at_the_end, _close_probes(problem, inner, max_tolerances)):
            run, tolerance = runs[index], max_tolerances[index, 0]
            others = [runs[i] for i in near if len(runs[i].states) != len(run.states)]
            for other in others[:2]:
                if found := _compare_overlap(problem, run, other, tolerance, end):
                    yield found


def _close(problem: Problem, first: Floats, second: Floats, tolerance: Floats) -> Bools:
    with np.errstate(invalid="ignore"):
        return np.asarray(~(np.abs(problem.difference(first, second)) > tolerance).any(axis=-1))


def _close_probes(
    problem: Problem, probes: Floats, tolerances: Floats
) -> Iterator[tuple[int, Ints]]:
    """Yield the index of each run, with a few other runs whose probes are within its tolerance."""
    # The runs are sorted by the one value that varies most among them.
    ordered = np.sort(probes[:RUNS_PER_BLOCK], axis=0)
    variety = (ordered[1:] > ordered[:-1]).sum(axis=0) * np.where(problem.angles, 0.01, 1.0)
    probe, axis = np.unravel_index(variety.argmax(), variety.shape)
    key, tolerance = probes[:, probe, axis], tolerances[:, probe, axis]
    order = np.argsort(key, kind="stable")
    lows = key[order].searchsorted(key - tolerance)
    highs = key[order].searchsorted(key + tolerance, "right")
    for index in np.flatnonzero(highs - lows > 1).tolist():
        near = order[lows[index] : highs[index]][: 4 * _NEIGHBOURS]
        near = near[_close(problem, probes[near], probes[index], tolerances[index]).all(axis=1)]
        yield index, near[near != index][:_MAX_CANDIDATES]


def _compare_overlap(
    problem: Problem, first: Run, second: Run, tolerance: Floats, end: int | None = None
) -> MatchedRuns | None:
    """Look for the samples of the sparser run in the denser one, for as long as both last.

    The runs are aligned at their first (`end` is 0) or last (-1) samples, or else by their stamps.
    An export may have receive times, so each sample is looked for a little earlier and later too.
    """
    tracks = [
        (run.stamps_ns - (0 if end is None else run.stamps_ns[end]), run.states)
        for run in (first, second)
    ]
    start_ns = max(stamps_ns[0] for stamps_ns, _ in tracks)
    end_ns = min(stamps_ns[-1] for stamps_ns, _ in tracks)
    spans = [stamps_ns.searchsorted([start_ns, end_ns + 1]) for stamps_ns, _ in tracks]
    sparser = int(np.argmin([stop - start for start, stop in spans]))
    (sparse_ns, sparse), (dense_ns, dense) = tracks[sparser], tracks[1 - sparser]
    start, stop = spans[sparser]
    if stop - start < 5:
        return None
    rows = np.unique(np.linspace(start + 1, stop - 2, 2 * PROBES).astype(int))
    # One sample rules out most pairs, so it is tried before the rest.
    for tried in (rows[[len(rows) // 2]], rows):
        at_ns, window_ns = sparse_ns[tried, None], problem.timeout_ns
        low, high = dense_ns.searchsorted([at_ns - window_ns, at_ns + window_ns])
        if (low == high).any():
            return None
        near = dense[np.minimum(low + np.arange((high - low).max()), high - 1)]
        differences = abs(problem.difference(near, sparse[tried, None]))
        distances = np.nan_to_num(differences / tolerance).max(axis=2)
        if distances.min(axis=1).max() > 10:
            return None
    # A NaN has had the distance 0 so far, but it must not be preferred to a number.
    distances[(np.isnan(near) != np.isnan(sparse[rows, None])).any(axis=2)] = np.inf
    nearest = near[np.arange(len(rows)), distances.argmin(axis=1)]
    return _compare_states(problem, first, second, sparse[rows], nearest, end)


def _compare_states(
    problem: Problem, first: Run, second: Run, states: Floats, others: Floats, end: int | None = 0
) -> MatchedRuns | None:
    """Compare the `states` of one run with the `others`, which were aligned at `end`."""
    both = np.stack([states, others])
    finite = np.asarray(np.isfinite(both).all(axis=(0, 2)))
    if not finite.any():
        return None
    roundings = rounding_of(problem, both)
    tolerance = np.maximum(roundings.max(axis=0), hidden_rounding(problem))
    if not finite.all():
        roundings = rounding_of(problem, both[:, finite])
    first_ns, second_ns = first.stamps_ns, second.stamps_ns
    overlap = max(first_ns[0], second_ns[0]) < min(first_ns[-1], second_ns[-1])
    shift_ns = 0 if end is None else abs(int(first_ns[end]) - int(second_ns[end]))
    values = AlignedValues(
        states,
        others,
        tolerance,
        periods=np.where(problem.angles, 2 * np.pi, 0.0),
        roundings=(roundings[0], roundings[1]),
        series=np.zeros(len(states), np.int64),
        informative=finite,
        same_time=first.has_wall_clock and second.has_wall_clock and bool(overlap),
        shifted=shift_ns > problem.timeout_ns,
    )
    match = compare(values, SAMPLES)
    return MatchedRuns(first, second, match) if match else None
