"""Namespaces, remapping, latched poses, and PX4's time and quaternions, in bags and tables."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from support.bags import EPOCH_NS, MS, make, point, problem, write_bag, write_mcap
from support.messages import field_problem
from support.transforms import link, merged, robot, sent, tf_problem

from barrier_ros import InputError, read_runs
from barrier_ros.cli.main import main

PX4 = get_typestore(Stores.ROS2_JAZZY)
PX4.register(get_types_from_msg("uint64 timestamp\nfloat32[3] position\nfloat32[4] q", "px4/msg/O"))
OWN_TIME = {"field": "timestamp", "unit": "us"}


def points(topic, frame="odom", x=0.5):
    stamps = range(EPOCH_NS, EPOCH_NS + 1100 * MS, 100 * MS)
    return [(topic, ns, point(ns, x, frame=frame)) for ns in stamps]


def on(topic, other=None):
    document = problem().document
    state = {name: {**entry, "topic": topic} for name, entry in document["state"].items()}
    state["y"]["topic"] = other or topic
    return problem(state=state)


def read(folder, wanted, *streams, **remap):
    (run,) = read_runs(wanted, [write_mcap(folder / "log.mcap", merged(*streams))], **remap)
    return run


def juggled(folder, *robots):
    """As PlotJuggler exports it."""
    columns = ("header/frame_id", "point/x", "point/y")
    names = [f"/{name}/odom/{column}" for name in robots for column in columns]
    cells = [f"{name}/odom,{index},0" for index, name in enumerate(robots)]
    rows = [",".join([f"{step / 10}", *cells]) for step in range(11)]
    (folder / "log.csv").write_text("\n".join([",".join(["__time", *names]), *rows, ""]))
    return [folder / "log.csv"]


@pytest.mark.parametrize(("frame", "name"), [("r1/odom", "odom"), ("r2/odom", "r2/odom")])
def test_a_relative_topic_is_found_in_the_one_namespace_that_has_it(tmp_path, frame, name):
    run = read(tmp_path, on("odom"), points("/r1/odom", frame))
    assert run.frames == {"odom": name} and "in the namespace /r1" in run.notes[0]


def test_the_plain_topic_comes_first(tmp_path):
    assert read(tmp_path, on("odom"), points("/odom"), points("/r1/odom", x=3)).states[0, 0] == 0.5


@pytest.mark.parametrize(
    ("wanted", "topics", "remap", "words"),
    [
        (on("odom"), ["/r1/odom", "/r2/odom"], {}, "in the namespaces r1, r2; choose one"),
        (on("odom", "imu"), ["/r1/odom", "/r2/imu"], {}, "has no topic odom"),
        (on("odom", "imu"), ["/odom", "/r2/imu"], {}, "has no topic imu"),
        (on("/odom"), ["/r1/odom"], {}, "try --remap /r1/odom:=/odom"),
        (on("/odom"), ["/a", "/b"], {"/a": "/odom", "/b": "/odom"}, "has both /a and /b"),
        (on("/odom"), ["/odom"], {"/odom": ""}, "is not FROM:=TO"),
    ],
)
def test_robots_are_never_guessed_or_mixed(tmp_path, wanted, topics, remap, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, wanted, *map(points, topics), remap=remap)


@pytest.mark.parametrize("remap", [{"/r2/": "/"}, {"/r2/odom": "/odom"}])
def test_a_remap_chooses_a_robot_and_renames_its_frames(tmp_path, remap):
    robots = points("/odom", x=0), points("/r1/odom", x=0), points("/r2/odom", "r2/odom", x=1)
    (table,) = read_runs(on("/odom"), juggled(tmp_path, "r1", "r2"), remap=remap)
    for run in (read(tmp_path, on("/odom"), *robots, remap=remap), table):
        assert (run.states[0, 0], run.frames) == (1, {"/odom": "odom"})


def test_a_table_is_read_in_its_namespace(tmp_path):
    (run,) = read_runs(on("odom"), juggled(tmp_path, "r1"))
    assert run.frames == {"odom": "odom"} and len(run.stamps_ns) == 11
    with pytest.raises(InputError, match="in the namespaces r1, r2"):
        read_runs(on("odom"), juggled(tmp_path, "r1", "r2"))


def test_the_command_remaps(tmp_path, capsys):
    (tmp_path / "p.yaml").write_text(json.dumps(tf_problem().document))
    bag = write_bag(tmp_path / "bag", robot(topic="/r1/tf"))
    words = ["extract", str(tmp_path / "p.yaml"), str(bag), "-o", str(tmp_path / "out")]
    assert main(words) == main([*words, "--remap", "/r1/tf=/tf"]) == 2
    assert "try --remap /r1/tf:=/tf" in capsys.readouterr().err
    assert main([*words, "--remap", "/r1/tf:=/tf"]) == 0


def test_tf_in_a_namespace_or_shared_gives_the_same_run(tmp_path):
    plain = read(tmp_path, tf_problem(), robot()).content_hash
    for prefix in ("", "r1/"):
        stream = robot(topic="/r1/tf", prefix=prefix)
        assert read(tmp_path, tf_problem(topic="tf"), stream).content_hash == plain
    shared = merged(robot(prefix="r1/"), robot(prefix="r2/", until=0))
    assert read(tmp_path, tf_problem(), shared, remap={"r1/": ""}).content_hash == plain
    named = tf_problem({"parent": "map", "child": "r1/base_link"}, "tf")
    assert read(tmp_path, named, robot(topic="/r1/tf", prefix="r1/")).content_hash == plain


def test_two_frames_never_become_one(tmp_path):
    shared = merged(robot(prefix="r1/"), robot(until=0))
    with pytest.raises(InputError, match="frames r1/base_link and base_link"):
        read(tmp_path, tf_problem(), shared, remap={"r1/": ""})
    assert not read(tmp_path, tf_problem(), shared, remap={"r1/": "", "base_link": "other"}).flaws
    mixed = [*points("/r1/odom", "r1/odom")[:5], *points("/r1/odom", "odom")[5:]]
    with pytest.raises(InputError, match="frames r1/odom and odom"):
        read(tmp_path, on("odom"), mixed)


def test_a_latched_pose_from_before_the_recording_is_left_out(tmp_path):
    old = [("/a", EPOCH_NS - MS, point(EPOCH_NS - 40_000 * MS, 0.5, frame="odom"))]
    run = read(tmp_path, problem(), old, points("/a"))
    assert len(run.stamps_ns) == 11 and "latched, stamped 40 s before" in run.notes[0]
    behind = [(topic, ns + 40_000 * MS, message) for topic, ns, message in points("/a")]
    assert len(read(tmp_path, problem(), behind).stamps_ns) == 11
    assert len(read(tmp_path, replace(problem(), format=1), old, points("/a")).stamps_ns) == 12


def drone(folder, stamps, yaws):
    """The same flight as a bag whose messages arrive in one burst, and as two exports."""
    qs = [[0] * 4 if a is None else [math.cos(a / 2), 0, 0, math.sin(a / 2)] for a in yaws]
    qs, position = np.array(qs, np.float32), np.zeros(3, np.float32)
    messages = [
        ("/a", EPOCH_NS + index, make("px4/O", PX4, timestamp=stamp, position=position, q=q))
        for index, (stamp, q) in enumerate(zip(stamps, qs, strict=True))
    ]
    yield write_bag(folder / "bag", messages, store=PX4)
    names = ["timestamp", "position[0]", *(f"q[{index}]" for index in range(4))]
    rows = [",".join(map(str, [t, 0, *q.tolist()])) for t, q in zip(stamps, qs, strict=True)]
    (folder / "ulog.csv").write_text("\n".join([",".join(names), *rows, ""]))
    yield folder / "ulog.csv"
    heading = ",".join(["__time", *(f"/a/{name}" for name in names)])
    timed = (f"{index / 1000},{row}" for index, row in enumerate(rows))
    (folder / "juggled.csv").write_text("\n".join([heading, *timed, ""]))
    yield folder / "juggled.csv"


@pytest.mark.parametrize(("unit", "ns"), [("us", 1000), ("ns", 1)])
def test_a_field_is_the_time_and_an_array_a_quaternion(tmp_path, unit, ns):
    stamps = [(EPOCH_NS + step * 20 * MS) // ns + 1 for step in range(5)]
    wanted = field_problem("position[0]", "q.yaw", time={**OWN_TIME, "unit": unit})
    for log in drone(tmp_path, stamps, [0.1, 0.2, None, -3, 3]):
        (run,) = read_runs(wanted, [log])
        assert run.stamps_ns.tolist() == [stamps[index] * ns for index in (0, 1, 3, 4)], log
        np.testing.assert_allclose(run.states[:, 1], [0.1, 0.2, -3, 3], atol=1e-6)
        assert not run.flaws and any("a quaternion of zeros" in note for note in run.notes)


@pytest.mark.parametrize(
    ("field", "time", "words"),
    [
        ("q.yaw", {"field": "timestmp"}, r"time.field: /a: .*did you mean timestamp"),
        ("q.yaw", {"unit": "s"}, "time.unit: timestamp is .* too large"),
        ("position.yaw", {}, "no number at position.yaw"),
    ],
)
def test_a_wrong_time_or_quaternion_is_refused(tmp_path, field, time, words):
    bag = next(drone(tmp_path, [EPOCH_NS // 1000], [0]))
    with pytest.raises(InputError, match=words):
        read_runs(field_problem(field, time={**OWN_TIME, **time}), [bag])


def test_init_takes_an_angle_of_an_array(tmp_path, capsys):
    bag = next(drone(tmp_path, range(1, 21), [0] * 20))
    assert main(["init", str(bag), "--field", "q.yaw"]) == 0
    assert "angle: true" in capsys.readouterr().out


def test_split_files_share_the_static_links_and_the_remap(tmp_path):
    messages = list(robot(topic="/r1/tf"))
    for number, part in enumerate((messages[:100], messages[100:])):
        write_mcap(tmp_path / f"trip_{number}.mcap", part)
    wanted = tf_problem(initial="abs(x) <= 0.05")
    (run,) = read_runs(wanted, [tmp_path], remap={"/r1/tf": "/tf"})
    assert len(run.stamps_ns) == 131


def test_inspect_draws_the_tree(tmp_path, capsys):
    odd = sent(0, link(0, "a", "b"), link(0, "b", "a"), link(0, "map", "base_link"))
    bag = write_bag(tmp_path / "bag", merged(robot(), [odd]))
    assert main(["inspect", str(bag)]) == 0
    assert [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()[-8:]] == [
        "map",
        "├─ base_link one stamp, two parents: also under base_footprint",
        "└─ odom 10 Hz, longest step 0.1 s, stamped 1 s ahead",
        "└─ base_footprint 20 Hz, longest step 0.05 s",
        "└─ base_link static, two parents: also under map",
        "a",
        "└─ b one stamp",
        "└─ a one stamp, a loop",
    ]
