"""Logs, the recorder's tally, replay and the live monitor agree on which runs are violations.

The streams avoid the cases in which the monitor is meant to differ, such as a run whose first
sample is unusable. The last tests cover the differences that `TrackingOptions` names.
"""

from dataclasses import replace
from random import Random
from types import SimpleNamespace

import numpy as np
import pytest
from support.bags import EPOCH_NS, goal_statuses, header, make, mark, write_bag
from support.certificates import STEP_NS, as_run, cart_certificate, cart_states

from barrier_ros import parse_problem, read_runs, replay
from barrier_ros.extension.evaluate_run import evaluate_run
from barrier_ros.findings.codes import Code
from barrier_ros.monitoring.live import LiveMonitor
from barrier_ros.monitoring.verdict import VIOLATIONS
from barrier_ros.nodes.recorder.tally import Tally
from barrier_ros.runs.classify import classify_run
from barrier_ros.state.pipeline import StatePipeline

STATE, START, GOAL, STATUS = "/cart", "/go", "/done", "/nav/_action/status"
SETTINGS = {
    "first_sample": {},
    "lenient": {"on_end": "stop", "on_exit": "stop"},
    "initial_set": {"start": "initial_set"},
    "start_topic": {"start": {"topic": START}},
    "goal_set": {"start": {"topic": START}, "goal": {"box": {"x": [0.7, 3]}}},
    "goal_topic": {"start": {"topic": START}, "goal": {"topic": GOAL}},
    "action": {"start": {"action": "/nav"}},
}


def certificate_for(settings, without=None):
    fields = {"x": "point.x", "y": "point.y", "yaw": "point.z"}
    certificate = cart_certificate(
        sources={name: {"topic": STATE, "field": field} for name, field in fields.items()}
    )
    document = {**certificate.problem.document, "too_fast": "violation", **settings}
    document.pop(without, None)
    return replace(certificate, problem=parse_problem(document))


def state_message(stamp_ns, state):
    x, y, z = map(float, state)
    point = make("geometry_msgs/Point", x=x, y=y, z=z)
    return make("geometry_msgs/PointStamped", header=header(stamp_ns), point=point)


def random_stream(random, problem):
    """Return (topic, receive time, message) for a few runs, each with at most one fault."""
    stream, clock = [], SimpleNamespace(receive_ns=EPOCH_NS, stamp_ns=10**12)

    def send(topic, message):
        clock.receive_ns += 1000  # keeps the order of the messages in a bag
        stream.append((topic, clock.receive_ns, message))

    def wait(ns):
        clock.receive_ns += ns
        clock.stamp_ns += ns

    for goal in "ABCD" if problem.start in ("topic", "action") else "A":
        fault = random.choice(["none"] * 5 + ["gap", "nan", "jump", "repeat", "veer", "teleport"])
        fault_index = random.randrange(8, 45)
        states = cart_states(random.choice([12, 35, 41, 41, 50]), sideways=(fault == "veer") * 1.0)
        if problem.start_topic:
            send(START, mark(True))
        if problem.start_action:
            send(STATUS, goal_statuses(f"{goal}>"))
        if problem.goal_topic:
            send(GOAL, mark(False))
        for index, state in enumerate(states):
            due = fault if index == fault_index else "none"
            wait(random.choice([160_000_000, 10**9]) if due == "gap" else STEP_NS)
            if due == "jump":
                clock.stamp_ns -= 10**10
            state[1] += {"nan": np.nan, "teleport": -3.0}.get(due, 0.0)
            for _ in range(2 if due == "repeat" else 1):
                send(STATE, state_message(clock.stamp_ns, state))
        if problem.goal_topic and random.random() < 0.8:
            send(GOAL, mark(True))
        if problem.start_action:
            send(STATUS, goal_statuses(goal + random.choice("++++xc")))
        if problem.start_topic:
            send(START, mark(False))
    return stream


def counts_in_tally(certificate, stream):
    """Return how many runs keep the condition, and how many are violations."""
    pipeline, tally = StatePipeline(certificate.problem), Tally(certificate.problem, certificate)
    for topic, receive_ns, message in stream:
        if topic == STATE:
            tally.add(pipeline.feed(topic, message, receive_ns), receive_ns)
        elif topic == START:
            tally.set_active(message.data)
        else:
            tally.feed_goal(message, receive_ns)
    tally.end()
    return tally.run_classes["usable"], tally.run_classes["violation"]


