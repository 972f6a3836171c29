"""The recorder's ids settle which runs are one, and change nothing else."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import bags
from support.rail import EPOCH_NS, rail_problem, rail_run, roles, trip

from barrier_ros import InputError, certify, extend, load_certificate, read_runs, verify
from barrier_ros.cli.main import main
from barrier_ros.logs.bags.recording_id import RECORDING_ID_TOPIC
from barrier_ros.runs.consistency import classify_runs
from barrier_ros.runs.duplicates.mark_duplicates import mark_duplicates

PROBLEM = rail_problem(x={"topic": "/a", "field": "point.x"})
ID, OTHER_ID = "0123456789abcdef", "fedcba9876543210"
SIMULATED_NS = 10**9
RANDOM = np.random.default_rng(1)
GOOD, CRASH = trip(RANDOM, 2.75), trip(RANDOM, 5.5)


def record(path, trips, ids=(ID,), start_ns=SIMULATED_NS, received_ns=0):
    """Write a bag in which the clock restarts for each trip, as in a simulation."""
    messages = [(RECORDING_ID_TOPIC, bags.make("std_msgs/String", data=text)) for text in ids]
    messages += [("/a", point) for xs in trips for _, _, point in bags.drive(xs, start_ns)]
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


def test_equal_runs_of_one_recording_each_count_and_a_copy_of_it_does_not(tmp_path, first):
    trips = [GOOD, CRASH, GOOD, CRASH]
    bag, copy = record(tmp_path / "a", trips), record(tmp_path / "b", trips)
    assert len({run.id for run in read(bag)}) == 4
    assert run_classes(read(bag, copy)) == ["usable", "violation"] * 2 + ["copy"] * 4
    once = extend(first, bag)
    for extended in (once, extend(first, tmp_path), extend(once, copy), extend(once, tmp_path)):
        assert (extended.n, extended.k) == (4, 2)


def test_a_recording_that_grows_adds_only_its_new_runs(tmp_path, first):
    early = extend(first, record(tmp_path / "early", [CRASH, GOOD[:4]]), tmp_path / "out")
    assert (early.n, early.k) == (2, 2)
    whole = record(tmp_path / "whole", [CRASH, GOOD, CRASH])
    later = extend(tmp_path / "out/certificate.onnx", whole)
    assert (later.n, later.k) == (3, 2)
    assert verify(later, read(whole)).result == "passed"


def test_certify_refuses_one_run_with_two_verdicts(tmp_path):
    record(tmp_path / "early", [GOOD[:2]])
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


def test_a_run_that_is_cut_at_its_start_is_still_compared(tmp_path):
    (run,) = read(record(tmp_path / "bag", [np.append(GOOD[0], GOOD)]))
    rest = {"stamps_ns": run.stamps_ns[1:], "states": run.states[1:].round(4)}
    cut = replace(run, name="cut", source="cut.csv", **rest)
    assert cut.id not in ("", run.id)
    with pytest.raises(InputError, match="copies: merge"):
        run_classes([run, cut])


@pytest.mark.parametrize("ids", [[], [ID, ID], [ID, OTHER_ID], ["a/b"]], ids=str)
def test_only_a_bag_with_one_valid_id_gives_ids(tmp_path, ids):
    assert [run.id for run in read(record(tmp_path / "bag", [GOOD], ids))] == [""]


def test_another_signal_of_one_bag_has_other_ids(tmp_path):
    bag, other = record(tmp_path / "bag", [GOOD]), {"topic": "/a", "field": "point.y"}
    readings = read(bag), read(bag, problem=rail_problem(other)), read(bag, remap={"map": "world"})
    assert len({run.id for (run,) in readings}) == 3


def test_the_rules_of_earlier_formats_ignore_ids(tmp_path):
    runs = read(record(tmp_path / "bag", [GOOD, GOOD]))
    with pytest.raises(InputError, match="copies: merge"):
        run_classes(runs, replace(PROBLEM, format=2))


def test_ids_are_stored_but_change_no_hash_or_role(tmp_path):
    random = np.random.default_rng(0)
    runs = read(record(tmp_path / "bag", [trip(random) for _ in range(20)]))
    certify(PROBLEM, runs, tmp_path / "out")
    stored = load_certificate(tmp_path / "out/certificate.onnx")
    plain = certify(PROBLEM, [replace(run, recording="") for run in runs])
    assert [record.id for record in stored.runs] == [run.id for run in runs]
    assert [record.hash for record in stored.runs] == [record.hash for record in plain.runs]
    assert roles(stored) == roles(plain)


def test_extract_keeps_the_ids(tmp_path):
    bag, problem = record(tmp_path / "bag", [GOOD, GOOD]), tmp_path / "problem.yaml"
    problem.write_text(json.dumps(PROBLEM.document))
    assert main(["extract", str(problem), str(bag), "-o", str(tmp_path / "csv")]) == 0
    assert [run.id for run in read(tmp_path / "csv")] == [run.id for run in read(bag)]
    assert sorted(run_classes(read(bag, tmp_path / "csv"))) == ["copy"] * 2 + ["usable"] * 2
