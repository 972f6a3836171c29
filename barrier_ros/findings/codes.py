"""Why a run violates or does not count, and what would help: each as a type, with its sentence.

The code that the claim rests on names a type and gives the figures. The words stand here.
"""

import re
from enum import Enum
from typing import Any


class Code(Enum):
    """Each sentence reads after a run's name. Calling one gives a Reason."""

    NO_SAMPLES = "holds no samples"
    ENDS_EARLY = "ends early, after {seconds:.6g} s of {horizon:.6g} s"
    ENDS_AT_EXIT = "ends where it leaves the domain"
    LEAVES_DOMAIN = "leaves the domain"
    ENTERS = "enters the unsafe set '{name}'"
    IN_MARGIN = "comes within {margin} of the unsafe set '{name}'"
    UNSAFE_MESSAGE = "comes too close to the unsafe set '{name}'"
    NEAR_MARGIN = "passes too close to the warning margin of the unsafe set '{name}'"
    MAY_TOUCH = "may touch the unsafe set '{name}' between two samples"
    BREAKS_CONDITION = "breaks the barrier condition"
    STOPPED = "is stopped by the monitor at {seconds:.6g} s"
    TOO_FAST = "{motion} where {setting} is {bound:.6g}"

    NOT_ARRIVED = "has not arrived within {horizon:.6g} s"
    ENDS_UNARRIVED = "ends without arriving, after {seconds:.6g} s"
    ABORTED = "is aborted after {seconds:.6g} s"
    CANCELLED = "is cancelled after {seconds:.6g} s"
    GOAL_LOST = "loses its goal after {seconds:.6g} s, as when the action's server restarts"
    GAP_AT_START = "has no sample in the first {seconds:.3g} s after its goal was accepted"
    GAP_AT_GOAL = "has no sample in the {seconds:.6g} s before its goal mark"

    GAP = "has a gap of {seconds:.6g} s (max_gap {max_gap:.6g} s)"
    GAP_ON_TOPIC = "has a gap of {seconds:.6g} s on {topic}"
    NO_VALUE = "has a gap on {topic}, with no value of {name} within max_gap"
    NOT_HELD = "has {name} only with another stamp than {first} (set held: true for {name})"
    STUCK_STAMP = "has a stamp that does not advance"
    ZERO_STAMPS = "has only zero stamps on {topic} (set time: receive)"
    AHEAD = (
        "has {name} on {topic} stamped {seconds:.3g} s ahead of {first} "
        "(check the clocks, or raise latency)"
    )
    CLOCK_JUMP = "is cut by a jump of the clock"
    CUT_ROW = "ends in a row that is cut short"
    GOES_ON = "seems to go on in {other}: they look like parts of one recording"
    UNHEARD_START = "crosses the edge of the initial set before all its topics are heard"

    NOT_FINITE = "holds a value of {name} that is not finite"
    NOT_FINITE_START = "holds a value that is not finite before all its topics are heard"
    INVALID = "has an invalid message on {topic} ({cause})"
    LOST = "has no valid {what} for over max_gap ({cause})"
    FROZEN = "has {name} frozen for over max_frozen ({seconds:g} s)"
    OTHER_FRAME = "has {key} in the frame '{found}' instead of '{expected}'"
    ROW_IN_OTHER_FRAME = "is in the frame {found} instead of {expected}"
    OTHER_BODY = "has {key} '{found}' instead of '{expected}' ({remedy})"

    TF_STOPS = "has no more of the link {link}: it has stopped, or repeats one stamp"
    TF_LAGS = "waits for the link {link} for over max_gap + latency"
    TF_FAR_AHEAD = "has the link {link} dated over {seconds:g} s ahead"
    TF_GOES_BACK = "has stamps that go back on the link {link} alone"
    TF_TWO_CLOCKS = "has two sources of the link {link}, on different clocks"
    TF_TWO_SOURCES = "has two sources of the link {link} that disagree"
    TF_TO_AND_FRO = "has the link {link} leaping to and fro, as with two sources that disagree"
    TF_ALSO_STATIC = "has two sources of the link {link}, one of them static, that disagree"
    TF_STATIC_CHANGES = "has a static link {link} that changes, or two sources of it"
    TF_TWO_PARENTS = "has two parents of the frame {child}: {one} and {other}"
    TF_LOOP = "has a loop of frames: {frames}"
    TF_INVALID = "has an invalid transform of {link} ({cause})"

    STARTS_OUTSIDE = "starts outside the initial set"
    ONLY_NOISE = "is no run: only noise takes it out of the initial set"
    STILL_PARKED = "is no run yet: its log ends while it stands in the initial set"
    COPY = "is a copy of {name}"
    ROUNDED_COPY = "is a rounded or partial copy of {name}"
    OTHER = "{text}"

    def __call__(self, **details: Any) -> "Reason":
        return Reason(self.value.format(**details), self)


class Reason(str):
    """A sentence that knows its type."""

    why: Code

    def __new__(cls, text: str, why: Code = Code.OTHER) -> "Reason":
        reason = super().__new__(cls, text)
        reason.why = why
        return reason

    def extended(self, tail: str) -> "Reason":
        return Reason(f"{self} {tail}", self.why)


def as_reason(text: str) -> Reason:
    """A sentence that was stored as text, in a file that `extract` wrote, gets its type back."""
    if isinstance(text, Reason):
        return text
    patterns = ((why, re.sub(r"\\{.*?\\}", ".*", re.escape(why.value))) for why in Code)
    return Reason(text, next((why for why, form in patterns if re.match(form, text)), Code.OTHER))


class Remedy(Enum):
    """The way on from a refusal that comes before any training."""

    COPIES = "in {source} set copies: merge if it is, or copies: keep if both happened"
    COPIES_FLAG = "give --copies merge if it is, or --copies keep if both happened"
    FRESH_RUNS = "give runs that were recorded since it was made"
    SAME_FRAME = (
        "read the runs with --remap if that is one frame under two names, or else certify anew"
    )
    BOUND_REFUTED = (
        "the certificate rests on that bound, so do not rely on it: mend the bound or set "
        "too_fast: violation, and certify anew"
    )
    EXPORTS = "give the logs without their exports"
    ONE_FRAME = "certify runs that were recorded in one frame"
    ONE_BODY = "give each body a topic of its own, and certify runs of one"
    ONE_SOURCE = "let only one node publish that link, and record again"
    CHILD_FRAME = "if the topic has two publishers, choose one with child_frame"
    ENTRY_NAME = (
        "an index reads whichever entry stands there, so put the entry's name in the brackets"
    )
    SPEED = (
        "in {source} set too_fast: violation to count such a run against the claim, or raise the "
        "bound or, if this is noise or coarse rounding, declare the sensor's error{level}; "
        "deleting the run would void the claim"
    )
    TRY_LEVEL = " and try condition: level"
    INITIAL = "check 'initial' and 'start' in {source} against the runs' first samples"
    MORE_RUNS = "record more runs; barrier-ros plan says how many"
    DYNAMICS = "record more runs, or declare dynamics.max_speed and dynamics.lipschitz"

    def __call__(self, **details: Any) -> str:
        return self.value.format(**details)
