import sqlite3
from contextlib import closing

import numpy as np
import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from support.bags import (
    EPOCH_NS,
    FORMS,
    MS,
    drive,
    header,
    joints,
    make,
    mark,
    point,
    problem,
    state_problem,
    write_bag,
    write_mcap,
)

from barrier_ros.errors import InputError
from barrier_ros.logs.bags.bag import Topic, open_bag
from barrier_ros.logs.read_runs import read_runs
from barrier_ros.runs.start_rules import RUN_MARK_TOPIC

PROBLEM = problem()
XS = np.linspace(0, 5, 60).tolist()


def snapshot(folder):
    return {file: file.is_file() and file.read_bytes() for file in folder.rglob("*")}


def sql(bag, statement, *values):
    with closing(sqlite3.connect(next(bag.glob("*.db3")))) as database, database:
        database.execute(statement, values)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_run_and_is_left_as_it_was(tmp_path, form):
    both = sorted(drive(XS) + drive([7] * 50, topic="/other"), key=lambda message: message[1])
    bag = write_bag(tmp_path / "trip", both, form)
    before = snapshot(tmp_path)
    (run,) = read_runs(PROBLEM, [tmp_path])
    assert (run.name, run.notes, run.frames) == ("trip", (), {"/a": "map"})
    assert run.states[:, 0].tolist() == XS
    assert run.stamps_ns.tolist() == [stamp for _, stamp, _ in drive(XS)]
    with open_bag(bag) as opened:
        assert opened.topics[0] == Topic("/a", "geometry_msgs/msg/PointStamped", 60)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("form", FORMS[:6])
def test_a_bare_file_needs_no_metadata(tmp_path, form):
    bag = write_bag(tmp_path / "trip", drive(XS), form)
    (bag / "metadata.yaml").unlink()
    (file,) = bag.iterdir()
    moved = file.rename(tmp_path / f"odd #?%20{''.join(file.suffixes)}")
    (run,) = read_runs(PROBLEM, [moved])
    assert (run.name, run.states[:, 0].tolist()) == ("odd #?%20", XS)


@pytest.mark.parametrize("compression", ["NONE", "LZ4", "ZSTD"])
def test_chunks_of_the_mcap_library(tmp_path, compression):
    path = write_mcap(tmp_path / "a.mcap", drive(XS), chunked=True, compression=compression)
    assert read_runs(PROBLEM, [path])[0].states[:, 0].tolist() == XS


@pytest.mark.parametrize("form", ["sqlite3", "mcap", "ros1"])
def test_marks_keep_their_place_among_equal_and_restarting_receive_times(tmp_path, form):
    messages = []
    for xs in ([0, 2, 3], [], [1, 4, 9]):
        samples = drive(xs, start_ns=0)
        messages += [(RUN_MARK_TOPIC, 0, mark(True)), *samples]
        messages += [(RUN_MARK_TOPIC, 200 * MS, mark(False))]
    runs = read_runs(PROBLEM, [write_bag(tmp_path / "many", messages, form)])
    assert [run.name for run in runs] == ["many-1", "many-2", "many-3"]
    assert [run.states[:, 0].tolist() for run in runs] == [[0, 2, 3], [], [1, 4, 9]]


@pytest.mark.parametrize("form", ["sqlite3", "mcap"])
def test_a_bag_written_topic_by_topic_is_read_in_order_of_time(tmp_path, form):
    marks = [("/go", EPOCH_NS + ms * MS, mark(ms < 200)) for ms in (50, 250)]
    bag = write_bag(tmp_path / "trip", drive([0, 1, 2, 3]) + marks, form)
    (run,) = read_runs(problem(start={"topic": "/go"}), [bag])
    assert run.states[:, 0].tolist() == [1, 2]


@pytest.mark.parametrize("marks_first", [True, False])
def test_merged_marks_take_in_the_samples_that_tie_with_them(tmp_path, marks_first):
    marks = [("/go", EPOCH_NS + ms * MS, mark(ms < 200)) for ms in (100, 300)]
    samples = drive([0, 1, 2, 3, 4])
    bag = write_bag(tmp_path / "trip", marks + samples if marks_first else samples + marks)
    (run,) = read_runs(problem(start={"topic": "/go"}), [bag])
    assert run.states[:, 0].tolist() == [1, 2, 3]


def test_parts_without_metadata_must_adjoin(tmp_path):
    def parts(folder, apart_ms):
        return [
            write_mcap(folder / f"flight_{i}.mcap", drive([0, 9], EPOCH_NS + i * apart_ms * MS))
            for i in range(3)
        ]

    parts(tmp_path / "split/flight", 200)
    assert len(read_runs(PROBLEM, [tmp_path / "split"])[0].stamps_ns) == 6
    files = parts(tmp_path / "flight", 600_000)
    with pytest.raises(InputError, match=r"flight_1.mcap: starts 599.9 s after .* one by one"):
        read_runs(PROBLEM, [tmp_path / "flight"])
    assert len(read_runs(PROBLEM, files)) == 3


