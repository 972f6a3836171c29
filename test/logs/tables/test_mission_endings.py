import pytest
from support.tables import problem

from barrier_ros.errors import InputError
from barrier_ros.findings.codes import Code
from barrier_ros.logs.tables.manifest import write_manifest
from barrier_ros.logs.tables.read_table import read_table
from barrier_ros.logs.tables.writer import write_run
from barrier_ros.runs.classify import classify_run

DONE = {"goal": {"topic": "/done"}, "horizon": 9}


def table(cells, column="done"):
    rows = (f"{i / 10},0,{i / 10},{cell.strip('.')}\n" for i, cell in enumerate(cells))
    return f"t,x,y,{column}\n{''.join(rows)}"


@pytest.mark.parametrize(
    ("cells", "arrival", "note"),
    [
        ("0001", 3, ""),
        ("0011", 2, ""),
        ("0000", None, ""),
        ("1111", None, "left over"),
        ("1101", 3, "left over"),
        ("0101", 1, "turns true again"),
        ("0..1", 3, ""),
        (".1..", None, "left over"),
        ("." * 25 + "1", 25, ""),
    ],
)
def test_a_mission_arrives_where_its_column_turns_true(tables, cells, arrival, note):
    run = tables.run(table(cells), **DONE)
    classified = classify_run(problem(**DONE), run)
    assert len(run.stamps_ns) == len(cells)
    assert (classified.kept - 1 if classified.run_class == "usable" else None) == arrival
    assert note in "".join(run.notes) and bool(note) == bool(run.notes)


@pytest.mark.parametrize(("at", "gaps_s"), [(0.15, []), (3, [2.9])])
def test_a_goal_flag_in_a_row_of_its_own_must_follow_a_sample(tables, at, gaps_s):
    run = tables.run(f"t,x,y,/done/data\n0,0,0,0\n0.1,0,0,\n{at},,,1\n", **DONE)
    classified = classify_run(problem(**DONE), run)
    assert (classified.run_class == "usable") == (not gaps_s)
    found = [(finding.code, finding.details["seconds"]) for finding in classified.findings]
    assert found == [(Code.GAP_BEFORE_GOAL, seconds) for seconds in gaps_s]


def test_each_marked_or_labelled_run_has_its_own_ending(tables):
    rows = zip("0111011110110", "0001110000001", strict=True)
    content = "t,x,y,go,done\n" + "".join(
        f"{i / 10},0,0,{a},{b}\n" for i, (a, b) in enumerate(rows)
    )
    runs = tables.runs(content, start={"topic": "go"}, **DONE)
    assert [run.ending for run in runs] == ["arrived", "unfinished", "arrived"]
    content = "run,t,x,y,done\na,0,0,0,0\nb,0,0,0,0\na,0.1,0,0,0\nb,0.1,0,0,1\n"
    assert [run.ending for run in tables.runs(content, **DONE)] == ["unfinished", "arrived"]


def test_a_table_that_cannot_show_arrival_is_refused(tables):
    assert "no column for the goal /done" in tables.refusal(table("01", "finished"), **DONE)
    assert "line 3" in tables.refusal(table("02"), **DONE)
    assert "holds no status of the action" in tables.refusal(table("01"), start={"action": "/go"})
    assert "is none of arrived" in tables.refusal(table("01", "barrier_ros ending"), **DONE)


@pytest.mark.parametrize("cells", ["0001", "0110", "0000"])
def test_a_written_run_keeps_its_ending(tables, cells):
    run, mission = tables.run(table(cells), **DONE), problem(**DONE)
    write_run(tables.path, mission.names, run)
    assert read_table(mission, tables.path)[0].content_hash == run.content_hash
    write_manifest(tables.path.parent, mission, {tables.path.name: run})
    assert read_table(mission, tables.path)[0].content_hash == run.content_hash
    with pytest.raises(InputError, match="not extracted under the goal /docked"):
        read_table(problem(goal={"topic": "/docked"}), tables.path)


def test_a_burst_of_old_flags_in_a_merged_table_is_no_arrival(tables):
    marks = "".join(f"0.0{i + 1},,,{mark}\n" for i, mark in enumerate("01010"))
    run = tables.run(f"t,x,y,/done/data\n0,0,0,\n{marks}0.1,0,0,\n0.2,0,0,\n", **DONE)
    assert run.ending == "unfinished"
