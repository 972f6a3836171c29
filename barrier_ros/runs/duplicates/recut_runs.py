"""Finds listed runs whose samples are given again, but cut or read differently.

That happens when the parts of a split recording are given in other groups than before, and when an
older release took a cancelled goal and the next one for one mission.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from barrier_ros.problem.model import Problem
from barrier_ros.runs.duplicates.comparison import FINGERPRINT_CELLS
from barrier_ros.runs.duplicates.fingerprint import cell_axes
from barrier_ros.runs.duplicates.run_entry import RunEntry
from barrier_ros.runs.split_recordings import MAX_SPLIT_GAP_NS

_Entries = Sequence[RunEntry]

_MAX_PIECES = 1000
# The name of a recording's part, or of several parts that were read as one log.
_PART_NAME = re.compile(r"(?:.*/)?(.*?(\d{4}(?:-\d\d){5})?)(?:_\d+)?(?:~\d+)*")
_PART_FILE = re.compile(r"_\d+\.(bag|db3|mcap)(\.\w+)*$", re.IGNORECASE)


def find_recut_runs(listed: _Entries, given: _Entries) -> Iterator[tuple[_Entries, _Entries]]:
    """Yield `listed` runs and `given` runs that cover the same samples, one of them in pieces.

    Both begin with the same sample and end with the same sample. Each list is in reading order.
    """
    by_start = {_first_sample(entry): index for index, entry in enumerate(listed)}
    for index, entry in enumerate(given):
        if (position := by_start.get(_first_sample(entry))) is None:
            continue
        if pieces := _pieces(listed[position], given, index):
            yield [listed[position]], pieces
        elif pieces := _pieces(entry, listed, position):
            yield pieces, [entry]


def find_adjacent_parts(
    problem: Problem, listed: _Entries, given: _Entries
) -> Iterator[tuple[RunEntry, RunEntry]]:
    """Yield each run and the one that continues its recording, if one is `listed` and one `given`.

    Where runs start anywhere, each part of a recording looks like a run when it is read alone.
    Only numbered bag files can be such parts, because reading joins no other logs.
    """
    if problem.start != "first_sample" or problem.has_initial:
        return
    by_recording: dict[str, list[RunEntry]] = {}
    for entry in listed:
        if match := _PART_NAME.fullmatch(entry.name):
            by_recording.setdefault(match[1], []).append(entry)
    for entry in given:
        match = _PART_NAME.fullmatch(entry.name)
        if not (match and entry.has_wall_clock and _PART_FILE.search(entry.source)):
            continue
        # Separate runs are often numbered too, but they do not share a date.
        max_gap_ns = MAX_SPLIT_GAP_NS if match[2] else problem.max_gap_ns
        for other in by_recording.get(match[1], [])[-_MAX_PIECES:]:
            for earlier, later in ((other, entry), (entry, other)):
                if 0 < later.start_ns - earlier.end_ns <= max_gap_ns:
                    yield earlier, later


def find_reread_runs(
    problem: Problem, listed: _Entries, given: _Entries
) -> Iterator[tuple[RunEntry, RunEntry]]:
    """Yield each of the `given` runs that is `listed` with some other values, with that entry.

    Older formats interpolated across a jump of a transform, which changes the samples near it.
    """
    if not any(variable.tf for variable in problem.variables):
        return
    by_stamps: dict[tuple[int, int, int, str], list[RunEntry]] = {}
    for entry in listed:
        by_stamps.setdefault(_stamps_and_name(entry), []).append(entry)
    axes = cell_axes(problem)
    repeated_axes = np.flatnonzero(np.bincount(axes) > 1)
    for entry in given:
        cells = entry.fingerprint["cells"]
        for other in by_stamps.get(_stamps_and_name(entry), [])[-_MAX_PIECES:]:
            same = cells == other.fingerprint["cells"]
            # Two robots may share some variables, and two simulations may begin alike.
            agree = np.isin(repeated_axes, axes[same]).all() and (entry.has_wall_clock or same[-1])
            if agree and len(np.unique(cells[same])) >= FINGERPRINT_CELLS.min_rows:
                yield entry, other
                break


def _stamps_and_name(entry: RunEntry) -> tuple[int, int, int, str]:
    name = "" if entry.has_wall_clock else entry.base_name
    return entry.start_ns, entry.end_ns, entry.samples, name


def _pieces(whole: RunEntry, entries: _Entries, first: int) -> _Entries:
    """Return two or more of `entries`, from `first` on, that follow each other through `whole`."""
    pieces = [entries[first]]
    for entry in islice(entries, first + 1, first + _MAX_PIECES):
        if not pieces[-1].end_ns < entry.start_ns <= whole.end_ns:
            break
        pieces.append(entry)
    return pieces if len(pieces) > 1 and _last_sample(pieces[-1]) == _last_sample(whole) else []


def _first_sample(entry: RunEntry) -> tuple[int, float]:
    return entry.start_ns, float(entry.fingerprint["cells"][0])


def _last_sample(entry: RunEntry) -> tuple[int, float]:
    return entry.end_ns, float(entry.fingerprint["cells"][-1])
