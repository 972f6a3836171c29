"""Guesses the columns that say when a run starts and when its goal is reached."""

from collections.abc import Iterable

from barrier_ros.logs.tables.sniffing.sniffed_table import SniffedTable
from barrier_ros.problem.model import Problem
from barrier_ros.runs.segmentation import RUN_MARK_TOPIC
from barrier_ros.text import choices


def sniff_start_column(problem: Problem, table: SniffedTable, run_column: int | None) -> int | None:
    """Return the column that is true during a run, or None. It is never `run_column`."""
    # As in a bag, the recorder's own topic counts whatever `start` says.
    names = [f"{RUN_MARK_TOPIC}/data"]
    if topic := problem.start_topic:
        names += [f"{topic}/data", topic]
    column = _first_column(table, names, run_column) if len(table) else None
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
    column = _first_column(table, [f"{topic}/data", topic])
    if column is None and not table.merges_streams:
        names = choices(topic, table.names)
        raise table.error(f"the table has no column for the goal {topic}; it has {names}")
    if column is None:
        table.notes.append(f"the table has no column {topic}/data, so no run of it arrives")
    return column


def _first_column(
    table: SniffedTable, names: Iterable[str], taken: int | None = None
) -> int | None:
    return next((c for c in map(table.find_column, names) if c not in (None, taken)), None)
