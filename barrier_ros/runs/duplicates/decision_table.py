"""Decides whether two runs that match are distinct or duplicates, or must be refused.

The first row of the table that applies decides. `certify` and `extend` differ in what a wrong
decision costs. `certify` lists each run once and for all, so it asks whenever it is in doubt.
`extend` is given the same logs again and again, so in doubt it drops a run that keeps the
condition, which can only raise ε. It needs more evidence to drop a run that violates.
"""

from enum import Enum, Flag, auto
from functools import lru_cache
from typing import Final, Literal, NamedTuple

from barrier_ros.problem.model import Copies

Command = Literal["certify", "extend"]


class Fact(Flag):
    """What is known about a run and an earlier run that it may duplicate."""

    NONE = 0
    # Their ids.
    SAME_ID = auto()  # from the recorder
    SAME_GOAL = auto()  # the random UUID of an action's goal
    OTHER_PART = auto()  # and they share no time, because a new log began during the mission
    # Their values.
    EQUAL = auto()  # they have the same hash
    ROUNDED = auto()  # they match, but some values differ
    # Their stamps.
    OTHER_TIME = auto()  # both have wall-clock stamps, and they start at different times
    OVERLAP = auto()  # and one starts before the other ends
    TIME_ZONE = auto()  # and they start whole half hours apart, as an export in local time does
    SAME_TIME = auto()  # the values match while both last by the wall clock
    SHIFTED = auto()  # the values that match have different stamps
    # Their logs and names.
    SAME_LOG = auto()  # one log holds both, and they start at different stamps
    NO_LOGS = auto()  # neither names its log
    SAME_NAME = auto()
    NAME_ONLY = auto()  # and their hashes differ, and at most one has wall-clock stamps
    # Their verdicts and lengths.
    VIOLATES = auto()  # the run violates
    DISAGREE = auto()  # one of the two violates and the other does not
    DEGRADED = auto()  # the run violates only because it has fewer samples or digits
    LONGER = auto()  # the run has more samples and lasts longer
    SAME_LENGTH = auto()
    CUT = auto()  # the run is shorter, ends early and enters no unsafe set
    # The earlier run.
    LISTED = auto()  # the certificate that is being extended lists it
    AVAILABLE = auto()  # its samples were given; otherwise only its fingerprint is known
    MADE_B = auto()  # the first certificate lists it
    SAME_ENTRY = auto()  # it is listed with the run's hash, start and name
    # The other runs.
    FEW_PAIRS = auto()  # under five pairs may be duplicates, though exports come by the folder
    MANY_ALIKE = auto()  # three runs were already dropped in doubt for the earlier run
    REPEATS = auto()  # runs that equal listed ones violate too often to be copies of them
    # The user.
    OVERRIDE = auto()  # `copies` was given for these very runs, and not in the problem file


class Decision(Enum):
    """What to do with a run that matches an earlier one."""

    DISTINCT = auto()  # both count
    DUPLICATE = auto()  # they count once
    REFUSE = auto()  # the user must set `copies`
    CONFLICT = auto()  # refuse too: they are one run, but with two verdicts


class Basis(Enum):
    """What a decision rests on."""

    EVIDENCE = auto()  # the facts settle it
    SETTING = auto()  # the facts leave doubt, and `copies` settles it
    CAUTION = auto()  # the doubt remains


class Row(NamedTuple):
    """A row of the decision table."""

    commands: tuple[Command, ...]
    settings: tuple[Copies, ...]  # values of `copies`
    all_of: Fact
    none_of: Fact
    decision: Decision

    def applies(self, command: Command, copies: Copies, facts: Fact) -> bool:
        """Return whether this row is about the `command`, the setting `copies` and the `facts`."""
        in_scope = command in self.commands and copies in self.settings
        return in_scope and self.all_of in facts and not self.none_of & facts


# Short names for the cells of the table.
F = Fact
DISTINCT, DUPLICATE, REFUSE, CONFLICT = Decision
CERTIFY: Final = ("certify",)
EXTEND: Final = ("extend",)
BOTH: Final = ("certify", "extend")
KEEP: Final = ("keep",)
MERGE: Final = ("merge",)
NOT_KEEP: Final = ("refuse", "merge")
ANY: Final = ("refuse", "merge", "keep")

