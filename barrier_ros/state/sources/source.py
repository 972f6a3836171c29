"""The interface of a source, and the readings that it returns."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

from barrier_ros.findings.finding import Finding

Axes = tuple[int, ...]  # variables, by their index in the problem
# A "faulty" reading only reports a tf fault. An "in-between" one fell between two samples.
DropReason = Literal["late", "repeated", "zero-stamped", "faulty", "in-between"]


@dataclass(slots=True)
class Reading:
    """The values of some variables, from one message."""

    topic: str
    axes: Axes
    values: tuple[float, ...]
    stamp_ns: int  # as in the message, even if that is zero
    receive_ns: int
    by_arrival: bool = False  # it has no stamp of its own, so `stamp_ns` is `receive_ns`
    flaw: Finding | None = None  # why it makes its run a violation
    skipped: str = ""  # if it is invalid but tolerated, the cause in words for a report
    dropped: DropReason | None = None
    invalidates: Collection[Axes] = ()  # the clock jumped back, so their older values are stale
    gap_ns: int = 0  # the time since the previous reading of these variables
    used: bool = False  # whether a sample holds its values


class Source(Protocol):
    """Reads some of the variables. Raises InputError if the messages do not fit the problem."""

    topics: Sequence[str]
    latched: Sequence[str] = ()  # those of the topics that are published once, if at all

    def read(self, topic: str, message: Any, receive_ns: int) -> list[Reading]:
        """Return the readings that result from a `message` on `topic`, received at `receive_ns`."""

    def flush(self) -> list[Reading]:
        """Return the pending readings when a run or a log ends. Time may then start again."""

    def never_found(self) -> str:
        """Return an error about a field or frame that no message has had so far, or ""."""

    def notes(self) -> list[str]:
        """Return the remarks for the user about the messages so far."""
        return []

    def waiting_for(self) -> str:
        """Return what the next reading waits for, or "" if that is just the next message."""
        return ""

    def inherit(self, other: "Source") -> None:
        """Take over what `other`, which this source replaces, received on latched topics."""
        return
