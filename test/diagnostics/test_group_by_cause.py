import json
import math

import numpy as np
import pytest
from support.bags import EPOCH_NS, MS, point, write_bag

from barrier_ros import NoCertificate, Run, certify, parse_problem, read_runs
from barrier_ros.cli.main import main
from barrier_ros.diagnostics import catalog
from barrier_ros.diagnostics.group_by_cause import find_faults
from barrier_ros.runs.consistency import classify_runs
from barrier_ros.synthesis.pipeline import synthesize

TIMES = np.arange(401) / 100
X = {"range": [-4, 8], "max_rate": 1, "error": 0.002, "topic": "/a", "field": "point.x"}
CART = {"state": {"x": X}, "unsafe": {"wall": "x >= 7"}, "horizon": 3.5, "max_gap": 0.15}


def cart(**settings):
    return parse_problem({**CART, "method": "holdout", **settings})


def runs_of(change, count=6):
    """Return drives at 0.5 m/s, whose times and positions `change` has altered."""
    runs = []
    for seed in range(count):
        noise = np.random.default_rng(seed).normal(0, 0.0003, len(TIMES))
        times, xs = change(TIMES, 0.5 * TIMES + noise + seed / 100)
        runs.append(Run(f"run{seed}", np.round(times * 1e9).astype(np.int64), xs[:, None]))
    return runs


def every_other(xs):
    return np.arange(len(xs)) % 2


CAUSES = {
    "wrap around by 2π": ("angle: true", lambda t, x: (t, (x + 2 + math.pi) % math.tau - math.pi)),
    "two sources on one topic": ("child_frame", lambda t, x: (t, x * (1 + 0.1 * every_other(x)))),
    "stamps in bursts": ("to error", lambda t, x: (np.floor(t * 10 + 1e-6) / 10 + t / 1e3, x)),
    "clock likely steps": ("time: receive", lambda t, x: (t + 0.5 * (t > 2), x)),
    "likely latched": ("from tf", lambda t, x: (t + 40 * (t > 0), x)),
    "a jump in x": ("too_fast: violation", lambda t, x: (t, x + 0.8 * (t > 2))),
    "more noise": ("error", lambda t, x: (t, x + np.random.default_rng(9).normal(0, 0.01, 401))),
    "coarser rounding": ("error", lambda t, x: (t, x.round(1))),
    "faster in x than max_rate": ("real limit", lambda t, x: (t, 3 * x)),
    "have a gap (": ("raise max_gap", lambda t, x: (t[abs(t - 2) > 0.2], x[abs(t - 2) > 0.2])),
    "leave the domain in x": ("ranges", lambda t, x: (t, -3 - x)),
    "within the warning margin": ("margin (x 0.152)", lambda t, x: (t, x + 5.12)),
    "end early": ("on_end: stop", lambda t, x: (t[:200], x[:200])),
}


@pytest.mark.parametrize("cause", CAUSES)
def test_a_refusal_names_the_one_cause_and_its_key(cause):
    key, change = CAUSES[cause]
    with pytest.raises(NoCertificate) as caught:
        certify(cart(), runs_of(change))
    ((description, advice),) = caught.value.faults
    assert cause in description and description in caught.value.cause
    assert key in advice and advice in caught.value.advice
    assert "Do not reuse these runs" in caught.value.advice


def faults_of(change, count=6):
    return find_faults(cart(), classify_runs(cart(), runs_of(change, count)))


def test_a_first_finding_does_not_hide_later_ones():
    recorded = abs(TIMES - 1) > 0.2
    faults = faults_of(lambda t, x: (t[recorded], x[recorded] + 5.8))
    assert [fault.kind for fault in faults] == [catalog.GAP, catalog.ENTERS_UNSAFE_SET]


def test_a_jump_after_an_invalid_sample_is_found():
    faults = faults_of(lambda t, x: (t, np.where(t == 1, np.nan, x + 0.8 * (t > 2))))
    assert [fault.kind for fault in faults] == [catalog.INVALID_VALUE, catalog.JUMP]


