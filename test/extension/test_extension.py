"""`extend`: what counts, once, and what comes out."""

import json
import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support import bags
from support.pages import figure_texts, text_of
from support.rail import EPOCH_NS, rail_problem, rail_run, trip, write_log
from support.retraining import assert_trains_again
from support.tampering import altered

from barrier_ros import (
    InputError,
    NoCertificate,
    certify,
    extend,
    load_certificate,
    load_problem,
    plan,
    read_runs,
    replay,
    verify,
)
from barrier_ros.barrier.onnx_graph import to_model
from barrier_ros.certificate.file import save_certificate, to_bytes
from barrier_ros.cli.main import main
from barrier_ros.examples.catalog import EXAMPLES
from barrier_ros.findings.warnings import WarningCode
from barrier_ros.report.risk_charts import violations_so_far
from barrier_ros.stats.anytime_bound import anytime_bound

SAMPLES = Path(__file__).parents[1] / "certificate/samples"
FORMAT1 = SAMPLES / "format1"
EPOCH_S = EPOCH_NS // 10**9
CRASH = 5.5


def trips(count, seed, crashes=0):
    """Those that hold keep well inside the runs that made B."""
    random = np.random.default_rng(seed)
    ends = [CRASH] * crashes + random.uniform(2.7, 2.8, count - crashes).tolist()
    return [trip(random, end) for end in ends]


def made_trips():
    random = np.random.default_rng(0)
    return [trip(random, random.uniform(2, 3.5)) for _ in range(60)]


def made_with(**settings):
    return _made_with(json.dumps(settings))


@cache
def _made_with(settings):
    runs = [rail_run(values, f"made{i}") for i, values in enumerate(made_trips())]
    # Under `holdout`, whether a fresh run holds would depend on which runs trained B.
    return certify(rail_problem(method="pick", **json.loads(settings)), runs)


def write_all(folder, values, start_s=None, name="run", **how):
    """Without `start_s` there is no wall clock."""
    for number, each in enumerate(values):
        at_s = 0 if start_s is None else start_s + 7 * number
        write_log(folder / f"{name}{number}.csv", each, at_s, **how)
    return folder


def counts(certificate):
    return certificate.n, certificate.k


@pytest.fixture(scope="module")
def first():
    return made_with()


@pytest.fixture(params=[None, EPOCH_S], ids=["undated", "dated"])
def start_s(request):
    return request.param


def test_a_growing_folder_counts_each_run_once(first, tmp_path, start_s):
    logs, out = tmp_path / "logs", tmp_path / "out"
    write_all(logs / "monday", trips(50, 1), start_s)
    monday = extend(first, logs, out)
    assert (*counts(monday), monday.epsilon) == (50, 0, anytime_bound(0, 50, 1 - 0.99))
    assert to_model(monday.barrier) == to_model(first.barrier)
    assert to_bytes(extend(out / "certificate.onnx", logs, out)) == to_bytes(monday)

    write_all(logs / "tuesday", trips(30, 2, crashes=3), start_s and start_s + 1000)
    tuesday = extend(out / "certificate.onnx", logs, out)
    assert (*counts(tuesday), tuesday.sampled_entries) == (80, 3, 3)
    assert tuesday.epsilon > monday.epsilon
    assert len({run.name for run in tuesday.runs}) == len(tuesday.runs) == 140
    assert counts(extend(monday, logs / "tuesday")) == counts(extend(first, logs)) == (80, 3)

    loaded = load_certificate(out / "certificate.onnx")
    assert loaded.extension.looks == ((50, 0), (80, 3))
    assert violations_so_far(loaded)[[49, 79]].tolist() == [0, 3]
    assert verify(loaded, read_runs(loaded.problem, [logs])).result == "passed"
    page = (out / "report.html").read_text()
    assert "fresh runs so far" in figure_texts(page)[-1]
    assert "3 recorded runs entered an unsafe set" in text_of(page)


