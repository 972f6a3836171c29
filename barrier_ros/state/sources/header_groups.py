"""The parts of a message that are read: each has one stamp, one frame and one child frame."""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from operator import attrgetter
from typing import Any

from barrier_ros.arrays import ns_of
from barrier_ros.problem.model import Variable
from barrier_ros.state.sources.field_paths import (
    Field,
    Steps,
    follow,
    has_number,
    is_index,
    parse_path,
    path_text,
)
from barrier_ros.state.sources.message_members import (
    BODY_NAMES,
    CHILD_FRAME,
    OWN_IDS,
    is_list,
    may_name,
    members_of,
)
from barrier_ros.state.sources.validity_rules import (
    VALUE,
    Predicate,
    ValidityRule,
    rules_for_member,
)

# By their paths: the cause, and the tests of a message.
BoundRules = dict[tuple[str, ...], tuple[str, list[Callable[[Any], Any]]]]


def _header_of(value: Any, *, is_entry: bool) -> Any:
    header = getattr(value, "header", value if is_entry else None)
    return header if hasattr(getattr(header, "stamp", None), "nanosec") else None


def _headers(message: Any, steps: Steps) -> list[tuple[int, Any]]:
    """The headers along a path, the innermost first, each with the count of steps to it."""
    found = (
        (depth, _header_of(value, is_entry=bool(depth and steps[depth - 1][1])))
        for depth, value in enumerate(follow(message, steps).values)
    )
    return [(depth, header) for depth, header in found if header is not None][::-1]


@lru_cache(maxsize=1024)
def _signs(path: str) -> list[ValidityRule]:
    """Every sign that a field might have, with whole paths."""
    steps = parse_path(path)

    def whole(depth: int, test: Predicate) -> Predicate:
        paths = (
            path if p == VALUE else path_text(steps[:depth] + parse_path(p)) for p in test.paths
        )
        return Predicate(tuple(paths), test.holds)

    return [
        ValidityRule(sign.cause, [whole(depth, test) for test in sign.predicates])
        for depth, (member, _) in enumerate(steps)
        for sign in (rules_for_member(member) if member else ())
    ]


def _paths_of(sign: ValidityRule) -> tuple[str, ...]:
    return tuple(path for test in sign.predicates for path in test.paths)


@lru_cache(maxsize=64)
def paths_read(fields: tuple[str, ...]) -> list[str]:
    """All that reading these fields may look at, apart from text. A type need not have them all."""
    paths = [*fields, *(path for f in fields for sign in _signs(f) for path in _paths_of(sign))]
    for steps in map(parse_path, fields):
        for depth, (_, key) in enumerate(steps[:-1], start=1):
            own = ("stamp", key.rpartition("=")[0] or "id", *OWN_IDS) if key else ()
            paths += [f"{path_text(steps[:depth])}.{tail}" for tail in ("header.stamp", *own)]
    return list(dict.fromkeys(paths))


class FieldBinding:
    """Where a variable lies in a message, and what lies around it.

    That shows only in a message that has the variable's entry, so until then it is `provisional`.
    """

    def __init__(self, variable: Variable, field: Field, message: Any) -> None:
        self.variable, self.field, self.provisional = variable, field, not field.found
        steps, values = field.steps, follow(message, field.steps).values
        headers = _headers(message, steps)
        self.stamped = bool(headers)
        self.owner = steps[: headers[0][0]] if headers else ()
        self.child_holder: Steps | None = None  # the way to what has a child_frame_id
        self.indexed: list[Steps] = []  # the ways to entries that may have a name
        self.labels: list[str] = []  # the paths of texts that name the body, outside any list
        for depth, value in enumerate(values[: len(steps)]):
            if not any(key for _, key in steps[:depth]):
                texts = (m for m in BODY_NAMES if isinstance(getattr(value, m, None), str))
                self.labels += [path_text((*steps[:depth], (member, ""))) for member in texts]
            if CHILD_FRAME in members_of(value):
                self.child_holder = steps[:depth]
            if is_list(value) and is_index(steps[depth][1]) and may_name(values[: depth + 2]):
                self.indexed.append(steps[: depth + 1])
        self.signs = bind_rules(field.path, message) if variable.check_valid else {}


