"""Groups a topic's variables by the header and the child frame that apply to them.

One message can hold several headers, for example one for each marker in a list.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from operator import attrgetter
from typing import Any

from barrier_ros.arrays import ns_of
from barrier_ros.problem.model import Variable
from barrier_ros.state.sources.field_paths import (
    Field,
    Steps,
    follow,
    is_index,
    parse_path,
    path_text,
)
from barrier_ros.state.sources.message_members import (
    BODY_NAMES,
    CHILD_FRAME,
    OWN_IDS,
    is_list,
    may_have_names,
    members_of,
)
from barrier_ros.state.sources.validity_rules import bind_rules, rules_for_field

_MAX_LISTED_CHILD_FRAMES = 100


def _header_of(value: Any, *, is_entry: bool) -> Any:
    """Return the header of `value`, or None. A list entry with a stamp is its own header."""
    header = getattr(value, "header", value if is_entry else None)
    return header if hasattr(getattr(header, "stamp", None), "nanosec") else None


def _headers(message: Any, steps: Steps) -> list[tuple[int, Any]]:
    """Return the headers along a path, innermost first, each with the number of steps to it."""
    found = (
        (depth, _header_of(value, is_entry=bool(depth and steps[depth - 1][1])))
        for depth, value in enumerate(follow(message, steps).values)
    )
    return [(depth, header) for depth, header in found if header is not None][::-1]


@lru_cache(maxsize=64)
def paths_read(fields: tuple[str, ...]) -> list[str]:
    """Return the paths of all numbers that reading `fields` may use. A type may lack some."""
    paths = [*fields, *(p for f in fields for rule in rules_for_field(f) for p in rule.paths)]
    for steps in map(parse_path, fields):
        for depth, (_, key) in enumerate(steps[:-1], start=1):
            of_entry = ("stamp", key.rpartition("=")[0] or "id", *OWN_IDS) if key else ()
            paths += [f"{path_text(steps[:depth])}.{tail}" for tail in ("header.stamp", *of_entry)]
    return list(dict.fromkeys(paths))


class FieldBinding:
    """A variable's field in messages like `example`, with the header and names that apply to it.

    The binding is `provisional` if the example lacks the list entry that holds the field.
    """

    def __init__(self, variable: Variable, field: Field, example: Any) -> None:
        self.variable, self.field, self.provisional = variable, field, not field.found
        steps, values = field.steps, follow(example, field.steps).values
        headers = _headers(example, steps)
        self.stamped = bool(headers)
        self.header_owner = steps[: headers[0][0]] if headers else ()
        self.child_frame_owner: Steps | None = None  # the path to what has a child_frame_id
        self.indexed: list[Steps] = []  # the paths to entries, chosen by index, that may have names
        self.body_names: list[str] = []  # the paths of strings, outside any list, that name a body
        for depth, value in enumerate(values[: len(steps)]):
            if not any(key for _, key in steps[:depth]):
                members = (m for m in BODY_NAMES if isinstance(getattr(value, m, None), str))
                self.body_names += [path_text((*steps[:depth], (m, ""))) for m in members]
            if CHILD_FRAME in members_of(value):
                self.child_frame_owner = steps[:depth]
            if is_list(value) and is_index(steps[depth][1]) and may_have_names(values[: depth + 2]):
                self.indexed.append(steps[: depth + 1])
        self.rules = bind_rules(field.path, example) if variable.check_valid else {}


class HeaderGroup:
    """Variables that share one header and child frame. `key` is their key in `Run.frames`."""

    def __init__(self, bindings: Mapping[int, FieldBinding], key: str) -> None:
        first, every = bindings[min(bindings)], bindings.values()
        self.topic, self.key = str(first.variable.topic), key
        self.axes, self.fields = tuple(bindings), [binding.field for binding in every]
        self.child_frame = first.variable.child_frame
        self.child_frames_seen: dict[str, None] = {}
        # A joint's value is in no frame, and its publishers put anything in frame_id.
        self.has_frame = not all(field.by_joint for field in self.fields)
        self.indexed = sorted({steps for binding in every for steps in binding.indexed})
        self.body_names = {
            f"{self.topic} {path}": attrgetter(path)
            for binding in every
            for path in binding.body_names
            if not (self.child_frame and path.endswith(CHILD_FRAME))
        }
        self.rules = {paths: rule for binding in every for paths, rule in binding.rules.items()}
        self._header_owner, self._child_frame_owner = first.header_owner, first.child_frame_owner
        self._has_inner_stamps = False

    def matches_child_frame(self, message: Any) -> bool:
        """Return whether `message` has the child frame that the problem asks for."""
        if self._child_frame_owner is None:
            return False
        if self._child_frame_owner:
            owner = follow(message, self._child_frame_owner).values[-1]
            if not (child := getattr(owner, CHILD_FRAME, "").lstrip("/")):
                return False
        else:
            child = message.child_frame_id.lstrip("/")
        if len(self.child_frames_seen) < _MAX_LISTED_CHILD_FRAMES:
            self.child_frames_seen[child] = None
        return bool(child == self.child_frame)

    def stamp_and_frame(self, message: Any) -> tuple[int | None, str | None]:
        """Return the stamp and frame in `message`. Outer headers fill in what inner ones omit."""
        if not self._header_owner:
            header = _header_of(message, is_entry=False)
            return (None, None) if header is None else (ns_of(header.stamp), header.frame_id)
        headers = [header for _, header in _headers(message, self._header_owner)]
        if not headers:
            return None, None
        stamps = [ns_of(header.stamp) for header in headers]
        self._has_inner_stamps |= bool(stamps[0])
        frames = (getattr(header, "frame_id", "") for header in headers)
        stamp_ns = stamps[0] if self._has_inner_stamps else next(filter(None, stamps), 0)
        return stamp_ns, next(filter(None, frames), "")

    def entry_names(self, message: Any) -> Iterator[tuple[str, str]]:
        """Yield the path and the name of each entry of `message` that an index selects."""
        for steps in self.indexed:
            if name := follow(message, steps).entry_names.get(len(steps)):
                yield path_text(steps), name


def group_by_header(bindings: Mapping[int, FieldBinding]) -> list[HeaderGroup]:
    """Group `bindings`. The first variable's group comes last, as its reading makes the sample."""
    found: dict[tuple[Steps, str | None], dict[int, FieldBinding]] = {}
    for axis, bound in bindings.items():
        found.setdefault((bound.header_owner, bound.variable.child_frame), {})[axis] = bound
    groups: list[HeaderGroup] = []
    for (owner, child_frame), members in found.items():
        topic, detail = members[min(members)].variable.topic, path_text(owner) or child_frame
        key = f"{topic} {detail or 'header'}" if groups else str(topic)
        groups.append(HeaderGroup(members, key))
    return groups[::-1]
