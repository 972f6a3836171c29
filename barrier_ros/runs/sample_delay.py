"""Finds samples that were received too long after their stamps.

A run ends when its goal event or its stop flag is received. If the state lags behind, the run's
last samples come after that, and whatever they show would be in no run.

The offset of a sample is its receive time minus its stamp. It rises when samples are late, but
also when a simulation is slow or paused. So a rise counts as a delay only if the stamps are on
the receiver's clock, or if the offset later returns to where it was, which a clock that has lost
time does not do.
"""

from dataclasses import dataclass

from barrier_ros.arrays import NS_PER_S
from barrier_ros.problem.model import Problem
from barrier_ros.runs.run import WALL_CLOCK_NS

# A recorder may stall for this long. That delays all topics alike, and loses nothing.
_RECORDER_STALL_NS = NS_PER_S
# Two clocks may drift apart by one part in this many before that counts as delay.
_CLOCK_DRIFT = 1000
# Wall clocks that are further apart than this are taken for those of a bag that is played back.
_MAX_SKEW_NS = 60 * NS_PER_S
# An offset that has stayed the same for this long shows that the stamps keep real time.
_STEADY_NS = NS_PER_S // 2


class _Clock:
    """What the offsets say about the clock of the stamps, from one jump of it to the next."""

    def __init__(self, offset_ns: int, receive_ns: int, timeout_ns: int) -> None:
        self.timeout_ns = timeout_ns
        self.lowest_ns = offset_ns
        self.usual_ns = offset_ns  # the lowest offset, with an allowance for drift
        # The offset at its last fall by more than the timeout, and the receive time of that.
        self.level_ns, self.level_since_ns = offset_ns, receive_ns
        self.on_time_ns = receive_ns  # the receive time of the last message with the usual offset
        self.has_slipped = False  # a goal's stamp has shown that the clock itself fell behind
        self._receive_ns = receive_ns

    @property
    def is_steady(self) -> bool:
        return self.on_time_ns - self.level_since_ns >= _STEADY_NS

    @property
    def is_synchronized(self) -> bool:
        return abs(self.lowest_ns) <= self.timeout_ns

    def note_sample(self, offset_ns: int, receive_ns: int) -> None:
        drift_ns = max(receive_ns - self._receive_ns, 0) // _CLOCK_DRIFT
        self.usual_ns, self._receive_ns = min(offset_ns, self.usual_ns + drift_ns), receive_ns
        if offset_ns < self.lowest_ns:
            self.lowest_ns = offset_ns
            if offset_ns < self.level_ns - self.timeout_ns:
                self.level_ns, self.level_since_ns = offset_ns, receive_ns
        self.note_message(offset_ns, receive_ns)

    def note_message(self, offset_ns: int, receive_ns: int) -> None:
        if abs(offset_ns - self.usual_ns) <= self.timeout_ns // 4:
            self.on_time_ns, self.has_slipped = receive_ns, False


@dataclass(frozen=True, slots=True)
class SuspectedDelay:
    """A moment at which the newest sample may have been too old. Later messages can decide that."""

    stamp_ns: int  # of that sample
    _clock: _Clock
    _receive_ns: int
    _offset_ns: int
    _usual_ns: int
    _limit_ns: int
    _was_steady: bool
    _may_be_same_clock: bool
    _ends_run: bool

    @property
    def max_delay_ns(self) -> int:
        """The delay if the whole rise of the offset turns out to be one."""
        return self._offset_ns - min(self._usual_ns, self._clock.lowest_ns)

    @property
    def delay_ns(self) -> int:
        """How late the sample was by all that is known so far, or 0 if it was not too late."""
        clock, usual_ns = self._clock, self._usual_ns
        fell_later = clock.level_since_ns > self._receive_ns
        if self._ends_run and fell_later and clock.is_synchronized:
            usual_ns = clock.lowest_ns  # the state was late from the start of the log
        if clock.on_time_ns > self._receive_ns:
            is_delay = clock.is_synchronized or (self._was_steady and not fell_later)
        else:
            is_skewed = self._may_be_same_clock and self._was_steady
            is_delay = (clock.is_synchronized or is_skewed) and not clock.has_slipped
        delay_ns = self._offset_ns - usual_ns
        return delay_ns if is_delay and delay_ns > self._limit_ns else 0


