"""How a table's missions ended: by its goal column, or by the column that `extract` writes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import cast, get_args

import numpy as np

from barrier_ros.arrays import NS_PER_S, Bools, Ints
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.logs.tables.reader.numbers import Column
from barrier_ros.logs.tables.reader.table import Table
from barrier_ros.logs.tables.reader.text_file import shown
from barrier_ros.logs.tables.sniffing.flag_columns import read_flags
from barrier_ros.logs.tables.writer import ENDING_COLUMN
from barrier_ros.problem.model import Problem
from barrier_ros.runs.goal_events import LEFT_OVER_NOTE, SECOND_ARRIVAL_NOTE, GoalFlag
from barrier_ros.runs.missions import has_goal_events
from barrier_ros.runs.run import Ending, Run
from barrier_ros.text import choices


class Endings:
    def __init__(self, problem: Problem, table: Table) -> None:
        self._problem = problem
        self._words: dict[int, Ending] = {}  # by row
        self.column: int | None = None
        self.flags: Column | None = None
        if not has_goal_events(problem) or not len(table):
            return
        if ENDING_COLUMN in table.names:
            self._words = _words(table)
        elif not (topic := problem.goal_topic):
            raise table.fault(
                f"a table holds no status of the action {problem.start_action}; give the bags, or "
                "use goal: {topic: COLUMN} in place of start"
            )
        elif found := read_flags(table, [f"{topic}/data", topic], "marks the goal"):
            self.column, self.flags = found
        elif table.merges_streams:
            table.notes.append(f"has no column {topic}/data, so no run of it arrives")
        else:
            raise table.fault(
                f"no column for the goal {topic}; it has {choices(topic, table.names)}"
            )

    def added(
        self, runs: Sequence[Run], rows: Ints, stamps_of: Callable[[Ints], Ints]
    ) -> Iterator[Run]:
        """`runs`, which were made of `rows`, each with its ending."""
        if not has_goal_events(self._problem):
            yield from runs
            return
        if self.flags is None:
            told = rows[np.isin(rows, list(self._words))]
        else:
            told = rows[np.isfinite(self.flags.values[rows])]
        stamps_ns = stamps_of(told)
        # Each cell belongs to the last run that began before it.
        begun = [index for index, run in enumerate(runs) if len(run.stamps_ns)]
        starts_ns = [runs[index].stamps_ns[0] for index in begun]
        owners = np.array([-1, *begun])[np.searchsorted(starts_ns, stamps_ns, "right")]
        ended = [replace(run, ending="unfinished") for run in runs]
        if self.flags is None:
            for row, stamp_ns, owner in zip(told.tolist(), stamps_ns, owners, strict=True):
                if owner >= 0 and ended[owner].ending == "unfinished":
                    ended[owner] = self._ended(ended[owner], self._words[row], int(stamp_ns))
        else:
            self._flagged(ended, self.flags.values[told] == 1, stamps_ns, owners)
        yield from ended

    def _flagged(self, runs: list[Run], values: Bools, stamps_ns: Ints, owners: Ints) -> None:
        flag, topic = GoalFlag(), self._problem.goal_topic
        changes = (np.diff(values.astype(np.int8), prepend=-1) != 0) | (
            np.diff(owners, prepend=-2) != 0
        )
        for index in np.flatnonzero(changes):
            owner, stamp_ns = int(owners[index]), int(stamps_ns[index])
            if owner < 0:
                flag.arrives(bool(values[index]), None, 0)
                continue
            run = runs[owner]
            # Its age is its newest sample's, as in a bag, so that a burst of old marks has one age.
            newest = max(int(run.stamps_ns.searchsorted(stamp_ns, "right")) - 1, 0)
            age_ns = int(run.stamps_ns[newest] - run.stamps_ns[0])
            if not flag.arrives(bool(values[index]), owner, age_ns):
                notes = [LEFT_OVER_NOTE.format(topic=topic)] * flag.doubted
                runs[owner] = replace(run, notes=(*run.notes, *notes))
            elif run.ending == "unfinished":
                runs[owner] = self._ended(run, "arrived", stamp_ns)
            elif (note := SECOND_ARRIVAL_NOTE.format(topic=topic)) not in run.notes:
                runs[owner] = replace(run, notes=(*run.notes, note))

    def _ended(self, run: Run, ending: Ending, stamp_ns: int) -> Run:
        if ending != "arrived":
            return replace(run, ending=ending)
        index = int(run.stamps_ns.searchsorted(stamp_ns, "right")) - 1
        arrival_ns = int(run.stamps_ns[index])
        if stamp_ns - arrival_ns > self._problem.max_gap_ns:
            if run.closed and index == len(run.stamps_ns) - 1:
                return run
            gap = Finding.of(Code.GAP_BEFORE_GOAL, seconds=(stamp_ns - arrival_ns) / NS_PER_S).at(
                index
            )
            run = replace(run, flaws=tuple(sorted([*run.flaws, gap], key=lambda f: f.index)))
        return replace(run, ending="arrived", arrival_ns=arrival_ns)


def _words(table: Table) -> dict[int, Ending]:
    column = table.names.index(ENDING_COLUMN)
    words = {row: cell.strip() for row, cell in enumerate(table.cells(column)) if cell.strip()}
    for row, word in words.items():
        if word not in get_args(Ending):
            raise table.fault(
                f"{shown(word)} is none of {', '.join(get_args(Ending))}", row, column
            )
    return cast(dict[int, Ending], words)
