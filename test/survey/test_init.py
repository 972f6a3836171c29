import math

import numpy as np
import pytest
from support.bags import EPOCH_NS, MS, drive, joints, write_bag

from barrier_ros.cli.main import main
from barrier_ros.errors import InputError
from barrier_ros.logs.all_runs import read_runs
from barrier_ros.problem.loading.loader import load_problem
from barrier_ros.runs.accounting import account_for


@pytest.fixture
def started(tmp_path):
    """The problem that init writes, with an unsafe set filled in. Its pilot must fit it."""

    def run(pilot, *options, sound=True):
        path = tmp_path / "problem.yaml"
        path.unlink(missing_ok=True)
        assert main(["init", str(pilot), "-o", str(path), *options]) == 0
        with pytest.raises(InputError, match="unsafe"):
            load_problem(path)
        text = path.read_text(encoding="utf-8")
        name = text.partition("\nstate:\n  ")[2].partition(":")[0]
        filled = text.replace("\nunsafe:\n", f"\nunsafe:\n  far: {{where: {name} >= 1e9}}\n")
        path.write_text(filled, encoding="utf-8")
        problem = load_problem(path)
        for found in read_runs(problem, [pilot]):
            account = account_for(problem, found)
            assert account.excess is None
            assert account.standing == "usable" or (not sound and "gap" in account.reason)
        return problem

    return run


def write_table(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.12g", ",", header=header, comments="")
    return path


def test_suggestions_follow_the_pilot_at_any_offset(tmp_path, started):
    times = np.arange(400) * 0.05
    noise = np.random.default_rng(0).normal(0, 0.005, (3, 400))
    heading = np.degrees(3 + 0.1 * times + noise[2]) % 360
    columns = 500_000 + 0.5 * times + noise[0], 5_400_000 + noise[1], heading
    problem = started(write_table(tmp_path / "a.csv", "t,x [m],y [m],yaw [deg]", times, *columns))
    x, y, yaw = problem.variables
    assert (x.low, x.high) == (pytest.approx(499_995, abs=1), pytest.approx(500_015, abs=1))
    assert 0.75 <= x.max_rate == y.max_rate < 1
    assert 0.02 < x.error < 0.03
    assert yaw.angle
    assert yaw.max_rate < 0.4
    assert (problem.horizon, problem.max_gap) == (17, 0.15)
    assert not problem.initial.contains(np.array([[500_003, 5_400_000, 3]]))[0]


def test_a_guessed_time_unit_is_written_down_for_checking(tmp_path, started):
    pilot = write_table(tmp_path / "a.csv", "time,depth", np.arange(50) * 20, np.arange(50) / 10)
    assert started(pilot).horizon == 0.88
    assert 'time_unit: "ms"  # CHECK' in (tmp_path / "problem.yaml").read_text()
    assert started(pilot, "--table", "time_unit=s").horizon == 880


def test_odd_names_become_plain_ones(tmp_path, started):
    times = np.arange(20) / 10
    header = 'time,sin,2: a #b,"no, ""x""",Höhe'
    problem = started(write_table(tmp_path / "a\nb.csv", header, *[times] * 5))
    assert [v.column for v in problem.variables] == ["sin", "2: a #b", 'no, "x"', "Höhe"]
    assert all(name.isidentifier() for name in problem.names)


def test_a_trajectory_gets_its_pose(tmp_path, started):
    pilot = tmp_path / "a.tum"
    rows = (f"{t} {t} 0 0 0 0 {math.sin(t / 4)} {math.cos(t / 4)}\n" for t in np.arange(50) / 10)
    pilot.write_text("".join(rows))
    problem = started(pilot)
    assert problem.names == ("tx", "ty", "yaw")
    assert problem.variables[2].max_rate == 0.75


def test_a_folder_of_pilots_spans_their_starts(tmp_path, started):
    for start in (0, 5):
        write_bag(tmp_path / "pilots" / f"from{start}", drive(start + np.arange(30) / 10))
    assert started(tmp_path / "pilots").initial.contains(np.array([[2.5, 0]]))[0]


def test_the_topic_and_fields_can_be_chosen(tmp_path, started):
    stamps = EPOCH_NS + np.arange(30) * 100 * MS
    arm = [("/arm", int(t), joints(int(t), elbow=i / 10, still=0)) for i, t in enumerate(stamps)]
    bag = write_bag(tmp_path / "bag", drive(np.arange(30) / 10) + arm)
    assert [v.field for v in started(bag).variables] == ["point.x", "point.y"]
    for options in (["--topic", "arm"], ["--field", "position[elbow]"]):
        (elbow,) = started(bag, *options).variables
        assert (elbow.name, elbow.topic, elbow.field) == ("elbow", "/arm", "position[elbow]")


def test_it_prints_the_file_and_warns_about_the_pilot(tmp_path, capsys):
    assert main(["init", str(write_bag(tmp_path / "bag", drive([1, 2, 3])))]) == 0
    for text in capsys.readouterr():
        assert "Keep the pilot out of the runs that you certify" in text


@pytest.mark.parametrize(
    ("xs", "options", "cause"),
    [
        ([1, 1], [], "no number changes on any of /a"),
        ([1, 2], ["--topic", "/b"], "has no messages on /b; it has /a"),
        ([1, 2], ["--field", "point.xx"], "did you mean point.x?"),
        ([1], ["--field", "point.x"], "no run with two samples"),
    ],
)
def test_a_useless_pilot_writes_nothing(tmp_path, capsys, xs, options, cause):
    bag, output = write_bag(tmp_path / "bag", drive(xs)), tmp_path / "problem.yaml"
    assert main(["init", str(bag), "-o", str(output), *options]) == 2
    assert cause in capsys.readouterr().err
    assert not output.exists()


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
        ("bags/joints_ros1.bag", "joint_0 joint_1 joint_2 joint_3 joint_4 joint_5"),
        ("tables/px4_local_position.csv", "x y z"),
        ("tables/plotjuggler_turtle.csv", "angular_z linear_x"),
        ("crazyflie_takeoffs/B5_helix_rep1.csv", "px py pz"),
    ],
)
def test_public_pilots(public_data, started, log, names):
    assert started(public_data / log, sound="turtle" not in log).names == tuple(names.split())


@pytest.mark.parametrize(
    ("log", "cause"), [("empty_bag", "holds no messages"), ("mcap_split_wbag", "no state topic")]
)
def test_public_bags_with_no_state(public_data, capsys, log, cause):
    assert main(["init", str(public_data / "bags" / log)]) == 2
    assert cause in capsys.readouterr().err
