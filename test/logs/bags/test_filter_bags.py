"""Runs of a robot with a safety filter: what makes one a violation, in logs and live."""

import collections
import json
import math
from dataclasses import replace

import numpy as np
import pytest
import yaml
from support.bags import mark, write_bag
from support.filter_bags import RAYS, driving, filter_document, filter_problem, ns, one_return

from barrier_ros import Run, SafetyFilter, certify, extend, parse_problem, read_runs, replay
from barrier_ros.certificate.claim import assumptions, claim
from barrier_ros.certificate.file import save_certificate
from barrier_ros.cli.main import main
from barrier_ros.diagnostics.group_by_cause import find_faults
from barrier_ros.errors import InputError
from barrier_ros.findings.codes import Code
from barrier_ros.logs.bags.bag import open_bag
from barrier_ros.logs.read_runs import Logs
from barrier_ros.monitoring.live import LiveMonitor
from barrier_ros.runs.classify import classify_run
from barrier_ros.runs.consistency import classify_runs


def after(seconds, then, before):
    return lambda t: then if t >= seconds else before


def steady(v):
    return {"speed": lambda t: v, "command": lambda t: v}


TOUCH = after(1, one_return(0, 0.19), 2.0)
FAULTS = {
    Code.BASE_EXCEEDS_COMMAND: ({"speed": after(1, 0.4, 0.3)}, "ALARM", "command_error"),
    Code.BASE_BRAKES_WEAKLY: ({"command": after(1, 0.1, 0.3)}, "ALARM", "braking"),
    Code.BASE_NOT_AT_REST: ({**steady(0.03), "command": after(1, 0, 0.03)}, "ALARM", "commands"),
    Code.CONTACT: ({"ranges": TOUCH}, "ALARM", "ignore"),
    Code.SCAN_MISSING: ({"ranges": after(1, None, 2.0)}, "STALE", "max_gap"),
    Code.SCAN_BLIND: ({"ranges": after(1, math.nan, 2.0)}, "STALE", "no_return"),
}


def classified(folder, messages, problem=None, **options):
    problem = problem or filter_problem()
    (run,) = read_runs(problem, [write_bag(folder / "bag", messages)], **options)
    return classify_run(problem, run)


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    folder, noise = tmp_path_factory.mktemp("healthy"), np.random.default_rng(0)
    for index, v in enumerate(np.linspace(0, 0.5, 15)):
        noisy = {"speed": lambda t, v=v: v + noise.uniform(-0.01, 0.01)}
        write_bag(folder / f"bag{index}", driving(**steady(v) | noisy, start=10 * index))
    problem = filter_problem()
    return certify(problem, read_runs(problem, [folder], jobs=1))


def live_alerts(certificate, messages):
    alerts, now = [], [ns(0)]
    clocks = {"ros_clock": lambda: now[0], "steady_clock": lambda: now[0]}
    live = LiveMonitor(certificate, lambda value: None, alerts.append, **clocks)
    for topic, now[0], message in messages:
        live.feed(topic, message, now[0])
        live.settle()
    return alerts, live.monitor


@pytest.mark.parametrize("code", FAULTS)
def test_a_broken_assumption_is_a_violation_in_logs_and_live(tmp_path, certificate, code):
    changes, status, key = FAULTS[code]
    found = classified(tmp_path, driving(**changes))
    assert (found.run_class, found.code) == ("violation", code)
    assert 1 <= found.run.times[found.finding.index] <= 1.4
    assert key in find_faults(certificate.problem, [found])[0].advice
    worst = replay(certificate, [found.run])[0].worst
    assert (worst.status, worst.code) == (status, code)
    alerts, monitor = live_alerts(certificate, driving(**changes))
    assert worst.cause in [alert.cause for alert in alerts if alert.status == status]
    assert monitor.latched


