"""Field paths on any message object, from rclpy or from a bag.

A path is `pose.pose.position.x`, `data[2]`, `pose.orientation.yaw` (also `roll` and `pitch`, from
the quaternion) or `position[elbow]` (the entry that the message's list of names calls so).
"""

import dataclasses
import difflib
import math
import numbers
import re
from collections.abc import Callable, Iterable, Iterator
from operator import attrgetter
from typing import Any

import numpy as np

from barrier_ros.errors import InputError

ANGLES = ("roll", "pitch", "yaw")
_NAME_LISTS = ("name", "names", "joint_names")
_STEP = re.compile(r"(?:^|(?<=.)\.)(\w+)|\[([^\[\]]+)\]")
_LISTED_ENTRIES = 12
_LISTED_CHOICES = 40


def choices(wrong: str, right: Iterable[str]) -> str:
    """The right names as a message lists them, with the nearest one suggested."""
    names = list(right)
    listed = ", ".join(names[:_LISTED_CHOICES]) or "none"
    if len(names) > _LISTED_CHOICES:
        listed += f" and {len(names) - _LISTED_CHOICES} more"
    nearest = difflib.get_close_matches(wrong, names, n=1)
    return f"{listed} (did you mean {nearest[0]}?)" if nearest else listed


def euler_angle(quaternion: Any, which: str) -> float:
    """Roll, pitch or yaw about fixed axes. The sign and length of the quaternion do not matter."""
    x, y, z, w = quaternion.x, quaternion.y, quaternion.z, quaternion.w
    square = x * x + y * y + z * z + w * w
    if not 1e-12 < square < math.inf:
        return math.nan
    if which == "yaw":
        return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    if which == "roll":
        return math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z)
    return math.asin(max(-1.0, min(1.0, 2 * (w * y - z * x) / square)))


def _members(value: Any) -> list[str]:
    if hasattr(value, "get_fields_and_field_types"):
        return list(value.get_fields_and_field_types())
    if dataclasses.is_dataclass(value):
        # rosbags keeps a type's constants and name as fields with defaults.
        return [m.name for m in dataclasses.fields(value) if m.default is dataclasses.MISSING]
    return []


def _is_quaternion(value: Any) -> bool:
    return sorted(_members(value)) == ["w", "x", "y", "z"]


def _is_number(value: Any) -> bool:
    # rclpy gives a `byte` field as bytes of length one.
    return isinstance(value, numbers.Real | np.bool_) or (type(value) is bytes and len(value) == 1)


def _is_list(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str)


def _names(holder: Any, message: Any) -> list[str] | None:
    """The names of the entries in the lists of `holder`, a part of `message`."""
    for owner in (holder, message):
        for member in _NAME_LISTS:
            if isinstance(names := getattr(owner, member, None), list):
                return names
    return None


def numeric_fields(message: Any) -> list[str]:
    """The path of each number in a message, apart from its header and the tails of long lists."""

    def walk(value: Any, path: str, holder: Any) -> Iterator[str]:
        if _is_number(value):
            yield path
        elif _is_list(value):
            names = _names(holder, message)
            by_name = names is not None and len(names) == len(value)
            keys = names if names and by_name else range(min(len(value), _LISTED_ENTRIES))
            if not path.endswith("covariance"):
                for key, entry in zip(keys, value, strict=False):
                    yield from walk(entry, f"{path}[{key}]", holder)
        else:
            prefix = f"{path}." if path else ""
            for member in _members(value):
                if member != "header":
                    yield from walk(getattr(value, member), prefix + member, value)
            if _is_quaternion(value):
                yield from (prefix + angle for angle in ANGLES)

    return list(walk(message, "", message))


def parse_path(path: str) -> list[tuple[str, str]]:
    """The steps of a path, each (member, "") or ("", key)."""
    matches = list(_STEP.finditer(path))
    if not matches or "".join(match[0] for match in matches) != path:
        raise InputError(f"'{path}' is not a field path such as pose.position.x or data[2]")
    return [(match[1] or "", (match[2] or "").strip().strip("'\"")) for match in matches]


class Field:
    """One number in the messages of one type.

    `read(message)` gives None when the message has no entry of the path's name, as with a joint
    that another publisher reports, and NaN when a list is too short for the path's index.
    A path that the type does not have raises InputError, which lists the right ones.
    """

    def __init__(self, path: str, example: Any) -> None:
        self.path = path
        self._steps = parse_path(path)
        self.by_name = any(key and not _is_index(key) for _, key in self._steps)
        self.by_joint = self.by_name and not self._steps[-1][0]
        self.read: Callable[[Any], float | None] = self._check
        self._check(example)

    def _check(self, message: Any) -> float | None:
        """Follow the path with care, and pick a faster way once a message has all of it."""
        value = holder = message
        for member, key in self._steps:
            if member in _members(value):
                holder, value = value, getattr(value, member)
            elif member in ANGLES and _is_quaternion(value):
                holder, value = None, euler_angle(value, member)
            elif member or not _is_list(value) or not _can_look_up(key, holder, message):
                raise self._wrong(message)
            elif (value := _entry(value, key, holder, message)) is None:
                return None if self.by_name else math.nan
        if not _is_number(value):
            raise self._wrong(message)
        self.read = self._compile(is_angle=holder is None, is_byte=type(value) is bytes)
        return self.read(message)

    def _compile(self, *, is_angle: bool, is_byte: bool) -> Callable[[Any], float | None]:
        steps, which = (self._steps[:-1] if is_angle else self._steps), self._steps[-1][0]
        finish: Callable[[Any], float] = float
        if is_angle:
            finish = lambda quaternion: euler_angle(quaternion, which)  # noqa: E731
        elif is_byte:
            finish = lambda byte: float(ord(byte))  # noqa: E731
        if steps and all(member for member, _ in steps):
            get = attrgetter(".".join(member for member, _ in steps))
            return lambda message: finish(get(message))
        absent = None if self.by_name else math.nan

        def read(message: Any) -> float | None:
            value = holder = message
            for member, key in steps:
                if member:
                    holder, value = value, getattr(value, member)
                elif (value := _entry(value, key, holder, message)) is None:
                    return absent
            return finish(value)

        return read

    @property
    def found(self) -> bool:
        """Whether any message so far had the entry that the path asks for."""
        return self.read != self._check

    def _wrong(self, message: Any) -> InputError:
        right = choices(self.path, numeric_fields(message))
        return InputError(f"{type(message).__name__} has no number at {self.path}; it has {right}")


def _is_index(key: str) -> bool:
    return key.removeprefix("-").isdecimal()


def _can_look_up(key: str, holder: Any, message: Any) -> bool:
    return _is_index(key) or _names(holder, message) is not None


def _entry(entries: Any, key: str, holder: Any, message: Any) -> Any:
    if _is_index(key):
        index = int(key)
    else:
        names = _names(holder, message) or []
        # With lists of unequal length, no entry is known to belong to its name.
        if len(names) != len(entries) or key not in names:
            return None
        index = names.index(key)
    return entries[index] if -len(entries) <= index < len(entries) else None
