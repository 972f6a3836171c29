"""Reads the runs that a table holds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from barrier_ros.arrays import Bools, Ints
from barrier_ros.errors import InputError
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.logs.tables.columns import Source, read_variables
from barrier_ros.logs.tables.endings import Endings
from barrier_ros.logs.tables.grouping import (
    cut_label,
    find_run_column,
    note_run_column,
    rows_by_run,
)
from barrier_ros.logs.tables.manifest import MANIFEST, manifest_entry, restored
from barrier_ros.logs.tables.marks import read_marks
from barrier_ros.logs.tables.numbers import Column, read_numbers
from barrier_ros.logs.tables.rows import assemble, check_order, given_values
from barrier_ros.logs.tables.stamps import Clock, find_clock, header_clock, read_stamps
from barrier_ros.logs.tables.table import Table
from barrier_ros.logs.tables.table_bodies import check_entry_stamps, chosen_rows, find_bodies
from barrier_ros.logs.tables.text import shown
from barrier_ros.logs.tables.time_units import Pace
from barrier_ros.logs.tables.writer import FLAW_COLUMN, WRITTEN_STAMP, looks_written, read_flaw_cell
from barrier_ros.problem.model import Problem, TableSettings
from barrier_ros.runs.classify import classify_run
from barrier_ros.runs.missions import arrival_of
from barrier_ros.runs.run import Run
from barrier_ros.runs.run_builder import cut_by_start
from barrier_ros.runs.validation import screened

TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".tum", ".dat")
_NO_SETTINGS = TableSettings()


def read_table(problem: Problem, path: Path) -> list[Run]:
    """One run a file, or one for each value of its run column, cut as `start` says."""
    entry = manifest_entry(problem, path)
    problem = _for_file(problem, path)
    table = Table(path, problem.table)
    if entry:
        uncut = replace(problem, start="first_sample", start_topic=None)
        if FLAW_COLUMN in table.names:
            # It was screened as it was extracted, and the column says what came of that.
            variables = tuple(replace(v, max_frozen=None) for v in problem.variables)
            uncut = replace(uncut, invalid="violation", variables=variables)
        return [restored(run, entry) for run in _runs(uncut, table)[0]]
    runs, marked = _runs(problem, table)
    if marked:
        return runs
    pieces = [piece for run in runs for piece in cut_by_start(problem, run)]
    if len(runs) == 1 and _may_be_stray_extract(problem, table, runs[0]):
        return _as_stray_extract(problem, runs[0], pieces)
    return pieces


def _runs(problem: Problem, table: Table) -> tuple[list[Run], bool]:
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
                if label == cut and short and arrival_of(problem, run) is None:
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


def _may_be_stray_extract(problem: Problem, table: Table, run: Run) -> bool:
    """Whether the file may have had a manifest that mattered. `simulate` starts its runs at 0."""
    if not WRITTEN_STAMP.match(table.layout.body.text):
        return False
    mattered = problem.start == "initial_set" or (
        problem.variables[0].topic and run.stamps_ns[:1].any()
    )
    return bool(mattered) and looks_written(table.path, problem.names, rows=3)


def _as_stray_extract(problem: Problem, whole: Run, pieces: list[Run]) -> list[Run]:
    stray = f"has the form that extract writes, but no {MANIFEST} beside it lists it"
    if problem.start != "initial_set":
        return [replace(whole, notes=(*whole.notes, f"{stray}, so its frame is not checked"))]
    if _violates(problem, whole) and not any(_violates(problem, run) for run in pieces):
        raise InputError(
            f"{whole.source}: {stray}, and start: initial_set would cut a violation away; "
            f"put {MANIFEST} back, or rename the column t to time if the file is your own"
        )
    note = f"{stray}, so start cuts it anew and its frame is not checked"
    return [replace(run, notes=(*run.notes, note)) for run in pieces]


def _violates(problem: Problem, run: Run) -> bool:
    return not run.idle and classify_run(problem, run).run_class == "violation"


def _for_file(problem: Problem, path: Path) -> Problem:
    """Settings for the user's own tables do not apply to the files extracted from them."""
    plain = problem.table == _NO_SETTINGS and not any(v.column for v in problem.variables)
    if plain or not looks_written(path, problem.names):
        return problem
    for variable in problem.variables:
        if variable.column != variable.name and variable.column in problem.names:
            raise InputError(
                f"{path}: has the form that extract writes, with {variable.name} in its own "
                f"column, but state.{variable.name}.column is {shown(str(variable.column))}; "
                "remove that setting, or rename the column t if the file is your own"
            )
    variables = tuple(replace(variable, column=None) for variable in problem.variables)
    return replace(problem, variables=variables, table=_NO_SETTINGS)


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
        return [screened(problem, run)]
    if has is None:
        has = np.ones(run.states.shape, np.bool_)
    valid = np.ones_like(has) if lost is None else ~lost[rows]
    for stream in np.unique(has & valid, axis=1).T:
        check_order(problem, table, rows[stream], run.stamps_ns[stream])
    return assemble(problem, run, has, valid, None if marks is None else marks.values[rows])
