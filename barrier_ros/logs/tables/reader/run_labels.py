"""Which rows belong to which run."""

import re
import unicodedata
from collections.abc import Collection, Iterable

import numpy as np

from barrier_ros.arrays import Ints
from barrier_ros.limits import MAX_TABLE_RUNS
from barrier_ros.logs.tables.headings import folded
from barrier_ros.logs.tables.reader.table import Table
from barrier_ros.logs.tables.reader.text_file import shown
from barrier_ros.logs.tables.sniffing.variable_columns import find_column, missing_column

NO_RUN_COLUMN = "none"


def find_run_column(table: Table, claimed: Collection[int] = ()) -> int | None:
    if name := table.settings.run_column:
        column = None if name == NO_RUN_COLUMN else find_column(table, name)
        if column is None and name != NO_RUN_COLUMN:
            raise missing_column(table, name, shown(name), "table.run_column")
        return column
    found = [i for i, each in enumerate(table.labels) if each.names_run and i not in claimed]
    if len(found) > 1:
        found = [column for column in found if len(set(table.cells(column))) > 1]
    if len(found) > 1:
        names = " and ".join(shown(table.names[column]) for column in found[:4])
        raise table.fault(f"{names} could each name the run; set table.run_column")
    return found[0] if found else None


def rows_by_run(table: Table, column: int | None) -> dict[str, Ints]:
    """Each run's rows, in the file's order, by its label. A file of one run has the label ""."""
    if column is None and table.repeated_header:
        raise table.fault(
            f"line {table.repeated_header}: repeats the header; give each run a file of its own, "
            "or add a run column (table.run_column)"
        )
    if column is None or not len(table):
        return {"": np.arange(len(table))}
    cells = table.cells(column)
    labels = _labels(table, column, cells)
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels.values()))}
    run_of_row = np.array([numbers[labels[cell]] for cell in cells])
    ends = np.bincount(run_of_row).cumsum()[:-1]
    runs = dict(zip(numbers, np.split(np.argsort(run_of_row, kind="stable"), ends), strict=True))
    if table.cut_row and (label := cut_label(table, column)) not in runs:
        runs[label] = np.empty(0, np.int64)
    if len(runs) > 1 and not table.settings.run_column:
        if len(runs) == len(table) > 3:
            cause = f"differs in every row; set table.run_column, to {NO_RUN_COLUMN} for one run"
            raise table.fault(cause, column=column)
        table.notes.append(f"is split into runs by its column {shown(table.names[column])}")
    return runs


def note_run_column(
    table: Table, runs: Iterable[Ints], stamps_ns: Ints, max_gap_ns: float, claimed: Collection[int]
) -> None:
    """Point to an unused column that changes only across gaps in time, as a run's label would."""
    for rows in runs:
        gaps = np.diff(stamps_ns[rows]) > max_gap_ns
        if (
            not gaps.any()
            or 3 * gaps.sum() > len(rows)
            or table.settings.run_column == NO_RUN_COLUMN
        ):
            continue
        for column in sorted(set(range(len(table.labels))).difference(claimed)):
            cells = np.array(table.cells(column), dtype=object)[rows]
            changes = cells[1:] != cells[:-1]
            if changes.any() and gaps[changes].all():
                table.notes.append(
                    f"its column {shown(table.names[column])} changes only where the time has a "
                    "gap; if it names the run, set table.run_column"
                )
        return  # One look is enough, and a look for each of many runs would be slow.


def cut_label(table: Table, column: int | None) -> str:
    """The run that the cut row belongs to. It may be one that has no whole row."""
    if column is None or table.cut_row is None or not len(table):
        return ""
    last, cells = _tidy(table.cells(column)[-1]), table.cut_row
    label = _tidy(cells[column]) if column < len(cells) else ""
    return last if not label or (column == len(cells) - 1 and last.startswith(label)) else label


def _tidy(cell: str) -> str:
    printable = (c if c.isprintable() else " " for c in unicodedata.normalize("NFKC", cell))
    label = " ".join("".join(printable).split())
    # pandas and numpy write the run 3 as 3.0 or 3.000e+00.
    if re.fullmatch(r"\d{1,9}\.0|\d\.\d{3,20}[eE]\+0\d", label) and float(label).is_integer():
        return str(int(float(label)))
    return label


def _labels(table: Table, column: int, cells: list[str]) -> dict[str, str]:
    distinct = dict.fromkeys(cells)
    if len(distinct) > MAX_TABLE_RUNS:
        raise table.fault(f"over the limit of {MAX_TABLE_RUNS:,} runs in a file", column=column)
    labels = {cell: _tidy(cell) for cell in distinct}
    spellings: dict[str, str] = {}
    for cell, label in labels.items():
        other = spellings.setdefault(folded(label).rstrip("."), label)
        if not label:
            cause = f"names no run; fill it in, or set table.run_column to {NO_RUN_COLUMN}"
        elif other != label:
            cause = f"{shown(other)} and {shown(label)} may be one run; spell it one way"
        else:
            continue
        raise table.fault(cause, cells.index(cell), column)
    return labels
