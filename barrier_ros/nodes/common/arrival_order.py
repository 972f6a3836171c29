"""Puts the messages of several topics in order, by what every middleware says of them.

Each topic has a queue of its own, so the order of taking says nothing. Fast DDS dates a message's
arrival. Cyclone DDS dates only its sending, by the sender's clock. All that is certain there is
that it came after the queues were last emptied and before it was taken, so it is placed within
that span, at the time of its sending.
"""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Mapping
from typing import Any, Generic, NamedTuple, TypeVar

_Item = TypeVar("_Item")

# A delay below this may be the transport's, and is not put down to the sender's clock.
_TRANSPORT_NS = 20_000_000
_SLOT_NS = 250_000_000
_SLOTS = 16


class Times(NamedTuple):
    """Of one message, by this machine's wall clock."""

    sent_ns: int
    received_ns: int


class _Span(NamedTuple):
    """When a message was sent, by the sender's clock, and between which times it arrived."""

    sent_ns: int
    earliest_ns: int
    latest_ns: int

    @property
    def delay_ns(self) -> int:
        """At most, and with the offset of the two clocks in it."""
        return self.latest_ns - self.sent_ns


class _SenderClock:
    """Compares the clock behind one topic with ours, by the quickest message of each time slot."""

    def __init__(self) -> None:
        self._slot_ns = 0
        self._quickest: deque[_Span] = deque(maxlen=_SLOTS)
        self.offset_ns = 0  # to add to its times; 0 until the messages rule that out
        self.lag_ns = 0  # nearly the same, but known from the first message on, and without steps

    def note(self, span: _Span) -> None:
        if not self._quickest or abs(span.latest_ns - self._slot_ns) >= _SLOT_NS:
            self._slot_ns = span.latest_ns
            self._quickest.append(span)
        elif span.delay_ns < self._quickest[-1].delay_ns:
            self._quickest[-1] = span
        else:
            return
        least_ns = min(each.delay_ns for each in self._quickest)
        # A latched message or a backlog is late too, but not again and again by the same time.
        late = sum(
            each.earliest_ns - each.sent_ns > _TRANSPORT_NS > each.delay_ns - least_ns
            for each in self._quickest
        )
        self.offset_ns = least_ns if least_ns < 0 or late >= 3 else 0
        self.lag_ns = least_ns if least_ns < 0 else max(least_ns - _TRANSPORT_NS, 0)


class ArrivalOrder(Generic[_Item]):
    """`add` each message as it is taken from its queue. `take` returns them in order."""

    def __init__(self, wall_clock: Callable[[], int] = time.time_ns) -> None:
        self._wall_clock = wall_clock
        self._emptied_ns = wall_clock()
        self._clocks: dict[str, _SenderClock] = defaultdict(_SenderClock)
        self._taken: list[tuple[str, _Span, bool, _Item]] = []

    @property
    def waiting(self) -> bool:
        return bool(self._taken)

    def add(self, topic: str, info: Mapping[str, Any], item: _Item) -> None:
        # A middleware that numbers its messages keeps a record of each, with its arrival.
        dated = bool(info["received_timestamp"]) and info["publication_sequence_number"] is not None
        latest_ns = info["received_timestamp"] or self._wall_clock()
        earliest_ns = latest_ns if dated else min(self._emptied_ns, latest_ns)
        span = _Span(info["source_timestamp"] or latest_ns, earliest_ns, latest_ns)
        self._clocks[topic].note(span)
        self._taken.append((topic, span, dated, item))

    def take(
        self, drain: Callable[[], None] | None = None, *, hold: bool = False
    ) -> list[tuple[Times, _Item]]:
        """Call `drain`, which must empty the queues into `add`, and return what was added.

        With `hold`, what came during it waits: an earlier message of another topic may be unread.
        """
        began_ns = self._wall_clock()
        if drain:
            drain()
            self._emptied_ns = began_ns
        ended_ns = self._wall_clock()
        taken, self._taken = self._taken, []
        newest: dict[str, tuple[int, int]] = {}
        ready = []
        for topic, span, dated, item in taken:
            clock = self._clocks[topic]
            sent_ns = span.sent_ns + clock.offset_ns
            place = min(max(sent_ns, span.earliest_ns), span.latest_ns), sent_ns
            # A message that had to be sent again arrives after those that follow it.
            place = newest[topic] = max(place, newest.get(topic, place))
            if hold and began_ns < place[0] <= ended_ns:
                self._taken.append((topic, span, dated, item))
            else:
                # Not the time of the take, which makes a backlog look new and all of one instant.
                received_ns = place[0] if dated else span.sent_ns + clock.lag_ns
                ready.append((place, Times(sent_ns, received_ns), item))
        return [(times, item) for _, times, item in sorted(ready, key=lambda entry: entry[0])]
