"""Guesses the separator, the header and the first row of data."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice, takewhile
from pathlib import Path
from typing import NamedTuple

from barrier_ros.errors import InputError
from barrier_ros.limits import MAX_TABLE_COLUMNS, MAX_TABLE_LINE_CHARS
from barrier_ros.logs.tables.headings import Heading, fold, parse_heading, parse_unit
from barrier_ros.logs.tables.reader.cell_syntax import (
    WHITE_SPACE,
    all_missing,
    is_comment,
    is_value,
    split_line,
)
from barrier_ros.logs.tables.reader.table import LINE, LINE_TOO_LONG
from barrier_ros.logs.tables.sniffing.heading_hints import hints_of
from barrier_ros.logs.tables.table_format import Layout
from barrier_ros.problem.model import TableSettings

_TUM_NAMES = ("timestamp", "tx", "ty", "tz", "qx", "qy", "qz", "qw")
_SEPARATORS = ("\t", ";", ",", "|", WHITE_SPACE)
_MAX_TITLE_LINES = 200
_MAX_TITLE_CHARS = 100_000
# A heading may have a space before its unit, even if spaces separate the columns.
_HEADING_WORD = re.compile(r'"(?:[^"]|"")*"|\S+(?: [\[(][^\])]{0,40}[\])])?')


class _Line(NamedTuple):
    number: int
    start: int  # the offset in the text
    text: str


class LayoutGuess(NamedTuple):
    """A layout, the text of its first row of data, and notes on what it assumes."""

    layout: Layout
    first_row: str
    notes: list[str]


def sniff_layout(path: Path, text: str, settings: TableSettings) -> LayoutGuess:
    """Return the layout of `text`, which was read from `path`, under the user's `settings`."""
    upcoming = _lines(path, text)
    lines = list(islice(upcoming, 4))
    if not lines:
        raise InputError(f"{path}: the file is empty; if it was a run, give it a header line")
    separators: tuple[str, ...] = _SEPARATORS
    if settings.separator:
        separators = (settings.separator,)
    elif declared := re.fullmatch(r'"?sep=([^"])"?[,;\t ]*', lines[0].text):
        separators = (declared[1],)
    search = _Search(path, settings, separators)
    # Most files start with their header, so try that before the slower search.
    for _, guess in search.by_time_heading(lines, limit=1):
        if _data_score(guess) == 2:
            return guess
    lines += takewhile(lambda x: x.start < _MAX_TITLE_CHARS, islice(upcoming, _MAX_TITLE_LINES))
    doubtful = None
    for index, guess in search.by_time_heading(lines):
        score = _data_score(guess)
        # A crash may have left half a row or none, and a quoted cell may hold a line end.
        is_last = guess.layout.first_data_line >= lines[-1].number
        if score == 2 or (index == 0 and (is_last or guess.first_row.count('"') % 2)):
            return guess
        if score and not doubtful:
            doubtful = guess
    return doubtful or search.by_first_row(lines)


def _data_score(guess: LayoutGuess) -> int:
    """Return 2 if the line below the header is clearly data, 1 if it may be, and otherwise 0."""
    cells = split_line(guess.first_row, guess.layout.separator)
    full_width = len(cells) == len(guess.layout.headings)
    values = len(list(islice(filter(is_value, cells), 2)))
    if values < 2 and full_width and all_missing(cells):
        return 2
    if values == 1:
        return 2 if "" in cells else int(full_width)
    return values


def _lines(path: Path, text: str) -> Iterator[_Line]:
    """Yield the lines that hold more than separators."""
    for number, match in enumerate(islice(LINE.finditer(text), 100 * _MAX_TITLE_LINES), 1):
        if len(line := match[0].removesuffix("\n")) > MAX_TABLE_LINE_CHARS:
            raise InputError(f"{path}: line {number}: {LINE_TOO_LONG}")
        if line.strip(' \t,;|"\xa0'):
            yield _Line(number, match.start(), line)