def test_the_runs_that_made_it_never_count(first, tmp_path):
    write_all(tmp_path / "renamed", made_trips(), digits="%.17g")
    write_all(tmp_path / "rounded", made_trips(), name="export", digits="%.3f")
    with pytest.raises(NoCertificate, match="no fresh run"):
        extend(first, tmp_path)
    write_all(tmp_path / "fresh", trips(5, 1))
    assert counts(extend(first, tmp_path)) == (5, 0)


COPIES = {
    "the same": lambda values: (values, 0, {}),
    "rounded": lambda values: (values, 0, {"digits": "%.3f"}),
    "cut short": lambda values: (values[:-4], 0, {}),
    "without its start": lambda values: (values[1:], 0.1, {}),
    "thinned out": lambda values: (values[::2], 0, {"step_s": 0.2, "digits": "%.4f"}),
}


@pytest.mark.parametrize("how", COPIES)
@pytest.mark.parametrize("when", ["beside", "later", "later, beside"])
def test_exports_do_not_count_again(tmp_path, start_s, how, when):
    first = made_with(
        max_gap=0.2, on_end="stop", initial={"box": {"x": [-0.2, 0.6]}}, x={"max_rate": 4}
    )
    values = trips(12, 1, crashes=2)
    logs = write_all(tmp_path / "logs", values, start_s)
    for number, each in enumerate(values):
        copy, late_s, options = COPIES[how](each)
        at_s = late_s + (start_s + 7 * number if start_s else 0)
        write_log(tmp_path / "exports" / f"run{number}.csv", copy, at_s, **options)
    alone = extend(first, logs)
    assert counts(alone) == (12, 2)
    if (how, when, start_s) == ("the same", "beside", None):
        with pytest.raises(InputError, match="--copies merge"):
            extend(first, tmp_path)
        return
    given = tmp_path / "exports" if when == "later" else tmp_path
    found = extend(first if when == "beside" else alone, given)
    assert (*counts(found), found.sampled_entries) == (12, 2, 2)
    again = extend(found, tmp_path)
    assert counts(again) == (12, 2)
    assert to_bytes(extend(again, tmp_path)) == to_bytes(again)
    assert verify(found, read_runs(found.problem, [tmp_path])).result == "passed"


def test_renamed_files_are_known(first, tmp_path, start_s):
    values = trips(12, 1, crashes=2)
    once = extend(first, write_all(tmp_path / "a", values, start_s))
    renamed = write_all(tmp_path / "b", values, start_s, name="other")
    assert to_bytes(extend(once, renamed)) == to_bytes(once)
    assert counts(extend(once, tmp_path)) == (12, 2)


def test_a_crash_that_repeats_is_never_merged_away_unasked(first, tmp_path):
    crash, *others = trips(6, 1, crashes=1)
    once = extend(first, write_all(tmp_path / "a", [crash, *others]))
    write_all(tmp_path / "b", [crash, *trips(5, 2)], name="next")
    for given in (tmp_path, tmp_path / "b"):
        with pytest.raises(InputError, match="cannot tell whether one is a copy"):
            extend(once, given)
        assert counts(extend(once, given, copies="keep")) == (12, 2)
        assert counts(extend(once, given, copies="merge")) == (11, 1)


def test_equal_runs_at_different_times_each_count(first, tmp_path):
    crash, holds = trips(2, 1, crashes=1)
    once = extend(first, write_all(tmp_path / "a", [crash] * 3 + [holds] * 5, EPOCH_S))
    write_all(tmp_path / "b", [crash] * 3 + [holds] * 5, EPOCH_S + 100)
    assert counts(once) == (8, 3)
    assert counts(extend(once, tmp_path)) == counts(extend(once, tmp_path / "b")) == (16, 6)


def test_robots_that_drive_at_the_same_time_each_count(first, tmp_path):
    for number, values in enumerate(trips(300, 1)):
        write_log(tmp_path / f"robot{number}.csv", values, EPOCH_S + number / 997, digits="%.3f")
    assert extend(first, tmp_path).n == 300


