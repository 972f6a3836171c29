"""`replay` tries the safety filter on the commands of a bag."""

import json
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import yaml
from support.bags import mark, write_bag
from support.filter_bags import (
    RAYS,
    driving,
    filter_document,
    filter_problem,
    mount,
    ns,
    one_return,
)
from support.pages import figure_texts, text_of

from barrier_ros import InputError, SafetyFilter, read_runs, replay
from barrier_ros.cli.main import main
from barrier_ros.logs.read_runs import Logs
from barrier_ros.monitoring.trial.bag_trial import try_filter


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(tmp_path, messages, name="bag", **settings):
    (tmp_path / "p.yaml").write_text(yaml.safe_dump(filter_document(**settings), sort_keys=False))
    return write_bag(tmp_path / name, messages)


@pytest.fixture
def tried(tmp_path, capsys):
    def run(messages, *options, status=0, **settings):
        write(tmp_path, messages, **settings)
        assert main(["replay", "p.yaml", "bag", "--json", *options]) == status
        return json.loads(capsys.readouterr().out)["filter"]

    return run


def blocked(distance=0.45, **changes):
    """Something is this far ahead of the robot's centre from 1 s to 1.5 s."""
    return driving(ranges=lambda t: one_return(0, distance) if 1 <= t < 1.5 else 2.0, **changes)


def changed_s(result):
    return result["slowed_s"] + result["steered_s"] + result["stopped_s"]


def test_a_free_drive_is_not_slowed_and_zeros_do_not_count(tried):
    result = tried(driving(speed=lambda t: 0.3 * (t < 2), command=lambda t: 0.3 * (t < 2)))
    # The first command comes before the first scan, which is no fault of the robot.
    assert result["commanded_s"] == pytest.approx(1.95)
    assert (changed_s(result), result["episodes"], result["longest_episodes"]) == (0, 0, [])
    assert result["mean_fraction"] == pytest.approx(1)


def test_an_episode_has_its_time_run_and_cause_and_is_no_violation(tried):
    result = tried(blocked(), steer=False)
    (episode,), (cause,) = result["longest_episodes"], result["causes"]
    assert (episode["log"], episode["run"]) == ("bag", "bag")
    assert episode["start_s"] == pytest.approx(1.05)
    assert episode["changed_s"] == result["slowed_s"] == cause["seconds"] == pytest.approx(0.5)
    assert cause["cause"] == "laser: an obstacle ahead"
    assert 0 < episode["lowest"]["fraction"] <= episode["mean_fraction"] < 1
    lost_s = 0.5 * (1 - episode["mean_fraction"])
    assert result["mean_fraction"] == pytest.approx(1 - lost_s / 2.45)


def test_the_fraction_is_that_of_a_filter_whose_base_obeyed_the_recorded_commands(tried):
    lowest = tried(blocked(), steer=False)["longest_episodes"][0]["lowest"]
    safety, now = SafetyFilter(filter_problem(steer=False)), lowest["time_s"]
    for step in range(round(now * 20)):
        safety.observe_command(ns(step / 20), {"v": 0.3})
        safety.observe(ns(step / 20), [0.3, 0])
        if step % 2 == 0:
            angles = np.arange(RAYS) * 2 * np.pi / RAYS
            safety.observe_scan("laser", ns(step / 20), angles, one_return(0, 0.45), 0.05, 8)
    assert safety.limit(ns(now), {"v": 0.3}).fraction == lowest["fraction"]


@pytest.mark.parametrize(("distance", "outcome"), [(0.3, "stopped"), (0.38, "steered")])
def test_a_blocked_command_is_stopped_or_steered(tried, distance, outcome):
    still = driving(speed=lambda t: 0, ranges=lambda t: one_return(6, distance))
    result = tried(still, escape_speed=0, footprint=0.22)
    assert result[f"{outcome}_s"] > 1 and result["episodes"] == 1
    assert changed_s(result) == pytest.approx(result["commanded_s"])


