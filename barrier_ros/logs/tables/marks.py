"""The column that says when a run is under way, as a Bool topic does in a bag."""

import numpy as np

from barrier_ros.logs.tables.columns import find_column
from barrier_ros.logs.tables.numbers import Column, read_numbers
from barrier_ros.logs.tables.table import Table
from barrier_ros.logs.tables.text import shown
from barrier_ros.problem.model import Problem
from barrier_ros.runs.cutting import RUN_MARK_TOPIC


def read_marks(problem: Problem, table: Table, run_column: int | None) -> Column | None:
    """1, 0 or blank for each row. As in a bag, the recorder's marks count whatever `start` says."""
    names = [f"{RUN_MARK_TOPIC}/data"]
    if topic := problem.start_topic:
        names += [f"{topic}/data", topic]
    for name in names:
        column = find_column(table, name)
        if column is None or column == run_column:
            continue
        marks = read_numbers(table, column)
        wrong = marks.filled & ~np.isin(marks.values, (0, 1))
        if wrong.any():
            row = int(wrong.argmax())
            cause = f"marks the runs, but {shown(table.cells(column)[row])} is not true or false"
            raise table.fault(cause, row, column)
        table.notes.append(f"is cut into runs by its column {shown(table.names[column])}")
        return marks
    return None
