"""Selects the rows that give a value of each variable, and the rows of each run."""

from dataclasses import dataclass
from typing import cast, get_args

import numpy as np

from barrier_ros.arrays import Bools, Ints
from barrier_ros.errors import InputError
from barrier_ros.logs.tables.reader.cell_syntax import quote
from barrier_ros.logs.tables.reader.message_columns import names_in, nearest, rows_named
from barrier_ros.logs.tables.reader.numbers import Numbers, read_flags
from barrier_ros.logs.tables.reader.run_labels import rows_by_run
from barrier_ros.logs.tables.reader.stamps import read_stamps
from barrier_ros.logs.tables.reader.table import Table, cached_per_table, filled_rows
from barrier_ros.logs.tables.reader.variables import VariableValues, read_variable
from barrier_ros.logs.tables.table_format import ColumnRoles, TimeFormat
from barrier_ros.problem.model import Problem
from barrier_ros.runs.run import Ending
from barrier_ros.state.sources.message_members import CHILD_FRAME
from barrier_ros.text import choices


@dataclass(frozen=True, eq=False)
class Selection:
    """The values of a table, and the rows in which they count."""

    variables: list[VariableValues]
    start_flags: Numbers | None
    goal_flags: Numbers | None
    endings: dict[int, Ending]  # by row, from the column that `extract` writes
    given: Bools | None  # whether each row gives each variable, even as NaN; None if all do
    is_sample: Bools  # whether each row gives any variable
    is_ending: Bools  # whether each row has a goal flag or a mission's ending
    all_rows: dict[str, Ints]  # by the label of the run
    sample_rows: dict[str, Ints]


@cached_per_table
def select_rows(table: Table, problem: Problem, roles: ColumnRoles) -> Selection:
    """Read the columns of `table` that have `roles`, and select the rows that give a sample."""
    variables = _read_variables(problem, table, roles)
    goal = None if roles.goal is None else read_flags(table, roles.goal, "marks the goal")
    endings = {} if roles.ending is None else _read_endings(table, roles.ending)
    all_rows = sample_rows = rows_by_run(table, roles.run)
    start = None if roles.start is None else read_flags(table, roles.start, "marks the runs")
    given = _given_cells(problem, table, roles, [flags for flags in (start, goal) if flags])
    for axis, (variable, where) in enumerate(zip(problem.variables, roles.variables, strict=True)):
        name = variable.child_frame
        if name and len(table) and (child := nearest(table, where.columns[0], CHILD_FRAME)):
            if not (of_child := rows_named(table, child.column, name)).any():
                known = choices(name, filter(None, dict.fromkeys(names_in(table, child.column))))
                cause = f"the child frame is never {name}; it has {known}"
                raise table.error(cause, column=child.column)
            if given is None:
                given = np.ones((len(table), len(variables)), np.bool_)
            given[:, axis] &= of_child
    is_sample = np.ones(len(table), np.bool_)
    if given is not None:
        is_sample = np.asarray(given.any(axis=1))
        sample_rows = {label: rows[is_sample[rows]] for label, rows in all_rows.items()}
    is_ending = goal.filled if goal else np.zeros(len(table), np.bool_)
    is_ending[list(endings)] = True
    return Selection(
        variables, start, goal, endings, given, is_sample, is_ending, all_rows, sample_rows
    )


@cached_per_table
def sample_stamps(table: Table, selection: Selection, time: TimeFormat) -> Ints:
    """Return each row's stamp in nanoseconds. It is valid in the sample rows of `selection`."""
    return read_stamps(table, time, list(selection.sample_rows.values()))


def filled_cells(problem: Problem, table: Table, roles: ColumnRoles) -> Bools | None:
    """Return whether each row has each variable filled in, or None if no cell is blank."""
    numbers = [variable.numbers for variable in _read_variables(problem, table, roles)]
    if all(each.blank is None for each in numbers):
        return None
    return np.column_stack([each.filled for each in numbers])


def held_axes(problem: Problem) -> Bools:
    """Return whether each variable is held. The first one never is, since it sets the samples."""
    return np.array([False, *(variable.held for variable in problem.variables[1:])])


def rows_differ_error(
    problem: Problem, table: Table, roles: ColumnRoles, axis: int, differ: Bools
) -> InputError:
    """Return the error for the variable `axis`, whose rows `differ` from the first variable's."""
    name = problem.names[axis]
    return table.error(
        f"{name} and {problem.names[0]} are not given in the same rows; set held: true for {name} "
        "to use its last value, with an allowance for its age",
        int(differ.argmax()),
        roles.variables[axis].columns[0],
    )


def _read_variables(problem: Problem, table: Table, roles: ColumnRoles) -> list[VariableValues]:
    pairs = zip(roles.variables, problem.variables, strict=True)
    return [read_variable(table, where, v.check_valid, roles.quaternions) for where, v in pairs]


def _read_endings(table: Table, column: int) -> dict[int, Ending]:
    words = {row: cell.strip() for row, cell in enumerate(table.cells(column)) if cell.strip()}
    for row, word in words.items():
        if word not in get_args(Ending):
            cause = f"{quote(word)} is none of {', '.join(get_args(Ending))}"
            raise table.error(cause, row, column)
    return cast(dict[int, Ending], words)


def _given_cells(
    problem: Problem, table: Table, roles: ColumnRoles, flag_columns: list[Numbers]
) -> Bools | None:
    """Count a blank cell as NaN, as pandas writes it, unless its row is another stream's."""
    if (filled := filled_cells(problem, table, roles)) is None:
        return None
    held = held_axes(problem)
    for axis, name in enumerate(problem.names):
        if roles.merges_streams and not filled[:, axis].any():
            raise table.error("the column holds no value", column=roles.variables[axis].columns[0])
        differ = filled[:, axis] != filled[:, 0]
        if differ.any() and held[axis]:
            table.notes.append(f"{name} is held over the rows where it is blank")
        elif differ.any() and roles.merges_streams:
            raise rows_differ_error(problem, table, roles, axis, differ)
    of_other_stream = ~np.asarray(filled[:, ~held].any(axis=1))
    if not roles.merges_streams:
        others = [filled[:, held].any(axis=1)]
        others += [flags.filled for flags in flag_columns if flags.blank is not None]
        others += [filled_rows(table, column) for column in roles.other_streams]
        of_other_stream &= np.logical_or.reduce(others)
    if count := int(of_other_stream.sum()):
        first = problem.names[0]
        table.notes.append(f"{count} of the {len(table)} rows hold other values than {first}")
    return np.where(held, filled, ~of_other_stream[:, None])
