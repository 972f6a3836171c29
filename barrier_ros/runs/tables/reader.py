"""Reads the runs that a table holds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from barrier_ros.arrays import Bools, Ints
from barrier_ros.errors import InputError
from barrier_ros.problem.model import Problem, TableSettings
from barrier_ros.runs.run import Flaw, Run
from barrier_ros.runs.tables.columns import Source, find_column, read_variables
from barrier_ros.runs.tables.grouping import cut_label, find_run_column, rows_by_run
from barrier_ros.runs.tables.numbers import read_numbers
from barrier_ros.runs.tables.sampling import assemble, check_order, given_values
from barrier_ros.runs.tables.stamps import Clock, find_clock, header_clock, read_stamps
from barrier_ros.runs.tables.table import Table
from barrier_ros.runs.tables.text import shown
from barrier_ros.runs.tables.time_units import Pace
from barrier_ros.runs.tables.writer import FLAW_COLUMN, FLAW_SEPARATOR, looks_written

TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".tum", ".dat")
_NO_SETTINGS = TableSettings()


def read_table(problem: Problem, path: Path) -> list[Run]:
    """One run a file, or one for each value of its run column."""
    problem = _for_file(problem, path)
    table = Table(path, problem.table)
    sources = read_variables(table, problem.variables)
    claimed = {column for source in sources for column in source.columns}
    run_column = find_run_column(table, claimed)
    runs = rows_by_run(table, run_column)
    given = given_values(problem, table, sources)
    if given is not None:
        used = np.asarray(given.any(axis=1))
        runs = {label: rows[used[rows]] for label, rows in runs.items()}
    prefix = _message_prefix(table, sources)
    clock = _clock(problem, table, prefix, claimed)
    pace = Pace(problem.max_gap_ns, problem.horizon_ns)
    stamps_ns = read_stamps(table, clock, list(runs.values()), pace)
    states = np.column_stack([source.numbers.values for source in sources])
    frames, remarks = _frames_and_remarks(problem, table, prefix)
    cut = cut_label(table, run_column) if table.cut_row else None
    notes = tuple(dict.fromkeys(table.notes))

    found = []
    for label, rows in runs.items():
        name = f"{path.stem}_{label}" if len(runs) > 1 else path.stem
        run = Run(name, stamps_ns[rows], states[rows], str(path), frames=frames, notes=notes)
        run = _sampled(problem, table, run, rows, given)
        if len(run.stamps_ns) and (remarks or label == cut):
            flaws = [*run.flaws, *_remarked(run, rows, stamps_ns, remarks)]
            if label == cut and run.stamps_ns[-1] - run.stamps_ns[0] < problem.horizon_ns:
                flaws.append(Flaw(len(run.stamps_ns) - 1, "ends in a row that is cut short"))
            run = replace(run, flaws=tuple(sorted(flaws, key=lambda flaw: flaw.index)))
        found.append(run)
    return found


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


def _frames_and_remarks(
    problem: Problem, table: Table, prefix: str | None
) -> tuple[dict[str, str], dict[int, list[str]]]:
    """The frame of the state's topic, and the reasons why some rows spoil their run."""
    frames: dict[str, str] = {}
    remarks: dict[int, list[str]] = {}
    if FLAW_COLUMN in table.names:
        cells = table.cells(table.names.index(FLAW_COLUMN))
        remarks = {row: cell.split(FLAW_SEPARATOR) for row, cell in enumerate(cells) if cell}
    column = None if prefix is None else find_column(table, f"{prefix}header/frame_id")
    # A joint's value is in no frame.
    if column is not None and find_column(table, f"{prefix}name0") is None:
        named = {row: c.strip().lstrip("/") for row, c in enumerate(table.cells(column)) if c}
        first = next(iter(named.values()), "")
        for row, frame in named.items():
            if frame != first:
                remarks[row] = [f"is in the frame {shown(frame)} instead of {shown(first)}"]
        if first and (topic := problem.variables[0].topic):
            frames[topic] = first
    return frames, remarks


def _remarked(
    run: Run, rows: Ints, stamps_ns: Ints, remarks: dict[int, list[str]]
) -> Iterator[Flaw]:
    for row in rows.tolist():
        for reason in remarks.get(row, ()):
            index = int(np.searchsorted(run.stamps_ns, stamps_ns[row], "right")) - 1
            yield Flaw(max(index, 0), reason)


def _sampled(problem: Problem, table: Table, run: Run, rows: Ints, given: Bools | None) -> Run:
    has = None if given is None else given[rows]
    if (has is None or has.all()) and (run.stamps_ns[1:] > run.stamps_ns[:-1]).all():
        return run
    if has is None:
        has = np.ones(run.states.shape, np.bool_)
    for stream in np.unique(has, axis=1).T:
        check_order(problem, table, rows[stream], run.stamps_ns[stream])
    return assemble(problem, run, has)
