"""`Run`, one recorded trajectory."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from barrier_ros.arrays import NS_PER_S, Floats, Ints
from barrier_ros.compat.format_rules import FORMAT
from barrier_ros.errors import InputError
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding

# This is in September 2001. A clock that counts from a boot or a simulation's start is far below.
WALL_CLOCK_NS = 10**18

# How a mission ended. It is "lost" if the action server forgot its goal, and "unfinished" if no
# goal event came. It is "replaced" only under `replaced: violation`.
Ending = Literal["arrived", "aborted", "cancelled", "replaced", "lost", "unfinished"]

# An event id with the first prefix is a goal's random UUID. One with the second rests on simulated
# time, so another simulation may give the same id to another run.
GOAL_ID, SIMULATED_EVENT_ID = "goal:", "simulated:"

# These flaws rest on receive times, which certificate format 2 did not check. They are no part of
# the hash, so that an older certificate still recognises a run which is now found to have one.
FLAWS_OF_TIMING = (
    Code.GAP_AFTER_START_FLAG,
    Code.GOAL_SEEN_LATE,
    Code.SAMPLES_LAG,
    Code.LAGS_AT_END,
    Code.UNSAFE_AFTER_LAG,
)


def goal_of(run_id: str) -> str:
    """Return the part of `run_id` that names the run's goal in any log, or "" if it has none."""
    event_id = run_id.rpartition("/")[2]
    return event_id if event_id.startswith(GOAL_ID) else ""


@dataclass(frozen=True, eq=False)
class Stretch:
    """Consecutive samples of a log that are in no run. A jump back of the clock ends a stretch."""

    samples: "Run"  # one or more, without a clock variable
    # Where it lies: before its log's first run, after a run, or in a log that holds no run.
    position: Literal["before", "after", "no_run"]
    start_ns: int  # the last stamp of the run before it, or else its own first stamp
    end_ns: int  # the first stamp of the run after it, or else its own last stamp

    @property
    def seconds(self) -> float:
        """How long the stretch lasts."""
        return (self.end_ns - self.start_ns) / NS_PER_S

    @property
    def place(self) -> str:
        """Where the stretch lies from the run that carries it, as messages give that."""
        if self.position == "no_run":
            return f"in {self.samples.source}, which holds no run"
        return f"{self.position} the run"


@dataclass(frozen=True, eq=False)
class Run:
    """A run as it was recorded, before it is cut at the horizon or classified."""

    name: str
    stamps_ns: Ints  # [samples], strictly increasing
    states: Floats  # [samples, variables], in physical units; may hold NaN
    source: str = ""  # the file or bag
    # Faults that the stamps and states alone do not show, such as a gap on a second topic.
    flaws: tuple[Finding, ...] = ()
    frames: Mapping[str, str] = field(default_factory=dict)  # topic: its header.frame_id
    notes: tuple[str, ...] = ()  # remarks for the user on how it was read
    closed: bool = False  # a stop event or the next run ended it, not the end of the recording
    idle: bool = False  # stands for a log that holds no run; `read_runs` turns it into a note
    # Which body the state describes, such as {"/odom child_frame_id": "base_link"}.
    bodies: Mapping[str, str] = field(default_factory=dict)
    # The first stamp and state of its log, if this is the log's first run and starts later.
    log_start: tuple[int, tuple[float, ...]] | None = None
    # This is required under a goal topic or an action, and unused otherwise.
    ending: Ending | None = None
    arrival_ns: int | None = None  # when it arrived, if that was not at its last sample
    stopped_ns: int | None = None  # the stamp of its last sample before a monitor stopped it
    had_late_readings: bool = False  # some readings were left out because their stamps went back
    format: int = FORMAT  # the certificate format by whose rules it was read
    # The samples from its end to the next run. A log's first run also has those before it, and the
    # first run of all has those of the logs that hold no run. No claim is about them.
    outside: tuple[Stretch, ...] = ()
    # For an `idle` run: why its log is refused by everything except `replay`.
    refusal: InputError | None = None
    # All copies of the run share this. It names the run's goal if that has a random UUID, or its
    # start event if it has no samples. In the recorder's bags it begins with the recording's id.
    id: str = ""
    replaced_goals: int = 0  # how many of its goals a newer one pre-empted
    # Names the settings of the safety filter that its commands and scans were checked against.
    filter_digest: str = ""

    @property
    def ending_index(self) -> int:
        """The index of the last sample that is not later than the run's ending."""
        if self.ending != "arrived" or self.arrival_ns is None:
            return len(self.stamps_ns) - 1
        return int(self.stamps_ns.searchsorted(self.arrival_ns, "right")) - 1

    @property
    def times(self) -> Floats:
        """The time of each sample, in seconds from the first."""
        return (self.stamps_ns - self.stamps_ns[:1]) / NS_PER_S

    @property
    def place(self) -> str:
        """The run's name and source, as messages give them."""
        return f"run {self.name!r} ({self.source})" if self.source else f"run {self.name!r}"

    @property
    def has_wall_clock(self) -> bool:
        """Whether the stamps are dates, and do not count from a boot or a simulation's start."""
        return len(self.stamps_ns) > 0 and int(self.stamps_ns[0]) >= WALL_CLOCK_NS

    @cached_property
    def content_hash(self) -> str:
        """The SHA-256 of the samples, their flaws and the ending. The start time is left out."""
        flawed = [flaw.index for flaw in self.flaws if flaw.code not in FLAWS_OF_TIMING]
        digest = hashlib.sha256(repr((self.states.shape, flawed)).encode())
        digest.update((self.stamps_ns - self.stamps_ns[:1]).astype("<i8").tobytes())
        digest.update(self.states.astype("<f8").tobytes())
        if self.ending and len(self.stamps_ns):
            digest.update(f"{self.ending} at {self.ending_index}".encode())
        return digest.hexdigest()
