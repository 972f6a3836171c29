"""Turns rows into the samples of runs, also where cells are blank or stamps do not increase."""

from dataclasses import dataclass, replace

import numpy as np

from barrier_ros.arrays import NS_PER_S, Bools, Floats, Ints, first_true
from barrier_ros.logs.tables.reader.rows_per_variable import Selection
from barrier_ros.logs.tables.reader.table import Table
from barrier_ros.problem.model import Problem
from barrier_ros.runs.run import Run
from barrier_ros.runs.run_builder import RunBuilder
from barrier_ros.runs.validation import validate_run
from barrier_ros.state.pipeline import StatePipeline


@dataclass
class _RowMessage:
    """A row as a message. The validity rules know these two members by name."""

    table_row: list[float]
    usable: bool


def runs_from_rows(
    problem: Problem,
    table: Table,
    whole: Run,
    rows: Ints,
    selection: Selection,
    invalid: Bools | None,
    received_ns: Ints | None = None,
) -> list[Run]:
    """Return the runs in the rows of one label. There is one unless a start column cuts them.

    Args:
        problem: The problem whose variables are read.
        table: The table, for the line numbers in a refusal.
        whole: The stamps and the values of `rows`, not yet validated.
        rows: The rows of the label.
        selection: Which rows of the table give which variables.
        invalid: Whether each row of the table marks each variable as invalid, or None if none does.
        received_ns: A time for each of `rows`, if start flags have rows without a sample's stamp.
    """
    flags = selection.start_flags
    given = None if selection.given is None else selection.given[rows]
    plain = flags is None and invalid is None and (given is None or given.all())
    if plain and (whole.stamps_ns[1:] > whole.stamps_ns[:-1]).all():
        return [validate_run(problem, whole)]
    if given is None:
        given = np.ones(whole.states.shape, np.bool_)
    valid = np.ones_like(given) if invalid is None else ~invalid[rows]
    for stream in np.unique(given & valid, axis=1).T:
        _check_order(problem, table, rows[stream], whole.stamps_ns[stream])
    cells = None if flags is None else flags.values[rows]
    if received_ns is None and selection.is_sample[rows].all():
        received_ns = whole.stamps_ns
    return _as_messages(problem, whole, given, valid, cells, received_ns)


def _check_order(problem: Problem, table: Table, rows: Ints, stamps_ns: Ints) -> None:
    """Refuse stamps that a few late or repeated messages cannot explain."""
    behind_ns = np.maximum.accumulate(stamps_ns)[:-1] - stamps_ns[1:]
    if (index := first_true(behind_ns > problem.timeout_ns)) is not None:
        raise table.error(
            f"the time goes back by {behind_ns[index] / NS_PER_S:.6g} s; if another run starts "
            "here, give it its own file or label (table.run_column); if not, sort the rows or "
            "check table.time_column",
            int(rows[index + 1]),
        )
    stuck = behind_ns >= 0
    if 2 * np.count_nonzero(stuck) > len(rows):
        raise table.error(
            "the time does not advance in most rows; export it with more digits, sort the rows, "
            "or check table.time_column and table.run_column",
            int(rows[stuck.argmax() + 1]),
        )


def _as_messages(
    problem: Problem,
    whole: Run,
    given: Bools,
    valid: Bools,
    flags: Floats | None,
    received_ns: Ints | None,
) -> list[Run]:
    """Feed the rows to the code that reads bags. Variables given in the same rows share a topic.

    `flags` are the start column's 1, 0 or NaN in each row.
    """
    streams: dict[bytes, list[int]] = {}
    for axis in range(given.shape[1]):
        streams.setdefault(given[:, axis].tobytes(), []).append(axis)
    topics = {", ".join(problem.names[axis] for axis in axes): axes for axes in streams.values()}
    topic_of = {axis: topic for topic, axes in topics.items() for axis in axes}
    variables = tuple(
        replace(v, topic=topic_of[i], field=f"table_row[{i}]", child_frame=None, check_valid=True)
        for i, v in enumerate(problem.variables)
    )
    start = "first_sample" if flags is None or problem.start_action else problem.start
    problem = replace(problem, variables=variables, time="receive", start=start)
    problem = replace(problem, start_action=None, goal_topic=None)  # Endings are added later.

    pipeline = StatePipeline(problem, from_table=True)
    builder = RunBuilder(problem, has_start_events=flags is not None)

    def end_run(receive_ns: int | None) -> None:
        if builder.active:
            builder.add(pipeline.flush())
        builder.set_active(False, receive_ns)

    cells = np.full(len(given), np.nan) if flags is None else flags
    # In a full column, a flag applies to its own row. In a sparse one, a false flag follows it.
    sparse = np.isnan(cells).any()
    received = [None] * len(given) if flags is None or received_ns is None else received_ns.tolist()
    times = zip(whole.stamps_ns.tolist(), received, strict=True)
    for (stamp_ns, receive_ns), state, is_given, is_valid, flag in zip(
        times, whole.states, given, valid, cells.tolist(), strict=True
    ):
        if flag == 1:
            builder.set_active(True, receive_ns)
        elif flag == 0 and not sparse:
            end_run(None)  # The run may have ended at any time since the row before.
        for topic, axes in reversed(topics.items()):
            if is_given[axes[0]]:
                message = _RowMessage(state.tolist(), bool(is_valid[axes].all()))
                builder.add(pipeline.feed(topic, message, stamp_ns), receive_ns)
        if flag == 0 and sparse:
            end_run(receive_ns)
    builder.add(pipeline.flush())
    # `_check_order` has refused the jumps of the clock that would start another run.
    return [
        replace(run, frames=whole.frames, bodies=whole.bodies, notes=(*whole.notes, *run.notes))
        for run in builder.runs(whole.name, whole.source)
    ]
