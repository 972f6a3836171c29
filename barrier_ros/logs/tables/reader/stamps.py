"""Finds a table's time and reads it as whole nanoseconds."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from decimal import Context

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats, Ints
from barrier_ros.logs.tables.headings import NS_PER_UNIT
from barrier_ros.logs.tables.reader.dates import is_date, read_dates
from barrier_ros.logs.tables.reader.numbers import parse_numbers, read_numbers
from barrier_ros.logs.tables.reader.table import Table
from barrier_ros.logs.tables.reader.text_file import shown
from barrier_ros.logs.tables.sniffing.time_unit import Pace, time_unit
from barrier_ros.logs.tables.sniffing.variable_columns import find_column, missing_column

# Up to here (23 days) a float64 gives the nanosecond that the text does.
_EXACT_FLOAT_NS = 2e15
# Half of what 64 bits hold, so that any two stamps have a difference (the year 2115).
_LARGEST_NS = 4.6e18
_BLOCK_ROWS = 20_000
_EXACT = Context(prec=450)
_SECONDS_AND_NANOSECONDS = (("sec", "nanosec"), ("secs", "nsecs"), ("sec", "nsec"))


@dataclass(frozen=True)
class Clock:
    column: int
    nanoseconds: int | None = None  # a second column, to be added


def find_clock(table: Table, claimed: Collection[int] = ()) -> Clock:
    """The time of each row. Columns that hold variables are the last resort."""
    if name := table.settings.time_column:
        column = find_column(table, name)
        if column is None:
            raise missing_column(table, name, shown(name), "table.time_column")
        return _with_nanoseconds(table, column)
    labels = table.labels
    timed = [index for index, each in enumerate(labels) if each.time_rank]
    timed = [index for index in timed if index not in claimed] or timed
    if len(timed) > 1:
        best = max(labels[index].time_rank for index in timed)
        timed = [index for index in timed if labels[index].time_rank == best]
        # Beside another time, T is a temperature or a torque.
        timed = [index for index in timed if labels[index].text != "T"] or timed
    if len(timed) == 2 and (pair := _with_nanoseconds(table, timed[0])).nanoseconds == timed[1]:
        return pair
    if len(timed) > 1:
        names = " and ".join(shown(table.names[index]) for index in timed[:4])
        raise table.fault(f"{names} could each be the time; set table.time_column")
    if timed:
        return _with_nanoseconds(table, timed[0])
    if len(table) and table.layout.header and is_date(table.cells(0)[0]):
        return Clock(0)  # pandas leaves its index without a name
    if clock := header_clock(table, ""):
        return clock
    raise missing_column(table, "time", "for the time", "table.time_column")


def header_clock(table: Table, prefix: str) -> Clock | None:
    """The header stamp of the messages whose columns start with `prefix`."""
    for tail in ("", "/sec", "/secs"):
        if (column := find_column(table, f"{prefix}/header/stamp{tail}")) is not None:
            return _with_nanoseconds(table, column)
    return None


def _with_nanoseconds(table: Table, column: int) -> Clock:
    key = table.labels[column].key
    for whole, part in _SECONDS_AND_NANOSECONDS:
        if key.endswith(whole):
            other = find_column(table, key.removesuffix(whole) + part)
            if other is not None:
                return Clock(column, other)
    return Clock(column)


def read_stamps(table: Table, clock: Clock, runs: Sequence[Ints], pace: Pace | None) -> Ints:
    """A stamp for each row. Only the rows in `runs` need to have one."""
    column, stamps_ns = clock.column, np.zeros(len(table), np.int64)
    rows = np.concatenate(runs) if len(runs) != 1 else runs[0]
    if not len(rows):
        return stamps_ns
    if is_date(table.cells(column)[rows[0]]):
        dates = [i for i, each in enumerate(table.labels) if each.key in ("date", "datum")]
        return read_dates(table, column, next((i for i in dates if i != column), None))
    numbers, cells = parse_numbers(table, column)
    values = _finite(table, column, numbers.values, rows)
    # Seconds with decimals are the whole time, whatever stands beside them.
    fraction = None if clock.nanoseconds is None or (values % 1).any() else clock.nanoseconds
    unit = time_unit(table, column, numbers.values, runs, pace) if fraction is None else "s"
    scale = NS_PER_UNIT[unit]
    largest_ns = float(np.abs(values).max()) * scale
    if largest_ns > _LARGEST_NS:
        row = int(rows[np.abs(values).argmax()])
        cause = f"{shown(cells[row])} is too large for a time in {unit}; check table.time_unit"
        raise table.fault(cause, row, column)
    if largest_ns < _EXACT_FLOAT_NS:
        stamps_ns[rows] = np.rint(values * scale)
    else:
        for start in range(0, len(rows), _BLOCK_ROWS):
            block = rows[start : start + _BLOCK_ROWS]
            stamps_ns[block] = _exact_ns([cells[row] for row in block.tolist()], scale)
    if fraction is not None:
        parts = read_numbers(table, fraction).values
        parts = np.where((parts >= 0) & (parts < NS_PER_S), parts, np.nan)
        stamps_ns[rows] += _finite(table, fraction, parts, rows).astype(np.int64)
    return stamps_ns


def _finite(table: Table, column: int, values: Floats, rows: Ints) -> Floats:
    finite = np.isfinite(values[rows])
    if not finite.all():
        row = int(rows[finite.argmin()])
        cell = table.cells(column)[row].strip()
        raise table.fault(f"{shown(cell)} is not a time" if cell else "no time", row, column)
    return values[rows]


def _exact_ns(cells: list[str], scale: int) -> Ints:
    """Digit by digit, since a float64 holds epoch seconds only to a quarter of a microsecond."""
    text = "".join(cells)
    whole = len(cells[0].partition(".")[0])
    if text.isascii() and text.replace(".", "").isdigit() and max(map(len, cells)) < 32:
        characters = np.array(cells, dtype="S32").view(np.uint8).reshape(len(cells), 32)
        decimals = len(str(scale)) - 1
        aligned = ((characters[:, : whole + 1] < ord("0")) == (np.arange(whole + 1) == whole)).all()
        if aligned and scale == 10**decimals and whole + decimals <= 19:
            digits = np.maximum(characters[:, : whole + decimals + 2], ord("0")) - ord("0")
            # The point weighs nothing, and the digit after the nanosecond rounds.
            weights = np.insert(10 ** np.arange(whole + decimals)[::-1], whole, 0)
            return np.asarray(digits[:, :-1] @ weights + (digits[:, -1] >= 5), np.int64)
    exact = (_EXACT.multiply(_EXACT.create_decimal(cell.strip()), scale) for cell in cells)
    return np.array([int(ns.to_integral_value("ROUND_HALF_UP")) for ns in exact], np.int64)
