"""Surveys a table's columns with the code that reads its runs."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from barrier_ros.arrays import Floats, Ints
from barrier_ros.diagnostics.frozen_signals import RepeatCounter
from barrier_ros.errors import InputError
from barrier_ros.inspect.summary import FieldSummary, LogSummary, Stream
from barrier_ros.logs.tables.reader.dates import is_date
from barrier_ros.logs.tables.reader.message_columns import lost_rows
from barrier_ros.logs.tables.reader.numbers import Column, read_numbers
from barrier_ros.logs.tables.reader.run_labels import find_run_column, rows_by_run
from barrier_ros.logs.tables.reader.stamps import find_clock, read_stamps
from barrier_ros.logs.tables.reader.table import Table
from barrier_ros.logs.tables.sniffing.time_unit import stated_unit, time_unit
from barrier_ros.logs.tables.sniffing.variable_columns import derived_angles, read_variables
from barrier_ros.problem.model import TableSettings, Variable
from barrier_ros.state.sources.message_members import CHILD_FRAME


def summarize_table(path: Path, settings: TableSettings) -> LogSummary:
    """What cannot be read becomes a note, since the rest helps to settle it."""
    table = Table(path, settings)
    stream = Stream(path.name, _kind(table), len(table))
    survey = LogSummary(str(path), "table", [stream])
    taken: set[int | None] = set()
    runs: list[Ints] = []
    stamps_ns = None
    try:
        run_column = find_run_column(table)
        runs = list(rows_by_run(table, run_column).values())
        survey.runs = len(runs)
        clock = find_clock(table)
        stamps_ns = read_stamps(table, clock, runs, None)
        stream.time = table.names[clock.column]
        stream.set_timing([stamps_ns[rows] for rows in runs])
        taken = {run_column, clock.column, clock.nanoseconds}
        if len(table) and clock.nanoseconds is None and not is_date(table.cells(clock.column)[0]):
            values = read_numbers(table, clock.column).values
            survey.time_unit = time_unit(table, clock.column, values, runs, None)
            survey.time_unit_guessed = not stated_unit(table, clock.column)
            if survey.time_unit_guessed and survey.time_unit == "ms" and _is_slow(values, runs):
                survey = summarize_table(path, replace(settings, time_unit="s"))
                survey.notes.append("its time is read in s, a guess from its decimals")
                return replace(survey, time_unit_guessed=True)
    except InputError as error:
        stream.notes.append(_cause(table, error))
    survey.notes = list(dict.fromkeys(table.notes))

    texts = []
    stretches: dict[str, RepeatCounter] = {}
    lost: dict[str, int] = {}
    for column, name in enumerate(table.names):
        try:
            if column not in taken:
                numbers = read_numbers(table, column)
                stream.fields.append(_summary(name, numbers))
                lost |= {why: int(r.sum()) for why, r in lost_rows(table, column, []).items()}
                if stamps_ns is not None and runs:
                    rows = np.concatenate(runs)
                    rows = rows[numbers.filled[rows]]
                    stretches[name] = RepeatCounter().add(stamps_ns[rows], numbers.values[rows])
        except InputError as error:
            if any(cell.lstrip(" +-.")[:1].isdigit() for cell in table.cells(column)[:20]):
                stream.notes.append(_cause(table, error))
            else:
                texts.append(name)
    children = [i for i, each in enumerate(table.labels) if each.key.endswith(CHILD_FRAME)]
    if len(children) == 1:
        stream.child_frames = dict(Counter(filter(None, table.cells(children[0]))))
    stream.note_sensors(stretches, lost)
    if texts:
        stream.notes.append(f"columns of text: {', '.join(texts)}")
    for name in derived_angles(table):
        try:
            (source,) = read_variables(table, [Variable(name, 0, 0, angle=True, column=name)])
        except InputError:
            continue  # The faulty column has its own note.
        stream.fields.append(_summary(name, source.numbers))
    return survey


def _is_slow(times: Floats, runs: list[Ints]) -> bool:
    """Steps of about 1 with decimals are likelier a slow sensor's seconds than milliseconds."""
    steps = np.concatenate([np.diff(times[rows]) for rows in runs])
    return bool((times % 1).any() and 0 < np.median(steps) < 5 and abs(times[0]) < 1e11)


def _kind(table: Table) -> str:
    if table.is_rostopic:
        return "rostopic echo -p"
    return "ulog2csv" if table.is_ulog else "PlotJuggler" if table.merges_streams else "table"


def _cause(table: Table, error: InputError) -> str:
    return str(error).removeprefix(f"{table.path}: ")


def _summary(name: str, numbers: Column) -> FieldSummary:
    summary = FieldSummary(name)
    summary.add(numbers.values[numbers.filled])
    return summary
