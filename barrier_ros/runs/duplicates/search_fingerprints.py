"""Finds a run's matches among earlier runs of which only the fingerprints are left."""

from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from itertools import chain

import numpy as np

from barrier_ros.arrays import NS_PER_S, Bools, Floats, Ints
from barrier_ros.problem.model import Problem
from barrier_ros.runs.duplicates.comparison import (
    FINGERPRINT_CELLS,
    SAME_NAME_AND_LENGTH,
    SAME_NAME_AND_START,
    SAME_NAME_AND_TIME,
    AlignedValues,
    Match,
    compare,
    one_is_coarser,
)
from barrier_ros.runs.duplicates.fingerprint import (
    CELLS,
    Fingerprints,
    cell_axes,
    cell_rounding,
    cell_rows,
    has_wall_clock,
    normalised,
    stamps_overlap,
    time_zones_apart,
    wall_clocks_overlap,
)
from barrier_ros.runs.duplicates.rounding import FLOAT32_EPSILON, hidden_rounding, is_coarser
from barrier_ros.runs.run import Run

# These limits on the neighbours in each sorted order keep the time linear.
_NEIGHBOURS_BY_VALUE = 1000
_NEIGHBOURS_BY_START = 32
_MAX_CANDIDATES = 4


class _SortedCells:
    """One cell of all fingerprints, sorted by value."""

    def __init__(self, values: Floats, rounding: Floats) -> None:
        self._order = np.argsort(values, kind="stable")
        self._values, self._rounding = values[self._order], float(np.median(rounding))

    def near(self, value: float, rounding: float, limit: int) -> Ints:
        """Return the fingerprints within `rounding` of `value`, at most `limit` on each side."""
        radius = max(rounding, self._rounding) + FLOAT32_EPSILON
        low, middle, high = self._values.searchsorted([value - radius, value, value + radius])
        return self._order[max(low, middle - limit) : min(high, middle + limit)]


class FingerprintIndex:
    """One or more `fingerprints`, sorted for searching. `problem` has no clock."""

    def __init__(self, problem: Problem, fingerprints: Fingerprints) -> None:
        self._problem, self._fingerprints = problem, fingerprints
        cells, rounding = fingerprints["cells"].astype(np.float64), cell_rounding(fingerprints)
        variety = [len(np.unique(column)) for column in cells[:2000].T]
        self._most_varied = int(np.argmax(variety * np.where(_hidden_rounding(problem), 0.01, 1)))
        self._by_cell = {
            cell: _SortedCells(cells[:, cell], rounding[:, cell])
            for cell in (self._most_varied, 0, -1)
        }
        self._by_start = np.argsort(fingerprints["start_ns"], kind="stable")
        self._starts_ns = fingerprints["start_ns"][self._by_start]

    def matches(
        self,
        run: Run,
        fingerprint: Fingerprints,
        same_name: Sequence[int],
        replaceable: Collection[int] = (),
    ) -> Iterator[tuple[int, Match]]:
        """Yield the index of each stored fingerprint that matches `run`, with the evidence.

        `fingerprint` is the run's own, and `same_name` has the indices of runs with its name.
        The `replaceable` ones among those end early without violating. Mistaking one of them for
        the beginning of `run` can only raise ε, so that needs little evidence.
        """
        same_name = same_name[-_MAX_CANDIDATES:]
        searches = self._of_one_length, self._with_one_end, self._at_one_time
        candidates = chain(same_name, *(search(fingerprint).tolist() for search in searches))
        for index in dict.fromkeys(candidates):
            stored = self._fingerprints[index]
            pair = self._problem, run, fingerprint, stored
            same_start = has_wall_clock(stored) and stored["start_ns"] == fingerprint["start_ns"]
            likely = index in replaceable or (index in same_name and bool(same_start))
            if match := _compare_run(*pair, index in same_name) or _compare_start(*pair, likely):
                yield index, match

    def _near(self, fingerprint: Fingerprints, cell: int, limit: int) -> Ints:
        value, rounding = float(fingerprint["cells"][cell]), cell_rounding(fingerprint)[cell]
        return self._by_cell[cell].near(value, rounding, limit)

    def _of_one_length(self, fingerprint: Fingerprints) -> Ints:
        near = self._near(fingerprint, self._most_varied, _NEIGHBOURS_BY_VALUE)
        near = near[self._fingerprints["samples"][near] == fingerprint["samples"]]
        if not len(near):
            return np.empty(0, np.int64)
        stored = self._fingerprints[near]
        tolerance = _tolerance(self._problem, cell_rounding(stored), cell_rounding(fingerprint))
        differ = (abs(stored["cells"] - fingerprint["cells"]) > tolerance).any(axis=1)
        return np.asarray(near[_clocks_allow(fingerprint, stored) & ~differ][: 2 * _MAX_CANDIDATES])

    def _with_one_end(self, fingerprint: Fingerprints) -> Ints:
        near = np.concatenate([self._near(fingerprint, end, _MAX_CANDIDATES) for end in (0, -1)])
        return np.asarray(near[self._fingerprints["samples"][near] != fingerprint["samples"]])

    def _at_one_time(self, fingerprint: Fingerprints) -> Ints:
        if not has_wall_clock(fingerprint):
            return np.empty(0, np.int64)
        middle = int(self._starts_ns.searchsorted(fingerprint["start_ns"]))
        near = self._by_start[max(middle - _NEIGHBOURS_BY_START, 0) : middle + _NEIGHBOURS_BY_START]
        return near[wall_clocks_overlap(fingerprint, self._fingerprints[near])]


