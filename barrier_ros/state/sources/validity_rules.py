"""How messages say of themselves that a value is no measurement.

The signs go by the names of members, so they serve any type that holds a standard one, and the
columns of an exported table too. docs/bags.md lists them.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

# Stands for the value itself among a test's paths.
VALUE = ""
ZERO_QUATERNION = "a quaternion of zeros"
# rtabmap and others put this on the whole diagonal of a covariance once they are lost.
_KNOWS_NOTHING = 9999

_ROTATION_OF = {"position": "orientation", "translation": "rotation"}
_ON_THE_GLOBE = ("latitude", "longitude", "altitude", "lat", "lon", "alt", "height")
_FROM_A_FIX = (*_ON_THE_GLOBE, "track", "speed", "climb", "vel")
_BATTERY = ("voltage", "current", "charge", "percentage", "temperature")
_LIMITS = {"range": ("min_range", "max_range"), "ranges": ("range_min", "range_max")}
_TRUE_IF_VALID = ("valid", "is_valid", "tracking_valid", "tracked", "is_tracked")
_TRUE_IF_LOST = ("occluded", "invalid_llh")
# PX4 has one flag for several members.
_SHARED_FLAGS = {
    **dict.fromkeys(("x", "y"), "xy_valid"),
    **dict.fromkeys(("vx", "vy"), "v_xy_valid"),
    **dict.fromkeys(("vz", "z_deriv"), "v_z_valid"),
    **dict.fromkeys(("lat", "lon"), "lat_lon_valid"),
    **dict.fromkeys(("vel_m_s", "vel_n_m_s", "vel_e_m_s", "vel_d_m_s"), "vel_ned_valid"),
    "alt_ellipsoid": "alt_valid",
}


class Predicate(NamedTuple):
    paths: tuple[str, ...]
    holds: Callable[..., Any]  # of the numbers at those paths, or of arrays of them


class ValidityRule(NamedTuple):
    """It applies to a message that has all its paths, and shows where all its tests hold."""

    cause: str
    predicates: Sequence[Predicate]


def _each(cause: str, paths: Sequence[str], holds: Callable[[Any], Any]) -> ValidityRule:
    return ValidityRule(cause, [Predicate((path,), holds) for path in paths])


def zero_quaternion(paths: Sequence[str]) -> ValidityRule:
    return _each(ZERO_QUATERNION, paths, lambda part: part == 0)


def _is_false(flag: str) -> ValidityRule:
    return _each(f"{flag} is false", [flag], lambda value: value == 0)


def _outside(value: Any, low: Any, high: Any) -> Any:
    # Limits that were never filled in are equal.
    return (low < high) & ((value < low) | (value > high)) & (abs(value) < float("inf"))


def rules_for_member(member: str) -> Iterator[ValidityRule]:
    """The signs that a member is invalid, with all within it. Their paths start at its holder."""
    if member in _ROTATION_OF:
        yield zero_quaternion([f"{_ROTATION_OF[member]}.{part}" for part in "wxyz"])
    if member in ("w", "x", "y", "z", "roll", "pitch", "yaw"):
        yield zero_quaternion("wxyz")
    if member in ("roll", "pitch", "yaw"):
        yield zero_quaternion([f"[{index}]" for index in range(4)])
    if member in ("pose", "twist", "accel"):
        diagonal = [f"covariance[{7 * axis}]" for axis in range(6)]
        yield _each("a covariance that knows nothing", diagonal, lambda v: v >= _KNOWS_NOTHING)
    first_variance = f"{member}_covariance[0]"
    yield _each(f"{first_variance} is -1", [first_variance], lambda variance: variance == -1)
    if (kind := member.partition("_")[0]) in _FROM_A_FIX:
        yield _each("no fix", ["status.status"], lambda status: status < 0)
        least = 3 if kind in ("altitude", "alt", "height") else 2
        yield from (
            _each("no fix", [p], lambda kind: kind < least) for p in ("fix_type", "fixType")
        )
        yield _is_false("gnss_fix_ok")
    if member in _LIMITS:
        yield ValidityRule(
            "a range outside its limits", [Predicate((VALUE, *_LIMITS[member]), _outside)]
        )
    if member == "table_row":  # The table reader passes each row on as such a message.
        yield _each("its row is marked as invalid", ["usable"], lambda usable: usable == 0)
    if member in _BATTERY:
        yield _is_false("present")
    if member not in (*_TRUE_IF_VALID, *_TRUE_IF_LOST, "header"):
        yield from map(_is_false, (_SHARED_FLAGS.get(member, f"{member}_valid"), *_TRUE_IF_VALID))
        yield from (_each(f"{flag} is true", [flag], lambda v: v > 0) for flag in _TRUE_IF_LOST)
