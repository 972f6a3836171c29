"""Run columns, blank cells, and rows that come late or twice."""

import math

import pytest
from support.tables import problem, same_samples

from barrier_ros.findings.codes import Code
from barrier_ros.runs.classify import classify_run

MS = 10**6
HELD = {"x": {}, "y": {"held": True}}


def test_a_run_column_gives_a_run_for_each_label(tables):
    one, other = tables.runs(
        "Run ID,t,x,y\nb,0,1,2\n a,0,3,4\nb ,0.1,5,6\nRun ID,t,x,y\na,0.1,7,8\n"
    )
    assert (one.name, other.name) == ("log_b", "log_a")
    same_samples(one, [0, 100 * MS], [[1, 2], [5, 6]])
    same_samples(other, [0, 100 * MS], [[3, 4], [7, 8]])
    assert one.notes == ("the table is split into runs by its column 'Run ID'",)


def test_the_run_column_can_be_chosen(tables):
    content = "t,x,y,run,lap\n0,1,2,0,1\n0.1,1,2,1,1.0\n0.2,1,2,1,2\n"
    assert [len(r.stamps_ns) for r in tables.runs(content, table={"run_column": "lap"})] == [2, 1]
    assert tables.run(content, table={"run_column": "none"}).name == "log"
    assert "table.run_column" in tables.refusal(content.replace("lap", "trial"))


@pytest.mark.parametrize(("label", "words"), [("A", "spell it one way"), ("", "names no run")])
def test_an_ambiguous_label_is_refused(tables, label, words):
    message = tables.refusal(f"t,x,y,run\n0,1,2,a\n0.1,1,2,{label}\n")
    assert "line 3, column 'run'" in message
    assert words in message


def test_a_row_counter_is_not_taken_for_runs(tables):
    rows = "".join(f"{i},0.{i},1,2\n" for i in range(5))
    assert "differs in every row" in tables.refusal("trial,t,x,y\n" + rows)


def test_a_totals_row_is_no_run(tables):
    assert len(tables.runs("run,t,x,y\na,0,1,2\nb,0,1,2\nTotal,0,2,4\n")) == 2


def test_a_run_whose_only_row_is_cut_short_is_kept(tables):
    runs = tables.runs("run,t,x,y\n1,0,1,2\n2,0,1,2\n3,0")
    assert [(len(run.stamps_ns), run.flaws) for run in runs] == [(1, ()), (1, ()), (0, ())]
    runs = tables.runs("run,t,x,y\n1,0,1,2\n2,0,1,2\n1,0.1,")
    assert [len(run.flaws) for run in runs] == [1, 0]


def test_late_and_repeated_rows_are_counted(tables):
    run = tables.run("t,x,y\n0,1,2\n0.1,1,3\n0.1,1,4\n0.05,1,5\n0.2,1,6\n")
    same_samples(run, [0, 100 * MS, 200 * MS], [[1, 2], [1, 3], [1, 6]])
    assert run.flaws == ()
    assert run.notes == (
        "repeated readings of x, y left out: 1",
        "late readings of x, y left out: 1",
    )


@pytest.mark.parametrize("value", ["9500", "nan", "-20000"])
def test_a_repeated_row_cannot_hide_a_violation(tables, value):
    run = tables.run(f"t,x,y\n0,1,2\n0.1,1,3\n0.1,{value},4\n0.2,1,6\n")
    assert classify_run(problem(), run).run_class == "violation"


SPARSE = "t,x,y\n0,,5\n0.05,1,\n0.1,,6\n0.15,2,\n0.2,,7\n0.25,3,\n"


def test_a_value_is_held_only_where_the_problem_allows_for_it(tables):
    assert "set held: true for y" in tables.refusal(SPARSE)
    run = tables.run(SPARSE, HELD)
    same_samples(run, [50 * MS, 150 * MS, 250 * MS], [[1, 5], [2, 6], [3, 7]])
    assert classify_run(problem(HELD), run).run_class == "usable"


def test_a_value_is_held_no_longer_than_max_gap(tables):
    run = tables.run("t,x,y\n0,1,5\n0.1,2,\n0.2,3,\n0.3,4,6\n", HELD)
    assert run.states[:2].tolist() == [[1, 5], [2, 5]]
    assert [flaw.index for flaw in run.flaws] == [2]
    assert (run.flaws[0].code, run.flaws[0].details["name"]) == (Code.MISSING_VALUE, "y")


def test_rows_before_a_held_value_cannot_hide_a_violation(tables):
    rows = "0.05,1,\n0.1,1,5\n0.2,1,5\n0.3,1,5\n"
    run = tables.run("t,x,y\n0,1,\n" + rows, HELD)
    assert (run.stamps_ns[0], run.flaws) == (100 * MS, ())
    assert run.notes[-1] == "incomplete samples at the start left out: 2"
    assert tables.run("t,x,y\n0,9500,\n" + rows, HELD).flaws[0].index == 0


@pytest.mark.parametrize("state", [None, HELD])
def test_a_sensor_that_drops_out_is_nan(tables, state):
    rows = "".join(f"0.0{i},{',' if i % 2 else '1,2'},12\n" for i in range(10))
    run = tables.run("t,x,y,battery\n" + rows, state)
    assert [math.isnan(x) for x in run.states[:, 0]] == [False, True] * 5


def test_rows_of_another_stream_are_skipped_and_counted(tables):
    rows = "".join(f"0.0{i},{',,12' if i % 2 else '1,2,'}\n" for i in range(10))
    run = tables.run("t,x,y,battery\n" + rows)
    same_samples(run, range(0, 100 * MS, 20 * MS), [[1, 2]] * 5)
    assert run.notes == ("5 of the 10 rows hold other values than x",)
