"""Tells a signal that froze from one that rightly stands still."""

import math

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats, Ints

_LONG_STRETCH = 10  # samples


class RepeatCounter:
    """How long a signal keeps one value, taken in blocks."""

    def __init__(self) -> None:
        self.longest_s = 0.0  # among the stretches of many samples
        self.changes = self.repeats = 0  # stretches, and those of more than one sample
        self._open = math.nan, 0, 0  # the last stretch's value, first stamp and samples

    def add(self, stamps_ns: Ints, values: Floats) -> "RepeatCounter":
        if len(values):
            value, since_ns, count = self._open
            starts = np.flatnonzero(values != np.concatenate([[value], values[:-1]]))
            if len(starts) == len(values):  # the usual case: no value repeats
                self.changes += len(values)
                self._open = float(values[-1]), int(stamps_ns[-1]), 1
                return self
            # The first of these is the open stretch, which may get no more samples.
            ends = np.append(starts, len(values))
            counts = np.diff(ends, prepend=-count)
            firsts_ns = np.concatenate([[since_ns], stamps_ns[starts]])
            spans_ns = (stamps_ns[ends - 1] - firsts_ns)[(counts > _LONG_STRETCH) & (ends > 0)]
            self.longest_s = max(self.longest_s, float(spans_ns.max(initial=0)) / NS_PER_S)
            self.changes += len(starts)
            self.repeats += int((counts > 1).sum()) - (count > 1)
            self._open = float(values[-1]), int(firsts_ns[-1]), int(counts[-1])
        return self


def rarely_repeats(changes: int, repeats: int) -> bool:
    """A signal that repeats itself now and then, as an encoder's does, may rightly stand still."""
    return changes > _LONG_STRETCH * max(repeats, 1)