def compare_fingerprints(
    problem: Problem, first: Fingerprints, second: Fingerprints
) -> Match | None:
    """Return the evidence that one of two runs of one name and length is the other, rounded."""
    roundings = cell_rounding(first), cell_rounding(second)
    if not one_is_coarser(*roundings):
        return None
    values = AlignedValues(
        first["cells"][:, None],
        second["cells"][:, None],
        _tolerance(problem, *roundings)[:, None],
        periods=np.zeros((CELLS, 1)),
        roundings=roundings,
        series=cell_axes(problem),
        same_time=bool(wall_clocks_overlap(first, second)),
    )
    return compare(values, SAME_NAME_AND_LENGTH)


def _compare_run(
    problem: Problem, run: Run, fingerprint: Fingerprints, stored: Fingerprints, same_name: bool
) -> Match | None:
    """Compare the samples of `run` with a `stored` fingerprint, in each likely alignment."""
    if not _clocks_allow(fingerprint, stored):
        return None
    roundings = cell_rounding(fingerprint), cell_rounding(stored)
    # An export may lose its wall-clock stamps, but it does not gain them.
    if has_wall_clock(fingerprint) and not has_wall_clock(stored) and is_coarser(*roundings):
        return None
    states = run.states
    overlap = bool(wall_clocks_overlap(fingerprint, stored))
    for rows, start_ns in _alignments(run.stamps_ns, stored):
        present = (rows >= 0) & (rows < len(states)) & (rows == rows.round())
        same_time = overlap and abs(start_ns - int(stored["start_ns"])) <= problem.timeout_ns
        values = _aligned(problem, states[rows[present].astype(int)], stored, present, roundings)
        criteria = SAME_NAME_AND_TIME if same_name and same_time else FINGERPRINT_CELLS
        if match := compare(values._replace(same_time=same_time), criteria):
            return match
    return None


