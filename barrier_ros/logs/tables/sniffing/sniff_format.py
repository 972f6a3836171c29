"""Puts the guesses about a table together into one complete `TableFormat`."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

import numpy as np

from barrier_ros.errors import InputError
from barrier_ros.logs.tables.reader.rows_per_variable import Selection, sample_stamps, select_rows
from barrier_ros.logs.tables.sniffing import run_columns
from barrier_ros.logs.tables.sniffing.blank_cells import sniff_other_streams
from barrier_ros.logs.tables.sniffing.open_table import SniffedTable
from barrier_ros.logs.tables.sniffing.time_column import find_row_time, find_sample_time
from barrier_ros.logs.tables.sniffing.time_format import sniff_time_format
from barrier_ros.logs.tables.sniffing.variable_columns import known_quaternions, sniff_variables
from barrier_ros.logs.tables.table_format import ColumnRoles, TableFormat, TimeFormat
from barrier_ros.logs.tables.writer import ENDING_COLUMN, FLAW_COLUMN
from barrier_ros.problem.model import Problem
from barrier_ros.runs.mission_arrival import has_goal_events


def sniff_format(problem: Problem, table: SniffedTable) -> TableFormat:
    """Return the format in which `table` holds the runs of `problem`. Guesses become its notes."""
    variables = sniff_variables(table, problem.variables)
    taken = {column for where in variables for column in where.columns}
    goal = ending = None
    if has_goal_events(problem) and len(table):
        if ENDING_COLUMN in table.names:
            ending = table.names.index(ENDING_COLUMN)
        elif (goal := run_columns.sniff_goal_column(problem, table)) is not None:
            taken.add(goal)
    run = run_columns.sniff_run_column(table, taken)
    roles = ColumnRoles(
        variables,
        run=run,
        start=run_columns.sniff_start_column(problem, table, run),
        goal=goal,
        ending=ending,
        flaw=table.names.index(FLAW_COLUMN) if FLAW_COLUMN in table.names else None,
        quaternions=known_quaternions(table),
        merges_streams=table.merges_streams,
    )
    roles = replace(roles, other_streams=sniff_other_streams(problem, table, roles))
    # Only the rows that give a sample say anything about the time.
    selection = select_rows(table, problem, roles)
    runs = list(selection.sample_rows.values())
    time = find_sample_time(problem, table, variables, taken)
    time = sniff_time_format(table, time, runs, problem)
    stamps_ns = sample_stamps(table, selection, time)
    if roles.start is None:
        run_columns.suggest_run_column(table, runs, stamps_ns, problem.max_gap_ns, taken)
    goal_times = _sniff_goal_times(problem, table, selection, taken)
    # A plain dictionary ensures that the reader cannot trigger another guess.
    marks = table.decimal_marks = dict(table.decimal_marks)
    return TableFormat(table.encoding, table.layout, marks, roles, time, table.last_row, goal_times)


def _sniff_goal_times(
    problem: Problem, table: SniffedTable, selection: Selection, taken: Collection[int]
) -> dict[str, TimeFormat]:
    only_ending = selection.is_ending & ~selection.is_sample
    only_start = np.zeros_like(only_ending)
    if selection.start_flags and problem.rules.checks_gap_after_start_flag:
        only_start = selection.start_flags.filled & ~selection.is_sample
    if not (only_ending | only_start).any():
        return {}
    times, note_count = {}, len(table.notes)
    for label, rows in selection.all_rows.items():
        samples, endings = selection.sample_rows[label], rows[only_ending[rows]]
        if len(samples) and len(endings):
            time = find_row_time(table, taken)
            times[label] = sniff_time_format(table, time, [np.union1d(samples, endings)], problem)
        elif len(samples) and only_start[rows].any():
            # A start flag without a time is taken to be as new as the next sample.
            with suppress(InputError):
                time = find_row_time(table, taken)
                times[label] = sniff_time_format(table, time, [samples], problem)
    del table.notes[note_count:]  # They would read as notes on the time of the samples.
    return times