class SampleDelay:
    """Takes the stamps and the receive times of one log's samples, in the order of receipt."""

    def __init__(self, problem: Problem) -> None:
        self._timeout_ns = problem.timeout_ns
        self._clock: _Clock | None = None
        self._stamp_ns = self._receive_ns = 0  # of the newest sample

    def note_sample(
        self, stamp_ns: int, receive_ns: int, *, starts_run: bool = False
    ) -> SuspectedDelay | None:
        """Note a sample. Return a suspicion if it seems later than a stall can explain.

        A sample that `starts_run` may not be late at all. It would be from before the run, whose
        horizon would then end too soon, or which would seem to start in its goal set.
        """
        clock, timeout_ns = self._clock, self._timeout_ns
        offset_ns, step_ns = _offset_ns(stamp_ns, receive_ns), stamp_ns - self._stamp_ns
        # Simulated time may restart or jump ahead between two runs.
        jumps_ahead = step_ns > timeout_ns and stamp_ns < WALL_CLOCK_NS <= receive_ns
        if clock is None or step_ns < -timeout_ns or jumps_ahead:
            clock = self._clock = _Clock(offset_ns, receive_ns, timeout_ns)
        clock.note_sample(offset_ns, receive_ns)
        self._stamp_ns, self._receive_ns = stamp_ns, receive_ns
        limit_ns = timeout_ns + (0 if starts_run else _RECORDER_STALL_NS)
        # A recorder reads simulated time when it gets to a message, which can be much later.
        if offset_ns - clock.usual_ns <= limit_ns or receive_ns < WALL_CLOCK_NS:
            return None
        return self._suspect(clock, receive_ns, limit_ns, ends_run=False)

    def note_goal(self, accepted_ns: int, receive_ns: int) -> None:
        """Note a new goal. Its stamp shows whether the samples or their clock fell behind."""
        if clock := self._clock:
            offset_ns = _offset_ns(accepted_ns, receive_ns)
            clock.note_message(offset_ns, receive_ns)
            as_late_as_samples = abs(accepted_ns - self._stamp_ns) <= self._timeout_ns
            clock.has_slipped |= as_late_as_samples and clock.on_time_ns < receive_ns

    def at_end(self, receive_ns: int | None) -> SuspectedDelay | None:
        """Return the suspicion about a run that ends now, or None if there was no sample.

        With the `receive_ns` of the event that ends it, a silence before that counts as delay.
        """
        if not self._clock:
            return None
        receive_ns = self._receive_ns if receive_ns is None else receive_ns
        limit_ns = self._timeout_ns + (_RECORDER_STALL_NS if receive_ns < WALL_CLOCK_NS else 0)
        return self._suspect(self._clock, receive_ns, limit_ns, ends_run=True)

    def _suspect(
        self, clock: _Clock, receive_ns: int, limit_ns: int, *, ends_run: bool
    ) -> SuspectedDelay:
        stamp_ns = self._stamp_ns
        is_near = stamp_ns >= WALL_CLOCK_NS and abs(clock.lowest_ns) <= _MAX_SKEW_NS
        return SuspectedDelay(
            stamp_ns,
            clock,
            receive_ns,
            _offset_ns(stamp_ns, receive_ns),
            clock.usual_ns,
            limit_ns,
            clock.is_steady,
            is_near and receive_ns >= WALL_CLOCK_NS,
            ends_run,
        )


def _offset_ns(stamp_ns: int, receive_ns: int) -> int:
    # Simulated time comes in steps, so a receiver's clock may be behind the stamps.
    return receive_ns - stamp_ns if receive_ns >= WALL_CLOCK_NS else max(receive_ns - stamp_ns, 0)