@pytest.mark.parametrize(("count", "words"), [(1, "1 run ends early"), (2, "2 runs end early")])
def test_the_verb_agrees_with_the_number_of_runs(count, words):
    (fault,) = faults_of(lambda t, x: (t[:200], x[:200]), count)
    assert fault.cause == f"{words} ('run0' lasts 1.99 s of 3.5 s)"


def test_healthy_runs_have_no_fault():
    assert faults_of(lambda t, x: (t, x)) == []


def bag_whose_clock_steps_back(tmp_path, back_ms):
    arrivals = [EPOCH_NS + step * 10 * MS for step in range(400)]
    messages = [
        ("/a", ns, point(ns - back_ms * MS * (step > 250), step / 200))
        for step, ns in enumerate(arrivals)
    ]
    return write_bag(tmp_path / "bag", messages)


@pytest.mark.parametrize("back_ms", [100, 2000])
def test_a_clock_that_steps_back_in_a_bag(tmp_path, back_ms):
    runs = read_runs(cart(), [bag_whose_clock_steps_back(tmp_path, back_ms)])
    faults = find_faults(cart(), classify_runs(cart(), runs))
    assert any("clock" in fault.cause and "time: receive" in fault.advice for fault in faults)
    assert not any("on_end" in fault.advice for fault in faults)


@pytest.mark.parametrize("as_released", [False, True])
def test_extracted_runs_still_show_a_clock_that_steps_back(tmp_path, as_released):
    problem, folder = tmp_path / "problem.yaml", tmp_path / "runs"
    problem.write_text(json.dumps(CART))
    bag = bag_whose_clock_steps_back(tmp_path, 100)
    assert main(["extract", str(problem), str(bag), "-o", str(folder)]) == 0
    if as_released:
        manifest = json.loads((folder / "extracted.json").read_text())
        (entry,) = manifest["barrier_ros_extract_1"].values()
        del entry["late_readings"]
        entry["notes"] = ["late messages on /a left out: 9"]
        (folder / "extracted.json").write_text(json.dumps(manifest))
    (fault,) = find_faults(cart(), classify_runs(cart(), read_runs(cart(), [folder])))
    assert fault.kind is catalog.JUMP_FROM_CLOCK_STEP


def test_all_that_is_wrong_is_listed_at_once_even_behind_a_wrong_initial_set():
    def faulty(t, x):
        kept = (abs(t - 2) > 0.2) & (t < 3)
        return t[kept], (-3 - x + 0.3 * (t > 1))[kept]

    with pytest.raises(NoCertificate) as caught:
        certify(cart(initial={"box": {"x": [0, 1]}}), runs_of(faulty))
    assert len(caught.value.faults) == 5
    for words in ("outside the initial set", "a jump", "a gap", "leave the domain", "end early"):
        assert words in caught.value.cause


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"horizon": 5}, "all 8 judged runs count against the claim; 10 runs end early"),
        ({"risk": 0.01}, "as 8 judged runs are too few"),
    ],
)
def test_runs_that_rule_out_a_certificate_are_refused_before_training(settings, words):
    stages = []
    runs = runs_of(lambda t, x: (t, x), 10)
    outcome = synthesize(cart(**settings), runs, lambda stage, *_: stages.append(stage))
    assert "the runs rule out a certificate" in outcome.failure.cause
    assert words in outcome.failure.cause
    assert "training" not in stages


def test_a_refusal_that_spends_no_runs_does_not_show_how_they_went():
    (run,) = runs_of(lambda t, x: (t[:200], x[:200]), 1)
    failure = synthesize(cart(), [run, Run("duplicate", run.stamps_ns, run.states)]).failure
    assert "copy" in failure.cause
    assert not failure.faults and "pilots" not in failure.advice
