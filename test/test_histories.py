"""No failure goes uncounted, and no run counts twice, whatever a recording loses.

Each seed draws a true history of a few shifts (support/history.py) and records it, cleanly or with
faults (support/recording.py). What must be counted follows from the true history alone.
BARRIER_ROS_HISTORIES sets the number of seeds for an action, and the other starts get fewer.
"""

import contextlib
import json
import os
from dataclasses import replace
from itertools import accumulate
from random import Random
from types import SimpleNamespace

import pytest
from support.history import (
    DONE,
    MARKS,
    START,
    STATUS,
    STOP,
    Kind,
    Shift,
)
from support.history_problems import certificate_for, trained
from support.recording import CLOCKS, REAL_TIME, Recording

from barrier_ros import extend, parse_problem, read_runs
from barrier_ros.cli.main import main
from barrier_ros.compat.format_rules import FORMAT, RULES
from barrier_ros.errors import InputError, NoCertificate
from barrier_ros.findings.codes import Code
from barrier_ros.monitoring.live import LiveMonitor
from barrier_ros.nodes.recorder.tally import Tally
from barrier_ros.runs.consistency import classify_runs
from barrier_ros.runs.duplicates.mark_duplicates import mark_duplicates
from barrier_ros.state.pipeline import StatePipeline

SEEDS = int(os.environ.get("BARRIER_ROS_HISTORIES", "8"))
KINDS = [
    *(Kind(start, goal) for start in ("first_sample", "topic") for goal in ("", "set", "topic")),
    Kind("initial_set"),
    Kind("topic", "", "on_end: stop"),
    Kind("marks"),
    Kind("marks", "set"),
    Kind("action", "action"),
    Kind("action", "action", "replaced: violation"),
]


