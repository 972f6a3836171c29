"""The parts of any message object, from rclpy or from a bag, and the names of a list's entries."""

import dataclasses
import numbers
import re
from collections.abc import Sequence
from os.path import commonprefix
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

CHILD_FRAME = "child_frame_id"
# What an entry may call itself by, the most telling first.
OWN_NAMES = (
    *("name", CHILD_FRAME, "rigid_body_name", "body_name", "marker_name", "segment_name"),
    *("subject_name", "model_name", "link_name", "joint_name", "key"),
)
BODY_NAMES = OWN_NAMES[1:-1]  # those that say whose a whole message is
OWN_IDS = ("id", "tracking_id", "track_id", "marker_id", "fiducial_id", "object_id", "label")
_NAME_LIST = re.compile(r"(?:(\w+)_)?names?")
_KNOWN: "WeakKeyDictionary[type, tuple[str, ...]]" = WeakKeyDictionary()


def members_of(value: Any) -> tuple[str, ...]:
    kind = type(value)
    if kind not in _KNOWN:
        if hasattr(value, "get_fields_and_field_types"):
            _KNOWN[kind] = tuple(value.get_fields_and_field_types())
        elif dataclasses.is_dataclass(value):
            # rosbags keeps a type's constants and name as fields with defaults.
            fields = dataclasses.fields(value)
            _KNOWN[kind] = tuple(m.name for m in fields if m.default is dataclasses.MISSING)
        else:
            _KNOWN[kind] = ()
    return _KNOWN[kind]


def is_quaternion(value: Any) -> bool:
    return sorted(members_of(value)) == ["w", "x", "y", "z"]


def may_be_array_quaternion(value: Any) -> bool:
    """Four numbers, w first, as PX4 and Unitree store one. A list may also be left empty."""
    return is_list(value) and len(value) in (0, 4) and all(map(is_number, value))


def is_number(value: Any) -> bool:
    # rclpy gives a `byte` field as bytes of length one.
    return isinstance(value, numbers.Real | np.bool_) or (type(value) is bytes and len(value) == 1)


def is_list(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str)


def name_list_for(member: str, candidates: Sequence[str]) -> str | None:
    """Which of a message's members names the entries of its list `member`."""
    lists = {m[0]: m[1] or "" for name in candidates if (m := _NAME_LIST.fullmatch(name))}
    if member in lists or member.endswith("covariance"):
        return None
    # body_names goes with bodies, multi_dof_joint_names with multi_dof_error, `name` with any.
    shared = {name: len(commonprefix([of, member])) for name, of in lists.items()}  # noqa: RUF071
    fitting = [
        n for n, of in lists.items() if shared[n] >= len(of.partition("_")[0].removesuffix("y"))
    ]
    if fitting:
        return max(fitting, key=shared.__getitem__)
    return next((name for name in lists if len(lists) == 1 or name == "joint_names"), None)


def may_name(values: Sequence[Any]) -> bool:
    """Whether any of these messages has a member that could name an entry."""
    members = (member for value in values for member in members_of(value))
    return any("name" in member or member in (*OWN_NAMES, *OWN_IDS) for member in members)


def _own(entries: Any, members: Sequence[str]) -> list[str] | None:
    for member in members:
        if isinstance(getattr(entries[0], member, None), str | int):
            names = [str(getattr(entry, member)).lstrip("/") for entry in entries]
            if any(names):
                return names
    return None


def entry_names(entries: Any, holders: Sequence[tuple[Any, str]]) -> list[str] | None:
    """The name of each entry of a list, or None if nothing names them.

    An entry's own name comes first. Then comes the list of names in the nearest of `holders`, the
    messages around the list with the member that leads on, that has any.
    Last comes an entry's number or label.
    """
    messages = len(entries) and isinstance(entries, list) and members_of(entries[0])
    if messages and "time_from_start" in messages:
        return None  # The points of a trajectory: the names go with the lists inside them.
    if messages and (names := _own(entries, OWN_NAMES)):
        return names
    ids = _own(entries, OWN_IDS) if messages else None
    for holder, member in reversed(holders):
        lists = [m for m in members_of(holder) if "name" in m and type(getattr(holder, m)) is list]
        if lists:
            chosen = name_list_for(member, lists)
            names = getattr(holder, chosen) if chosen else None
            return names if names is not None and len(names) == len(entries) else ids or names
    return ids
