"""Counts lost messages by their sequence numbers. The DDS event misses overflowing queues."""

from bisect import bisect_left, insort
from collections.abc import Mapping
from typing import Any


class LossCounter:
    """Counts the lost messages of one topic."""

    def __init__(self) -> None:
        self._received = 0
        self._expected = 0
        self._newest: dict[bytes, list[int]] = {}  # by sender: the last number of each sequence
        self._unnumbered = False

    @property
    def lost(self) -> int | None:
        """The number of lost messages, or None if the middleware does not number them."""
        return None if self._unnumbered else max(self._expected - self._received, 0)

    def count(self, info: Mapping[str, Any], publishers: int) -> None:
        """Take a received message's `info`. `publishers` is how many the topic has ever had."""
        if (number := info["publication_sequence_number"]) is None:
            self._unnumbered = True
            return
        # Jazzy does not name the sender, so a message is taken to continue the nearest sequence
        # below its number. If that confuses two publishers, their next messages cancel the error.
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
