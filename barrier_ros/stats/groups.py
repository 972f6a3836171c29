"""Sorts runs into days, logs or folders."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from barrier_ros.arrays import NS_PER_S, Bools, Ints
from barrier_ros.problem.model import Group
from barrier_ros.runs.run import WALL_CLOCK_NS
from barrier_ros.stats.run_table import UNKNOWN, RunTable, is_dated

_HOUR_NS = 3600 * NS_PER_S
_DAY_NS = 24 * _HOUR_NS
_NIGHT_NS = 4 * _HOUR_NS  # a pause this long is as good a place to cut as any longer one
_OUTCOME_WORD = re.compile(
    r"(?i)(?<![a-z])(crash|fail|fault|abort|error|colli[ds]|incident|unsafe|violat|bad|nok)"
)


def group_labels(group: Group, table: RunTable) -> Ints:
    """Return a number for the `group` of each run of `table`, or UNKNOWN."""
    return _days(table) if group == "day" else table[group].astype(np.int64)


def count_groups(labels: Ints) -> int:
    """Return the number of known groups among `labels`."""
    return len(np.unique(labels[labels != UNKNOWN]))


def _days(table: RunTable) -> Ints:
    """Return the day on which each run starts. An undated run has the day of a run in its log.

    Stamps have no time zone, and a shift may pass midnight. So all days begin at the half hour at
    which the robots pause longest, or at midnight UTC if that is as good.
    """
    dated = is_dated(table)
    if dated.any():
        dated = table["start_ns"] >= WALL_CLOCK_NS  # a start event dates a run without samples
    starts_ns = np.sort(table["start_ns"][dated])
    offsets_ns = range(0, _DAY_NS, _HOUR_NS // 2)
    pauses_ns = [np.diff(starts_ns)[np.diff((starts_ns - o) // _DAY_NS) > 0] for o in offsets_ns]
    # More days would lower ε, so a cut may not give more of them than midnight does.
    shortest_ns = [p.min(initial=_NIGHT_NS) * (len(p) <= len(pauses_ns[0])) for p in pauses_ns]
    days = (table["start_ns"] - offsets_ns[np.argmax(shortest_ns)]) // _DAY_NS
    days[~dated] = UNKNOWN
    logs, rows = table["log"], np.flatnonzero(dated & (table["log"] != UNKNOWN))
    for row in np.flatnonzero(~dated & np.isin(logs, logs[rows])):
        same_log = rows[logs[rows] == logs[row]]
        days[row] = days[same_log[abs(same_log - row).argmin()]]
    return np.asarray(days)


def sorted_by_outcome(
    group: Group, table: RunTable, failed: Bools, sources: Mapping[int, str]
) -> list[int]:
    """Return the runs of a log or folder into which failures seem to have been moved, if any.

    Most of its runs have `failed`, and either its name says so or they fill the gaps in time
    between the runs of other groups. `sources` gives the paths of the logs that are known, by row.
    """
    if group == "day":
        return []
    labels = group_labels(group, table)
    _, inverse, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    suspect = ((2 * np.bincount(inverse, failed) > sizes) & (sizes > 1))[inverse]
    suspect &= labels != UNKNOWN
    fills_a_gap = _fills_a_gap(table, labels, suspect)
    for label in np.unique(labels[suspect]):
        rows = np.flatnonzero(labels == label)
        paths = (Path(sources[row]).absolute() for row in rows.tolist() if row in sources)
        names = {path.name if group == "log" else path.parent.name for path in paths}
        if fills_a_gap[rows].mean() > 0.5 or any(map(_OUTCOME_WORD.search, names)):
            return list(rows.tolist())
    return []


def _fills_a_gap(table: RunTable, labels: Ints, suspect: Bools) -> Bools:
    """Return whether each run lies between two runs of one group that is not `suspect`."""
    others = np.flatnonzero(is_dated(table) & ~suspect)
    if len(others) < 2:
        return np.zeros(len(table), bool)
    starts_ns, ends_ns = table["start_ns"], table["start_ns"] + table["span_ns"]
    others = others[starts_ns[others].argsort()]
    place = starts_ns[others].searchsorted(starts_ns).clip(1, len(others) - 1)
    before, after = others[place - 1], others[place]
    between = (ends_ns[before] <= starts_ns) & (ends_ns <= starts_ns[after])
    return np.asarray(between & (labels[before] == labels[after]))
