"""A run passes only with an observed start, samples that are on time, and an observed good end."""

import json
from dataclasses import replace
from random import Random

import pytest
from support.bags import write_mcap
from support.history import START, STATUS, STOP, Kind, Shift
from support.history_problems import certificate_for, document_for
from support.recording import CLOCKS, Recording

from barrier_ros import (
    InputError,
    certify,
    claim,
    extend,
    load_certificate,
    parse_problem,
    read_runs,
    verify,
)
from barrier_ros.arrays import ns_of
from barrier_ros.certificate.file import load_without_runs
from barrier_ros.cli.main import main
from barrier_ros.extension.evaluate_batch import evaluate_runs
from barrier_ros.extension.pipeline import extend_certificate
from barrier_ros.findings.codes import Code
from barrier_ros.logs.read_runs import Logs
from barrier_ros.runs.consistency import classify_runs
from barrier_ros.runs.duplicates.mark_duplicates import mark_duplicates
from barrier_ros.runs.run_tracker import REPEATED_START_NOTE

ACTION = Kind("action", "action")
STRICT = Kind("action", "action", "replaced: violation")
FLAGGED = [Kind("topic"), Kind("topic", "set"), Kind("topic", "topic"), Kind("marks", "set")]


def record(kind, tasks, day=0, *, random_uuids=True, **options):
    random = Random(day)
    recording = Recording(random, Shift(random, kind, tasks), day, **options)
    recording.has_random_uuids = random_uuids
    return recording


def write(folder, recording, cuts=()):
    return recording.write(folder, recording.messages(), cuts)


def classify(recording, paths, **settings):
    problem = parse_problem(document_for(recording.shift.kind, recording.uses_tf) | settings)
    return mark_duplicates(problem, classify_runs(problem, read_runs(problem, paths)))


def codes(folder, recording, **settings):
    return [each.code for each in classify(recording, write(folder, recording), **settings)]


def counts(certificate):
    return certificate.n, certificate.k


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("kind", [ACTION, *FLAGGED], ids=str)
def test_good_runs_pass_on_any_clock(tmp_path, kind, clock):
    recording = record(kind, ["good"] * 3, clock=clock, uses_tf=kind is ACTION)
    assert codes(tmp_path, recording) == [None] * 3


# The start.


@pytest.mark.parametrize("kind", FLAGGED, ids=str)
@pytest.mark.parametrize("initial", [{}, {"initial": "abs(x) <= 0.4 and abs(y) <= 0.05"}], ids=len)
def test_a_run_without_samples_after_its_start_flag_violates(tmp_path, kind, initial):
    recording = record(kind, ["good", "pit", "good"])
    begin = recording.shift.runs[1].begin
    recording.lose_samples(begin - 0.05, begin + 1.3)
    assert codes(tmp_path, recording, **initial) == [None, Code.GAP_AFTER_START_FLAG, None]


@pytest.mark.parametrize("clock", ["synchronized", "simulated"])
def test_a_publisher_that_is_silent_between_runs_may_take_a_moment(tmp_path, clock):
    recording = record(Kind("marks", "set"), ["good"] * 3, clock=clock)
    for end, run in zip(
        [0, *(run.end for run in recording.shift.runs)], recording.shift.runs, strict=False
    ):
        recording.lose_samples(end, run.begin + 0.45)
    assert codes(tmp_path, recording, initial="x <= 1.8 and y <= 0.1") == [None] * 3


def test_the_start_flag_of_a_table_needs_samples_too(tmp_path):
    rows = ["t,x,y,/go/data"]
    for begin, wait in ((0, 0), (10, 3)):
        rows += [f"{begin + step / 10:.2f},0,0," for step in range(10)]
        rows.append(f"{begin + 0.95},,,1")
        rows += [f"{begin + 1 + wait + step / 10:.2f},{step / 5},0," for step in range(12)]
        rows.append(f"{begin + 2.15 + wait},,,0")
    (tmp_path / "log.csv").write_text("\n".join([*rows, ""]))
    found = classify(record(Kind("topic", "set"), []), [tmp_path / "log.csv"])
    assert [each.code for each in found] == [None, Code.GAP_AFTER_START_FLAG]