def _compare_start(
    problem: Problem, run: Run, fingerprint: Fingerprints, stored: Fingerprints, likely: bool
) -> Match | None:
    """Compare two runs with one first stamp, without the end of the shorter one.

    If its log was still being written, its last number may be cut short, and its last samples may
    lack the messages that were yet to come. A `likely` pair need not rule out chance.
    """
    if fingerprint["start_ns"] != stored["start_ns"]:
        return None
    stamps_ns, rows = run.stamps_ns, cell_rows(int(stored["samples"]))
    last = min(len(stamps_ns) - 1, rows[-1])
    waiting = rows >= stamps_ns.searchsorted(stamps_ns[last] - problem.timeout_ns)
    # Two robots on one route may part only at the end, so values that could not change must agree.
    first_topic = problem.variables[0].topic
    held = np.array([bool(v.held) and v.topic != first_topic for v in problem.variables])
    may_change = np.isnan(stored["cells"]) | held[cell_axes(problem)]
    present = (rows < last) & ~(waiting & may_change)
    roundings = cell_rounding(fingerprint), cell_rounding(stored)
    values = _aligned(problem, run.states[rows[present]], stored, present, roundings)
    values = values._replace(same_time=bool(has_wall_clock(stored)))
    return compare(values, SAME_NAME_AND_START if likely else FINGERPRINT_CELLS)


def _aligned(
    problem: Problem,
    states: Floats,
    stored: Fingerprints,
    present: Bools,
    roundings: tuple[Floats, Floats],
) -> AlignedValues:
    """Pair the cells of `stored` that are `present` with `states`, which has a row for each."""
    axes = cell_axes(problem)[present]
    return AlignedValues(
        stored["cells"][present, None],
        normalised(problem, states[np.arange(len(axes)), axes], axes)[:, None],
        _tolerance(problem, *roundings)[present, None],
        periods=np.where(problem.angles[axes, None], 1.0, 0.0),
        roundings=roundings,
        series=axes,
    )


def _alignments(stamps_ns: Ints, stored: Fingerprints) -> Iterator[tuple[Floats, int]]:
    """Yield the rows of a run that the `stored` cells may come from, in a few alignments.

    Each comes with the time at which the stored run would have started, by `stamps_ns`. A row may
    be outside the run, or a fraction if the run is the sparser one.
    """
    samples, last = int(stored["samples"]), len(stamps_ns) - 1
    start_ns, span_ns = int(stored["start_ns"]), int(stored["span_ns"])
    first_ns, last_ns = int(stamps_ns[0]), int(stamps_ns[-1])
    step_ns = max((last_ns - first_ns) / max(last, 1), 1)
    ratio = max(span_ns / max(samples - 1, 1), 1) / step_ns if samples > 1 and last else 1
    rows = cell_rows(samples).astype(np.float64)
    rows = rows * round(ratio) if ratio >= 1 else rows / round(1 / ratio)
    starts_ns = {0: first_ns, round(last - rows[-1]): last_ns - span_ns}  # by offset in rows
    if -span_ns < start_ns - first_ns < last_ns - first_ns + NS_PER_S:
        by_clock = round((start_ns - first_ns) / step_ns)
        for offset in (by_clock, by_clock - 1, by_clock + 1):
            starts_ns.setdefault(offset, first_ns + round(offset * step_ns))
    for offset in sorted(starts_ns, key=lambda offset: abs(starts_ns[offset] - start_ns)):
        yield rows + offset, starts_ns[offset]


def _clocks_allow(first: Fingerprints, second: Fingerprints) -> Bools:
    """The decision table keeps runs at different times apart, so the search can skip them."""
    wall_clocks = has_wall_clock(first) & has_wall_clock(second)
    return ~wall_clocks | stamps_overlap(first, second) | time_zones_apart(first, second)


def _tolerance(problem: Problem, first: Floats, second: Floats) -> Floats:
    """Return how far apart cells with the roundings `first` and `second` may be."""
    return np.maximum(np.maximum(first, second), _hidden_rounding(problem)) + FLOAT32_EPSILON


@lru_cache(maxsize=1)
def _hidden_rounding(problem: Problem) -> Floats:
    return (hidden_rounding(problem) / (problem.high - problem.low))[cell_axes(problem)]
