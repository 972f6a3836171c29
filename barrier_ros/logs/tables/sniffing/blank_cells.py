"""Guesses whether blank cells are a sensor that dropped out, or the rows of another stream."""

import numpy as np

from barrier_ros.arrays import Bools
from barrier_ros.logs.tables.reader.rows_per_variable import (
    filled_cells,
    held_axes,
    rows_differ_error,
)
from barrier_ros.logs.tables.reader.table import Table, filled_rows
from barrier_ros.logs.tables.table_format import ColumnRoles
from barrier_ros.problem.model import Problem


def sniff_other_streams(problem: Problem, table: Table, roles: ColumnRoles) -> tuple[int, ...]:
    """Return the columns that belong to other streams than the first variable of `problem`.

    Refuse a variable that seems to be in another stream, unless it is held.
    """
    filled = filled_cells(problem, table, roles)
    if filled is None or roles.merges_streams:
        return ()
    first, held = filled[:, 0], held_axes(problem)
    for axis in np.flatnonzero(~held).tolist():
        own = filled[:, axis]
        if (own != first).any() and any(_is_regular(~each[first | own]) for each in (first, own)):
            raise rows_differ_error(problem, table, roles, axis, own != first)
    if not _is_regular(~np.asarray(filled[:, ~held].any(axis=1))):
        return ()
    # Another stream's column is blank in most rows of the first variable.
    return tuple(
        column
        for column in range(len(table.headings))
        if 2 * np.count_nonzero(filled_rows(table, column) & first) < np.count_nonzero(first)
    )


def _is_regular(blank: Bools) -> bool:
    """Return whether the `blank` rows are too many and too spread out for a sensor's dropouts."""
    stretches = np.count_nonzero(np.diff(blank.astype(np.int8), prepend=0) > 0)
    return bool(stretches >= 3 and blank.mean() >= 0.2)
