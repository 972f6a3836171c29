"""Reads a variable's values from its columns, with the rows that mark them as invalid."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from barrier_ros.arrays import Bools
from barrier_ros.logs.tables.reader.cell_syntax import quote
from barrier_ros.logs.tables.reader.message_columns import invalid_rows, rows_named
from barrier_ros.logs.tables.reader.numbers import Numbers, read_numbers
from barrier_ros.logs.tables.reader.table import Table, cached_per_table
from barrier_ros.logs.tables.table_format import Quaternions, ValueColumns, VariableColumns
from barrier_ros.state.sources.field_paths import angle_of
from barrier_ros.state.sources.validity_rules import ZERO_QUATERNION


@dataclass(frozen=True, eq=False)
class VariableValues:
    """A variable's number in each row, and the rows in which it is invalid."""

    numbers: Numbers
    invalid_by_cause: Mapping[str, Bools]

    @property
    def invalid(self) -> Bools:
        """For each row, whether the value is invalid for any cause."""
        none = np.zeros(len(self.numbers.values), np.bool_)
        return reduce(np.logical_or, self.invalid_by_cause.values(), none)


@cached_per_table
def read_variable(
    table: Table, where: VariableColumns, check_valid: bool, quaternions: Quaternions, /
) -> VariableValues:
    """Return the variable that is `where` in `table`, and with `check_valid` its invalid rows.

    `quaternions` are those of `ColumnRoles`.
    """
    if where.entry is None:
        return _read_place(table, where.places[0], check_valid, quaternions)
    # The order of a list's entries may change from row to row.
    name = where.entry.rpartition("=")[2]
    values, found = np.full(len(table), np.nan), np.zeros(len(table), np.bool_)
    invalid: dict[str, Bools] = {}
    for place in where.places:
        entry, here = _read_place(table, place, check_valid, quaternions), np.ones_like(found)
        if place.name_column is not None:
            here = rows_named(table, place.name_column, name.lstrip("/"))
        if (here & found).any():
            raise table.error(f"two entries are called {quote(name)}", int((here & found).argmax()))
        values[here], found = entry.numbers.values[here], found | here
        for cause, rows in entry.invalid_by_cause.items():
            invalid[cause] = (rows & here) | invalid.get(cause, False)
    return VariableValues(Numbers(values, None if found.all() else ~found), invalid)


def _read_place(
    table: Table, place: ValueColumns, check_valid: bool, quaternions: Quaternions
) -> VariableValues:
    parts = [read_numbers(table, column) for column in place.columns]
    numbers = parts[0]
    if place.angle:
        rows = zip(*(part.values.tolist() for part in parts), strict=True)
        angles = [angle_of(x, y, z, w, place.angle) for x, y, z, w in rows]
        blank = np.logical_and.reduce([~part.filled for part in parts])
        numbers = Numbers(np.array(angles), blank if blank.any() else None)
    elif place.in_degrees:
        numbers = Numbers(np.radians(numbers.values), numbers.blank)
    invalid = invalid_rows(table, place.columns[0], quaternions) if check_valid else {}
    if check_valid and place.zeros_are_invalid:
        zeros = np.logical_and.reduce([part.values == 0 for part in parts])
        if zeros.any():
            invalid[ZERO_QUATERNION] = zeros
    return VariableValues(numbers, invalid)
