"""Reads dates, times of day and durations as whole nanoseconds."""

import datetime
import re
from functools import lru_cache

import numpy as np

from barrier_ros.arrays import NS_PER_S, Ints
from barrier_ros.logs.tables.reader.cell_syntax import quote
from barrier_ros.logs.tables.reader.table import Table, cached_per_table

_STAMP = re.compile(
    r"(?:(?P<days>\d{1,5}) days?,? |(?P<date>[\w ,./-]{6,30}?)(?:,? +|[T_/-]))?"
    r"(?P<hour>\d{1,2}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d))?(?:[.,](?P<fraction>\d{1,18}))?"
    r" ?(?P<half>[AP]M)? ?(?P<utc>Z|UTC|GMT)?"
    r"(?:(?P<sign>[-+])(?P<zone>[01]\d):?(?P<zone_minute>[0-5]\d)?)?",
    re.IGNORECASE,
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_EPOCH = datetime.date(1970, 1, 1)
_NS_PER_DAY = 86_400 * NS_PER_S


def read_dates(table: Table, column: int, date_column: int | None, order: str) -> Ints:
    """Return the stamp of each row of `column` in nanoseconds. `order` is as for `day_number`.

    A stamp with no time zone is taken as UTC, so that the result is the same on every machine.
    """
    first_rows, day_rows, within_day_ns = split_days_and_times(table, column, date_column)
    days = np.zeros(len(table), np.int64)
    for day, row in first_rows.items():
        if (number := day_number(day, order)) is None:
            cause = f"{quote(str(day))} is not a date, or not in the order of the others"
            raise table.error(f"{cause} (table.date_order)", row, column)
        days[row] = number
    return days[day_rows] * _NS_PER_DAY + within_day_ns


@cached_per_table
def split_days_and_times(
    table: Table, column: int, date_column: int | None
) -> tuple[dict[str | int, int], Ints, Ints]:
    """Return each day's first row, and for each row, its day's first row and its time of day in ns.

    A day is a date's text or a number of days. A stamp without one takes it from `date_column`.
    """
    dates = None if date_column is None else table.cells(date_column)
    first_rows: dict[str | int, int] = {}
    day_rows, within_day_ns = [], []
    others_have_zone = None
    for row, cell in enumerate(map(str.strip, table.cells(column))):
        match = _STAMP.fullmatch(cell)
        if match is None or (match["half"] and not 1 <= int(match["hour"]) <= 12):
            raise table.error(f"{quote(cell)} is not a time", row, column)
        if not (match["second"] or match["date"] or match["fraction"]):
            raise table.error(f"{quote(cell)} may be hours or minutes; write h:mm:ss", row, column)
        has_zone = bool(match["utc"] or match["sign"])
        if others_have_zone not in (None, has_zone):
            raise table.error("some stamps name a time zone and others do not", row, column)
        others_have_zone = has_zone
        day = match["date"] or (dates[row].strip() if dates else int(match["days"] or 0))
        day_rows.append(first_rows.setdefault(day, row))
        within_day_ns.append(_within_day_ns(match))
    return first_rows, np.array(day_rows, np.int64), np.array(within_day_ns, np.int64)


def _within_day_ns(match: re.Match[str]) -> int:
    hour, minute, second = int(match["hour"]), int(match["minute"]), int(match["second"] or 0)
    if match["fraction"] and not match["second"]:  # This is a spreadsheet's mm:ss.0.
        hour, minute, second = 0, hour, minute
    if match["half"]:
        hour = hour % 12 + (12 if match["half"].upper() == "PM" else 0)
    if match["sign"]:
        offset = 60 * int(match["zone"]) + int(match["zone_minute"] or 0)
        minute -= offset if match["sign"] == "+" else -offset
    fraction_ns = int((match["fraction"] or "").ljust(9, "0")[:9])
    return ((hour * 60 + minute) * 60 + second) * NS_PER_S + fraction_ns


@lru_cache(maxsize=1024)
def day_number(day: str | int, order: str) -> int | None:
    """Return the days from 1970 to `day`, or None if it is not a date.

    `order` is "dmy", "mdy" or "ymd". It applies unless the form of the date shows its order.
    """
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
    year, month, day_of_month = (parts[order.index(part)] for part in "ymd")
    try:
        date = datetime.date(
            int(year) + (2000 if len(year) == 2 else 0),
            _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month),
            int(day_of_month),
        )
    except (ValueError, OverflowError):
        return None
    # Later years do not fit in 64 bits of nanoseconds.
    return (date - _EPOCH).days if 1900 <= date.year <= 2100 else None