@pytest.mark.parametrize(("task", "code"), [("good", None), ("pit", Code.GOAL_SEEN_LATE)])
def test_the_time_before_a_late_status_message_must_have_been_safe(tmp_path, task, code):
    recording = record(ACTION, ["good", task])
    run = recording.shift.runs[1]
    recording.delay_events(STATUS, run.begin, min(run.begin + 1.3, run.end - 0.3))
    assert codes(tmp_path, recording) == [None, code]


def test_a_late_status_message_does_not_lengthen_the_horizon(tmp_path):
    recording = record(ACTION, ["good", "too_late"])
    begin = recording.shift.runs[1].begin
    recording.delay_events(STATUS, begin, begin + 1.9)
    assert codes(tmp_path, recording) == [None, Code.GOAL_SEEN_LATE]


@pytest.mark.parametrize("tasks", [["instant"], ["instant", "good"]], ids=len)
@pytest.mark.parametrize("clock", ["synchronized", "state_behind", "slow_simulation"])
def test_a_goal_that_fails_before_its_topic_is_found_counts(tmp_path, tasks, clock):
    recording = record(ACTION, tasks, clock=clock)
    recording.subscribe_late(STATUS, recording.shift.runs[0].end + 0.2)
    assert codes(tmp_path, recording) == [Code.NO_SAMPLES, None][: len(tasks)]


@pytest.mark.parametrize(("in_log", "later_runs"), [(True, 0), (True, 1), (False, 1)])
def test_the_first_sample_dates_a_simulated_goal_that_is_already_over(tmp_path, in_log, later_runs):
    tasks = ["instant", *["good"] * later_runs]
    recording = record(ACTION, tasks, clock="slow_simulation")
    end = recording.shift.runs[0].end
    recording.subscribe_late(STATUS, end + 0.3)
    recording.lose_samples(0, end + 0.35)
    recording.events += [(end - 0.2, STOP, False)] * in_log
    assert codes(tmp_path, recording) == [Code.NO_SAMPLES] * in_log + [None] * later_runs


def test_a_goal_that_failed_before_the_log_began_does_not(tmp_path):
    recording = record(ACTION, ["gives_up", "good"])
    begin = recording.shift.runs[0].end + 0.5
    recording.subscribe_late(STATUS, begin + 0.2)
    recording.lose_samples(0, begin)
    (run,) = classify(recording, write(tmp_path, recording))
    assert (
        run.run_class == "usable"
        and "goals that had ended before its log began: 1" in run.run.notes
    )


@pytest.mark.parametrize("start", ["in", "outside"])
def test_a_late_status_message_does_not_move_a_start_out_of_the_initial_set(tmp_path, start):
    recording = record(ACTION, ["good", "too_late"])
    begin = recording.shift.runs[1].begin
    recording.delay_events(STATUS, begin, begin + 1)
    initial = "abs(x) <= 0.05 and y <= 0.1" if start == "in" else "x <= -0.5 and y <= 0.1"
    expected = Code.GOAL_SEEN_LATE if start == "in" else Code.STARTS_OUTSIDE_INITIAL_SET
    recording.events = [each for each in recording.events if each[0] < begin + 2]
    assert codes(tmp_path, recording, initial=initial)[1] == expected


def test_a_client_may_use_a_uuid_again(tmp_path):
    recording = record(ACTION, ["good", "gives_up"])
    recording._uuids = dict.fromkeys(range(2), bytes(range(16)))
    # The server has restarted, so it lists only the newest goal.
    recording.events = [(at, topic, goals[-1:]) for at, topic, goals in recording.events]
    assert codes(tmp_path, recording) == [None, Code.GOAL_ABORTED]


@pytest.mark.parametrize("repeats", [False, True])
def test_a_note_tells_of_a_start_flag_that_may_have_lost_its_false(tmp_path, repeats):
    recording = record(Kind("topic"), ["good", "pit"])
    first = recording.shift.runs[0]
    recording.lose_events(START, first.end - 0.01, first.end + 0.01)
    if repeats:
        recording.events += [(first.begin + step / 2, START, True) for step in range(1, 12)]
    (found,) = classify(recording, write(tmp_path, recording))
    assert (REPEATED_START_NOTE in found.run.notes) != repeats


