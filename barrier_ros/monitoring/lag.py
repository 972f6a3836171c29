"""Tracks when the monitor itself did not keep up, and how long messages waited because of that."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

# The monitor wakes at least this often, so a longer break means that it did not keep up.
MAX_SLEEP_NS = 50_000_000
_JITTER_NS = 20_000_000
# Messages that were sent during a stall can arrive this long after it, if they are sent again.
_MAX_RESEND_NS = 5_000_000_000


class Arrival(NamedTuple):
    """When a message was sent and when the middleware received it, both on the steady clock."""

    sent_ns: int  # an estimate, which is wrong if a topic's publishers have different clocks
    received_ns: int


class Lag:
    """Keeps the recent stalls: the times in which the monitor was not running, or had a backlog.

    `steady_clock` returns the time in nanoseconds.
    """

    def __init__(self, steady_clock: Callable[[], int]) -> None:
        self._clock = steady_clock
        self._idle_ns = steady_clock()
        self._stalls: deque[tuple[int, int]] = deque()  # the start and end of each

    @property
    def behind_ns(self) -> int:
        """How long the present stall has lasted at least, or 0 if there is none."""
        return max(self._clock() - self._idle_ns - MAX_SLEEP_NS, 0)

    def note_idle(self) -> None:
        """Note that the monitor is running, and that no message is waiting."""
        now_ns = self._clock()
        if now_ns - self._idle_ns > MAX_SLEEP_NS + _JITTER_NS:
            self._stalls.append((self._idle_ns, now_ns))
        while self._stalls and now_ns - self._stalls[0][1] > _MAX_RESEND_NS:
            self._stalls.popleft()
        self._idle_ns = now_ns

    def waiting_since_ns(self, arrival: Arrival) -> int:
        """Return the time from which the message with this `arrival` has waited for the monitor.

        The middleware of a paused process is paused too, so what it receives afterwards looks new.
        The time of sending shows the true age. It is trusted only if it lies in a stall, because
        a publisher whose clock is merely wrong must not stop the robot.
        """
        sent_ns, received_ns = arrival
        if received_ns - sent_ns <= _JITTER_NS:
            return received_ns
        present = [(self._idle_ns, received_ns)] if self.behind_ns > _JITTER_NS else []
        in_stall = any(
            start_ns - _JITTER_NS <= sent_ns <= end_ns
            for start_ns, end_ns in (*self._stalls, *present)
        )
        return sent_ns if in_stall else received_ns
