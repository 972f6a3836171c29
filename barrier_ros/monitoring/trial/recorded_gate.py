"""Puts the safety filter to recorded commands as the monitor's gate would, but sends nothing."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from barrier_ros.arrays import to_ns
from barrier_ros.monitoring.filter.safety_filter import FilteredCommand, SafetyFilter
from barrier_ros.monitoring.trial.results import Moment, Place, Scene
from barrier_ros.monitoring.trial.tally import Tally, outcome_of
from barrier_ros.problem.filter_settings import TWIST_PARTS
from barrier_ros.problem.model import Problem
from barrier_ros.state.scan import Scan

# Most bases stop by themselves after this long without a command.
_COMMAND_LIFE_NS = to_ns(0.5)
# A decision takes milliseconds. So one stands for the commands that follow it within the first
# time, and for the samples and scans that follow it within the second.
_COMMAND_STEP_NS, _REVIEW_STEP_NS = to_ns(0.03), to_ns(0.08)
# A recording may start between two scans, which a gate would have had. It gets this long for them.
_START_NS = to_ns(3.0)
_NEGLIGIBLE_SPEED = 1e-9


class Event(NamedTuple):
    """What one message of a log brings."""

    receive_ns: int
    time_s: float  # from the start of the log
    samples: list[tuple[int, list[float]]]  # each is a stamp and the measured variables
    scans: list[tuple[str, Scan]]
    command: tuple[float, ...] | None  # the parts of a Twist
    close_approach: bool
    place: Place | None


class RecordedGate:
    """Gives the events of one log to the filter of `problem`, and its decisions to `tally`."""

    def __init__(self, problem: Problem, tally: Tally) -> None:
        self._safety, self._tally = SafetyFilter(problem), tally
        settings, self._names = self._safety.settings, self._safety.problem.names
        self._parts = {self._names[a]: TWIST_PARTS.index(p) for p, a in settings.axes.items()}
        self._awaited = {"", *settings.obstacles}  # "" stands for the samples
        self._state: dict[str, float] = {}
        self._request: dict[str, float] = {}
        self._event: Event | None = None
        self._first_ns = self._now_ns = self._requested_ns = 0
        self._decided_ns = self._commanded_ns = (
            0  # the last decision, and the last on a new command
        )
        self._expiry_ns: int | None = None  # when the gate would have to decide again

    def take(self, now_ns: int, event: Event) -> None:
        """Take an `event` at `now_ns`, which is on the clock of the stamps."""
        if self._event is None:
            self._first_ns = now_ns
        elif now_ns < self._now_ns:
            self.finish()
        else:
            self._wait_until(now_ns, event.time_s)
        self._now_ns, self._event = now_ns, event
        for stamp_ns, values in event.samples:
            self._safety.observe(stamp_ns, values)
            self._state = dict(zip(self._names, values, strict=True))
            self._awaited.discard("")
        for name, scan in event.scans:
            self._safety.add_scan(name, scan)
            self._awaited.discard(name)
        if event.command:
            self._take_command({name: event.command[part] for name, part in self._parts.items()})
        elif self._expiry_ns is not None and now_ns - self._decided_ns >= _REVIEW_STEP_NS:
            self._decide(now_ns, event.time_s, only_lowers=True)

    def finish(self) -> None:
        """End the command at the last event, because the log ends or its clock jumps back."""
        if self._event:
            self._end_command(self._now_ns, self._event.time_s)

    def _take_command(self, request: dict[str, float]) -> None:
        assert self._event
        now_ns, time_s = self._now_ns, self._event.time_s
        self._request, self._requested_ns = request, now_ns
        is_starting = self._awaited and 0 <= now_ns - self._first_ns < _START_NS
        if is_starting or all(abs(speed) < _NEGLIGIBLE_SPEED for speed in request.values()):
            self._end_command(now_ns, time_s)
        elif not self._tally.result or now_ns - self._commanded_ns >= _COMMAND_STEP_NS:
            self._commanded_ns = now_ns
            self._decide(now_ns, time_s, only_lowers=False)
        # The recorded base obeyed this command, whatever the filter says.
        self._safety.observe_command(now_ns, request)

    def _wait_until(self, now_ns: int, time_s: float) -> None:
        """Do what the gate's timer would have done between the last event and `now_ns`."""
        assert self._event
        last_ns, last_s = self._now_ns, self._event.time_s

        def time_of(at_ns: int) -> float:
            return last_s + (time_s - last_s) * (at_ns - last_ns) / max(now_ns - last_ns, 1)

        end_ns = self._requested_ns + _COMMAND_LIFE_NS
        while self._expiry_ns is not None and self._expiry_ns < min(now_ns, end_ns):
            self._decide(self._expiry_ns, time_of(self._expiry_ns), only_lowers=True)
        if self._tally.result and end_ns <= now_ns:
            self._end_command(end_ns, time_of(end_ns))

    def _end_command(self, now_ns: int, time_s: float) -> None:
        self._tally.end_command(now_ns, time_s)
        self._expiry_ns = None

    def _decide(self, now_ns: int, time_s: float, *, only_lowers: bool) -> None:
        """Ask the filter. Between two commands a gate `only_lowers` what it has passed."""
        assert self._event
        last, is_close = self._tally.result, self._event.close_approach
        wanted = last.command if last and only_lowers else self._request
        result = self._safety.limit(
            now_ns, wanted, close_approach=is_close, steer=not only_lowers, send=False
        )
        self._decided_ns = now_ns
        self._expiry_ns = result.expiry_ns if any(result.command.values()) else None
        if last and only_lowers:
            if result.fraction == 1:
                return
            result = replace(result, fraction=last.fraction * result.fraction, steered=last.steered)
        self._tally.add(now_ns, time_s, result, partial(self._moment, now_ns, time_s, result))

    def _moment(self, now_ns: int, time_s: float, result: FilteredCommand) -> Moment:
        assert self._event
        safety, scene = self._safety, None
        if len(passed_area := safety.stopping_area(result)):
            requested_area = safety.stopping_area(replace(result, command=self._request))
            scene = Scene(safety.returns(result), requested_area, passed_area)
        return Moment(
            time_s,
            now_ns,
            outcome_of(result),
            result.fraction,
            result.cause,
            self._request,
            result.command,
            self._state,
            self._event.place,
            scene,
        )
