"""Cells as numbers, in either convention for the decimal mark."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from barrier_ros.arrays import Bools, Floats
from barrier_ros.logs.tables.reader.table import Table
from barrier_ros.logs.tables.reader.text_file import shown
from barrier_ros.logs.tables.sniffing.layout import is_missing

try:
    import fastnumbers
except ModuleNotFoundError:  # the small install reads the same numbers, more slowly
    fastnumbers = None  # type: ignore[assignment, unused-ignore]

_TRUTH = {"true": "1", "false": "0"}


def _convention(point: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?P<mark>[{thousands} '\u2019])\d{{3}}(?:(?P=mark)\d{{3}})*"
    digits = rf"(?:{whole})(?:[{point}]\d*)?|[{point}]\d+"
    return re.compile(rf"[-+]?(?:(?:{digits})(?:e[-+]?\d+)?|inf(?:inity)?)", re.IGNORECASE)


_CONVENTIONS = {".": _convention(".", ","), ",": _convention(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '\u2019"), ",": str.maketrans(",", ".", ". '\u2019")}


@dataclass(frozen=True, eq=False)
class Column:
    values: Floats  # NaN where the cell is blank or says that it has no value
    blank: Bools | None = None  # None where no cell is

    @property
    def filled(self) -> Bools:
        return np.ones(len(self.values), np.bool_) if self.blank is None else ~self.blank


def read_numbers(table: Table, column: int) -> Column:
    return parse_numbers(table, column)[0]


def parse_numbers(table: Table, column: int) -> tuple[Column, list[str]]:
    """The numbers, and the cells as Python spells numbers."""
    cells = table.cells(column)
    plain = not table.may_hold_commas and table.settings.decimal != ","
    if plain and not (table.may_hold_underscores and "_" in "".join(cells)):
        with suppress(ValueError):
            return Column(_floats(cells, table.is_ascii)), cells
        with suppress(ValueError):
            return _with_blanks(cells), cells
    cells = _respelled(table, column, cells)
    return _with_blanks(cells), cells


def _floats(cells: list[str], is_ascii: bool) -> Floats:
    """What `float` makes of each cell, bit for bit."""
    # fastnumbers is five times as fast, but would also take "½" and "nan(1)".
    if fastnumbers and is_ascii:
        with suppress(ValueError):
            values: Floats = fastnumbers.try_array(cells)
            if not np.isnan(values).any():
                return values
    return np.array(cells, dtype=np.float64)


def _with_blanks(cells: list[str]) -> Column:
    blank = np.array([not cell for cell in cells], dtype=np.bool_)
    values = np.array([cell or "nan" for cell in cells], dtype=np.float64)
    return Column(values, blank if blank.any() else None)


def _tidy(cell: str) -> str:
    if not cell.isascii():
        # Of the digits that NFKC would make plain, only the wide ones are meant so: not "10²".
        kinds = ("Nd", "Zs", "Po", "Pd", "Sm")
        cell = "".join(
            unicodedata.normalize("NFKC", c) if unicodedata.category(c) in kinds else c
            for c in cell
        )
        cell = cell.replace("−", "-").replace("–", "-").replace("∞", "inf")
    return cell.strip()


def _respelled(table: Table, column: int, cells: list[str]) -> list[str]:
    tidied = {cell: _tidy(cell) for cell in cells}
    mark = _decimal_mark(table, column, tidied)
    is_number, to_python = _CONVENTIONS[mark].fullmatch, _TO_PYTHON[mark]
    spelled = {}
    for cell, text in tidied.items():
        if not text or (len(text) < 400 and is_number(text)):
            spelled[cell] = text.translate(to_python)
        elif is_missing(text):
            spelled[cell] = "nan"
        elif text.lower() in _TRUTH:
            spelled[cell] = _TRUTH[text.lower()]
        else:
            cause = f"{shown(text)} is not a number"
            if _marks_shown([text]):
                cause += f" with the decimal mark '{mark}' of the other cells (table.decimal)"
            raise table.fault(cause, cells.index(cell), column)
    return [spelled[cell] for cell in cells]


def _marks_shown(texts: Iterable[str]) -> str | None:
    """The decimal mark of the first text that only one convention can read."""
    for text in texts:
        if len(text) < 400 and ("." in text or "," in text):
            fitting = [mark for mark, form in _CONVENTIONS.items() if form.fullmatch(text)]
            if len(fitting) == 1:
                return fitting[0]
    return None


def _decimal_mark(table: Table, column: int, tidied: dict[str, str]) -> str:
    if table.settings.decimal:
        return table.settings.decimal
    if not table.may_hold_commas:
        return "."
    if mark := _marks_shown(tidied.values()):
        return mark
    # What is left, such as 1,234 or 1.234, can be read both ways.
    cell = next(
        (cell for cell, text in tidied.items() if re.fullmatch(r"[-+]?\d+[.,]\d{3}", text)), None
    )
    if cell is None:
        return "."
    mark = "," if "," in cell else "."
    others = {_marks_shown(map(_tidy, table.cells(i)[:200])) for i in range(len(table.labels))}
    if others - {None} == {mark} or (mark == "." and "," not in others):
        return mark
    raise table.fault(
        f"the '{mark}' in {shown(cell)} may mark decimals or thousands; "
        "set table.decimal to '.' or ','",
        table.cells(column).index(cell),
        column,
    )
