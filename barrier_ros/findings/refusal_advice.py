"""The advice that goes with a refusal that comes before any training."""

from enum import Enum
from typing import Any


class Remedy(Enum):
    """What the user can do about a refusal. Calling one fills in its placeholders."""

    COPIES = "in {source} set copies: merge if it is, or copies: keep if both happened"
    COPIES_FLAG = "give --copies merge if it is, or --copies keep if both happened"
    FRESH_RUNS = "give runs that were recorded after the certificate was made"
    SAME_FRAME = (
        "read the runs with --remap if that is one frame under two names, or else certify again"
    )
    BOUND_REFUTED = (
        "the certificate rests on that bound, so do not rely on it: correct the bound or set "
        "too_fast: violation, and certify again"
    )
    DERIVATIVE_REFUTED = "the certificate rests on that derivative, so do not rely on it; {advice}"
    EXPORTS = "give the logs without their exports"
    ONE_FRAME = "certify runs that were recorded in one frame"
    ONE_BODY = "give each body a topic of its own, and certify the runs of one body"
    ONE_SOURCE = "let only one node publish that transform, and record again"
    CHILD_FRAME = "if the topic has two publishers, choose one with child_frame"
    ENTRY_NAME = "an index reads whichever entry is there, so put the entry's name in the brackets"
    SPEED = (
        "in {source} set too_fast: violation to count such a run against the claim, or raise the "
        "bound or, if this is noise or coarse rounding, declare the sensor's error{level}; "
        "deleting the run would invalidate the claim"
    )
    TRY_LEVEL = " and try condition: level"
    INITIAL = "check 'initial' and 'start' in {source} against the runs' first samples"
    MORE_RUNS = "record more runs; barrier-ros plan says how many"
    DATED_RUNS = "record stamps that are dates, or use group: log or group: folder"
    RUNS_FROM_LOGS = "read the runs from their logs, or set each run's `source` to its log's path"
    WHOLE_BAG = "give the folder of the bag instead of its files"
    UNSORTED_GROUPS = "put each run back into the {group} in which it was recorded"
    ORDERED_RUNS = "use method: holdout, or record stamps that show the order of the runs"
    DYNAMICS = "record more runs, or declare dynamics.max_speed and dynamics.lipschitz"

    def __call__(self, **details: Any) -> str:
        """Return the advice with `details` in its placeholders."""
        return self.value.format(**details)
