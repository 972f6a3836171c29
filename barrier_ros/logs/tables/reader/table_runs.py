"""Reads the runs that a table holds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from barrier_ros.arrays import Bools, Ints
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.logs.tables.reader.frame_check import check_entry_stamps, chosen_rows, find_bodies
from barrier_ros.logs.tables.reader.mission_endings import Endings
from barrier_ros.logs.tables.reader.numbers import Column, read_numbers
from barrier_ros.logs.tables.reader.row_samples import assemble, check_order, given_values
from barrier_ros.logs.tables.reader.run_labels import (
    cut_label,
    find_run_column,
    note_run_column,
    rows_by_run,
)
from barrier_ros.logs.tables.reader.stamps import Clock, find_clock, header_clock, read_stamps
from barrier_ros.logs.tables.reader.table import Table
from barrier_ros.logs.tables.reader.text_file import shown
from barrier_ros.logs.tables.sniffing.flag_columns import read_marks
from barrier_ros.logs.tables.sniffing.time_unit import Pace
from barrier_ros.logs.tables.sniffing.variable_columns import Source, read_variables
from barrier_ros.logs.tables.writer import FLAW_COLUMN, read_flaw_cell
from barrier_ros.problem.model import Problem
from barrier_ros.runs.missions import arrival_index
from barrier_ros.runs.run import Run
from barrier_ros.runs.validation import validate_run


def table_runs(problem: Problem, table: Table) -> tuple[list[Run], bool]:
    """The runs, and whether marks have cut them."""
    path = table.path
    sources = read_variables(table, problem.variables)
    claimed = {column for source in sources for column in source.columns}
    endings = Endings(problem, table)
    claimed |= set() if endings.column is None else {endings.column}
    run_column = find_run_column(table, claimed)
    runs = all_rows = rows_by_run(table, run_column)
    marks = read_marks(problem, table, run_column) if len(table) else None
    given = given_values(problem, table, sources, marks, endings.flags)
    if (chosen := chosen_rows(problem, table, sources)) is not None:
        given = chosen if given is None else given & chosen
    used = np.ones(len(table), np.bool_) if given is None else np.asarray(given.any(axis=1))
    if given is not None:
        runs = {label: rows[used[rows]] for label, rows in runs.items()}
    prefix = _message_prefix(table, sources)
    clock = _clock(problem, table, prefix, claimed)
    pace = Pace(problem.max_gap_ns, problem.horizon_ns)
    stamps_ns = read_stamps(table, clock, list(runs.values()), pace)
    states = np.column_stack([source.numbers.values for source in sources])
    bodies = find_bodies(problem, table, sources, given)
    remarks = bodies.remarks | _written_flaws(table)
    lost = _lost(table, sources) if problem.rules.checks_validity else None
    check_entry_stamps(problem, table, sources, clock.column)
    cut = cut_label(table, run_column) if table.cut_row else None
    if marks is None:
        note_run_column(table, runs.values(), stamps_ns, problem.max_gap_ns, claimed)
    if marks is None and problem.start_topic and len(table):
        table.notes.append(
            f"has no column {problem.start_topic}/data, so start was not applied: "
            f"{'the file' if len(runs) == 1 else 'each label'} is one run"
        )
    notes = tuple(dict.fromkeys(table.notes))

    found = []
    for label, rows in (runs if marks is None else all_rows).items():
        name = f"{path.stem}_{label}" if len(runs) > 1 else path.stem
        whole = Run(
            name,
            stamps_ns[rows],
            states.take(rows, axis=0),
            str(path),
            frames=bodies.frames,
            notes=notes,
            bodies=bodies.names,
        )
        remarked = [row for row in rows.tolist() if row in remarks] if remarks else []
        sampled = _sampled(problem, table, whole, rows, given, marks, lost)
        stamps_of = partial(_mark_stamps, table, claimed, pace, all_rows[label], used, stamps_ns)
        for run in endings.added(sampled, all_rows[label], stamps_of):
            if len(run.stamps_ns) and (remarked or label == cut):
                first_ns, last_ns = run.stamps_ns[[0, -1]]
                own = [r for r in remarked if marks is None or first_ns <= stamps_ns[r] <= last_ns]
                flaws = [*run.flaws, *_remarked(run, own, stamps_ns, remarks)]
                short = not run.closed and last_ns - first_ns < problem.horizon_ns
                if label == cut and short and arrival_index(problem, run) is None:
                    flaws.append(Finding.of(Code.TRUNCATED_ROW).at(len(run.stamps_ns) - 1))
                run = replace(run, flaws=tuple(sorted(flaws, key=lambda flaw: flaw.index)))
            found.append(run)
    return found, marks is not None


def _mark_stamps(
    table: Table,
    claimed: set[int],
    pace: Pace,
    rows: Ints,
    used: Bools,
    stamps_ns: Ints,
    wanted: Ints,
) -> Ints:
    """A row with only a mark may lack the samples' stamp, so it is timed from the one before."""
    samples = rows[used[rows]]
    if used[wanted].all() or not len(samples):
        return stamps_ns[wanted]
    row_ns = read_stamps(table, find_clock(table, claimed), [np.union1d(samples, wanted)], pace)
    before = samples[np.maximum(samples.searchsorted(wanted, "right") - 1, 0)]
    return stamps_ns[before] + row_ns[wanted] - row_ns[before]


