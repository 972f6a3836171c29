"""Reads how each mission ended, from the goal column or from the column that `extract` writes."""

from dataclasses import replace

import numpy as np

from barrier_ros.arrays import NS_PER_S, Bools, Ints
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.logs.tables.reader.rows_per_variable import Selection, sample_stamps, select_rows
from barrier_ros.logs.tables.reader.stamps import read_stamps
from barrier_ros.logs.tables.reader.table import Table
from barrier_ros.logs.tables.table_format import TableFormat
from barrier_ros.problem.model import Problem
from barrier_ros.runs.goal_events import LEFT_OVER_NOTE, SECOND_ARRIVAL_NOTE, GoalFlag
from barrier_ros.runs.run import Ending, Run


def add_endings(
    problem: Problem, table: Table, table_format: TableFormat, label: str, runs: list[Run]
) -> list[Run]:
    """Return `runs`, which were made from the rows of `label` in `table`, each with its ending."""
    selection = select_rows(table, problem, table_format.roles)
    rows = selection.all_rows[label]
    rows = rows[selection.is_ending[rows]]
    stamps_ns = _ending_stamps(table, table_format, selection, label, rows)
    # Each row belongs to the last run that began before it, or to none (-1).
    begun = [index for index, run in enumerate(runs) if len(run.stamps_ns)]
    starts_ns = [runs[index].stamps_ns[0] for index in begun]
    owners = np.array([-1, *begun])[np.searchsorted(starts_ns, stamps_ns, "right")]
    runs = [replace(run, ending="unfinished") for run in runs]
    if selection.goal_flags:
        _apply_goal_flags(problem, runs, selection.goal_flags.values[rows] == 1, stamps_ns, owners)
    else:
        for row, stamp_ns, owner in zip(rows.tolist(), stamps_ns, owners, strict=True):
            if owner >= 0 and runs[owner].ending == "unfinished":
                runs[owner] = _ended(problem, runs[owner], selection.endings[row], int(stamp_ns))
    return runs


def _ending_stamps(
    table: Table, table_format: TableFormat, selection: Selection, label: str, rows: Ints
) -> Ints:
    """Return the stamps of `rows`. A row that is no sample is timed from the sample before it."""
    stamps_ns = sample_stamps(table, selection, table_format.time)
    samples = selection.sample_rows[label]
    if selection.is_sample[rows].all() or not len(samples):
        return stamps_ns[rows]
    time = table_format.goal_times.get(label, table_format.time)
    row_ns = read_stamps(table, time, [np.union1d(samples, rows)])
    before = samples[np.maximum(samples.searchsorted(rows, "right") - 1, 0)]
    return stamps_ns[before] + row_ns[rows] - row_ns[before]


def _apply_goal_flags(
    problem: Problem, runs: list[Run], values: Bools, stamps_ns: Ints, owners: Ints
) -> None:
    flag, topic = GoalFlag(), problem.goal_topic
    value_changes = np.diff(values.astype(np.int8), prepend=-1) != 0
    for index in np.flatnonzero(value_changes | (np.diff(owners, prepend=-2) != 0)):
        owner, stamp_ns = int(owners[index]), int(stamps_ns[index])
        if owner < 0:
            flag.arrives(bool(values[index]), None, 0)
            continue
        run = runs[owner]
        # As in a bag, the run's age is that of its newest sample, so a burst of flags has one age.
        newest = max(int(run.stamps_ns.searchsorted(stamp_ns, "right")) - 1, 0)
        age_ns = int(run.stamps_ns[newest] - run.stamps_ns[0])
        if not flag.arrives(bool(values[index]), owner, age_ns):
            if flag.maybe_left_over:
                runs[owner] = replace(run, notes=(*run.notes, LEFT_OVER_NOTE.format(topic=topic)))
        elif run.ending == "unfinished":
            runs[owner] = _ended(problem, run, "arrived", stamp_ns)
        elif (note := SECOND_ARRIVAL_NOTE.format(topic=topic)) not in run.notes:
            runs[owner] = replace(run, notes=(*run.notes, note))


def _ended(problem: Problem, run: Run, ending: Ending, stamp_ns: int) -> Run:
    if ending != "arrived":
        return replace(run, ending=ending)
    index = int(run.stamps_ns.searchsorted(stamp_ns, "right")) - 1
    arrival_ns = int(run.stamps_ns[index])
    if stamp_ns - arrival_ns > problem.max_gap_ns:
        if run.closed and index == len(run.stamps_ns) - 1:
            return run
        gap = Finding.of(Code.GAP_BEFORE_GOAL, seconds=(stamp_ns - arrival_ns) / NS_PER_S)
        run = replace(run, flaws=tuple(sorted([*run.flaws, gap.at(index)], key=lambda f: f.index)))
    return replace(run, ending="arrived", arrival_ns=arrival_ns)
