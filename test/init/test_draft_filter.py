from dataclasses import replace

import numpy as np
import pytest
from support.bags import header, write_bag
from support.driven_base import START_NS, Base, stop_and_go
from support.messages import STORE, blank
from support.transforms import link, merged, sent

from barrier_ros.cli.main import main
from barrier_ros.init.choose_commands import choose_commands
from barrier_ros.init.fit_base import fit_base
from barrier_ros.init.recordings import Recording, Series
from barrier_ros.init.suggest_scanners import suggest_scanner
from barrier_ros.problem.footprint import Footprint
from barrier_ros.problem.loading.loader import load_problem
from barrier_ros.state.base_check import BaseCheck

SECONDS = 22
COMMANDS = stop_and_go(SECONDS)
ANGLES = np.linspace(-np.pi, np.pi, 180, endpoint=False)
ROOM = 1.5 / np.maximum(abs(np.cos(ANGLES)), abs(np.sin(ANGLES)))
UPRIGHT = (0.0, 0.0, 0.0, 1.0)


def series(messages, *, stamped):
    rows = [(r, stamp or r, values) for r, stamp, values in messages if bool(stamp) == stamped]
    return Series(*map(np.array, zip(*rows, strict=True)))


def fitted(messages):
    topics = {"/odom": series(messages, stamped=True), "/cmd": series(messages, stamped=False)}
    _, drive, delay_s = choose_commands([Recording("bag", topics)], "/odom", ["/cmd"])
    return fit_base(drive, delay_s, np.full(3, 0.02))


def smoothed(commands, rates):
    commands = commands.copy()
    for last, row in zip(commands, commands[1:], strict=False):  # noqa: RUF007
        most = np.multiply(rates, row[0] - last[0])
        row[1:] = last[1:] + (row[1:] - last[1:]).clip(-most, most)
    return commands


@pytest.mark.parametrize("pace", [1, 3], ids=["real time", "slow simulation"])
@pytest.mark.parametrize(
    "base",
    [
        Base(),
        Base(delay_s=0.3, acceleration=(0.8, 1, 2), braking=(1, 1, 3), rate_hz=50, gain=1.05),
        Base(delay_s=0.0, acceleration=(2, 1, 5), braking=(0.6, 1, 2), rate_hz=10, gain=0.9),
    ],
)
def test_the_fitted_numbers_are_near_the_true_ones_and_on_their_safe_side(base, pace):
    messages = [(pace * r, stamp, v) for r, stamp, v in base.messages(COMMANDS, SECONDS)]
    fit = fitted(messages)
    assert not fit.misfit
    assert base.delay_s < fit.warning_time < 1.3 * base.delay_s + 0.12
    for axis, speed in fit.speeds.items():
        fastest = max(base.braking[axis], base.acceleration[axis])
        assert 0.65 * base.braking[axis] < speed.braking < base.braking[axis]
        assert fastest < speed.max_rate < 1.6 * fastest
        assert (base.gain - 1) * speed.top < speed.command_error < 0.2 * speed.top
        assert 4 * base.noise[axis] < speed.error < 0.1 * speed.top
        assert speed.hard_stop_speed


def test_gentle_driving_shows_only_gentle_braking():
    fit = fitted(Base().messages(smoothed(COMMANDS, (0.6, 1, 1.5)), SECONDS))
    assert 0.4 < fit.speeds[0].braking < 0.62
    assert not any(each.hard_stop_speed or each.shows_max_rate for each in fit.speeds.values())


def test_the_weakest_stop_and_the_latest_one_count():
    half = round(SECONDS / 2 / 0.002)

    def changing_to(other):
        # Both bases are at rest at the moment of the change.
        commands = COMMANDS * np.where(abs(COMMANDS[:, :1] - 10) < 1.5, [1, 0, 0, 0], 1)
        speeds = np.vstack([Base().speeds(commands, SECONDS), other.speeds(commands, SECONDS)])
        return fitted(Base().messages(commands, SECONDS, np.delete(speeds, np.s_[half:-half], 0)))

    assert changing_to(Base(braking=(0.9, 1, 4))).speeds[0].braking < 0.9
    assert changing_to(Base(delay_s=0.2)).warning_time > 0.2


def test_a_base_that_moves_by_itself_is_reported():
    speeds = Base().speeds(COMMANDS, SECONDS)
    speeds[1700:2500, 0] = 0.5
    speeds[:1700, 0] = np.minimum(speeds[:1700, 0], 0.2)
    commands = COMMANDS * np.where(COMMANDS[:, :1] < 5.1, [1, 0, 0, 0], 1)
    assert fitted(Base().messages(commands, SECONDS, speeds)).misfit


def scan(stamp_ns, ranges):
    limits = {"range_min": 0.1, "range_max": 8.0, "angle_increment": ANGLES[1] - ANGLES[0]}
    top = header(stamp_ns, "laser")
    return blank("sensor_msgs/LaserScan", header=top, ranges=ranges, angle_min=-np.pi, **limits)


