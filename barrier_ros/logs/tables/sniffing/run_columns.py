"""Guesses the columns that divide a table into runs: the label, start flag and goal flag."""

from collections.abc import Collection, Iterable

import numpy as np

from barrier_ros.arrays import Ints
from barrier_ros.logs.tables.reader.run_labels import rows_by_run
from barrier_ros.logs.tables.sniffing.heading_hints import hints_of
from barrier_ros.logs.tables.sniffing.open_table import SniffedTable
from barrier_ros.problem.model import Problem
from barrier_ros.runs.start_rules import RUN_MARK_TOPIC
from barrier_ros.text import choices

_NO_RUN_COLUMN = "none"


def sniff_run_column(table: SniffedTable, taken: Collection[int] = ()) -> int | None:
    """Return the run column of `table`, or None. Columns that are `taken` are never guessed."""
    if name := table.settings.run_column:
        return None if name == _NO_RUN_COLUMN else table.stated_column(name, "table.run_column")
    found = [i for i, h in enumerate(table.headings) if hints_of(h).is_run_label and i not in taken]
    if len(found) > 1:
        found = [column for column in found if len(set(table.cells(column))) > 1]
    if len(found) > 1:
        names = " and ".join(map(table.quoted_name, found[:4]))
        raise table.error(f"{names} could each name the run; set table.run_column")
    column = found[0] if found else None
    count = len(rows_by_run(table, column))
    if count == len(table) > 3:
        cause = "the label differs in every row; set table.run_column (to none for a single run)"
        raise table.error(cause, column=column)
    if count > 1:
        table.notes.append(
            f"the table is split into runs by its column {table.quoted_name(found[0])}"
        )
    return column


def suggest_run_column(
    table: SniffedTable,
    runs: Iterable[Ints],
    stamps_ns: Ints,
    max_gap_ns: int,
    taken: Collection[int],
) -> None:
    """Note each column that is not `taken` and changes only at the gaps in time within `runs`."""
    if table.settings.run_column == _NO_RUN_COLUMN:
        return
    for rows in runs:
        gaps = np.diff(stamps_ns[rows]) > max_gap_ns
        if not gaps.any() or 3 * gaps.sum() > len(rows):
            continue
        for column in sorted(set(range(len(table.headings))).difference(taken)):
            cells = np.array(table.cells(column), dtype=object)[rows]
            changes = cells[1:] != cells[:-1]
            if changes.any() and gaps[changes].all():
                table.notes.append(
                    f"the column {table.quoted_name(column)} changes only where the time has a "
                    "gap; if it names the run, set table.run_column"
                )
        return  # One run is enough, and checking each of many runs would be slow.


def sniff_start_column(problem: Problem, table: SniffedTable, run_column: int | None) -> int | None:
    """Return the column that is true during a run, or None. It is never `run_column`."""
    # As in a bag, the recorder's own topic counts whatever `start` says.
    names = [f"{RUN_MARK_TOPIC}/data"]
    if topic := problem.start_topic:
        names += [f"{topic}/data", topic]
    column = table.first_column(names, run_column) if len(table) else None
    if column is not None:
        table.notes.append(f"the table is cut into runs by its column {table.quoted_name(column)}")
    return column


def sniff_goal_column(problem: Problem, table: SniffedTable) -> int | None:
    """Return the column of the problem's goal topic. Only a table of merged streams may lack it."""
    if not (topic := problem.goal_topic):
        raise table.error(
            f"a table holds no status of the action {problem.start_action}; give the bags, or "
            "use goal: {topic: COLUMN} in place of start"
        )
    column = table.first_column([f"{topic}/data", topic])
    if column is None and not table.merges_streams:
        names = choices(topic, table.names)
        raise table.error(f"the table has no column for the goal {topic}; it has {names}")
    if column is None:
        table.notes.append(f"the table has no column {topic}/data, so no run of it arrives")
    return column
