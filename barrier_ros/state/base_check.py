"""Checks the base's speeds against the commands that it was sent, by the model in docs/filter.md.

Make one `BaseCheck` for a whole log or node, not for each run, since a command outlasts a run.
Give it the commands and the samples in the order in which they arrived:

    check = BaseCheck(problem)
    check.add_command(receive_ns, twist_parts(message))      # each message on `commands`
    finding = check.add_sample(stamp_ns, receive_ns, state)  # each sample; None if all is well
    check.tracking_errors[axis]                              # of that sample, by the speed's index

A command may be recorded after the base has begun to obey it. So a sample is judged only when
another is `latency` + 0.05 s newer, and the finding's `age_s` says how old the sample is by then.
The check goes on after a finding, and starts afresh by itself when a clock jumps back.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from barrier_ros.arrays import NS_PER_S, to_ns
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.filter_settings import TWIST_PARTS
from barrier_ros.problem.model import Problem

# A command may be received this much later than `latency` allows, since nothing else checks it.
RECEIVE_JITTER_S = 0.05
# After this long without a command, the base may have stopped by itself.
BASE_TIMEOUT_S = 0.2
# A recorder may need this long to discover the commands. After that, no command means zero.
_DISCOVERY_NS = 3 * NS_PER_S
# The clocks count as one for this long after a sample has arrived within `latency` of its stamp.
_SAME_CLOCK_NS = 5 * NS_PER_S
_MAX_WAITING_COMMANDS = 10_000
_ROUNDING = 1e-6
_ZERO = (0.0,) * len(TWIST_PARTS)


def twist_parts(message: Any) -> tuple[float, ...]:
    """Return the numbers of a Twist or TwistStamped `message`, in the order of `TWIST_PARTS`."""
    twist = getattr(message, "twist", message)
    linear, angular = twist.linear, twist.angular
    return linear.x, linear.y, linear.z, angular.x, angular.y, angular.z


class CommandClock:
    """Converts the receive times of commands to the clock of the samples' stamps.

    If samples arrive within `latency` of their stamps, the two clocks are the same. Otherwise, as
    with simulated time or an offset, a command is placed between the samples that arrived around
    it. It may then be up to `latency` later, because the samples' time in transit is unknown.
    """

    def __init__(self, latency: float) -> None:
        self._latency_ns = to_ns(latency)
        self._samples: deque[tuple[int, int]] = deque(maxlen=2)
        self._same_until_ns = -math.inf

    def add_sample(self, stamp_ns: int, receive_ns: int) -> None:
        """Take the two times of the next sample."""
        self._samples.append((stamp_ns, receive_ns))
        if 0 <= receive_ns - stamp_ns <= self._latency_ns:
            self._same_until_ns = stamp_ns + _SAME_CLOCK_NS

    def convert(self, receive_ns: int) -> tuple[int, int]:
        """Return the earliest and latest stamp for a `receive_ns` between the last two samples."""
        (stamp0, receive0), (stamp1, receive1) = self._samples[0], self._samples[-1]
        rate = (stamp1 - stamp0) / (receive1 - receive0) if receive1 > receive0 else 1.0
        between_ns = stamp1 - round(rate * (receive1 - receive_ns))
        if stamp1 <= self._same_until_ns and receive_ns >= between_ns:
            return receive_ns, receive_ns
        return between_ns, between_ns + self._latency_ns


@dataclass(slots=True)
class _Command:
    parts: Sequence[float] | None  # None for whatever was sent before the recording began
    from_ns: float  # the base may act on it from this stamp
    until_ns: float = math.inf  # and up to this one, which is `warning_time` after the next command


@dataclass(slots=True)
class _Side:
    """One direction of one speed. Its values are multiplied by `sign`, so each bound is a top."""

    axis: int
    sign: int
    part: int | None  # its index in a command; None if the speed is not trusted to obey
    braking: float
    max_rate: float
    error: float
    command_error: float
    bound: float = math.inf  # on the true speed, at the sample that was judged last
    last_inside: float = math.inf  # the last measurement that the commands of its time allowed
    expected: float = math.inf  # the edge of the range from which the tracking error is measured


class BaseCheck:
    """Finds the samples that refute the model of the base, and computes the tracking errors.

    A bound on each true speed is carried from sample to sample. It falls by `braking` towards the
    range of the commands, and a measurement can only lower it. So the measurement error counts
    once for a whole stretch, and does not hide brakes that are steadily too weak.

    `tracking_errors` has, for each speed with a `command`, how far the newest sample is above (+)
    or below (-) the range of the commands of the last `warning_time`. That range holds 0 only if
    the base may have timed out. To give the base time, it widens at `max_rate` and narrows at
    `braking`. So a tracking error has its speed's `error`, and at most twice its `max_rate`. It is
    0 until the commands are known, and NaN if the speed is not finite.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._delay_ns = problem, to_ns(problem.warning_time)
        self._jitter_ns = to_ns(problem.latency + RECEIVE_JITTER_S)
        self.tracking_errors = {a: 0.0 for a, v in enumerate(problem.variables) if v.command}
        self._waiting: deque[tuple[int, Sequence[float]]] = deque(maxlen=_MAX_WAITING_COMMANDS)
        self._restart()

    def _restart(self) -> None:
        problem = self._problem
        self._clock = CommandClock(problem.latency)
        self._commands = deque([_Command(None, -math.inf)])
        self._unjudged: deque[tuple[int, list[float]]] = deque()
        self._newest: tuple[int, int] | None = None
        self._judged_ns = self._commanded_ns = 0
        self._timed_out_ns = -math.inf  # the last stamp at which the base may have timed out
        self._sides: list[_Side] = []
        for axis, each in enumerate(problem.variables):
            if each.braking:
                part = TWIST_PARTS.index(each.command) if each.command else None
                rate = float(problem.max_rates[axis])
                frozen = rate * each.max_frozen if each.max_frozen else 0.0
                error = float(problem.errors[axis]) + frozen + _ROUNDING
                limits = each.braking, rate, error, each.command_error
                self._sides += [_Side(axis, sign, part, *limits) for sign in (1, -1)]

    def add_command(self, receive_ns: int, parts: Sequence[float]) -> None:
        """Take a command with these `TWIST_PARTS`. A part that is not finite counts as 0."""
        self._waiting.append((receive_ns, [x if math.isfinite(x) else 0.0 for x in parts]))

    def add_sample(self, stamp_ns: int, receive_ns: int, state: Sequence[float]) -> Finding | None:
        """Take the next sample, and judge those that are now old enough.

        Args:
            stamp_ns: The sample's stamp.
            receive_ns: When the message with that stamp arrived, on the commands' clock.
            state: The values by the problem's indices. Only those with `braking` are read.

        Returns:
            The finding about the first sample that refutes the model, or None.
        """
        previous_ns, received_ns = self._newest or (stamp_ns, receive_ns)
        if not self._newest or stamp_ns < previous_ns or receive_ns < received_ns - NS_PER_S:
            self._restart()
            while self._waiting and self._waiting[0][0] > receive_ns + NS_PER_S:
                self._waiting.popleft()  # It is from before the jump.
            previous_ns = self._judged_ns = self._commanded_ns = stamp_ns
        else:
            receive_ns = max(receive_ns, received_ns)
        self._newest = stamp_ns, receive_ns
        self._clock.add_sample(stamp_ns, receive_ns)
        self._place_commands(stamp_ns, receive_ns)
        speeds = [side.sign * state[side.axis] for side in self._sides]
        self._track(previous_ns, stamp_ns, speeds)
        self._unjudged.append((stamp_ns, speeds))
        finding = None
        while self._unjudged[0][0] <= stamp_ns - self._jitter_ns:
            found = self._judge(*self._unjudged.popleft(), stamp_ns)
            finding = finding or found
        return finding

    def _place_commands(self, stamp_ns: int, receive_ns: int) -> None:
        while self._waiting and self._waiting[0][0] <= receive_ns:
            received_ns, parts = self._waiting.popleft()
            self._replace_command(parts, *self._clock.convert(received_ns))
        if self._commands[-1].parts is None and stamp_ns > self._commanded_ns + _DISCOVERY_NS:
            self._replace_command(_ZERO, stamp_ns, stamp_ns)

    def _replace_command(self, parts: Sequence[float], earliest_ns: int, latest_ns: int) -> None:
        self._commanded_ns = earliest_ns
        if parts != self._commands[-1].parts:
            self._commands[-1].until_ns = latest_ns + self._delay_ns
            self._commands.append(_Command(parts, earliest_ns - self._jitter_ns))

    def _track(self, previous_ns: int, stamp_ns: int, speeds: Sequence[float]) -> None:
        step_s = (stamp_ns - previous_ns) / NS_PER_S
        recent = [each.parts for each in self._commands if each.until_ns >= previous_ns]
        if stamp_ns - self._commanded_ns > to_ns(BASE_TIMEOUT_S):
            self._timed_out_ns = stamp_ns
        if self._timed_out_ns + self._delay_ns >= previous_ns - self._jitter_ns:
            recent.append(_ZERO)
        known = [parts for parts in recent if parts is not None]
        errors = dict.fromkeys(self.tracking_errors, 0.0)
        for side, speed in zip(self._sides, speeds, strict=True):
            if side.part is None:
                continue
            if len(known) == len(recent) and math.isfinite(side.expected):
                wanted = max(side.sign * parts[side.part] for parts in known)
                lowest = side.expected - side.braking * step_s
                side.expected = min(max(wanted, lowest), side.expected + side.max_rate * step_s)
            else:
                side.expected = speed
            outside = max(speed - side.expected, 0.0) if math.isfinite(speed) else math.nan
            errors[side.axis] += side.sign * outside
        self.tracking_errors = errors

    def _judge(self, stamp_ns: int, speeds: Sequence[float], now_ns: int) -> Finding | None:
        while self._commands[0].until_ns < self._judged_ns:
            self._commands.popleft()
        # The commands that could act since the last sample, each with the seconds since it could.
        acting = [
            (each.parts, max(stamp_ns - each.until_ns, 0) / NS_PER_S)
            for each in self._commands
            if each.from_ns <= stamp_ns and (each.parts is None or any(each.parts))
        ]
        step_s, self._judged_ns = (stamp_ns - self._judged_ns) / NS_PER_S, stamp_ns
        finding = None
        for side, speed in zip(self._sides, speeds, strict=True):
            bound, allowed = max(side.bound - side.braking * step_s, 0.0), 0.0
            for parts, ended_s in acting:
                top = math.inf
                if parts is not None and side.part is not None:
                    top = max(side.sign * parts[side.part], 0.0) + side.command_error
                bound = max(bound, top - side.braking * ended_s)
                allowed = allowed if ended_s else max(allowed, top)
            side.bound = bound
            if not math.isfinite(speed):
                continue
            side.bound = min(bound, speed + side.error)
            if speed - side.error <= allowed:
                side.last_inside = speed
            elif speed - side.error > bound:
                code = Code.BASE_BRAKES_WEAKLY if bound else Code.BASE_NOT_AT_REST
                if bound <= allowed and speed > side.last_inside:
                    code = Code.BASE_EXCEEDS_COMMAND
                finding = finding or Finding.of(
                    code,
                    name=self._problem.names[side.axis],
                    speed=side.sign * speed,
                    bound=side.sign * bound + 0.0,
                    braking=side.braking,
                    unit=self._problem.variables[side.axis].unit_suffix,
                    age_s=(now_ns - stamp_ns) / NS_PER_S,
                )
                side.bound = speed + side.error
        return finding
