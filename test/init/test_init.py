import math
import re
from pathlib import Path

import numpy as np
import pytest
from support.bags import EPOCH_NS, MS, drive, goal_statuses, joints, point, write_bag
from support.transforms import merged, robot

from barrier_ros.cli.main import main
from barrier_ros.logs.read_runs import read_runs
from barrier_ros.problem.loading.loader import load_problem
from barrier_ros.runs.consistency import classify_runs


@pytest.fixture
def drafted(tmp_path):
    """Return a function that runs init, and checks that the pilots fit the unedited file."""

    def run(pilot, *options):
        path = tmp_path / "problem.yaml"
        path.unlink(missing_ok=True)
        assert main(["init", str(pilot), *map(str, options), "-o", str(path)]) == 0
        problem = load_problem(path)
        for classified in classify_runs(problem, read_runs(problem, [pilot])):
            assert (classified.run_class, classified.excess) == ("usable", None)
        return problem

    return run


def write_table(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.12g", ",", header=header, comments="")
    return path


def test_suggestions_follow_the_pilot_at_any_offset(tmp_path, drafted):
    times = np.arange(400) * 0.05
    noise = np.random.default_rng(0).normal(0, 0.005, (3, 400))
    heading = np.degrees(3 + 0.1 * times + noise[2]) % 360
    columns = 500_000 + 0.5 * times + noise[0], 5_400_000 + noise[1], heading
    problem = drafted(write_table(tmp_path / "a.csv", "t,x [m],y [m],yaw [deg]", times, *columns))
    x, y, yaw = problem.variables
    assert (x.low, x.high) == (pytest.approx(499_975, abs=6), pytest.approx(500_035, abs=6))
    assert 0.75 <= x.max_rate == y.max_rate < 1
    assert 0.02 < x.error < 0.03
    assert yaw.angle
    assert yaw.max_rate < 0.7
    assert (problem.horizon, problem.max_gap) == (17, 0.15)
    assert not (problem.unsafe or problem.has_initial)


def test_a_guessed_time_unit_is_written_down_for_checking(tmp_path, drafted):
    pilot = write_table(tmp_path / "a.csv", "time,depth", np.arange(50) * 20, np.arange(50) / 10)
    assert drafted(pilot).horizon == 0.88
    assert 'time_unit: "ms"  # CHECK' in (tmp_path / "problem.yaml").read_text()
    assert drafted(pilot, "--table", "time_unit=s").horizon == 880


def test_odd_names_become_plain_ones(tmp_path, drafted):
    times = np.arange(20) / 10
    header = 'time,sin,2: a #b,"no, ""x""",Höhe'
    problem = drafted(write_table(tmp_path / "a\nb.csv", header, *[times] * 5))
    assert [v.column for v in problem.variables] == ["sin", "2: a #b", 'no, "x"', "Höhe"]
    assert all(name.isidentifier() for name in problem.names)


def test_a_trajectory_gets_its_pose(tmp_path, drafted):
    pilot = tmp_path / "a.tum"
    rows = (f"{t} {t} 0 0 0 0 {math.sin(t / 4)} {math.cos(t / 4)}\n" for t in np.arange(50) / 10)
    pilot.write_text("".join(rows))
    problem = drafted(pilot)
    assert problem.names == ("tx", "ty", "yaw")
    assert problem.variables[2].max_rate == 0.75


def test_several_pilots_span_their_places_with_smaller_margins(tmp_path, drafted):
    bags = [write_bag(tmp_path / f"from{x}", drive(x + np.arange(30) / 10)) for x in range(6)]
    one, all_six = drafted(bags[0]), drafted(*bags)
    assert one.high[0] - 2.9 >= 2 * 2.9
    assert 7.9 < all_six.high[0] < 7.9 + 7.9
    assert (one.on_end, all_six.on_end) == ("stop", "violation")


def test_a_pilot_that_does_not_fit_the_file_is_named(tmp_path, capsys):
    for index, count in enumerate([30, 30, 30, 5]):
        write_bag(tmp_path / f"go{index}", drive(index + np.arange(count) / 10))
    assert main(["init", str(tmp_path)]) == 0
    assert "fit the file: 3 of 4.\n  - 1 run ends early ('go3'" in capsys.readouterr().err


def test_pilots_in_two_frames_and_a_frozen_one_are_reported(tmp_path, capsys):
    xs = (np.arange(100) / 10 + np.random.default_rng(0).normal(0, 1e-3, 100)).clip(max=7)
    for frame in ("map", "odom"):
        moved = [(topic, ns, point(ns, m.point.x, frame=frame)) for topic, ns, m in drive(xs)]
        write_bag(tmp_path / frame, moved)
    assert main(["init", str(tmp_path)]) == 0
    printed = capsys.readouterr().err
    assert "is in the frame 'map'" in printed and "Check: max_frozen" in printed


def test_the_parts_of_a_split_pilot_are_one_run(tmp_path, drafted):
    messages = drive(np.arange(61) / 10)
    write_bag(tmp_path / "trip_0", messages[:30], "ros1")
    write_bag(tmp_path / "trip_1", messages[30:], "ros1")
    assert drafted(tmp_path).horizon == 5.4


def test_cycles_of_unequal_length_keep_their_ends_and_get_a_clock(tmp_path, drafted):
    for index, count in enumerate([70, 80, 90, 100, 100]):
        times = np.arange(count) / 100
        write_table(tmp_path / f"{index}.csv", "t,torque", times, times**2 + index / 100)
    problem = drafted(tmp_path)
    assert (problem.names, problem.horizon, problem.on_end) == (("torque", "elapsed"), 0.99, "stop")


def test_the_commented_sets_load_once_they_are_filled_in(tmp_path, drafted):
    drafted(write_bag(tmp_path / "bag", drive(np.arange(30) / 10)))
    path = tmp_path / "problem.yaml"
    text = re.sub(r"(?m)^# (unsafe:|initial:|warning_time:|  (?!walls))", r"\1", path.read_text())
    for blank, number in {"LIMIT": 5, "LOW": 4, "HIGH": 5, "A": 4, "B": 2, "R": 1}.items():
        text = re.sub(rf"\b{blank}\b(?=[],}}])", str(number), text)
    path.write_text(text)
    problem = load_problem(path)
    assert (list(problem.unsafe), problem.warning_time) == (["limit", "shelf", "post"], 0.2)
    assert problem.initial.contains(np.array([[0.0, 0], [2, 0]])).tolist() == [True, False]


def test_a_jump_of_a_pose_goes_into_its_error_and_is_reported(tmp_path, drafted, capsys):
    steps = np.arange(60)
    problem = drafted(write_bag(tmp_path / "bag", drive(steps / 20 + 0.8 * (steps > 30))))
    assert (problem.max_rates[0], problem.errors[0]) == (0.75, 1.6)
    assert "a jump of 0.8 in x" in capsys.readouterr().err


def test_it_takes_the_body_that_moves(tmp_path, drafted):
    noise = np.random.default_rng(0).normal(0, 1e-3, 60)
    dock, setpoint = drive(noise, topic="/dock"), drive(np.arange(60.0), topic="/cart/setpoint")
    bag = write_bag(
        tmp_path / "bag", merged(dock, setpoint, drive(np.arange(30) / 10, topic="/cart"))
    )
    assert {v.topic for v in drafted(bag).variables} == {"/cart"}
    times = np.arange(60) / 10
    header = "t," + ",".join(f"/{b}/pose/{n}" for b in ("dock", "cart") for n in ("x", "y", "yaw"))
    table = write_table(tmp_path / "a.csv", header, times, *[noise] * 3, *[times / 5] * 3)
    assert [v.column for v in drafted(table).variables] == header.split(",")[4:]


def test_an_arm_on_a_parked_base_gives_its_own_joints(tmp_path, drafted):
    stamps = (EPOCH_NS + np.arange(30) * 100 * MS).tolist()
    arm = [("/joints", t, joints(t, elbow=i / 10, wrist=i / 20)) for i, t in enumerate(stamps)]
    hand = [("/joints", t + 1, joints(t + 1, finger=i / 50)) for i, t in enumerate(stamps[::5])]
    base = drive(np.random.default_rng(0).normal(0, 1e-3, 30))
    bag = write_bag(tmp_path / "bag", merged(base, arm, hand))
    assert drafted(bag).names == ("elbow", "wrist")
    asked = drafted(bag, "--field", "position[elbow]", "--field", "position[finger]")
    assert asked.variables[1].held and asked.max_gap > 0.5


def test_the_map_s_frame_beats_odometry_unless_asked_otherwise(tmp_path, drafted):
    odom = [(t, ns, point(ns, m.point.x, frame="odom")) for t, ns, m in drive(np.arange(60) / 100)]
    bag = write_bag(tmp_path / "bag", merged(robot(), odom))
    assert drafted(bag).variables[0].tf == ("map", "base_footprint")
    assert drafted(bag, "--tf", "odom", "base_link").variables[0].tf == ("odom", "base_link")
    assert drafted(bag, "--topic", "/a").variables[0].tf is None


def test_a_map_becomes_the_unsafe_set(tmp_path, drafted, monkeypatch):
    (tmp_path / "maps").mkdir()
    monkeypatch.chdir(tmp_path / "maps")
    Path("site.pgm").write_bytes(b"P5 40 40 255 " + bytes([254]) * 1600)
    Path("site.yaml").write_text(
        "{image: site.pgm, resolution: 0.5, origin: [-10, -10, 0], negate: 0,"
        " occupied_thresh: 0.65, free_thresh: 0.19}"
    )
    problem = drafted(write_bag(tmp_path / "bag", robot()), "--map", "site.yaml", "--radius", 1)
    assert (problem.low[0], problem.high[1], problem.warning_time) == (-10, 10, 0.2)
    assert problem.unsafe["walls"].contains(np.array([[8.0, 0], [9.5, 0]])).tolist() == [0, 1]


def test_an_action_s_goals_are_the_runs(tmp_path, drafted):
    def status(action, tenths, *goals):
        return f"/{action}/_action/status", EPOCH_NS + tenths * 100 * MS + 1, goal_statuses(*goals)

    events = [(5, "a>"), (25, "a+"), (30, "a+", "b>"), (70, "a+", "b+")]
    goals = [status("navigate_to_pose", *each) for each in events]
    inner = [status("follow_path", 6, "c>"), status("follow_path", 9, "c+")]
    problem = drafted(write_bag(tmp_path / "bag", merged(drive(np.arange(80) / 20), goals, inner)))
    assert (problem.start_action, problem.horizon) == ("/navigate_to_pose", 8.8)


def test_pilots_of_a_fleet_give_a_relative_topic(tmp_path, drafted):
    xs = np.arange(30) / 10
    bags = [write_bag(tmp_path / f"r{n}", drive(xs + n, topic=f"/robot{n}/odom")) for n in (1, 2)]
    assert drafted(*bags).variables[0].topic == "odom"


def test_the_topic_and_fields_can_be_chosen(tmp_path, drafted):
    stamps = EPOCH_NS + np.arange(30) * 100 * MS
    arm = [("/arm", int(t), joints(int(t), elbow=i / 10, still=0)) for i, t in enumerate(stamps)]
    bag = write_bag(tmp_path / "bag", drive(np.arange(30) / 10) + arm)
    assert [v.field for v in drafted(bag).variables] == ["point.x", "point.y"]
    for options in (["--topic", "arm"], ["--field", "position[elbow]"]):
        (elbow,) = drafted(bag, *options).variables
        assert (elbow.name, elbow.topic, elbow.field) == ("elbow", "/arm", "position[elbow]")


def test_it_prints_the_file_and_warns_about_the_pilot(tmp_path, capsys):
    assert main(["init", str(write_bag(tmp_path / "bag", drive([1, 2, 3])))]) == 0
    for text in capsys.readouterr():
        assert "Do not certify with the pilot runs" in text


@pytest.mark.parametrize(
    ("xs", "options", "cause"),
    [
        ([1, 1], [], "no number changes on any of /a"),
        ([1, 2], ["--topic", "/b"], "has no messages on /b; it has /a"),
        ([1, 2], ["--field", "point.xx"], "did you mean point.x?"),
        ([1, 2], ["--tf", "map", "base"], "its tf has no frame map"),
        ([1, 2], ["--map", "site.yaml"], "give both --map and --radius"),
        ([1, 2], ["--map", "none.yaml", "--radius", "1"], "none.yaml"),
        ([1], ["--field", "point.x"], "no run with two samples"),
    ],
)
def test_a_useless_pilot_writes_nothing(tmp_path, capsys, xs, options, cause):
    bag, output = write_bag(tmp_path / "bag", drive(xs)), tmp_path / "problem.yaml"
    assert main(["init", str(bag), "-o", str(output), *options]) == 2
    assert cause in capsys.readouterr().err
    assert not output.exists()


def test_a_column_that_cannot_be_read_is_given_as_the_cause(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("t,x\n0,1\n0.1,oops\n0.2,3\n")
    assert main(["init", str(tmp_path / "a.csv")]) == 2
    assert "changes; line 3, column 'x'" in capsys.readouterr().err


def test_it_never_overwrites(tmp_path, capsys):
    output = tmp_path / "problem.yaml"
    output.write_text("mine")
    assert main(["init", str(write_bag(tmp_path / "bag", drive([1, 2]))), "-o", str(output)]) == 2
    assert "never overwrites" in capsys.readouterr().err
    assert output.read_text() == "mine"


@pytest.mark.parametrize(
    ("log", "names"),
    [
        ("bags/turtlebot_sqlite3", "x y yaw"),
        ("bags/turtlesim_mcap", "x y theta"),
        ("screwdriving/pilot.csv", "angle torque elapsed"),
        ("bags/joints_ros1.bag", "joint_0 joint_1 joint_2 joint_3 joint_4 joint_5"),
        ("tables/px4_local_position.csv", "x y z"),
        ("tables/plotjuggler_turtle.csv", "angular_z linear_x"),
        ("crazyflie_takeoffs/B5_helix_rep1.csv", "px py pz"),
    ],
)
def test_public_pilots(public_data, drafted, log, names):
    assert drafted(public_data / log).names == tuple(names.split())


@pytest.mark.parametrize(
    ("log", "cause"), [("empty_bag", "holds no messages"), ("mcap_split_wbag", "no state topic")]
)
def test_public_bags_with_no_state(public_data, capsys, log, cause):
    assert main(["init", str(public_data / "bags" / log)]) == 2
    assert cause in capsys.readouterr().err
