"""`certify`, `extend`, `verify` and `plan` on runs that are chained or come in groups."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.integrate import quad
from support.courier import (
    DAY_NS,
    MIDNIGHT_NS,
    courier_problem,
    drives,
    failing,
    fleet,
    shifts,
    shuffled,
    through,
    write_table,
)
from support.pages import figure_texts, text_of

from barrier_ros import (
    InputError,
    NoCertificate,
    Run,
    assumptions,
    certify,
    claim,
    extend,
    load_certificate,
    plan,
    read_runs,
    verify,
)
from barrier_ros.certificate.claim import mean_risk
from barrier_ros.certificate.file import save_certificate
from barrier_ros.cli.main import main
from barrier_ros.findings.warnings import WarningCode
from barrier_ros.stats.anytime_bound import anytime_bound, mean_risk_bound
from barrier_ros.stats.risk_bounds import binomial_bound, compression_bound

BETA = 1 - 0.99
LATER_NS = MIDNIGHT_NS + 100 * DAY_NS


@cache
def first_certificate(**settings):
    """Its envelope is so wide that only the runs made by `failing` violate."""
    certificate = certify(courier_problem(**settings), shifts(10, first=-10))
    barrier = certificate.barrier
    return replace(certificate, barrier=replace(barrier, body=barrier.body.widened(1e6)))


def failures(certificate, runs=None):
    return [c.detail for c in verify(certificate, runs).checks if c.result == "failed"]


def test_the_bound_that_needs_no_assumption():
    assert mean_risk_bound(0, 100, 0.01) == pytest.approx(0.06317, abs=5e-6)
    assert mean_risk_bound(20, 1000, 0.01) == pytest.approx(0.03914, abs=5e-6)
    assert mean_risk_bound(0, 1, 0.01) == mean_risk_bound(3, 3, 0.01) == 1


@pytest.mark.parametrize(("k", "n"), [(0, 2), (0, 30), (4, 9), (20, 300)])
def test_the_martingale_is_above_its_threshold_at_that_bound(k, n):
    p = mean_risk_bound(k, n, 0.01)
    assert p > anytime_bound(k, n, 0.01)
    assert quad(lambda t: t**k / (1 - (1 - t) * p) ** n, 0, 1, points=[1 - p])[0] >= 100


def test_chained_holdout_uses_half_of_the_runs_at_half_the_level(tmp_path):
    runs = failing(drives(100, source="monday.csv"), 20, 30, 31, 70)
    certify(courier_problem(), runs, tmp_path)
    certificate = load_certificate(tmp_path / "certificate.onnx")
    assert (certificate.k, certificate.n) == (3, 79)
    assert certificate.epsilon == binomial_bound(1, 39, BETA / 2 / (2 * 3))
    assert "79 runs from 1 day and 1 log, and assumes that the runs are chained" in claim(
        certificate
    )
    assert "detected" in assumptions(certificate)[0]
    assert "that for 1 of 39 independent runs" in text_of((tmp_path / "report.html").read_text())
    assert not failures(certificate, shuffled(runs))


def test_the_threshold_drops_only_as_far_as_the_chained_bound_allows():
    certificate = certify(courier_problem(risk=0.3), drives(200))
    half = certificate.k // 2 + 1
    assert certificate.k % 2
    assert certificate.epsilon <= 0.3 < binomial_bound(half, 79, BETA / 2 / (half + 1) / (half + 2))


def test_chained_runs_in_an_unknown_order_lose_two_runs_for_each_training_run():
    runs = drives(100, chained=False, start_ns=None)
    certificate = certify(courier_problem(chained=True, risk=0.6), runs)
    assert certificate.bound_counts == (certificate.k, 80 - 2 * 20)
    assert certificate.epsilon <= 0.6
    with pytest.raises(NoCertificate, match="which run came before"):
        certify(courier_problem(chained=True, method="pick"), runs)


def test_a_skipped_run_has_no_influence_on_a_compression_method():
    problem, runs = courier_problem(method="pick", warmup=0.3), drives(80)
    certificate = certify(problem, runs)
    assert certificate.n == 27
    assert certificate.epsilon == compression_bound(certificate.k, 27, BETA)
    assert not failures(certificate, runs)
    other = certify(problem, failing(runs, 26))
    assert (other.runs[26].role, other.epsilon) == ("skipped", certificate.epsilon)
    assert other.barrier(runs[0].states).tolist() == certificate.barrier(runs[0].states).tolist()


def test_declaring_chained_runs_independent_gives_a_warning():
    certificate = certify(courier_problem(chained=False), drives(40))
    assert certificate.n == 32
    assert WarningCode.SEEM_CHAINED in certificate.warning_codes


def test_a_chain_that_begins_later_and_comes_one_run_at_a_time(tmp_path):
    first, chain = first_certificate(), failing(drives(20, 1, start_ns=LATER_NS), 3, 9, 15)
    certificate = extend(first, shifts(20))
    assert certificate.epsilon == anytime_bound(0, 80, BETA)
    for run in chain:
        save_certificate(extend(certificate, [run]), tmp_path / "c.onnx")
        certificate = load_certificate(tmp_path / "c.onnx")
    assert (certificate.k, certificate.n) == (3, 100)
    assert certificate.epsilon == anytime_bound(1, 50, BETA / 2)
    assert certificate.epsilon == extend(first, shifts(20) + chain).epsilon
    assert mean_risk(certificate) == mean_risk_bound(3, 100, BETA)
    assert not failures(certificate, shifts(20) + chain)


def test_the_fresh_run_that_follows_the_last_run_of_b_is_discounted():
    runs = drives(100)
    certificate = extend(certify(courier_problem(), runs[:60]), runs[60:])
    assert (certificate.n, certificate.bound_counts[1]) == (40, 39)


def test_chains_that_grow_side_by_side_round_half_of_k_up():
    certificate = extend(first_certificate(), failing(fleet(3, 20), 7))
    assert certificate.epsilon == anytime_bound(1, 30, BETA / 2)
    assert not failures(certificate)


@pytest.mark.parametrize("group", ["day", "log", "folder"])
def test_thirty_clean_groups(group):
    certificate = extend(first_certificate(group=group), shifts(30, hour=23.995))
    assert certificate.epsilon == pytest.approx(0.192, abs=5e-4)
    assert (certificate.n, certificate.bound_counts) == (120, (0, 30))
    assert f"a random run of a new {group}" in claim(certificate)
    assert f"30 days and 30 logs, and assumes that the {group}s are" in claim(certificate)


def test_certify_splits_by_group_and_no_test_group_moves_the_threshold(tmp_path):
    problem, runs = courier_problem(group="day"), shifts(20, 8)
    certificate = certify(problem, runs, tmp_path)
    roles = np.array([record.role for record in certificate.runs]).reshape(20, 8)
    assert (roles == roles[:, :1]).all()
    assert (roles[:, 0] == "test").sum() == 16
    assert certificate.barrier.shift == 0
    assert not any(r.violates for r in certificate.runs if r.role == "training")
    assert certificate.epsilon == anytime_bound(-(-certificate.k // 8), 16, BETA)
    assert "days recorded" in figure_texts((tmp_path / "report.html").read_text())[-1]
    renamed = [replace(run, name=f"r{i}", source="all.csv") for i, run in enumerate(runs[::-1])]
    assert certify(problem, renamed).epsilon == certificate.epsilon
    assert not failures(load_certificate(tmp_path / "certificate.onnx"), runs)


def test_each_group_adds_its_fraction_of_violations():
    # Ten tenths are exactly 1, although their floating-point sum is not.
    runs = failing(shifts(10, 10), *range(0, 100, 10)) + shifts(5, 2, first=10)
    first = first_certificate(group="day")
    assert extend(first, runs).bound_counts == (1, 15)
    assert extend(first, failing(runs, 100)).bound_counts == (2, 15)


@pytest.mark.parametrize("group", ["day", "log", "folder"])
def test_a_group_that_comes_in_two_batches_counts_once(group, tmp_path):
    runs, first = failing(shifts(3, 6), 1), first_certificate(group=group)
    for day in range(3):
        write_table(tmp_path / f"day{day}/a.csv", runs[6 * day : 6 * day + 3])
    morning = extend(first, tmp_path)
    for day in range(3):
        whole = group == "log"
        rest = runs[6 * day + 3 * (not whole) : 6 * day + 6]
        write_table(tmp_path / f"day{day}/{'a' if whole else 'b'}.csv", rest)
    evening = extend(morning, sorted(tmp_path.glob("*/a.csv" if group == "log" else "*/b.csv")))
    assert (evening.n, evening.bound_counts) == (18, (1, 3))
    assert evening.independence == extend(first, tmp_path).independence
    assert WarningCode.GROUP_GREW in evening.warning_codes
    assert not failures(evening, read_runs(first.problem, [tmp_path]))


def test_a_folder_that_moves_and_grows_counts_once(tmp_path):
    runs = shifts(1, 6)
    write_table(tmp_path / "inbox/a.csv", runs[:3])
    before = extend(first_certificate(group="folder"), tmp_path)
    write_table((tmp_path / "inbox").rename(tmp_path / "archive") / "b.csv", runs[3:])
    assert extend(before, tmp_path).bound_counts == (0, 1)


def test_more_runs_of_a_day_that_made_b_add_no_day():
    late = drives(5, 7, chained=False, start_ns=MIDNIGHT_NS - DAY_NS // 2)
    assert extend(first_certificate(group="day"), late + shifts(3)).bound_counts == (0, 3)


def test_a_chain_across_groups_does_not_make_them_look_independent():
    runs = [replace(run, source=f"{run.name}.csv") for run in drives(40, start_ns=LATER_NS)]
    first = first_certificate(group="log")
    assert extend(first, runs).bound_counts == (0, 20)
    runs = [replace(run, source=f"{index // 10}.csv") for index, run in enumerate(runs)]
    certificate = extend(first, runs)
    assert (certificate.bound_counts, certificate.independence.discounted) == ((0, 4), 3)


def test_runs_without_a_group_are_refused_or_count_only_against_the_claim():
    undated = drives(20, chained=False, start_ns=None)
    for group, cause in (("day", "wall-clock stamps"), ("log", "source"), ("folder", "source")):
        with pytest.raises(NoCertificate, match=cause):
            certify(courier_problem(group=group), undated)
        with pytest.raises(NoCertificate, match=cause):
            extend(first_certificate(group=group), undated)
    empty = Run("empty", np.zeros(0, int), np.zeros((0, 2)))
    mixed = extend(first_certificate(group="day"), [*shifts(5), *undated, empty])
    assert mixed.bound_counts == (1, 5)


@pytest.mark.parametrize(("folder", "dated"), [("sorted_out", True), ("Crashes", False)])
def test_failures_that_were_moved_to_a_folder_are_refused(folder, dated):
    runs = [
        replace(run, source=f"/logs/{folder}/{run.name}.csv") if len(run.states) < 11 else run
        for run in failing(shifts(10), *range(1, 40, 4))
    ]
    if not dated:
        runs = [replace(run, stamps_ns=run.stamps_ns - run.stamps_ns[0]) for run in runs]
    with pytest.raises(NoCertificate, match="seems to collect runs that failed"):
        certify(courier_problem(group="folder"), runs)
    with pytest.raises(NoCertificate, match="seems to collect runs that failed"):
        extend(first_certificate(group="folder"), runs)


def test_a_folder_of_a_bad_day_counts_with_a_warning():
    certificate = extend(first_certificate(group="folder"), failing(shifts(10), 4, 5, 6, 7))
    assert certificate.bound_counts == (1, 10)
    assert WarningCode.WHOLE_GROUP_VIOLATES in certificate.warning_codes


def test_a_group_needs_holdout_and_more_than_one_group():
    with pytest.raises(InputError, match="group: needs `method: holdout`"):
        courier_problem(group="day", method="pick")
    with pytest.raises(NoCertificate, match="too few days"):
        certify(courier_problem(group="day"), shifts(1, 20))
    with pytest.raises(NoCertificate, match="record at least 77 days rather than 10"):
        certify(courier_problem(group="day", risk=0.1), shifts(10))


def test_days_that_differ_give_a_warning_even_if_each_comes_alone():
    differ = {WarningCode.DAYS_DIFFER, WarningCode.LOGS_DIFFER}
    runs, certificate = failing(shifts(4, 15), *range(15, 25)), first_certificate()
    assert not differ & {*extend(certificate, shifts(4, 15)).warning_codes}
    assert not differ & {*extend(first_certificate(group="day"), runs).warning_codes}
    for day in range(4):
        certificate = extend(certificate, runs[15 * day : 15 * day + 15])
    assert differ <= {*certificate.warning_codes}
    assert differ <= {*certify(courier_problem(), runs).warning_codes}


def test_verify_finds_a_claim_of_more_independence():
    runs = drives(40, start_ns=LATER_NS, source="one.csv")
    honest = extend(first_certificate(), runs)
    plain = {"problem": first_certificate().problem, "epsilon": anytime_bound(0, 40, BETA)}
    unchained = replace(honest, **plain, independence=replace(honest.independence, chained=False))
    assert "its runs give" in failures(unchained)[0]
    silent = replace(honest, **plain, independence=None, run_table=b"")
    assert "chains and groups give" in failures(silent, runs)[0]
    more_days = replace(honest, independence=replace(honest.independence, days=9))
    assert "its runs give" in failures(more_days)[0]
    # These files are consistent in themselves, so only the runs can show what is wrong.
    in_many_logs = [replace(run, source=run.name) for run in runs]
    assert "from 1 log, not from 40" in failures(extend(first_certificate(), in_many_logs), runs)[0]
    runs = shifts(10)
    certificate = certify(courier_problem(), runs)
    undated = [replace(run, stamps_ns=run.stamps_ns - run.stamps_ns[0]) for run in runs]
    assert "from 0 days, not from 10" in failures(certificate, undated)[0]


def test_the_files_of_one_recording_are_one_log():
    runs = [replace(run, id=f"recording/{index}/0") for index, run in enumerate(shifts(3))]
    empty = Run("empty", np.zeros(0, int), np.zeros((0, 2)), source=runs[0].source)
    before = extend(first_certificate(group="log"), [empty, *runs[:8]])
    assert extend(before, runs[8:]).independence.logs == 1


def as_format_2(certificate):
    problem = replace(certificate.problem, format=2)
    return replace(certificate, problem=problem, format=2, independence=None, run_table=b"")


def test_verify_warns_of_what_format_2_overlooked():
    runs = drives(30)
    old = as_format_2(certify(courier_problem(chained=False), runs))
    assert "start where others ended" in verify(old, runs).warnings[-1]
    assert "from 1 day and an unknown number of logs" in claim(old)
    repeats = [
        replace(runs[index % 3], name=f"r{index}", stamps_ns=run.stamps_ns)
        for index, run in enumerate(runs)
    ]
    old = as_format_2(certify(courier_problem(chained=False), repeats))
    assert "spread equal runs evenly" in verify(old).warnings[-1]


def test_a_certificate_of_format_2_is_extended_by_chained_runs():
    runs = drives(41, start_ns=LATER_NS)
    certificate = extend(as_format_2(first_certificate()), runs)
    assert certificate.epsilon == anytime_bound(0, 20, BETA / 2)
    assert certificate.independence.discounted == 1
    assert not failures(certificate, runs)


def test_plan_gives_the_fewest_chained_runs_and_groups():
    needed = plan(0.3, method="holdout", chained=True).runs
    assert certify(courier_problem(), drives(needed)).epsilon <= 0.3
    assert certify(courier_problem(), drives(needed - 1)).epsilon > 0.3
    assert plan(0.1, chained=True).runs == 2 * plan(0.1).runs
    assert plan(0.192, method="extend", group="day").runs == 30
    assert plan(0.192, method="holdout", group="day").runs == 37
    assert plan(0.0632, method="extend").runs_for_mean_risk == 100
    so_far = extend(first_certificate(group="day"), shifts(12))
    assert plan(0.192, certificate=so_far).runs == 18
    with pytest.raises(InputError, match="holdout or extend"):
        plan(0.1, group="day")


def test_the_commands_print_the_days_and_the_statement(tmp_path, capsys):
    path = tmp_path / "certificate.onnx"
    save_certificate(first_certificate(group="day"), path)
    logs = write_table(tmp_path / "all.csv", shifts(25))
    assert main(["extend", str(path), str(logs), "-o", str(tmp_path)]) == 0
    page = (tmp_path / "report.html").read_text()
    for text in (capsys.readouterr().out, text_of(page)):
        assert "100 runs from 25 days and 1 log" in text
        assert "averaged at most 6.317% over the 100 fresh runs" in text
    assert "fresh days so far" in figure_texts(page)[-1]
    assert main(["inspect", str(path), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["independence"]["days"], result["independence"]["logs"]) == (25, 1)
    assert result["mean_risk"] == mean_risk_bound(0, 100, BETA) < result["epsilon"]
    assert main(["plan", "--risk", "19.2%", "--certificate", str(path), "-k", "0"]) == 0
    assert "More days" in capsys.readouterr().out
    assert main(["plan", "--risk", "19.2%", "--group", "log", "-k", "0", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["extend"][0]["runs"] == 30


@pytest.mark.parametrize("option", ["--chained", "--group=day"])
def test_plan_says_what_its_figures_count(capsys, option):
    assert main(["plan", "--risk", "20%", "-k", "1", option]) == 0
    printed = capsys.readouterr().out
    assert "runs, no assumption" in printed
    assert ("next even k" in printed) == (option == "--chained")


def test_the_report_shows_a_fleet_whose_first_fresh_runs_are_all_discounted(tmp_path):
    runs = fleet(4, 20)
    certificate = extend(certify(courier_problem(), runs[:40]), runs[40:], tmp_path)
    assert certificate.bound_counts == (certificate.k, 36)
    assert "fresh runs so far" in figure_texts((tmp_path / "report.html").read_text())[-1]


def test_one_drive_that_is_cut_into_runs_gives_a_warning():
    runs = through(7 + np.random.default_rng(0).normal(0, 0.4, (61, 2)).cumsum(axis=0))
    for certificate in (certify(courier_problem(), runs), extend(first_certificate(), runs)):
        assert WarningCode.ENDS_FOLLOW_STARTS in certificate.warning_codes
        assert "does not depend on where it started" in assumptions(certificate)[0]
    assert not certify(courier_problem(), drives(60)).warning_codes


@pytest.mark.parametrize("recording", ["", "recording/"])
@pytest.mark.parametrize("event", ["event:{}-0badf00d", "goal:" + "a1" * 16 + "-{}"])
def test_days_on_which_no_run_has_samples_count_as_days(recording, event):
    runs = [replace(run, source="month.mcap") for run in shifts(20)]
    runs[20:40] = [
        replace(
            run,
            stamps_ns=run.stamps_ns[:0],
            states=run.states[:0],
            id=recording + event.format(run.stamps_ns[0]),
        )
        for run in runs[20:40]
    ]
    certificate = extend(first_certificate(group="day"), runs)
    assert certificate.bound_counts == (5, 20)
    assert not failures(certificate, runs)


@pytest.mark.parametrize("has_metadata", [True, False])
def test_a_bag_is_in_the_same_folder_when_its_file_is_given(tmp_path, has_metadata):
    runs = shifts(1, 6)
    for index, run in enumerate(runs):
        (bag := tmp_path / f"bag{index}").mkdir()
        if has_metadata:
            (bag / "metadata.yaml").touch()
        file = bag / ("renamed_0.mcap" if has_metadata else f"{bag.name}_0.mcap")
        runs[index] = replace(run, source=str(file if index else bag))
    assert extend(first_certificate(group="folder"), runs).bound_counts == (0, 1)


def test_a_later_file_of_a_bag_is_no_group_of_its_own(tmp_path):
    first, second = (
        replace(run, source=str(tmp_path / "shift" / f"shift_{number}.mcap"))
        for number, run in enumerate(shifts(1, 2))
    )
    certificate = extend(first_certificate(group="log"), [first])
    with pytest.raises(NoCertificate, match="later part of a bag"):
        extend(certificate, [second])