def test_rounded_exports_with_an_angle_do_not_count_again(tmp_path):
    example = EXAMPLES["aisle"]
    made, new = ([each.run for each in example.simulate(30, seed)] for seed in (0, 1))
    for folder, runs, digits in (("a", new, "%.17g"), ("b", new, "%.3f"), ("c", made, "%.4f")):
        how = {"digits": digits, "step_s": 0.05, "header": "t,x,y,yaw"}
        for run in runs:
            write_log(tmp_path / folder / f"{run.name}.csv", run.states, **how)
    once = extend(certify(example.problem(), made), tmp_path / "a")
    for given in (tmp_path, [tmp_path / "b", tmp_path / "c"]):
        assert counts(extend(once, given)) == counts(once)


def test_a_scenario_that_now_crashes_is_no_copy_of_its_namesake(first, tmp_path):
    for number, values in enumerate(made_trips()[:3]):
        parted = [*values[:14], *(values[13] + 0.5 * np.arange(1, 4))]
        write_log(tmp_path / f"made{number}.csv", parted, digits="%.17g")
    assert counts(extend(first, tmp_path)) == (3, 3)


def test_crashes_of_robots_on_one_route_at_one_time_each_count(first, tmp_path):
    (route,) = trips(1, 1)
    found = extend(first, write_log(tmp_path / "robot.csv", route, EPOCH_S))
    for number in range(3):
        parted = [*route[:14], *(route[13] + (0.4 + number / 20) * np.arange(1, 3 + number))]
        found = extend(found, write_log(tmp_path / f"robot_{number}.csv", parted, EPOCH_S))
    assert counts(found) == counts(extend(first, tmp_path)) == (4, 3)


def test_a_crash_that_repeats_under_one_name_is_asked_about(first, tmp_path):
    (crash,) = trips(1, 1, crashes=1)
    monday = extend(first, write_all(tmp_path / "a", [crash, *trips(4, 2)]))
    write_all(tmp_path / "b", [crash, *trips(4, 3)])
    with pytest.raises(InputError, match="--copies"):
        extend(monday, tmp_path / "b")
    assert counts(extend(monday, tmp_path / "b", copies="keep")) == (10, 2)


def test_scenarios_that_repeat_in_a_growing_folder_do_not_hide_their_crashes(first, tmp_path):
    scenarios = trips(5, 1, crashes=2)
    monday = extend(first, write_all(tmp_path / "a", [*scenarios, *trips(20, 2)]))
    write_all(tmp_path / "b", [*scenarios, *trips(20, 3)])
    for given in (tmp_path, tmp_path / "b"):
        with pytest.raises(InputError, match="--copies"):
            extend(monday, given)
    assert counts(extend(monday, tmp_path, copies="keep")) == (50, 4)


def test_an_undated_log_may_grow_after_its_crash(first, tmp_path):
    (crash,) = trips(1, 1, crashes=1)
    early = extend(first, write_all(tmp_path, [crash[:-1]]))
    assert counts(extend(early, write_all(tmp_path, [crash]))) == counts(early) == (1, 1)


def test_a_robot_that_is_parked_when_its_log_ends_is_in_no_run_yet(tmp_path):
    first = made_with(start="initial_set", on_end="stop")
    (out,) = trips(1, 1)
    parked = np.random.default_rng(0).normal(0.2, 0.008, 40).clip(0.185, 0.215)
    log = [*out, *out[::-1], 0.19, *parked]
    early = extend(first, write_log(tmp_path / "shift.csv", log[:55], EPOCH_S))
    assert extend(early, write_log(tmp_path / "shift.csv", log, EPOCH_S)).n == early.n == 1


def test_a_robots_coarse_runs_are_no_exports_of_simulated_ones(first, tmp_path):
    write_all(tmp_path, made_trips()[:10], EPOCH_S, name="robot", digits="%.2f")
    assert extend(first, tmp_path).n == 10


def test_smooth_runs_from_nearly_one_start_each_count(first):
    ramps = [rail_run(start + 0.13 * np.arange(21), f"{start}") for start in (0.01, 0.011, 0.0123)]
    assert extend(first, ramps).n == 3