def test_a_mark_topic_of_another_type_is_refused(tmp_path):
    bag = write_bag(tmp_path / "trip", drive([0]) + drive([0], topic="/go"))
    with pytest.raises(
        InputError, match="/go starts and stops runs, so it must be a std_msgs/Bool"
    ):
        read_runs(problem(start={"topic": "/go"}), [bag])


def test_big_endian_messages(tmp_path):
    bag = write_bag(tmp_path / "trip", drive([0, 1]), "sqlite3")
    message = point(EPOCH_NS + 100 * MS, 2.5)
    store = get_typestore(Stores.LATEST)
    data = store.serialize_cdr(message, message.__msgtype__, little_endian=False)
    sql(bag, "UPDATE messages SET data = ? WHERE id = 2", bytes(data))
    assert read_runs(PROBLEM, [bag])[0].states[:, 0].tolist() == [0, 2.5]


def test_wrong_names_list_the_right_ones(tmp_path):
    bag = write_bag(tmp_path / "trip", [*drive([0]), ("/arm", EPOCH_NS, joints(1, elbow=1))])
    for topic, field, message in [
        ("/aa", "x", r"trip: has no topic /aa; it has /a, /arm \(did you mean /a\?\)"),
        ("/a", "point.xx", r"trip: state.x.field: /a: .* it has point.x, point.y, point.z"),
        ("/arm", "position[elbo]", r"trip: state.x.field: .* they have position\[elbow\]"),
    ]:
        with pytest.raises(InputError, match=message):
            read_runs(state_problem(x=(topic, field)), [bag])


@pytest.fixture
def custom(tmp_path):
    """A bag of a type of its own, and the folder of its .msg files."""
    texts = {
        "Wheel": "float32 speed\nuint8 FAST=1\n",
        "Cart": "std_msgs/Header header\nstring note\nWheel[] wheels\nfloat64 load\n",
    }
    store = get_typestore(Stores.ROS2_JAZZY)
    folder = tmp_path / "src/carts/msg"
    folder.mkdir(parents=True)
    for name, text in texts.items():
        (folder / f"{name}.msg").write_text(text)
        store.register(get_types_from_msg(text, f"carts/msg/{name}"))
    messages = []
    for tick in range(1, 5):
        wheels = [make("carts/Wheel", store, speed=speed) for speed in (0.0, float(tick))]
        members = {"header": header(tick), "note": "x" * tick, "wheels": wheels, "load": 0.0}
        messages.append(("/cart", tick, make("carts/Cart", store, **members)))
    return write_bag(tmp_path / "trip", messages, "sqlite3", store), folder


def cart_speeds(bag, *msg_paths):
    cart = state_problem(v=("/cart", "wheels[1].speed"))
    return read_runs(cart, [bag], msg_paths=msg_paths)[0].states[:, 0].tolist()


def test_a_custom_type_comes_from_the_bag_or_from_msg_files(custom, tmp_path):
    bag, folder = custom
    assert cart_speeds(bag) == [1, 2, 3, 4]
    sql(bag, "DROP TABLE message_definitions")
    with pytest.raises(InputError, match=r"does not define carts/msg/Cart; .* --msg-path"):
        cart_speeds(bag)
    assert cart_speeds(bag, tmp_path / "src") == [1, 2, 3, 4]
    assert cart_speeds(bag, folder.rename(tmp_path / "loose")) == [1, 2, 3, 4]


def test_a_definition_in_idl(custom):
    bag, _ = custom
    idl = "module carts { module msg { struct %s { %s }; }; };"
    members = "std_msgs::msg::Header header; string note; sequence<carts::msg::Wheel> wheels;"
    parts = {"Cart": f"{members} double load;", "Wheel": "float speed;"}
    text = "".join(f"{'=' * 80}\nIDL: carts/msg/{n}\n{idl % (n, m)}\n" for n, m in parts.items())
    update = "UPDATE message_definitions SET encoding = 'ros2idl', encoded_message_definition = ?"
    sql(bag, update, text)
    assert cart_speeds(bag) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "std_msgs/Header header\nstring note\nWheel[] wheels\n",
            "has an invalid carts/msg/Cart on /cart",
        ),
        ("float64[ x", "cannot use the definition of carts/msg/Cart"),
        ("string[999999999] many", "many exceeds the limit of 2,000 entries"),
        ("Cart inner", "cannot use the definition of carts/msg/Cart"),
    ],
)
def test_a_definition_that_does_not_fit_is_refused(custom, text, message):
    bag, folder = custom
    sql(bag, "DROP TABLE message_definitions")
    (folder / "Cart.msg").write_text(text)
    with pytest.raises(InputError, match=message):
        cart_speeds(bag, folder)


def test_a_type_name_is_only_ever_a_name(custom):
    bag, _ = custom
    sql(bag, "UPDATE topics SET type = 'carts/msg/Cart(object): pass #'")
    with pytest.raises(InputError, match="not ROS messages"):
        cart_speeds(bag)
