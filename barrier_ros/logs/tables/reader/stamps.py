"""Reads a table's time as whole nanoseconds, without losing a digit."""

from collections.abc import Sequence
from decimal import Context

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats, Ints, first_true
from barrier_ros.logs.tables.headings import NS_PER_UNIT
from barrier_ros.logs.tables.reader.cell_syntax import quote
from barrier_ros.logs.tables.reader.dates import read_dates
from barrier_ros.logs.tables.reader.numbers import read_numbers
from barrier_ros.logs.tables.reader.table import Table
from barrier_ros.logs.tables.table_format import TimeFormat

# Up to this time (23 days), a float64 gives the same nanosecond as the text.
_MAX_EXACT_FLOAT_NS = 2e15
# This is half of what 64 bits hold (the year 2115), so that no difference of stamps overflows.
_MAX_STAMP_NS = 4.6e18
_BLOCK_ROWS = 20_000
_EXACT = Context(prec=450)


def read_stamps(table: Table, time: TimeFormat, runs: Sequence[Ints]) -> Ints:
    """Return each row's stamp in nanoseconds. Only the rows in `runs` need to have a `time`."""
    column, stamps_ns = time.column, np.zeros(len(table), np.int64)
    rows = np.concatenate(runs)
    if not len(rows):
        return stamps_ns
    if time.date_order:
        return read_dates(table, column, time.date_column, time.date_order)
    numbers, scale = read_numbers(table, column), NS_PER_UNIT[time.unit]
    values = finite_times(table, column, numbers.values, rows)
    largest_ns = float(np.abs(values).max()) * scale
    if largest_ns > _MAX_STAMP_NS:
        row = int(rows[np.abs(values).argmax()])
        cause = f"{quote(table.cell(row, column))} is too large for a time in {time.unit}"
        raise table.error(f"{cause}; check table.time_unit", row, column)
    if largest_ns < _MAX_EXACT_FLOAT_NS:
        stamps_ns[rows] = np.rint(values * scale)
    else:
        cells = numbers.rewritten.split("\n") if numbers.rewritten else table.cells(column)
        for start in range(0, len(rows), _BLOCK_ROWS):
            block = rows[start : start + _BLOCK_ROWS]
            stamps_ns[block] = _exact_ns([cells[row] for row in block.tolist()], scale)
    if time.nanoseconds_column is not None:
        parts = read_numbers(table, time.nanoseconds_column).values
        parts = np.where((parts >= 0) & (parts < NS_PER_S), parts, np.nan)
        parts = finite_times(table, time.nanoseconds_column, parts, rows)
        stamps_ns[rows] += parts.astype(np.int64)
    return stamps_ns


def finite_times(table: Table, column: int, values: Floats, rows: Ints) -> Floats:
    """Return the `values` of the time `column` in `rows`. Refuse one that is not finite."""
    if (index := first_true(~np.isfinite(values[rows]))) is not None:
        row = int(rows[index])
        cell = table.cell(row, column).strip()
        cause = f"{quote(cell)} is not a time" if cell else "the row has no time"
        raise table.error(cause, row, column)
    return values[rows]


def _exact_ns(cells: list[str], scale: int) -> Ints:
    """Convert digit by digit, since a float64 resolves epoch seconds only to about 0.25 µs."""
    text = "".join(cells)
    whole = len(cells[0].partition(".")[0])
    if text.isascii() and text.replace(".", "").isdigit() and max(map(len, cells)) < 32:
        characters = np.array(cells, dtype="S32").view(np.uint8).reshape(len(cells), 32)
        decimals = len(str(scale)) - 1
        aligned = ((characters[:, : whole + 1] < ord("0")) == (np.arange(whole + 1) == whole)).all()
        if aligned and scale == 10**decimals and whole + decimals <= 19:
            digits = np.maximum(characters[:, : whole + decimals + 2], ord("0")) - ord("0")
            # The decimal point has the weight 0, and the digit after the nanosecond rounds.
            weights = np.insert(10 ** np.arange(whole + decimals)[::-1], whole, 0)
            return np.asarray(digits[:, :-1] @ weights + (digits[:, -1] >= 5), np.int64)
    exact = (_EXACT.multiply(_EXACT.create_decimal(cell.strip()), scale) for cell in cells)
    return np.array([int(ns.to_integral_value("ROUND_HALF_UP")) for ns in exact], np.int64)
