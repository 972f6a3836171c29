"""Reads a message's stamp from a numeric field, such as PX4's `timestamp`."""

import math
from typing import Any

from barrier_ros.errors import InputError
from barrier_ros.state.sources.field_paths import Field, follow

# This is half the range of int64, so that the difference of two stamps cannot overflow.
_MAX_STAMP_NS = 2**62


class StampField:
    """The field at `path`, in units of `unit_ns`. Raises InputError if `example` lacks it."""

    def __init__(self, path: str, unit_ns: int, example: Any) -> None:
        self._path, self._steps, self._unit_ns = path, Field(path, example).steps, unit_ns

    def stamp_ns(self, message: Any) -> int:
        """Return the stamp of `message`, or 0 (an unset stamp) if it has no finite value there."""
        values = follow(message, self._steps).values
        if len(values) <= len(self._steps) or not math.isfinite(value := values[-1]):
            return 0
        # A float cannot hold nanoseconds since 1970, so the fraction is converted separately.
        stamp_ns = int(value) * self._unit_ns + round(float(value - int(value)) * self._unit_ns)
        if abs(stamp_ns) > _MAX_STAMP_NS:
            raise InputError(f"time.unit: {self._path} is {value}, which is too large in that unit")
        return stamp_ns
