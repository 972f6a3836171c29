"""The rules by which a message marks its own values as invalid. docs/bags.md lists them.

The rules match the names of members, so they also apply to custom types that contain a standard
one, and to the columns of an exported table.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from barrier_ros.state.sources.field_paths import ANGLES, Field, has_number, parse_path, path_text

VALUE = ""  # among the paths of a predicate, this stands for the checked value itself
ZERO_QUATERNION = "a quaternion of zeros"
# rtabmap and others fill the diagonal of a covariance with this value when they lose tracking.
_LOST_VARIANCE = 9999

_ROTATION_OF = {"position": "orientation", "translation": "rotation"}
_ALTITUDES = ("altitude", "alt", "height")
_FROM_GNSS = (*_ALTITUDES, "latitude", "longitude", "lat", "lon", "track", "speed", "climb", "vel")
_FROM_BATTERY = ("voltage", "current", "charge", "percentage", "temperature")
_LIMITS = {"range": ("min_range", "max_range"), "ranges": ("range_min", "range_max")}
_TRUE_IF_VALID = ("valid", "is_valid", "tracking_valid", "tracked", "is_tracked")
_TRUE_IF_INVALID = ("occluded", "invalid_llh")
# PX4 has one flag for several members.
_SHARED_FLAGS = {
    **dict.fromkeys(("x", "y"), "xy_valid"),
    **dict.fromkeys(("vx", "vy"), "v_xy_valid"),
    **dict.fromkeys(("vz", "z_deriv"), "v_z_valid"),
    **dict.fromkeys(("lat", "lon"), "lat_lon_valid"),
    **dict.fromkeys(("vel_m_s", "vel_n_m_s", "vel_e_m_s", "vel_d_m_s"), "vel_ned_valid"),
    "alt_ellipsoid": "alt_valid",
}

# For the paths of each rule, its cause and its predicates as functions of a message.
BoundRules = dict[tuple[str, ...], tuple[str, list[Callable[[Any], Any]]]]


class Predicate(NamedTuple):
    """A condition on the numbers at `paths`. `holds` takes those numbers, or arrays of them."""

    paths: tuple[str, ...]
    holds: Callable[..., Any]


class ValidityRule(NamedTuple):
    """A value is invalid for this `cause` if its message meets all the `predicates`."""

    cause: str
    predicates: Sequence[Predicate]

    @property
    def paths(self) -> tuple[str, ...]:
        """The paths that a message must have for the rule to apply."""
        return tuple(path for predicate in self.predicates for path in predicate.paths)


def _rule(cause: str, paths: Sequence[str], holds: Callable[[Any], Any]) -> ValidityRule:
    return ValidityRule(cause, [Predicate((path,), holds) for path in paths])


def zero_quaternion(paths: Sequence[str]) -> ValidityRule:
    """Return the rule that a quaternion is invalid if its components at `paths` are all zero."""
    return _rule(ZERO_QUATERNION, paths, lambda component: component == 0)


def _is_false(flag: str) -> ValidityRule:
    return _rule(f"{flag} is false", [flag], lambda value: value == 0)


def _outside(value: Any, low: Any, high: Any) -> Any:
    # Limits that were never filled in are equal, and do not count.
    return (low < high) & ((value < low) | (value > high)) & (abs(value) < float("inf"))


def rules_for_member(member: str) -> Iterator[ValidityRule]:
    """Yield the rules for `member` and all within it. Their paths start at its parent message."""
    if member in _ROTATION_OF:
        yield zero_quaternion([f"{_ROTATION_OF[member]}.{component}" for component in "wxyz"])
    if member in ("w", "x", "y", "z", *ANGLES):
        yield zero_quaternion("wxyz")
    if member in ANGLES:
        yield zero_quaternion([f"[{index}]" for index in range(4)])
    if member in ("pose", "twist", "accel"):
        diagonal = [f"covariance[{7 * axis}]" for axis in range(6)]
        cause = f"variances of {_LOST_VARIANCE} or more"
        yield _rule(cause, diagonal, lambda variance: variance >= _LOST_VARIANCE)
    first_variance = f"{member}_covariance[0]"
    yield _rule(f"{first_variance} is -1", [first_variance], lambda variance: variance == -1)
    if (quantity := member.partition("_")[0]) in _FROM_GNSS:
        yield _rule("no fix", ["status.status"], lambda status: status < 0)
        min_fix_type = 3 if quantity in _ALTITUDES else 2
        for path in ("fix_type", "fixType"):
            yield _rule("no fix", [path], lambda fix_type: fix_type < min_fix_type)
        yield _is_false("gnss_fix_ok")
    if member in _LIMITS:
        outside = Predicate((VALUE, *_LIMITS[member]), _outside)
        yield ValidityRule("a range outside its limits", [outside])
    if member == "table_row":  # The table reader passes each row on as a message with this member.
        yield _rule("its row is marked as invalid", ["usable"], lambda usable: usable == 0)
    if member in _FROM_BATTERY:
        yield _is_false("present")
    if member not in (*_TRUE_IF_VALID, *_TRUE_IF_INVALID, "header"):
        yield from map(_is_false, (_SHARED_FLAGS.get(member, f"{member}_valid"), *_TRUE_IF_VALID))
        yield from (_rule(f"{flag} is true", [flag], lambda v: v > 0) for flag in _TRUE_IF_INVALID)


@lru_cache(maxsize=1024)
def rules_for_field(path: str) -> list[ValidityRule]:
    """Return every rule that might apply to the field at `path`, with paths from the root."""
    steps = parse_path(path)

    def from_root(depth: int, predicate: Predicate) -> Predicate:
        paths = (
            path if p == VALUE else path_text(steps[:depth] + parse_path(p))
            for p in predicate.paths
        )
        return Predicate(tuple(paths), predicate.holds)

    return [
        ValidityRule(rule.cause, [from_root(depth, predicate) for predicate in rule.predicates])
        for depth, (member, _) in enumerate(steps)
        for rule in (rules_for_member(member) if member else ())
    ]


def bind_rules(path: str, example: Any) -> BoundRules:
    """Return the rules for the field at `path` that apply to messages like `example`."""
    return {
        rule.paths: (rule.cause, [_bind(predicate, example) for predicate in rule.predicates])
        for rule in rules_for_field(path)
        if all(has_number(example, parse_path(each)) for each in rule.paths)
    }


def invalid_cause(rules: BoundRules, message: Any) -> str:
    """Return the cause of the first of the `rules` by which `message` is invalid, or ""."""
    for cause, predicates in rules.values():
        # The first predicate nearly always fails, and calling it alone is faster than `all`.
        if predicates[0](message) and all(holds(message) for holds in predicates[1:]):
            return cause
    return ""


def _bind(predicate: Predicate, example: Any) -> Callable[[Any], Any]:
    fields, holds = [Field(path, example) for path in predicate.paths], predicate.holds
    if len(fields) == 1 and not fields[0].by_name:
        read = fields[0].read
        return lambda message: holds(read(message))

    def holds_for(message: Any) -> Any:
        values = [field.read(message) for field in fields]
        return None not in values and holds(*values)

    return holds_for
