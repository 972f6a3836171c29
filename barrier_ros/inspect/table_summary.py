"""Summarises a table's columns, with the same code that reads its runs."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from barrier_ros.arrays import Floats, Ints
from barrier_ros.diagnostics.frozen_signals import RepeatCounter
from barrier_ros.errors import InputError
from barrier_ros.inspect.summary import FieldSummary, LogSummary, ReadFailure, Stream
from barrier_ros.logs.tables.reader.message_columns import invalid_rows
from barrier_ros.logs.tables.reader.numbers import read_numbers
from barrier_ros.logs.tables.reader.run_labels import rows_by_run
from barrier_ros.logs.tables.reader.stamps import read_stamps
from barrier_ros.logs.tables.reader.variables import read_variable
from barrier_ros.logs.tables.sniffing.open_table import SniffedTable
from barrier_ros.logs.tables.sniffing.run_columns import sniff_run_column
from barrier_ros.logs.tables.sniffing.time_column import find_row_time
from barrier_ros.logs.tables.sniffing.time_format import sniff_time_format, stated_unit
from barrier_ros.logs.tables.sniffing.variable_columns import derived_angles, sniff_variables
from barrier_ros.problem.model import TableSettings, Variable
from barrier_ros.state.sources.message_members import CHILD_FRAME


def summarize_table(path: Path, settings: TableSettings) -> LogSummary:
    """Return the summary of the table at `path`. What `settings` cannot read becomes a note."""
    table = SniffedTable(path, settings)
    stream = Stream(path.name, _kind(table), len(table))
    summary = LogSummary(str(path), "table", [stream])
    time_and_run_columns: set[int | None] = set()
    runs: list[Ints] = []
    stamps_ns = None
    try:
        run_column = sniff_run_column(table)
        runs = list(rows_by_run(table, run_column).values())
        summary.runs = len(runs)
        found = find_row_time(table)
        time = sniff_time_format(table, found, runs, None)
        stamps_ns = read_stamps(table, time, runs)
        stream.time = table.names[time.column]
        stream.duration_s = stream.measure_timing([stamps_ns[rows] for rows in runs])
        time_and_run_columns = {run_column, time.column, found.nanoseconds_column}
        if len(table) and found.nanoseconds_column is None and not time.date_order:
            values = read_numbers(table, time.column).values
            summary.time_unit = time.unit
            summary.time_unit_guessed = not stated_unit(table, time.column)
            guessed_ms = summary.time_unit_guessed and summary.time_unit == "ms"
            if guessed_ms and _looks_like_seconds(values, runs):
                summary = summarize_table(path, replace(settings, time_unit="s"))
                summary.notes.append("the time unit is guessed to be s, because of the decimals")
                return replace(summary, time_unit_guessed=True)
    except InputError as error:
        stream.notes.append(_failure(table, error))
    summary.notes = list(dict.fromkeys(table.notes))

    text_columns = []
    repeats: dict[str, RepeatCounter] = {}
    invalid: dict[str, int] = {}
    for column, name in enumerate(table.names):
        try:
            if column not in time_and_run_columns:
                numbers = read_numbers(table, column)
                stream.fields.append(FieldSummary(name).add(numbers.values[numbers.filled]))
                invalid |= {why: int(r.sum()) for why, r in invalid_rows(table, column).items()}
                if stamps_ns is not None and runs:
                    rows = np.concatenate(runs)
                    rows = rows[numbers.filled[rows]]
                    repeats[name] = RepeatCounter().add(stamps_ns[rows], numbers.values[rows])
        except InputError as error:
            if any(cell.lstrip(" +-.")[:1].isdigit() for cell in table.cells(column)[:20]):
                stream.notes.append(_failure(table, error))
            else:
                text_columns.append(name)
    children = [i for i, each in enumerate(table.headings) if each.key.endswith(CHILD_FRAME)]
    if len(children) == 1:
        stream.child_frames = dict(Counter(filter(None, table.cells(children[0]))))
    stream.note_sensor_faults(repeats, invalid)
    if text_columns:
        stream.notes.append(ReadFailure(f"these columns hold text: {', '.join(text_columns)}"))
    for name in derived_angles(table):
        try:
            (where,) = sniff_variables(table, [Variable(name, 0, 0, angle=True, column=name)])
        except InputError:
            continue  # The faulty column has its own note.
        numbers = read_variable(table, where, False, ()).numbers
        stream.fields.append(FieldSummary(name).add(numbers.values[numbers.filled]))
    return summary


def _looks_like_seconds(times: Floats, runs: list[Ints]) -> bool:
    """Return whether `times` have decimals and steps near 1, like a slow sensor's seconds."""
    steps = np.concatenate([np.diff(times[rows]) for rows in runs])
    return bool((times % 1).any() and 0 < np.median(steps) < 5 and abs(times[0]) < 1e11)


def _kind(table: SniffedTable) -> str:
    if table.is_rostopic:
        return "rostopic echo -p"
    return "ulog2csv" if table.is_ulog else "PlotJuggler" if table.merges_streams else "table"


def _failure(table: SniffedTable, error: InputError) -> ReadFailure:
    return ReadFailure(str(error).removeprefix(f"{table.path}: "))
