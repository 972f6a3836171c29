"""Messages of any type with most members left at zero, and the runs that they give."""

import itertools

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from support.bags import EPOCH_NS, MS, header, write_bag

from barrier_ros import parse_problem, read_runs

STORE = get_typestore(Stores.ROS2_JAZZY)
for _name, _text in {
    "Body": "string name\ngeometry_msgs/Pose pose\nbool occluded",
    "Bodies": "std_msgs/Header header\nstring[] names\nBody[] bodies",
    "Tag": "int32 id\ngeometry_msgs/PoseStamped pose",
    "Tags": "std_msgs/Header header\nTag[] tags",
    "Interfaces": "string[] interface_names\nfloat64[] values",
    "Joints": "string[] joint_names\nInterfaces[] interface_values",
    "Plan": "string[] names\ntrajectory_msgs/JointTrajectory trajectory",
    "Links": "string[] joint_names\nstring[] link_names\nfloat64[] link_heights",
    "Point": "string name\nfloat64[3] at",
    "Points": "std_msgs/Header header\nPoint[] points",
    "Subject": "std_msgs/Header header\nstring subject_name\nnav_msgs/Odometry odometry",
    "Values": "float64[] values",
    "Control": "string[] joint_names\nstring[] multi_dof_joint_names\nValues multi_dof_error",
    "Local": "float32 x\nfloat32 vz\nbool xy_valid\nbool v_z_valid",
    "Gps": "float64 latitude_deg\nfloat64 altitude_msl_m\nuint8 fix_type",
}.items():
    STORE.register(get_types_from_msg(_text, f"own/msg/{_name}"))
_BAGS = itertools.count()


def blank(kind, **paths):
    """`pose__position__x=1` sets a member. A quaternion is left as no turn at all."""
    name = kind if "/msg/" in kind else kind.replace("/", "/msg/")
    members = {member: _zero(*shape) for member, shape in STORE.fielddefs[name][1]}
    message = STORE.types[name](**members | ({"w": 1.0} if "Quaternion" in name else {}))
    for path, value in paths.items():
        *way, last = path.split("__")
        owner = message
        for member in way:
            owner = getattr(owner, member)
        old = getattr(owner, last)
        setattr(owner, last, np.array(value, old.dtype) if isinstance(old, np.ndarray) else value)
    return message


def _zero(kind, detail):
    if kind == Nodetype.NAME:
        return blank(detail)
    if kind == Nodetype.BASE:
        return {"string": "", "bool": False}.get(detail[0], 0)
    (inner, base), count = detail
    if inner == Nodetype.NAME or base[0] == "string":
        return []
    return np.zeros(count if kind == Nodetype.ARRAY else 0, base[0])


def at(step, frame="map"):
    """The header of the message after so many steps of 0.1 s."""
    return header(EPOCH_NS + step * 100 * MS, frame)


def field_problem(*fields, x=None, **settings):
    """The variables x, y, … on /a. A gap of two steps is allowed."""
    common = {"range": [-100, 100], "topic": "/a", "max_rate": 50, **(x or {})}
    state = {name: {**common, "field": field} for name, field in zip("xyz", fields, strict=False)}
    sets = {"initial": "abs(x) <= 5", "unsafe": {"far": "x >= 90"}}
    return parse_problem({"state": state, **sets, "horizon": 0.5, "max_gap": 0.2, **settings})


def bag_of(folder, messages):
    """One message each 0.1 s."""
    timed = [("/a", EPOCH_NS + step * 100 * MS, each) for step, each in enumerate(messages)]
    return write_bag(folder / f"bag{next(_BAGS)}", timed, store=STORE)


def run_of(folder, problem, messages):
    (run,) = read_runs(problem, [bag_of(folder, messages)])
    return run