# fmt: off
TABLE: dict[Basis, tuple[Row, ...]] = {
  Basis.EVIDENCE: (
    #   command    copies    if all of these facts hold   and none of these              then
    # A goal is one mission, whichever of its samples each log holds.
    Row(CERTIFY,   ANY,      F.SAME_GOAL | F.DISAGREE,    F.OTHER_PART,                  CONFLICT),
    Row(BOTH,      ANY,      F.SAME_GOAL,                 F.NONE,                        DUPLICATE),
    # The recorder's id only settles runs whose values match, and never decides between verdicts.
    # Different ids prove nothing, because a bag can be played to the recorder many times.
    Row(CERTIFY,   ANY,      F.SAME_ID | F.DISAGREE,      F.NONE,                        CONFLICT),
    Row(BOTH,      ANY,      F.SAME_ID,                   F.DISAGREE,                    DUPLICATE),
    # A listed run is given again.
    Row(EXTEND,    ANY,      F.SAME_ENTRY,                F.REPEATS,                     DUPLICATE),
    # The stamps show two runs. `certify` has weaker rows for this below.
    Row(EXTEND,    ANY,      F.SAME_LOG,                  F.NONE,                        DISTINCT),
    Row(EXTEND,    ANY,      F.OTHER_TIME,                F.OVERLAP | F.TIME_ZONE,       DISTINCT),
    # Two robots do not do the same thing at the same time. But a fingerprint may miss where two
    # robots on one route part, so `extend` needs more than that to drop a run that violates.
    Row(CERTIFY,   ANY,      F.SAME_TIME | F.DISAGREE,    F.NONE,                        CONFLICT),
    Row(CERTIFY,   ANY,      F.SAME_TIME,                 F.NONE,                        DUPLICATE),
    Row(EXTEND,    ANY,      F.SAME_TIME,                 F.SHIFTED | F.VIOLATES,        DUPLICATE),
    Row(EXTEND,    ANY,      F.SAME_TIME | F.AVAILABLE,   F.SHIFTED,                     DUPLICATE),
    Row(EXTEND,    ANY,      F.SAME_TIME | F.SAME_LENGTH, F.SHIFTED,                     DUPLICATE),
    Row(EXTEND,    ANY,      F.SAME_TIME | F.SAME_NAME,   F.SHIFTED,                     DUPLICATE),
    # A simulation without noise repeats a run, or a part of one, but does not round it.
    Row(CERTIFY,   ANY,      F.SAME_LOG,                  F.ROUNDED,                     DISTINCT),
    Row(CERTIFY,   ANY,      F.OTHER_TIME,                F.ROUNDED | F.TIME_ZONE,       DISTINCT),
    Row(CERTIFY,   ANY,      F.OTHER_TIME | F.NO_LOGS,    F.ROUNDED,                     DISTINCT),
    Row(CERTIFY,   ANY,      F.FEW_PAIRS,                 F.ROUNDED,                     DISTINCT),
    # A log has grown since its run was listed.
    Row(EXTEND,    ANY,      F.NAME_ONLY | F.LONGER,      F.AVAILABLE | F.MADE_B,        DUPLICATE),
    # An export has the name of its log. A part that ends early may instead be another crash.
    Row(EXTEND,    NOT_KEEP, F.NAME_ONLY,                 F.LONGER | F.CUT | F.DISAGREE, DUPLICATE),
    Row(EXTEND,    NOT_KEEP, F.NAME_ONLY | F.DEGRADED,    F.LONGER | F.CUT,              DUPLICATE),
  ),
  Basis.SETTING: (
    #   command    copies    if all of these facts hold   and none of these              then
    Row(EXTEND,    MERGE,    F.OVERRIDE,                  F.NONE,                        DUPLICATE),
    Row(EXTEND,    KEEP,     F.OVERRIDE,                  F.NONE,                        DISTINCT),
    # The problem file cannot know whether a log was only renamed since it was listed.
    Row(EXTEND,    KEEP,     F.NONE,                      F.AVAILABLE,                   REFUSE),
    Row(BOTH,      KEEP,     F.NONE,                      F.NONE,                        DISTINCT),
    Row(CERTIFY,   MERGE,    F.DISAGREE,                  F.NONE,                        CONFLICT),
    Row(CERTIFY,   MERGE,    F.NONE,                      F.NONE,                        DUPLICATE),
    Row(EXTEND,    MERGE,    F.NONE,                      F.VIOLATES,                    DUPLICATE),
    Row(EXTEND,    MERGE,    F.NONE,                      F.DISAGREE,                    DUPLICATE),
  ),
  Basis.CAUTION: (
    #   command    copies    if all of these facts hold   and none of these              then
    Row(EXTEND,    ANY,      F.REPEATS,                   F.NONE,                        REFUSE),
    Row(EXTEND,    ANY,      F.MANY_ALIKE,                F.NONE,                        REFUSE),
    # The registry then checks all these runs together for REPEATS.
    Row(EXTEND,    ANY,      F.EQUAL | F.LISTED,          F.NONE,                        DUPLICATE),
    Row(EXTEND,    ANY,      F.NONE,                      F.VIOLATES,                    DUPLICATE),
    Row(BOTH,      ANY,      F.NONE,                      F.NONE,                        REFUSE),
  ),
}
# fmt: on


@lru_cache(maxsize=4096)
def decide(command: Command, copies: Copies, facts: Fact) -> tuple[Decision, Basis]:
    """Return the decision of the first row that applies, and the part of the table that it is in.

    Args:
        command: The command that asks.
        copies: The setting that is in force.
        facts: What is known about the two runs.
    """
    return next(
        (row.decision, basis)
        for basis, rows in TABLE.items()
        for row in rows
        if row.applies(command, copies, facts)
    )
