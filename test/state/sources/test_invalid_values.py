"""Messages that mark themselves as invalid, values that are not finite, and frozen values."""

import math

import numpy as np
import pytest
from support.messages import blank, field_problem, run_of
from support.rail import rail_problem, rail_run, trip, write_log

from barrier_ros import NoCertificate, certify, read_runs, replay, verify
from barrier_ros.cli.main import main
from barrier_ros.findings.codes import Code

MINUS_ONE = [-1] + [0] * 8
# The type, the field, what makes a valid message, and what makes it invalid.
RULES = {
    "pose": ("geometry_msgs/PoseStamped", "pose.position.x", {}, {"pose__orientation__w": 0.0}),
    "transform": ("geometry_msgs/Transform", "translation.x", {}, {"rotation__w": 0.0}),
    "odometry": (
        "nav_msgs/Odometry",
        "pose.pose.position.x",
        {},
        {"pose__pose__orientation__w": 0},
    ),
    "twist": ("nav_msgs/Odometry", "twist.twist.linear.x", {}, {"twist__covariance": [9999] * 36}),
    "fix": ("sensor_msgs/NavSatFix", "latitude", {}, {"status__status": -1}),
    "imu": ("sensor_msgs/Imu", "orientation.yaw", {}, {"orientation_covariance": MINUS_ONE}),
    "gyro": (
        "sensor_msgs/Imu",
        "angular_velocity.z",
        {},
        {"angular_velocity_covariance": MINUS_ONE},
    ),
    "range": ("sensor_msgs/Range", "range", {"max_range": 4}, {"range": 4.5}),
    "scan": (
        "sensor_msgs/LaserScan",
        "ranges[0]",
        {"ranges": [1], "range_max": 9},
        {"range_min": 2},
    ),
    "battery": ("sensor_msgs/BatteryState", "voltage", {"present": True}, {"present": False}),
    "px4": ("own/Local", "x", {"xy_valid": True}, {"xy_valid": False}),
    "px4 speed": ("own/Local", "vz", {"v_z_valid": True}, {"v_z_valid": False}),
    "px4 gps": ("own/Gps", "altitude_msl_m", {"fix_type": 3}, {"fix_type": 2}),
    "marker": ("own/Body", "pose.position.x", {}, {"occluded": True}),
}


def messages_of(pattern, kind, valid, invalid):
    """Return an invalid message for each ? in `pattern`, and a valid one for each other letter."""
    return [blank(kind, **valid | (invalid if letter == "?" else {})) for letter in pattern]


def steps(run):
    return np.rint(run.times * 10).astype(int).tolist()


@pytest.mark.parametrize("rule", RULES)
def test_a_message_that_says_it_is_invalid_is_no_sample(tmp_path, rule):
    kind, field, *members = RULES[rule]
    problem = field_problem(field, time="receive")
    run = run_of(tmp_path, problem, messages_of("oo?ooo", kind, *members))
    assert (steps(run), run.flaws) == ([0, 1, 3, 4, 5], ())
    assert "invalid readings of /a" in run.notes[0]
    run = run_of(tmp_path, problem, messages_of("oo????", kind, *members))
    assert steps(run) == [0, 1, 4, 5]
    assert (run.flaws[0].code, run.flaws[0].details["topic"]) == (Code.SENSOR_DROPOUT, "/a")


def test_a_rule_applies_only_to_its_own_value(tmp_path):
    gyro_only = blank("sensor_msgs/Imu", orientation_covariance=MINUS_ONE, orientation__w=0.0)
    run = run_of(tmp_path, field_problem("angular_velocity.z", time="receive"), [gyro_only] * 3)
    assert (steps(run), run.flaws) == ([0, 1, 2], ())


def test_the_settings_make_it_a_violation_or_a_sample(tmp_path):
    kind, field, *members = RULES["pose"]
    messages = messages_of("o?o", kind, *members)
    strict = run_of(tmp_path, field_problem(field, time="receive", invalid="violation"), messages)
    assert [flaw.index for flaw in strict.flaws] == [1]
    trusting = field_problem(field, x={"check_valid": False}, time="receive")
    assert run_of(tmp_path, trusting, messages).states.tolist() == [[0.0]] * 3


