"""Reads numbers by their field path from any message object, whether from rclpy or from a bag.

A path is `pose.pose.position.x`, `data[2]`, `pose.orientation.yaw` (also `roll` and `pitch`, from
a quaternion or an array w, x, y, z), `position[elbow]` (the entry of that name) or
`markers[id=7].pose.position.x`.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from operator import attrgetter
from typing import Any, NamedTuple

from barrier_ros.errors import InputError
from barrier_ros.state.sources.message_members import (
    OWN_IDS,
    OWN_NAMES,
    entry_names,
    is_list,
    is_number,
    is_quaternion,
    may_be_array_quaternion,
    members_of,
)
from barrier_ros.text import choices

ANGLES = ("roll", "pitch", "yaw")
_STEP = re.compile(r"(?:^|(?<=.)\.)(\w+)|\[([^\[\]]+)\]")
_USABLE_NAME = re.compile(r"\w(?:[^\[\]=]*[\w)])?|/\w+")  # fits in a path's brackets
_MAX_LISTED_ENTRIES = 12
# Only its name distinguishes a quaternion from any other array of four numbers.
ARRAY_QUATERNION = re.compile(r"(?:.*[._/])?(?:q(?:_[a-z]+)?|quat|quaternion)")

Steps = tuple[tuple[str, str], ...]  # a parsed path; each step is (member, "") or ("", key)


def _euler_angle(quaternion: Any, which: str) -> float:
    """Return an angle of a Quaternion message, or of an array w, x, y, z."""
    if is_list(quaternion):
        w, x, y, z = map(float, quaternion) if len(quaternion) == 4 else (math.nan,) * 4
        return angle_of(x, y, z, w, which)
    return angle_of(quaternion.x, quaternion.y, quaternion.z, quaternion.w, which)


def angle_of(x: float, y: float, z: float, w: float, which: str) -> float:
    """Return the angle `which` ("roll", "pitch" or "yaw") of a quaternion, about fixed axes.

    The quaternion's sign and norm do not matter. The result is NaN if it is not a rotation.
    """
    squared_norm = x * x + y * y + z * z + w * w
    if not 1e-12 < squared_norm < math.inf:
        return math.nan
    if which == "yaw":
        return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    if which == "roll":
        return math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z)
    return math.asin(max(-1.0, min(1.0, 2 * (w * y - z * x) / squared_norm)))


def numeric_fields(message: Any) -> list[str]:
    """Return the path of each number in `message`, except in headers and late in long lists."""

    def walk(value: Any, path: str, parents: list[Any]) -> Iterator[str]:
        if is_number(value):
            yield path
        elif is_list(value):
            if path.endswith("covariance"):
                return
            names = entry_names(value, parents)
            keys: Iterable[Any] = range(min(len(value), _MAX_LISTED_ENTRIES))
            if names and len(names) == len(value):
                parents = []
                if len(set(names)) == len(names) and all(map(_USABLE_NAME.fullmatch, names)):
                    keys = map(_key_for, names, value)
            for key, entry in zip(keys, value, strict=False):
                yield from walk(entry, f"{path}[{key}]", parents)
            if len(value) and may_be_array_quaternion(value) and ARRAY_QUATERNION.fullmatch(path):
                yield from (f"{path}.{angle}" for angle in ANGLES)
        else:
            prefix = f"{path}." if path else ""
            for member in members_of(value):
                if member != "header":
                    inner = getattr(value, member)
                    yield from walk(inner, prefix + member, [*parents, (value, member)])
            if is_quaternion(value):
                yield from (prefix + angle for angle in ANGLES)

    return list(walk(message, "", []))


def _key_for(name: str, entry: Any) -> str:
    """Return the key that selects `entry` by `name`. A bare number would be read as an index."""
    if not is_index(name):
        return name
    own = (m for m in (*OWN_NAMES, *OWN_IDS) if str(getattr(entry, m, "")) == name)
    return f"{next(own, 'name')}={name}"


@lru_cache(maxsize=4096)
def parse_path(path: str) -> Steps:
    """Return the steps of the field `path`. Raises InputError if it is malformed."""
    matches = list(_STEP.finditer(path))
    if not matches or "".join(match[0] for match in matches) != path:
        raise InputError(f"'{path}' is not a field path such as pose.position.x or data[2]")
    return tuple((match[1] or "", (match[2] or "").strip().strip("'\"")) for match in matches)


def path_text(steps: Steps) -> str:
    """Return `steps` written as a field path."""
    return "".join(f".{member}" if member else f"[{key}]" for member, key in steps).lstrip(".")


def is_index(key: str) -> bool:
    """Return whether the `key` in a path's brackets is an index, as opposed to a name."""
    return key.removeprefix("-").isdecimal()