def test_runs_without_samples_each_count(first):
    empty = [rail_run([0], name) for name in "abc"]
    empty = [replace(run, stamps_ns=run.stamps_ns[:0], states=run.states[:0]) for run in empty]
    twice = extend(extend(first, empty[:2]), empty)
    assert (*counts(twice), twice.epsilon) == (3, 3, 1)


@pytest.mark.parametrize(("crashes", "on_end"), [(0, "violation"), (1, "violation"), (1, "stop")])
def test_a_log_that_was_still_being_written_counts_as_it_ends(tmp_path, start_s, crashes, on_end):
    (values,) = trips(1, 1)
    values[-6:] += np.arange(1, 7) * 0.4 * crashes
    write_all(tmp_path, [values[:14]], start_s)
    early = extend(made_with(on_end=on_end), tmp_path)
    assert counts(early) == (1, on_end == "violation")
    write_all(tmp_path, [values], start_s)
    whole = extend(early, tmp_path)
    assert (*counts(whole), whole.sampled_entries) == (1, crashes, crashes)
    assert verify(whole, read_runs(whole.problem, [tmp_path])).result == "passed"


def test_an_export_cannot_undo_a_violation(tmp_path):
    (values,) = trips(1, 1, crashes=1)
    once = extend(made_with(on_end="stop"), write_all(tmp_path / "a", [values], EPOCH_S))
    assert counts(extend(once, write_all(tmp_path / "b", [values[:8]], EPOCH_S))) == (1, 1)


def test_a_recording_in_two_files_does_not_lose_its_crash(tmp_path):
    (values,) = trips(1, 1)
    values[-6:] += np.arange(1, 7) * 0.4
    write_log(tmp_path / "part0.csv", values[:12], EPOCH_S)
    early = extend(made_with(on_end="stop"), tmp_path)
    write_log(tmp_path / "part1.csv", values[12:], EPOCH_S + 1.2)
    assert counts(early) == (1, 0)
    other = write_log(tmp_path / ".other/run.csv", trips(1, 2)[0], EPOCH_S + 99)
    backwards = extend(made_with(on_end="stop"), [other, tmp_path / "part1.csv"])
    assert counts(extend(backwards, tmp_path / "part0.csv")) == (2, 1)
    assert (
        counts(extend(early, tmp_path)) == counts(extend(early, tmp_path / "part1.csv")) == (1, 1)
    )


def test_earlier_nights_are_not_overwritten(first, tmp_path):
    out = tmp_path / "out"
    monday = extend(first, write_all(tmp_path / "a", trips(5, 1, crashes=1)), out)
    with pytest.raises(InputError, match="counts 5 fresh runs that the new certificate would lack"):
        extend(first, write_all(tmp_path / "b", trips(9, 2)), out)
    assert (out / "certificate.onnx").read_bytes() == to_bytes(monday)


def test_a_worse_bound_is_written_whatever_the_accepted_risk(tmp_path):
    extend(made_with(risk=0.2), write_all(tmp_path / "a", trips(3, 1, crashes=3)), tmp_path / "out")
    worse = load_certificate(tmp_path / "out/certificate.onnx")
    assert worse.epsilon == 1
    assert worse.warning_codes[-1] is WarningCode.ABOVE_RISK
    assert verify(worse).result == "passed"
    assert len(replay(worse, read_runs(worse.problem, [tmp_path / "a"]))) == 3


def test_a_run_that_refutes_a_bound_is_refused(first):
    with pytest.raises(InputError, match=r"'leap'.*max_rate.*do not rely on it"):
        extend(first, [rail_run([0, 0.1, 2.5] + [2.5] * 18, "leap")])


def test_a_warning_outlives_the_logs_that_it_is_about(first):
    astray = rail_run(trips(1, 1)[0] + 1, "astray")
    once = extend(first, [astray, rail_run(trips(1, 2)[0], "a")])
    twice = extend(once, [rail_run(trips(1, 3)[0], "b")])
    assert counts(twice) == (2, 0)
    assert [text[:13] for text in twice.warnings] == ["Runs left out"]