def test_an_old_goal_does_not_look_recent_on_a_clock_that_is_ahead(tmp_path):
    recording = record(ACTION, ["gives_up", "too_late", "good"], clock="ahead")
    seems_accepted = recording.shift.runs[0].begin + 7
    recording.subscribe_late(STATUS, recording.shift.runs[2].begin + 0.1)
    recording.lose_samples(0, seems_accepted - 0.5)
    assert codes(tmp_path, recording) == [None]


# The samples.


@pytest.mark.parametrize("clock", ["synchronized", "behind", "played_back", "simulated"])
@pytest.mark.parametrize("kind", [ACTION, Kind("topic", "topic")], ids=str)
def test_samples_that_come_after_the_arrival_make_a_violation(tmp_path, kind, clock):
    recording = record(kind, ["good", "pit_at_the_end", "good"], clock=clock)
    run = recording.shift.runs[1]
    recording.lag(run.begin - 0.8, run.end - 1, 1.4)
    first, lagging, *_ = classify(recording, write(tmp_path, recording))
    assert (first.run_class, lagging.run_class) == ("usable", "violation")
    assert lagging.entered_unsafe and Code.UNSAFE_AFTER_LAG in {f.code for f in lagging.findings}


def test_a_lag_need_not_end_within_the_log(tmp_path):
    recording = record(ACTION, ["good"])
    recording.lag(recording.shift.runs[0].begin, 1000, 0.3)
    recording.samples = [(at + max(t - 1.7, 0) / 4, t) for at, t in recording.samples]
    assert codes(tmp_path, recording) == [Code.LAGS_AT_END]


def test_a_short_stall_of_the_recorder_is_no_violation(tmp_path):
    recording = record(ACTION, ["good"])
    stall = recording.shift.runs[0].begin + 0.1
    recording.samples = [
        (max(at, stall + 0.5 + t / 1e3) if t > stall else at, t) for at, t in recording.samples
    ]
    assert codes(tmp_path, recording) == [None]


# The end.


def test_a_cancelled_goal_fails_though_the_next_is_accepted_first(tmp_path):
    assert codes(tmp_path, record(ACTION, ["cancelled_for_next"])) == [Code.GOAL_CANCELLED, None]


@pytest.mark.parametrize(("kind", "violations"), [(ACTION, 0), (STRICT, 4)], ids=str)
def test_the_claim_counts_replaced_goals(tmp_path, capsys, kind, violations):
    logs = [
        write(tmp_path, record(kind, ["good"] * 5 + ["replaced"] * 4, day))[0] for day in (1, 2)
    ]
    (tmp_path / "problem.yaml").write_text(json.dumps(document_for(kind)))
    saved = tmp_path / "out/certificate.onnx"
    for command in (["certify", tmp_path / "problem.yaml", logs[0]], ["extend", saved, logs[1]]):
        assert main([*map(str, command), "-o", str(saved.parent), "--json"]) == 0
        printed = json.loads(capsys.readouterr().out)
        assert printed["replaced_goals"] == 4 and "4 goals were replaced" in printed["claim"]
        assert claim(load_without_runs(saved)) == printed["claim"]
        assert printed["independence"]["logs"] == 1
    found = [run.code for run in load_certificate(saved).runs if run.counts_in_n]
    assert found.count(Code.GOAL_REPLACED) == violations


def test_tables_keep_a_replaced_goal_for_the_stricter_setting(tmp_path):
    recording = record(ACTION, ["replaced"])
    (tmp_path / "problem.yaml").write_text(json.dumps(document_for(ACTION)))
    arguments = tmp_path / "problem.yaml", *write(tmp_path, recording), "-o", tmp_path / "tables"
    assert main(["extract", *map(str, arguments)]) == 0
    for setting, code in (("continue", None), ("violation", Code.GOAL_REPLACED)):
        assert [
            each.code for each in classify(recording, [tmp_path / "tables"], replaced=setting)
        ] == [code]


@pytest.mark.parametrize(
    ("kind", "value"), [(ACTION, "stop"), (Kind("topic", "set"), "violation")], ids=str
)
def test_a_wrong_setting_for_replaced_goals_is_refused(kind, value):
    with pytest.raises(InputError, match="replaced"):
        parse_problem(document_for(kind) | {"replaced": value})


