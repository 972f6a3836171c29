"""Splits a line into cells, and recognises values, missing values, comments and totals."""

import csv
import re

WHITE_SPACE = " "
_VALUE = re.compile(
    r"\s*(?:[-+−(]?[.,]?\d(?:[-+\d\s.,:/'eETZ)]|days?|UTC|[AaPp][Mm])*|[-+]?(?i:nan|inf)\s*"
    r"|[\w ,.-]{3,20}\d{4},? \d\d?:\d\d.*)"
)
_MISSING = re.compile(
    r"(?i)[-+]?nan(?:\(ind\))?|<?n/?a>?|nat|null|none|-+|\?|err:\d+"
    r"|#(?:n/[ad]|nv|[¡¿]?[\w/]{3,12}[!?])"
)
_WORD = re.compile(r'"(?:[^"]|"")*"|\S+')
# The first cell of a summary row.
SUMMARY_WORD = re.compile(r"(?i)\s*(?:(?:grand )?totals?|sum|summe|gesamt|average|mean)\s*:?\s*")


def quote(text: str) -> str:
    """Return a cell's or a heading's `text` in quotes, shortened for a one-line message."""
    return repr(text if len(text) <= 80 else f"{text[:77]}...")


def split_line(text: str, separator: str, words: re.Pattern[str] = _WORD) -> list[str]:
    """Return the cells of a line. If the separator is white space, `words` matches each cell."""
    if separator == WHITE_SPACE:
        return [word.strip('"') for word in words.findall(text)]
    if '"' in text:
        try:
            return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            pass  # `Table` reports the error if this line is a row of data.
    return text.split(separator)


def is_value(cell: str) -> bool:
    """Return whether `cell` has the form of a number or a date."""
    return len(cell) < 400 and _VALUE.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    """Return whether `cell` stands for a missing value, as n/a and a spreadsheet's errors do."""
    return _MISSING.fullmatch(cell.strip()) is not None


def all_missing(cells: list[str]) -> bool:
    """Return whether `cells` are a row of missing values. Spreadsheets show ### for wide ones."""
    filled = [cell for cell in map(str.strip, cells) if cell]
    return bool(filled) and all(
        is_missing(cell) or (len(filled) > 1 and re.fullmatch("##+", cell)) for cell in filled
    )


def is_comment(text: str, separator: str, width: int) -> bool:
    """Return whether a line is a comment in a table of `width` columns.

    A row of data may start with # too, as with "#N/A" or a run called "#3".
    """
    if not text.lstrip(' "').startswith(("#", "```")):
        return False
    cells = split_line(text, separator)
    if all_missing(cells):
        return False
    has_data = any(map(is_value, cells[1:])) or any(map(is_missing, cells))
    return len(cells) != width or cells[0] == "#" or not has_data
