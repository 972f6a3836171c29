"""Field paths on any message object, from rclpy or from a bag.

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
_NAME = re.compile(r"\w(?:[^\[\]=]*[\w)])?|/\w+")  # one that a path can hold
_LISTED_ENTRIES = 12
# Only the name tells such an array from any other four numbers.
ARRAY_QUATERNION = re.compile(r"(?:.*[._/])?(?:q(?:_[a-z]+)?|quat|quaternion)")

Steps = tuple[tuple[str, str], ...]  # each (member, "") or ("", key)


def euler_angle(quaternion: Any, which: str) -> float:
    """Roll, pitch or yaw about fixed axes. The sign and length of the quaternion do not matter."""
    if is_list(quaternion):
        w, x, y, z = map(float, quaternion) if len(quaternion) == 4 else (math.nan,) * 4
        return angle_of(x, y, z, w, which)
    return angle_of(quaternion.x, quaternion.y, quaternion.z, quaternion.w, which)


def angle_of(x: float, y: float, z: float, w: float, which: str) -> float:
    square = x * x + y * y + z * z + w * w
    if not 1e-12 < square < math.inf:
        return math.nan
    if which == "yaw":
        return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    if which == "roll":
        return math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z)
    return math.asin(max(-1.0, min(1.0, 2 * (w * y - z * x) / square)))


def numeric_fields(message: Any) -> list[str]:
    """The path of each number in a message, apart from headers and the tails of long lists."""

    def walk(value: Any, path: str, holders: list[Any]) -> Iterator[str]:
        if is_number(value):
            yield path
        elif is_list(value):
            if path.endswith("covariance"):
                return
            names = entry_names(value, holders)
            if named := names is not None and len(names) == len(value):
                holders = []
            keys: Iterable[Any] = range(min(len(value), _LISTED_ENTRIES))
            if (
                names
                and named
                and len(set(names)) == len(names)
                and all(map(_NAME.fullmatch, names))
            ):
                keys = (_key_for(name, entry) for name, entry in zip(names, value, strict=True))
            for key, entry in zip(keys, value, strict=False):
                yield from walk(entry, f"{path}[{key}]", holders)
            if len(value) and may_be_array_quaternion(value) and ARRAY_QUATERNION.fullmatch(path):
                yield from (f"{path}.{angle}" for angle in ANGLES)
        else:
            prefix = f"{path}." if path else ""
            for member in members_of(value):
                if member != "header":
                    yield from walk(
                        getattr(value, member), prefix + member, [*holders, (value, member)]
                    )
            if is_quaternion(value):
                yield from (prefix + angle for angle in ANGLES)

    return list(walk(message, "", []))


def _key_for(name: str, entry: Any) -> str:
    """A name that is a number would read as an index."""
    if not is_index(name):
        return name
    own = (m for m in (*OWN_NAMES, *OWN_IDS) if str(getattr(entry, m, "")) == name)
    return f"{next(own, 'name')}={name}"


@lru_cache(maxsize=4096)
def parse_path(path: str) -> Steps:
    matches = list(_STEP.finditer(path))
    if not matches or "".join(match[0] for match in matches) != path:
        raise InputError(f"'{path}' is not a field path such as pose.position.x or data[2]")
    return tuple((match[1] or "", (match[2] or "").strip().strip("'\"")) for match in matches)


def path_text(steps: Steps) -> str:
    return "".join(f".{member}" if member else f"[{key}]" for member, key in steps).lstrip(".")


def is_index(key: str) -> bool:
    return key.removeprefix("-").isdecimal()


class Trail(NamedTuple):
    """What lies along a path in one message."""

    values: list[Any]  # the message, and then what each step leads to; short if an entry is absent
    named: dict[int, str]  # the name of the entry that an index picked, by the count of steps to it


def follow(message: Any, steps: Steps) -> Trail:
    """Raises AttributeError or TypeError where the message's type has no such path."""
    trail, holders = Trail([value := message], {}), []
    for depth, (member, key) in enumerate(steps):
        if member in members_of(value):
            holders.append((value, member))
            value = getattr(value, member)
        elif member in ANGLES and (is_quaternion(value) or may_be_array_quaternion(value)):
            value = euler_angle(value, member)
        elif member or not is_list(value):
            raise AttributeError(member)
        else:
            names = entry_names(value, holders)
            index = int(key) if is_index(key) else _index_of(key, value, names)
            if index is None or not -len(value) <= index < len(value):
                break
            if names and len(names) == len(value):
                holders = []  # Those names are this list's, and not of a list inside an entry.
                if is_index(key) and names[index]:
                    trail.named[depth + 1] = names[index]
            value = value[index]
        trail.values.append(value)
    return trail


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
    # With lists of unequal length, no entry is known to belong to its name.
    if len(names) != len(entries) or wanted not in names:
        return None
    if names.count(wanted) > 1:
        raise InputError(f"{names.count(wanted)} entries of one message are called {wanted!r}")
    return names.index(wanted)


def has_number(message: Any, steps: Steps) -> bool:
    try:
        values = follow(message, steps).values
    except (AttributeError, TypeError):
        return False
    return len(values) > len(steps) and is_number(values[-1])


class Field:
    """One number in the messages of one type.

    `read(message)` gives None when the message has no entry of the path's name, as with a joint
    that another publisher reports, and NaN when a list is too short for the path's index.
    A path that the type does not have raises InputError, which lists the right ones.
    """

    def __init__(self, path: str, example: Any) -> None:
        self.path = path
        self.steps = parse_path(path)
        self.by_name = any(key and not is_index(key) for _, key in self.steps)
        self.by_joint = bool(self.steps[-1][1]) and not is_index(self.steps[-1][1])
        self.found = False  # whether any message so far had the entry that the path asks for
        self.read: Callable[[Any], float | None] = self._follow
        self._follow(example)

    def _follow(self, message: Any) -> float | None:
        try:
            values = follow(message, self.steps).values
        except (AttributeError, TypeError):
            raise self._wrong(message) from None
        if len(values) <= len(self.steps):
            return None if self.by_name else math.nan
        if not is_number(value := values[-1]):
            raise self._wrong(message)
        if type(value) is bytes:
            value = ord(value)
        elif not self.found:
            self.read = self._shortcut(values[-2]) or self.read
        self.found = True
        return float(value)

    def _shortcut(self, holder: Any) -> Callable[[Any], float] | None:
        """A faster way, for a path of members that may end in an index."""
        *way, (member, key) = self.steps
        if self.by_name or any(key for _, key in way) or not (way or member in members_of(holder)):
            return None
        if member in members_of(holder):
            get = attrgetter(self.path)
            return lambda message: float(get(message))
        get_holder = attrgetter(path_text(tuple(way)))
        if member:
            return lambda message: euler_angle(get_holder(message), member)
        index = int(key)

        def entry(message: Any) -> float:
            entries = get_holder(message)
            return float(entries[index]) if -len(entries) <= index < len(entries) else math.nan

        return entry

    def _wrong(self, message: Any) -> InputError:
        right = choices(self.path, numeric_fields(message))
        return InputError(f"{type(message).__name__} has no number at {self.path}; it has {right}")
