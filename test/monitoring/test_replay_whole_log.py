"""Replay sees the whole log as the live monitor does, and not only its runs."""

import json
from dataclasses import replace
from random import Random
from types import SimpleNamespace

import numpy as np
import pytest
from support import bags
from support.certificates import STEP_NS, cart_certificate, cart_states
from support.pages import text_of
from support.rail import rail_problem, trip

from barrier_ros import InputError, certify, extend, parse_problem, read_runs, replay
from barrier_ros.certificate.file import save_certificate
from barrier_ros.cli.main import main
from barrier_ros.findings.codes import Code
from barrier_ros.findings.warnings import WarningCode
from barrier_ros.monitoring.live import LiveMonitor
from barrier_ros.monitoring.verdict import VIOLATIONS

STATE, START, STATUS = "/cart", "/go", "/nav/_action/status"
STARTS = {"topic": {"topic": START}, "action": {"action": "/nav"}, "initial_set": "initial_set"}
RUN = cart_states()
# What the cart does outside its runs, and the most severe status that this gives.
ASIDE = cart_states(10, y=-1.0)
STRETCHES = {
    "calm": (ASIDE, None),
    "out of range": (cart_states(10, y=-3.0), None),
    "in the wall": (np.concatenate([ASIDE, cart_states(3, x=4.5, y=-1.0), ASIDE]), "ALARM"),
    "in the margin": (np.concatenate([ASIDE, cart_states(3, x=3.7, y=-1.0), ASIDE]), "ALARM"),
    "not finite": (np.concatenate([ASIDE, [[np.nan, -1.0, 3.1]], ASIDE]), "STALE"),
    "silent": ([*ASIDE, *[None] * 10, *ASIDE], "STALE"),
}


def certificate_for(start, yaw_topic=STATE):
    fields = {"x": "point.x", "y": "point.y", "yaw": "point.z"}
    sources = {name: {"topic": STATE, "field": field} for name, field in fields.items()}
    certificate = cart_certificate(sources=sources)
    document = json.loads(json.dumps(certificate.problem.document)) | {"start": start}
    document["state"]["yaw"]["topic"] = yaw_topic
    return replace(certificate, problem=parse_problem(document))


def messages_of(start, parts, yaw_topic=STATE):
    """`parts` are states, or RUN itself for a run. A state of None is a lost message."""
    messages, now_ns = [], bags.EPOCH_NS

    def mark(goal, active):
        if start == STARTS["topic"]:
            messages.append((START, now_ns + 1000 + active, bags.mark(active)))
        elif start == STARTS["action"]:
            status = bags.goal_statuses(goal + (">" if active else "+"))
            messages.append((STATUS, now_ns + 1000 + active, status))

    for goal, part in zip("ABCDEFG", parts, strict=False):
        if part is RUN:
            mark(goal, True)
        for state in part:
            now_ns += STEP_NS
            if state is not None:
                message = bags.point(now_ns, *state[:2])
                message.point.z = float(state[2])
                messages += [(topic, now_ns, message) for topic in {STATE: 0, yaw_topic: 0}]
        if part is RUN:
            mark(goal, False)
    return messages


def live_alerts(certificate, messages):
    clock, alerts = SimpleNamespace(ns=0), []
    clocks = {"ros_clock": lambda: clock.ns, "steady_clock": lambda: clock.ns}
    live = LiveMonitor(certificate, lambda value: None, alerts.append, **clocks)
    for topic, clock.ns, message in messages:
        if topic == START:
            live.set_active(message.data)
        elif topic == STATUS:
            live.feed_goal(message)
        else:
            live.feed(topic, message, clock.ns)
        live.settle()
    return alerts


def until_the_first_alarm(alerts):
    """The live monitor latches there, whereas replay resets it before the next run."""
    found = [(a.stamp_ns, a.status, a.state) for a in alerts if a.status in VIOLATIONS]
    found = [each if each[1] == "ALARM" else each[:2] for each in found]
    statuses = [each[1] for each in found]
    return found[: statuses.index("ALARM") + 1] if "ALARM" in statuses else found


