"""A run as duplicate detection sees it, and the facts about two such runs."""

import re
from dataclasses import dataclass
from typing import Literal

from barrier_ros.arrays import to_ns
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.runs.duplicates.comparison import Match
from barrier_ros.runs.duplicates.decision_table import Fact
from barrier_ros.runs.duplicates.fingerprint import (
    UNKNOWN_LENGTH,
    Fingerprints,
    cell_rounding,
    has_wall_clock,
    stamps_overlap,
    time_zones_apart,
)
from barrier_ros.runs.duplicates.rounding import is_coarser
from barrier_ros.runs.run import Run, goal_of

EntryRole = Literal["training", "test", "left_out", "copy"]

# A run has one of these findings if it is read while it is still being recorded.
ENDS_TOO_SOON = (
    Code.ENDS_EARLY,
    Code.ENDS_BEFORE_GOAL,
    Code.TRUNCATED_ROW,
    Code.CONTINUES_IN_OTHER_LOG,
)
# Its last samples have one of these if the messages of another topic were yet to be written.
_LACKS_A_VALUE = (Code.MISSING_VALUE, Code.STAMP_MISMATCH)
# Reading adds folders, numbers and leading zeros to a name, depending on the runs beside it.
_ADDED_TO_A_NAME = re.compile(r"^.*/|(-0*1)*(~\d+)*$|(?<=-)0+(?=\d+(-0*1)*(~\d+)*$)")
# The first part of a split recording loses its number once it is read with the next.
_PART_NUMBER = re.compile(r"_[01](?=(-\d+)?(~\d+)*$)")


@dataclass(slots=True, eq=False)
class RunEntry:
    """A run that was given, or one that a certificate lists."""

    name: str
    hash: str
    id: str  # as in Run
    role: EntryRole
    violates: bool | None  # None for a run that is left out or a copy
    finding: Finding | None
    fingerprint: Fingerprints
    run: Run | None = None  # its samples as logged, if they were given
    source: str = ""  # its log, if that was given
    entered_unsafe: bool = False
    replaced_goals: int = 0  # as in Run
    listed: bool = False  # the certificate that is being extended lists it
    made_barrier: bool = False  # the first certificate lists it
    duplicate_of: "RunEntry | None" = None

    @property
    def base_name(self) -> str:
        """The name without the parts that depend on which other runs were read with it."""
        return _ADDED_TO_A_NAME.sub("", _PART_NUMBER.sub("", self.name))

    @property
    def samples(self) -> int:
        """The number of samples, or UNKNOWN_LENGTH."""
        return int(self.fingerprint["samples"])

    @property
    def start_ns(self) -> int:
        """The first stamp, or 0 if that is unknown."""
        return int(self.fingerprint["start_ns"])

    @property
    def end_ns(self) -> int:
        """The last stamp, or 0 if that is unknown."""
        return self.start_ns + int(self.fingerprint["span_ns"])

    @property
    def has_wall_clock(self) -> bool:
        """Whether the stamps are known to be wall-clock time."""
        return bool(has_wall_clock(self.fingerprint))

    @property
    def hash_and_start(self) -> tuple[str, int | None]:
        """The hash and the first stamp, which is None for a run without a fingerprint."""
        return self.hash, None if self.samples == UNKNOWN_LENGTH else self.start_ns

    @property
    def original(self) -> "RunEntry":
        """The run that counts in this one's place, which is itself unless it is a duplicate."""
        entry = self
        while entry.duplicate_of:
            entry = entry.duplicate_of
        return entry

    def has_finding(self, *codes: Code) -> bool:
        """Return whether the run's finding has one of these `codes`."""
        return self.finding is not None and self.finding.code in codes

    def may_be_unfinished(self, timeout_ns: int) -> bool:
        """Return whether the run's finding may only mean that its log was still being written.

        A sample waits `timeout_ns` for the values of other topics.
        """
        time_s = self.finding.details.get("time_s") if self.finding else None
        if isinstance(time_s, int | float) and self.has_finding(*_LACKS_A_VALUE):
            at_the_end = self.fingerprint["span_ns"] - to_ns(time_s) <= timeout_ns
            return bool(at_the_end) and not self.entered_unsafe
        return self.has_finding(*ENDS_TOO_SOON)

    def has_goal_of(self, other: "RunEntry") -> bool:
        """Return whether the ids show that one goal started both this run and `other`."""
        return goal_of(self.id) == goal_of(other.id) != ""

    def is_other_part(self, other: "RunEntry") -> bool:
        """Return whether this run and `other` hold different parts of one goal's samples."""
        same_goal = self.has_goal_of(other)
        has_samples = self.samples > 0 and other.samples > 0
        return same_goal and has_samples and not stamps_overlap(self.fingerprint, other.fingerprint)

    def lacks_only_ending(self, other: "RunEntry") -> bool:
        """Return whether this run's log broke off after the last sample of `other`, its whole."""
        same_goal = self.has_goal_of(other)
        same_samples = (self.start_ns, self.samples) == (other.start_ns, other.samples)
        unfinished = self.has_finding(Code.ENDS_BEFORE_GOAL) and self.hash != other.hash
        has_ending = not other.has_finding(Code.ENDS_BEFORE_GOAL)
        return same_samples and unfinished and has_ending and (same_goal or self.has_wall_clock)

    def begins_too_late(self, other: "RunEntry") -> bool:
        """Return whether this run's finding is an unobserved start, and `other` begins earlier."""
        return self.has_finding(Code.GAP_AT_START) and self.start_ns > other.start_ns

    def is_longer(self, other: "RunEntry") -> bool:
        """Return whether this run has more samples than `other` and lasts longer."""
        lasts_longer = self.fingerprint["span_ns"] > other.fingerprint["span_ns"]
        return self.samples > other.samples and bool(lasts_longer)

    def is_degraded(self, original: "RunEntry") -> bool:
        """Return whether this copy violates only for having less data than its `original`."""
        if self.has_finding(Code.BREAKS_CONDITION):
            return is_coarser(cell_rounding(self.fingerprint), cell_rounding(original.fingerprint))
        if self.lacks_only_ending(original):
            return True
        lacks_samples = self.samples < original.samples and not self.is_other_part(original)
        return lacks_samples and (
            self.has_finding(*ENDS_TOO_SOON, Code.GAP) or self.begins_too_late(original)
        )


