"""Suggests ranges, rates and times that fit the pilot runs. Fewer pilots give wider margins."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from barrier_ros.arrays import Floats, wrap_angle
from barrier_ros.diagnostics import signal_patterns as patterns
from barrier_ros.init.choose_variables import Choice
from barrier_ros.runs.run import Run

_SAFETY_FACTOR = 1.5
# Speeds are measured over this many steps, so that noise adds little to them.
_WINDOW_STEPS = 5
_START_ANGLE_MARGIN = 0.3
_MIN_PILOTS = 3  # fewer cannot show whether the runs are alike
_DROPOUT_S = 0.5


@dataclass(frozen=True)
class Suggestion:
    """The suggested limits of one variable."""

    choice: Choice
    seen: tuple[float, float]  # the smallest and the largest value in the pilots
    range: tuple[float, float]
    start: tuple[float, float]
    max_rate: float
    error: float
    jump: float  # the largest jump of a pose variable, which `error` covers
    two_sources: bool
    seen_error: float | None = None  # the largest difference from the true value, if that is known


@dataclass(frozen=True)
class Timing:
    """The timing of the pilot runs, and the settings that are suggested for it."""

    step_s: float
    longest_step_s: float
    lengths_s: tuple[float, float]  # of the shortest and the longest pilot
    burst_wait_s: float  # 0 unless stamps come in bursts
    max_gap: float
    horizon: float
    may_end_early: bool


def two_digits(value: float, *, up: bool = True) -> float:
    """Return `value` rounded up or down to two significant digits, or 0 if it is negative."""
    if value <= 0:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{(math.ceil if up else math.floor)(round(value / unit, 6)) * unit:.2g}")


def safety_factor(runs: Sequence[Run]) -> float:
    """Return the factor on the pilots' largest value: 3 for one pilot, and near 1.5 for many."""
    return _SAFETY_FACTOR * (1 + 1 / len(runs))


def suggest_timing(runs: Sequence[Run], other_step_s: float = 0.0) -> Timing:
    """Return the timing of `runs`. `other_step_s` is the longest step of any other source."""
    steps = [np.diff(run.times) for run in runs]
    step_s = float(np.median([patterns.usual_step(each) for each in steps]))
    longest = np.array([each.max() for each in steps])
    # A dropout far beyond those of the other pilots should count against its run.
    normal = longest <= 10 * np.median(longest)
    usual_s = max(float(longest[normal].max()), other_step_s)
    in_bursts = [each for each, ok in zip(steps, normal, strict=True) if ok and _is_bursty(each)]
    wait_s = max(map(patterns.burst_wait, in_bursts), default=0.0)
    uneven = 2.5 * step_s < usual_s < _DROPOUT_S
    median_s = float(np.median(np.concatenate(steps)))
    factor = safety_factor(runs) if uneven else _SAFETY_FACTOR
    max_gap = two_digits(max(3 * median_s, factor * usual_s, 1e-4))
    lengths_s = np.array([run.times[-1] for run in runs])
    extremes_s = float(lengths_s.min()), float(lengths_s.max())
    horizon, may_end_early = _horizon(runs, lengths_s)
    return Timing(step_s, float(longest.max()), extremes_s, wait_s, max_gap, horizon, may_end_early)


def _is_bursty(steps_s: Floats) -> bool:
    """Return whether messages arrive in bursts, or right after one that was late."""
    short = patterns.in_burst(steps_s)
    usual_s = patterns.usual_step(steps_s)
    return bool(short.mean() > 0.3 or (short[1:] & (steps_s[:-1] > 1.5 * usual_s)).any())


def _horizon(runs: Sequence[Run], lengths_s: Floats) -> tuple[float, bool]:
    if arrived := [run for run in runs if run.ending == "arrived"]:
        return two_digits(safety_factor(arrived) * max(run.times[-1] for run in arrived)), False
    complete_s = lengths_s[lengths_s >= np.median(lengths_s) / 2]  # The others were cut short.
    if complete_s.min() < 0.9 * complete_s.max():
        # The end of a cycle is often what matters, so it is not cut off.
        return two_digits(max(float(np.quantile(complete_s, 0.9)), 1e-4)), True
    return two_digits(max(0.9 * complete_s.min(), 1e-4), up=False), len(complete_s) < _MIN_PILOTS


def detect_angles(choices: Sequence[Choice], runs: Sequence[Run]) -> list[Choice]:
    """Return `choices`, with each variable that wraps from π to -π in `runs` made an angle."""
    return [
        replace(choice, role="angle")
        if not choice.of_pose
        and any(patterns.wraps_around(run.states[:, axis]) for run in runs)
        and max(np.ptp(run.states[:, axis]) for run in runs) <= 1.01 * math.tau
        else choice
        for axis, choice in enumerate(choices)
    ]


def repeats_in_time(runs: Sequence[Run]) -> bool:
    """Return whether the time since the start predicts some variable of `runs` well."""
    if len(runs) < _MIN_PILOTS:
        return False
    end_s = float(np.median([run.times[-1] for run in runs]))
    grid = np.linspace(0, end_s, 50)
    values = np.array([run.states[run.times.searchsorted(grid, "right") - 1] for run in runs])
    return bool((values.var(axis=0, ddof=1).mean(axis=0) < 0.5 * values.var(axis=(0, 1))).any())


