"""Guesses whether a column has decimal points or decimal commas."""

from collections.abc import Iterable

from barrier_ros.logs.tables.reader.numbers import AMBIGUOUS_NUMBER, normalize_number, required_mark
from barrier_ros.logs.tables.reader.table import Table


class SniffedDecimalMarks(dict[int, str | None]):
    """Maps each column of `table` to its decimal mark, which is `stated` or guessed on first use.

    Guessing for all columns would be slow, since most of a wide table is never read.
    """

    def __init__(self, table: Table, stated: str | None) -> None:
        self._table, self._stated = table, stated

    def __missing__(self, column: int) -> str | None:
        mark = self[column] = self._stated or _sniff_mark(self._table, column)
        return mark


def _sniff_mark(table: Table, column: int) -> str | None:
    if not table.may_hold_commas:
        return "."
    cells = table.cells(column)
    if mark := _first_required_mark(cells[:200]):
        return mark
    distinct = dict.fromkeys(cells)
    if mark := _first_required_mark(distinct):
        return mark
    # Only cells such as 1,234 or 1.234 can be left, so the other columns must decide.
    matches = (AMBIGUOUS_NUMBER.fullmatch(normalize_number(cell)) for cell in distinct)
    mark = next((match[1] for match in matches if match), None)
    if mark is None:
        return "."
    others = {_first_required_mark(table.cells(i)[:200]) for i in range(len(table.headings))}
    return mark if others - {None} == {mark} or (mark == "." and "," not in others) else None


def _first_required_mark(cells: Iterable[str]) -> str | None:
    return next(filter(None, map(required_mark, map(normalize_number, cells))), None)
