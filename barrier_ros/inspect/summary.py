"""The contents of one log, in the same terms for bags and tables."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats, Ints
from barrier_ros.diagnostics.frozen_signals import RepeatCounter, rarely_repeats


@dataclass
class FieldSummary:
    name: str  # as `field` or `column` takes it
    count: int = 0  # of values, finite or not
    not_finite: int = 0
    min: float | None = None  # of the finite values
    max: float | None = None
    last: float | None = None  # None if it is not finite

    @property
    def span(self) -> float:
        return 0.0 if self.min is None or self.max is None else self.max - self.min

    def add(self, values: Floats) -> None:
        finite = values[np.isfinite(values)]
        self.count += len(values)
        self.not_finite += len(values) - len(finite)
        if len(values):
            self.last = float(values[-1]) if math.isfinite(values[-1]) else None
        if len(finite):
            self.min = float(finite.min(initial=math.inf if self.min is None else self.min))
            self.max = float(finite.max(initial=-math.inf if self.max is None else self.max))


@dataclass
class TransformSummary:
    """A link of tf."""

    parent: str
    child: str
    count: int
    static: bool
    rate_hz: float | None = None  # of its stamps; one that repeats does not count
    longest_step_s: float | None = None
    ahead_s: float = 0.0  # how far it is dated ahead of its topic's busiest link
    travel: tuple[float, float, float] = (0.0, 0.0, 0.0)  # the spans of its x, y and z
    turn: float = 0.0  # the largest span of its quaternion's parts
    notes: list[str] = field(default_factory=list)


@dataclass
class Stream:
    """A topic of a bag, or a whole table."""

    name: str
    type: str
    count: int  # messages or rows
    duration_s: float | None = None
    rate_hz: float | None = None
    longest_step_s: float | None = None
    time: str = ""  # header, receive, or a table's column
    frame: str = ""
    tf: tuple[str, str] | None = None  # where it stands for the pose of one frame in another
    child_frames: dict[str, int] = field(default_factory=dict)  # with the count of each
    # Fields that keep changing but for a stretch of one value, with its seconds.
    frozen: dict[str, float] = field(default_factory=dict)
    fields: list[FieldSummary] = field(default_factory=list)
    links: list[TransformSummary] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def note_sensors(self, stretches: Mapping[str, RepeatCounter], lost: Mapping[str, int]) -> None:
        """Take each field's stretches, and how many messages call themselves invalid, by cause."""
        self.frozen = {
            n: s.longest_s
            for n, s in stretches.items()
            if s.longest_s and rarely_repeats(s.changes, s.repeats)
        }
        if self.frozen:
            self.notes.append(
                f"holds one value for {max(self.frozen.values()):.3g} s, bit for bit, in "
                f"{', '.join(list(self.frozen)[:4])}; if the sensor was lost, set max_frozen"
            )
        self.notes += [
            f"{count:,} say that they are invalid ({why})" for why, count in lost.items()
        ]
        if len(self.child_frames) > 1:
            listed = ", ".join(f"{name} ({count:,})" for name, count in self.child_frames.items())
            self.notes.append(f"mixes the child frames {listed}; choose one with child_frame")

    def set_timing(self, runs: Sequence[Ints]) -> None:
        """Take the stamps of each run."""
        steps_s = np.concatenate([np.diff(stamps_ns) for stamps_ns in runs]) / NS_PER_S
        forward_s = steps_s[steps_s > 0]
        if stuck := len(steps_s) - len(forward_s):
            self.notes.append(f"{stuck:,} stamps repeat or go back")
        if len(forward_s):
            self.duration_s = float(forward_s.sum())
            self.rate_hz = len(forward_s) / self.duration_s
            self.longest_step_s = float(forward_s.max())


@dataclass
class LogSummary:
    path: str
    kind: str  # bag or table
    streams: list[Stream] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    runs: int | None = None  # by a table's run column
    time_unit: str | None = None  # of a table's time column, where it is a number
    time_unit_guessed: bool = False
    error: str | None = None  # why a log in a folder could not be read