@pytest.mark.parametrize("rate", [0.25, 1, 3])
def test_simulated_time_gives_the_same_seconds_at_any_speed(tried, rate):
    simulated = blocked(start=-1_699_999_900)
    messages = [(topic, ns(0) + round((at - 10**11) / rate), m) for topic, at, m in simulated]
    result = tried(messages, steer=False)
    assert result["commanded_s"] == pytest.approx(2.45)
    assert changed_s(result) == result["slowed_s"] == pytest.approx(0.5)
    # The time in the log is the one by which `ros2 bag play` seeks.
    assert result["longest_episodes"][0]["start_s"] == pytest.approx(1.05 / rate)
    assert len(result["notes"]) == 2


def test_samples_that_always_come_late_stop_the_robot(tried):
    late = [(topic, at + 300_000_000 * (topic == "/odom"), m) for topic, at, m in driving()]
    result = tried(sorted(late, key=lambda each: each[1]), status=1)
    assert result["mean_fraction"] == 0
    assert result["causes"][0]["cause"] == "the newest sample is too old"


def test_a_decision_expires_between_rare_commands(tried):
    messages = driving(ranges=lambda t: None if 1 < t < 1.5 else 2.0)
    rare = [each for each in messages if each[0] != "/cmd_vel" or each[1] % 400_000_000 == 0]
    result = tried(rare, status=1)
    # The scan from 1 s expires at 1.2 s, and only the command at 1.6 s can start the robot again.
    assert result["stopped_s"] == pytest.approx(0.4, abs=0.01)
    assert [each["cause"] for each in result["causes"]] == ["laser: the newest scan is too old"]


def test_a_command_ends_after_half_a_second(tried):
    messages = [m for m in driving(speed=lambda t: 0) if m[0] != "/cmd_vel" or m[1] == ns(1)]
    assert tried(messages)["commanded_s"] == pytest.approx(0.5)


def test_a_command_that_is_not_finite_is_stopped(tried):
    result = tried(driving(speed=lambda t: 0, command=lambda t: math.nan if t == 1 else 0))
    assert result["stopped_s"] == result["commanded_s"] == pytest.approx(0.05)
    assert result["longest_episodes"][0]["lowest"]["requested"]["v"] is None


def test_a_clock_that_jumps_back_costs_no_time(tried):
    again = [(topic, at + 2_550_000_000, m) for topic, at, m in blocked(start=-1_699_999_900)]
    first = [(topic, at, m) for topic, at, m in blocked(start=-1_699_999_900)]
    messages = [(topic, at - 10**11 + ns(0), m) for topic, at, m in first + again]
    result = tried(messages, steer=False)
    assert result["commanded_s"] == pytest.approx(4.9, abs=0.11)
    starts = sorted(each["start_s"] for each in result["longest_episodes"][:2])
    assert starts == pytest.approx([1.05, 3.6])


@pytest.mark.parametrize("frame", ["odom", "map"])
def test_the_place_comes_from_tf_or_else_from_the_odometry(tried, frame):
    messages, quarter_turn = [], (0, 0, math.sqrt(0.5), math.sqrt(0.5))
    for topic, at, message in blocked():
        if topic == "/odom":
            t = (at - ns(0)) / 1e9
            message.pose.pose.position.x = 0.3 * t
            if frame == "map":
                messages += [
                    ("/tf", at, mount((5, 0, 0), quarter_turn, t, "map", "odom")),
                    (
                        "/tf",
                        at,
                        mount((0.3 * t, 0, 0), seconds=t, parent="odom", child="base_link"),
                    ),
                ]
        messages.append((topic, at, message))
    lowest = tried(messages)["longest_episodes"][0]["lowest"]
    place, way = lowest["place"], 0.3 * lowest["time_s"]
    expected = (5, way, math.pi / 2) if frame == "map" else (way, 0, 0)
    assert place.pop("frame") == frame
    assert tuple(place.values()) == pytest.approx(expected, abs=0.05)


def test_a_close_approach_only_caps_the_speed(tried):
    approach = {"topic": "/docking", "speed": 0.15}
    result = tried([("/docking", ns(0), mark(True)), *blocked()], close_approach=approach)
    assert result["mean_fraction"] == pytest.approx(0.5)


def test_fast_commands_share_decisions(tried, monkeypatch):
    calls, limit = [], SafetyFilter.limit
    monkeypatch.setattr(SafetyFilter, "limit", lambda *a, **k: calls.append(k) or limit(*a, **k))
    messages = driving()
    more = [
        (t, at + n * 5_000_000, m) for t, at, m in messages if t == "/cmd_vel" for n in range(1, 10)
    ]
    assert tried(sorted(messages + more, key=lambda each: each[1]))["commanded_s"] > 2.5
    assert len(calls) < 100 and not any(call["send"] for call in calls)


