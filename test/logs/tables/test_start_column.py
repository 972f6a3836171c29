"""The column that is true while a run is under way."""

import pytest

from barrier_ros.findings.codes import Code

GO = {"start": {"topic": "/go"}}


def xs(runs):
    return [run.states[:, 0].tolist() for run in runs]


@pytest.mark.parametrize("column", ["/go/data", "go.data", "go"])
def test_a_full_column_marks_its_own_rows(tables, column):
    flags = ["0", "1", "true", "False", "1", "1.0"]
    rows = "".join(f"{i / 10},{i},0,{flag}\n" for i, flag in enumerate(flags))
    runs = tables.runs(f"t,x,y,{column}\n{rows}", **GO)
    assert xs(runs) == [[1, 2], [4, 5]]
    assert [(run.name, run.closed) for run in runs] == [("log-1", True), ("log-2", False)]


@pytest.mark.parametrize("time", ["__time", "t"])
@pytest.mark.parametrize(("column", "start"), [("/go/data", GO), ("/barrier_ros/run/data", {})])
def test_sparse_flags_hold_until_the_next(tables, time, column, start):
    rows = "0,,,1\n0.1,1,0,\n0.2,2,0,0\n0.3,3,0,\n5,,,1\n6,,,0\n9,4,0,1\n9.1,9500,0,\n9.2,,,0\n"
    assert xs(tables.runs(f"{time},x,y,{column}\n{rows}", **start)) == [[1, 2], [], [4, 9500]]


def test_a_flaw_stays_with_its_marked_run(tables):
    rows = "0,0,0,1,\n0.1,0,0,0,is odd\n0.2,0,0,1,\n0.3,0,0,1,is bad\n0.4,0"
    runs = tables.runs(f"t,x,y,go,barrier_ros flaw\n{rows}", **GO)
    assert [[flaw.code for flaw in run.flaws] for run in runs] == [
        [],
        [Code.OTHER, Code.TRUNCATED_ROW],
    ]
    assert runs[1].flaws[0].text == "is bad"


def test_flags_that_are_missing_or_wrong_are_reported(tables):
    assert "start was not applied" in tables.run("t,x,y\n0,0,0\n", **GO).notes[0]
    assert "line 3, column 'go'" in tables.refusal("t,x,y,go\n0,0,0,1\n0.1,0,0,2\n", **GO)
    assert "/go is never true" in str(tables.run("t,x,y,go\n0,0,0,0\n", **GO).refusal)


def test_a_column_that_changes_only_at_gaps_may_name_the_run(tables):
    rows = [f"{5 * lap + i / 10},0,0,{lap},{i},7" for lap in range(2) for i in range(4)]
    content = "\n".join(["t,x,y,Versuch,seq,robot", *rows, ""])
    (note,) = tables.run(content).notes
    assert "'Versuch'" in note and "table.run_column" in note
    assert tables.run(content, table={"run_column": "none"}).notes == ()
