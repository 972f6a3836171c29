"""What a mission counts as, and that the monitor says the same."""

from dataclasses import replace

import numpy as np
import pytest
from support.bags import document, problem
from support.certificates import STEP_NS, as_run, cart_certificate, cart_states

from barrier_ros import replay
from barrier_ros.errors import InputError
from barrier_ros.findings.codes import Code
from barrier_ros.problem.loading.loader import parse_problem
from barrier_ros.runs.classify import classify_run
from barrier_ros.runs.run import Run
from barrier_ros.runs.run_builder import RunBuilder
from barrier_ros.runs.split_recordings import flag_split_runs
from barrier_ros.state.sample import Sample

GOAL_TOPIC = {"goal": {"topic": "done"}}
GOAL_SET = {"goal": {"box": {"x": [0.6, 5]}}}


def judged(settings, run):
    certificate = cart_certificate()
    mission = parse_problem({**certificate.problem.document, **settings})
    return classify_run(mission, run), replay(replace(certificate, problem=mission), [run])[0]


@pytest.mark.parametrize(
    ("count", "fields", "code", "status"),
    [
        (20, {"ending": "arrived"}, None, "OK"),
        (41, {"ending": "arrived"}, None, "OK"),
        (42, {"ending": "arrived"}, Code.GOAL_TIMEOUT, "WARNING"),
        (60, {"ending": "unfinished"}, Code.GOAL_TIMEOUT, "WARNING"),
        (60, {"ending": "arrived", "arrival_ns": 10**12 + 9 * STEP_NS}, None, "OK"),
        (21, {"ending": "aborted"}, Code.GOAL_ABORTED, "WARNING"),
        (21, {"ending": "cancelled"}, Code.GOAL_CANCELLED, "WARNING"),
        (21, {"ending": "unfinished"}, Code.ENDS_BEFORE_GOAL, "STALE"),
        (21, {"ending": "unfinished", "closed": True}, Code.ENDS_BEFORE_GOAL, "WARNING"),
    ],
)
def test_a_mission_with_a_goal_topic_must_arrive_in_time(count, fields, code, status):
    classified, verdict = judged(GOAL_TOPIC, as_run(cart_states(count, speed=0.3), **fields))
    assert classified.run_class == ("violation" if code else "usable")
    assert verdict.status == status
    assert (classified.code, verdict.worst.code) == (code, code or Code.KEEPS_CONDITION)
    if code and code is not Code.GOAL_TIMEOUT:
        assert classified.finding.details["seconds"] == 1


def test_a_mission_is_judged_up_to_its_first_sample_in_the_goal_set():
    states = cart_states(35, x=0.01)
    states[26:, 1] = 1.0
    classified, verdict = judged(GOAL_SET, as_run(states))
    assert (classified.run_class, classified.kept, verdict.status) == ("usable", 25, "OK")
    assert verdict.statuses == ("OK",) * 25 + ("UNCOVERED",) * 10


def test_a_stalled_mission_keeps_its_warning_and_a_late_arrival_does_not_excuse_it():
    classified, verdict = judged(GOAL_SET, as_run(cart_states(70, speed=0.19)))
    assert (classified.run_class, classified.code) == ("violation", Code.GOAL_TIMEOUT)
    assert verdict.statuses[40:66] == ("OK", *["WARNING"] * 24, "UNCOVERED")


@pytest.mark.parametrize(
    "goal",
    [
        {"box": {"y": [3, 5]}},
        {"where": "y >= 3 and y <= 5"},
        {"ball": {"center": {"y": 4}, "radius": 1}},
    ],
)
@pytest.mark.parametrize(
    ("y", "arrives"), [(3.1, False), (3.3, True), (4.9, False), (np.nan, False)]
)
def test_the_goal_set_shrinks_by_the_error(goal, y, arrives):
    mission = problem({"error": 0.2}, goal=goal)
    run = Run("run", np.array([0, 10**8]), np.array([[0, 0], [0, y]]))
    assert (classify_run(mission, run).run_class == "usable") == arrives


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({}, "give Run an ending of 'arrived'"),
        ({"ending": True}, "ending=True"),
        ({"ending": "arrived", "arrival_ns": 5}, "arrival_ns"),
        ({"ending": "arrived", "arrival_ns": 2 * 10**12}, "arrival_ns"),
    ],
)
def test_a_run_must_state_its_ending_under_a_goal_topic(fields, words):
    with pytest.raises(InputError, match=words):
        classify_run(problem(**GOAL_TOPIC), as_run(np.zeros((5, 2)), **fields))


def test_the_ending_is_part_of_the_hash():
    run = as_run(np.zeros((5, 2)))
    endings = [{}, {"ending": "arrived"}, {"ending": "aborted"}, {"ending": "unfinished"}]
    endings.append({"ending": "arrived", "arrival_ns": 10**12})
    assert len({replace(run, **fields).content_hash for fields in endings}) == 5
    stated = replace(run, ending="arrived", arrival_ns=int(run.stamps_ns[-1]))
    assert stated.content_hash == replace(run, ending="arrived").content_hash


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({**GOAL_TOPIC, "on_end": "stop"}, "on_end: stop would excuse"),
        ({**GOAL_SET, "on_exit": "stop"}, "on_exit: stop would excuse"),
        ({"start": {"action": "/go"}, "on_end": "stop"}, "on_end: stop would excuse"),
        ({**GOAL_SET, "start": "initial_set"}, "parked robot"),
        ({**GOAL_SET, "start": {"action": "/go"}}, "remove one of them"),
        ({**GOAL_TOPIC, "start": {"topic": "/done"}}, "also the start topic"),
        ({"goal": {"topic": "/a"}}, "also a variable's topic"),
        ({"goal": {"box": {"x": [20, 30]}}}, "entirely outside"),
    ],
)
def test_settings_that_would_hide_a_failure_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        problem(**settings)


def without_initial(**settings):
    return parse_problem({k: v for k, v in document(**settings).items() if k != "initial"})


def test_with_no_initial_set_a_clock_jump_is_no_restart():
    anywhere = without_initial(on_end="stop")
    builder = RunBuilder(anywhere)
    builder.add([Sample(10**9, (5, 5)), Sample(0, (5, 5), after_jump=True)])
    first, _ = builder.runs("log", "")
    assert classify_run(anywhere, first).code is Code.CLOCK_JUMP


def test_with_no_initial_set_unsafe_samples_between_runs_are_still_reported():
    builder = RunBuilder(without_initial(start={"topic": "/go"}))
    builder.add([Sample(0, (9, 9))])
    builder.set_active(True)
    assert "1 of them unsafe" in builder.runs("log", "")[0].notes[0]


@pytest.mark.parametrize(
    ("settings", "ending", "pause_s", "flaws"),
    [
        ({"on_end": "stop"}, None, 1, 1),
        ({"on_end": "stop"}, None, 5, 0),
        (GOAL_TOPIC, "unfinished", 1, 1),
        (GOAL_TOPIC, "arrived", 1, 0),
    ],
)
def test_with_no_initial_set_the_parts_of_a_recording_are_seen(settings, ending, pause_s, flaws):
    anywhere = without_initial(horizon=60, **settings)
    starts_ns = 10**18, 10**18 + pause_s * 10**9
    runs = [as_run(np.ones((5, 2)), str(ns), ns, ending=ending) for ns in starts_ns]
    once = flag_split_runs(anywhere, runs)
    assert [len(run.flaws) for run in once] == [flaws, 0]
    assert flag_split_runs(anywhere, once)[0].content_hash == once[0].content_hash