class HeaderGroup:
    """Variables that one header speaks for. `label` is its key among the frames."""

    def __init__(self, sites: Mapping[int, FieldBinding], label: str) -> None:
        first = sites[min(sites)]
        self.topic, self.label = str(first.variable.topic), label
        self.axes, self.fields = tuple(sites), [site.field for site in sites.values()]
        self.owner, self.child_holder = first.owner, first.child_holder
        self.child_frame = first.variable.child_frame
        self.children: dict[str, None] = {}  # the child frames seen, where one is chosen
        # A joint's value is in no frame, and its publishers fill in what they like.
        self.framed = not all(field.by_joint for field in self.fields)
        self.indexed = sorted({steps for site in sites.values() for steps in site.indexed})
        labels = dict.fromkeys(label for site in sites.values() for label in site.labels)
        self.labels = {
            f"{self.topic} {label}": attrgetter(label)
            for label in labels
            if not (self.child_frame and label.endswith(CHILD_FRAME))
        }
        self.signs = {paths: sign for site in sites.values() for paths, sign in site.signs.items()}
        self._stamped_inside = False

    def child(self, message: Any) -> str | None:
        if not self.child_holder:
            return None if self.child_holder is None else message.child_frame_id.lstrip("/")
        values = follow(message, self.child_holder).values
        return getattr(values[-1], CHILD_FRAME, "").lstrip("/") or None

    def is_chosen(self, message: Any) -> bool:
        child = self.child(message)
        if child is not None and len(self.children) < 100:
            self.children[child] = None
        return child == self.child_frame

    def header(self, message: Any) -> tuple[int | None, str | None]:
        """The stamp and the frame. Where an entry leaves its own unset, its message's count."""
        if not self.owner:
            header = _header_of(message, is_entry=False)
            return (None, None) if header is None else (ns_of(header.stamp), header.frame_id)
        headers = [header for _, header in _headers(message, self.owner)]
        if not headers:
            return None, None
        stamps = [ns_of(header.stamp) for header in headers]
        self._stamped_inside |= bool(stamps[0])
        frames = (getattr(header, "frame_id", "") for header in headers)
        stamp_ns = stamps[0] if self._stamped_inside else next(filter(None, stamps), 0)
        return stamp_ns, next(filter(None, frames), "")

    def entries(self, message: Any) -> Iterator[tuple[str, str]]:
        """The path and the name of each entry that an index picks."""
        for steps in self.indexed:
            if name := follow(message, steps).named.get(len(steps)):
                yield path_text(steps), name


def bind_rules(path: str, message: Any) -> BoundRules:
    """Those of a field's signs that this type of message has."""
    return {
        _paths_of(sign): (sign.cause, [_bound(test, message) for test in sign.predicates])
        for sign in _signs(path)
        if all(has_number(message, parse_path(each)) for each in _paths_of(sign))
    }


def invalid_cause(signs: BoundRules, message: Any) -> str:
    for cause, tests in signs.values():
        if tests[0](message) and all(test(message) for test in tests[1:]):
            return cause
    return ""


def _bound(test: Predicate, message: Any) -> Callable[[Any], Any]:
    fields, holds = [Field(path, message) for path in test.paths], test.holds
    if len(fields) == 1 and not fields[0].by_name:
        read = fields[0].read
        return lambda message: holds(read(message))

    def bound(message: Any) -> Any:
        values = [field.read(message) for field in fields]
        return None not in values and holds(*values)

    return bound


def group_by_header(sites: Mapping[int, FieldBinding]) -> list[HeaderGroup]:
    """The part that sets the sample times comes last, so that it finds the others' values."""
    groups: dict[tuple[Steps, str | None], dict[int, FieldBinding]] = {}
    for axis, site in sites.items():
        groups.setdefault((site.owner, site.variable.child_frame), {})[axis] = site
    parts: list[HeaderGroup] = []
    for (owner, child_frame), group in groups.items():
        topic, detail = group[min(group)].variable.topic, path_text(owner) or child_frame
        parts.append(HeaderGroup(group, f"{topic} {detail or 'header'}" if parts else str(topic)))
    return parts[::-1]
