"""Dates, times of day and durations as whole nanoseconds."""

import datetime
import re
from functools import lru_cache

import numpy as np

from barrier_ros.arrays import NS_PER_S, Ints
from barrier_ros.logs.tables.reader.table import Table
from barrier_ros.logs.tables.reader.text_file import shown

_STAMP = re.compile(
    r"(?:(?P<days>\d{1,5}) days?,? |(?P<date>[\w ,./-]{6,30}?)(?:,? +|[T_/-]))?"
    r"(?P<hour>\d{1,2}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d))?(?:[.,](?P<fraction>\d{1,18}))?"
    r" ?(?P<half>[AP]M)? ?(?P<utc>Z|UTC|GMT)?"
    r"(?:(?P<sign>[-+])(?P<zone>[01]\d):?(?P<zone_minute>[0-5]\d)?)?",
    re.IGNORECASE,
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_EPOCH = datetime.date(1970, 1, 1)
_DAY_S = 86_400


def is_date(cell: str) -> bool:
    """Whether a cell is meant as a date or a time of day rather than as a number."""
    return ":" in cell and cell.strip()[:1].isalnum()


def read_dates(table: Table, column: int, date_column: int | None) -> Ints:
    """A stamp with no zone is taken as UTC, so the result is the same on every machine."""
    cells = [cell.strip() for cell in table.cells(column)]
    dates = table.cells(date_column) if date_column is not None else None
    days: list[str | int] = []
    within_day_ns = []
    zoned = None
    for row, cell in enumerate(cells):
        match = _STAMP.fullmatch(cell)
        if match is None or (match["half"] and not 1 <= int(match["hour"]) <= 12):
            raise table.fault(f"{shown(cell)} is not a time", row, column)
        if not (match["second"] or match["date"] or match["fraction"]):
            raise table.fault(f"{shown(cell)} may be hours or minutes; write h:mm:ss", row, column)
        has_zone = bool(match["utc"] or match["sign"])
        if zoned is not None and has_zone != zoned:
            raise table.fault("some stamps name a time zone and others do not", row, column)
        zoned = has_zone
        days.append(match["date"] or (dates[row].strip() if dates else int(match["days"] or 0)))
        within_day_ns.append(_within_day_ns(match))
    day_numbers = _day_numbers(table, column, days)
    return np.array([day_numbers[day] for day in days], np.int64) * (_DAY_S * NS_PER_S) + np.array(
        within_day_ns, np.int64
    )


def _within_day_ns(match: re.Match[str]) -> int:
    hour, minute, second = int(match["hour"]), int(match["minute"]), int(match["second"] or 0)
    if match["fraction"] and not match["second"]:  # a spreadsheet's mm:ss.0
        hour, minute, second = 0, hour, minute
    if match["half"]:
        hour = hour % 12 + (12 if match["half"].upper() == "PM" else 0)
    if match["sign"]:
        offset = 60 * int(match["zone"]) + int(match["zone_minute"] or 0)
        minute -= offset if match["sign"] == "+" else -offset
    fraction_ns = int((match["fraction"] or "").ljust(9, "0")[:9])
    return ((hour * 60 + minute) * 60 + second) * NS_PER_S + fraction_ns


def _day_numbers(table: Table, column: int, days: list[str | int]) -> dict[str | int, int]:
    """Days from 1970 for each date, in the one order of day and month that fits all of them."""
    distinct = list(dict.fromkeys(days))
    declared = table.settings.date_order
    orders = [declared] if declared else ["dmy", "mdy", "ymd"]
    for day in distinct:
        orders = [order for order in orders if _day_number(day, order) is not None]
        if not orders:
            cause = f"{shown(str(day))} is not a date, or not in the order of the others"
            raise table.fault(f"{cause} (table.date_order)", days.index(day), column)
    readings = [{day: _day_number(day, order) or 0 for day in distinct} for order in orders]
    for day in distinct:
        if len({reading[day] for reading in readings}) > 1:
            raise table.fault(
                f"the order of day and month in {shown(str(day))} is unclear; "
                f"set table.date_order to {' or '.join(orders)}",
                days.index(day),
                column,
            )
    return readings[0]


@lru_cache(maxsize=1024)
def _day_number(day: str | int, order: str) -> int | None:
    if isinstance(day, int):
        return day
    parts = re.findall(r"\d+|[^\W\d]+", day.lower())
    if len(parts) == 1 and len(day) == 8:
        parts = [day[:4], day[4:6], day[6:]]
    if len(parts) != 3:
        return None
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha() or ("." in day and order == "mdy"):
        order = "dmy"  # No country writes the month first with points.
    year, month, date = (parts[order.index(part)] for part in "ymd")
    try:
        number = datetime.date(
            int(year) + (2000 if len(year) == 2 else 0),
            _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month),
            int(date),
        )
    except (ValueError, OverflowError):
        return None
    # Later years do not fit in 64 bits of nanoseconds.
    return (number - _EPOCH).days if 1900 <= number.year <= 2100 else None
