"""The later part of a recording cannot vanish, nor can an extracted run."""

import json

import numpy as np
import pytest
import yaml
from support.bags import EPOCH_NS, MS, document, drive, problem, write_bag, write_mcap
from support.rail import rail_problem, write_log

from barrier_ros import InputError, NoCertificate, certify, read_runs
from barrier_ros.cli.main import main
from barrier_ros.findings.codes import Code

CRASH = np.linspace(0.5, 9, 12)
FAST = {name: {**entry, "max_rate": 10} for name, entry in document()["state"].items()}
STOPS = problem(state=FAST, on_end="stop")


def write_part(path, xs, after_ms):
    messages = drive(xs, EPOCH_NS + after_ms * MS)
    if path.suffix == ".mcap":
        return write_mcap(path, messages)
    return write_bag(path.with_suffix(".x"), messages, "ros1")


@pytest.mark.parametrize(
    "names",
    [
        ["trip_0.bag", "trip_1.bag", "trip_2.bag"],
        ["trip_8.mcap", "trip_9.mcap", "trip_10.mcap"],
        [f"trip_2026-01-05-10-00-0{part}_{part}.bag" for part in range(3)],
    ],
)
@pytest.mark.parametrize("jobs", [1, 2])
def test_parts_that_follow_each_other_are_one_log(tmp_path, names, jobs):
    for part, name in enumerate(names):
        write_part(tmp_path / name, CRASH[4 * part : 4 * part + 4], 400 * part)
    (run,) = read_runs(STOPS, [tmp_path], jobs=jobs)
    assert run.states[:, 0].tolist() == CRASH.tolist()


def test_a_wait_in_the_initial_set_belongs_to_the_part_after_it(tmp_path):
    write_part(tmp_path / "trip_0.bag", [0.5] * 4, 0)
    write_part(tmp_path / "trip_1.bag", CRASH, 400)
    assert [len(run.states) for run in read_runs(STOPS, [tmp_path])] == [16]


@pytest.mark.parametrize("pause_ms", [100, 1500, 60_000])
def test_numbered_runs_stay_apart(tmp_path, pause_ms):
    for index in range(3):
        write_part(tmp_path / f"run_{index}.bag", [0.5, 1.4, 2.3, 3.2], index * (300 + pause_ms))
    assert [run.name for run in read_runs(STOPS, [tmp_path])] == ["run_0", "run_1", "run_2"]


def test_laps_that_were_recorded_back_to_back_stay_apart(tmp_path):
    for index in range(3):
        write_part(
            tmp_path / f"lap_{index}.bag", [0.5, 1, *[1.5 + index / 10] * 8, 1, 0.5], 1200 * index
        )
    assert len(read_runs(STOPS, [tmp_path])) == 3


def test_a_numbered_file_without_the_topic_is_not_swallowed(tmp_path):
    write_part(tmp_path / "run_0.bag", CRASH[:4], 0)
    write_bag(tmp_path / "run_1.x", drive([1], EPOCH_NS + 500 * MS, "/b"), "ros1")
    with pytest.raises(InputError, match=r"run_1\.bag: has no topic /a"):
        read_runs(STOPS, [tmp_path])


@pytest.mark.parametrize("later", [slice(2, None), slice(8, None)])
def test_parts_that_overlap_or_lack_one_between_are_named(tmp_path, later):
    write_part(tmp_path / "trip_0.bag", CRASH[:5], 0)
    write_part(tmp_path / "trip_2.bag", CRASH[later], 100 * later.start)
    assert read_runs(STOPS, [tmp_path])[0].flaws[0].code == Code.CONTINUES_IN_OTHER_LOG


def test_a_missing_part_is_refused(tmp_path):
    write_part(tmp_path / "trip_2026-01-05-10-00-00_0.bag", CRASH[:4], 0)
    write_part(tmp_path / "trip_2026-01-05-10-00-00_2.bag", CRASH[8:], 8000)
    with pytest.raises(InputError, match="the part before it, _1, is missing"):
        read_runs(STOPS, [tmp_path])


@pytest.mark.parametrize("start", ["first_sample", "initial_set"])
def test_tables_that_go_on_in_another_file_are_named_as_parts(tmp_path, start):
    for index in range(6):
        x, start_s = np.linspace(index / 100, 5.5, 21), 1.7e9 + 100 * index
        write_log(tmp_path / f"{index}_early.csv", x[:10], start_s)
        write_log(tmp_path / f"{index}_late.csv", x[10:], start_s + 1)
    chosen = rail_problem(on_end="stop", start=start)
    with pytest.raises(NoCertificate, match="6 runs look like parts of a longer recording"):
        certify(chosen, read_runs(chosen, [tmp_path]))


@pytest.fixture
def extracted(tmp_path):
    for index in range(3):
        write_bag(tmp_path / "bags" / f"trip{index}", drive([0.1 * index, 0.5]))
    (tmp_path / "problem.yaml").write_text(yaml.safe_dump(document(), sort_keys=False))
    arguments = [tmp_path / "problem.yaml", tmp_path / "bags", "-o", tmp_path / "out"]
    assert main(["extract", *map(str, arguments)]) == 0
    return tmp_path / "out"


def test_a_file_that_is_gone_from_an_extracted_folder_is_refused(extracted):
    (extracted / "trip1.csv").rename(extracted / "trip1.bak")
    for paths in ([extracted], [extracted.parent / "out"], sorted(extracted.glob("*.csv"))):
        with pytest.raises(InputError, match=r"trip1\.csv is missing, though extracted\.json"):
            read_runs(problem(), paths)
    assert len(read_runs(problem(), [extracted / "trip0.csv"])) == 1


def test_a_file_that_was_moved_within_the_folder_still_counts(extracted):
    (extracted / "odd").mkdir()
    (extracted / "trip1.csv").rename(extracted / "odd" / "other.csv")
    assert len(read_runs(problem(), [extracted])) == 3
    some = read_runs(problem(), [extracted / "trip0.csv", extracted / "odd"])
    assert len(some) == 2


def test_a_manifest_of_format_1_still_opens(extracted):
    ((key, entries),) = json.loads((extracted / "extracted.json").read_text()).items()
    for entry in entries.values():
        entry.pop("bodies", None)
    (extracted / "extracted.json").write_text(json.dumps({key: entries}))
    assert [run.frames for run in read_runs(problem(), [extracted])] == [{"/a": "map"}] * 3