def _message_prefix(table: Table, sources: Sequence[Source]) -> str | None:
    """What the columns of the one message that holds all variables start with, if one does."""
    keys = [table.labels[source.columns[0]].key for source in sources]
    headers = (each.key.partition("header/") for each in table.labels if "header/" in each.key)
    owners = {prefix for prefix, _, _ in headers if all(key.startswith(prefix) for key in keys)}
    return max(owners, key=len, default=None)


def _clock(problem: Problem, table: Table, prefix: str | None, claimed: set[int]) -> Clock:
    """As in a bag, the header's stamp counts where there is one."""
    if problem.table.time_column or problem.time == "receive":
        return find_clock(table, claimed)
    clock = None if prefix is None else header_clock(table, prefix)
    if clock is not None:
        parts = [clock.column] if clock.nanoseconds is None else [clock.column, clock.nanoseconds]
        if not len(table) or any(np.nansum(read_numbers(table, i).values) for i in parts):
            table.notes.append(f"is timed by {shown(table.names[clock.column])}")
            return clock
    if table.merges_streams or table.is_rostopic:
        if problem.time == "header":
            raise table.fault("has no one header stamp for all variables; set time: receive")
        table.notes.append("has no one header stamp for all variables, so it is timed by its rows")
    return find_clock(table, claimed)


def _lost(table: Table, sources: Sequence[Source]) -> Bools | None:
    """For each row and variable, whether the row says that the value is invalid."""
    causes = dict.fromkeys(cause for source in sources for cause in source.lost)
    table.notes += [f"has rows that are invalid by their own word: {cause}" for cause in causes]
    return np.column_stack([source.invalid for source in sources]) if causes else None


def _written_flaws(table: Table) -> dict[int, list[Finding]]:
    if FLAW_COLUMN not in table.names:
        return {}
    cells = table.cells(table.names.index(FLAW_COLUMN))
    return {row: read_flaw_cell(cell) for row, cell in enumerate(cells) if cell}


def _remarked(
    run: Run, rows: list[int], stamps_ns: Ints, remarks: dict[int, list[Finding]]
) -> Iterator[Finding]:
    for row in rows:
        for reason in remarks[row]:
            index = int(np.searchsorted(run.stamps_ns, stamps_ns[row], "right")) - 1
            yield reason.at(max(index, 0))


def _sampled(
    problem: Problem,
    table: Table,
    run: Run,
    rows: Ints,
    given: Bools | None,
    marks: Column | None,
    lost: Bools | None,
) -> list[Run]:
    has = None if given is None else given[rows]
    plain = marks is None and lost is None and (has is None or has.all())
    if plain and (run.stamps_ns[1:] > run.stamps_ns[:-1]).all():
        return [validate_run(problem, run)]
    if has is None:
        has = np.ones(run.states.shape, np.bool_)
    valid = np.ones_like(has) if lost is None else ~lost[rows]
    for stream in np.unique(has & valid, axis=1).T:
        check_order(problem, table, rows[stream], run.stamps_ns[stream])
    return assemble(problem, run, has, valid, None if marks is None else marks.values[rows])
