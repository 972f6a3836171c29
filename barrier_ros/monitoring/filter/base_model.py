"""Bounds the speeds of the base, from its samples and from the commands that it was sent."""

from collections import deque
from typing import NamedTuple

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats, to_ns
from barrier_ros.problem.filter_settings import PLANAR_PARTS
from barrier_ros.problem.model import Problem

_DELAY_STEPS, _HOLD_STEPS, _BRAKING_STEPS, _PAST_STEPS = 2, 3, 10, 8
_MAX_SAMPLES = 64


class SpeedBounds(NamedTuple):
    """Bounds on the speeds of several motions. Each bound holds for the whole of its time step."""

    low: Floats  # [motions, steps, speeds]
    high: Floats
    steps_s: Floats  # [motions, steps]

    @property
    def largest(self) -> Floats:
        """The largest size of each speed in each step."""
        return np.maximum(-self.low, self.high)


class BaseModel:
    """Keeps the recent samples and commands, and works out how the speeds can go on from them.

    The speeds are the variables that have `braking`, in the order of the state. A command has one
    entry for each of them, even for those that are not trusted to obey it. Inside this class, a
    range is an array whose first index is 0 for the negated lower bound, and 1 for the upper one.
    """

    def __init__(self, problem: Problem) -> None:
        assert problem.filter
        self.axes = [axis for axis, variable in enumerate(problem.variables) if variable.braking]
        variables = [problem.variables[axis] for axis in self.axes]
        self.names = [variable.name for variable in variables]
        parts = {self.axes.index(axis): part for part, axis in problem.filter.axes.items()}
        self.parts = [parts.get(index, "") for index in range(len(self.axes))]
        self.is_linear = np.array([part.startswith("linear") for part in self.parts])
        self.is_angular = np.array([part.startswith("angular") for part in self.parts])
        # Multiplying by this gives the forward speed, the sideways speed and the turn rate.
        self.to_planar = np.array([[float(p == q) for q in PLANAR_PARTS] for p in self.parts])
        self.obeys = np.array([variable.command is not None for variable in variables])
        self.braking = np.array([variable.braking for variable in variables])
        self.command_errors = np.array([variable.command_error for variable in variables])
        self.max_rates, self.errors = problem.max_rates[self.axes], state_errors(problem)[self.axes]
        self.low, self.high = problem.low[self.axes], problem.high[self.axes]
        self.delay_s = problem.warning_time
        sensors = problem.filter.obstacles.values()
        self._memory_ns = 2 * to_ns(max((s.max_gap for s in sensors), default=0) + problem.latency)
        self._samples: deque[tuple[int, Floats]] = deque(maxlen=_MAX_SAMPLES)
        self._commands: deque[tuple[int, Floats]] = deque()
        self._timeout_ns = problem.timeout_ns

    @property
    def stamp_ns(self) -> int | None:
        """The stamp of the newest sample, or None if there is none."""
        return self._samples[-1][0] if self._samples else None

    @property
    def speeds(self) -> Floats:
        """The speeds of the newest sample."""
        return self._samples[-1][1]

    @property
    def last_command(self) -> Floats:
        """The command that the base is following."""
        return self._commands[-1][1] if self._commands else np.zeros(len(self.axes))

    def add_sample(self, stamp_ns: int, state: Floats) -> None:
        """Take a finite `state` that is newer than the others."""
        samples = self._samples
        # Older samples are thinned out, so that a fast topic fits and still spans a scan's age.
        if len(samples) > 1 and samples[-1][0] - samples[-2][0] < self._memory_ns // _MAX_SAMPLES:
            samples.pop()
        samples.append((stamp_ns, state[self.axes]))

    def forget_samples(self, *, keep_newest: bool = False) -> None:
        """Drop the samples, because the newest is unusable or their clock has jumped."""
        while len(self._samples) > keep_newest:
            self._samples.popleft()

    def restart_clock(self, now_ns: int) -> None:
        """Count the recent commands as sent at `now_ns`, because the clock has jumped back."""
        self._commands = deque((now_ns, command) for _, command in self._commands)

    def add_command(self, now_ns: int, command: Floats) -> None:
        """Note that `command` is sent to the base at `now_ns`."""
        commands = self._commands
        if commands and now_ns < commands[-1][0] - self._timeout_ns:
            self.restart_clock(now_ns)
            commands = self._commands
        if commands and now_ns < commands[-1][0]:
            commands.insert(-1, (commands[-1][0], command))
        else:
            commands.append((now_ns, command))
        # A command is in force until the next one, and no usable sample is older than the timeout.
        while len(commands) > 1 and commands[1][0] < now_ns - self._timeout_ns - to_ns(
            self.delay_s
        ):
            commands.popleft()

    def speeds_beyond_errors(self, now_ns: int) -> Floats:
        """Return the size of each speed, or of its recent commands, less what errors can add."""
        fastest = np.where(self.obeys, self._recent_range(now_ns).max(axis=0), abs(self.speeds))
        return np.asarray((fastest - self.command_errors - 2 * self.errors).clip(min=0))

    def stop(self, now_ns: int, expiry_ns: int, commands: Floats) -> SpeedBounds:
        """Bound the speeds if one of `commands` is sent now, and a zero at any time to `expiry_ns`.

        The first step leads from the newest sample to `now_ns`. The base is at rest after the last.
        """
        assert self.stamp_ns is not None
        age_s, hold_s = max(now_ns - self.stamp_ns, 0) / NS_PER_S, (expiry_ns - now_ns) / NS_PER_S
        start, new = _both_sides(self.speeds)[:, None] + self.errors, self._range(commands[None])
        either = np.maximum(new, self._recent_range(now_ns)[:, None])
        return self._stop(start, either, new, age_s, hold_s, self.braking)

    def steady_stop(self, commands: Floats, braking_fraction: float = 1.0) -> SpeedBounds:
        """Like `stop`, but for a base that has settled at each of `commands`, with new inputs.

        No proof rests on this. The first step has no length.
        """
        start = _both_sides(commands) + self.command_errors + 2 * self.errors
        allowed = np.maximum(start, self._range(commands[None]))
        hold_s = self._timeout_ns / NS_PER_S
        return self._stop(start, allowed, allowed, 0.0, hold_s, braking_fraction * self.braking)

    def past(self, since_ns: int, now_ns: int) -> SpeedBounds:
        """Bound the speeds from `since_ns` to `now_ns`, as one motion in steps of equal length."""
        span_s = max(now_ns - since_ns, 0) / NS_PER_S
        step_s = span_s / _PAST_STEPS
        middles_s = (np.arange(_PAST_STEPS) + 0.5) * step_s - span_s
        times_s = np.array([stamp_ns - now_ns for stamp_ns, _ in self._samples]) / NS_PER_S
        speeds = np.array([speeds for _, speeds in self._samples])
        apart_s = abs(middles_s[:, None] - times_s) + step_s / 2
        doubt = self.errors + apart_s[..., None] * self.max_rates
        low, high = (speeds - doubt).max(axis=1), (speeds + doubt).min(axis=1)
        # Samples that contradict the declared bounds give bounds that cross.
        low, high = np.minimum(low, high), np.maximum(low, high)
        later = middles_s - step_s / 2 >= times_s[-1]
        lowest, highest = self._recent_range(now_ns) * [[-1], [1]]
        low[later], high[later] = (side[later].clip(lowest, highest) for side in (low, high))
        return SpeedBounds(low[None], high[None], np.full((1, _PAST_STEPS), step_s))

    def _range(self, commands: Floats) -> Floats:
        """Return the range that the speeds do not leave under the `commands` on the first axis."""
        sides = _both_sides(commands).max(axis=1).clip(min=0)
        # One command that is not 0 can disturb the other speeds too, as when a base veers.
        moves = sides.any(axis=(0, -1), keepdims=True)
        limits = np.stack([-self.low, self.high]).reshape(2, *[1] * (sides.ndim - 2), -1)
        return np.where(self.obeys, sides + moves * self.command_errors, limits)

    def _recent_range(self, now_ns: int) -> Floats:
        """Return the range of the speeds since the newest sample, until a new command acts."""
        assert self.stamp_ns is not None
        since_ns = min(self.stamp_ns, now_ns) - to_ns(self.delay_s)
        recent = [np.zeros(len(self.axes))]
        for sent_ns, command in reversed(self._commands):
            recent.append(command)
            if sent_ns < since_ns:
                break
        return np.maximum(self._range(np.array(recent)), _both_sides(self.speeds) + self.errors)

    def _stop(
        self,
        start: Floats,
        either: Floats,
        new: Floats,
        age_s: float,
        hold_s: float,
        braking: Floats,
    ) -> SpeedBounds:
        """Bound the speeds in three phases, from a range at the `start`, `age_s` ago.

        For the base's delay they stay in the range of `either` the old commands or the new one.
        For `hold_s` they are in the range of the `new` one, or brake towards it. Then they brake.
        """
        start, either, new = (each[:, :, None] for each in (start, either, new))
        delayed_s = age_s + self.delay_s
        delayed = np.minimum(start + self.max_rates * delayed_s, either)
        held_s = (np.arange(_HOLD_STEPS + 1) * hold_s / _HOLD_STEPS)[:, None]
        held = np.maximum(new, delayed - braking * held_s)
        latest = np.minimum(start + self.max_rates * (delayed_s + hold_s), held[:, :, -1:])
        braking_step_s = (latest / braking).max(axis=(0, 3)).clip(min=0) / _BRAKING_STEPS
        braked_s = (braking_step_s * np.arange(_BRAKING_STEPS))[..., None]
        braked = (latest - braking * braked_s).clip(min=0)
        limits = np.concatenate([either.repeat(1 + _DELAY_STEPS, 2), held[:, :, :-1], braked], 2)
        steps_s = braking_step_s.repeat(limits.shape[2], axis=1)
        first_s = [age_s, *[self.delay_s / _DELAY_STEPS] * _DELAY_STEPS]
        steps_s[:, :-_BRAKING_STEPS] = first_s + [hold_s / _HOLD_STEPS] * _HOLD_STEPS
        bounds = np.minimum(start + self.max_rates * steps_s.cumsum(axis=1)[..., None], limits)
        return SpeedBounds(-bounds[0], bounds[1], steps_s)


def _both_sides(speeds: Floats) -> Floats:
    return np.array([-speeds, speeds])


def state_errors(problem: Problem) -> Floats:
    """Return each variable's error, with what it can move while its sensor may be frozen."""
    frozen_s = np.array([variable.max_frozen or 0.0 for variable in problem.variables])
    return np.asarray(problem.errors + np.where(frozen_s > 0, problem.max_rates, 0.0) * frozen_s)
