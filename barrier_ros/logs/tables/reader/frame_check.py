"""Keeps a table's variables on one body, as `runs.sources.bodies` does for messages."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from barrier_ros.arrays import Bools
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.logs.tables.reader import message_columns as exports
from barrier_ros.logs.tables.reader.table import Table
from barrier_ros.logs.tables.reader.text_file import shown
from barrier_ros.logs.tables.sniffing.variable_columns import Source
from barrier_ros.problem.model import Problem, Variable
from barrier_ros.state.sources.field_paths import is_index, parse_path, path_text
from barrier_ros.state.sources.frame_check import other_body
from barrier_ros.state.sources.message_members import CHILD_FRAME
from barrier_ros.text import choices


@dataclass
class TableBodies:
    frames: dict[str, str] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)
    remarks: dict[int, list[Finding]] = field(default_factory=dict)  # why a row spoils its run


def chosen_rows(problem: Problem, table: Table, sources: Sequence[Source]) -> Bools | None:
    """For each row and variable, whether it has the `child_frame` asked for. None: all have."""
    chosen = None
    for axis, (variable, source) in enumerate(zip(problem.variables, sources, strict=True)):
        column = variable.child_frame and exports.child_frames(table, source.columns[0])
        if variable.child_frame and isinstance(column, int) and len(table):
            children = exports.texts(table, column)
            if variable.child_frame not in children:
                known = choices(variable.child_frame, filter(None, dict.fromkeys(children)))
                raise table.fault(f"is never {variable.child_frame}; it has {known}", column=column)
            chosen = np.ones((len(table), len(sources)), np.bool_) if chosen is None else chosen
            chosen[:, axis] = np.array(children) == variable.child_frame
    return chosen


def find_bodies(
    problem: Problem, table: Table, sources: Sequence[Source], given: Bools | None
) -> TableBodies:
    found, seen = TableBodies(), set()
    for axis, (variable, source) in enumerate(zip(problem.variables, sources, strict=True)):
        for kind, key, column in _labelling(table, variable, source):
            if (column, variable.child_frame) in seen:
                continue
            seen.add((column, variable.child_frame))
            cells = exports.texts(table, column)
            rows = ~source.invalid if given is None else given[:, axis] & ~source.invalid
            named = {row: cells[row] for row in np.flatnonzero(rows).tolist() if cells[row]}
            first = next(iter(named.values()), "")
            for row in (row for row, name in named.items() if name != first):
                if kind == "entry":
                    raise table.fault(other_body(key, named[row], first).text, row, column)
                found.remarks.setdefault(row, []).append(
                    Finding.of(
                        Code.ROW_IN_OTHER_FRAME, found=shown(named[row]), expected=shown(first)
                    )
                    if kind == "frame"
                    else other_body(key, named[row], first)
                )
            if first and kind != "frame":
                found.names[key] = first
            elif first and variable.topic:
                found.frames[key if variable.topic in found.frames else variable.topic] = first
    return found


def check_entry_stamps(
    problem: Problem, table: Table, sources: Sequence[Source], clock: int
) -> None:
    """A row has one time, so it cannot show an entry that is older than its message."""
    if problem.time == "receive" or not problem.rules.checks_entry_stamps:
        return
    for column in (column for source in sources for column in source.columns):
        steps = exports.steps_of(table, column)
        for path in ("header.stamp", "header.stamp.sec", "stamp", "stamp.sec"):
            own, depth = exports.nearest(table, column, path) or (clock, 0)
            in_entry = any(
                step[-1].isdigit()
                for step in steps[1:depth]
                if steps[0] == "field" or step.isdigit()
            )
            pairs = zip(table.cells(own), table.cells(clock), strict=True) if in_entry else ()
            for row, (stamp, time) in enumerate(pairs):
                if stamp != time and stamp.strip("0. "):
                    raise table.fault("an entry has a stamp of its own; read the bag", row, own)


def _labelling(table: Table, variable: Variable, source: Source) -> Iterator[tuple[str, str, int]]:
    """The columns that say whose value it is, each with its kind and its key in `Run.bodies`."""
    column, topic = source.columns[0], variable.topic or variable.name
    frame = exports.nearest(table, column, "header.frame_id", filled=True)
    # A joint's value is in no frame.
    if frame and not (exports.column_at(table, ["field"], "name0") is not None or source.is_joint):
        yield (
            "frame",
            f"{topic} {'.'.join(exports.steps_of(table, column)[1 : frame[1]])}",
            frame[0],
        )
    if source.by_name:
        return
    entries = list(exports.entry_names(table, column))
    child = exports.child_frames(table, column)
    if child is not None and not variable.child_frame and child not in dict(entries).values():
        yield "child", f"{topic} {CHILD_FRAME}", child
    steps = parse_path(variable.field) if variable.field and not variable.column else ()
    paths = [path_text(steps[: d + 1]) for d, (_, key) in enumerate(steps) if is_index(key)]
    if len(paths) != len(entries):
        paths = [".".join(exports.steps_of(table, column)[:depth]) for depth, _ in entries]
    for path, (_, names) in zip(paths, entries, strict=True):
        yield "entry", f"{topic} {path}", names
