"""The column that says when a run is under way, as a Bool topic does in a bag."""

from collections.abc import Sequence

import numpy as np

from barrier_ros.logs.tables.reader.numbers import Column, read_numbers
from barrier_ros.logs.tables.reader.table import Table
from barrier_ros.logs.tables.reader.text_file import shown
from barrier_ros.logs.tables.sniffing.variable_columns import find_column
from barrier_ros.problem.model import Problem
from barrier_ros.runs.segmentation import RUN_MARK_TOPIC


def read_marks(problem: Problem, table: Table, run_column: int | None) -> Column | None:
    """1, 0 or blank for each row. As in a bag, the recorder's marks count whatever `start` says."""
    names = [f"{RUN_MARK_TOPIC}/data"]
    if topic := problem.start_topic:
        names += [f"{topic}/data", topic]
    if (found := read_flags(table, names, "marks the runs", run_column)) is None:
        return None
    table.notes.append(f"is cut into runs by its column {shown(table.names[found[0]])}")
    return found[1]


def read_flags(
    table: Table, names: Sequence[str], purpose: str, taken: int | None = None
) -> tuple[int, Column] | None:
    """The first of these columns that the table has, and its values."""
    for name in names:
        column = find_column(table, name)
        if column is None or column == taken:
            continue
        marks = read_numbers(table, column)
        wrong = marks.filled & ~np.isin(marks.values, (0, 1))
        if wrong.any():
            row = int(wrong.argmax())
            cause = f"{purpose}, but {shown(table.cells(column)[row])} is not true or false"
            raise table.fault(cause, row, column)
        return column, marks
    return None
