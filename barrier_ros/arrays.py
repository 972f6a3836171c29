"""Array types and the few helpers that every package needs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

NS_PER_S = 1_000_000_000


def to_ns(seconds: float) -> int:
    return round(seconds * NS_PER_S)


def ns_of(stamp: Any) -> int:
    """Of a builtin_interfaces/Time, from rclpy or from a bag."""
    stamp_ns: int = stamp.sec * NS_PER_S + stamp.nanosec
    return stamp_ns


def wrap_angle(radians: Floats) -> Floats:
    """The same angles in [-π, π)."""
    return (radians + np.pi) % (2 * np.pi) - np.pi


def first_true(mask: Bools) -> int | None:
    index = int(mask.argmax()) if len(mask) else None
    return index if index is not None and mask[index] else None
