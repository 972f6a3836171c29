from dataclasses import replace

import numpy as np
import pytest
from support.growth import SADDLE, STAMPS_NS, STEP_NS, cut_short, saddle_problem, saddle_run

from barrier_ros import InputError, Run
from barrier_ros.errors import Refusal
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.runs.classify import classify_run
from barrier_ros.runs.consistency import (
    classify_runs,
    common_frames,
    refuse_broken_bounds,
)
from barrier_ros.runs.duplicates.mark_duplicates import mark_duplicates

EPOCH_NS = 1_772_426_634_140_749_000
LONG_NS = np.arange(301) * STEP_NS


def with_value(run, index, value):
    states = run.states.copy()
    states[index, 1] = value
    return replace(run, states=states)


@pytest.mark.parametrize(
    ("run", "run_class", "code", "index", "details"),
    [
        (saddle_run(0.39), "violation", Code.ENTERS_UNSAFE_SET, 95, {"name": "high"}),
        (saddle_run(0.45), "left_out", Code.STARTS_OUTSIDE_INITIAL_SET, 0, {}),
        (cut_short(saddle_run(0.1), 51), "violation", Code.ENDS_EARLY, 50, {"seconds": 0.5}),
        (cut_short(saddle_run(0.1), 0), "violation", Code.NO_SAMPLES, 0, {}),
        (
            saddle_run(0.1, stamps_ns=np.delete(STAMPS_NS, 7)),
            "violation",
            Code.GAP,
            7,
            {"seconds": 0.02, "max_gap": 0.01, "time_s": 0.08},
        ),
        (
            saddle_run(0.1, stamps_ns=np.insert(STAMPS_NS, 7, STAMPS_NS[7])),
            "violation",
            Code.STUCK_STAMP,
            8,
            {"time_s": 0.07},
        ),
        (with_value(saddle_run(0.1), 30, np.nan), "violation", Code.NOT_FINITE, 30, {"name": "y"}),
        (with_value(saddle_run(0.1), 0, np.inf), "violation", Code.NOT_FINITE, 0, {"name": "y"}),
        (
            saddle_run(0.1, flaws=(Finding.of(Code.ZERO_STAMPS, topic="/imu").at(5),)),
            "violation",
            Code.ZERO_STAMPS,
            5,
            {"topic": "/imu", "time_s": 0.05},
        ),
    ],
)
def test_what_a_run_counts_as(run, run_class, code, index, details):
    classified = classify_run(saddle_problem(), run)
    finding = classified.finding
    assert (classified.run_class, finding.code, finding.index) == (run_class, code, index)
    assert details.items() <= finding.details.items()
    assert classified.excess is None


def test_a_healthy_run_has_no_finding():
    classified = classify_run(saddle_problem(), saddle_run(0.1))
    assert (classified.run_class, classified.finding, classified.excess) == ("usable", None, None)


def test_a_run_is_cut_at_the_horizon_and_what_follows_is_not_judged():
    run = with_value(saddle_run(0.3, stamps_ns=LONG_NS), 101, np.nan)
    classified = classify_run(saddle_problem(), run)
    assert (classified.run_class, classified.kept) == ("usable", 101)


def test_the_first_sample_past_the_horizon_is_kept():
    assert classify_run(saddle_problem(horizon=0.995), saddle_run(0.1)).kept == 101


def test_rounding_of_epoch_stamps_makes_no_run_too_short():
    stamps_ns = ((EPOCH_NS + STAMPS_NS) / 1e9 * 1e9).astype(np.int64)
    stamps_ns[-1] -= 300
    assert (
        classify_run(saddle_problem(), saddle_run(0.1, stamps_ns=stamps_ns)).run_class == "usable"
    )


def test_leaving_the_domain():
    run = saddle_run(-0.1, stamps_ns=LONG_NS)  # passes -0.5 at 1.61 s
    strict = classify_run(saddle_problem(horizon=3), run)
    assert (strict.run_class, strict.code) == ("violation", Code.LEAVES_DOMAIN)
    assert strict.finding.index == 161
    lenient = classify_run(saddle_problem(horizon=3, on_exit="stop"), run)
    assert (lenient.run_class, lenient.kept, lenient.excess) == ("usable", 162, None)


def test_on_end_stop_keeps_a_short_run():
    classified = classify_run(saddle_problem(on_end="stop"), cut_short(saddle_run(0.1), 51))
    assert (classified.run_class, classified.kept) == ("usable", 51)