@pytest.mark.parametrize(
    ("header", "good", "bad", "field"),
    [
        ("%time,field.latitude,field.status.status", "1,0", "1,-1", "latitude"),
        ("__time,/a/range,/a/min_range,/a/max_range", "1,0,4", "9,0,4", "range"),
        ("__time,/a/z/x,/a/z_covariance/[0;0]", "1,0", "1,-1", "z.x"),
        ("%time,field.a.x,field.a_covariance0", "1,0", "1,-1", "a.x"),
        ("t,x,xy_valid", "1,1", "1,0", "x"),
        ("t,x,qx,qy,qz,qw", "1,0,0,0,1", "0,0,0,0,0", "x"),
    ],
)
def test_the_same_rules_apply_to_a_table(tmp_path, header, good, bad, field):
    rows = [f"{step / 10},{bad if step in (1, 4, 5, 6) else good}" for step in range(7)]
    (tmp_path / "log.csv").write_text("\n".join([header, *rows, ""]))
    (run,) = read_runs(field_problem(field), [tmp_path / "log.csv"])
    assert (steps(run), [flaw.index for flaw in run.flaws]) == ([0, 2, 3, 6], [3])


def test_four_variables_at_rest_are_no_quaternion(tmp_path):
    log = write_log(tmp_path / "log.csv", np.zeros((5, 4)), header="t,x,y,z,w")
    assert steps(read_runs(field_problem("x"), [log])[0]) == [0, 1, 2, 3, 4]


def trips(corrupt):
    random = np.random.default_rng(0)
    runs = [rail_run(trip(random), f"run{index}") for index in range(10)]
    for run in runs:
        corrupt(run.states)
    return runs


def drop_a_frame(states):
    states[7] = math.nan


def test_a_dropped_frame_may_be_skipped_and_the_refusal_says_so():
    with pytest.raises(NoCertificate, match="set invalid: skip"):
        certify(rail_problem(max_gap=0.2), trips(drop_a_frame))
    certificate = certify(rail_problem(max_gap=0.2, invalid="skip"), trips(drop_a_frame))
    assert certificate.k == 0
    assert verify(certificate, trips(drop_a_frame)).result == "passed"
    assert "STALE" not in {each.status for each in replay(certificate, trips(drop_a_frame))}
    with pytest.raises(NoCertificate, match="have a gap"):
        certify(rail_problem(invalid="skip"), trips(drop_a_frame))


@pytest.mark.parametrize("pattern", ["o?oo", "?ooo", "oo??o", "ooo????", "????o", "o?U?o"])
def test_bags_tables_and_extracts_skip_alike(tmp_path, pattern):
    values = [{"o": 1.0, "?": math.nan, "U": 95.0}[letter] for letter in pattern]
    problem = field_problem("data", invalid="skip")
    from_bag = run_of(tmp_path, problem, [blank("std_msgs/Float64", data=x) for x in values])
    (from_table,) = read_runs(problem, [write_log(tmp_path / "log.csv", values)])
    assert from_bag.content_hash == from_table.content_hash
    assert bool(from_bag.flaws) == ("???" in pattern)


def test_skipping_hides_no_entry_into_an_unsafe_set(tmp_path):
    problem = field_problem("x", "y", invalid="skip")
    messages = [blank("geometry_msgs/Point", x=x, y=y) for x, y in ((0, 0), (95, math.nan), (0, 0))]
    assert run_of(tmp_path, problem, messages).states[1, 0] == 95


def freeze(states):
    states[8:] = states[8]


def test_a_frozen_value_is_reported_and_may_be_bounded():
    runs = trips(lambda states: None)
    for run in runs[:3]:
        freeze(run.states)
    (warning,) = (w for w in certify(rail_problem(), runs).warnings if "one value" in w)
    assert warning.startswith("In 3 runs") and "one value for up to 1.2 s" in warning
    bounded = certify(rail_problem({"max_frozen": 0.5}), runs)
    assert [r.name for r in bounded.runs if r.finding and r.finding.code is Code.FROZEN_VALUE] == [
        "run0",
        "run1",
        "run2",
    ]
    (replayed,) = replay(bounded, runs[:1])
    assert (replayed.status, replayed.statuses.index("STALE")) == ("STALE", 14)


def test_an_encoder_that_stands_still_is_not_reported():
    def coarse(states):
        states[:] = np.repeat(states[::2], 2)[:21, None]
        freeze(states)

    assert not any("one value" in w for w in certify(rail_problem(), trips(coarse)).warnings)


def test_a_sensor_that_freezes_while_parked_hides_no_run(tmp_path):
    problem = field_problem("data", x={"max_frozen": 1}, start="initial_set")
    run, *_ = read_runs(problem, [write_log(tmp_path / "log.csv", [1.0] * 15)])
    assert run.flaws[0].code is Code.FROZEN_VALUE


def test_inspect_reports_frozen_and_invalid_values(tmp_path, capsys):
    (run, *_) = trips(freeze)
    rows = np.column_stack([np.concatenate([np.arange(30), run.states[:, 0]]), np.arange(51) > 3])
    main(["inspect", str(write_log(tmp_path / "log.csv", rows, header="t,x,valid"))])
    text = capsys.readouterr().out
    assert "exactly constant for 1.2 s" in text
    assert "4 samples flagged invalid (valid is false)" in text
