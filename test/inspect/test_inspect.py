import json
import sqlite3
from contextlib import closing

import pytest
from support.bags import EPOCH_NS, MS, drive, joints, make, write_bag
from support.certificates import cart_certificate

from barrier_ros.certificate.claim import assumptions, claim
from barrier_ros.certificate.file import save_certificate
from barrier_ros.cli.main import main


@pytest.fixture
def inspect(capsys):
    def run(*arguments, status=0):
        assert main(["inspect", *map(str, arguments)]) == status
        return capsys.readouterr()

    return run


@pytest.fixture
def streams(inspect):
    def run(*arguments):
        (log,) = json.loads(inspect(*arguments, "--json").out)["logs"]
        for stream in log["streams"]:
            stream["fields"] = {field["name"]: field for field in stream["fields"]}
        return {stream["name"]: stream for stream in log["streams"]}

    return run


def test_a_bag_shows_its_topics_and_numbers(tmp_path, inspect, streams, monkeypatch):
    monkeypatch.setattr("barrier_ros.inspect.bag_summary._BLOCK_SIZE", 3)
    arms = [joints(EPOCH_NS, elbow=1), joints(EPOCH_NS + MS, wrist=2)]
    messages = drive([3, -1, float("nan"), 2]) + [("/joints", EPOCH_NS, each) for each in arms]
    bag = write_bag(tmp_path / "bag", [*messages, ("/say", 1, make("std_msgs/String", data="a"))])
    found = streams(bag)
    assert {name: each["count"] for name, each in found.items()} == {
        "/a": 4,
        "/joints": 2,
        "/say": 1,
    }
    assert found["/a"]["rate_hz"] == pytest.approx(10)
    assert (found["/a"]["time"], found["/a"]["frame"]) == ("header", "map")
    expected = {"name": "point.x", "count": 4, "not_finite": 1, "min": -1, "max": 3, "last": 2}
    assert found["/a"]["fields"]["point.x"] == expected
    assert list(found["/joints"]["fields"]) == ["position[elbow]", "position[wrist]"]
    text = " ".join(inspect(bag).out.split())
    assert "/a geometry_msgs/msg/PointStamped 4 messages, 10 Hz" in text
    assert "point.x -1 3 2 (1 not finite)" in text


def test_a_topic_of_an_unknown_type_does_not_hide_the_others(tmp_path, streams):
    bag = write_bag(tmp_path / "bag", drive([1, 2]) + drive([1], topic="/own"), "sqlite3")
    with closing(sqlite3.connect(bag / "bag.db3")) as database, database:
        database.execute("UPDATE topics SET type = 'acme/msg/Own' WHERE name = '/own'")
    found = streams(bag)
    assert found["/a"]["fields"]["point.x"]["last"] == 2
    assert "acme/msg/Own" in found["/own"]["notes"][0]


def test_a_table_shows_what_can_be_read_and_why_the_rest_cannot(tmp_path, inspect, streams):
    path = tmp_path / "log.csv"
    path.write_text("step;x;y;who\x1b[2J\n0;1,5;1;ann\n20;2,5;oops;bob\n")
    (stream,) = streams(path).values()
    assert list(stream["fields"]) == ["step", "x"]
    assert "table.time_column" in stream["notes"][0]
    assert "line 3, column 'y'" in stream["notes"][1]
    text = inspect(path, "--table", "time_column=step").out
    assert "50 Hz" in text
    assert "in ms, a guess" in text
    assert "\x1b" not in text
    assert "time_unit" in inspect(path, "--table", "timeunits=s", status=2).err


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_folder_lists_every_log_and_names_the_bad_ones(tmp_path, inspect, jobs, monkeypatch):
    monkeypatch.setattr("barrier_ros.logs.parallel_reading._BYTES_PER_TASK", 1)
    (tmp_path / "a.csv").write_text("")
    (tmp_path / "b.csv").write_text("run,t,x\n1,0,1\n2,0,1\n")
    write_bag(tmp_path / "c", drive([1, 2]))
    out, err = inspect(tmp_path, "--jobs", jobs, status=2)
    assert "b.csv: table, 2 rows, 2 runs" in out
    assert "c: bag, 1 topic, 2 messages, 0.1 s" in out
    assert "1 of 3 logs cannot be read" in err
    assert "a.csv: the file is empty" in err


def test_a_certificate_shows_its_claim(tmp_path, inspect):
    certificate, path = cart_certificate(), tmp_path / "certificate.onnx"
    save_certificate(certificate, path)
    for text in (inspect(path).out, inspect(tmp_path).out):
        assert all(line in text for line in [claim(certificate), *assumptions(certificate)])
    assert json.loads(inspect(path, "--json").out)["epsilon"] == certificate.epsilon
    path.write_bytes(path.read_bytes()[:500])
    assert "damaged" in inspect(path, status=2).err


ODOMETRY = "pose.pose.position."


@pytest.mark.parametrize(
    ("log", "name", "count", "last"),
    [
        ("bags/turtlebot_sqlite3", "/odom", 654, {f"{ODOMETRY}x": 1.924764}),
        ("bags/turtlesim_mcap", "/turtle1/pose", 2501, {"x": 5.718816, "y": 5.699708}),
        (
            "bags/husky_ros1.bag",
            "/husky_velocity_controller/odom",
            3952,
            {f"{ODOMETRY}y": -19.673142},
        ),
        ("bags/joints_ros1.bag", "/fake_joints_state", 2725, {"position[joint_0]": 0.576058}),
        ("bags/zstd_file_split", "/topic", 383, {}),
        ("bags/zstd_message_split", "/topic", 369, {}),
        ("bags/mcap_split_wbag", "AAA", 804, {}),
        ("bags/empty_bag", "/rosout", 0, {}),
        ("tables/rostopic_echo_joints.csv", None, 2725, {"field.position0": 0.576058}),
        ("tables/px4_local_position.csv", None, 416, {"x": -0.542298}),
        ("tables/plotjuggler_turtle.csv", None, 563, {"/turtle2/cmd_vel/linear/x": 0.141728}),
    ],
)
def test_public_logs(public_data, streams, log, name, count, last):
    stream = streams(public_data / log)[name or log.partition("/")[2]]
    assert stream["count"] == count
    assert {field: round(stream["fields"][field]["last"], 6) for field in last} == last
