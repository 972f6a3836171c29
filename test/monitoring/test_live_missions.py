"""The live monitor and the recorder's tally count missions alike."""

from dataclasses import replace
from types import SimpleNamespace

import pytest
from support.bags import goal_statuses, make, mark
from support.certificates import STEP_NS, cart_certificate

from barrier_ros.findings.codes import Code
from barrier_ros.monitoring.live import LiveMonitor
from barrier_ros.problem.loading.loader import parse_problem
from barrier_ros.runs.classify import classify_run
from barrier_ros.runs.run_builder import RunBuilder
from barrier_ros.state.pipeline import StatePipeline

ACTION = {"start": {"action": "/go"}}
TOPIC = {"start": {"topic": "/go"}, "goal": {"topic": "/done"}, "horizon": 3}


def play(settings, story):
    """A number is so many samples, `~` a second's silence, and any other word a message."""
    sources = {name: {"field": f"data[{i}]"} for i, name in enumerate(("x", "y", "yaw"))}
    certificate = cart_certificate(sources=sources)
    problem = parse_problem({**certificate.problem.document, **settings})
    clock, alerts = SimpleNamespace(ns=10**18), []
    live = LiveMonitor(
        replace(certificate, problem=problem),
        lambda value: None,
        alerts.append,
        ros_clock=lambda: clock.ns,
        steady_clock=lambda: clock.ns,
    )
    pipeline, builder = StatePipeline(problem), RunBuilder(problem, to_horizon=True)
    for word in story.split():
        if word.isdigit():
            for _ in range(int(word)):
                clock.ns += STEP_NS
                message = make("std_msgs/Float64MultiArray", layout=None, data=[0.0, 0.0, 3.1])
                live.feed("odom", message, clock.ns)
                builder.add(pipeline.feed("odom", message, clock.ns), clock.ns)
            live.settle()
        elif word == "~":
            clock.ns += 10**9
        elif word in "[]":
            live.set_active(word == "[")
            builder.set_active(word == "[")
        else:
            message = mark(word == "T") if word in "TF" else goal_statuses(*word.split(","))
            live.feed_goal(message)
            builder.tracker.feed_goal(message, clock.ns)
    classified_runs = [classify_run(problem, run) for run in builder.take_ended()]
    return live, alerts, classified_runs


@pytest.mark.parametrize(
    ("settings", "story", "codes", "worst"),
    [
        (ACTION, "Ax 3 Ax,B> 9 Ax,B+ 3 B+,C> 5 C+ 1", [None, None], None),
        (ACTION, "A> 9 A>,B> 1 Ax,B> 9 Ax,B+", [None], None),
        (ACTION, "A> 9 Ax 2", [Code.GOAL_ABORTED], "WARNING"),
        (ACTION, "A> 9 A~ 2 Ac", [Code.GOAL_CANCELLED], "WARNING"),
        (ACTION, "A> 41 A+", [None], None),
        (ACTION, "A> 42 A+", [Code.GOAL_TIMEOUT], "WARNING"),
        (ACTION, "A> 9 B> 9 B+", [Code.GOAL_LOST, None], "WARNING"),
        (ACTION, "A> 9 ~ A+", [Code.GAP_BEFORE_GOAL], "STALE"),
        (ACTION, "1 A+ 1 A+,Bx 1", [Code.NO_SAMPLES], "WARNING"),
        (TOPIC, "F [ 9 T 3 ] [ 1 T F 9 T ]", [None, None], None),
        (TOPIC, "T [ 1 T 50 T ]", [Code.ENDS_BEFORE_GOAL], "WARNING"),
        (TOPIC, "[ 1 F T F 9 ]", [Code.ENDS_BEFORE_GOAL], "WARNING"),
        (TOPIC, "[ 50 T ] [ 50 T ]", [None, None], None),
        (TOPIC, "F [ 9 ] T [ 9 ]", [Code.ENDS_BEFORE_GOAL] * 2, "WARNING"),
    ],
)
def test_missions_count_alike_live_and_recorded(settings, story, codes, worst):
    live, alerts, classified_runs = play(settings, story)
    for classified, code in zip(classified_runs, codes, strict=True):
        assert classified.run_class == ("violation" if code else "usable")
        assert classified.code is code
    assert (live.drift.runs, live.drift.violations) == (len(codes), sum(map(bool, codes)))
    raised = {alert.status for alert in alerts} - {"OK", "UNCOVERED"}
    assert raised == ({worst} if worst else set())


def test_a_mission_with_a_gap_at_its_start_gives_a_warning():
    live, alerts, (classified,) = play(ACTION, "A> ~ ~ ~ 9 A+")
    assert (classified.code, classified.finding.details["seconds"]) == (Code.GAP_AT_START, 3.05)
    assert alerts[0].code is Code.GAP_AT_START and "3.05" in alerts[0].cause
    assert (alerts[0].status, live.drift.violations) == ("WARNING", 1)


def test_a_stalled_mission_gives_a_warning_until_it_ends():
    live, alerts, _ = play(ACTION, "A> 200")
    assert (live.monitor.verdict[0], alerts[-1].code) == ("WARNING", Code.GOAL_TIMEOUT)


def test_a_reset_does_not_excuse_a_mission():
    live, _, _ = play({"goal": {"topic": "/done"}}, "F 9")
    live.reset()
    assert (live.drift.runs, live.drift.violations) == (1, 1)
