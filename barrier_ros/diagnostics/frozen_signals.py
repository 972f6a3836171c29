"""Tells a signal that has frozen from one that really is constant for a while."""

import math

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats, Ints

_LONG_STRETCH = 10  # samples


class RepeatCounter:
    """Measures the stretches in which a signal keeps one value. It is fed in blocks."""

    def __init__(self) -> None:
        self.longest_s = 0.0  # among the stretches of many samples
        self.changes = 0  # the number of stretches
        self.repeats = 0  # the number of stretches with more than one sample
        self._open = math.nan, 0, 0  # the last stretch's value, first stamp and sample count

    def add(self, stamps_ns: Ints, values: Floats) -> "RepeatCounter":
        """Count the next block of `values`, which has those stamps, and return this counter."""
        if not len(values):
            return self
        value, since_ns, count = self._open
        starts = np.flatnonzero(values != np.concatenate([[value], values[:-1]]))
        self.changes += len(starts)
        if len(starts) == len(values):  # the usual case, in which no value repeats
            self._open = float(values[-1]), int(stamps_ns[-1]), 1
            return self
        # The first entry of these arrays is the open stretch, which may get no more samples.
        ends = np.append(starts, len(values))
        counts = np.diff(ends, prepend=-count)
        firsts_ns = np.concatenate([[since_ns], stamps_ns[starts]])
        spans_ns = (stamps_ns[ends - 1] - firsts_ns)[(counts > _LONG_STRETCH) & (ends > 0)]
        self.longest_s = max(self.longest_s, float(spans_ns.max(initial=0)) / NS_PER_S)
        self.repeats += int((counts > 1).sum()) - int(count > 1)
        self._open = float(values[-1]), int(firsts_ns[-1]), int(counts[-1])
        return self


def rarely_repeats(changes: int, repeats: int) -> bool:
    """Return whether a signal with these counts of a `RepeatCounter` normally keeps changing.

    A long stretch is no sign of a fault in a signal that often repeats, such as an encoder's.
    """
    return changes > _LONG_STRETCH * max(repeats, 1)