def suggest_variables(
    choices: Sequence[Choice], runs: Sequence[Run], timing: Timing
) -> list[Suggestion]:
    """Return limits for each of `choices`. All `runs` have two or more samples, all finite."""
    signals = [
        [_Signal(run, axis, each, in_bursts=bool(timing.burst_wait_s)) for run in runs]
        for axis, each in enumerate(choices)
    ]

    def pooled(values: Sequence[float] | Floats, role: str = "position") -> Floats:
        """Give all variables of `role` their maximum: a robot can drive along y as along x."""
        same_role = np.array([choice.role == role for choice in choices])
        return np.where(same_role, np.max(values, where=same_role, initial=0.0), values)

    factor, states = safety_factor(runs), np.concatenate([run.states for run in runs])
    spans = pooled(pooled(np.ptp(states, axis=0)), "joint")
    spans = np.where(spans > 1e-9 * (1 + np.abs(states[0])), spans, 1.0)
    noises = pooled([max(5 * signal.noise for signal in each) for each in signals])
    noises = np.maximum(noises, spans * 1e-4)
    rates = pooled([_rate(*pair, factor) for pair in zip(signals, noises, strict=True)])
    rates = np.maximum(rates, pooled(rates, "joint") / 2)
    # The jump between two readings shows that one of them was off by half of it at least.
    jumps = pooled([max(signal.jump for signal in each) for each in signals])
    suggestions = []
    for axis, (choice, own) in enumerate(zip(choices, signals, strict=True)):
        span, max_rate = float(spans[axis]), two_digits(float(rates[axis]))
        needed = max(patterns.excess_travel(s.times, s.values, max_rate) for s in own)
        delay_error = max_rate * timing.burst_wait_s
        jump_error = jumps[axis] * factor / _SAFETY_FACTOR
        error = two_digits(max(noises[axis] + delay_error, jump_error, needed))
        values = states[:, axis]
        starts = np.array([run.states[0, axis] for run in runs])
        margin = max(span / (10 if len(runs) < 10 else 50), 2 * error)
        if choice.role == "angle":
            starts = wrap_angle(starts[:1]) + wrap_angle(starts - starts[0])
            margin = max(_START_ANGLE_MARGIN, 2 * error)
        seen = float(values.min()), float(values.max())
        domain = _rounded_range(values, max(span * (factor - 1), 2 * margin))
        start = _rounded_range(starts, margin)
        jump = max(signal.jump for signal in own)
        mixed = choice.of_pose and all(patterns.has_two_sources(s.values) for s in own)
        suggestions.append(Suggestion(choice, seen, domain, start, max_rate, error, jump, mixed))
    return suggestions


class _Signal:
    """The values of one variable in one pilot run."""

    def __init__(self, run: Run, axis: int, choice: Choice, *, in_bursts: bool) -> None:
        self.times, self.values = times, values = run.times, run.states[:, axis]
        if choice.role == "angle":
            self.values = values = np.unwrap(values)
        # The last message of a burst is the one nearest to its stamp.
        on_time = np.append(~patterns.in_burst(np.diff(times)), True)
        self.noise = patterns.noise_sigma(values)
        if in_bursts and on_time.sum() > 1:
            times, values = times[on_time], values[on_time]
        # A body cannot jump, so a jump in a pose is sensor error. Other values may be that fast.
        self.is_of_pose, self.jump = choice.of_pose, 0.0
        if choice.of_pose:
            jumps = patterns.jump_sizes(times, values)
            self.jump, values = float(abs(jumps).max()), values - np.append(0, jumps.cumsum())
        self.smooth = times, values
        window = min(_WINDOW_STEPS, len(times) - 1)
        self.speeds = abs(values[window:] - values[:-window]) / (times[window:] - times[:-window])


def _rate(signals: Sequence[_Signal], noise: float, factor: float) -> float:
    fastest = max(signals, key=lambda signal: signal.speeds.max())
    speed = float(fastest.speeds.max())
    # A speed that is held for long is probably a configured limit, and needs less margin.
    if np.quantile(fastest.speeds, 2 / 3) > 0.7 * speed:
        factor = _SAFETY_FACTOR
    if not fastest.is_of_pose:
        too_fast = (s for s in signals if patterns.excess_travel(*s.smooth, speed) > 2 * noise)
        speed = max([speed, *(patterns.lowest_max_rate(*s.smooth, noise) for s in too_fast)])
    return factor * speed


def _rounded_range(values: Floats, margin: float) -> tuple[float, float]:
    """Return round numbers that lie at least `margin` below and above all `values`."""
    digits = -math.floor(math.log10(margin))
    unit = 10.0**-digits
    low = math.floor((float(values.min()) - margin) / unit) * unit
    high = math.ceil((float(values.max()) + margin) / unit) * unit
    return round(low, digits), round(high, digits)
