"""Transforms are read from serialised messages, and none that matters is skipped."""

import numpy as np
import pytest
from rosbags.typesys import Stores, get_typestore
from support.certificates import cart_certificate
from support.supervised import Supervised
from support.transforms import CHAIN, link, sent

from barrier_ros import InputError
from barrier_ros.findings.codes import Code
from barrier_ros.state.sources.tf.serialized import Layout

STORE = get_typestore(Stores.ROS2_JAZZY)


def serialised(links, little_endian=True):
    message = sent(0, *links)[2]
    return bytes(
        STORE.serialize_cdr(message, "tf2_msgs/msg/TFMessage", little_endian=little_endian)
    )


def contents(entry):
    stamp, t, q = entry.header.stamp, entry.transform.translation, entry.transform.rotation
    frames = entry.header.frame_id, entry.child_frame_id
    return stamp.sec, stamp.nanosec, *frames, t.x, t.y, t.z, q.x, q.y, q.z, q.w


@pytest.mark.parametrize("little_endian", [True, False])
def test_frames_of_any_length_are_read_or_skipped(little_endian):
    random = np.random.default_rng(0)
    links = [
        link(
            random.random(),
            "p" * parent,
            "é" + "c" * child,
            *random.random(2),
            z=1,
            q=tuple(random.random(4)),
        )
        for parent in range(9)
        for child in range(9)
    ]
    data = serialised(links, little_endian)
    layout = Layout(data)
    for wanted in (layout.child_frames, {"éccc"}):
        expected = [contents(each) for each in links if each.child_frame_id in wanted]
        assert list(map(contents, layout.read(data, wanted).transforms)) == expected


def test_a_layout_fits_only_a_message_with_the_same_frames():
    layout = Layout(serialised([link(0, "map", "box")]))
    assert layout.fits(serialised([link(1, "map", "box", 2, 3, 4)]))
    for frames in (("map", "bot"), ("top", "box"), ("ma", "pbox"), ("map", "a_long_name")):
        assert not layout.fits(serialised([link(0, *frames)]))
    assert not layout.fits(serialised([link(0, "map", "box")], little_endian=False))


@pytest.mark.parametrize("damage", [lambda d: d[:-9], lambda d: b"\0\7" + d[2:], lambda d: b""])
def test_a_damaged_message_is_refused(damage):
    with pytest.raises(InputError):
        Layout(damage(serialised([link(0, "a", "b")])))


@pytest.mark.parametrize("base", ["base_link", "/base_link", "cart/base_link"])
@pytest.mark.parametrize(
    ("extra", "code"),
    [
        ([], Code.KEEPS_CONDITION),
        ([("earth", "map")], Code.KEEPS_CONDITION),
        ([("marker", "odom")], Code.TF_TWO_PARENTS),
        ([("odom", "laser"), ("laser", "map")], Code.TF_LOOP),
    ],
)
def test_the_monitor_skips_unrelated_transforms_but_sees_each_fault(extra, code, base):
    sources = {name: {"tf": CHAIN, "topic": "/tf", "field": name} for name in ("x", "y", "yaw")}
    rig = Supervised(cart_certificate(sources=sources))
    rig.activate(remap={"cart/": ""} if base.startswith("cart") else None)
    for step in range(1, 8):
        rig.wait(0.05)
        now = rig.now_ns / 1e9
        links = [link(now, "map", "odom"), link(now, "odom", base, yaw=3.1)]
        if step > 2:
            # Decoding so many different frames would pass the limit on the size of the tree.
            links += [link(now, "map", f"box_{step}_{index}") for index in range(2100)]
            links += [link(now, *frames) for frames in extra]
        rig.queue.append(("/tf", serialised(links), 0))
        rig.supervisor.process_messages()
        if rig.status == "STALE":
            break
    assert rig.alerts[-1].code is code
