"""Bags that other people recorded, against the counts and values that their sources give."""

import pytest
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore
from support.bags import state_problem

from barrier_ros.errors import InputError
from barrier_ros.logs.bags.bag import open_bag
from barrier_ros.logs.read_runs import read_runs

POSITION = "pose.pose.position."


@pytest.mark.parametrize(
    ("bag", "topic", "prefix", "count", "last"),
    [
        ("turtlebot_sqlite3", "/odom", POSITION, 654, (1.924764, 0.872586)),
        ("turtlesim_mcap", "/turtle1/pose", "", 2501, (5.718816, 5.699708)),
        ("turtlesim_mcap/subset_0.mcap", "turtle1/pose", "", 2501, (5.718816, 5.699708)),
        (
            "husky_ros1.bag",
            "/husky_velocity_controller/odom",
            POSITION,
            3952,
            (-15.792890, -19.673142),
        ),
    ],
)
def test_positions(public_data, bag, topic, prefix, count, last):
    problem = state_problem(x=(topic, prefix + "x"), y=(topic, prefix + "y"))
    (run,) = read_runs(problem, [public_data / "bags" / bag])
    assert (len(run.stamps_ns), run.flaws, run.notes) == (count, (), ())
    assert run.states[-1] == pytest.approx(last, abs=1e-6)


def test_joints_by_name(public_data):
    path, topic = public_data / "bags/joints_ros1.bag", "/fake_joints_state"
    with open_bag(path) as bag:
        messages = [message for _, _, message in bag.messages([topic])]
    (run,) = read_runs(state_problem(q=(topic, f"position[{messages[0].name[1]}]")), [path])
    assert len(messages) == 2725
    assert run.states[:, 0].tolist() == [message.position[1] for message in messages]


def test_two_topics_at_different_rates(public_data):
    problem = state_problem(x=("/odom", POSITION + "x"), yaw=("/imu", "orientation.yaw"))
    (run,) = read_runs(problem, [public_data / "bags/turtlebot_sqlite3"])
    early = sum(int(note.rpartition(" ")[2]) for note in run.notes if "incomplete samples" in note)
    assert len(run.stamps_ns) + early == 654
    assert run.frames == {"/odom": "odom", "/imu": "base_link"}


@pytest.mark.parametrize(
    ("name", "count"),
    [("zstd_file_split", 775), ("zstd_message_split", 1127), ("mcap_split_wbag", 6074)],
)
def test_storage_forms_give_what_rosbags_gives(public_data, name, count):
    path = public_data / "bags" / name
    with AnyReader([path], default_typestore=get_typestore(Stores.ROS2_FOXY)) as reader:
        expected = sorted((channel.topic, stamp) for channel, stamp, _ in reader.messages())
    with open_bag(path) as bag:
        found = list(bag.messages(topic.name for topic in bag.topics))
        assert sum(topic.count for topic in bag.topics) == count
    assert sorted((topic, stamp) for topic, stamp, _ in found) == expected
    with pytest.raises(InputError, match=r"has no topic /odom; it has (AAA, BBB|/parameter_ev)"):
        read_runs(state_problem(x=("/odom", "x")), [path])


def test_the_empty_bag(public_data):
    with pytest.raises(InputError, match="empty_bag: the bag holds no messages"):
        read_runs(state_problem(x=("/odom", "x")), [public_data / "bags/empty_bag"])
