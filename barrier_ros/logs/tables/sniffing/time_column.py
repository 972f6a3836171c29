"""Guesses which column holds the time."""

from collections.abc import Collection, Sequence

import numpy as np

from barrier_ros.logs.tables.reader.numbers import read_numbers
from barrier_ros.logs.tables.sniffing.heading_hints import hints_of
from barrier_ros.logs.tables.sniffing.open_table import SniffedTable
from barrier_ros.logs.tables.sniffing.time_format import is_date
from barrier_ros.logs.tables.table_format import TimeFormat, VariableColumns
from barrier_ros.problem.model import Problem

_SECONDS_AND_NANOSECONDS = (("sec", "nanosec"), ("secs", "nsecs"), ("sec", "nsec"))


def find_sample_time(
    problem: Problem,
    table: SniffedTable,
    variables: Sequence[VariableColumns],
    taken: Collection[int],
) -> TimeFormat:
    """Return the header stamp that all `variables` share, or else `find_row_time`."""
    if problem.table.time_column or problem.time == "receive":
        return find_row_time(table, taken)
    keys = [table.headings[where.columns[0]].key for where in variables]
    prefixes = (key.partition("header/")[0] for key in table.by_key if "header/" in key)
    shared = [prefix for prefix in prefixes if all(key.startswith(prefix) for key in keys)]
    if shared and (time := _header_stamp(table, max(shared, key=len))):
        columns = [each for each in (time.column, time.nanoseconds_column) if each is not None]
        if not len(table) or any(np.nansum(read_numbers(table, each).values) for each in columns):
            table.notes.append(f"the table is timed by {table.quoted_name(time.column)}")
            return time
    if table.merges_streams or table.is_rostopic:
        cause = "the variables share no header stamp"
        if problem.time == "header":
            raise table.error(f"{cause}; set time: receive")
        table.notes.append(f"{cause}, so the table is timed by its rows")
    return find_row_time(table, taken)


def find_row_time(table: SniffedTable, taken: Collection[int] = ()) -> TimeFormat:
    """Return the time columns of `table`. Those that are `taken` by variables are a last resort.

    Pass the result to `sniff_time_format` for the unit or the date order.
    """
    if name := table.settings.time_column:
        return _with_nanoseconds(table, table.stated_column(name, "table.time_column"))
    scores = [hints_of(heading).time_score for heading in table.headings]
    found = [column for column, score in enumerate(scores) if score]
    found = [column for column in found if column not in taken] or found
    if len(found) > 1:
        best = max(scores[column] for column in found)
        found = [column for column in found if scores[column] == best]
        # Beside another time column, T is a temperature or a torque.
        found = [column for column in found if table.names[column] != "T"] or found
    if found:
        time = _with_nanoseconds(table, found[0])
        if found[1:] in ([], [time.nanoseconds_column]):
            return time
        names = " and ".join(map(table.quoted_name, found[:4]))
        raise table.error(f"{names} could each be the time; set table.time_column")
    if len(table) and table.layout.header_line and is_date(table.cell(0, 0)):
        return TimeFormat(0)  # pandas writes its index without a name.
    if stamp := _header_stamp(table, ""):
        return stamp
    raise table.missing_column("time", "for the time", "table.time_column")


def _header_stamp(table: SniffedTable, prefix: str) -> TimeFormat | None:
    column = table.first_column(f"{prefix}/header/stamp{tail}" for tail in ("", "/sec", "/secs"))
    return None if column is None else _with_nanoseconds(table, column)


def _with_nanoseconds(table: SniffedTable, column: int) -> TimeFormat:
    key = table.headings[column].key
    for seconds, nanoseconds in _SECONDS_AND_NANOSECONDS:
        if key.endswith(seconds):
            other = table.find_column(key.removesuffix(seconds) + nanoseconds)
            if other is not None:
                return TimeFormat(column, nanoseconds_column=other)
    return TimeFormat(column)
