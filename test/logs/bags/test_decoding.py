"""The fast decoder against rosbags' own, on random messages of many layouts."""

import numpy as np
import pytest
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from barrier_ros.logs.bags.decoding import decoder_for
from barrier_ros.logs.bags.storage import Channel
from barrier_ros.state.sources.field_paths import Field, numeric_fields

ODD = """std_msgs/Header header
bool a
float64[] b
int8 c
string[2] d
uint16 e
geometry_msgs/Pose[] f
float32[3] g
byte h
int64 i
bool[] j
char k
"""


def random_message(store, name, shapes, values):
    """`shapes` draws the strings and lengths, and `values` the numbers."""

    def draw(kind, detail):
        if kind == Nodetype.NAME:
            return random_message(store, detail, shapes, values)
        if kind == Nodetype.BASE:
            if detail[0] == "string":
                return "".join(shapes.choice(["a", "b"], shapes.integers(1, 6)))
            if detail[0] == "bool":
                return bool(values.integers(2))
            signed = detail[0].startswith("int")
            return (
                values.normal() if "float" in detail[0] else int(values.integers(99)) - 50 * signed
            )
        entries = [draw(*detail[0]) for _ in range(detail[1] or shapes.integers(3))]
        is_list = detail[0][0] == Nodetype.NAME or detail[0][1][0] == "string"
        return entries if is_list else np.array(entries, dtype=detail[0][1][0])

    return store.types[name](*(draw(*shape) for _, shape in store.fielddefs[name][1]))


@pytest.mark.parametrize(
    ("encoding", "start", "value"), [("cdr", b"\0\1\0\0", 200), ("ros1", b"", -56)]
)
def test_a_byte_is_signed_in_ros_1_only(encoding, start, value):
    channel = Channel("/a", "mine/msg/Bytes", encoding, "byte[] many\nbyte[1] fixed\nbyte one")
    paths = ["many[0]", "fixed[0]", "one"]
    decode = decoder_for(channel, (), paths)
    for _ in ("whole", "refilled"):
        message = decode(start + bytes([1, 0, 0, 0, 200, 200, 200]))
        assert [Field(path, message).read(message) for path in paths] == [value] * 3


@pytest.mark.parametrize("encoding", ["cdr", "ros1"])
@pytest.mark.parametrize(
    "name",
    [
        "nav_msgs/msg/Odometry",
        "sensor_msgs/msg/JointState",
        "geometry_msgs/msg/Quaternion",
        "mine/msg/Odd",
    ],
)
def test_refilled_messages_hold_the_values_that_were_written(name, encoding):
    store = get_typestore(Stores.ROS1_NOETIC if encoding == "ros1" else Stores.LATEST)
    store.register(get_types_from_msg(ODD, "mine/msg/Odd"))
    serialize = store.serialize_ros1 if encoding == "ros1" else store.serialize_cdr
    values = np.random.default_rng(0)
    messages = [
        random_message(store, name, np.random.default_rng(layout), values)
        for layout in list(range(12)) * 3
    ]
    paths = sorted({path for message in messages for path in numeric_fields(message)})
    definition = store.generate_msgdef(name, ros_version=1 if encoding == "ros1" else 2)[0]
    for wanted in (paths, paths[-1:], paths[::5]):
        decode = decoder_for(Channel("/a", name, encoding, definition), (), wanted)
        distinct = {}
        for message in messages:
            decoded = decode(bytes(serialize(message, name)))
            distinct[id(decoded)] = decoded
            found, written = (
                np.array([Field(path, m).read(m) for path in wanted], dtype=float)
                for m in (decoded, message)
            )
            np.testing.assert_allclose(found, written)
            if hasattr(message, "header"):
                assert decoded.header.frame_id == message.header.frame_id
                assert vars(decoded.header.stamp) == vars(message.header.stamp)
        assert len(distinct) <= 12
