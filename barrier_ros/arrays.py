"""Array types, and helpers for angles and time stamps that every package needs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

NS_PER_S = 1_000_000_000
NS_PER_SI_UNIT = {"s": NS_PER_S, "ms": 1_000_000, "us": 1_000, "ns": 1}


def to_ns(seconds: float) -> int:
    """Return `seconds` as a whole number of nanoseconds."""
    return round(seconds * NS_PER_S)


def ns_of(stamp: Any) -> int:
    """Return a builtin_interfaces/Time `stamp`, from rclpy or from a bag, in nanoseconds."""
    stamp_ns: int = stamp.sec * NS_PER_S + stamp.nanosec
    return stamp_ns


def wrap_angle(radians: Floats) -> Floats:
    """Return the angles `radians`, wrapped into [-π, π)."""
    return (radians + np.pi) % (2 * np.pi) - np.pi


def first_true(mask: Bools) -> int | None:
    """Return the index of the first true entry of `mask`, or None."""
    index = int(mask.argmax()) if len(mask) else None
    return index if index is not None and mask[index] else None
