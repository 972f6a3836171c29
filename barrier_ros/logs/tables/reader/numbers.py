"""Reads a column's cells as numbers, with a decimal point or a decimal comma, or as flags."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from barrier_ros.arrays import Bools, Floats, first_true
from barrier_ros.logs.tables.reader.cell_syntax import is_missing, quote
from barrier_ros.logs.tables.reader.table import Table, cached_per_table

try:
    import fastnumbers
except ModuleNotFoundError:  # The small install reads the same numbers, more slowly.
    fastnumbers = None  # type: ignore[assignment, unused-ignore]


def _number_pattern(point: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?P<mark>[{thousands} '\u2019])\d{{3}}(?:(?P=mark)\d{{3}})*"
    digits = rf"(?:{whole})(?:[{point}]\d*)?|[{point}]\d+"
    return re.compile(rf"[-+]?(?:(?:{digits})(?:e[-+]?\d+)?|inf(?:inity)?)", re.IGNORECASE)


# The mark in 1,234 or 1.234 may separate decimals or thousands.
AMBIGUOUS_NUMBER = re.compile(r"[-+]?\d+([.,])\d{3}")
_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '\u2019"), ",": str.maketrans(",", ".", ". '\u2019")}
_BOOLEANS = {"true": "1", "false": "0"}


@dataclass(frozen=True, eq=False)
class Numbers:
    """A number for each row of a table."""

    values: Floats  # NaN where the cell is blank or stands for a missing value
    blank: Bools | None = None  # None if no cell is blank
    rewritten: str | None = None  # the cells in Python's syntax, one per line, if they were not

    @property
    def filled(self) -> Bools:
        """For each row, whether its cell is not blank."""
        return np.ones(len(self.values), np.bool_) if self.blank is None else ~self.blank


@cached_per_table
def read_numbers(table: Table, column: int) -> Numbers:
    """Return the numbers in `column` of `table`. Refuse a cell that holds other text."""
    cells, mark = table.cells(column), table.decimal_marks[column]
    plain = mark == "." and not table.may_hold_commas
    if plain and not (table.may_hold_underscores and "_" in "".join(cells)):
        with suppress(ValueError):
            return Numbers(_floats(cells, table.is_ascii))
        with suppress(ValueError):
            return Numbers(*_floats_and_blanks(cells))
    cells = _in_python_syntax(table, column, cells, mark)
    return Numbers(*_floats_and_blanks(cells), "\n".join(cells))


def read_flags(table: Table, column: int, purpose: str) -> Numbers:
    """Return 1, 0 or blank for each row of `column`. `purpose` describes it in a refusal."""
    flags = read_numbers(table, column)
    if (row := first_true(flags.filled & ~np.isin(flags.values, (0, 1)))) is not None:
        cell = quote(table.cell(row, column))
        raise table.error(f"the column {purpose}, but {cell} is not true or false", row, column)
    return flags


def normalize_number(cell: str) -> str:
    """Return `cell` without the white space around it, and with ASCII signs and digits."""
    if not cell.isascii():
        # NFKC on the whole cell would turn "10²" into 102.
        kinds = ("Nd", "Zs", "Po", "Pd", "Sm")
        cell = "".join(
            unicodedata.normalize("NFKC", c) if unicodedata.category(c) in kinds else c
            for c in cell
        )
        cell = cell.replace("−", "-").replace("–", "-").replace("∞", "inf")
    return cell.strip()


def required_mark(text: str) -> str | None:
    """Return the decimal mark with which `text` is a number, or None unless exactly one fits."""
    if len(text) >= 400 or not ("." in text or "," in text):
        return None
    marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]
    return marks[0] if len(marks) == 1 else None


def _floats(cells: list[str], is_ascii: bool) -> Floats:
    """Return what `float` makes of each cell, bit for bit."""
    # fastnumbers is five times as fast, but would also accept "½" and "nan(1)".
    if fastnumbers and is_ascii:
        with suppress(ValueError):
            values: Floats = fastnumbers.try_array(cells)
            if not np.isnan(values).any():
                return values
    return np.array(cells, dtype=np.float64)


def _floats_and_blanks(cells: list[str]) -> tuple[Floats, Bools | None]:
    blank = np.array([not cell for cell in cells], dtype=np.bool_)
    values = np.array([cell or "nan" for cell in cells], dtype=np.float64)
    return values, blank if blank.any() else None


def _in_python_syntax(table: Table, column: int, cells: list[str], mark: str | None) -> list[str]:
    texts = {cell: normalize_number(cell) for cell in cells}
    if mark is None:
        for cell, text in texts.items():
            if match := AMBIGUOUS_NUMBER.fullmatch(text):
                cause = f"the '{match[1]}' in {quote(cell)} may mark decimals or thousands"
                advice = "set table.decimal to '.' or ','"
                raise table.error(f"{cause}; {advice}", cells.index(cell), column)
        mark = "."
    is_number, to_python = _NUMBER[mark].fullmatch, _TO_PYTHON[mark]
    rewritten = {}
    for cell, text in texts.items():
        if not text or (len(text) < 400 and is_number(text)):
            rewritten[cell] = text.translate(to_python)
        elif is_missing(text):
            rewritten[cell] = "nan"
        elif text.lower() in _BOOLEANS:
            rewritten[cell] = _BOOLEANS[text.lower()]
        else:
            cause = f"{quote(text)} is not a number"
            if required_mark(text):
                cause += f" with the decimal mark '{mark}' of the other cells (table.decimal)"
            raise table.error(cause, cells.index(cell), column)
    return [rewritten[cell] for cell in cells]