def test_certify_counts_the_runs_that_an_earlier_monitor_stopped(tmp_path):
    logs = write(tmp_path, record(Kind("topic"), ["good", "good", "stopped", "good", "held"] * 2))
    problem = parse_problem(document_for(Kind("topic")))
    certificate = certify(problem, read_runs(problem, logs))
    stopped = [run.code is Code.STOPPED_BY_MONITOR and run.violates for run in certificate.runs]
    assert stopped == [False, False, True, False, True] * 2


@pytest.mark.parametrize(
    ("stops", "is_stopped"),
    [
        ({-0.5: True, -0.2: True, 0.1: True, 0.3: False}, False),  # until its first sample
        ({1.5: True, 1.7: False}, False),  # it is started during the run
        ({-0.9: True, -0.8: True}, False),  # it has shut down
        ({-0.5: False, 1.5: True, 1.7: False}, True),
        ({1.5: True}, True),
        ({-0.5: True}, True),
        ({-0.5: True, 2: False}, True),
        ({-0.5: True, -0.2: True, 0.5: True, 1.5: True, 2: False}, True),
        ({-0.5: False, 2.7: True}, False),  # past the horizon
    ],
    ids=str,
)
def test_which_stops_of_a_monitor_count(tmp_path, stops, is_stopped):
    recording = record(Kind("topic"), ["good"])
    begin = recording.shift.runs[0].begin
    recording.events += [(begin + time, STOP, stop) for time, stop in stops.items()]
    assert codes(tmp_path, recording) == [Code.STOPPED_BY_MONITOR if is_stopped else None]


def test_on_end_stop_does_not_excuse_a_run_that_goes_on_without_samples(tmp_path):
    recording = record(Kind("topic", "", "on_end: stop"), ["ends_early", "pit_at_the_end"])
    run = recording.shift.runs[1]
    recording.lose_samples(run.begin + 1, run.end + 0.2)
    found = classify(recording, write(tmp_path, recording))
    assert [each.run_class for each in found] == ["usable", "violation"]


def test_a_run_that_follows_another_at_once_needs_samples_to_its_end(tmp_path):
    recording = record(Kind("topic", "", "on_end: stop"), ["ends_early", "pit_at_the_end"])
    first, second = recording.shift.runs
    recording.lose_events(START, first.end - 0.01, first.end + 0.01)
    recording.events.append((second.begin - 0.01, START, False))
    recording.lose_samples(second.begin + 1, second.end + 0.2)
    assert codes(tmp_path, recording)[1] == Code.LAGS_AT_END


def test_a_sensor_that_fails_between_two_runs_gets_no_time_to_start(tmp_path):
    recording = record(Kind("topic"), ["good"] * 3, clock="simulated")
    _, second, third = recording.shift.runs
    recording.lose_samples(second.end - 0.1, third.begin + 1.5)
    assert codes(tmp_path, recording, on_end="stop")[2] == Code.GAP_AFTER_START_FLAG


def extract(folder, recording, **settings):
    (folder / "problem.yaml").write_text(json.dumps(document_for(recording.shift.kind) | settings))
    arguments = folder / "problem.yaml", *write(folder, recording), "-o", folder / "tables"
    assert main(["extract", *map(str, arguments)]) == 0
    return folder / "tables"


@pytest.mark.parametrize("horizon", [0.5, 2.5])
def test_tables_keep_a_silence_at_the_end_for_on_end_stop(tmp_path, horizon):
    recording = record(Kind("topic"), ["ends_early", "pit_at_the_end"])
    run = recording.shift.runs[1]
    recording.lose_samples(run.begin + 1, run.end + 0.2)
    tables = extract(tmp_path, recording, horizon=horizon)
    found = classify(recording, [tables], on_end="stop")
    assert [each.run_class for each in found] == ["usable", "violation"]


