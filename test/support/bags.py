"""Messages, problems and bags for the tests of reading."""

import numpy as np
from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from barrier_ros.problem.loading.loader import parse_problem

STORE = get_typestore(Stores.ROS2_JAZZY)
MS = 1_000_000
EPOCH_NS = 1_700_000_000 * 10**9
FORMS = (
    "sqlite3",
    "sqlite3-file",
    "sqlite3-message",
    "mcap",
    "mcap-file",
    "mcap-message",
    "mcap-storage",
    "ros1",
    "ros1-bz2",
    "ros1-lz4",
)


def make(name, store=STORE, /, **members):
    return store.types[name.replace("/", "/msg/")](**members)


def header(stamp_ns, frame="map"):
    sec, nanosec = divmod(stamp_ns, 10**9)
    stamp = make("builtin_interfaces/Time", sec=sec, nanosec=nanosec)
    return make("std_msgs/Header", stamp=stamp, frame_id=frame)


def point(stamp_ns, x, y=0.0, frame="map"):
    position = make("geometry_msgs/Point", x=float(x), y=float(y), z=0.0)
    return make("geometry_msgs/PointStamped", header=header(stamp_ns, frame), point=position)


def joints(stamp_ns, frame="", **positions):
    return make(
        "sensor_msgs/JointState",
        header=header(stamp_ns, frame),
        name=list(positions),
        position=np.array(list(positions.values()), dtype=float),
        velocity=np.zeros(0),
        effort=np.zeros(0),
    )


def mark(active):
    return make("std_msgs/Bool", data=active)


def goal_statuses(*goals):
    """Each a letter, then > executing, ~ canceling, + succeeded, c canceled or x aborted."""

    def entry(name, sign):
        uuid = make("unique_identifier_msgs/UUID", uuid=np.full(16, ord(name), np.uint8))
        info = make("action_msgs/GoalInfo", goal_id=uuid, stamp=header(ord(name)).stamp)
        return make("action_msgs/GoalStatus", goal_info=info, status=2 + ">~+cx".index(sign))

    return make("action_msgs/GoalStatusArray", status_list=[entry(*goal) for goal in goals])


def document(y=None, **settings):
    """Starts at x ≤ 1, is unsafe from 8 on in x or y, and lasts 1 s with gaps of up to 0.15 s."""
    common = {"range": [-1, 10], "topic": "/a", "max_rate": 1e-3}
    return {
        "state": {
            "x": {**common, "field": "point.x"},
            "y": {**common, "field": "point.y", **(y or {})},
        },
        "initial": {"box": {"x": [0, 1], "y": [0, 1]}},
        "unsafe": {"wall": {"where": "x >= 8 or y >= 8"}},
        "horizon": 1,
        "max_gap": 0.15,
        "confidence": 0.9,
        "condition": "level",
        **settings,
    }


def problem(y=None, **settings):
    return parse_problem(document(y, **settings))


def state_problem(**variables):
    """A problem on any variables, each given as (topic, field)."""
    state = {
        name: {"range": [-1e3, 1e3], "topic": topic, "field": field, "max_rate": 1}
        for name, (topic, field) in variables.items()
    }
    first = next(iter(state))
    sets = {"initial": {"box": {first: [-1, 1]}}, "unsafe": {"far": {"where": f"{first} >= 900"}}}
    return problem(state=state, **sets)


def drive(xs, start_ns=EPOCH_NS, topic="/a"):
    """(topic, receive time, message) for each position, 0.1 s apart."""
    stamps = [start_ns + index * 100 * MS for index in range(len(xs))]
    return [(topic, stamp, point(stamp, x)) for stamp, x in zip(stamps, xs, strict=True)]


def write_bag(path, messages, form="mcap", store=STORE):
    """Write with the rosbags library, and return the bag's path."""
    storage, _, compression = form.partition("-")
    serialize = store.serialize_cdr
    if storage == "ros1":
        path = path.with_suffix(".bag")
        writer = rosbag1.Writer(path)
        writer.chunk_threshold = 2000
        if compression:
            writer.set_compression(rosbag1.Writer.CompressionFormat[compression.upper()])
        serialize = lambda message, name: store.cdr_to_ros1(  # noqa: E731
            store.serialize_cdr(message, name), name
        )
    else:
        plugin = rosbag2.StoragePlugin[storage.upper()]
        writer = rosbag2.Writer(path, version=9, storage_plugin=plugin)
        if compression:
            mode = rosbag2.CompressionMode[compression.upper()]
            writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    described_by = get_typestore(Stores.ROS1_NOETIC) if storage == "ros1" else store
    with writer:
        connections = {}
        for topic, receive_ns, message in messages:
            name = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, name, typestore=described_by)
            writer.write(connections[topic], receive_ns, serialize(message, name))
    return path


def write_mcap(path, messages, *, chunked=False, finish=True, compression="NONE"):
    """Write one bare file with the mcap library, as the recorder does."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        writer = McapWriter(
            file, use_chunking=chunked, chunk_size=1000, compression=CompressionType[compression]
        )
        writer.start(profile="ros2")
        channels = {}
        for topic, receive_ns, message in messages:
            name = message.__msgtype__
            if topic not in channels:
                text = STORE.generate_msgdef(name, ros_version=2)[0].encode()
                schema = writer.register_schema(name, "ros2msg", text)
                channels[topic] = writer.register_channel(topic, "cdr", schema)
            data = bytes(STORE.serialize_cdr(message, name))
            writer.add_message(channels[topic], receive_ns, data, receive_ns)
        if finish:
            writer.finish()
    return path
