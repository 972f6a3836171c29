"""Guesses which column holds the label of each row's run."""

from collections.abc import Collection, Iterable

import numpy as np

from barrier_ros.arrays import Ints
from barrier_ros.logs.tables.reader.cell_syntax import quote
from barrier_ros.logs.tables.reader.run_labels import rows_by_run
from barrier_ros.logs.tables.sniffing.heading_hints import hints_of
from barrier_ros.logs.tables.sniffing.sniffed_table import SniffedTable

_NO_RUN_COLUMN = "none"


def sniff_run_column(table: SniffedTable, taken: Collection[int] = ()) -> int | None:
    """Return the run column of `table`, or None. Columns that are `taken` are never guessed."""
    if name := table.settings.run_column:
        if name == _NO_RUN_COLUMN:
            return None
        if (column := table.find_column(name)) is None:
            raise table.missing_column(name, quote(name), "table.run_column")
        return column
    found = [i for i, h in enumerate(table.headings) if hints_of(h).is_run_label and i not in taken]
    if len(found) > 1:
        found = [column for column in found if len(set(table.cells(column))) > 1]
    if len(found) > 1:
        names = " and ".join(map(table.quoted_name, found[:4]))
        raise table.error(f"{names} could each name the run; set table.run_column")
    column = found[0] if found else None
    count = len(rows_by_run(table, column))
    if count == len(table) > 3:
        cause = "the label differs in every row; set table.run_column (to none for a single run)"
        raise table.error(cause, column=column)
    if count > 1:
        table.notes.append(
            f"the table is split into runs by its column {table.quoted_name(found[0])}"
        )
    return column


def suggest_run_column(
    table: SniffedTable,
    runs: Iterable[Ints],
    stamps_ns: Ints,
    max_gap_ns: int,
    taken: Collection[int],
) -> None:
    """Note each column that is not `taken` and changes only at the gaps in time within `runs`."""
    if table.settings.run_column == _NO_RUN_COLUMN:
        return
    for rows in runs:
        gaps = np.diff(stamps_ns[rows]) > max_gap_ns
        if not gaps.any() or 3 * gaps.sum() > len(rows):
            continue
        for column in sorted(set(range(len(table.headings))).difference(taken)):
            cells = np.array(table.cells(column), dtype=object)[rows]
            changes = cells[1:] != cells[:-1]
            if changes.any() and gaps[changes].all():
                table.notes.append(
                    f"the column {table.quoted_name(column)} changes only where the time has a "
                    "gap; if it names the run, set table.run_column"
                )
        return  # One run is enough, and checking each of many runs would be slow.
