"""What every source offers: a message in, readings out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from barrier_ros.findings.finding import Finding

Axes = tuple[int, ...]  # variables, by their place in the problem


@dataclass(slots=True)
class Reading:
    """The values that one message gives of some variables."""

    topic: str
    axes: Axes
    values: tuple[float, ...]
    stamp_ns: int  # as the message says, even if that is zero
    receive_ns: int
    by_arrival: bool = False  # it has no stamp of its own, so `stamp_ns` is `receive_ns`
    flaw: Finding | None = None  # why it spoils a run
    skipped: str = ""  # why it is no sample, and no fault either
    # Set by the clock.
    dropped: str = ""  # late, repeated or zero-stamped
    voids: Sequence[Axes] | None = None  # time went back: the older values of these are void
    # Set by the joiner.
    gap_ns: int = 0  # since the reading before it
    used: bool = False


class Source(Protocol):
    """Reads some of the variables. Raises InputError where messages do not fit the problem."""

    topics: Sequence[str]
    latched: Sequence[str] = ()  # those of them that are sent once, if at all

    def read(self, topic: str, message: Any, receive_ns: int) -> list[Reading]: ...

    def flush(self) -> list[Reading]:
        """A run or the log has ended. Gives what was waiting; time may start again after this."""

    def never_found(self) -> str:
        """Names what the problem asks for and no message so far has had, if anything."""

    def notes(self) -> list[str]:
        """What its user should hear of."""
        return []

    def waiting_for(self) -> str:
        """What it waits for, if that is more than its topic's next message."""
        return ""

    def inherit(self, other: "Source") -> None:
        """Take over what the latched topics told the source whose place it takes."""
        return
