"""The summary of one log. The fields of these classes are the keys of `inspect --json`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats, Ints
from barrier_ros.diagnostics.frozen_signals import RepeatCounter, rarely_repeats
from barrier_ros.text import counted


class ReadFailure(str):
    """A note that says why a topic or a column could not be read as numbers."""


@dataclass
class FieldSummary:
    """Statistics of one numeric field or column."""

    name: str  # as the problem file's `field` or `column` spells it
    count: int = 0  # includes the values that are not finite
    not_finite: int = 0
    min: float | None = None  # `min` and `max` cover the finite values only
    max: float | None = None
    last: float | None = None  # None if it is not finite

    @property
    def span(self) -> float:
        """The difference between the largest and the smallest finite value."""
        return 0.0 if self.min is None or self.max is None else self.max - self.min

    def add(self, values: Floats) -> "FieldSummary":
        """Update the statistics with the next block of `values`, and return them."""
        finite = values[np.isfinite(values)]
        self.count += len(values)
        self.not_finite += len(values) - len(finite)
        if len(values):
            self.last = float(values[-1]) if math.isfinite(values[-1]) else None
        if len(finite):
            self.min = float(finite.min(initial=math.inf if self.min is None else self.min))
            self.max = float(finite.max(initial=-math.inf if self.max is None else self.max))
        return self


@dataclass(kw_only=True)
class _Timed:
    rate_hz: float | None = None  # counts distinct stamps only
    longest_step_s: float | None = None
    notes: list[str] = field(default_factory=list)

    def measure_timing(self, runs: Sequence[Ints]) -> float | None:
        """Set the rate and longest step from the stamps of `runs`, and return their seconds."""
        steps_s = np.concatenate([np.diff(stamps_ns) for stamps_ns in runs]) / NS_PER_S
        forward_s = steps_s[steps_s > 0]
        if out_of_order := len(steps_s) - len(forward_s):
            self.notes.append(f"{out_of_order:,} stamps repeat or go backwards")
        if not len(forward_s):
            return None
        duration_s = float(forward_s.sum())
        self.rate_hz, self.longest_step_s = len(forward_s) / duration_s, float(forward_s.max())
        return duration_s


@dataclass
class TransformSummary(_Timed):
    """Statistics of one tf transform."""

    parent: str
    child: str
    count: int
    static: bool
    ahead_s: float = 0.0  # how far its stamps are ahead of the most frequent transform's
    travel: tuple[float, float, float] = (0.0, 0.0, 0.0)  # the spans of its x, y and z
    turn: float = 0.0  # the largest span among its quaternion's components


@dataclass
class Stream(_Timed):
    """A topic of a bag, or a whole table."""

    name: str
    type: str
    count: int  # messages or rows
    duration_s: float | None = None
    time: str = ""  # "header", "receive", or the name of a table's time column
    frame: str = ""
    tf: tuple[str, str] | None = None  # the parent and child frames, if it is a pose from tf
    child_frames: dict[str, int] = field(default_factory=dict)  # messages per child frame
    # The fields that normally change, each with the most seconds for which it was constant.
    frozen: dict[str, float] = field(default_factory=dict)
    fields: list[FieldSummary] = field(default_factory=list)
    links: list[TransformSummary] = field(default_factory=list)  # the transforms of a tf topic

    def note_sensor_faults(
        self, repeats: Mapping[str, RepeatCounter], invalid: Mapping[str, int]
    ) -> None:
        """Add notes, given each field's `repeats` and the count of `invalid` samples by cause."""
        for name, counter in repeats.items():
            if counter.longest_s and rarely_repeats(counter.changes, counter.repeats):
                self.frozen[name] = counter.longest_s
        if self.frozen:
            self.notes.append(
                f"the value is exactly constant for {max(self.frozen.values()):.3g} s in "
                f"{', '.join(list(self.frozen)[:4])}; if the sensor froze, set max_frozen"
            )
        self.notes += [f"{counted(n, 'sample')} flagged invalid ({c})" for c, n in invalid.items()]
        if len(self.child_frames) > 1:
            listed = ", ".join(f"{name} ({count:,})" for name, count in self.child_frames.items())
            self.notes.append(f"it mixes the child frames {listed}; choose one with child_frame")


@dataclass
class LogSummary:
    """The contents of one bag or table."""

    path: str
    kind: str  # "bag" or "table"
    streams: list[Stream] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    runs: int | None = None  # the number of runs in a table
    time_unit: str | None = None  # set if a table's time column holds plain numbers
    time_unit_guessed: bool = False
    error: str | None = None  # why a log in a folder could not be read