def drives(folder, count, seed, frame="map", stops=(), monitor="", samples=21):
    for number, values in enumerate(trips(count, seed)):
        stamps = EPOCH_NS + (100 * seed + 7 * number) * 10**9 + np.arange(21) * 10**8
        messages = []
        for step, (stamp, x) in enumerate(zip(stamps.tolist(), values, strict=True)):
            messages += [("/a", stamp, bags.point(stamp, x, frame=frame))] * (step < samples)
            if stops:
                messages.append(
                    (f"{monitor}/barrier_monitor/stop", stamp + 1, bags.mark(step in stops))
                )
        bags.write_bag(folder / f"drive{seed}_{number}", messages)
    return folder


@pytest.fixture(scope="module")
def on_a_topic():
    return made_with(x={"topic": "/a", "field": "point.x"})


@pytest.mark.parametrize(
    ("stops", "stopped"), [([0, 1], 0), ([20], 0), ([9], 1), (range(21), 1)], ids=str
)
def test_a_run_that_the_monitor_stopped_violates(on_a_topic, tmp_path, stops, stopped):
    found = extend(on_a_topic, drives(tmp_path, 1, 1, stops=stops))
    assert counts(found) == (1, stopped)
    assert ("is stopped by the monitor" in found.runs[-1].reason) == stopped


def test_a_stop_is_found_in_a_namespace_and_survives_extract(on_a_topic, tmp_path):
    logs = drives(tmp_path / "bags", 1, 1, stops=[9], monitor="/robot1")
    (tmp_path / "p.yaml").write_text(json.dumps(on_a_topic.problem.document))
    assert main(["extract", str(tmp_path / "p.yaml"), str(logs), "-o", str(tmp_path / "csv")]) == 0
    assert extend(on_a_topic, logs).k == extend(on_a_topic, tmp_path / "csv").k == 1


def test_a_stop_for_a_dead_sensor_violates_though_runs_may_end_early(tmp_path):
    lenient = made_with(x={"topic": "/a", "field": "point.x"}, on_end="stop")
    assert counts(extend(lenient, drives(tmp_path / "a", 1, 1, samples=9))) == (1, 0)
    assert counts(extend(lenient, drives(tmp_path / "b", 1, 1, stops=[12], samples=9))) == (1, 1)


def test_the_fresh_runs_give_the_frame_and_must_keep_it(on_a_topic, tmp_path):
    once = extend(on_a_topic, drives(tmp_path / "a", 2, 1))
    assert once.frames == {"/a": "map"}
    with pytest.raises(InputError, match="'map' in the certificate but 'odom' in the fresh runs"):
        extend(once, drives(tmp_path / "b", 2, 2, frame="odom"))


@pytest.mark.parametrize("name", ["holdout", "warmup"])
def test_format_1_is_extended(name, tmp_path):
    old = load_certificate(FORMAT1 / f"{name}.onnx")
    logs = shutil.copytree(FORMAT1 / "runs", tmp_path / "logs/old")
    made = read_runs(old.problem, [logs])
    for number, run in enumerate(made[:5]):
        write_log(tmp_path / f"logs/new{number}.csv", run.states * 0.999, EPOCH_S + 7 * number)
    extend(old, tmp_path / "logs", tmp_path / "out")
    new = load_certificate(tmp_path / "out/certificate.onnx")
    assert (new.format, new.n, len(new.runs)) == (3, 5, len(old.runs) + 5)
    assert to_model(new.barrier) == to_model(old.barrier)
    assert main(["verify", str(tmp_path / "out/certificate.onnx"), str(tmp_path / "logs")]) == 0

    export = tmp_path / "export.csv"
    write_log(export, made[0].states, made[0].stamps_ns[0] / 1e9, digits="%.2f")
    assert extend(new, export).n == 5
    same_name = extend(old, export.rename(tmp_path / f"{made[0].name}.csv"))
    assert same_name.warning_codes[-1] is WarningCode.TRAINING_NAMES_REUSED
    fresh = read_runs(old.problem, [tmp_path / "logs/new0.csv"])
    assert extend(old, fresh).warning_codes[-1] is WarningCode.READ_AS_FORMAT_1


