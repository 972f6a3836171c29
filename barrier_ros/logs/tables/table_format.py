"""The complete settings for reading one table: the result of sniffing, and the reader's input.

Columns are numbered from 0, and the lines of the file from 1.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from barrier_ros.logs.tables.headings import Heading

# A summary row holds totals or averages. A truncated row was cut short by a crash.
LastRow = Literal["data", "summary", "truncated"]
# For each known quaternion in a table, the keys of its x, y, z and w columns.
Quaternions = tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class Encoding:
    """How a file's bytes become text."""

    name: str = "utf-8"
    windows_1252_fallback: bool = False  # for the bytes that are invalid in that encoding


@dataclass(frozen=True)
class Layout:
    """Where the rows are, and how they are split into cells."""

    separator: str  # a space stands for any white space
    headings: tuple[Heading, ...]
    header_line: int | None
    first_data_line: int


@dataclass(frozen=True)
class ValueColumns:
    """The columns that give one value: a single column, or a quaternion's x, y, z and w."""

    columns: tuple[int, ...]
    angle: str = ""  # of a quaternion: "roll", "pitch" or "yaw"
    in_degrees: bool = False
    zeros_are_invalid: bool = False
    name_column: int | None = None  # of a list's entry: the column that holds the entry's name


@dataclass(frozen=True)
class VariableColumns:
    """Where a variable is. Only a named entry of a list can be in several `places`."""

    places: tuple[ValueColumns, ...]
    entry: str | None = None  # as in a field's brackets: NAME or MEMBER=NAME
    is_joint: bool = False

    @property
    def columns(self) -> tuple[int, ...]:
        """The variable's columns. For a named entry, these are the first column of each place."""
        if self.entry is None:
            return self.places[0].columns
        return tuple(place.columns[0] for place in self.places)


@dataclass(frozen=True)
class ColumnRoles:
    """What the columns hold, apart from the time. None means that there is no such column."""

    variables: tuple[VariableColumns, ...]  # in the problem's order
    run: int | None = None  # the label of each row's run
    start: int | None = None  # true while a run is under way
    goal: int | None = None  # true once the goal is reached
    ending: int | None = None  # how a mission ended, as `extract` writes it
    flaw: int | None = None  # findings, as `extract` writes them
    quaternions: Quaternions = ()  # a pose is invalid where one of these is all zeros
    # A blank variable is NaN, unless its row belongs to another stream. That is always so if the
    # table merges streams, and otherwise in rows that fill one of the other streams' columns.
    merges_streams: bool = False
    other_streams: tuple[int, ...] = ()


@dataclass(frozen=True)
class TimeFormat:
    """Where the time is, and how it is written."""

    column: int
    unit: str = "s"  # a key of NS_PER_UNIT
    nanoseconds_column: int | None = None  # added to whole seconds
    date_order: str | None = None  # "dmy", "mdy" or "ymd" for dates and times; None for numbers
    date_column: int | None = None  # the date, if `column` has only the time of day


@dataclass(frozen=True)
class TableFormat:
    """Everything that the reader needs to know about a file."""

    encoding: Encoding
    layout: Layout
    # For each column that is read as numbers: "." or ",", or None if it is ambiguous.
    decimal_marks: Mapping[int, str | None]
    roles: ColumnRoles
    time: TimeFormat
    last_row: LastRow = "data"
    # A flag in a row of its own may lack the samples' header stamp. For each run that has
    # such rows, by its label, this is a time that all rows have.
    goal_times: Mapping[str, TimeFormat] = field(default_factory=dict)
