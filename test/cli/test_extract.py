import json
import math

import pytest
import yaml
from support.bags import EPOCH_NS, MS, document, drive, mark, point, problem, write_bag

from barrier_ros.cli.main import main
from barrier_ros.errors import InputError, Refusal
from barrier_ros.logs.read_runs import read_runs
from barrier_ros.runs.classify import classify_run
from barrier_ros.runs.consistency import classify_runs, common_frames
from barrier_ros.runs.duplicates.mark_duplicates import mark_duplicates
from barrier_ros.runs.start_rules import RUN_MARK_TOPIC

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
    assert "bag-4: late readings of /a left out: 1" in output.err
    original, again = (read_runs(PROBLEM, [path]) for path in (bag, tmp_path / "out"))
    for runs in (original, again):
        run_classes = [classify_run(PROBLEM, run).run_class for run in runs]
        assert run_classes == ["usable", "violation", "left_out", "violation"]
    assert again[0].states[:, 0].tolist() == GOOD
    assert [run.content_hash for run in again] == [run.content_hash for run in original]


def marked(stories, topic=RUN_MARK_TOPIC):
    """On a simulated clock, where equal runs are told apart only by sharing a log."""
    messages = []
    for index, xs in enumerate(stories, start=1):
        ns = index * 10_000 * MS
        messages += [(topic, ns, mark(True)), *drive(xs, ns), (topic, ns + 9000 * MS, mark(False))]
    return messages


def under(tmp_path, **settings):
    (tmp_path / "problem.yaml").write_text(yaml.safe_dump(document(**settings), sort_keys=False))
    return problem(**settings)


@pytest.mark.parametrize("start", ["first_sample", "initial_set", {"topic": "/go"}])
def test_an_extracted_run_is_not_cut_again(tmp_path, extract, start):
    chosen = under(tmp_path, start=start)
    stories = [[math.nan, *GOOD], [3, *GOOD], [0.5] * 30, GOOD + GOOD, GOOD, GOOD]
    logs = [write_bag(tmp_path / "a:bag", marked(stories))]
    assert extract(*logs) == 0

    def counted(paths):
        classified_runs = mark_duplicates(chosen, classify_runs(chosen, read_runs(chosen, paths)))
        runs = [(a.run, a.run_class) for a in classified_runs]
        return [(r.name, r.content_hash, r.frames, r.closed, r.notes, s) for r, s in runs]

    assert counted([tmp_path / "out"]) == counted(logs)
    assert [each[-1] for each in counted(logs)] == ["violation", "left_out", *["usable"] * 4]
    assert (tmp_path / "out/a_bag-5.csv").read_text().startswith("t,x,y\n50.000000000,0.1,0.0\n")


def test_frames_outlast_extraction(tmp_path, extract):
    for frame in ("map", "odom"):
        write_bag(tmp_path / frame, [("/a", 1, point(EPOCH_NS, 0.5, frame=frame))])
    assert extract(tmp_path / "map", tmp_path / "odom") == 0
    with pytest.raises(Refusal, match="/a is in the frame 'map'"):
        common_frames(classify_runs(PROBLEM, read_runs(PROBLEM, [tmp_path / "out"])))
    moved = (tmp_path / "out/odom.csv").rename(tmp_path / "odom.csv")
    assert "its frame is not checked" in read_runs(PROBLEM, [moved])[0].notes[0]


def test_an_edited_or_moved_file_is_never_better_in_silence(tmp_path, extract):
    by_set = under(tmp_path, start="initial_set")
    assert extract(write_bag(tmp_path / "bag", marked([[math.nan, *GOOD], [3, *GOOD]]))) == 0
    spoiled, astray = sorted((tmp_path / "out").glob("*.csv"))
    spoiled.write_bytes(spoiled.read_bytes().replace(b"\n", b"\r\n"))
    assert classify_run(by_set, read_runs(by_set, [spoiled])[0]).run_class == "violation"
    with pytest.raises(InputError, match=r"another start \(initial_set\)"):
        read_runs(problem(start={"topic": "/go"}), [spoiled])
    with pytest.raises(InputError, match="would cut a violation away"):
        read_runs(by_set, [spoiled.rename(tmp_path / "moved.csv")])
    astray.write_text(astray.read_text().replace(",3.0,", ",2.0,"))
    with pytest.raises(InputError, match="was changed after extract wrote it"):
        read_runs(by_set, [astray])
    for text in ("{", "[]", '{"barrier_ros_extract_1": {"bag-2.csv": {}}}'):
        (tmp_path / "out/extracted.json").write_text(text)
        with pytest.raises(InputError, match=r"extracted\.json: the file is damaged"):
            read_runs(by_set, [astray])
    (tmp_path / "out/extracted.json").unlink()
    assert "start cuts it again" in read_runs(by_set, [astray])[0].notes[-1]


def test_file_names_are_safe_distinct_and_found_again(tmp_path, extract, capsys):
    names = ["../up", ".hidden", "a/b", "A:b", "a*b", "é" * 150]
    rows = [f"{name},{t},0.5,0" for name in names for t in (0, 0.1)]
    (tmp_path / "all.csv").write_text("\n".join(["run,t,x,y", *rows]), encoding="utf-8")
    assert extract(tmp_path / "all.csv", "--json") == 0
    files = [entry["file"] for entry in json.loads(capsys.readouterr().out)["runs"]]
    assert sorted(files) == sorted(map(str, (tmp_path / "out").glob("*.csv")))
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
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"good.csv", "extracted.json"}