def scanner_for(change, turn=UPRIGHT):
    """Draft a scanner 0.1 m ahead of the centre, in a room whose ranges `change` alters."""
    random, stamps_ns = np.random.default_rng(0), START_NS + np.arange(30) * 100_000_000
    scans = [scan(int(ns), change(ROOM + random.normal(0, 0.01, 180))) for ns in stamps_ns]
    times = Series(stamps_ns, stamps_ns, np.zeros((30, 3)))
    recording = Recording("bag", {"/odom": times, "/scan": times}, {"/scan": scans})
    links = link(0, "plate", "laser", 0.1, q=turn), link(0, "base", "plate", z=0.2)
    recording.mounts.add("/tf_static", sent(0, *links)[2], 0, is_static=True)
    recording.base_frame = "base"
    return suggest_scanner([recording], "/scan", "/odom", Footprint.disc(0.25), 0.05)


@pytest.mark.parametrize(
    ("rays", "reading", "keys"),
    [
        (np.s_[20:40], np.inf, {}),
        (np.s_[20:40], 0.0, {"no_return": 0}),
        (np.s_[20:40], np.nan, {"no_return": "nan"}),
        (np.s_[20:40], 0.01, {"no_return": "short"}),
        (np.s_[20:40], [0.0] * 10 + [np.inf] * 10, {}),
        (np.s_[::25], np.inf, {"no_return": "none"}),
        (np.s_[:5], 0.3, {"ignore": True}),
        (np.s_[88:93], 0.3, {}),  # The same range in front is outside the footprint.
    ],
)
def test_a_scanner_s_habits_are_read_from_its_scans(rays, reading, keys):
    def change(ranges):
        ranges[rays] = reading
        return ranges

    error = pytest.approx(0.07, abs=0.01)
    assert scanner_for(change).keys == {"scan": "/scan", "max_gap": 0.15, "error": error, **keys}


def test_many_failed_readings_are_marked():
    def change(ranges):
        ranges[:30] = [0.0] * 25 + [np.inf] * 5
        return ranges

    assert [c for c in scanner_for(change).checks if c.startswith("no_return: 14%")]


def test_a_scanner_may_be_upside_down_but_not_tilted():
    assert scanner_for(abs, (1.0, 0.0, 0.0, 0.0)).is_level
    assert not scanner_for(abs, (0.0, 0.26, 0.0, 0.966)).is_level


def twist(values, kind="geometry_msgs/Twist", at="", **others):
    names = (f"{at}linear__x", f"{at}linear__y", f"{at}angular__z")
    return blank(kind, **dict(zip(names, values, strict=True)), **others)


def posed(kind, at, stamp_ns, x, y, yaw):
    members = {"position__x": x, "position__y": y, "orientation__z": np.sin(yaw / 2)}
    members |= {"orientation__w": np.cos(yaw / 2)}
    return blank(kind, header=header(stamp_ns), **{at + k: v for k, v in members.items()})


def robot_bag(path, commands=COMMANDS, base=None, without=(), prefix=""):
    """Its localiser is 0.2 m off along x, and its odometry reads 4% too fast."""
    base, found, pose = base or Base(), [], np.zeros(3)
    for receive_ns, stamp_ns, values in base.messages(commands, SECONDS):
        if stamp_ns is None:
            stamped = twist(values, "geometry_msgs/TwistStamped", "twist__")
            found += [("/wheels/cmd", receive_ns, stamped)]
            found += [("/cmd_vel", receive_ns - 2_000_000, twist(values))]
            found += [("/arm/cmd", receive_ns, twist((np.sin(receive_ns / 1e8), 0, 0)))]
            continue
        frames = {"header": header(stamp_ns, "odom"), "child_frame_id": "base_link"}
        found += [
            ("/odom", receive_ns, twist(values, "nav_msgs/Odometry", "twist__twist__", **frames))
        ]
        found += [("/velocity", receive_ns, twist(values))]
        move = complex(*values[:2]) * np.exp(1j * pose[2])
        pose = pose + np.array([move.real, move.imag, values[2]]) / 1.04 / base.rate_hz
        for topic, off in (("/truth", 0), ("/pose", [0.2, 0, 0])):
            message = posed("geometry_msgs/PoseStamped", "pose__", stamp_ns, *(pose + off))
            found += [(topic, receive_ns, message)]
    stamps_ns = range(START_NS, START_NS + SECONDS * 10**9, 200_000_000)
    found += [("/scan", ns + 5_000_000, scan(ns, ROOM)) for ns in stamps_ns]
    found += [("/depth/points", START_NS, blank("sensor_msgs/PointCloud2"))]
    found += [sent(0, link(0, "base_link", "laser", 0.1), topic="/tf_static")]
    kept = [(prefix + t, ns, m) for t, ns, m in found if not any(word in t for word in without)]
    return write_bag(path, merged(kept), store=STORE)


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    return robot_bag(tmp_path_factory.mktemp("pilots") / "bag")


