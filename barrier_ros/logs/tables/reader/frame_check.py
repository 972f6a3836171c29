"""Checks that each variable stays in one frame and on one body, as state/ does for messages."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.logs.tables.reader.cell_syntax import quote
from barrier_ros.logs.tables.reader.message_columns import (
    column_at,
    entry_name_columns,
    names_in,
    nearest,
    steps_of,
)
from barrier_ros.logs.tables.reader.rows_per_variable import Selection
from barrier_ros.logs.tables.reader.table import Table
from barrier_ros.logs.tables.table_format import ColumnRoles, VariableColumns
from barrier_ros.problem.model import Problem, Variable
from barrier_ros.state.sources.field_paths import is_index, parse_path, path_text
from barrier_ros.state.sources.frame_check import other_body
from barrier_ros.state.sources.message_members import CHILD_FRAME


def check_frames(
    problem: Problem, table: Table, roles: ColumnRoles, selection: Selection
) -> tuple[dict[str, str], dict[str, str], dict[int, list[Finding]]]:
    """Return the frames and bodies, as in `Run`, and findings for the rows that differ from them.

    The first row of `selection` sets them. Refuse an index that changes its entry.
    """
    frames, bodies, seen = dict[str, str](), {}, set()
    findings: dict[int, list[Finding]] = {}
    for axis, variable in enumerate(problem.variables):
        for kind, key, column in _name_columns(table, variable, roles.variables[axis]):
            if (column, variable.child_frame) in seen:
                continue
            seen.add((column, variable.child_frame))
            cells, rows = names_in(table, column), ~selection.variables[axis].invalid
            if selection.given is not None:
                rows &= selection.given[:, axis]
            names = {row: cells[row] for row in np.flatnonzero(rows).tolist() if cells[row]}
            first = next(iter(names.values()), "")
            for row in (row for row, name in names.items() if name != first):
                if kind == "frame":
                    found, expected = quote(names[row]), quote(first)
                    finding = Finding.of(Code.ROW_IN_OTHER_FRAME, found=found, expected=expected)
                else:
                    finding = other_body(key, names[row], first)
                if kind == "entry":
                    raise table.error(f"the row {finding}", row, column)
                findings.setdefault(row, []).append(finding)
            if first and kind != "frame":
                bodies[key] = first
            elif first and variable.topic:
                frames[key if variable.topic in frames else variable.topic] = first
    return frames, bodies, findings


def check_entry_stamps(
    problem: Problem, table: Table, roles: ColumnRoles, time_column: int
) -> None:
    """Refuse a list entry whose stamp differs from `time_column`, since a row has only one time."""
    if problem.time == "receive" or not problem.rules.checks_entry_stamps:
        return
    for column in (column for where in roles.variables for column in where.columns):
        steps = steps_of(table, column)
        for path in ("header.stamp", "header.stamp.sec", "stamp", "stamp.sec"):
            if not (stamp := nearest(table, column, path)):
                continue
            indices = (s for s in steps[1 : stamp.depth] if steps[0] == "field" or s.isdigit())
            if not any(step[-1].isdigit() for step in indices):
                continue
            pairs = zip(table.cells(stamp.column), table.cells(time_column), strict=True)
            for row, (own, time) in enumerate(pairs):
                if own != time and own.strip("0. "):
                    cause = "an entry has a stamp of its own; read the bag"
                    raise table.error(cause, row, stamp.column)


def _name_columns(
    table: Table, variable: Variable, where: VariableColumns
) -> Iterator[tuple[Literal["frame", "child", "entry"], str, int]]:
    """Yield the kind, the key in `Run` and the column of each name that goes with `variable`."""
    column, topic = where.columns[0], variable.topic or variable.name
    steps = steps_of(table, column)
    frame = nearest(table, column, "header.frame_id", filled=True)
    # A joint's value is in no frame.
    if frame and not where.is_joint and column_at(table, ["field"], "name0") is None:
        yield "frame", f"{topic} {'.'.join(steps[1 : frame.depth])}", frame.column
    if where.entry is not None:
        return
    entries = list(entry_name_columns(table, column))
    child = None if variable.child_frame else nearest(table, column, CHILD_FRAME)
    if child and all(entry.column != child.column for entry in entries):
        yield "child", f"{topic} {CHILD_FRAME}", child.column
    parsed = parse_path(variable.field) if variable.field and not variable.column else ()
    paths = [path_text(parsed[: i + 1]) for i, (_, key) in enumerate(parsed) if is_index(key)]
    if len(paths) != len(entries):
        paths = [".".join(steps[: entry.depth]) for entry in entries]
    for path, entry in zip(paths, entries, strict=True):
        yield "entry", f"{topic} {path}", entry.column
