"""A table's cells as text, with every line of the file accounted for."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from barrier_ros.arrays import Ints
from barrier_ros.errors import InputError
from barrier_ros.limits import MAX_TABLE_LINE_CHARS, MAX_TABLE_ROWS
from barrier_ros.logs.tables.reader.text_file import read_text, shown
from barrier_ros.logs.tables.sniffing.layout import (
    WHITE_SPACE,
    find_layout,
    is_comment,
    is_value,
    split_line,
)
from barrier_ros.problem.model import TableSettings

_BLOCK_CHARS = 2_000_000
_BLOCK_CELLS = 200_000
_SUMMARY = re.compile(r"(?i)\s*(?:(?:grand )?totals?|sum|summe|gesamt|average|mean)\s*:?\s*")
_PX4_NAMES = frozenset({"timestamp_sample", "xy_valid", "quat_reset_counter", "ref_timestamp"})
_DECIMALS = re.compile(r"[.,](\d+)\s*$")

Block = tuple[Ints, list[list[str]]]  # line numbers, and the cells of each column


class Table:
    """Reads the whole file at once. Rows are numbered from 0; `fault` names their line."""

    def __init__(self, path: Path, settings: TableSettings) -> None:
        self.path = path
        self.settings = settings
        text, self.encoding_guessed = read_text(path, settings.encoding)
        if len(text) > MAX_TABLE_ROWS and text.count("\n") > MAX_TABLE_ROWS:
            raise InputError(f"{path}: over the limit of {MAX_TABLE_ROWS:,} rows; split the file")
        self.layout = find_layout(path, text, settings)
        self.labels = self.layout.labels
        self.names = [each.text or f"column {i + 1}" for i, each in enumerate(self.labels)]
        self.by_key = {each.key: index for index, each in enumerate(self.labels)}
        self.notes = list(self.layout.notes)
        if self.encoding_guessed:
            self.notes.append("is not UTF-8; read as Windows-1252 (table.encoding names another)")
        self.repeated_header: int | None = None  # its line
        self.cut_row: list[str] | None = None  # the cells of a last row that a crash cut short
        separator, start = self.layout.separator, self.layout.body.start
        self.may_hold_commas = text.find('"' if separator == "," else ",", start) >= 0
        # Python reads "1_0" as ten.
        self.may_hold_underscores = text.find("_", start) >= 0
        self.is_ascii = text.isascii()
        self._store(self._blocks(text))

    def __len__(self) -> int:
        return len(self._lines)

    @property
    def is_rostopic(self) -> bool:
        return self.labels[0].whole_key == "%time" and self.labels[-1].key.startswith("field")

    @property
    def is_ulog(self) -> bool:
        return self.labels[0].key == "timestamp" and any(c.key in _PX4_NAMES for c in self.labels)

    @property
    def merges_streams(self) -> bool:
        """Whether a blank cell says that its row is another message's, as in PlotJuggler's."""
        topics = sum(name.startswith("/") for name in self.names)
        return 0 < topics >= len(self.names) - 1 or any(c.key == "__time" for c in self.labels)

    def cells(self, column: int) -> list[str]:
        stored = self._columns[column]
        return stored.split("\n") if isinstance(stored, str) else stored

    def line(self, row: int) -> int:
        return int(self._lines[row])

    def fault(self, cause: str, row: int | None = None, column: int | None = None) -> InputError:
        place = [] if row is None else [f"line {self.line(row)}"]
        if column is not None:
            place.append(f"column {shown(self.names[column])}")
        return InputError(": ".join(filter(None, [str(self.path), ", ".join(place), cause])))

    def _store(self, blocks: Iterator[Block]) -> None:
        """Keep a large file's columns as one string each: a string a cell takes ten times more."""
        self._columns: Sequence[str | list[str]]
        self._lines: Ints
        self._lines, first = next(blocks, (np.empty(0, np.int64), [[] for _ in self.labels]))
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
            self._columns = ["\n".join(pieces.pop(0)) for _ in self.labels]

    def _blocks(self, text: str) -> Iterator[Block]:
        """Split plain rows in bulk. From the first block that is not plain, go row by row."""
        start, line = self.layout.body.start, self.layout.body.number
        while start < len(text):
            end = text.find("\n", start + _BLOCK_CHARS) + 1 or len(text)
            columns = self._split_plain(text[start:end])
            if columns is None:
                yield from self._gathered(self._whole_rows(text, start, line))
                return
            rows = len(columns[0])
            yield np.arange(line, line + rows, dtype=np.int64), columns
            start, line = end, line + rows

    def _split_plain(self, block: str) -> list[list[str]] | None:
        separator, width = self.layout.separator, len(self.labels)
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
        # Empty rows, comments, totals and headers start with a blank or a sign below "$", or
        # with something other than a digit.
        first = columns[0]
        if min(first) < "$" or (max(first) > "9\U0010ffff" and not self._all_data(set(first))):
            return None
        return columns

    def _all_data(self, starts: set[str]) -> bool:
        heading = self.labels[0].text
        return not any(
            not cell.strip() or cell.strip() == heading or _SUMMARY.fullmatch(cell)
            for cell in starts
        )

    def _gathered(self, rows: Iterator[tuple[int, list[str]]]) -> Iterator[Block]:
        while batch := list(islice(rows, 1 + _BLOCK_CELLS // len(self.labels))):
            lines, cells = zip(*batch, strict=True)
            yield np.array(lines, np.int64), [list(c) for c in zip(*cells, strict=True)]

    def _whole_rows(self, text: str, start: int, line: int) -> Iterator[tuple[int, list[str]]]:
        """The rows of data at the table's width. The last is held back to be looked at."""
        above: list[list[str]] = []
        last: tuple[int, list[str]] | None = None
        for row in self._rows(text, start, line):
            if last:
                yield last[0], self._fitted(*last)
                above = [*above[-9:], last[1]]
            last = row
        if last is None:
            return
        line, cells = last
        first = next((cell for cell in cells if cell.strip()), "")
        if _SUMMARY.fullmatch(first) and above and first not in above[-1]:
            self.notes.append(f"line {line} is a summary row ({shown(first)}) and is not read")
        elif self._is_cut(cells, above, ended=text.endswith("\n")):
            self.cut_row = cells
            self.notes.append(f"the last row, line {line}, is cut short and gives no sample")
        else:
            yield line, self._fitted(line, cells)

    def _rows(self, text: str, start: int, line: int) -> Iterator[tuple[int, list[str]]]:
        separator, width = self.layout.separator, len(self.labels)
        comments: list[int] = []
        first_line = number = line
        between_rows = True

        def lines() -> Iterator[str]:
            nonlocal first_line, number, between_rows
            for number, match in enumerate(re.compile(r".*\n|.+").finditer(text, start), line):
                content = match[0]
                if len(content) > MAX_TABLE_LINE_CHARS:
                    cause = f"over the limit of {MAX_TABLE_LINE_CHARS:,} characters"
                    raise self._line_fault(number, cause)
                if between_rows:
                    first_line = number
                    if content.strip().lstrip("\ufeff") == self.layout.header.strip() != "":
                        self.repeated_header = self.repeated_header or number
                        continue
                    if is_comment(content.rstrip("\n"), separator, width):
                        comments.append(number)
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
            raise self._line_fault(first_line, f"{error}; is a quote left open?") from error
        if comments:
            self.notes.append(f"comment lines from line {comments[0]} on are not read")

    def _on_one_line(self, line: int, cells: list[str]) -> list[str]:
        """A quoted cell may hold line ends, but a stray quote must not swallow rows."""
        separator = self.layout.separator
        for cell in cells:
            for part in cell.split("\n")[1:]:
                if separator in part and any(map(is_value, part.split(separator))):
                    raise self._line_fault(line, "a quote is left open and takes in the next rows")
        return [cell.replace("\n", " ") for cell in cells]

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        width = len(self.labels)
        if len(cells) == width:
            return cells
        if len(cells) > width and not "".join(cells[width:]).strip():
            return cells[:width]
        if len(cells) < width and not self._lacks_named(cells):
            return cells + [""] * (width - len(cells))
        separator = self.layout.separator
        cause = f"has {len(cells)} cells where the table has {width} columns"
        if len(cells) > width and separator == ",":
            cause += "; a number with a comma in it needs quotes, or another separator"
        elif line == self.layout.body.number:
            cause += f", split at {separator!r}; check the line, table.separator and table.columns"
        else:
            cause += f" (it starts {shown(cells[0])}); mend the line, or start it with #"
        raise self._line_fault(line, cause)

    def _lacks_named(self, cells: list[str]) -> bool:
        missing = self.labels[len(cells) :]
        return any(each.text or not self.layout.header for each in missing)

    def _is_cut(self, cells: list[str], above: list[list[str]], ended: bool) -> bool:
        """Whether a crash cut the last row short."""
        if self._lacks_named(cells):
            return not ended or any(map(is_value, cells))
        column = len(cells) - 1
        earlier = [row[column].strip() for row in above if len(row) == len(cells)]
        cell = cells[column].strip()
        if ended or not earlier or not all(map(is_value, earlier)):
            return False
        if not cell or cell[-1] in "-+eE.,":
            return True
        # Fewer decimals than a writer with a fixed number of them gives.
        places = [len(m[1]) if (m := _DECIMALS.search(text)) else 0 for text in [cell, *earlier]]
        padded = any(text.endswith("0") and not text.endswith(".0") for text in earlier)
        if padded and len(earlier) > 2 and places[0] < min(places[1:]) == max(places[1:]):
            return is_value(cell) and cell.lower() not in ("nan", "inf")
        if len(cell) < min(map(len, earlier)):
            self.notes.append(f"ends without a line end; its last value, {cell}, may be cut short")
        return False

    def _line_fault(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}: line {line}: {cause}")
