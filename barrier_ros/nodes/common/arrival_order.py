"""Sorts the messages of several topics by their arrival, from the middleware's message info.

Each topic has its own queue, so the order in which messages are taken says nothing. Fast DDS
records when a message arrived. Cyclone DDS records only when it was sent, on the sender's clock.
Such a message arrived after the queues were last emptied and before it was taken, so it is placed
within that interval, as close as possible to the time at which it was sent.
"""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Mapping
from operator import itemgetter
from typing import Any, Generic, NamedTuple, TypeVar

_Item = TypeVar("_Item")

# A shorter delay may be due to the transport, and is not attributed to the sender's clock.
_TRANSPORT_NS = 20_000_000
_SLOT_NS = 250_000_000
_SLOTS = 16


class Times(NamedTuple):
    """When a message was sent and received, on this machine's wall clock."""

    sent_ns: int
    received_ns: int
    latest_ns: int  # It had certainly arrived by then, whatever the sender's clock says.


class _Span(NamedTuple):
    """When a message was sent, on the sender's clock, and between which times it arrived."""

    sent_ns: int
    earliest_ns: int
    latest_ns: int

    @property
    def delay_ns(self) -> int:
        """The longest possible delay, which includes the offset between the two clocks."""
        return self.latest_ns - self.sent_ns


class _SenderClock:
    """Estimates the offset of a topic's clock from the fastest message in each time slot."""

    def __init__(self) -> None:
        self._slot_ns = 0
        self._fastest: deque[_Span] = deque(maxlen=_SLOTS)
        # Both are added to the sender's times. The offset stays 0 until the messages rule that
        # out. The lag is nearly the same, but is known from the first message on, and has no steps.
        self.offset_ns = self.lag_ns = 0

    def update(self, span: _Span) -> None:
        """Update the estimates with the `span` of one more message."""
        if not self._fastest or abs(span.latest_ns - self._slot_ns) >= _SLOT_NS:
            self._slot_ns = span.latest_ns
            self._fastest.append(span)
        elif span.delay_ns < self._fastest[-1].delay_ns:
            self._fastest[-1] = span
        else:
            return
        min_ns = min(each.delay_ns for each in self._fastest)
        # A latched message or a backlog is late too, but not repeatedly by the same amount.
        late = sum(
            each.earliest_ns - each.sent_ns > _TRANSPORT_NS > each.delay_ns - min_ns
            for each in self._fastest
        )
        self.offset_ns = min_ns if min_ns < 0 or late >= 3 else 0
        self.lag_ns = min_ns if min_ns < 0 else max(min_ns - _TRANSPORT_NS, 0)


class ArrivalOrder(Generic[_Item]):
    """Collects messages as they are taken from their queues, and returns them in order."""

    def __init__(self, wall_clock: Callable[[], int] = time.time_ns) -> None:
        self._wall_clock = wall_clock
        self._emptied_ns = wall_clock()
        self._clocks: dict[str, _SenderClock] = defaultdict(_SenderClock)
        self._taken: list[tuple[str, _Span, bool, _Item]] = []

    @property
    def waiting(self) -> set[str]:
        """The topics that have a message which has been added and not yet returned."""
        return {topic for topic, *_ in self._taken}

    def add(self, topic: str, info: Mapping[str, Any], item: _Item) -> None:
        """Add the `item` for a message on `topic`, with rclpy's message `info`."""
        # Only a middleware that numbers its messages records their true time of arrival.
        exact = bool(info["received_timestamp"]) and info["publication_sequence_number"] is not None
        latest_ns = info["received_timestamp"] or self._wall_clock()
        earliest_ns = latest_ns if exact else min(self._emptied_ns, latest_ns)
        span = _Span(info["source_timestamp"] or latest_ns, earliest_ns, latest_ns)
        self._clocks[topic].update(span)
        self._taken.append((topic, span, exact, item))

    def take(
        self, drain: Callable[[], Collection[str] | None] | None = None, *, hold: bool = False
    ) -> list[tuple[Times, _Item]]:
        """Call `drain`, which empties the queues into `add`, and return the items in order.

        `drain` may return the topics whose queues it did not empty. Whatever arrived after the last
        message from such a queue is then kept for a later call.

        With `hold`, a message that arrived during `drain` is kept for the next call, because an
        earlier message on another topic may still be unread.
        """
        began_ns = self._wall_clock()
        unfinished = (drain() if drain else None) or ()
        if drain and not unfinished:
            self._emptied_ns = began_ns
        ended_ns = self._wall_clock()
        taken, self._taken = self._taken, []
        newest: dict[str, tuple[int, int]] = {}
        positions = []
        for topic, span, _, _ in taken:
            sent_ns = span.sent_ns + self._clocks[topic].offset_ns
            position = min(max(sent_ns, span.earliest_ns), span.latest_ns), sent_ns
            # A message that had to be sent again arrives after those that follow it.
            newest[topic] = max(position, newest.get(topic, position))
            positions.append(newest[topic])
        limit = min((newest[topic] for topic in unfinished if topic in newest), default=None)
        ready = []
        for position, (topic, span, exact, item) in zip(positions, taken, strict=True):
            clock = self._clocks[topic]
            if (hold and began_ns < position[0] <= ended_ns) or (limit and position > limit):
                self._taken.append((topic, span, exact, item))
            else:
                # The time of the take would make a backlog look new, and all of the same age.
                received_ns = position[0] if exact else span.sent_ns + clock.lag_ns
                times = Times(span.sent_ns + clock.offset_ns, received_ns, span.latest_ns)
                ready.append((position, times, item))
        ready.sort(key=itemgetter(0))
        return [(times, item) for _, times, item in ready]
