"""Guesses whether a table's last row is data, a summary, or was cut short by a crash."""

import re

from barrier_ros.logs.tables.reader.cell_syntax import SUMMARY_WORD, is_value
from barrier_ros.logs.tables.reader.table import Table
from barrier_ros.logs.tables.table_format import LastRow

_DECIMALS = re.compile(r"[.,](\d+)\s*$")


def sniff_last_row(table: Table, has_line_end: bool) -> LastRow:
    """Return the kind of the last row of `table`. `has_line_end` says how the file ends."""
    if not table.last_rows:
        return "data"
    *above, cells = table.last_rows
    first = next((cell for cell in cells if cell.strip()), "")
    if above and SUMMARY_WORD.fullmatch(first) and first not in above[-1]:
        return "summary"
    if table.lacks_columns(cells):
        truncated = not has_line_end or any(map(is_value, cells))
    else:
        earlier = [row[-1].strip() for row in above if len(row) == len(cells)]
        truncated = not has_line_end and _is_truncated(table, cells[-1].strip(), earlier)
    return "truncated" if truncated else "data"


def _is_truncated(table: Table, cell: str, earlier: list[str]) -> bool:
    """Return whether the very last `cell` is cut short, going by the `earlier` ones above it."""
    if not earlier or not all(map(is_value, earlier)):
        return False
    if not cell or cell[-1] in "-+eE.,":
        return True
    # Trailing zeros show that the numbers were written with a fixed number of decimals.
    decimals = [len(m[1]) if (m := _DECIMALS.search(text)) else 0 for text in [cell, *earlier]]
    padded = any(text.endswith("0") and not text.endswith(".0") for text in earlier)
    if padded and len(earlier) > 2 and decimals[0] < min(decimals[1:]) == max(decimals[1:]):
        return is_value(cell) and cell.lower() not in ("nan", "inf")
    if len(cell) < min(map(len, earlier)):
        table.notes.append(
            f"the file ends without a line end, so its last value, {cell}, may be cut short"
        )
    return False
