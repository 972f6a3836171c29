import json

import pytest
import yaml
from support.bags import EPOCH_NS, MS, document, drive, mark, point, problem, write_bag

from barrier_ros.cli.main import main
from barrier_ros.runs.accounting import account_for
from barrier_ros.runs.cutting import RUN_MARK_TOPIC
from barrier_ros.runs.reading import read_runs

PROBLEM = problem()
GOOD = [0.1 + index / 3 for index in range(15)]


@pytest.fixture
def extract(tmp_path):
    (tmp_path / "problem.yaml").write_text(yaml.safe_dump(document(), sort_keys=False))
    start = ["extract", str(tmp_path / "problem.yaml"), "-o", str(tmp_path / "out")]
    return lambda *words: main([*start, *map(str, words)])


def test_extracted_runs_count_as_they_did_in_the_bag(tmp_path, extract, capsys):
    late_and_unsafe = ("/a", EPOCH_NS, point(EPOCH_NS + 350 * MS, 9))
    stories = [
        drive(GOOD),
        [],
        drive([5, 5]),
        [*drive(GOOD)[:5], late_and_unsafe, *drive(GOOD)[5:]],
    ]
    messages = []
    for story in stories:
        messages += [(RUN_MARK_TOPIC, 1, mark(True)), *story, (RUN_MARK_TOPIC, 1, mark(False))]
    bag = write_bag(tmp_path / "bag", messages)
    assert extract(bag) == 0
    output = capsys.readouterr()
    assert "Wrote 4 runs" in output.out
    assert "bag-4: late messages on /a left out: 1" in output.err
    original, again = (read_runs(PROBLEM, [path]) for path in (bag, tmp_path / "out"))
    for runs in (original, again):
        standings = [account_for(PROBLEM, run).standing for run in runs]
        assert standings == ["usable", "violation", "left_out", "violation"]
    assert again[0].states[:, 0].tolist() == GOOD
    assert [run.content_hash for run in again] == [run.content_hash for run in original]


def test_file_names_are_safe_distinct_and_found_again(tmp_path, extract, capsys):
    names = ["../up", ".hidden", "a/b", "A:b", "a*b", "é" * 150]
    rows = [f"{name},{t},0.5,0" for name in names for t in (0, 0.1)]
    (tmp_path / "all.csv").write_text("\n".join(["run,t,x,y", *rows]), encoding="utf-8")
    assert extract(tmp_path / "all.csv", "--json") == 0
    files = [entry["file"] for entry in json.loads(capsys.readouterr().out)["runs"]]
    assert sorted(files) == sorted(map(str, (tmp_path / "out").iterdir()))
    assert len({file.casefold() for file in files}) == len(names)
    assert len(read_runs(PROBLEM, [tmp_path / "out"])) == len(names)


def test_bad_input_leaves_no_output(tmp_path, extract, capsys):
    good = write_bag(tmp_path / "good", drive(GOOD))
    assert extract(good, write_bag(tmp_path / "bad", drive(GOOD, topic="/b"))) == 2
    assert capsys.readouterr().err.count("\n") == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bad", "good", "problem.yaml"]


def test_the_output_may_lie_in_the_folder_that_is_read(tmp_path, extract):
    write_bag(tmp_path / "good", drive(GOOD))
    assert extract(tmp_path) == 0
    assert extract(tmp_path) == 2
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["good.csv"]
