"""A log that was still being written when `extend` first read it counts once, as it ended."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support import bags
from support.rail import EPOCH_NS, RAIL, rail_problem, rail_run, trip

from barrier_ros import certify, extend, read_runs
from barrier_ros.runs.consistency import classify_runs
from barrier_ros.runs.duplicates.mark_duplicates import mark_duplicates

WAY = trip(np.random.default_rng(3), 2.75) + 1e-9
WAY = np.append(WAY, WAY[-1] + np.array([0.01, 0.02, 0.03]))


@cache
def made(on_end="violation", topics=False):
    random = np.random.default_rng(0)
    runs = [rail_run(trip(random, random.uniform(2, 3.5)), f"made{i}") for i in range(60)]
    if not topics:
        return certify(rail_problem(method="pick", on_end=on_end), runs)
    state = {
        name: RAIL["state"]["x"] | {"topic": f"/{name}", "field": "point.x"} for name in ("x", "z")
    }
    runs = [replace(run, states=np.repeat(run.states, 2, axis=1)) for run in runs]
    return certify(rail_problem(method="pick", state=state, latency=0.2), runs)


def table(rows, start_s, values=WAY):
    lines = [f"{start_s + 0.1 * i:.1f},{x!r}" for i, x in enumerate(values[:rows].tolist())]
    return "\n".join(["t,x", *lines])


def counts(certificate):
    return certificate.n, certificate.k


@pytest.mark.parametrize("on_end", ["violation", "stop"])
@pytest.mark.parametrize("start_s", [0, EPOCH_NS // 10**9], ids=["undated", "dated"])
@pytest.mark.parametrize("rows", [1, 2, 9, 21, 24])
def test_a_table_that_was_cut_inside_its_last_number_counts_once(tmp_path, on_end, start_s, rows):
    path, text = tmp_path / "trip.csv", table(rows, start_s)
    path.write_text(text[: text.rindex(".") + 3])
    early = extend(made(on_end), path)
    path.write_text(table(24, start_s) + "\n")
    # Without a date, so few samples cannot show that the violation was no run of its own.
    in_doubt = rows < 9 and not start_s and on_end == "violation"
    assert counts(extend(early, path)) == ((2, 1) if in_doubt else (1, 0))


def test_a_cut_table_may_be_renamed_when_it_is_complete(tmp_path):
    (tmp_path / "part.csv").write_text(table(22, 0)[:-12])
    (tmp_path / "whole.csv").write_text(table(24, 0) + "\n")
    assert counts(extend(extend(made(), tmp_path / "part.csv"), tmp_path / "whole.csv")) == (1, 0)


def test_a_crash_in_the_rest_of_a_cut_table_counts(tmp_path):
    path = tmp_path / "trip.csv"
    path.write_text(table(12, 0)[:-12])
    early = extend(made("stop"), path)
    path.write_text(table(21, 0, np.append(WAY[:12], WAY[11] + 0.45 * np.arange(1, 10))))
    assert (counts(early), counts(extend(early, path))) == ((1, 0), (1, 1))


def test_another_run_under_the_name_of_a_short_one_hides_no_violation(tmp_path):
    path = tmp_path / "trip.csv"
    path.write_text(table(12, 0))
    early = extend(made(), path)
    path.write_text(table(21, 0, trip(np.random.default_rng(4), 2.75)))
    assert counts(extend(early, path)) == (2, 1)


@pytest.mark.parametrize("start_ns", [10**10, EPOCH_NS], ids=["simulated", "dated"])
@pytest.mark.parametrize("written", [19, 20, 33])
def test_a_bag_whose_last_samples_lacked_a_topic_counts_once(tmp_path, start_ns, written):
    late = [(t, ns + 150 * bags.MS, m) for t, ns, m in bags.drive(WAY, start_ns, "/z")]
    messages = sorted(bags.drive(WAY, start_ns, "/x") + late, key=lambda each: each[1])
    path = bags.write_mcap(tmp_path / "trip.mcap", messages[:written], finish=False)
    early = extend(made(topics=True), path)
    bags.write_mcap(path, messages)
    assert (counts(early), counts(extend(early, path))) == ((1, 1), (1, 0))


@pytest.mark.parametrize("digits", [0, 1, 3, 12])
def test_a_cut_copy_counts_once_beside_its_complete_table(tmp_path, digits):
    text = table(24, 0)
    (tmp_path / "part.csv").write_text(text[: text.rindex(".") + 1 + digits])
    (tmp_path / "whole.csv").write_text(text + "\n")
    copies = None if digits else "merge"  # Without its decimals, the cut copy violates.
    assert extend(made(), tmp_path, copies=copies).n == 1
    problem = rail_problem(copies="merge", too_fast="violation")
    if digits:
        found = mark_duplicates(problem, classify_runs(problem, read_runs(problem, [tmp_path])))
        assert sum(each.counted for each in found) == 1


def test_runs_that_part_at_their_last_sample_are_two(tmp_path):
    (tmp_path / "one.csv").write_text(table(24, 0) + "\n")
    (tmp_path / "other.csv").write_text(table(24, 0, np.append(WAY[:23], WAY[23] - 0.02)) + "\n")
    assert extend(made(), tmp_path).n == 2