@pytest.fixture
def drafted(tmp_path, capsys):
    def run(*arguments):
        path = tmp_path / "problem.yaml"
        path.unlink(missing_ok=True)
        assert main(["init", *map(str, arguments), "-o", str(path)]) == 0
        return load_problem(path), capsys.readouterr().err

    return run


def test_a_radius_gives_a_filter_that_fresh_runs_keep_to(bag, drafted):
    problem, printed = drafted(bag, "--radius", 0.25)
    assert problem.names == ("v", "w", "v_error", "w_error")
    assert problem.filter.commands == "/wheels/cmd"
    assert (problem.filter.footprint.radius, list(problem.filter.obstacles)) == (0.25, ["scan"])
    assert "fit the file: 1 of 1" in printed
    assert "/depth/points" in printed
    assert "hard braking" not in printed
    check = BaseCheck(problem)
    for receive_ns, stamp_ns, (x, y, turn) in Base(seed=1).messages(stop_and_go(30, seed=1), 30):
        if stamp_ns is None:
            check.add_command(receive_ns, (x, y, 0, 0, 0, turn))
        else:
            assert not check.add_sample(stamp_ns, receive_ns, (x, turn))


def test_a_sideways_drive_with_corners_and_gentle_pilots_from_two_robots(tmp_path, drafted):
    commands = smoothed(stop_and_go(SECONDS, (0.6, 0.4, 1.2)), (0.6, 0.6, 1.5))
    bags = [
        robot_bag(tmp_path / name, commands, replace(Base(), seed=seed), ["pose"], f"/{name}")
        for seed, name in enumerate(["one", "two"])
    ]
    corners = "[ [0.3, 0.2], [0.3, -0.2], [-0.2, -0.2], [-0.2, 0.2] ]"
    problem, printed = drafted(*bags, "--footprint", corners, "--commands", "/one/cmd_vel")
    assert [v.command for v in problem.variables[:3]] == ["linear.x", "linear.y", "angular.z"]
    assert (problem.filter.commands, len(problem.filter.footprint.vertices)) == ("cmd_vel", 4)
    assert "To record hard braking" in printed
    assert "fit the file: 2 of 2" in printed


def test_a_pose_s_error_is_unmeasured_without_the_truth(bag, drafted):
    problem, printed = drafted(bag, "--topic", "/pose")
    assert problem.filter is None
    assert problem.variables[0].error < 0.1
    assert "unmeasured" in printed
    assert "--radius or --footprint" in printed
    problem, printed = drafted(bag, "--topic", "/pose", "--truth", "/truth")
    assert [v.error for v in problem.variables[:2]] == [0.6, 0.6]
    assert "unmeasured" not in printed


def test_a_map_adds_the_pose_and_the_truth_measures_the_odometry(bag, drafted, tmp_path):
    (tmp_path / "site.pgm").write_bytes(b"P5 40 40 255 " + bytes([254]) * 1600)
    (tmp_path / "site.yaml").write_text(
        "{image: site.pgm, resolution: 0.5, origin: [-10, -10, 0], negate: 0,"
        " occupied_thresh: 0.65, free_thresh: 0.19}"
    )
    options = "--radius", 0.25, "--map", tmp_path / "site.yaml", "--topic", "/pose"
    problem, printed = drafted(bag, *options, "--truth", "/truth")
    variables = dict(zip(problem.names, problem.variables, strict=True))
    assert problem.filter
    assert problem.unsafe
    assert variables["x"].derivative.text == "v * cos(yaw)"
    assert variables["v"].error > 0.04 * 0.6 + 4 * 0.003
    assert "fit the file: 1 of 1" in printed


@pytest.mark.parametrize(
    ("without", "options", "cause"),
    [
        (["cmd", "velocity"], [], "no Twist or TwistStamped topic"),
        (["odom"], [], "no nav_msgs/Odometry"),
        ([], ["--commands", "/arm/cmd"], "do not follow the commands on /arm/cmd"),
        ([], ["--commands", "/odom"], "has no Twist or TwistStamped on /odom"),
        ([], ["--truth", "/scan"], "--truth"),
        ([], ["--field", "twist.twist.linear.x"], "--field"),
        ([], ["--radius", "-1"], "--radius"),
    ],
)
def test_a_filter_that_cannot_be_drafted_is_refused(bag, tmp_path, capsys, without, options, cause):
    pilot = robot_bag(tmp_path / "bag", without=without) if without else bag
    assert main(["init", str(pilot), "--radius", "0.2", *options]) == 2
    assert cause in capsys.readouterr().err
