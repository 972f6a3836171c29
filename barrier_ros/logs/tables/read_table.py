"""Reads the runs that a table holds."""

from dataclasses import replace
from pathlib import Path

from barrier_ros.errors import InputError
from barrier_ros.logs.tables.manifest import MANIFEST, manifest_entry, restored
from barrier_ros.logs.tables.reader.table import Table
from barrier_ros.logs.tables.reader.table_runs import table_runs
from barrier_ros.logs.tables.reader.text_file import shown
from barrier_ros.logs.tables.writer import FLAW_COLUMN, WRITTEN_STAMP, looks_written
from barrier_ros.problem.model import Problem, TableSettings
from barrier_ros.runs.classify import classify_run
from barrier_ros.runs.run import Run
from barrier_ros.runs.run_builder import split_at_starts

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
        return [restored(run, entry) for run in table_runs(uncut, table)[0]]
    runs, marked = table_runs(problem, table)
    if marked:
        return runs
    pieces = [piece for run in runs for piece in split_at_starts(problem, run)]
    if len(runs) == 1 and _may_be_stray_extract(problem, table, runs[0]):
        return _as_stray_extract(problem, runs[0], pieces)
    return pieces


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
