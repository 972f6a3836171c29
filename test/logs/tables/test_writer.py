import csv

import numpy as np
import pytest
from support.tables import problem

from barrier_ros.errors import InputError
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.logs.tables.read_table import read_table
from barrier_ros.logs.tables.writer import write_run
from barrier_ros.runs.run import Run

RUN = Run("log", np.arange(10) * 50 * 10**9, np.linspace([0, 1], [1, np.pi], 10))


def test_flaws_are_kept_and_are_not_formulas(tables):
    flaws = (
        Finding.of(Code.OTHER, text='=HYPERLINK("x"), too').at(1),
        Finding.of(Code.OTHER, text="has a gap").at(1),
        Finding.of(Code.OTHER, text="has a\nbad frame").at(4),
    )
    run = Run("log", RUN.stamps_ns, RUN.states, flaws=flaws)
    write_run(tables.path, ["x", "y"], run)
    assert read_table(problem(), tables.path)[0].content_hash == run.content_hash
    write_run(tables.path, ["@x", "+y"], run)
    rows = list(csv.reader(tables.path.read_text().splitlines()))
    assert rows[0][:3] == ["t", "'@x", "'+y"]
    assert rows[2][3].startswith("[other] =HYPERLINK")


def test_the_flaw_column_gives_codes_with_and_without_the_prefix(tables):
    released = "has an invalid row of x | has no valid row of x for over max_gap"
    cell = f"[gap] any words | {released} | [unknown] other words"
    run = tables.run(f"t,x,y,barrier_ros flaw\n0,0,0,\n0.1,0,0,{cell}\n")
    codes = [Code.GAP, Code.INVALID_MESSAGE, Code.SENSOR_DROPOUT, Code.OTHER]
    assert [(flaw.index, flaw.code) for flaw in run.flaws] == [(1, code) for code in codes]


@pytest.mark.parametrize(
    ("state", "settings"),
    [
        (None, {}),
        ({"t": {}, "time": {}}, {}),
        ({"T": {}, "run": {}}, {}),
        ({"x": {"column": "east"}, "y": {}}, {}),
        (None, {"time_unit": "ms", "separator": ";", "decimal": ",", "run_column": "lap"}),
    ],
)
def test_a_written_run_reads_back_under_the_problem_it_came_from(tables, state, settings):
    original = problem(state, table=settings)
    write_run(tables.path, original.names, RUN)
    assert read_table(original, tables.path)[0].content_hash == RUN.content_hash


def test_columns_are_not_swapped_twice(tables):
    write_run(tables.path, ["x", "y"], RUN)
    with pytest.raises(InputError, match="form that extract writes"):
        read_table(problem({"x": {"column": "y"}, "y": {"column": "x"}}), tables.path)
