"""The state at one time stamp."""

from typing import NamedTuple

from barrier_ros.findings.finding import Finding


class Sample(NamedTuple):
    """The state at one stamp, or word of a message that gave no sample."""

    stamp_ns: int
    state: tuple[float, ...]  # in the problem's order; may hold NaN
    flaw: Finding | None = None  # why it makes its run a violation
    missing: tuple[int, ...] = ()  # variables with no usable value, NaN in `state`; `flaw` says why
    after_jump: bool = False  # the clock went back: take no difference with an earlier sample
    # Not a sample, but a message left out, such as "late readings of /odom". Its values are in
    # `state`, over the last sample's. `flaw` is set if leaving it out would hide a violation.
    dropped: str = ""
