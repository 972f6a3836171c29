"""The stamp in a field of the message, as PX4 has it."""

import math
from typing import Any

from barrier_ros.errors import InputError
from barrier_ros.state.sources.field_paths import Field, follow

# Half of what 64 bits hold, so that any two stamps have a difference.
_LARGEST_NS = 2**62


class OwnTime:
    """Raises InputError if messages like `example` have no such number."""

    def __init__(self, path: str, unit_ns: int, example: Any) -> None:
        self._steps, self._unit_ns = Field(path, example).steps, unit_ns
        self._path = path

    def stamp_ns(self, message: Any) -> int:
        """0, like a stamp that was never set, where there is none."""
        values = follow(message, self._steps).values
        if len(values) <= len(self._steps) or not math.isfinite(value := values[-1]):
            return 0
        # Whole and fraction apart, as a float cannot hold nanoseconds since 1970.
        stamp_ns = int(value) * self._unit_ns + round(float(value - int(value)) * self._unit_ns)
        if abs(stamp_ns) > _LARGEST_NS:
            raise InputError(f"time.unit: {self._path} is {value}, too large a time in that unit")
        return stamp_ns
