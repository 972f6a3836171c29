"""Reads the runs of a table whose format is known."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from barrier_ros.arrays import Bools, Ints
from barrier_ros.errors import InputError
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.logs.tables.reader.frame_check import check_entry_stamps, check_frames
from barrier_ros.logs.tables.reader.mission_endings import add_endings
from barrier_ros.logs.tables.reader.row_samples import runs_from_rows
from barrier_ros.logs.tables.reader.rows_per_variable import Selection, sample_stamps, select_rows
from barrier_ros.logs.tables.reader.run_labels import truncated_label
from barrier_ros.logs.tables.reader.stamps import read_stamps
from barrier_ros.logs.tables.reader.table import Table
from barrier_ros.logs.tables.table_format import TableFormat
from barrier_ros.logs.tables.writer import read_flaw_cell, with_written_stop
from barrier_ros.problem.model import Problem
from barrier_ros.runs.mission_arrival import arrival_index, has_goal_events
from barrier_ros.runs.run import Run


def table_runs(problem: Problem, table: Table, table_format: TableFormat) -> list[Run]:
    """Return the runs of `problem` in `table`, or refuse a row that does not fit `table_format`.

    The run column and the start column split the rows. `start: initial_set` is left to the caller.
    """
    path, roles = table.path, table_format.roles
    selection = select_rows(table, problem, roles)
    stamps_ns = sample_stamps(table, selection, table_format.time)
    states = np.column_stack([variable.numbers.values for variable in selection.variables])
    frames, bodies, findings = check_frames(problem, table, roles, selection)
    if roles.flaw is not None:
        findings |= {i: read_flaw_cell(c) for i, c in enumerate(table.cells(roles.flaw)) if c}
    invalid = _invalid_cells(table, selection) if problem.rules.checks_validity else None
    check_entry_stamps(problem, table, roles, table_format.time.column)
    labelled_rows = selection.sample_rows if roles.start is None else selection.all_rows
    if roles.start is None and problem.start_topic and len(table):
        table.notes.append(
            f"the table has no column {problem.start_topic}/data, so start was not applied: "
            f"{'the file' if len(labelled_rows) == 1 else 'each label'} is one run"
        )
    notes = tuple(dict.fromkeys(table.notes))
    truncated = truncated_label(table, roles.run)

    found = []
    for label, rows in labelled_rows.items():
        name = f"{path.stem}_{label}" if len(labelled_rows) > 1 else path.stem
        samples = stamps_ns[rows], states.take(rows, axis=0)
        whole = Run(name, *samples, str(path), frames=frames, notes=notes, bodies=bodies)
        received_ns = _receive_times(table, table_format, selection, label)
        runs = runs_from_rows(problem, table, whole, rows, selection, invalid, received_ns)
        if has_goal_events(problem):
            runs = add_endings(problem, table, table_format, label, runs)
        own = {row: findings[row] for row in rows.tolist() if row in findings} if findings else {}
        for run in runs:
            if len(run.stamps_ns) and (own or label == truncated):
                flaws = [*run.flaws, *_placed(run, own, stamps_ns, roles.start is not None)]
                if label == truncated and _is_incomplete(problem, run):
                    flaws.append(Finding.of(Code.TRUNCATED_ROW).at(len(run.stamps_ns) - 1))
                run = replace(run, flaws=tuple(sorted(flaws, key=lambda flaw: flaw.index)))
            found.append(with_written_stop(run))
    return found


def _receive_times(
    table: Table, table_format: TableFormat, selection: Selection, label: str
) -> Ints | None:
    """Return the time of each row of `label`, if its start flags have rows of their own."""
    if not selection.start_flags or label not in table_format.goal_times:
        return None
    rows = selection.all_rows[label]
    timed = rows[(selection.is_sample | selection.start_flags.filled)[rows]]
    try:
        return read_stamps(table, table_format.goal_times[label], [timed])[rows]
    except InputError:
        return None  # A flag has no time.


def _invalid_cells(table: Table, selection: Selection) -> Bools | None:
    """Return whether each row marks each variable as invalid, or None if no row does."""
    variables = selection.variables
    causes = dict.fromkeys(cause for variable in variables for cause in variable.invalid_by_cause)
    table.notes += [f"some rows are marked as invalid: {cause}" for cause in causes]
    return np.column_stack([variable.invalid for variable in variables]) if causes else None


def _placed(
    run: Run, findings: dict[int, list[Finding]], stamps_ns: Ints, only_within: bool
) -> Iterator[Finding]:
    """Yield the `findings` of each row at the sample of `run` that the row's stamp falls on."""
    for row, of_row in findings.items():
        if not only_within or run.stamps_ns[0] <= stamps_ns[row] <= run.stamps_ns[-1]:
            index = max(int(run.stamps_ns.searchsorted(stamps_ns[row], "right")) - 1, 0)
            yield from (finding.at(index) for finding in of_row)


def _is_incomplete(problem: Problem, run: Run) -> bool:
    is_short = run.stamps_ns[-1] - run.stamps_ns[0] < problem.horizon_ns
    return is_short and not run.closed and arrival_index(problem, run) is None