def test_verdicts_only_leaves_the_filter_out(tried):
    assert tried(blocked(), "--verdicts-only") is None


def test_the_text_and_the_page_show_several_bags(tmp_path, capsys):
    write(tmp_path, driving(start=100), "free")
    write(tmp_path, blocked(), "<b>near", footprint=[[0.2, 0.2], [0.2, -0.2], [-0.2, 0]])
    assert main(["replay", "p.yaml", "free", "<b>near", "--report", "r.html"]) == 0
    page = (tmp_path / "r.html").read_text()
    for text in (capsys.readouterr().out, text_of(page)):
        assert "command to move for 4.9 s" in text and "this is an estimate" in text
        assert "laser: an obstacle ahead" in text and "(0.00, 0.00) in odom" in text
        assert "Without a certificate" in text
    assert "<b>" not in page
    near, free, view = figure_texts(page)
    assert "passed fraction (%)" in near and "passed fraction (%)" in free
    assert {"footprint", "returns of the scans", "stopping area of the passed command"} <= set(view)


def test_a_problem_file_alone_finds_a_broken_assumption(tmp_path, capsys):
    write(tmp_path, driving(speed=lambda t: 0.3 if t < 1 else 0.8))
    assert main(["replay", "p.yaml", "bag", "--json", "--report", "r.html"]) == 1
    assert json.loads(capsys.readouterr().out)["status"] == "ALARM"
    assert "ALARM at" in text_of((tmp_path / "r.html").read_text())


def test_extracted_tables_get_verdicts_but_no_trial(tmp_path, capsys):
    write(tmp_path, blocked())
    assert main(["extract", "p.yaml", "bag", "-o", "tables"]) == 0
    capsys.readouterr()
    assert main(["replay", "p.yaml", "tables", "--json", "--report", "r.html"]) == 0
    result = json.loads(capsys.readouterr().out)["filter"]
    assert (result["mean_fraction"], len(result["not_tried"])) == (None, 1)


def test_a_filter_without_the_commands_topic_is_refused(tmp_path, capsys):
    write(
        tmp_path,
        driving(),
        commands=None,
        state={
            name: keys for name, keys in filter_document()["state"].items() if name != "v_error"
        },
    )
    assert main(["replay", "p.yaml", "bag"]) == 2
    assert "'commands' is missing" in capsys.readouterr().err


@pytest.mark.parametrize("digest", ["", "other settings"])
def test_runs_that_were_not_checked_against_the_filter_are_refused(tmp_path, digest):
    problem = filter_problem()
    (run,) = read_runs(problem, [write(tmp_path, driving())])
    assert replay(problem, [run])[0].status == "OK"
    with pytest.raises(InputError, match="safety filter"):
        replay(problem, [replace(run, filter_digest=digest)])


def test_an_unsafe_set_slows_a_robot_without_scans_and_with_a_clock(tmp_path, capsys):
    messages = driving()
    for topic, at, message in messages:
        if topic == "/odom":
            message.pose.pose.position.x = 0.3 * (at - ns(0)) / 1e9
    x = {"range": [-1, 3], "topic": "/odom", "field": "pose.pose.position.x", "derivative": "v"}
    state = {**filter_document()["state"], "x": {**x, "max_rate": 1}, "t": {"clock": True}}
    stairs = {"stairs": {"box": {"x": [1.0, None]}}}
    write(tmp_path, messages, state=state, obstacles=None, footprint=None, unsafe=stairs)
    assert main(["replay", "p.yaml", "bag", "--report", "r.html"]) == 0
    episode = capsys.readouterr().out.splitlines()[-2]
    assert "x 0.7" in episode and "'stairs'" in episode
    assert len(figure_texts((tmp_path / "r.html").read_text())) == 1


def test_a_result_can_come_from_another_process(tmp_path):
    _, trial = try_filter(filter_problem(), Logs([write(tmp_path, blocked())]))
    (copy,) = pickle.loads(pickle.dumps(trial.logs))
    assert copy.totals.by_cause == trial.totals.by_cause != {}