class PathValues(NamedTuple):
    """The values along a field path in one message."""

    values: list[Any]  # the message and each step's result; it ends early if an entry is absent
    entry_names: dict[int, str]  # of the entries that an index selects, by the number of steps


def follow(message: Any, steps: Steps) -> PathValues:
    """Return the values along `steps` in `message`.

    Raises AttributeError or TypeError if the message's type has no such path.
    """
    found, parents = PathValues([value := message], {}), []
    for depth, (member, key) in enumerate(steps):
        if member in members_of(value):
            parents.append((value, member))
            value = getattr(value, member)
        elif member in ANGLES and (is_quaternion(value) or may_be_array_quaternion(value)):
            value = _euler_angle(value, member)
        elif member or not is_list(value):
            raise AttributeError(member)
        else:
            names = entry_names(value, parents)
            index = int(key) if is_index(key) else _index_of(key, value, names)
            if index is None or not -len(value) <= index < len(value):
                break
            if names and len(names) == len(value):
                parents = []  # These names belong to this list, and not to lists in its entries.
                if is_index(key) and names[index]:
                    found.entry_names[depth + 1] = names[index]
            value = value[index]
        found.values.append(value)
    return found


def _index_of(key: str, entries: Any, names: Sequence[str] | None) -> int | None:
    member, _, wanted = key.rpartition("=")
    if not len(entries):
        return None
    if member and member in members_of(entries[0]):
        names = [str(getattr(entry, member)).lstrip("/") for entry in entries]
    elif member and member != "name":
        raise AttributeError(member)
    if names is None:
        if any(isinstance(getattr(entries[0], own, None), str) for own in OWN_NAMES):
            return None
        raise TypeError(key)
    wanted = wanted if wanted in names else wanted.lstrip("/")
    # If the lists differ in length, it is unknown which entry has which name.
    if len(names) != len(entries) or wanted not in names:
        return None
    if names.count(wanted) > 1:
        raise InputError(f"{names.count(wanted)} entries of one message are called {wanted!r}")
    return names.index(wanted)


def has_number(message: Any, steps: Steps) -> bool:
    """Return whether `steps` lead to a number in `message`."""
    try:
        values = follow(message, steps).values
    except (AttributeError, TypeError):
        return False
    return len(values) > len(steps) and is_number(values[-1])


class Field:
    """The number at `path` in messages of the same type as `example`.

    `read(message)` returns None if the message has no entry with the path's name, as with a joint
    that another publisher reports, and NaN if a list is too short for the path's index.
    A path that the type does not have raises InputError, which lists the valid paths.
    """

    def __init__(self, path: str, example: Any) -> None:
        self.path = path
        self.steps = parse_path(path)
        self.by_name = any(key and not is_index(key) for _, key in self.steps)
        self.by_joint = bool(self.steps[-1][1]) and not is_index(self.steps[-1][1])  # as in a[name]
        self.found = False  # whether any message so far had the entry that the path asks for
        self.read: Callable[[Any], float | None] = self._read_by_steps
        self._read_by_steps(example)

    def _read_by_steps(self, message: Any) -> float | None:
        try:
            values = follow(message, self.steps).values
        except (AttributeError, TypeError):
            raise self._no_such_field(message) from None
        if len(values) <= len(self.steps):
            return None if self.by_name else math.nan
        if not is_number(value := values[-1]):
            raise self._no_such_field(message)
        if type(value) is bytes:
            value = ord(value)
        elif not self.found:
            self.read = self._fast_reader(values[-2]) or self.read
        self.found = True
        return float(value)

    def _fast_reader(self, parent: Any) -> Callable[[Any], float] | None:
        """Return a faster `read` if the path has only members and at most a final index."""
        *outer, (member, key) = self.steps
        if self.by_name or any(key for _, key in outer):
            return None
        if member in members_of(parent):
            get = attrgetter(self.path)
            return lambda message: float(get(message))
        if not outer:
            return None
        get_parent = attrgetter(path_text(tuple(outer)))
        if member:
            return lambda message: _euler_angle(get_parent(message), member)
        index = int(key)

        def entry(message: Any) -> float:
            entries = get_parent(message)
            return float(entries[index]) if -len(entries) <= index < len(entries) else math.nan

        return entry

    def _no_such_field(self, message: Any) -> InputError:
        valid = choices(self.path, numeric_fields(message))
        return InputError(f"{type(message).__name__} has no number at {self.path}; it has {valid}")
