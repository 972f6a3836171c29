"""The recorder's ids settle which runs are one, and change nothing else."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import bags
from support.rail import EPOCH_NS, rail_problem, rail_run, roles, trip

from barrier_ros import InputError, certify, extend, load_certificate, read_runs, verify
from barrier_ros.cli.main import main
from barrier_ros.errors import Refusal
from barrier_ros.logs.bags.recording_id import RECORDING_ID_TOPIC
from barrier_ros.runs.consistency import classify_runs
from barrier_ros.runs.duplicates.mark_duplicates import mark_duplicates
from barrier_ros.runs.start_rules import RUN_MARK_TOPIC

PROBLEM = rail_problem(x={"topic": "/a", "field": "point.x"})
KEEP, MERGE = (replace(PROBLEM, copies=copies) for copies in ("keep", "merge"))
ID, OTHER_ID = "0123456789abcdef", "fedcba9876543210"
SIMULATED_NS = 10**9
RANDOM = np.random.default_rng(1)
GOOD, CRASH = trip(RANDOM, 2.75), trip(RANDOM, 5.5)


def record(path, trips, ids=(ID,), start_ns=SIMULATED_NS, received_ns=0, marked=False):
    """Write a bag in which the clock restarts for each trip, as in a simulation."""
    messages = [(RECORDING_ID_TOPIC, bags.make("std_msgs/String", data=text)) for text in ids]
    start, stop = ((RUN_MARK_TOPIC, bags.make("std_msgs/Bool", data=on)) for on in (True, False))
    for xs in trips:
        points = [("/a", point) for _, _, point in bags.drive(xs, start_ns)]
        messages += [start, *points, stop] if marked else points
    timed = [(topic, received_ns + n, message) for n, (topic, message) in enumerate(messages)]
    return bags.write_bag(path, timed)


def run_classes(runs, problem=PROBLEM):
    return [each.run_class for each in mark_duplicates(problem, classify_runs(problem, runs))]


def read(*paths, problem=PROBLEM, **options):
    return read_runs(problem, paths, **options)


@pytest.fixture(scope="module")
def first():
    random = np.random.default_rng(0)
    runs = [rail_run(trip(random, random.uniform(2, 3.5)), f"made{i}") for i in range(60)]
    return certify(PROBLEM, runs)


@pytest.mark.parametrize("marked", [False, True])
def test_runs_that_start_at_one_stamp_have_their_own_ids_and_a_copy_has_the_same(
    tmp_path, first, marked
):
    bag, copy = (record(tmp_path / name, [GOOD, CRASH], marked=marked) for name in "ab")
    assert len({run.id for run in read(bag)}) == 2
    assert [run.id for run in read(copy)] == [run.id for run in read(bag)]
    assert run_classes(read(bag, copy)) == ["usable", "violation", "copy", "copy"]
    once = extend(first, bag)
    for extended in (once, extend(first, tmp_path), extend(once, copy), extend(once, tmp_path)):
        assert (extended.n, extended.k) == (2, 1)


def test_a_bag_that_is_played_to_the_recorder_again_and_again_is_left_to_the_setting(
    tmp_path, first
):
    bag, copy = (record(tmp_path / name, [GOOD, CRASH] * 3, marked=True) for name in "ab")
    assert len({run.id for run in read(bag)}) == 6
    with pytest.raises(Refusal):
        run_classes(read(bag))
    with pytest.raises(Refusal):
        extend(first, bag)
    assert run_classes(read(bag), MERGE).count("copy") == 4
    assert run_classes(read(bag, copy), KEEP) == ["usable", "violation"] * 3 + ["copy"] * 6
    merged, kept = (extend(first, tmp_path, copies=copies) for copies in ("merge", "keep"))
    assert (merged.n, merged.k, kept.n, kept.k) == (2, 1, 6, 3)


def test_a_recording_that_grows_adds_only_its_new_runs(tmp_path, first):
    early = extend(first, record(tmp_path / "early", [CRASH]), tmp_path / "out")
    whole = record(tmp_path / "whole", [CRASH, GOOD])
    later = extend(tmp_path / "out/certificate.onnx", whole)
    assert (early.n, early.k, later.n, later.k) == (1, 1, 2, 1)
    assert verify(later, read(whole)).result == "passed"


def test_crashes_that_follow_the_training_runs_in_their_recording_all_count(tmp_path):
    random = np.random.default_rng(2)
    trips = [trip(random) for _ in range(20)] + [trip(random, 5.5) for _ in range(3)]
    runs = read(record(tmp_path / "bag", trips, marked=True))
    extended = extend(certify(PROBLEM, runs[:20]), runs)
    assert (extended.n, extended.k) == (3, 3)


def test_different_runs_each_count_even_with_one_id(first):
    crash = trip(np.random.default_rng(3), 5.5)
    named = {"good": GOOD, "crash": CRASH, "other": crash}
    runs = [replace(rail_run(xs, name), id="one") for name, xs in named.items()]
    assert run_classes(runs) == ["usable", "violation", "violation"]
    trained = replace(first, runs=tuple(replace(record, id="one") for record in first.runs))
    for extended in (extend(trained, runs), extend(extend(first, runs[:2]), runs[2:])):
        assert (extended.n, extended.k) == (3, 2)


def test_certify_refuses_one_run_with_two_verdicts(tmp_path):
    record(tmp_path / "early", [GOOD[:-3]])
    record(tmp_path / "whole", [GOOD])
    with pytest.raises(InputError, match="are one recording, but only 'early'"):
        run_classes(read(tmp_path))


@pytest.mark.parametrize(
    "copy", [{"ids": [OTHER_ID]}, {"ids": []}, {"received_ns": 10**9}], ids=str
)
def test_different_recordings_are_compared(tmp_path, copy):
    for start_ns in (SIMULATED_NS, EPOCH_NS):
        record(tmp_path / f"{start_ns}/a", [CRASH], start_ns=start_ns)
        record(tmp_path / f"{start_ns}/b", [CRASH], start_ns=start_ns, **copy)
    assert run_classes(read(tmp_path / str(EPOCH_NS))) == ["violation", "copy"]
    with pytest.raises(InputError, match="copies: merge"):
        run_classes(read(tmp_path / str(SIMULATED_NS)))


def test_a_run_that_was_played_to_the_recorder_twice_counts_once(tmp_path, first):
    bag = record(tmp_path / "bag", [GOOD, GOOD], start_ns=EPOCH_NS)
    assert len({run.id for run in read(bag)}) == 2
    assert run_classes(read(bag)) == ["usable", "copy"]
    assert extend(first, bag).n == 1


@pytest.mark.parametrize("ids", [[], [ID, ID], [ID, OTHER_ID], ["a/b"]], ids=str)
def test_only_a_bag_with_one_valid_id_gives_ids(tmp_path, ids):
    runs = read(record(tmp_path / "a", [GOOD]), record(tmp_path / "b", [GOOD], ids))
    assert [bool(run.id) for run in runs] == [True, False]


def test_another_signal_of_one_bag_has_other_ids(tmp_path):
    bag, other = record(tmp_path / "bag", [GOOD]), {"topic": "/a", "field": "point.y"}
    readings = read(bag), read(bag, problem=rail_problem(other)), read(bag, remap={"map": "world"})
    assert len({run.id for (run,) in readings}) == 3


def test_the_rules_of_earlier_formats_ignore_ids(tmp_path):
    runs = read(*(record(tmp_path / name, [GOOD]) for name in "ab"))
    assert run_classes(runs) == ["usable", "copy"]
    with pytest.raises(InputError, match="copies: merge"):
        run_classes(runs, replace(PROBLEM, format=2))


def test_ids_are_stored_but_change_no_hash_or_role(tmp_path):
    random = np.random.default_rng(0)
    runs = read(record(tmp_path / "bag", [trip(random) for _ in range(20)]))
    certify(PROBLEM, runs, tmp_path / "out")
    stored = load_certificate(tmp_path / "out/certificate.onnx")
    plain = certify(PROBLEM, [replace(run, id="") for run in runs])
    assert all(run.id for run in runs)
    assert [record.id for record in stored.runs] == [run.id for run in runs]
    assert [record.hash for record in stored.runs] == [record.hash for record in plain.runs]
    assert roles(stored) == roles(plain)


def test_extract_keeps_the_ids(tmp_path):
    bag, problem = record(tmp_path / "bag", [GOOD, CRASH]), tmp_path / "problem.yaml"
    problem.write_text(json.dumps(PROBLEM.document))
    assert main(["extract", str(problem), str(bag), "-o", str(tmp_path / "csv")]) == 0
    assert [run.id for run in read(tmp_path / "csv")] == [run.id for run in read(bag)]
    assert sorted(run_classes(read(bag, tmp_path / "csv"))) == [
        "copy",
        "copy",
        "usable",
        "violation",
    ]
