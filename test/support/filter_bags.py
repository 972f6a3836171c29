"""The messages of a small robot with a laser, which drives straight ahead."""

import numpy as np
from support.bags import header, make
from support.messages import blank

from barrier_ros import parse_problem

START_S, RAYS = 1_700_000_000, 72
UPRIGHT = (0.0, 0.0, 0.0, 1.0)


def ns(seconds):
    return START_S * 10**9 + round(seconds * 1e9)


def filter_document(laser=None, **settings):
    speed = {"topic": "/odom", "max_rate": 20, "error": 0.02, "braking": 1, "command_error": 0.02}
    speed |= {"range": [-1, 1]}
    document = {
        "state": {
            "v": {**speed, "field": "twist.twist.linear.x", "command": "linear.x", "unit": "m/s"},
            "v_error": {"tracking_error": "v"},
            "w": {**speed, "field": "twist.twist.angular.z", "command": "angular.z"},
        },
        "commands": "/cmd_vel",
        "footprint": 0.2,
        "obstacles": {"laser": laser or {"scan": "/scan", "error": 0.03, "max_gap": 0.15}},
        **{"horizon": 2, "max_gap": 0.1, "latency": 0.05, "warning_time": 0.1, "method": "holdout"},
        **settings,
    }
    return {key: value for key, value in document.items() if value is not None}


def filter_problem(laser=None, **settings):
    return parse_problem(filter_document(laser, **settings))


def twist(v):
    message = blank("geometry_msgs/Twist")
    message.linear.x = float(v)
    return message


def odometry(seconds, v=0.0, child="base_link"):
    message = blank("nav_msgs/Odometry")
    message.header, message.child_frame_id = header(ns(seconds), "odom"), child
    message.twist.twist, message.pose.pose.orientation.w = twist(v), 1.0
    return message


def laser_scan(seconds, ranges=2.0, frame="laser", **members):
    """Its first ray points along the laser's x axis."""
    message = blank("sensor_msgs/LaserScan")
    message.header = header(ns(seconds), frame)
    message.ranges = np.broadcast_to(ranges, RAYS).astype(np.float32)
    message.intensities = np.zeros(0, np.float32)
    defaults = {"angle_increment": 2 * np.pi / RAYS, "range_min": 0.05, "range_max": 8.0}
    for name, value in (defaults | members).items():
        setattr(message, name, value)
    return message


def one_return(ray, distance):
    return np.where(np.arange(RAYS) == ray, distance, np.inf)


def mount(at=(0.0, 0.0, 0.1), q=UPRIGHT, seconds=0, parent="base_link", child="laser"):
    entry = blank("geometry_msgs/TransformStamped")
    entry.header, entry.child_frame_id = header(ns(seconds), parent), child
    entry.transform.translation = make("geometry_msgs/Vector3", **dict(zip("xyz", at, strict=True)))
    entry.transform.rotation = make("geometry_msgs/Quaternion", **dict(zip("xyzw", q, strict=True)))
    return make("tf2_msgs/TFMessage", transforms=[entry])


def driving(speed=lambda t: 0.3, command=lambda t: 0.3, ranges=lambda t: 2.0, start=0, prefix=""):
    """2.5 s of (topic, receive time, message). There is no scan where `ranges` gives None."""
    base, laser = f"{prefix}base_link", f"{prefix}laser"
    messages = [("/tf_static", ns(start), mount(parent=base, child=laser))]
    for step in range(51):
        t, now = step / 20, start + step / 20
        messages.append(("/cmd_vel", ns(now), twist(command(t))))
        if step % 2 == 0 and ranges(t) is not None:
            messages.append(("/scan", ns(now), laser_scan(now, ranges(t), laser)))
        messages.append(("/odom", ns(now), odometry(now, speed(t), base)))
    return messages