@pytest.mark.parametrize(
    ("changes", "settings"),
    [
        ({}, {}),
        ({"command": after(1, 0, 0.3), "speed": after(1.1, 0, 0.3)}, {}),
        ({**steady(0), "speed": lambda t: 0.015, "ranges": TOUCH}, {}),
        ({"ranges": TOUCH}, {"contact_speed": 0.3}),
        ({"ranges": TOUCH}, {"laser": {"scan": "/scan", "ignore": True}}),
        ({**steady(-0.05), "ranges": TOUCH}, {}),
        ({"ranges": after(1, one_return(RAYS // 4, 0.21), 2.0)}, {}),
        ({**steady(0), "ranges": after(1, 2.0, None)}, {}),
    ],
    ids=["cruise", "stop", "touched", "slow", "own body", "escape", "near", "scans start late"],
)
def test_what_is_no_violation(tmp_path, changes, settings):
    assert classified(tmp_path, driving(**changes), filter_problem(**settings)).finding is None


def test_creeping_into_an_obstacle_and_driving_before_the_first_scan_count(tmp_path):
    assert classified(tmp_path / "a", driving(**steady(0.05), ranges=TOUCH)).code is Code.CONTACT
    assert classified(tmp_path / "b", driving(ranges=after(1, 2.0, None))).code is Code.SCAN_MISSING


def test_scans_from_the_future_do_not_count_as_fresh(tmp_path):
    messages = driving()
    for topic, _, message in messages:
        if topic == "/scan":
            message.header.stamp.sec += 60
    assert classified(tmp_path, messages).code is Code.SCAN_UNUSABLE


def test_scans_from_a_clock_that_is_a_little_ahead_count(tmp_path):
    # The robot waits at first, so it needs no scan until the earliest ones seem to be due.
    setting_off = after(1, 0.3, 0)
    messages = driving(speed=setting_off, command=setting_off)
    for topic, _, message in messages:
        if topic == "/scan":
            message.header.stamp.sec += 1
    assert classified(tmp_path, messages).code is Code.SCAN_UNUSABLE


@pytest.mark.parametrize(("active", "code"), [(True, None), (False, Code.CONTACT)])
def test_a_close_approach_may_touch(tmp_path, active, code):
    problem = filter_problem(close_approach={"topic": "/docking", "speed": 0.3})
    messages = [("/docking", ns(0), mark(active)), *driving(ranges=TOUCH)]
    assert classified(tmp_path, messages, problem).code is code


def test_a_monitor_waits_for_the_first_scan_without_latching(certificate):
    alerts, monitor = live_alerts(certificate, driving(**steady(0), ranges=after(1, 2.0, None)))
    assert (alerts[0].status, alerts[0].code) == ("STALE", Code.SCAN_MISSING)
    assert monitor.fresh and not monitor.latched


def test_a_recording_may_pause_between_runs(tmp_path):
    messages = []
    for start, v in ((0, 0.0), (10, 0.3)):
        run = [each for each in driving(**steady(v), start=start) if each[0] != "/cmd_vel"]
        run += [each for each in driving(**steady(v), start=start) if each[0] == "/cmd_vel"][5:]
        run.sort(key=lambda each: each[1])
        messages += [("/run", ns(start), mark(True)), *run, ("/run", ns(start + 2.5), mark(False))]
    problem = filter_problem(start={"topic": "/run"})
    runs = read_runs(problem, [write_bag(tmp_path / "bag", messages)])
    assert [each.run_class for each in classify_runs(problem, runs)] == ["usable"] * 2


def test_remapped_frames(tmp_path):
    problem = filter_problem(base_frame="base_link")
    assert not classified(tmp_path, driving(prefix="r1/"), problem, remap={"r1/": ""}).finding


@pytest.mark.parametrize("topic", ["/cmd_vel", "/scan", "/tf_static"])
def test_a_bag_without_the_evidence_is_refused(tmp_path, topic):
    with pytest.raises(InputError, match=topic):
        classified(tmp_path, [each for each in driving() if each[0] != topic])


def test_runs_that_were_not_checked_are_refused(tmp_path, certificate):
    run, problem = classified(tmp_path, driving()).run, certificate.problem
    arrays = Run("arrays", run.stamps_ns, run.states)
    (tmp_path / "plain.csv").write_text("t,v,v_error,w\n0,0,0,0\n0.1,0,0,0\n")
    for attempt in (
        lambda: certify(problem, [arrays]),
        lambda: extend(certificate, [arrays]),
        lambda: read_runs(problem, [tmp_path / "plain.csv"]),
    ):
        with pytest.raises(InputError, match="does not show the commands and the scans"):
            attempt()
    with pytest.raises(InputError, match="other settings"):
        certify(filter_problem(footprint=0.3), [run])


def test_extract_keeps_the_findings_and_the_tracking_errors(tmp_path):
    problem, file = filter_problem(), tmp_path / "problem.yaml"
    file.write_text(yaml.safe_dump(filter_document(), sort_keys=False))
    found = classified(tmp_path, driving(speed=after(0.5, 0.1, 0.3), ranges=TOUCH))
    assert found.run.states[[5, 30], 1] == pytest.approx([0, -0.2])
    assert main(["extract", str(file), str(tmp_path / "bag"), "-o", str(tmp_path / "out")]) == 0
    (again,) = classify_runs(problem, read_runs(problem, [tmp_path / "out"]))
    assert (again.code, again.run.content_hash) == (Code.CONTACT, found.run.content_hash)
    with pytest.raises(InputError, match="extract it again"):
        read_runs(filter_problem(contact_speed=0.1), [tmp_path / "out"])


def test_a_tracking_error_is_derived_beside_a_clock(tmp_path):
    problem = filter_problem(state={"t": {"clock": True}, **filter_document()["state"]})
    assert SafetyFilter(problem).problem.names == ("v", "w")
    assert problem.measured_values([1, 2, 3]) == [1, 3]
    states = classified(tmp_path, driving(speed=after(0.5, 0.1, 0.3)), problem).run.states
    assert states[20] == pytest.approx([1, 0.1, -0.2, 0])


@pytest.mark.parametrize(
    ("variable", "settings", "error"),
    [
        ({}, {"unsafe": {"where": "v_error > 1"}}, "no set"),
        ({}, {"commands": None}, "needs the key `commands`"),
        ({"tracking_error": "v_error"}, {}, "a speed with a `command`"),
        ({"topic": "/odom"}, {}, "in no log"),
    ],
)
def test_a_wrong_tracking_error_is_refused(variable, settings, error):
    document = filter_document(**settings)
    document["state"]["v_error"] |= variable
    with pytest.raises(InputError, match=error):
        parse_problem(document)


def test_the_claim_says_what_the_filter_proves_and_no_more(certificate):
    assert "never touches a still obstacle" in claim(certificate)
    assert "moving one" not in claim(certificate)
    for words in ("with the filter on", "glass", "escape_speed", "unknown space", "0.02 m/s"):
        assert words in " ".join(assumptions(certificate))
    blind = replace(certificate, problem=filter_problem(obstacles=None))
    assert "never touches" not in claim(blind) and "proves nothing about contact" in claim(blind)


def nav2_problem(**settings):
    """The robot of the public Nav2 missions."""
    document = filter_document(
        {"scan": "/scan", "error": 0.06, "max_gap": 0.25},
        **{"footprint": 0.22, "start": {"action": "/navigate_to_pose"}, "horizon": 120, **settings},
    )
    state = document["state"]
    state["v"] |= {"range": [-0.56, 0.56], "max_rate": 1.6, "braking": 1.3}
    state["w"] |= {"range": [-2.1, 2.1], "max_rate": 4.2, "braking": 3.5}
    state["w"] |= {"error": 0.05, "command_error": 0.05}
    state["w_error"] = {"tracking_error": "w"}
    return parse_problem(document)


def test_public_missions_through_doors_certify(public_data):
    problem = nav2_problem()
    runs = read_runs(problem, [public_data / "nav2_missions/office_with_scans"], jobs=1)
    assert len(runs) == 20
    assert sum(bool(record.violates) for record in certify(problem, runs).runs) <= 1


def test_public_missions_raise_alerts_for_stuck_steering_only(public_data):
    problem, folder = nav2_problem(obstacles=None), public_data / "nav2_missions"
    certificate = certify(problem, read_runs(problem, [folder / "depot/first"], jobs=1))
    healthy = replay(certificate, read_runs(problem, [folder / "depot/second"], jobs=1))
    statuses = collections.Counter(each.status for each in healthy)
    assert statuses["OK"] + statuses["WARNING"] == 50 and statuses["WARNING"] <= 3
    faulty = replay(certificate, Logs([folder / "faults"], 1).runs_and_idle_logs(problem))
    alerts = [
        a.stamp_ns for each in faulty for a in each.alerts if a.status in ("WARNING", "ALARM")
    ]
    with open_bag(folder / "faults") as bag:
        trials = [at for _, at, event in bag.messages(["/sim/event"]) if "stuck" in event.data]
    assert len(trials) == 6
    assert all(any(0 <= alert - at <= 8e9 for alert in alerts) for at in trials)


def test_replay_tries_the_filter_of_a_certificate(tmp_path, certificate, capsys):
    save_certificate(certificate, tmp_path / "c.onnx")
    bag = write_bag(tmp_path / "near", driving(ranges=lambda t: one_return(0, 0.45)))
    report = ["--report", str(tmp_path / "r.html")]
    assert main(["replay", str(tmp_path / "c.onnx"), str(bag), "--json", *report]) == 0
    assert json.loads(capsys.readouterr().out)["filter"]["mean_fraction"] < 1
    page = (tmp_path / "r.html").read_text()
    assert 'id="filter-episodes"' in page and 'id="claim"' in page
