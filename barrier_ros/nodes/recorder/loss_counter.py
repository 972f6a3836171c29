"""Counts lost messages by sequence number. DDS's own event misses overwritten queues."""

from bisect import bisect_left, insort
from collections.abc import Mapping
from typing import Any


class LossCounter:
    """Follows one topic."""

    def __init__(self) -> None:
        self._received = 0
        self._expected = 0
        self._newest: dict[bytes, list[int]] = {}
        self._unnumbered = False

    @property
    def lost(self) -> int | None:
        """None if it cannot be known."""
        return None if self._unnumbered else max(self._expected - self._received, 0)

    def count(self, info: Mapping[str, Any], publishers: int) -> None:
        """`publishers` is how many the topic has ever had."""
        if (number := info["publication_sequence_number"]) is None:
            self._unnumbered = True
            return
        # Jazzy does not name the sender. There, a message continues the nearest sequence below
        # it; a mix-up between two publishers cancels out with their next messages.
        sender = info.get("publisher_gid")
        newest = self._newest.setdefault(sender["data"] if sender else b"", [])
        may_be_new = len(newest) < (1 if sender else max(publishers, 1))
        below = bisect_left(newest, number) - 1
        self._received += 1
        if below >= 0 and (newest[below] == number - 1 or not may_be_new):
            self._expected += number - newest[below]
            newest[below] = number
        elif may_be_new:
            self._expected += 1
            insort(newest, number)
