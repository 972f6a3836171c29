"""Inspects any message object, from rclpy or a bag: its members and the names of list entries."""

import dataclasses
import numbers
import re
from collections.abc import Sequence
from os.path import commonprefix
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

CHILD_FRAME = "child_frame_id"
# The members that may hold the name of a list entry, in order of preference.
OWN_NAMES = (
    *("name", CHILD_FRAME, "rigid_body_name", "body_name", "marker_name", "segment_name"),
    *("subject_name", "model_name", "link_name", "joint_name", "key"),
)
BODY_NAMES = OWN_NAMES[1:-1]  # those that name the body that a whole message describes
OWN_IDS = ("id", "tracking_id", "track_id", "marker_id", "fiducial_id", "object_id", "label")
_NAME_LIST = re.compile(r"(?:(\w+)_)?names?")
_MEMBERS: "WeakKeyDictionary[type, tuple[str, ...]]" = WeakKeyDictionary()


def members_of(value: Any) -> tuple[str, ...]:
    """Return the names of the members of `value`, or () if it is not a message."""
    cls = type(value)
    if cls not in _MEMBERS:
        if hasattr(value, "get_fields_and_field_types"):
            _MEMBERS[cls] = tuple(value.get_fields_and_field_types())
        elif dataclasses.is_dataclass(value):
            # rosbags stores a type's constants and name as fields with defaults.
            fields = dataclasses.fields(value)
            _MEMBERS[cls] = tuple(m.name for m in fields if m.default is dataclasses.MISSING)
        else:
            _MEMBERS[cls] = ()
    return _MEMBERS[cls]


def is_quaternion(value: Any) -> bool:
    """Return whether `value` is a message with just the members w, x, y and z."""
    return sorted(members_of(value)) == ["w", "x", "y", "z"]


def may_be_array_quaternion(value: Any) -> bool:
    """Return whether `value` is four numbers, like a PX4 or Unitree quaternion, or is empty."""
    return is_list(value) and len(value) in (0, 4) and all(map(is_number, value))


def is_number(value: Any) -> bool:
    """Return whether `value` is a number, a boolean or a single byte."""
    # rclpy gives a `byte` field as bytes of length one.
    return isinstance(value, numbers.Real | np.bool_) or (type(value) is bytes and len(value) == 1)


def is_list(value: Any) -> bool:
    """Return whether `value` is an array or a sequence, other than a string."""
    return hasattr(value, "__len__") and not isinstance(value, str)


def name_list_for(member: str, candidates: Sequence[str]) -> str | None:
    """Return which of the members `candidates` names the entries of the list `member`, or None."""
    lists = {m[0]: m[1] or "" for name in candidates if (m := _NAME_LIST.fullmatch(name))}
    if member in lists or member.endswith("covariance"):
        return None
    # body_names matches bodies, multi_dof_joint_names matches multi_dof_error, `name` matches all.
    shared = {name: len(commonprefix([of, member])) for name, of in lists.items()}  # noqa: RUF071
    matching = [
        n for n, of in lists.items() if shared[n] >= len(of.partition("_")[0].removesuffix("y"))
    ]
    if matching:
        return max(matching, key=shared.__getitem__)
    return next((name for name in lists if len(lists) == 1 or name == "joint_names"), None)


def may_have_names(values: Sequence[Any]) -> bool:
    """Return whether any of the messages `values` has a member that could name a list entry."""
    members = (member for value in values for member in members_of(value))
    return any("name" in member or member in (*OWN_NAMES, *OWN_IDS) for member in members)


def _own_names(entries: Any, members: Sequence[str]) -> list[str] | None:
    for member in members:
        if isinstance(getattr(entries[0], member, None), str | int):
            names = [str(getattr(entry, member)).lstrip("/") for entry in entries]
            if any(names):
                return names
    return None


def entry_names(entries: Any, parents: Sequence[tuple[Any, str]]) -> list[str] | None:
    """Return the name of each of the `entries` of a list, or None if nothing names them.

    An entry's own name is preferred, then a list of names in the nearest parent, then its id.
    `parents` are the enclosing messages, outermost first, each with the member that leads inward.
    """
    messages = len(entries) and isinstance(entries, list) and members_of(entries[0])
    if messages and "time_from_start" in messages:
        return None  # In a trajectory, the names belong to the lists inside each point.
    if messages and (names := _own_names(entries, OWN_NAMES)):
        return names
    ids = _own_names(entries, OWN_IDS) if messages else None
    for parent, member in reversed(parents):
        lists = [m for m in members_of(parent) if "name" in m and type(getattr(parent, m)) is list]
        if lists:
            chosen = name_list_for(member, lists)
            names = getattr(parent, chosen) if chosen else None
            return names if names is not None and len(names) == len(entries) else ids or names
    return ids
