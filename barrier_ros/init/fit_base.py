"""Fits the model of the base in docs/filter.md to a drive. Every margin errs to the safe side."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from barrier_ros.arrays import Floats, to_ns
from barrier_ros.diagnostics import signal_patterns as patterns
from barrier_ros.findings.finding import Finding
from barrier_ros.init.drive import Drive, median_filter
from barrier_ros.init.suggest_limits import two_digits
from barrier_ros.inspect.summarize_logs import problem_for_reading
from barrier_ros.problem.filter_settings import PLANAR_PARTS
from barrier_ros.state.base_check import BaseCheck

SPEED_NAMES = ("v", "vy", "w")  # of the columns of a drive
ASSUMED_SCALE_ERROR = 0.02  # of odometry, whose wheels may be larger or smaller than it believes
_BRAKING_MARGIN, _RATE_MARGIN, _DELAY_MARGIN, _ERROR_MARGIN = 0.9, 1.25, 1.25, 1.5
_NOISE_SIGMAS = 5
# If the base never accelerated at its limit, it is assumed to reach its top speed in this time.
_ASSUMED_RAMP_S = 0.25
# Beyond these, the base is not fitted, but reported as one that does not keep to the model.
_MAX_OVERSHOOT = 0.2  # of the top speed
_EXTRA_STOP_S = np.geomspace(0.01, 0.6, 11).tolist()
_LEAD_S = 10.0  # the stop that a finding is about began at most this long before it


@dataclass(frozen=True)
class SpeedFit:
    """The keys of one speed, and what the drive shows of them."""

    limit: float  # both ends of `range`
    max_rate: float
    error: float
    command_error: float
    top: float  # the largest speed that was measured
    noise: float  # the part of `error` that was measured
    seen_rate: float
    seen_braking: float
    # The top speed from which the base braked as hard as it can, or 0 if it never had to.
    hard_stop_speed: float
    shows_max_rate: bool  # it has both accelerated and braked as hard as it can

    @property
    def braking(self) -> float:
        """The key `braking`."""
        return two_digits(_BRAKING_MARGIN * self.seen_braking, up=False)


@dataclass(frozen=True)
class BaseFit:
    """The fitted model of a base."""

    speeds: Mapping[int, SpeedFit]  # by the drive's column
    delay_s: float  # the longest that the drive shows
    warning_time: float
    extra_stop_s: float  # how much the worst stops lengthen the model, as if by a delay
    misfit: Finding | None  # the first motion that no plausible numbers explain


def fit_base(drive: Drive, usual_delay_s: float, scale_errors: Floats) -> BaseFit:
    """Return the model of the base that made `drive`.

    Args:
        drive: The speeds and commands. Those speeds that move are fitted.
        usual_delay_s: The result of `Drive.usual_delay`.
        scale_errors: For each speed, the fraction by which the odometry may be off.
    """
    axes = np.flatnonzero(drive.moves).tolist()
    speeds = {a: _fit_speed(drive, a, usual_delay_s, float(scale_errors[a])) for a in axes}
    model, misfit = _adjusted(_Model(speeds, usual_delay_s), drive)
    # Samples hide a part of a step, and the errors hide some more.
    warning_time = two_digits(_DELAY_MARGIN * model.delay_s + drive.step_s / 2 + 0.02)
    extra_s = model.delay_s - usual_delay_s
    extra_s += max(
        fit.top / 2 * (1 / model.speeds[axis].seen_braking - 1 / fit.seen_braking)
        for axis, fit in speeds.items()
    )
    return BaseFit(model.speeds, model.delay_s, warning_time, extra_s, misfit)


def _fit_speed(drive: Drive, axis: int, delay_s: float, scale_error: float) -> SpeedFit:
    times, values = drive.times, drive.speeds[:, axis]
    top, top_command = float(abs(median_filter(values, 3)).max()), float(drive.top_commands[axis])
    noise = _noise(values, top)
    ramps = [each for sign in (1, -1) for each in _hard_ramps(drive, axis, sign, delay_s, noise)]
    stops = [(speed, drop, rate) for speed, drop, rate in ramps if speed > 0]
    if stops:
        # In a short stop, the rate is mostly noise.
        longest = max(drop for _, drop, _ in stops)
        long_stops = [(drop, rate) for _, drop, rate in stops if drop >= longest / 3]
        seen_braking = min(rate * (1 - noise / 2 / drop) for drop, rate in long_stops)
    else:
        seen_braking = _usual_hardest_braking(times, values, top, noise)
    seen_rate = max(patterns.lowest_max_rate(times, values, noise / 2), seen_braking)
    seen_rate = max([seen_rate, *(rate for _, _, rate in ramps)])
    shows_max_rate = 0 < len(stops) < len(ramps)
    max_rate = _RATE_MARGIN * seen_rate
    if not shows_max_rate:
        max_rate = max(1.5 * seen_rate, top / _ASSUMED_RAMP_S)
    overshoot = min(_overshoot(drive, axis, delay_s, seen_braking), _MAX_OVERSHOOT * top)
    # A command that is often held is a configured limit. Otherwise later runs may be faster.
    is_limit = np.mean(abs(drive.commands[:, axis]) > 0.999 * top_command) > 0.02
    highest = max(top_command, top - noise) * (1 if is_limit else 1.5)
    bias = scale_error * highest
    error, command_error = two_digits(noise + bias), two_digits(_ERROR_MARGIN * overshoot + bias)
    return SpeedFit(
        two_digits(highest + command_error + error),
        two_digits(max_rate),
        error,
        command_error,
        top,
        noise,
        seen_rate,
        seen_braking,
        hard_stop_speed=max((speed for speed, _, _ in stops), default=0.0),
        shows_max_rate=shows_max_rate,
    )


def _noise(values: Floats, top: float) -> float:
    """Return the largest noise in `values`. It is measured in motion, where wheels are noisier."""
    moving = values[abs(values) > 0.1 * top]
    # The upper quartile also sees an encoder whose reading changes by one count now and then.
    bends = abs(np.diff(moving, 2))
    sigma = float(np.quantile(bends, 0.75)) / 2.82 if len(bends) else 0.0
    return max(min(_NOISE_SIGMAS * sigma, _MAX_OVERSHOOT * top), 0.005 * top)


def _hard_ramps(
    drive: Drive, axis: int, sign: int, delay_s: float, noise: float
) -> Iterator[tuple[float, float, float]]:
    """Yield the first speed, drop and rate of each ramp on which `sign` times a speed falls.

    A ramp counts only while the speed is well behind its commands, since the base is then at its
    limit. It is split at 0, and the first speed is given as 0 unless the ramp is braking.
    """
    times, values = drive.times, sign * drive.speeds[:, axis]
    top, reach_s = drive.top_commands[axis], _DELAY_MARGIN * delay_s + 0.02
    behind = (values > drive.highest(axis, sign, reach_s) + noise + 0.1 * top) & (
        drive.known_s > reach_s
    )
    kinds = behind * np.where(values > noise, 1, np.where(values < -noise, 2, 0))
    breaks = (np.diff(kinds) != 0) | (np.diff(times) > 3 * drive.step_s)
    for rows in np.split(np.arange(len(times)), np.flatnonzero(breaks) + 1):
        first, last = rows[0], rows[-1]
        drop = values[first] - values[last]
        if kinds[first] and len(rows) > 2 and drop > max(0.2 * top, 3 * noise):
            rate = -np.polyfit(times[rows] - times[first], values[rows], 1)[0]
            # The ramp began before the speed had fallen behind.
            began = min(first, times.searchsorted(times[first] - reach_s - 0.2))
            if rate > 0:
                speed = values[began : first + 1].max() if values[first] > 0 else 0.0
                yield float(speed), float(drop), float(rate)


def _usual_hardest_braking(times: Floats, values: Floats, top: float, noise: float) -> float:
    """Return a deceleration that the base has kept up over a large drop, three times if possible.

    The hardest one alone could be a collision or a glitch. The result is positive.
    """
    rates = np.zeros(len(values))  # the best of the drops that begin at each sample
    for steps in np.unique(np.geomspace(1, min(len(values) - 1, 500), 40).astype(int)):
        lost = abs(values[:-steps]) - (np.sign(values[:-steps]) * values[steps:]).clip(min=0)
        rate = (lost > 0.3 * top) * (lost - noise / 2) / (times[steps:] - times[:-steps])
        rates[:-steps] = np.maximum(rates[:-steps], rate)
    braking = top / 10
    for _ in range(3):
        if rates[hardest := rates.argmax()] > 0:
            braking = float(rates[hardest])
            rates[abs(times - times[hardest]) < 1 + top / braking] = 0
    return braking


def _overshoot(drive: Drive, axis: int, delay_s: float, braking: float) -> float:
    """Return the most by which a speed exceeds its commands where slow braking is no excuse."""
    reach_s, found = 2 * delay_s + 0.2, 0.0
    for sign in (1, -1):
        values = sign * median_filter(drive.speeds[:, axis], 3)
        allowed = drive.highest(axis, sign, reach_s).clip(min=0)
        allowed = np.where(drive.known_s > reach_s, allowed, np.maximum(allowed, values))
        braked = braking / 2 * drive.times
        found = max(found, (values - np.maximum.accumulate(allowed + braked) + braked).max())
    return float(found)


@dataclass(frozen=True)
class _Model:
    """The numbers that are adjusted until the base keeps to them."""

    speeds: Mapping[int, SpeedFit]
    delay_s: float

    def slower(self, axis: int, braking_s: float, delay_s: float) -> "_Model":
        """Return a model with `delay_s` more delay, and weaker brakes for the speed `axis`.

        The weaker brakes lengthen a stop from the top speed as much as a delay of `braking_s`.
        """
        fit = self.speeds[axis]
        braking = 1 / (1 / fit.seen_braking + 2 * braking_s / fit.top)
        speeds = {**self.speeds, axis: replace(fit, seen_braking=braking)}
        return _Model(speeds, self.delay_s + delay_s)

    def refutation(
        self, drive: Drive, start_s: float, end_s: float
    ) -> tuple[float, Finding] | None:
        """Return the first time and finding of `BaseCheck` in that part of `drive`, or None.

        The check gets less margin than the draft has, so it accepts that with room to spare.
        """
        state = {
            SPEED_NAMES[axis]: {
                "command": PLANAR_PARTS[axis],
                "max_rate": fit.max_rate,
                "error": (fit.noise + fit.error) / 2,
                "braking": (1 + _BRAKING_MARGIN) / 2 * fit.seen_braking,
                "command_error": fit.command_error / _ERROR_MARGIN,
            }
            for axis, fit in self.speeds.items()
        }
        check = BaseCheck(problem_for_reading(state, "the fit", warning_time=self.delay_s))
        rows = slice(*drive.times.searchsorted([start_s, end_s]))
        sent = int(drive.command_times.searchsorted(start_s - 1))
        if (drive.known_s[rows][:1] > 1).any():
            sent -= 1  # This command may still be in force.
        samples = drive.speeds[rows][:, list(self.speeds)].tolist()
        for time_s, sample in zip(drive.times[rows].tolist(), samples, strict=True):
            while sent < len(drive.commands) and drive.command_times[sent] <= time_s:
                x, y, turn = drive.commands[sent].tolist()
                check.add_command(to_ns(drive.command_times[sent]), (x, y, 0, 0, 0, turn))
                sent += 1
            if finding := check.add_sample(to_ns(time_s), to_ns(time_s), sample):
                return time_s, finding
        return None


def _adjusted(model: _Model, drive: Drive) -> tuple[_Model, Finding | None]:
    """Weaken `model` until `drive` keeps to it. Return it, and what no weakening explains.

    Each finding is removed by more delay or less braking, whichever lengthens a stop the least.
    """
    for stretch in drive.stretches:
        start_s, last_s = drive.times[stretch][[0, -1]] + [0, 1]
        while found := model.refutation(drive, start_s, last_s):
            time_s, finding = found
            start_s, end_s = max(time_s - _LEAD_S, start_s), time_s + 1
            name = finding.details["name"]
            axis = SPEED_NAMES.index(str(name))
            for extra_s, share in product(_EXTRA_STOP_S, (1, 0, 0.5)):
                weaker = model.slower(axis, share * extra_s, (1 - share) * extra_s)
                again = weaker.refutation(drive, start_s, end_s)
                if not again or again[1].details["name"] != name:
                    model = weaker
                    break
            else:
                return model, finding
    return model, None
