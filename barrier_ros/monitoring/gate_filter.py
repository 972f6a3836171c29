"""The safety filter in the monitor's gate: what to send to the base, and when to decide again."""

from collections.abc import Callable, Sequence

import numpy as np

from barrier_ros.arrays import Floats, to_ns
from barrier_ros.monitoring.filter.safety_filter import FilteredCommand, SafetyFilter
from barrier_ros.monitoring.filter_clock import FilterClock
from barrier_ros.monitoring.freshness import Freshness
from barrier_ros.problem.filter_settings import TWIST_PARTS
from barrier_ros.problem.model import Problem
from barrier_ros.state.base_check import BASE_TIMEOUT_S
from barrier_ros.state.sample import Sample
from barrier_ros.state.scan import Scan

Command = tuple[float, ...]  # the parts of a Twist, in the order of `TWIST_PARTS`
ZERO: Command = (0.0,) * len(TWIST_PARTS)

# The cause of a zero is reported for this long after the last request.
_REPORT_NS = to_ns(1.0)


class GateFilter:
    """Runs a `SafetyFilter` on a live stream. Tell it of everything that is sent, by `note_sent`.

    Args:
        problem: A problem with a filter.
        ros_clock: Returns the ROS time in nanoseconds.
        steady_clock: Returns the time in nanoseconds on a clock that never stops or jumps.
    """

    def __init__(
        self, problem: Problem, ros_clock: Callable[[], int], steady_clock: Callable[[], int]
    ) -> None:
        self._problem = problem
        self._safety = safety = SafetyFilter(problem)
        self._clock = FilterClock(problem, ros_clock, steady_clock)
        self._steady_clock = steady_clock
        # The name of the speed for each part of a command that the filter models.
        self._names = {
            TWIST_PARTS.index(part): safety.problem.names[axis]
            for part, axis in safety.settings.axes.items()
        }
        self.scans: dict[str, Scan] = {}  # the newest of each sensor
        self.fraction = 1.0  # of the newest request
        self.cause = ""  # why that was changed, if it was
        self.zeroed_parts: set[str] = set()  # those that were requested, but have no variable
        self.has_new_input = False  # since the last decision
        self._sent = ZERO
        self._result: FilteredCommand | None = None
        # These times are on the steady clock.
        self._requested_ns = self._expiry_ns = 0
        self._was_lowered = False  # The gate has sent a command of its own since the last request.

    def observe_sample(self, sample: Sample, freshness: Freshness) -> None:
        """Take a usable `sample` of the logged variables, which `freshness` has just noted."""
        stamp_ns = self._clock.place_sample(sample.stamp_ns, freshness)
        self._safety.observe(stamp_ns, self._problem.measured_values(sample.state))
        self.has_new_input = True

    def observe_scan(self, name: str, scan: Scan, waited_ns: int) -> None:
        """Take a `scan` of the sensor `name`, which has `waited_ns` for the monitor."""
        self.scans[name] = self._clock.place_scan(scan, waited_ns) if scan.by_arrival else scan
        self._safety.add_scan(name, self.scans[name])
        self.has_new_input = True

    def note_sent(self, command: Command) -> None:
        """Note that the base has just been sent `command`."""
        self._sent = command
        self._safety.observe_command(self._clock.now_ns(), self._speeds(command))

    def limit(self, request: Command, requested_ns: int, *, close_approach: bool) -> Command:
        """Return what to send for a `request` that came at `requested_ns` on the steady clock."""
        self._requested_ns, self._was_lowered = requested_ns, False
        self.zeroed_parts |= {
            part for i, part in enumerate(TWIST_PARTS) if request[i] and i not in self._names
        }
        command, result = self._decide(request, close_approach, steer=True)
        self.fraction, self.cause = result.fraction, result.cause
        return command

    def review(self, *, close_approach: bool) -> Command | None:
        """Decide again on the command that the base has. Return a lower one to send, or None."""
        now_ns = self._steady_clock()
        if not any(self._sent):
            if now_ns - self._requested_ns > _REPORT_NS:
                self.fraction, self.cause = 1.0, ""
            return None
        # Each message restarts a base's own timeout, so the gate ends what it has prolonged.
        is_old = now_ns >= self._request_end_ns
        if is_old and self._was_lowered:
            self.fraction = 0.0
            return ZERO
        command, result = self._decide(self._sent, close_approach, steer=False)
        if command == self._sent:
            return None
        pairs = zip(command, self._sent, strict=True)
        may_send = not is_old and all(min(old, 0) <= new <= max(old, 0) for new, old in pairs)
        self.fraction *= result.fraction * may_send
        self.cause, self._was_lowered = result.cause, True
        return command if may_send else ZERO

    @property
    def expiry_ns(self) -> int | None:
        """When the base's command stops being safe, on the steady clock. A zero never does."""
        return self._expiry_ns if any(self._sent) else None

    @property
    def due_ns(self) -> int | None:
        """When `review` must be called at the latest, on the steady clock, or None."""
        if (expiry_ns := self.expiry_ns) is None or not self._was_lowered:
            return expiry_ns
        return min(expiry_ns, self._request_end_ns)

    def stopping_area(self) -> Floats:
        """Return the corners, in the base's frame, of the area in which the robot will stop."""
        if self._result and any(self._sent):
            return self._safety.stopping_area(self._result)
        return np.zeros((0, 2))

    @property
    def _request_end_ns(self) -> int:
        return self._requested_ns + to_ns(BASE_TIMEOUT_S)

    def _decide(
        self, wanted: Command, close_approach: bool, *, steer: bool
    ) -> tuple[Command, FilteredCommand]:
        steady_ns, now_ns = self._steady_clock(), self._clock.now_ns()
        self._result = result = self._safety.limit(
            now_ns, self._speeds(wanted), close_approach=close_approach, steer=steer, send=False
        )
        self._expiry_ns, self.has_new_input = steady_ns + result.expiry_ns - now_ns, False
        parts = {index: result.command[name] for index, name in self._names.items()}
        return tuple(parts.get(index, 0.0) for index in range(len(ZERO))), result

    def _speeds(self, command: Sequence[float]) -> dict[str, float]:
        return {name: command[index] for index, name in self._names.items()}
