"""Finds the separator, the header and the first row of data."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice, takewhile
from pathlib import Path

from barrier_ros.errors import InputError
from barrier_ros.limits import MAX_TABLE_COLUMNS, MAX_TABLE_LINE_CHARS
from barrier_ros.logs.tables.headings import Heading, folded, parse_heading, unit_in
from barrier_ros.problem.model import TableSettings

WHITE_SPACE = " "
TUM_NAMES = ("timestamp", "tx", "ty", "tz", "qx", "qy", "qz", "qw")
_SEPARATORS = ("\t", ";", ",", "|", WHITE_SPACE)
_TITLE_LINES = 200
_TITLE_CHARS = 100_000
_VALUE = re.compile(
    r"\s*(?:[-+−(]?[.,]?\d(?:[-+\d\s.,:/'eETZ)]|days?|UTC|[AaPp][Mm])*|[-+]?(?i:nan|inf)\s*"
    r"|[\w ,.-]{3,20}\d{4},? \d\d?:\d\d.*)"
)
_MISSING = re.compile(
    r"(?i)[-+]?nan(?:\(ind\))?|<?n/?a>?|nat|null|none|-+|\?|err:\d+"
    r"|#(?:n/[ad]|nv|[¡¿]?[\w/]{3,12}[!?])"
)
_WORD = re.compile(r'"(?:[^"]|"")*"|\S+')
_HEADING_WORD = re.compile(r'"(?:[^"]|"")*"|\S+(?: [\[(][^\])]{0,40}[\])])?')


@dataclass(frozen=True)
class Line:
    number: int
    start: int  # offset in the text
    text: str


@dataclass(frozen=True)
class Layout:
    separator: str
    labels: tuple[Heading, ...]
    header: str  # the line itself; empty where there is none
    body: Line  # the first line of data
    notes: tuple[str, ...] = ()


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number or a date."""
    return len(cell) < 400 and _VALUE.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    """Whether a cell says that it has no value, as n/a and a spreadsheet's errors do."""
    return _MISSING.fullmatch(cell.strip()) is not None


def _is_lost_row(cells: list[str]) -> bool:
    """Whether the cells stand where values should, and give none. ### is a number too wide."""
    filled = [cell for cell in map(str.strip, cells) if cell]
    return bool(filled) and all(
        is_missing(cell) or (len(filled) > 1 and re.fullmatch("##+", cell)) for cell in filled
    )


def split_line(text: str, separator: str, words: re.Pattern[str] = _WORD) -> list[str]:
    if separator == WHITE_SPACE:
        return [word.strip('"') for word in words.findall(text)]
    if '"' in text:
        try:
            return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            pass  # The rows are read strictly later, and the fault is named there.
    return text.split(separator)


def find_layout(path: Path, text: str, settings: TableSettings) -> Layout:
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
    # Most files start with their header; only the others pay for a longer look.
    for _, layout in search.timed_headers(lines, reach=1):
        if _likeness(layout) == 2:
            return layout
    lines += takewhile(lambda line: line.start < _TITLE_CHARS, islice(upcoming, _TITLE_LINES))
    doubtful = None
    for index, layout in search.timed_headers(lines, reach=_TITLE_LINES):
        likeness, body = _likeness(layout), layout.body
        # A crash may have left half a row or none, and a quoted cell may hold a line end.
        unfinished = body.number >= lines[-1].number or body.text.count('"') % 2
        if likeness == 2 or (unfinished and not index):
            return layout
        doubtful = doubtful or (layout if likeness else None)
    return doubtful or search.by_first_row(lines)


def _likeness(layout: Layout) -> int:
    """2 if the line below the header is plainly data, 1 if it may be, else 0."""
    cells = split_line(layout.body.text, layout.separator)
    values = len(list(islice(filter(is_value, cells), 2)))
    if values < 2 and len(cells) == len(layout.labels) and _is_lost_row(cells):
        return 2
    if values == 1:
        return 2 if "" in cells else int(len(cells) == len(layout.labels))
    return values


def _lines(path: Path, text: str) -> Iterator[Line]:
    """The lines that hold more than separators."""
    start = number = 0
    while start < len(text) and number < 100 * _TITLE_LINES:
        end = text.find("\n", start)
        end = len(text) if end < 0 else end
        number += 1
        if end - start > MAX_TABLE_LINE_CHARS:
            raise InputError(
                f"{path}: line {number}: over the limit of {MAX_TABLE_LINE_CHARS:,} characters"
            )
        line = text[start:end]
        if line.strip(' \t,;|"\xa0'):
            yield Line(number, start, line)
        start = end + 1


@lru_cache(maxsize=256)
def _labels(header: str, separator: str, units: tuple[str, ...] = ()) -> tuple[Heading, ...]:
    header = re.sub(r"^ *(?:#+|%+ |//) *(?=[^\s,;|])", "", header)
    names = split_line(header, separator, _HEADING_WORD)[: MAX_TABLE_COLUMNS + 1]
    return tuple(
        parse_heading(name.strip(), units[index] if index < len(units) else "")
        for index, name in enumerate(names)
    )