@dataclass(frozen=True)
class _Search:
    path: Path
    settings: TableSettings
    separators: tuple[str, ...]

    def by_time_heading(
        self, lines: list[_Line], limit: int = _MAX_TITLE_LINES
    ) -> Iterator[tuple[int, LayoutGuess]]:
        """Yield the index and the layout for each of the first `limit` lines that names a time."""
        for index, line in enumerate(lines[:limit]):
            for separator in self.separators:
                if _names_time(line.text, separator, self.settings.time_column):
                    yield index, self._with_header(lines, index, separator)

    def by_first_row(self, lines: list[_Line]) -> LayoutGuess:
        """Find the first of `lines` that holds data, and take the line above it as the header."""
        for index, line in enumerate(lines):
            separator = None if line.text.startswith("#") else self._row_separator(line.text)
            if separator is None:
                continue
            cells = split_line(line.text, separator)
            above = index - 1
            if above > 0 and _units(lines[above].text, separator) is not None:
                above -= 1
            names = split_line(lines[above].text, separator) if index else []
            commented = bool(names) and names[0].startswith("#")
            if len(names) > 1 and not (commented and (self.settings.columns or _is_tum(cells))):
                return self._with_header(lines, above, separator)
            return self._without_header(line, separator, cells)
        for index, guess in self.by_time_heading(lines):
            if index >= len(lines) - 3:
                return guess
        raise InputError(
            f"{self.path}: not a table: its first {len(lines)} lines hold no row of numbers; "
            "if it is a table, set table.separator"
        )

    def _row_separator(self, text: str) -> str | None:
        found = []
        for separator in self.separators:
            cells = [cell for cell in split_line(text, separator)[:50] if cell.strip()]
            values = sum(map(is_value, cells))
            if values >= 2 and 2 * values >= len(cells):
                found.append(separator)
        # In "0,1 2,5" the commas are decimal marks; in "0, 1, 2" they are not.
        if "," in found and WHITE_SPACE in found and ", " not in text and ":" not in text:
            found.remove(",")
        return found[0] if found else None

    def _with_header(self, lines: list[_Line], index: int, separator: str) -> LayoutGuess:
        header, notes = lines[index], []
        headings = _headings(header.text, separator)
        width = len(headings)
        self._check_width(header, width)
        rest = (line for line in lines[index + 1 :] if not is_comment(line.text, separator, width))
        end = _Line(lines[-1].number + 1, 0, "")
        first_row = next(rest, end)
        if index:
            notes.append(f"the header is on line {header.number}; the lines above it are not read")
        if first_row.text and (units := _units(first_row.text, separator)) is not None:
            headings = _headings(header.text, separator, units)
            notes.append(f"line {first_row.number} is read as a row of units")
            first_row = next(rest, end)
        for title in lines[:index]:
            cells = split_line(title.text, separator)
            values = sum(map(is_value, cells))
            if len(cells) == width and values >= max(2, width / 2) and all(cells):
                raise InputError(
                    f"{self.path}: line {title.number}: there is data above the header on line "
                    f"{header.number}; move the header up, or delete the line"
                )
        layout = Layout(separator, headings, header.number, first_row.number)
        return LayoutGuess(layout, first_row.text, notes)

    def _without_header(self, line: _Line, separator: str, cells: list[str]) -> LayoutGuess:
        self._check_width(line, len(cells))
        names, notes = self.settings.columns, []
        if names is None and _is_tum(cells):
            names = _TUM_NAMES
            notes.append(f"the table has no header; it is read in TUM format ({' '.join(names)})")
        if line.number > 1:
            notes.append(f"the data start on line {line.number}; the lines above are not read")
        headings = tuple(map(parse_heading, names or [""] * len(cells)))
        return LayoutGuess(Layout(separator, headings, None, line.number), line.text, notes)

    def _check_width(self, line: _Line, width: int) -> None:
        if width > MAX_TABLE_COLUMNS:
            cause = f"the table is over the limit of {MAX_TABLE_COLUMNS:,} columns"
            raise InputError(f"{self.path}: line {line.number}: {cause}")


@lru_cache(maxsize=256)
def _headings(header: str, separator: str, units: tuple[str, ...] = ()) -> tuple[Heading, ...]:
    header = re.sub(r"^ *(?:#+|%+ |//) *(?=[^\s,;|])", "", header)
    names = split_line(header, separator, _HEADING_WORD)[: MAX_TABLE_COLUMNS + 1]
    return tuple(
        parse_heading(name.strip(), units[index] if index < len(units) else "")
        for index, name in enumerate(names)
    )


@lru_cache(maxsize=256)
def _names_time(text: str, separator: str, time_column: str | None) -> bool:
    if not re.search(r"[^\W\d_eE]", text):
        return False
    named = [each for each in _headings(text, separator) if each.text]
    if len(named) < 2 or any(is_value(each.text) and not each.text.isdigit() for each in named):
        return False
    if len(named) == 2 and named[1].text.isdigit():
        return False  # It is a title line, such as "Time,120".
    wanted = fold(time_column or "")
    return any(hints_of(h).time_score or wanted in (fold(h.text), h.key or None) for h in named)


def _units(text: str, separator: str) -> tuple[str, ...] | None:
    """Return the units in the line `text`, or None if it is not a row of units."""
    if text[0].isdigit():
        return None
    cells = split_line(text.replace("–", "-").replace("--", "-"), separator)
    units = [parse_unit(cell) for cell in cells]
    # Dashes in every cell are missing values, but a mix of dashes and blanks is a row of units.
    is_data = all_missing(cells) and {cell.strip() for cell in cells} != {"", "-"}
    if is_data or any(map(is_value, cells)) or 3 * units.count(None) > len(units):
        return None
    if _names_time(text, separator, None) and None in units:
        return None
    return tuple(fold(c) if u is None else u for c, u in zip(cells, units, strict=True))


def _is_tum(cells: list[str]) -> bool:
    """Return whether `cells` are eight numbers, of which the last four are a unit quaternion."""
    try:
        return len(cells) == 8 and abs(sum(float(cell) ** 2 for cell in cells[4:]) - 1) < 0.01
    except (ValueError, OverflowError):
        return False
