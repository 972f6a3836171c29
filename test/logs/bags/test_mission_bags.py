"""Missions in bags, and on their way through `extract`, `certify` and `verify`."""

import pytest
import yaml
from support.bags import EPOCH_NS, MS, document, drive, goal_statuses, mark, problem, write_bag

from barrier_ros import api, verify
from barrier_ros.cli.main import main
from barrier_ros.errors import InputError
from barrier_ros.logs.read_runs import read_runs
from barrier_ros.runs.classify import classify_run

STATUS = "/go/_action/status"
ACTION = {"start": {"action": "/go"}}
DONE = {"goal": {"topic": "/done"}}


def recording(story, start_ns=EPOCH_NS, slowness=1):
    """A number is so many samples, `~` a second's silence, and any other word a message."""
    messages, ns = [], start_ns
    for word in story.split():
        if word.isdigit():
            messages += drive([0.5 + len(messages) * 1e-6] * int(word), ns + 100 * MS)
            ns = messages[-1][1]
        elif word == "~":
            ns += 1000 * MS
        elif word in "TF":
            messages.append(("/done", ns + 50 * MS, mark(word == "T")))
        else:
            messages.append((STATUS, ns + 50 * MS, goal_statuses(*word.split(","))))
    return [(topic, start_ns + (ns - start_ns) * slowness, each) for topic, ns, each in messages]


def reasons(settings, *logs):
    chosen = problem(**settings)
    return [classify_run(chosen, run).reason for run in read_runs(chosen, logs)]


@pytest.mark.parametrize("form", ["mcap", "sqlite3"])
def test_an_action_cuts_a_bag_into_missions(tmp_path, form):
    story = "Ax 3 Ax,B> 3 B>,C> 1 Bx,C> 2 Bx,C+ 2 D> 3 Dc E> 3 ~ E+ F> 15 F+ G> 2"
    assert reasons(ACTION, write_bag(tmp_path / "bag", recording(story), form)) == [
        "",
        "is cancelled after 0.2 s",
        "has no sample in the 1.05 s before it reports arrival at 0.2 s",
        "has not arrived within 1 s",
        "ends without arriving, after 0.1 s",
    ]


@pytest.mark.parametrize(
    ("story", "unseen"),
    [("3 A> ~ 3 A+", 1.05), ("3 ~ A> 3 A+", 0), ("A> ~ 3 A+", 0), ("A> ~ ~ ~ 3 A+", 3.05)],
)
def test_a_mission_that_begins_unseen_is_a_violation(tmp_path, story, unseen):
    reason = f"has no sample in the first {unseen} s after its goal was accepted at 0 s"
    bag = write_bag(tmp_path / "bag", recording(f"{story} B> 3 B+"))
    assert reasons(ACTION, bag) == [reason * bool(unseen), ""]


@pytest.mark.parametrize(("age_s", "unseen"), [(1, False), (30, True), (10**9, False)])
def test_so_is_one_that_was_well_under_way_when_the_recording_began(tmp_path, age_s, unseen):
    messages = recording("A> 3 A+")
    for _, _, status in (messages[0], messages[-1]):
        status.status_list[0].goal_info.stamp.sec = EPOCH_NS // 10**9 - age_s
    (reason,) = reasons(ACTION | {"horizon": 2}, write_bag(tmp_path / "bag", messages))
    assert reason.startswith("has no sample in the first 30.1 s") if unseen else not reason


def test_a_slow_simulation_on_the_wall_clock_still_arrives(tmp_path):
    assert reasons(ACTION, write_bag(tmp_path / "bag", recording("A> 5 A+", slowness=9))) == [""]


@pytest.mark.parametrize(
    ("story", "arrives", "note"),
    [
        ("F 5 T 20", True, ""),
        ("1 T 5", False, "left over"),
        ("1 F T F T F 30", False, "left over"),
        ("1 F T F 3 F T", True, "left over"),
        ("5", False, "no message on /done"),
        ("F 3 T F 3 T", True, "turns true again"),
    ],
)
def test_a_goal_topic_in_a_bag(tmp_path, story, arrives, note):
    (run,) = read_runs(problem(**DONE), [write_bag(tmp_path / "bag", recording(story))])
    assert (classify_run(problem(**DONE), run).run_class == "usable") == arrives
    assert note in "".join(run.notes) and bool(note) == bool(run.notes)


@pytest.mark.parametrize(
    ("settings", "story", "words"),
    [
        (ACTION, "5", "--include-hidden-topics"),
        (ACTION, "A+ 5", "/go never has an active goal"),
        ({"goal": {"topic": STATUS}}, "A> 5", "must be a std_msgs/Bool"),
    ],
)
def test_a_bag_that_cannot_tell_of_missions_is_refused(tmp_path, settings, story, words):
    bag = write_bag(tmp_path / "bag", recording(story))
    with pytest.raises(InputError, match=f"^{bag}: .*{words}"):
        read_runs(problem(**settings), [bag])


def test_extracted_missions_verify_the_certificate_of_their_bag(tmp_path):
    ends = "x" + "+" * 22 + "c" + "+" * 6
    story = " ".join(f"{chr(192 + i)}> {3 + i % 5} {chr(192 + i)}{e} 1" for i, e in enumerate(ends))
    bag = write_bag(tmp_path / "bag", recording(f"{story} Z> Zx"))
    settings = {**ACTION, "method": "holdout"}
    chosen, path = problem(**settings), tmp_path / "problem.yaml"
    path.write_text(yaml.safe_dump(document(**settings), sort_keys=False))
    certificate = api.certify(chosen, read_runs(chosen, [bag]))
    assert (len(certificate.runs), sum(run.violates for run in certificate.runs)) == (31, 3)
    assert main(["extract", str(path), str(bag), "-o", str(tmp_path / "out")]) == 0
    assert verify(certificate, read_runs(chosen, [tmp_path / "out"])).result == "passed"

    (tmp_path / "out/extracted.json").unlink()
    failed = tmp_path / "out/bag-01.csv"
    failed.write_text(failed.read_text().replace("aborted", "arrived"))
    (changed,) = verify(certificate, read_runs(chosen, [tmp_path / "out"])).checks[2:]
    assert changed.result == "failed" and "'bag-01' has changed" in changed.detail
