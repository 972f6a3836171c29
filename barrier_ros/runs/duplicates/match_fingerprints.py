"""Finds the runs, of which only sketches are left, that a run may be an export of.

Runs that are both at hand are compared by `likeness`, on all their samples.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import chain

import numpy as np

from barrier_ros.arrays import NS_PER_S, Bools, Floats, Ints
from barrier_ros.problem.model import Problem
from barrier_ros.runs.duplicates.fingerprint import (
    CELLS,
    Fingerprints,
    axes_of,
    has_wall_clock,
    rounding_of,
    rows_of,
    shares,
)
from barrier_ros.runs.duplicates.mark_duplicates import is_zone_offset
from barrier_ros.runs.duplicates.match_runs import FINER, with_angles
from barrier_ros.runs.run import Run

_FLOAT32 = 1.2e-7
_MIN_CELLS = 5
# These keep the time linear.
_MAX_AS_LONG = 1000
_MAX_TRIED = 4
_MAX_AT_ONCE = 32


def overlap(ours: Fingerprints, theirs: Fingerprints) -> Bools:
    apart_ns = theirs["start_ns"] - ours["start_ns"]
    within = (-theirs["span_ns"] < apart_ns) & (apart_ns < ours["span_ns"])
    return np.asarray(has_wall_clock(ours) & has_wall_clock(theirs) & (within | (apart_ns == 0)))


def clocks_allow(ours: Fingerprints, theirs: Fingerprints) -> Bools:
    """Runs at different times are not one, unless an export is in local time."""
    in_zones = is_zone_offset(abs(theirs["start_ns"] - ours["start_ns"]))
    return np.asarray(
        ~(has_wall_clock(ours) & has_wall_clock(theirs)) | overlap(ours, theirs) | in_zones
    )


def is_rounded(problem: Problem, ours: Fingerprints, theirs: Fingerprints) -> bool:
    """Whether one of two runs of one length is coarser, and within its rounding of the other."""
    mine, its = rounding_of(ours), rounding_of(theirs)
    coarser = np.maximum(mine, its)
    if (
        abs(ours["cells"] - theirs["cells"]) > np.maximum(coarser, _floor(problem)) + _FLOAT32
    ).any():
        return False
    return bool((coarser > FINER * np.minimum(mine, its)).any())


@lru_cache(maxsize=1)
def _floor(problem: Problem) -> Floats:
    """The rounding that an angle may have without showing it, for each cell."""
    floors = with_angles(problem, np.zeros(len(problem.names))) / (problem.high - problem.low)
    return floors[axes_of(problem)]


class _Sorted:
    """Finds the places whose key is within reach of a value."""

    def __init__(self, keys: Floats, reach: Floats) -> None:
        self._order = np.argsort(keys, kind="stable")
        self._keys, self._reach = keys[self._order], float(np.median(reach))

    def near(self, key: float, reach: float, most: int) -> Ints:
        reach = max(reach, self._reach) + _FLOAT32
        low, middle, high = self._keys.searchsorted([key - reach, key, key + reach])
        return self._order[max(low, middle - most) : min(high, middle + most)]


class Sketched:
    """`problem` is as logged, and `sketches` are not empty."""

    def __init__(self, problem: Problem, sketches: Fingerprints) -> None:
        self._problem, self._sketches, self._axes = problem, sketches, axes_of(problem)
        self._floor = _floor(problem)
        cells, reach = sketches["cells"].astype(np.float64), rounding_of(sketches)
        variety = [len(np.unique(column)) for column in cells[:2000].T]
        self._telling = int(np.argmax(variety * np.where(self._floor, 0.01, 1)))
        self._by_cell = {c: _Sorted(cells[:, c], reach[:, c]) for c in (self._telling, 0, -1)}
        self._by_start = np.argsort(sketches["start_ns"], kind="stable")
        self._starts_ns = sketches["start_ns"][self._by_start]

    def twins(self, run: Run, sketch: Fingerprints, namesakes: Sequence[int]) -> dict[int, bool]:
        """Their places, and whether each agrees with it at the same time on the wall clock."""
        reach, found = rounding_of(sketch), {}

        def near(cell: int, most: int) -> Ints:
            return self._by_cell[cell].near(float(sketch["cells"][cell]), reach[cell], most)

        as_long = near(self._telling, _MAX_AS_LONG)
        as_long = as_long[self._sketches["samples"][as_long] == sketch["samples"]]
        if len(as_long):
            theirs = self._sketches[as_long]
            room = np.maximum(rounding_of(theirs), np.maximum(reach, self._floor))
            apart = (abs(theirs["cells"] - sketch["cells"]) > room + _FLOAT32).any(axis=1)
            as_long = as_long[clocks_allow(sketch, theirs) & ~apart][: 2 * _MAX_TRIED]
        by_an_end = np.concatenate([near(0, _MAX_TRIED), near(-1, _MAX_TRIED)])
        by_an_end = by_an_end[self._sketches["samples"][by_an_end] != sketch["samples"]]
        named = namesakes[-_MAX_TRIED:]
        places = chain(named, as_long.tolist(), by_an_end.tolist(), self._meanwhile(sketch))
        for place in dict.fromkeys(places):
            if (timed := self._match(run, sketch, place, place in named)) is not None:
                found[place] = timed
        return found

    def _meanwhile(self, sketch: Fingerprints) -> list[int]:
        if not has_wall_clock(sketch):
            return []
        middle = int(self._starts_ns.searchsorted(sketch["start_ns"]))
        around = self._by_start[max(middle - _MAX_AT_ONCE, 0) : middle + _MAX_AT_ONCE]
        return [*around[overlap(sketch, self._sketches[around])].tolist()]

    def _match(self, run: Run, sketch: Fingerprints, place: int, namesake: bool) -> bool | None:
        theirs = self._sketches[place]
        if not clocks_allow(sketch, theirs):
            return None
        ours, its = rounding_of(sketch), rounding_of(theirs)
        rounded = (np.maximum(ours, its) > FINER * np.minimum(ours, its)).any()
        # An export may lose its date, but does not gain one.
        if has_wall_clock(sketch) > has_wall_clock(theirs) and (ours > FINER * its).any():
            return None
        room = np.maximum(np.maximum(ours, its), self._floor) * rounded + _FLOAT32
        states, stamps_ns = run.states, run.stamps_ns
        for rows, start_ns in _alignments(stamps_ns, theirs):
            there = (rows >= 0) & (rows < len(states)) & (rows == rows.round())
            axes, cells = self._axes[there], theirs["cells"][there]
            values = shares(self._problem, states[rows[there].astype(int), axes], axes)
            residual = values - cells
            angles = self._problem.angles[axes]
            residual[angles] = (residual[angles] + 0.5) % 1 - 0.5
            if (abs(residual) > room[there]).any() or (np.isnan(values) != np.isnan(cells)).any():
                continue
            late_ns = abs(start_ns - int(theirs["start_ns"]))
            timed = bool(overlap(sketch, theirs)) and late_ns <= self._problem.timeout_ns
            if len(cells) >= _MIN_CELLS and (
                (timed and namesake) or _tells(cells, residual, axes, timed)
            ):
                return timed
        return None


def _alignments(stamps_ns: Ints, theirs: Fingerprints) -> Iterator[tuple[Floats, int]]:
    """The run's rows that the cells may be, and when by its clock the sketched run began then."""
    samples, last = int(theirs["samples"]), len(stamps_ns) - 1
    start_ns, span_ns = int(theirs["start_ns"]), int(theirs["span_ns"])
    first_ns, last_ns = int(stamps_ns[0]), int(stamps_ns[-1])
    step_ns = max((last_ns - first_ns) / max(last, 1), 1)
    ratio = max(span_ns / max(samples - 1, 1), 1) / step_ns if samples > 1 and last else 1
    rows = rows_of(samples) * round(ratio) if ratio >= 1 else rows_of(samples) / round(1 / ratio)
    offsets = {0: first_ns, round(last - rows[-1]): last_ns - span_ns}
    if -span_ns < start_ns - first_ns < last_ns - first_ns + NS_PER_S:
        by_clock = round((start_ns - first_ns) / step_ns)
        for offset in (by_clock, by_clock - 1, by_clock + 1):
            offsets.setdefault(offset, first_ns + round(offset * step_ns))
    for offset, began_ns in sorted(offsets.items(), key=lambda pair: abs(pair[1] - start_ns)):
        yield np.asarray(rows + offset, np.float64), began_ns


def _tells(cells: Floats, residual: Floats, axes: Ints, timed: bool) -> bool:
    """Whether cells that agree do so by more than chance, as in `likeness`."""
    if len(np.unique(cells)) < min(len(np.unique(axes)) + 2, CELLS // 2):
        return False
    if timed or not (abs(residual) > _FLOAT32).any():
        return True
    # Rounding goes up and down, unlike the distance between smooth runs from nearly one start.
    steps = np.concatenate([np.diff(residual[axes == axis]) for axis in np.unique(axes)])
    steps = steps if len(steps) >= _MIN_CELLS else residual
    return bool((steps > _FLOAT32 / 2).any() and (steps < -_FLOAT32 / 2).any())
