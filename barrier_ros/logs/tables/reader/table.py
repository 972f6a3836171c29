"""Splits a table's text into cells, and accounts for every line from the first row of data on."""

import csv
import re
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import wraps
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from barrier_ros.arrays import Bools, Ints
from barrier_ros.errors import InputError
from barrier_ros.limits import MAX_TABLE_LINE_CHARS, MAX_TABLE_ROWS
from barrier_ros.logs.tables.reader.cell_syntax import (
    SUMMARY_WORD,
    WHITE_SPACE,
    is_comment,
    is_value,
    quote,
    split_line,
)
from barrier_ros.logs.tables.table_format import LastRow, Layout
from barrier_ros.text import counted

LINE_TOO_LONG = f"the line is over the limit of {MAX_TABLE_LINE_CHARS:,} characters"
_BLOCK_CHARS = 2_000_000
_BLOCK_CELLS = 200_000
LINE = re.compile(r".*\n|.+")

_Block = tuple[Ints, list[list[str]]]  # the line number of each row, and the cells of each column
_Function = TypeVar("_Function", bound=Callable[..., Any])


class Table:
    """The cells of a file, as text. Rows and columns are numbered from 0.

    Call `set_last_row` and set `decimal_marks` before reading from it.
    """

    def __init__(self, path: Path, text: str, layout: Layout) -> None:
        if len(text) > MAX_TABLE_ROWS and text.count("\n") > MAX_TABLE_ROWS:
            raise InputError(
                f"{path}: the table is over the limit of {MAX_TABLE_ROWS:,} rows; split the file"
            )
        self.path, self.layout, self.headings = path, layout, layout.headings
        self.names = [each.text or f"column {i + 1}" for i, each in enumerate(self.headings)]
        self.by_key = {each.key: index for index, each in enumerate(self.headings)}
        self.decimal_marks: Mapping[int, str | None] = {}
        self.notes: list[str] = []
        self.cache: dict[Hashable, Any] = {}
        self.repeated_header_line: int | None = None
        self.last_rows: Sequence[list[str]] = []  # up to eleven, with the cells that they have
        self.truncated_row: list[str] | None = None
        top = [line[0] for line in islice(LINE.finditer(text), layout.first_data_line - 1)]
        self._header = top[layout.header_line - 1].strip() if layout.header_line else None
        start = sum(map(len, top))
        self.first_characters = text[start : start + 100]  # of the first row
        # These tell whether numbers can take the fast path. Python would read "1_0" as ten.
        self.may_hold_commas = text.find('"' if layout.separator == "," else ",", start) >= 0
        self.may_hold_underscores = text.find("_", start) >= 0
        self.is_ascii = text.isascii()
        self._lines: Ints  # of each row
        self._columns: Sequence[str | list[str]]
        self._store(self._blocks(text, start))

    def __len__(self) -> int:
        return len(self._lines)

    def set_last_row(self, kind: LastRow) -> None:
        """Check the last row like any other if its `kind` is data, and otherwise leave it out."""
        if not len(self):
            return
        line, cells = int(self._lines[-1]), self.last_rows[-1]
        if kind == "data":
            self._check_width(line, cells)
            return
        self._lines = self._lines[:-1]
        if kind == "summary":
            word = quote(next(cell for cell in cells if cell.strip()))
            self.notes.append(f"line {line} is a summary row ({word}) and is not read")
        else:
            self.truncated_row = cells
            self.notes.append(f"the last row, line {line}, is cut short and gives no sample")

    def cells(self, column: int) -> list[str]:
        """Return the cell of each row in `column`."""
        stored = self._columns[column]
        cells = stored.split("\n") if isinstance(stored, str) else stored
        del cells[len(self) :]
        return cells

    def cell(self, row: int, column: int) -> str:
        """Return one cell. In a large table, this is fast only for the first rows."""
        stored = self._columns[column]
        return (stored.split("\n", row + 1) if isinstance(stored, str) else stored)[row]

    def lacks_columns(self, cells: list[str]) -> bool:
        """Return whether a row of `cells` is too short. Unnamed last columns may be left out."""
        return any(each.text or not self.layout.header_line for each in self.headings[len(cells) :])

    def quoted_name(self, column: int) -> str:
        """Return the name of `column` for a message."""
        return quote(self.names[column])

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> InputError:
        """Return an error that names the file, the line of `row`, the `column` and the `cause`."""
        place = [] if row is None else [f"line {self._lines[row]}"]
        if column is not None:
            place.append(f"column {self.quoted_name(column)}")
        return InputError(": ".join(filter(None, [str(self.path), ", ".join(place), cause])))

    def _store(self, blocks: Iterator[_Block]) -> None:
        """Keep each column of a large file as one string, which takes a tenth of the memory."""
        self._lines, first = next(blocks, (np.empty(0, np.int64), [[] for _ in self.headings]))
        self._columns = first
        lines = [self._lines]
        pieces: list[list[str]] = []
        for numbers, columns in blocks:
            pieces = pieces or [["\n".join(cells)] for cells in first]
            lines.append(numbers)
            for piece, cells in zip(pieces, columns, strict=True):
                piece.append("\n".join(cells))
        if pieces:
            self._lines = np.concatenate(lines)
            self._columns = ["\n".join(pieces.pop(0)) for _ in self.headings]

    def _blocks(self, text: str, start: int) -> Iterator[_Block]:
        """Split plain rows in bulk. From the first block that is not plain, go row by row."""
        line = self.layout.first_data_line
        while start < len(text):
            end = text.find("\n", start + _BLOCK_CHARS) + 1 or len(text)
            columns = self._split_plain(text[start:end])
            if columns is None:
                break
            self.last_rows = [[cells[-1] for cells in columns]]
            yield np.arange(line, line + len(columns[0]), dtype=np.int64), columns
            start, line = end, line + len(columns[0])
        rows = self._padded_rows(text, start, line)
        while batch := list(islice(rows, 1 + _BLOCK_CELLS // len(self.headings))):
            lines, cells = zip(*batch, strict=True)
            yield np.array(lines, np.int64), [list(each) for each in zip(*cells, strict=True)]

    def _split_plain(self, block: str) -> list[list[str]] | None:
        """Return the columns of `block`, or None unless all its lines are unquoted, full rows."""
        separator, width = self.layout.separator, len(self.headings)
        if not block.endswith("\n") or '"' in block or len(block) > 2 * _BLOCK_CHARS:
            return None
        # Each line end becomes a cell, which shows whether all rows are equally long.
        end = "\0" if separator == WHITE_SPACE else "\n"
        marked = block.replace("\n", f"{separator}{end}{separator}")
        rows = (len(marked) - len(block)) // 2
        cells = marked.split() if separator == WHITE_SPACE else marked[:-1].split(separator)
        if len(cells) != rows * (width + 1) or cells[width :: width + 1].count(end) != rows:
            return None
        columns = [cells[index :: width + 1] for index in range(width)]
        # Empty rows and comments sort before "$". Totals and headers sort after the digits.
        first = columns[0]
        if min(first) < "$":
            return None
        if max(first) > "9\U0010ffff" and any(
            cell.strip() in ("", self.headings[0].text) or SUMMARY_WORD.fullmatch(cell)
            for cell in set(first)
        ):
            return None
        return columns

    def _padded_rows(self, text: str, start: int, line: int) -> Iterator[tuple[int, list[str]]]:
        """Yield each row at the table's width, and check the width of all but the last."""
        width, previous_line = len(self.headings), 0
        recent: deque[list[str]] = deque(maxlen=11)
        for number, cells in self._rows(text, start, line):
            if recent and len(recent[-1]) != width:
                self._check_width(previous_line, recent[-1])
            recent.append(cells)
            previous_line = number
            yield number, cells if len(cells) == width else (cells + [""] * width)[:width]
        self.last_rows = list(recent) or self.last_rows

    def _rows(self, text: str, start: int, line: int) -> Iterator[tuple[int, list[str]]]:
        """Yield each row's line number and cells, skipping comments, headers and empty rows."""
        separator, width = self.layout.separator, len(self.headings)
        first_comment = 0
        first_line = number = line
        between_rows = True

        def lines() -> Iterator[str]:
            nonlocal first_comment, first_line, number, between_rows
            for number, match in enumerate(LINE.finditer(text, start), line):
                content = match[0]
                if len(content) > MAX_TABLE_LINE_CHARS:
                    raise self._line_error(number, LINE_TOO_LONG)
                if between_rows:
                    first_line = number
                    if content.strip().lstrip("\ufeff") == self._header:
                        self.repeated_header_line = self.repeated_header_line or number
                        continue
                    if is_comment(content.rstrip("\n"), separator, width):
                        first_comment = first_comment or number
                        continue
                between_rows = False
                yield content

        rows: Iterable[list[str]]
        if separator == WHITE_SPACE:
            rows = (split_line(content, separator) for content in lines())
        else:
            rows = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
        try:
            for cells in rows:
                between_rows = True
                if number > first_line or (cells and "\n" in cells[-1]):
                    cells = self._on_one_line(first_line, cells)
                if "".join(cells).strip():
                    yield first_line, cells
        except csv.Error as error:
            raise self._line_error(first_line, f"{error}; is a quote left open?") from error
        if first_comment:
            self.notes.append(f"comment lines from line {first_comment} on are not read")

    def _on_one_line(self, line: int, cells: list[str]) -> list[str]:
        """Replace the line ends in quoted cells. Refuse a stray quote that has swallowed rows."""
        separator = self.layout.separator
        for cell in cells:
            for part in cell.split("\n")[1:]:
                if separator in part and any(map(is_value, part.split(separator))):
                    cause = "a quote is left open, so that the next rows are in one cell; close it"
                    raise self._line_error(line, cause)
        return [cell.replace("\n", " ") for cell in cells]

    def _check_width(self, line: int, cells: list[str]) -> None:
        separator, width = self.layout.separator, len(self.headings)
        if not self.lacks_columns(cells) and not "".join(cells[width:]).strip():
            return
        cause = f"the row has {counted(len(cells), 'cell')} where the table has {width} columns"
        if len(cells) > width and separator == ",":
            cause += "; a number with a comma in it needs quotes, or another separator"
        elif line == self.layout.first_data_line:
            cause += f", split at {separator!r}; check the line, table.separator and table.columns"
        else:
            cause += f" (it starts with {quote(cells[0])}); fix the line, or start it with #"
        raise self._line_error(line, cause)

    def _line_error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}: line {line}: {cause}")


def cached_per_table(function: _Function) -> _Function:
    """Keep the results of `function` in the table that is its first argument.

    Sniffing must look at the data, and this lets the reader reuse what was parsed for it.
    """

    @wraps(function)
    def cached(table: Table, *arguments: Hashable) -> Any:
        key = (function, *arguments)
        if (result := table.cache.get(key)) is None:
            result = table.cache[key] = function(table, *arguments)
        return result

    return cast(_Function, cached)


@cached_per_table
def filled_rows(table: Table, column: int) -> Bools:
    """Return, for each row of `table`, whether its cell in `column` is not blank."""
    return np.array([bool(cell.strip()) for cell in table.cells(column)], np.bool_)
