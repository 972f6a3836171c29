"""The state at one time stamp."""

from typing import NamedTuple

from barrier_ros.findings.finding import Finding


class Sample(NamedTuple):
    """The state at one stamp or, if `dropped` is set, a record of a reading that was left out.

    Such a record has the reading's values in `state`, and the previous sample's for the other
    variables. It has a `flaw` only if leaving the reading out would hide a violation.
    """

    stamp_ns: int
    state: tuple[float, ...]  # in the order of the problem's variables; may hold NaN
    flaw: Finding | None = None  # why it makes its run a violation
    missing: tuple[int, ...] = ()  # variables with no usable value, NaN in `state`; `flaw` says why
    after_jump: bool = False  # the clock jumped back, so earlier samples are not comparable
    dropped: str = ""  # the label that reports count it under, such as "late readings of /odom"
    late: bool = False  # it was dropped because its stamp went back
