"""Reads the runs in a table file: it sniffs the format, and then reads strictly in that format.

Files that `extract` wrote get special care, since they have already been cut and validated.
"""

from dataclasses import replace
from pathlib import Path

from barrier_ros.errors import InputError
from barrier_ros.logs.tables.manifest import MANIFEST, manifest_entry, with_manifest_entry
from barrier_ros.logs.tables.reader.cell_syntax import quote
from barrier_ros.logs.tables.reader.table import Table
from barrier_ros.logs.tables.reader.table_runs import table_runs
from barrier_ros.logs.tables.sniffing.open_table import SniffedTable
from barrier_ros.logs.tables.sniffing.sniff_format import sniff_format
from barrier_ros.logs.tables.writer import FLAW_COLUMN, WRITTEN_STAMP, looks_written
from barrier_ros.problem.model import Problem, TableSettings
from barrier_ros.runs.classify import classify_run
from barrier_ros.runs.filter_evidence import unchecked_error
from barrier_ros.runs.run import Run
from barrier_ros.runs.run_builder import split_at_starts

TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".tum", ".dat")
_NO_SETTINGS = TableSettings()


def read_table(problem: Problem, path: Path) -> list[Run]:
    """Return the runs in the table at `path`, split by its run column and by `problem.start`."""
    entry = manifest_entry(problem, path)
    if problem.filter and not entry:
        raise unchecked_error(problem, str(path))
    problem = _without_settings_if_extracted(problem, path)
    table = SniffedTable(path, problem.table)
    if entry:
        problem = _for_listed_file(problem, table)
    table_format = sniff_format(problem, table)
    runs = table_runs(problem, table, table_format)
    if entry:
        return [with_manifest_entry(run, entry) for run in runs]
    if table_format.roles.start is not None:
        return runs
    pieces = [piece for run in runs for piece in split_at_starts(problem, run)]
    if len(runs) == 1 and _may_lack_manifest(problem, table, runs[0]):
        return _without_manifest(problem, runs[0], pieces)
    return pieces


def _for_listed_file(problem: Problem, table: Table) -> Problem:
    """Turn off the cutting and the validation that `extract` has already done."""
    problem = replace(problem, start="first_sample", start_topic=None)
    if FLAW_COLUMN not in table.names:
        return problem
    variables = tuple(replace(variable, max_frozen=None) for variable in problem.variables)
    return replace(problem, invalid="violation", variables=variables)


def _may_lack_manifest(problem: Problem, table: Table, run: Run) -> bool:
    """Return whether `extract` may have written the file, with a manifest that would matter."""
    if not WRITTEN_STAMP.match(table.first_characters):
        return False
    # `simulate` writes the same form without a manifest, but its runs start at 0.
    may_be_from_bag = bool(problem.variables[0].topic) and run.stamps_ns[:1].any()
    matters = problem.start == "initial_set" or bool(may_be_from_bag)
    return matters and looks_written(table.path, problem.names, rows=3)


def _without_manifest(problem: Problem, whole: Run, pieces: list[Run]) -> list[Run]:
    cause = f"the file has the form that extract writes, but no {MANIFEST} beside it lists it"
    if problem.start != "initial_set":
        return [replace(whole, notes=(*whole.notes, f"{cause}, so its frame is not checked"))]
    if _violates(problem, whole) and not any(_violates(problem, run) for run in pieces):
        raise InputError(
            f"{whole.source}: {cause}, and start: initial_set would cut a violation away; "
            f"put {MANIFEST} back, or rename the column t to time if the file is your own"
        )
    note = f"{cause}, so start cuts it again and its frame is not checked"
    return [replace(run, notes=(*run.notes, note)) for run in pieces]


def _violates(problem: Problem, run: Run) -> bool:
    return not run.idle and classify_run(problem, run).run_class == "violation"


def _without_settings_if_extracted(problem: Problem, path: Path) -> Problem:
    """Drop the settings for the user's own tables, which do not apply to files from `extract`."""
    plain = problem.table == _NO_SETTINGS and not any(v.column for v in problem.variables)
    if plain or not looks_written(path, problem.names):
        return problem
    for variable in problem.variables:
        if variable.column != variable.name and variable.column in problem.names:
            raise InputError(
                f"{path}: the file has the form that extract writes, with {variable.name} in its "
                f"own column, but state.{variable.name}.column is {quote(str(variable.column))}; "
                "remove that setting, or rename the column t if the file is your own"
            )
    variables = tuple(replace(variable, column=None) for variable in problem.variables)
    return replace(problem, variables=variables, table=_NO_SETTINGS)
