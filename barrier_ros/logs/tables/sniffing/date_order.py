"""Guesses the order of day, month and year in a table's dates."""

from barrier_ros.logs.tables.reader.cell_syntax import quote
from barrier_ros.logs.tables.reader.dates import day_number, split_days_and_times
from barrier_ros.logs.tables.sniffing.sniffed_table import SniffedTable


def sniff_date_order(table: SniffedTable, column: int, date_column: int | None) -> str:
    """Return the order that fits all dates in the two columns. Refuse dates that fit several."""
    if table.settings.date_order:
        return table.settings.date_order
    first_rows = split_days_and_times(table, column, date_column).first_rows
    orders = ["dmy", "mdy", "ymd"]
    for day in first_rows:
        fitting = [order for order in orders if day_number(day, order) is not None]
        if not fitting:
            return orders[0]  # The reader refuses this date.
        orders = fitting
    for day, row in first_rows.items():
        if len({day_number(day, order) for order in orders}) > 1:
            cause = f"the order of day and month in {quote(str(day))} is unclear"
            advice = f"set table.date_order to {' or '.join(orders)}"
            raise table.error(f"{cause}; {advice}", row, column)
    return orders[0]