def test_tables_keep_the_stop_of_a_monitor_without_their_manifest(tmp_path):
    recording = record(Kind("topic", "", "on_end: stop"), ["good", "stopped", "held"])
    tables = extract(tmp_path, recording)
    (tables / "extracted.json").unlink()
    from_bag, from_tables = (
        [(each.code, each.run.stopped_ns, each.run.content_hash) for each in found]
        for found in (classify(recording, [tmp_path / log]) for log in ("day0", "tables"))
    )
    assert from_tables == from_bag
    assert [code for code, _, _ in from_tables] == [None, *[Code.STOPPED_BY_MONITOR] * 2]


@pytest.mark.parametrize("other", ["/a", "/z"])
def test_any_stop_counts_if_the_robot_of_each_monitor_is_unknown(tmp_path, other):
    recording = record(Kind("topic"), ["good", "stopped", "good"])
    recording.events = [
        (at, f"/m{STOP}" if topic == STOP else topic, value)
        for at, topic, value in recording.events
    ]
    recording.events += [(time / 4, other + STOP, False) for time in range(60)]
    assert codes(tmp_path, recording) == [None, Code.STOPPED_BY_MONITOR, None]


# Each run counts once.


@pytest.mark.parametrize("clock", ["synchronized", "simulated"])
@pytest.mark.parametrize(
    ("kind", "random_uuids"), [(ACTION, True), (ACTION, False), (FLAGGED[1], False)], ids=str
)
def test_runs_without_samples_count_once_each(tmp_path, kind, random_uuids, clock):
    days = [
        write(
            tmp_path, record(kind, ["instant", "good"], day, random_uuids=random_uuids, clock=clock)
        )
        for day in range(3)
    ]
    certificate = first = certificate_for(kind)
    for logs in (*days, days[1]):
        certificate = extend(certificate, logs)
    assert counts(certificate) == counts(extend(first, tmp_path)) == (6, 3)


def test_a_copy_of_a_log_does_not_repeat_its_run_without_samples(tmp_path):
    recording = record(ACTION, ["instant", "good"], random_uuids=False)
    logs = write(tmp_path / "a", recording) + write(tmp_path / "b", recording)
    assert sum(each.counted for each in classify(recording, logs)) == 2
    assert counts(extend(certificate_for(ACTION), logs)) == (2, 1)


def test_a_goal_that_spans_two_logs_is_one_violation(tmp_path):
    recording = record(ACTION, ["good"])
    messages, cut_ns = (
        recording.messages(),
        recording.receive_ns(recording.shift.runs[0].begin + 0.3),
    )
    latched = [(STATUS, cut_ns, message) for topic, _, message in messages if topic == STATUS][:1]
    logs = [
        write_mcap(tmp_path / "early.mcap", [each for each in messages if each[1] < cut_ns]),
        write_mcap(
            tmp_path / "late.mcap", latched + [each for each in messages if each[1] > cut_ns]
        ),
    ]
    assert [each.run_class for each in classify(recording, logs)] == ["violation", "copy"]
    for one, other in (logs, logs[::-1]):
        assert counts(extend(extend(certificate_for(ACTION), one), other)) == (1, 1)


def test_a_log_that_grows_only_by_the_result_of_its_goal(tmp_path):
    messages = record(ACTION, ["good"], random_uuids=False).messages()
    result = max(index for index, each in enumerate(messages) if each[0] == STATUS)
    early = extend(certificate_for(ACTION), write_mcap(tmp_path / "log.mcap", messages[:result]))
    assert counts(early) == (1, 1)
    assert counts(extend(early, write_mcap(tmp_path / "log.mcap", messages))) == (1, 0)


def test_the_parts_of_a_recording_are_one_run_though_its_pose_is_stamped_ahead(tmp_path):
    recording = record(Kind("first_sample", "set"), ["good"], uses_tf=True)
    parts = write(tmp_path, recording, cuts=[2.75])
    assert [each.code for each in classify(recording, parts)] == [None]
    certificate = certificate_for(recording.shift.kind, uses_tf=True)
    for logs in ([parts[0]], [parts[1]], parts):
        certificate = extend(certificate, logs)
        assert counts(certificate) == (1, 0)


@pytest.mark.parametrize("order", [1, -1])
def test_parts_that_are_given_one_by_one_count_once_and_hide_no_crash(tmp_path, order):
    kind = Kind("first_sample", "", "on_end: stop")
    recording = record(kind, ["pit_at_the_end"])
    parts = write(tmp_path, recording, cuts=[2.5])
    certificate = certificate_for(kind)
    for part in parts[::order]:
        certificate = extend(certificate, part)
    assert counts(certificate) == counts(extend(certificate, parts)) == (1, 1)