def test_verify_finds_what_was_changed(first, tmp_path):
    logs = write_all(tmp_path / "logs", trips(10, 1, crashes=1))
    honest, runs = extend(first, logs), read_runs(first.problem, [logs])

    def fault(certificate, given=None):
        *_, check = (c for c in verify(certificate, given).checks if c.result == "failed")
        return check.detail

    def forged(n, **changes):
        records = (*honest.runs[:60], replace(honest.runs[60], **changes), *honest.runs[61:])
        return replace(honest, runs=records, n=n, k=0, epsilon=anytime_bound(0, n, 0.01))

    assert "but k = 1, n = 10 give" in fault(replace(honest, epsilon=honest.epsilon * 0.99))
    assert "'run0' is missing" in fault(honest, runs[1:])
    assert "not among" in fault(honest, [*runs, rail_run(trips(1, 2)[0])])
    assert "'run0' violates" in fault(forged(10, violates=False), runs)
    assert "left out" in fault(forged(9, role="left_out", violates=None), runs)
    assert "no run that counts" in fault(forged(9, role="copy", violates=None))
    assert "cannot have the role" in fault(forged(9, role="training"))

    save_certificate(honest, tmp_path / "c.onnx")
    with pytest.raises(InputError, match="damaged"):
        load_certificate(altered(tmp_path / "c.onnx", tmp_path / "d.onnx", n=11))
    with pytest.raises(InputError, match="'sketches' do not fit"):
        extend(altered(tmp_path / "c.onnx", tmp_path / "d.onnx", sketches="AAAA"), logs)


def test_the_command_and_its_plan(first, tmp_path, capsys):
    path, logs = tmp_path / "certificate.onnx", write_all(tmp_path / "a", trips(30, 1, crashes=1))
    save_certificate(first, path)
    assert main(["extend", str(path), str(logs), "-o", str(tmp_path), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["n"], result["k"], result["added"]) == (30, 1, 30)
    assert main(["extend", str(path), str(logs), "-o", str(tmp_path)]) == 0
    assert "Added 0 fresh runs" in capsys.readouterr().out

    assert main(["plan", "--risk", "5%", "--certificate", str(path), "-k", "2", "--json"]) == 0
    more = json.loads(capsys.readouterr().out)["plans"][0]["runs"]
    assert anytime_bound(3, 30 + more, 0.01) <= 0.05 < anytime_bound(3, 29 + more, 0.01)
    assert plan(0.9, certificate=load_certificate(path)).runs == 0
    assert plan(0.05, certificate=first).runs == plan(0.05, method="extend").runs


def test_the_samples_of_format_2_know_their_runs(tmp_path):
    folder, sample = SAMPLES / "format2", load_certificate(SAMPLES / "format2_extended.onnx")
    problem, first = load_problem(folder / "problem.yaml"), load_certificate(folder / "first.onnx")
    made = read_runs(problem, [folder / "made"])
    *checks, retraining = (check.result for check in verify(first, made).checks)
    assert checks == ["passed"] * 4
    assert retraining in ("passed", "not reproducible here")
    assert_trains_again(first, made, tolerance=1e-6)
    # Format 2 stores the sentence of a finding, but not its details.
    again, stored = (
        [(replace(r, finding=None), r.finding and r.finding.code) for r in certificate.runs]
        for certificate in (extend(first, [folder / "made", folder / "fresh"]), sample)
    )
    assert again == stored
    assert sample.runs[-1].reason.startswith("is stopped by the monitor")

    for run in made:
        start_s = run.stamps_ns[0] / 1e9
        write_log(tmp_path / f"of_{run.name}.csv", run.states[:, 1], start_s, digits="%.3f")
    assert counts(extend(sample, tmp_path)) == (4, 1)
