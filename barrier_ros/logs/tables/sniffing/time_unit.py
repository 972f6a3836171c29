"""Settles the unit of a time column. A wrong one would make a false claim."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats, Ints
from barrier_ros.logs.tables.headings import NS_PER_UNIT
from barrier_ros.logs.tables.reader.table import Table
from barrier_ros.logs.tables.reader.text_file import shown
from barrier_ros.logs.tables.writer import WRITTEN_STAMP

_UNITS = ("s", "ms", "us", "ns")
_EPOCH_NS = (1e18, 4.2e18)  # 2001 to 2103
_SPREADSHEET_DAYS = (36_526, 73_051)  # 2000 to 2100
# Nobody sets max_gap to more than so many sampling steps.
_STEPS_IN_A_GAP = 20
_ENOUGH_STEPS = 5


class Pace(NamedTuple):
    """What the problem expects of a run."""

    max_gap_ns: int
    horizon_ns: int


def stated_unit(table: Table, column: int) -> str | None:
    """The unit that the setting, the heading or a known format gives."""
    each, setting = table.labels[column], table.settings.time_unit
    if setting and each.time_unit and setting != each.time_unit:
        cause = f"its heading says {each.time_unit}, but table.time_unit says {setting}"
        raise table.fault(cause, column=column)
    if unit := setting or each.time_unit:
        return unit
    if each.unit:
        cause = f"{shown(each.unit)} is no unit of time; set table.time_column or table.time_unit"
        raise table.fault(cause, column=column)
    # Only PlotJuggler writes decimals. A time of the other kind was converted since.
    if not len(table) or not table.cells(column)[0].strip().isdigit():
        return "s" if each.key == "__time" else None
    if each.whole_key in ("%time", "field/header/stamp") and table.is_rostopic:
        return "ns"
    if table.is_ulog and each.key.startswith("timestamp"):
        table.notes.append("its time is read in us, as ulog2csv writes it")
        return "us"
    return None


def time_unit(
    table: Table, column: int, values: Floats, runs: Sequence[Ints], pace: Pace | None
) -> str:
    """Seconds, or the unit that makes the stamps a date, unless the steps rule that out.

    With no `pace` to go by, it guesses the unit in which there are several samples a second.
    """
    if unit := stated_unit(table, column):
        return unit
    first_row = int(next(rows for rows in runs if len(rows))[0])
    if table.names[column] == "t" and WRITTEN_STAMP.fullmatch(table.cells(column)[first_row]):
        return "s"
    size = abs(float(values[first_row]))
    dated = [unit for unit in _UNITS if _EPOCH_NS[0] <= size * NS_PER_UNIT[unit] < _EPOCH_NS[1]]
    usual = dated[0] if dated else "s"
    with np.errstate(over="ignore"):
        steps = np.abs(np.concatenate([np.diff(values[rows]) for rows in runs]))
    steps = steps[steps > 0]
    step = float(np.partition(steps, len(steps) // 2)[len(steps) // 2]) if len(steps) else 0.0
    if _SPREADSHEET_DAYS[0] <= size < _SPREADSHEET_DAYS[1] and 0 < step < 2e-5:
        raise table.fault(
            "looks like a spreadsheet's day numbers; save it as dates with milliseconds, "
            "or set table.time_unit",
            first_row,
            column,
        )
    longest_ns = pace.max_gap_ns if pace else NS_PER_S if dated else NS_PER_S - 1
    finer = _UNITS[_UNITS.index(usual) :]
    fitting = next((unit for unit in finer if step * NS_PER_UNIT[unit] <= longest_ns), usual)
    if fitting == usual:
        if usual != "s":
            table.notes.append(f"its time is read in {usual}, which makes it a date")
        return usual
    if pace is None:
        table.notes.append(f"its time is read in {fitting}, a guess from the size of its steps")
        return fitting
    span = max(float(values[rows[-1]]) - float(values[rows[0]]) for rows in runs if len(rows))
    signs = [
        step * NS_PER_UNIT[fitting] * _STEPS_IN_A_GAP >= pace.max_gap_ns,
        span * NS_PER_UNIT[fitting] >= pace.horizon_ns,
    ]
    if all(signs) and len(steps) >= _ENOUGH_STEPS:
        table.notes.append(
            f"its time is read in {fitting}, the one unit that fits max_gap and the horizon "
            "(table.time_unit names another)"
        )
        return fitting
    if any(signs) and len(steps) >= _ENOUGH_STEPS:
        raise table.fault(
            f"steps of {step:.6g} are all gaps if they are {usual}, but may be {fitting}; "
            "set table.time_unit",
            first_row,
            column,
        )
    table.notes.append(
        f"its time is read in {usual}, so most steps are gaps (table.time_unit names another unit)"
    )
    return usual
