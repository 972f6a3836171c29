"""Groups a table's rows into runs by the labels in its run column."""

import re
import unicodedata

import numpy as np

from barrier_ros.arrays import Ints
from barrier_ros.limits import MAX_TABLE_RUNS
from barrier_ros.logs.tables.headings import fold
from barrier_ros.logs.tables.reader.cell_syntax import quote
from barrier_ros.logs.tables.reader.table import Table, cached_per_table


@cached_per_table
def rows_by_run(table: Table, column: int | None) -> dict[str, Ints]:
    """Return the rows of each label in `column`. Without a column, all have the empty label."""
    if column is None and table.repeated_header_line:
        raise table.error(
            f"line {table.repeated_header_line}: the line repeats the header; give each run a file "
            "of its own, or add a run column (table.run_column)"
        )
    if column is None or not len(table):
        return {"": np.arange(len(table))}
    cells = table.cells(column)
    labels = _labels(table, column, cells)
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels.values()))}
    run_of_row = np.array([numbers[labels[cell]] for cell in cells])
    ends = np.bincount(run_of_row).cumsum()[:-1]
    runs = dict(zip(numbers, np.split(np.argsort(run_of_row, kind="stable"), ends), strict=True))
    if (label := truncated_label(table, column)) is not None:
        runs.setdefault(label, np.empty(0, np.int64))
    return runs


def truncated_label(table: Table, column: int | None) -> str | None:
    """Return the label in `column` of the truncated last row, or None if there is no such row."""
    if (cells := table.truncated_row) is None:
        return None
    if column is None or not len(table):
        return ""
    above = _normalize(table.cells(column)[-1])
    label = _normalize(cells[column]) if column < len(cells) else ""
    # The label itself may be what was cut short.
    return above if not label or (column == len(cells) - 1 and above.startswith(label)) else label


def _normalize(cell: str) -> str:
    printable = (c if c.isprintable() else " " for c in unicodedata.normalize("NFKC", cell))
    label = " ".join("".join(printable).split())
    # pandas and NumPy write the run 3 as 3.0 or 3.000e+00.
    if re.fullmatch(r"\d{1,9}\.0|\d\.\d{3,20}[eE]\+0\d", label) and float(label).is_integer():
        return str(int(float(label)))
    return label


def _labels(table: Table, column: int, cells: list[str]) -> dict[str, str]:
    """Map each distinct cell to its label. Refuse blank labels and labels that nearly match."""
    distinct = dict.fromkeys(cells)
    if len(distinct) > MAX_TABLE_RUNS:
        cause = f"the table is over the limit of {MAX_TABLE_RUNS:,} runs; split the file"
        raise table.error(cause, column=column)
    labels = {cell: _normalize(cell) for cell in distinct}
    spellings: dict[str, str] = {}
    for cell, label in labels.items():
        other = spellings.setdefault(fold(label).rstrip("."), label)
        if not label:
            cause = "the cell names no run; fill it in, or set table.run_column to none"
        elif other != label:
            cause = f"{quote(other)} and {quote(label)} may be one run; spell it one way"
        else:
            continue
        raise table.error(cause, cells.index(cell), column)
    return labels