def monitor_live(certificate, stream, **options):
    """Return the alerts, and whether each run was a violation. Each run starts with a reset."""
    clock, alerts, outcomes = SimpleNamespace(ns=EPOCH_NS), [], []
    clocks = {"ros_clock": lambda: clock.ns, "steady_clock": lambda: clock.ns}
    live = LiveMonitor(certificate, lambda value: None, alerts.append, **clocks, **options)

    def note_outcome():
        live.settle()
        if live.drift.runs > len(outcomes):
            outcomes.append(live.drift.violations > sum(outcomes))

    for topic, clock.ns, message in stream:
        if topic == STATE:
            live.feed(topic, message, clock.ns)
        elif topic == START:
            if message.data:
                live.reset()
            live.set_active(message.data)
        else:
            if topic == STATUS and message.status_list[0].status == 2:
                live.reset()
            live.feed_goal(message)
        note_outcome()
    clock.ns += 10**9
    live.check_silence()
    live.reset()
    note_outcome()
    return alerts, outcomes


def violates_in_replay(certificate, classified):
    (result,) = replay(certificate, [classified.run])
    # The monitor goes on watching the unsafe sets and the stream after the claim has ended.
    goes_on = classified.kept < len(classified.run.stamps_ns)
    end_ns = classified.stamps_ns[-1] if goes_on else np.inf
    return any(alert.status in VIOLATIONS and alert.stamp_ns <= end_ns for alert in result.alerts)


@pytest.mark.parametrize("kind", SETTINGS)
def test_all_four_agree_on_random_streams(tmp_path, kind):
    certificate, random, codes = certificate_for(SETTINGS[kind]), Random(kind), set()
    problem = certificate.problem
    for number in range(10 if problem.start in ("topic", "action") else 40):
        stream = random_stream(random, problem)
        runs = read_runs(problem, [write_bag(tmp_path / f"bag{number}", stream)])
        evaluated = [evaluate_run(certificate, run) for run in runs]
        counted = [
            (classified, record) for classified, _, record in evaluated if classified.counted
        ]
        logged = [record.violates for _, record in counted]

        assert counts_in_tally(certificate, stream) == (logged.count(False), sum(logged))
        assert [violates_in_replay(certificate, each) for each, _ in counted] == logged
        assert monitor_live(certificate, stream)[1] == logged
        codes.update(classified.code for classified, _ in counted)
    assert None in codes and len(codes) >= 5


def test_a_start_outside_the_domain_is_a_violation_but_no_alarm():
    certificate = certificate_for({"on_exit": "stop"}, without="initial")
    run = as_run(cart_states(x=-1.5))
    assert classify_run(certificate.problem, run).code is Code.LEAVES_DOMAIN
    last = replay(certificate, [run])[0].alerts[-1]
    assert (last.status, last.code) == ("UNCOVERED", Code.ENDS_AT_DOMAIN_EXIT)


def test_a_restart_in_the_initial_set_ends_a_logged_run_early_and_interrupts_a_live_one(tmp_path):
    certificate = certificate_for({})
    stream = [
        (STATE, EPOCH_NS + index * STEP_NS, state_message(10**12 + index % 10 * STEP_NS, state))
        for index, state in enumerate([*cart_states(10), *cart_states(10)])
    ]
    first, _ = read_runs(certificate.problem, [write_bag(tmp_path / "bag", stream)])
    assert classify_run(certificate.problem, first).code is Code.ENDS_EARLY
    alerts, _ = monitor_live(certificate, stream)
    assert next(alert.code for alert in alerts if alert.status == "STALE") is Code.CLOCK_JUMP


def test_a_longer_stale_timeout_excuses_a_gap_before_the_goal_only_in_the_monitor(tmp_path):
    certificate = certificate_for(SETTINGS["action"])
    stream = [(STATUS, EPOCH_NS, goal_statuses("A>"))]
    for index, state in enumerate(cart_states(10), start=1):
        stamp_ns = EPOCH_NS + index * STEP_NS
        stream.append((STATE, stamp_ns, state_message(stamp_ns, state)))
    stream.append((STATUS, EPOCH_NS + 10**9, goal_statuses("A+")))
    (run,) = read_runs(certificate.problem, [write_bag(tmp_path / "bag", stream)])
    assert classify_run(certificate.problem, run).code is Code.GAP_BEFORE_GOAL
    assert monitor_live(certificate, stream)[1] == [True]
    assert monitor_live(certificate, stream, stale_timeout_s=5)[1] == [False]