def test_under_level_the_warning_margin_counts_as_unsafe():
    classified = classify_run(saddle_problem(condition="level", warning_time=0.1), saddle_run(0.35))
    assert (classified.code, classified.finding.details["name"]) == (Code.ENTERS_MARGIN, "high")
    assert not classified.entered_unsafe


def test_the_time_of_an_entry_is_that_of_the_set_and_not_of_its_margin():
    problem, run = saddle_problem(condition="level", warning_time=0.1), saddle_run(0.39)
    in_margin = problem.alarm_regions["high"].contains(run.states).argmax()
    in_set = problem.unsafe["high"].contains(run.states).argmax()
    (finding,) = classify_run(problem, run).findings
    assert finding.code is Code.ENTERS_UNSAFE_SET and in_margin < in_set == finding.index
    assert finding.details["time_s"] == run.times[in_set]


def run_classes(problem, runs):
    return [
        classified.run_class
        for classified in mark_duplicates(problem, classify_runs(problem, runs))
    ]


def equal_runs(*starts_ns, source="{}.csv"):
    return [
        saddle_run(0.1, name=name, stamps_ns=start + STAMPS_NS, source=source.format(name))
        for name, start in zip("abc", starts_ns, strict=False)
    ]


@pytest.mark.parametrize("copies", [{}, {"copies": "keep"}, {"copies": "merge"}])
def test_wall_clock_stamps_tell_a_copy_from_a_repeat(copies):
    runs = equal_runs(EPOCH_NS, EPOCH_NS, EPOCH_NS + 10**11)
    assert run_classes(saddle_problem(**copies), runs) == ["usable", "copy", "usable"]


@pytest.mark.parametrize("starts_ns", [(0, 0), (0, 10**10), (0, EPOCH_NS)])
def test_equal_runs_whose_stamps_cannot_tell_are_refused(starts_ns):
    runs = equal_runs(*starts_ns)
    with pytest.raises(Refusal, match=r"'a' \(a.csv\) and run 'b' \(b.csv\).*copies: merge"):
        run_classes(saddle_problem(), runs)
    assert run_classes(saddle_problem(copies="keep"), runs) == ["usable", "usable"]
    assert sorted(run_classes(saddle_problem(copies="merge"), runs)) == ["copy", "usable"]


def test_repeats_at_different_times_of_one_bag_are_runs_of_their_own():
    assert run_classes(saddle_problem(), equal_runs(0, 10**10, source="bag")) == [
        "usable",
        "usable",
    ]


def test_a_broken_bound_is_a_refusal_with_run_time_and_both_values():
    problem = saddle_problem(dynamics={"max_speed": 0.5, "lipschitz": 3})
    classified_runs = classify_runs(
        problem, [saddle_run(0.1, name="slow"), saddle_run(0.3, name="fast")]
    )
    message = r"'fast' at 0\.5\d s reaches 0\.5\d+ where dynamics.max_speed is 0.5.*raise the bound"
    with pytest.raises(Refusal, match=message):
        refuse_broken_bounds(problem, classified_runs)


def test_a_lipschitz_constant_that_the_runs_refute_is_caught():
    stiff = Run("stiff", STAMPS_NS, np.outer(np.exp(-5 * STAMPS_NS / 1e9), [0.2, 0.0]))
    assert classify_run(saddle_problem(), stiff).excess.setting == "dynamics.lipschitz"
    honest = saddle_problem(dynamics=SADDLE["dynamics"] | {"lipschitz": 5})
    assert classify_run(honest, stiff).excess is None


def test_runs_in_different_frames_are_refused():
    runs = [saddle_run(0.1, name=frame, frames={"/odom": frame}) for frame in ("map", "odom")]
    with pytest.raises(Refusal, match="/odom is in the frame 'map' in run 'map' but 'odom'"):
        common_frames(classify_runs(saddle_problem(), runs))


def test_runs_need_their_own_names_and_the_problem_s_variables():
    with pytest.raises(InputError, match="two runs are named 'run'"):
        classify_runs(saddle_problem(), [saddle_run(0.1), saddle_run(0.2)])
    with pytest.raises(InputError, match=r"shape \(101, 3\)"):
        classify_runs(saddle_problem(), [Run("wide", STAMPS_NS, np.zeros((101, 3)))])
