"""Turns rows into samples where cells are blank or stamps do not rise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from barrier_ros.arrays import NS_PER_S, Bools, Floats, Ints
from barrier_ros.logs.tables.reader.numbers import Column
from barrier_ros.logs.tables.reader.table import Table
from barrier_ros.logs.tables.sniffing.variable_columns import Source
from barrier_ros.problem.model import Problem
from barrier_ros.runs.run import Run
from barrier_ros.runs.run_builder import RunBuilder
from barrier_ros.state.pipeline import StatePipeline


@dataclass
class _Message:
    table_row: list[float]
    usable: bool


def given_values(
    problem: Problem, table: Table, sources: Sequence[Source], *marks: Column | None
) -> Bools | None:
    """Which variables each row gives a value of, NaN included. None: every row gives all.

    A blank is NaN, as pandas writes it, unless the table merges streams and the row is another's.
    """
    if all(source.numbers.blank is None for source in sources):
        return None
    filled = np.column_stack([source.numbers.filled for source in sources])
    lead = filled[:, 0]
    held = np.array([False, *(variable.held for variable in problem.variables[1:])])
    for axis, variable in enumerate(problem.variables):
        if not filled[:, axis].any() and table.merges_streams:
            raise table.fault("holds no value", column=sources[axis].columns[0])
        apart = filled[:, axis] != lead
        if held[axis] and apart.any():
            table.notes.append(f"{variable.name} is held over the rows where it is blank")
        elif apart.any() and (
            table.merges_streams
            or any(_is_pattern(~each[lead | apart]) for each in (lead, filled[:, axis]))
        ):
            raise table.fault(
                f"{variable.name} and {problem.names[0]} are not given in the same rows; set "
                f"held: true for {variable.name} to use its last value, with an allowance for it",
                int(apart.argmax()),
                sources[axis].columns[0],
            )
    foreign = ~np.asarray(filled[:, ~held].any(axis=1))
    if not table.merges_streams:
        others = filled[:, held].any(axis=1)
        for column in marks:
            if column is not None and column.blank is not None:
                others |= column.filled
        if _is_pattern(foreign):
            others |= _in_columns_of_their_own(table, lead)
        foreign &= others
    given = np.where(held, filled, ~foreign[:, None])
    if unused := int(foreign.sum()):
        name = problem.names[0]
        table.notes.append(f"{unused} of its {len(table)} rows hold other values than {name}")
    return given


def _is_pattern(blank: Bools) -> bool:
    """Whether blanks are too many and too spread out to be a sensor dropping out."""
    stretches = np.count_nonzero(np.diff(blank.astype(np.int8), prepend=0) > 0)
    return bool(stretches >= 3 and blank.mean() >= 0.2)


def _in_columns_of_their_own(table: Table, lead: Bools) -> Bools:
    """The rows that fill a column which the first variable's rows mostly leave blank."""
    rows = np.zeros(len(table), np.bool_)
    for column in range(len(table.labels)):
        filled = np.array([bool(cell.strip()) for cell in table.cells(column)])
        if 2 * np.count_nonzero(filled & lead) < np.count_nonzero(lead):
            rows |= filled
    return rows


def check_order(problem: Problem, table: Table, rows: Ints, stamps_ns: Ints) -> None:
    """Refuse stamps that say more than that a message came late or twice."""
    behind_ns = np.maximum.accumulate(stamps_ns)[:-1] - stamps_ns[1:]
    jumps = behind_ns > problem.timeout_ns
    if jumps.any():
        index = int(jumps.argmax())
        raise table.fault(
            f"the time goes back by {behind_ns[index] / NS_PER_S:.6g} s; if another run starts "
            "here, give it its own file or label (table.run_column); if not, sort the rows or "
            "check table.time_column",
            int(rows[index + 1]),
        )
    stuck = behind_ns >= 0
    if 2 * np.count_nonzero(stuck) > len(rows):
        raise table.fault(
            "the time does not advance in most rows; export it with more digits, sort the rows, "
            "or check table.time_column and table.run_column",
            int(rows[stuck.argmax() + 1]),
        )


def assemble(
    problem: Problem, rows: Run, given: Bools, valid: Bools, marks: Floats | None
) -> list[Run]:
    """Feed the rows to the code that reads bags, each set of columns as a topic of its own.

    `marks` are 1, 0 or NaN for each row. Without them there is one run.
    """
    streams: dict[bytes, list[int]] = {}
    for axis in range(given.shape[1]):
        streams.setdefault(given[:, axis].tobytes(), []).append(axis)
    topics = {", ".join(problem.names[axis] for axis in axes): axes for axes in streams.values()}
    variables = list(problem.variables)
    for topic, axes in topics.items():
        for axis in axes:
            variables[axis] = replace(
                variables[axis],
                topic=topic,
                field=f"table_row[{axis}]",
                child_frame=None,
                check_valid=True,
            )
    start = "first_sample" if marks is None or problem.start_action else problem.start
    problem = replace(problem, variables=tuple(variables), time="receive", start=start)
    problem = replace(problem, start_action=None, goal_topic=None)  # endings are added later

    pipeline, collector = StatePipeline(problem), RunBuilder(problem, marked=marks is not None)

    def end_run() -> None:
        if collector.active:
            collector.add(pipeline.flush())
        collector.set_active(False)

    cells = np.full(len(given), np.nan) if marks is None else marks
    # A full column tells of its own row. In a sparse one, a false mark follows its row's values.
    sparse = np.isnan(cells).any()
    for stamp_ns, state, has, sound, mark in zip(
        rows.stamps_ns.tolist(), rows.states, given, valid, cells.tolist(), strict=True
    ):
        if mark == 1:
            collector.set_active(True)
        elif mark == 0 and not sparse:
            end_run()
        for topic, axes in reversed(topics.items()):
            if has[axes[0]]:
                message = _Message(state.tolist(), bool(sound[axes].all()))
                collector.add(pipeline.feed(topic, message, stamp_ns))
        if mark == 0 and sparse:
            end_run()
    collector.add(pipeline.flush())
    # check_order has refused the jumps of the clock that would start another run.
    return [
        replace(
            run,
            frames=rows.frames,
            bodies=rows.bodies,
            notes=(*rows.notes, *run.notes),
        )
        for run in collector.runs(rows.name, rows.source)
    ]