@dataclass(frozen=True)
class _Search:
    path: Path
    settings: TableSettings
    separators: tuple[str, ...]

    def timed_headers(self, lines: list[Line], reach: int) -> Iterator[tuple[int, Layout]]:
        """The layout under each line that names a time column."""
        for index, line in enumerate(lines[:reach]):
            for separator in self.separators:
                if _names_time(line.text, separator, self.settings.time_column):
                    yield index, self._below(lines, index, separator)

    def by_first_row(self, lines: list[Line]) -> Layout:
        """The first line that holds data, under the line above it if that fits as a header."""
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
                return self._below(lines, above, separator)
            return self._without_header(line, separator, cells)
        for index, layout in self.timed_headers(lines, reach=_TITLE_LINES):
            if index >= len(lines) - 3:
                return layout
        raise InputError(
            f"{self.path}: not a table: no row of numbers in its first {len(lines)} lines; "
            "if it is one, set table.separator"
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

    def _below(self, lines: list[Line], index: int, separator: str) -> Layout:
        header = lines[index]
        labels = _labels(header.text, separator)
        self._check_width(header, len(labels))
        rest = (
            line for line in lines[index + 1 :] if not is_comment(line.text, separator, len(labels))
        )
        end = Line(lines[-1].number + 1, lines[-1].start + len(lines[-1].text) + 1, "")
        body = next(rest, end)
        notes = [f"the header is on line {header.number}; the lines above it are not read"]
        notes = notes if index else []
        if body.text and (units := _units(body.text, separator)) is not None:
            labels = _labels(header.text, separator, units)
            notes.append(f"line {body.number} is read as a row of units")
            body = next(rest, end)
        for title in lines[:index]:
            cells = split_line(title.text, separator)
            values = sum(map(is_value, cells))
            if len(cells) == len(labels) and values >= max(2, len(cells) / 2) and all(cells):
                raise InputError(
                    f"{self.path}: line {title.number}: holds data above the header on line "
                    f"{header.number}; move the header up, or delete the line"
                )
        return Layout(separator, labels, header.text, body, tuple(notes))

    def _without_header(self, line: Line, separator: str, cells: list[str]) -> Layout:
        self._check_width(line, len(cells))
        names, notes = self.settings.columns, []
        if names is None and _is_tum(cells):
            names = TUM_NAMES
            notes.append(f"has no header; read as a TUM trajectory ({' '.join(names)})")
        if line.number > 1:
            notes.append(f"the data start on line {line.number}; the lines above are not read")
        labels = tuple(map(parse_heading, names or [""] * len(cells)))
        return Layout(separator, labels, "", line, tuple(notes))

    def _check_width(self, line: Line, width: int) -> None:
        if width > MAX_TABLE_COLUMNS:
            raise InputError(
                f"{self.path}: line {line.number}: over the limit of {MAX_TABLE_COLUMNS:,} columns"
            )


def is_comment(text: str, separator: str, width: int) -> bool:
    """A row may start with # too, as "#N/A" or a run called "#3" does."""
    if not text.lstrip(' "').startswith(("#", "```")):
        return False
    cells = split_line(text, separator)
    if _is_lost_row(cells):
        return False
    has_data = any(map(is_value, cells[1:])) or any(map(is_missing, cells))
    return len(cells) != width or cells[0] == "#" or not has_data


@lru_cache(maxsize=256)
def _names_time(text: str, separator: str, time_column: str | None) -> bool:
    if not re.search(r"[^\W\d_eE]", text):
        return False
    labels = [each for each in _labels(text, separator) if each.text]
    if len(labels) < 2 or any(is_value(each.text) and not each.text.isdigit() for each in labels):
        return False
    if len(labels) == 2 and labels[1].text.isdigit():
        return False  # "Time,120" among the details of an export
    wanted = folded(time_column or "")
    return any(each.time_rank or wanted in (folded(each.text), each.key or None) for each in labels)


def _units(text: str, separator: str) -> tuple[str, ...] | None:
    """The units, if the line is a row of them."""
    if text[0].isdigit():
        return None
    cells = split_line(text.replace("–", "-").replace("--", "-"), separator)
    units = [unit_in(cell) for cell in cells]
    # A lost row has a dash in every cell. A row of units has none where there is nothing to say.
    dashes = {cell.strip() for cell in cells} == {"", "-"}
    lost = _is_lost_row(cells) and not dashes
    if any(map(is_value, cells)) or lost or 3 * units.count(None) > len(units):
        return None
    if _names_time(text, separator, None) and None in units:
        return None
    return tuple(folded(c) if u is None else u for c, u in zip(cells, units, strict=True))


def _is_tum(cells: list[str]) -> bool:
    """Eight numbers, of which the last four are a unit quaternion."""
    try:
        return len(cells) == 8 and abs(sum(float(cell) ** 2 for cell in cells[4:]) - 1) < 0.01
    except (ValueError, OverflowError):
        return False