@pytest.mark.parametrize("kind", STARTS)
def test_replay_and_the_live_monitor_raise_the_same_alerts(tmp_path, kind):
    certificate, random, seen = certificate_for(STARTS[kind]), Random(kind), set()
    for number in range(18):
        names = ["calm"] * 3
        names[number % 3] = list(STRETCHES)[number // 3]
        if number % 2:
            names[number % 3 - 1] = random.choice(list(STRETCHES))
        before, between, after = (STRETCHES[name][0] for name in names)
        messages = messages_of(STARTS[kind], [before, RUN, between, RUN, after])
        runs = read_runs(certificate.problem, [bags.write_bag(tmp_path / f"{number}", messages)])
        replayed = [alert for each in replay(certificate, runs) for alert in each.alerts]
        expected = until_the_first_alarm(live_alerts(certificate, messages))
        assert until_the_first_alarm(replayed) == expected, names
        assert bool(expected) == any(STRETCHES[name][1] for name in names)
        seen.update(each[1] for each in expected)
    assert seen == {"ALARM", "STALE"}


def write_table(path, parts):
    rows = [(*state, part is RUN) for part in parts for state in part]
    columns = np.column_stack([np.arange(len(rows)) * STEP_NS / 1e9, rows])
    np.savetxt(path, columns, "%.6g", ",", header="t,x,y,yaw,go", comments="")
    return path


@pytest.fixture(params=["bag", "table"])
def command(request, tmp_path, capsys):
    """Replays a log of some parts under a start topic, and returns the status and the output."""
    save_certificate(certificate_for(STARTS["topic"]), tmp_path / "c.onnx")

    def run(parts, *options):
        if request.param == "table":
            log = write_table(tmp_path / "log.csv", parts)
        else:
            not_started = (START, bags.EPOCH_NS, bags.mark(False))
            messages = [not_started, *messages_of(STARTS["topic"], parts)]
            log = bags.write_mcap(tmp_path / "log.mcap", messages)
        status = main(["replay", str(tmp_path / "c.onnx"), str(log), *options])
        output = capsys.readouterr().out
        return status, json.loads(output) if "--json" in options else output

    return run


CRASH = STRETCHES["in the wall"][0]


@pytest.mark.parametrize(
    ("parts", "statuses", "position", "first_alert"),
    [
        ([CRASH, RUN, ASIDE, RUN], ["ALARM", "OK"], "before", -0.65),
        ([RUN, CRASH, RUN], ["ALARM", "OK"], "after", 2.55),
        ([RUN, ASIDE, RUN, CRASH], ["OK", "ALARM"], "after", 2.55),
    ],
)
def test_a_crash_outside_the_runs_is_an_alarm(command, parts, statuses, position, first_alert):
    status, result = command(parts, "--json")
    assert (status, result["status"]) == (1, "ALARM")
    assert [run["status"] for run in result["runs"]] == statuses
    run = result["runs"][statuses.index("ALARM")]
    assert run["first_alert"] == pytest.approx(first_alert) and position in run["cause"]
    assert [each["position"] for each in run["outside"] if each["status"] == "ALARM"] == [position]
    listed = sum(each["samples"] for run in result["runs"] for each in run["outside"])
    assert listed == sum(len(part) for part in parts if part is not RUN)
    duration_s = (sum(map(len, parts)) - 1) * 0.05
    assert result["not_judged_s"] == pytest.approx(duration_s - 2 * 2.0)


def test_a_log_without_a_run_is_replayed(command):
    status, result = command([CRASH], "--json")
    (log,) = result["logs_without_runs"]
    assert (status, result["runs"], log["status"]) == (1, [], "ALARM")
    assert log["first_alert"] == pytest.approx(0.5)
    status, output = command([ASIDE])
    assert status == 0 and "0.45 s not judged" in output and "1 UNCOVERED" in output


@pytest.mark.parametrize(
    ("parts", "seconds"), [([CRASH, RUN], -0.65), ([RUN, CRASH], 2.55), ([CRASH], 0.5)]
)
def test_the_report_shows_a_crash_outside_the_runs(command, tmp_path, parts, seconds):
    status, output = command(parts, "--report", str(tmp_path / "page.html"))
    text = text_of((tmp_path / "page.html").read_text())
    assert status == 1 and f"ALARM at {seconds:g} s" in output
    assert f"unsafe set “wall” came at {seconds:g} s" in text and "Not judged" in text


def test_the_time_past_the_horizon_is_named_with_a_way_to_judge_it(tmp_path, capsys):
    save_certificate(certificate_for("first_sample"), tmp_path / "c.onnx")
    log = write_table(tmp_path / "log.csv", [RUN, cart_states(60, x=1.0, sideways=-1.0)])
    assert main(["replay", str(tmp_path / "c.onnx"), str(log)]) == 0
    row, note, _ = capsys.readouterr().out.splitlines()
    assert row.split() == ["log", "OK", "3", "s", "not", "judged"]
    assert all(words in note for words in ("3 s", "leaves its ranges", "longer `horizon`"))


@pytest.mark.parametrize("kind", ["topic", "action"])
def test_a_bag_that_lacks_the_start_topic_gives_an_alarm_but_no_all_clear(tmp_path, kind):
    certificate = certificate_for(STARTS[kind])
    save_certificate(certificate, tmp_path / "c.onnx")
    for part, status in ((CRASH, 1), (ASIDE, 2)):
        log = bags.write_mcap(tmp_path / "log.mcap", messages_of(STARTS[kind], [part]))
        assert main(["replay", str(tmp_path / "c.onnx"), str(log)]) == status
        with pytest.raises(InputError):
            read_runs(certificate.problem, [log])


def test_read_runs_keeps_a_crash_in_a_log_that_only_parks(tmp_path):
    certificate = certificate_for("initial_set")
    parks = write_table(tmp_path / "parks.csv", [CRASH, cart_states(60, speed=0.0)])
    runs = read_runs(certificate.problem, [write_table(tmp_path / "good.csv", [RUN]), parks])
    (result,) = replay(certificate, runs)
    assert result.worst.code is Code.ENTERS_UNSAFE_SET and "parks.csv" in result.worst.cause
    assert set(result.statuses) == {"OK"}


def test_only_a_lasting_lack_of_a_topic_is_stale_between_runs(tmp_path):
    certificate = certificate_for(STARTS["topic"], "/yaw")
    messages = messages_of(STARTS["topic"], [ASIDE, RUN, ASIDE], "/yaw")
    yaws = [each for each in messages if each[0] == "/yaw"]
    for lost, status in ((yaws[:8] + yaws[-2:], "OK"), (yaws[-8:], "STALE")):
        lost_ns = {each[1] for each in lost}
        kept = [each for each in messages if each[0] != "/yaw" or each[1] not in lost_ns]
        runs = read_runs(certificate.problem, [bags.write_mcap(tmp_path / "log.mcap", kept)])
        assert replay(certificate, runs)[0].status == status


def test_certify_and_extend_warn_of_an_unsafe_set_between_runs(tmp_path):
    problem, random = rail_problem(start={"topic": "/go"}), np.random.default_rng(0)

    def log(name, afterwards):
        rows = [row for x in afterwards for row in [*((v, 1) for v in trip(random)), (x, 0)]]
        columns = np.column_stack([0.1 * np.arange(len(rows)), rows])
        np.savetxt(tmp_path / name, columns, "%.9g", ",", header="t,x,go", comments="")
        return tmp_path / name

    code = WarningCode.UNSAFE_BETWEEN_RUNS
    first = certify(problem, read_runs(problem, [log("a.csv", [3] * 39 + [5.5])]))
    (warning,) = [each for each in first.coded_warnings if each.code is code]
    assert "'wall', 0.1 s after the end of run 'a-40'" in warning.text
    assert code not in extend(first, log("b.csv", [3, 3])).warning_codes
    assert code in extend(first, log("c.csv", [5.5, 3])).warning_codes
