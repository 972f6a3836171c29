"""Guesses the unit or the date order of a time column. A wrong one would make a false claim."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from barrier_ros.arrays import NS_PER_S, NS_PER_SI_UNIT, Ints
from barrier_ros.logs.tables.headings import NS_PER_UNIT
from barrier_ros.logs.tables.reader.cell_syntax import quote
from barrier_ros.logs.tables.reader.dates import day_number, split_days_and_times
from barrier_ros.logs.tables.reader.numbers import read_numbers
from barrier_ros.logs.tables.reader.stamps import finite_times
from barrier_ros.logs.tables.sniffing.heading_hints import hints_of
from barrier_ros.logs.tables.sniffing.open_table import SniffedTable
from barrier_ros.logs.tables.table_format import TimeFormat
from barrier_ros.logs.tables.writer import WRITTEN_STAMP
from barrier_ros.problem.model import Problem

_UNITS = tuple(NS_PER_SI_UNIT)
_EPOCH_NS = (1e18, 4.2e18)  # the years 2001 to 2103
_SPREADSHEET_DAYS = (36_526, 73_051)  # the years 2000 to 2100
# A plausible max_gap is at most this many sampling steps.
_MAX_STEPS_PER_GAP = 20
_MIN_STEPS = 5


def sniff_time_format(
    table: SniffedTable, time: TimeFormat, runs: Sequence[Ints], problem: Problem | None
) -> TimeFormat:
    """Return `time` with the unit or the date order that fits the rows of `runs`.

    The `problem`, if there is one, helps to decide the unit.
    """
    column, rows = time.column, np.concatenate(runs)
    if not len(rows):
        return time
    if is_date(table.cell(int(rows[0]), column)):
        dates = (i for i, each in enumerate(table.headings) if each.key in ("date", "datum"))
        date_column = next((each for each in dates if each != column), None)
        order = _sniff_date_order(table, column, date_column)
        return TimeFormat(column, date_order=order, date_column=date_column)
    values = finite_times(table, column, read_numbers(table, column).values, rows)
    # Seconds with decimals are the whole time, even beside a column of nanoseconds.
    if time.nanoseconds_column is not None and not (values % 1).any():
        read_numbers(table, time.nanoseconds_column)  # This guesses its decimal mark.
        return time
    unit = _sniff_unit(table, column, runs, problem)
    return replace(time, unit=unit, nanoseconds_column=None)


def is_date(cell: str) -> bool:
    """Return whether `cell` is meant as a date or a time of day, and not as a number."""
    return ":" in cell and cell.strip()[:1].isalnum()


def stated_unit(table: SniffedTable, column: int) -> str | None:
    """Return the unit that the setting, the heading or a known format gives `column`, or None."""
    heading, setting = table.headings[column], table.settings.time_unit
    in_heading = hints_of(heading).time_unit
    if setting and in_heading and setting != in_heading:
        cause = f"its heading says {in_heading}, but table.time_unit says {setting}"
        raise table.error(cause, column=column)
    if unit := setting or in_heading:
        return unit
    if heading.unit:
        cause = f"{quote(heading.unit)} is not a unit of time"
        raise table.error(f"{cause}; set table.time_column or table.time_unit", column=column)
    # Only PlotJuggler writes decimals. In another tool's file, they mean a converted time.
    if not len(table) or not table.cell(0, column).strip().isdigit():
        return "s" if heading.key == "__time" else None
    if heading.key_with_unit in ("%time", "field/header/stamp") and table.is_rostopic:
        return "ns"
    if table.is_ulog and heading.key.startswith("timestamp"):
        table.notes.append("the time is read in us, as ulog2csv writes it")
        return "us"
    return None


def _sniff_unit(
    table: SniffedTable, column: int, runs: Sequence[Ints], problem: Problem | None
) -> str:
    """Return the unit of the time `column`, going by the rows of `runs`.

    The default is the unit that makes the stamps a date, or else seconds. A finer unit replaces it
    if that fits the `problem`, or, without a problem, if that gives several samples per second.
    """
    if unit := stated_unit(table, column):
        return unit
    runs, values = [rows for rows in runs if len(rows)], read_numbers(table, column).values
    first_row = int(runs[0][0])
    if table.names[column] == "t" and WRITTEN_STAMP.fullmatch(table.cell(first_row, column)):
        return "s"
    size = abs(float(values[first_row]))
    as_date = [unit for unit in _UNITS if _EPOCH_NS[0] <= size * NS_PER_UNIT[unit] < _EPOCH_NS[1]]
    default = as_date[0] if as_date else "s"
    with np.errstate(over="ignore"):
        steps = np.abs(np.concatenate([np.diff(values[rows]) for rows in runs]))
    steps = steps[steps > 0]
    step = float(np.partition(steps, len(steps) // 2)[len(steps) // 2]) if len(steps) else 0.0
    if _SPREADSHEET_DAYS[0] <= size < _SPREADSHEET_DAYS[1] and 0 < step < 2e-5:
        cause = "the times look like a spreadsheet's day numbers"
        advice = "save them as dates with milliseconds, or set table.time_unit"
        raise table.error(f"{cause}; {advice}", first_row, column)
    max_step_ns = problem.max_gap_ns if problem else NS_PER_S if as_date else NS_PER_S - 1
    finer = _UNITS[_UNITS.index(default) :]
    fitting = next((unit for unit in finer if step * NS_PER_UNIT[unit] <= max_step_ns), default)
    if fitting == default:
        if default != "s":
            table.notes.append(f"the time is read in {default}, which makes it a date")
        return default
    if problem is None:
        table.notes.append(f"the time is read in {fitting}, a guess from the size of its steps")
        return fitting
    span = max(float(values[rows[-1]]) - float(values[rows[0]]) for rows in runs)
    fits_gap = step * NS_PER_UNIT[fitting] * _MAX_STEPS_PER_GAP >= problem.max_gap_ns
    fits_horizon = span * NS_PER_UNIT[fitting] >= problem.horizon_ns
    if len(steps) < _MIN_STEPS or not (fits_gap or fits_horizon):
        note = f"the time is read in {default}, so most steps are gaps (see table.time_unit)"
        table.notes.append(note)
        return default
    if not (fits_gap and fits_horizon):
        cause = f"steps of {step:.6g} are all gaps if they are {default}, but may be {fitting}"
        raise table.error(f"{cause}; set table.time_unit", first_row, column)
    table.notes.append(
        f"the time is read in {fitting}, the only unit that fits max_gap and the horizon "
        "(see table.time_unit)"
    )
    return fitting


def _sniff_date_order(table: SniffedTable, column: int, date_column: int | None) -> str:
    """Return the order that fits all dates in the two columns. Refuse dates that fit several."""
    if table.settings.date_order:
        return table.settings.date_order
    first_rows = split_days_and_times(table, column, date_column)[0]
    orders = ["dmy", "mdy", "ymd"]
    for day in first_rows:
        fitting = [order for order in orders if day_number(day, order) is not None]
        if not fitting:
            return orders[0]  # The reader refuses this date.
        orders = fitting
    for day, row in first_rows.items():
        if len({day_number(day, order) for order in orders}) > 1:
            cause = f"the order of day and month in {quote(str(day))} is unclear"
            advice = f"set table.date_order to {' or '.join(orders)}"
            raise table.error(f"{cause}; {advice}", row, column)
    return orders[0]
