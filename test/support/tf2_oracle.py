"""Real tf2's answers, for the system's Python with Debian's python3-tf2. JSON in, JSON out."""

import json
import sys

import rospy
import tf2_py
from geometry_msgs.msg import TransformStamped


def answers(tree):
    # This tf2 interpolates in float seconds, which near the present are coarse.
    origin_ns = min(stamp_ns for stamp_ns, *_ in tree["links"]) - 10**9
    buffer = tf2_py.BufferCore(rospy.Duration(1000))
    for stamp_ns, parent, child, pose, static in tree["links"]:
        message = TransformStamped(child_frame_id=child)
        message.header.frame_id, message.header.stamp = parent, rospy.Time(0, stamp_ns - origin_ns)
        t, q = message.transform.translation, message.transform.rotation
        t.x, t.y, t.z, q.x, q.y, q.z, q.w = pose
        (buffer.set_transform_static if static else buffer.set_transform)(message, "test")
    for stamp_ns in tree["stamps_ns"]:
        at = rospy.Time(0, stamp_ns - origin_ns)
        try:
            found = buffer.lookup_transform_core(*tree["ends"], at).transform
        except tf2_py.ExtrapolationException:
            continue
        t, q = found.translation, found.rotation
        yield stamp_ns, [t.x, t.y, t.z, q.x, q.y, q.z, q.w]


json.dump([list(answers(tree)) for tree in json.load(sys.stdin)], sys.stdout)