def seeds_for(start):
    """An action has many more ways to go wrong than the other starts."""
    return range({"action": SEEDS, "topic": SEEDS * 3 // 4}.get(start, SEEDS // 2))


class History:
    """A few shifts, and the logs that hold them."""

    def __init__(self, kind, seed, folder):
        random = self.random = Random(f"{kind} {seed}")
        self.kind, self.folder, self.is_clean = kind, folder, seed % 3 == 0
        uses_tf = random.random() < (0.5 if kind.start == "first_sample" else 0.2)
        self.certificate = certificate_for(kind, uses_tf)
        self.problem = self.certificate.problem
        self.clock = random.choice([*CLOCKS] if random.random() < 0.5 else ["synchronized"])
        tasks = {"first_sample": 1, "initial_set": 2}.get(kind.start, 3)
        self.days = []
        for day in range(3):
            recording = Recording(random, Shift(random, kind, tasks), day, self.clock, uses_tf)
            for _ in range(0 if self.is_clean else random.randint(1, 2)):
                recording.add_a_fault()
            messages = recording.messages()
            cuts = recording.draw_cuts(random.choice([0, 1, 2]) if self.clock in REAL_TIME else 0)
            files = recording.write(folder / "logs", messages, cuts)
            self.days.append(SimpleNamespace(recording=recording, messages=messages, files=files))

    def count(self, paths):
        """Return the runs in `paths` that `certify` would count."""
        runs = read_runs(self.problem, paths, jobs=1)
        classified = mark_duplicates(self.problem, classify_runs(self.problem, runs))
        return [each for each in classified if each.counted]


def verdicts(classified_runs):
    return [each.run_class == "violation" for each in classified_runs]


def check_against_truth(history, recording, found):
    shown = recording.shown_runs()
    if history.is_clean:
        assert verdicts(found) == [run.failed for run in shown], "a clean recording is misjudged"
    # Where a status message is lost, a goal that was replaced cannot be told from one that failed.
    most = sum(len(run.goals) for run in shown)
    assert len(shown) <= len(found) <= most, "a run is missing, or counts twice"
    assert verdicts(found).count(False) <= sum(not run.failed for run in shown), "a failure passes"
    violations = [each.run.stamps_ns for each in found if each.run_class == "violation"]
    for run in (run for run in shown if run.failed):
        # A late message shifts a run in time, but by no more than this.
        near = (
            index
            for index, stamps_ns in enumerate(violations)
            if not len(stamps_ns)
            or (
                recording.true_time(stamps_ns[0]) - 0.5 < run.end
                and run.begin < recording.true_time(stamps_ns[-1]) + 2.5
            )
        )
        index = next(near, None)
        assert index is not None, f"no violation stands for the failure at {run.begin:.2f} s"
        del violations[index]
    if history.is_clean:
        replaced = [each.run.replaced_goals for each in found]
        assert replaced == [run.replaced for run in shown], "replaced goals are miscounted"


class AttendedMonitor(LiveMonitor):
    """An operator releases its latches before each run, because it counts no run under a latch."""

    def on_run_start(self, run):
        self._release()
        super().on_run_start(run)

    def on_goal_end(self, run):
        if run.start_ns is None:
            self._release()
        super().on_goal_end(run)

    def on_run_end(self, run):
        if run.start_ns is None:
            self._release()
        super().on_run_end(run)

    def _release(self):
        self.settle()
        if self.monitor.latched:
            self.monitor.reset(0)


def watch_live(history, messages):
    """Return whether the live monitor takes each run for a violation."""
    certificate, clock, found = history.certificate, SimpleNamespace(ns=messages[0][1]), []
    if history.kind.start == "marks":
        marked = parse_problem({**history.problem.document, "start": {"topic": MARKS}})
        certificate = replace(certificate, problem=marked)
    clocks = {"ros_clock": lambda: clock.ns, "steady_clock": lambda: clock.ns}
    live = AttendedMonitor(certificate, lambda value: None, lambda alert: None, **clocks)
    live.monitor._on_run = found.append
    for topic, clock.ns, message in messages:
        if topic in (START, MARKS):
            live.set_active(message.data)
        elif topic in (DONE, STATUS):
            live.feed_goal(message)
        elif topic != STOP:
            live.feed(topic, message, clock.ns)
    live.settle()
    if live.in_run:
        clock.ns += 10**9
        live.check_silence()
    return found


def check_live(history, day, found):
    # The monitor does not read its own stop, and it is stricter than a log about late samples.
    logged = [{f.code for f in each.findings} - {Code.STOPPED_BY_MONITOR} for each in found]
    live = watch_live(history, day.messages)
    assert len(live) == len(logged), "the live monitor counts other runs than the log"
    if "lag" in day.recording.faults:
        live = [violates and bool(codes) for violates, codes in zip(live, logged, strict=True)]
    assert live == list(map(bool, logged)), "the live monitor disagrees with the log"


def check_tally(history, day, found):
    tally, pipeline = Tally(history.problem), StatePipeline(history.problem)
    if history.kind.start == "marks":
        tally.start_over()
    for topic, receive_ns, message in day.messages:
        if topic in (START, MARKS):
            if tally.active and not message.data:
                tally.add(pipeline.flush())
            tally.set_active(message.data, receive_ns)
        elif topic in (DONE, STATUS):
            tally.feed_goal(message, receive_ns)
        elif topic == STOP:
            tally.feed_monitor_stop(message.data)
        else:
            tally.add(pipeline.feed(topic, message, receive_ns), receive_ns)
    tally.end()
    counts = tally.run_classes["usable"], tally.run_classes["violation"]
    assert counts == (verdicts(found).count(False), sum(verdicts(found))), "the tally disagrees"


def check_extract(history):
    problem_file, tables = history.folder / "problem.yaml", history.folder / "tables"
    problem_file.write_text(json.dumps(history.problem.document))
    arguments = [problem_file, history.folder / "logs", "-o", tables, "--jobs", "1"]
    assert main(["extract", *map(str, arguments)]) == 0
    extracted, logged = (
        sorted((r.run.content_hash, r.run.id, r.run.replaced_goals, r.run_class) for r in runs)
        for runs in (history.count([tables]), history.count([history.folder / "logs"]))
    )
    assert extracted == logged, "the extracted tables disagree with their bags"


def check_batching(history, found):
    """Give the logs to `extend` in rolling windows, and a split one as each part is added."""
    certificate, previous = history.certificate, []
    for day in history.days:
        *unfinished, whole = accumulate([file] for file in day.files)
        for files in unfinished:
            # The first parts may not hold a run yet.
            with contextlib.suppress(InputError, NoCertificate):
                certificate = extend(certificate, files, jobs=1)
        window = whole + history.random.choice([[], previous])
        certificate, previous = extend(certificate, window, jobs=1), whole
        # The window moves past the first part. The recorder itself never splits its bags.
        if len(whole) > 1 and history.kind.start not in ("initial_set", "marks"):
            with contextlib.suppress(InputError):
                certificate = extend(certificate, whole[1:], jobs=1)
    counts = len(found), sum(verdicts(found)), sum(each.run.replaced_goals for each in found)
    assert (certificate.n, certificate.k, certificate.replaced_goals) == counts, "batching matters"


def check_day(history, day):
    found, clock = history.count(day.files), history.clock
    check_against_truth(history, day.recording, found)
    lags = "lag" in day.recording.faults
    # The monitor stops for stamps that are behind its clock or fall behind it. It also counts a lag
    # while the robot is parked, and may miss one on another clock.
    live_clocks = ["played_back", "ahead"] * (not lags)
    live_clocks += ["synchronized", "simulated"] * (not lags or history.kind.start != "initial_set")
    if clock in live_clocks:
        check_live(history, day, found)
    # The tally counts a run when it ends, but only later messages show a lag in a playback, or one
    # that began before the first pose.
    if not (lags and (clock == "played_back" or day.recording.uses_tf)):
        check_tally(history, day, found)
    return found


def check_history(kind, seed, folder):
    history, found = History(kind, seed, folder), []
    for number, day in enumerate(history.days):
        try:
            found += check_day(history, day)
        except AssertionError as error:
            place = f"seed {seed}, day {number}, {history.clock} clock, {day.recording.faults}"
            raise AssertionError(f"{place}: {error}") from error
    check_batching(history, found)
    if seed % 4 == 1:
        check_extract(history)


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_every_failure_counts_and_no_run_counts_twice(tmp_path, kind):
    for seed in seeds_for(kind.start):
        check_history(kind, seed, tmp_path / str(seed))


# For each rule, the start of the runs whose histories need it.
NEEDED_BY = {
    "judges_each_goal": "action",
    "counts_goals_since_log_start": "action",
    "checks_goal_age": "action",
    "checks_sample_delay": "action",
    "identifies_runs_by_events": "action",
    "checks_gap_after_start_flag": "topic",
    "counts_stops_in_certify": "topic",
    "counts_stops_that_never_lift": "topic",
    "joins_parts_as_one_stream": "first_sample",
}


@pytest.mark.parametrize("rule", NEEDED_BY)
def test_the_histories_notice_when_a_rule_is_taken_out(tmp_path, monkeypatch, rule):
    trained(False)
    monkeypatch.setitem(RULES, FORMAT, replace(RULES[FORMAT], **{rule: False}))
    with pytest.raises(AssertionError):
        for seed in seeds_for(NEEDED_BY[rule]):
            for kind in (kind for kind in KINDS if kind.start == NEEDED_BY[rule]):
                check_history(kind, seed, tmp_path / f"{kind}-{seed}")