@pytest.mark.parametrize("in_bag_folder", [False, True])
def test_a_split_bag_verifies_whole_after_its_files_came_one_by_one(tmp_path, in_bag_folder):
    recording = record(Kind("topic"), ["good", "pit"])
    parts = write(tmp_path, recording, cuts=[recording.shift.runs[1].begin - 0.5])
    certificate = extend(extend(certificate_for(Kind("topic")), parts[0]), parts[1])
    if in_bag_folder:
        parts = [parts[0].parent.rename(tmp_path / parts[0].stem.removesuffix("_0"))]
    runs = read_runs(certificate.problem, parts)
    assert certificate.independence.logs == 2
    assert verify(certificate, runs).checks[-1].result == "passed"
    overstated = replace(certificate, independence=replace(certificate.independence, logs=3))
    assert verify(overstated, runs).checks[-1].result == "failed"


@pytest.mark.parametrize("order", [1, -1])
def test_numbered_tables_that_follow_each_other_are_runs_of_their_own(tmp_path, order):
    tables = [tmp_path / f"lap_{number}.csv" for number in (1, 2)]
    for number, table in enumerate(tables):
        steps = range(30 * number, 30 * number + 30)
        rows = [f"{1.8e9 + i / 10:.1f},{i / 30},{max(i - 40, 0) / 5}" for i in steps]
        table.write_text("\n".join(["t,x,y", *rows, ""]))
    certificate = first = certificate_for(Kind("first_sample"))
    for table in tables[::order]:
        certificate = extend(certificate, table)
    assert counts(certificate) == counts(extend(first, tables)) == (2, 1)


# Older certificates.


def extended_by_format_2(kind, logs):
    certificate = certificate_for(kind)
    batch = evaluate_runs(certificate, Logs(logs), rules_format=2)
    return replace(extend_certificate(certificate, batch, None).certificate, format=2)


@pytest.mark.parametrize("clock", ["synchronized", "simulated"])
def test_an_older_extension_verifies_and_is_corrected_by_its_own_logs(tmp_path, clock):
    recording = record(
        ACTION, ["good", "cancelled_for_next", "instant", "pit_at_the_end"], clock=clock
    )
    run = recording.shift.runs[-1]
    recording.lag(run.begin - 0.4, run.end, 1.4)
    logs = write(tmp_path, recording)
    older = extended_by_format_2(ACTION, logs)
    assert counts(older) == (4, 1)
    verification = verify(older, Logs(logs))
    assert verification.checks[-1].result == "passed"
    assert any("2 more violations" in warning for warning in verification.warnings)
    corrected = extend(older, logs)
    assert counts(corrected) == counts(extend(corrected, logs)) == (5, 3)
    assert verify(corrected, Logs(logs)).checks[-1].result == "passed"


@pytest.mark.parametrize("clock", ["synchronized", "simulated"])
def test_an_older_certificate_knows_a_run_whose_jump_it_interpolated(tmp_path, clock):
    kind = Kind("topic")
    recording = record(kind, ["good"], uses_tf=True, clock=clock)
    messages, jump_ns = recording.messages(), recording._stamp_ns(3)
    for topic, _, message in messages:
        for entry in message.transforms if topic == "/tf" else ():
            if entry.header.frame_id == "map" and ns_of(entry.header.stamp) > jump_ns:
                entry.transform.translation.x = -2.0
    logs = [write_mcap(tmp_path / "shift.mcap", messages)]
    certificate = certificate_for(kind, uses_tf=True)
    made = replace(
        certificate, problem=replace(certificate.problem, format=2, too_fast="violation")
    )
    batch = evaluate_runs(made, Logs(logs), rules_format=2)
    older = replace(extend_certificate(made, batch, None).certificate, format=2)
    assert batch.runs[0].record.hash != evaluate_runs(made, Logs(logs)).runs[0].record.hash
    assert extend(older, logs).n == extend(extend(older, logs), logs).n == older.n == 1