def pair_facts(run: RunEntry, earlier: RunEntry, match: Match) -> Fact:
    """Return the facts about `run` and an `earlier` run, whose values gave the evidence `match`."""
    equal, same_name = run.hash == earlier.hash, run.base_name == earlier.base_name
    wall_clocks = run.has_wall_clock and earlier.has_wall_clock
    other_start = run.start_ns != earlier.start_ns
    other_time = wall_clocks and other_start
    shorter = run.samples < earlier.samples
    holds = {
        Fact.EQUAL: equal,
        Fact.ROUNDED: match.rounded and not equal,
        Fact.OTHER_TIME: other_time,
        Fact.OVERLAP: other_time and stamps_overlap(run.fingerprint, earlier.fingerprint),
        Fact.TIME_ZONE: other_time and time_zones_apart(run.fingerprint, earlier.fingerprint),
        Fact.SAME_TIME: match.same_time,
        Fact.SHIFTED: match.shifted,
        Fact.SAME_LOG: other_start and run.source != "" and run.source == earlier.source,
        Fact.NO_LOGS: not run.source and not earlier.source,
        Fact.SAME_NAME: same_name,
        Fact.NAME_ONLY: same_name and not equal and not wall_clocks,
        Fact.VIOLATES: run.violates,
        Fact.DISAGREE: bool(run.violates) != bool(earlier.original.violates),
        Fact.DEGRADED: run.is_degraded(earlier),
        Fact.LONGER: run.is_longer(earlier),
        Fact.SAME_LENGTH: run.samples == earlier.samples,
        Fact.CUT: shorter and run.has_finding(*ENDS_TOO_SOON) and not run.entered_unsafe,
        Fact.LISTED: earlier.listed,
        Fact.AVAILABLE: earlier.run is not None,
        Fact.MADE_B: earlier.made_barrier,
    }
    return id_facts(run, earlier) | Fact(sum(fact.value for fact in holds if holds[fact]))


def id_facts(run: RunEntry, earlier: RunEntry) -> Fact:
    """Return what their ids say about `run` and an `earlier` run."""
    if run.has_goal_of(earlier):
        return Fact.SAME_GOAL | (Fact.OTHER_PART if run.is_other_part(earlier) else Fact.NONE)
    return Fact.SAME_ID if run.id and run.id == earlier.id else Fact.NONE
