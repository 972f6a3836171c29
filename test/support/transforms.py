"""tf messages for bags and for the code that reads them, and a Nav2-like robot that sends them."""

import math

from support.bags import EPOCH_NS, header, make

from barrier_ros import parse_problem
from barrier_ros.arrays import to_ns

CHAIN = {"parent": "map", "child": "base_link"}


def link(seconds, parent, child, x=0.0, y=0.0, yaw=0.0, *, z=0.0, q=None):
    q = q or (0, 0, math.sin(yaw / 2), math.cos(yaw / 2))
    transform = make(
        "geometry_msgs/Transform",
        translation=make("geometry_msgs/Vector3", x=float(x), y=float(y), z=float(z)),
        rotation=make("geometry_msgs/Quaternion", **dict(zip("xyzw", map(float, q), strict=True))),
    )
    return make(
        "geometry_msgs/TransformStamped",
        header=header(EPOCH_NS + to_ns(seconds), parent),
        child_frame_id=child,
        transform=transform,
    )


def sent(seconds, *links, topic="/tf"):
    return topic, EPOCH_NS + to_ns(seconds), make("tf2_msgs/TFMessage", transforms=list(links))


def robot(start=-1.5, end=6.0, *, ahead=1.0, until=math.inf, prefix="", topic="/tf"):
    """From time 0 on it drives along x at 0.1 m/s: odometry at 20 Hz, and a localiser at 10 Hz."""
    foot, odom = f"{prefix}base_footprint", f"{prefix}odom"
    yield sent(start, link(-99, foot, f"{prefix}base_link", 0.02), topic=f"{topic}_static")
    for step in range(round(start * 20), round(end * 20) + 1):
        now = step / 20
        if step % 2 == 0 and now <= until:
            yield sent(now, link(now + ahead, "map", odom, 0.03), topic=topic)
        yield sent(now, link(now, odom, foot, -0.05 + 0.1 * max(now, 0)), topic=topic)


def merged(*streams):
    return sorted((each for stream in streams for each in stream), key=lambda each: each[1])


def each_step(make_link, start=2.0, end=6.0, step=0.05):
    times = (start + index * step for index in range(round((end - start) / step)))
    return [sent(now + 0.001, make_link(now)) for now in times]


def tf_problem(chain=CHAIN, topic="/tf", **settings):
    common = {"tf": chain, "topic": topic, "max_rate": 2, "error": 0.01}
    state = {name: {**common, "range": [-50, 50], "field": name} for name in "xy"}
    state["yaw"] = {**common, "angle": True, "field": "yaw"}
    sets = {"initial": "abs(x) <= 1", "unsafe": {"far": "x >= 40"}}
    times = {"horizon": 6, "max_gap": 0.15, "latency": 0.05}
    return parse_problem({"state": state, **sets, **times, **settings})
