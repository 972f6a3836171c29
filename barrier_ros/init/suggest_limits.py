"""Ranges, rates and times that fit the pilots, with more to spare the fewer they are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from barrier_ros.arrays import Floats, wrap_angle
from barrier_ros.diagnostics import signal_patterns as symptoms
from barrier_ros.init.choose_variables import Choice
from barrier_ros.runs.run import Run

_MARGIN = 1.5
# Over so many steps, noise adds little to a speed.
_WINDOW_STEPS = 5
_START_ANGLE_MARGIN = 0.3
_ENOUGH = 3  # pilots, to show whether runs are alike
_DROPOUT_S = 0.5


@dataclass(frozen=True)
class Suggestion:
    choice: Choice
    seen: tuple[float, float]
    range: tuple[float, float]
    start: tuple[float, float]
    max_rate: float
    error: float
    jump: float  # the largest in a pose, which `error` covers
    two_sources: bool


@dataclass(frozen=True)
class Timing:
    step_s: float
    longest_step_s: float
    lengths_s: tuple[float, float]  # of the shortest and the longest pilot
    burst_wait_s: float  # 0 unless stamps come in bursts
    max_gap: float
    horizon: float
    may_end_early: bool


def two_digits(value: float, *, up: bool = True) -> float:
    if value <= 0:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{(math.ceil if up else math.floor)(round(value / unit, 6)) * unit:.2g}")


def _margin(runs: Sequence[Run]) -> float:
    """On the pilots' largest value: 3 for one pilot, and towards 1.5 for many."""
    return _MARGIN * (1 + 1 / len(runs))


def suggest_timing(runs: Sequence[Run], other_step_s: float = 0.0) -> Timing:
    """`other_step_s` is the longest step of whatever else a sample waits for."""
    steps = [np.diff(run.times) for run in runs]
    step_s = float(np.median([symptoms.usual_step(each) for each in steps]))
    longest = np.array([each.max() for each in steps])
    # A dropout far beyond those of the other pilots should count against its run.
    normal = longest <= 10 * np.median(longest)
    usual_s = max(float(longest[normal].max()), other_step_s)
    in_bursts = [each for each, ok in zip(steps, normal, strict=True) if ok and _is_bursty(each)]
    wait_s = max(map(symptoms.burst_wait, in_bursts), default=0.0)
    uneven = 2.5 * step_s < usual_s < _DROPOUT_S
    median_s = float(np.median(np.concatenate(steps)))
    max_gap = max(3 * median_s, (_margin(runs) if uneven else _MARGIN) * usual_s, 1e-4)
    lengths_s = np.array([run.times[-1] for run in runs])
    horizon, may_end_early = _horizon(runs, lengths_s)
    return Timing(
        step_s,
        float(longest.max()),
        (float(lengths_s.min()), float(lengths_s.max())),
        wait_s,
        two_digits(max_gap),
        horizon,
        may_end_early,
    )


def _is_bursty(steps_s: Floats) -> bool:
    """Some messages come right after one that was late."""
    short = symptoms.in_burst(steps_s)
    usual_s = symptoms.usual_step(steps_s)
    return bool(short.mean() > 0.3 or (short[1:] & (steps_s[:-1] > 1.5 * usual_s)).any())


def _horizon(runs: Sequence[Run], lengths_s: Floats) -> tuple[float, bool]:
    if arrived := [run for run in runs if run.ending == "arrived"]:
        return two_digits(_margin(arrived) * max(run.times[-1] for run in arrived)), False
    whole_s = lengths_s[lengths_s >= np.median(lengths_s) / 2]  # The others broke off.
    if whole_s.min() < 0.9 * whole_s.max():
        # The end of a cycle is often what matters, so it is not cut off.
        return two_digits(max(float(np.quantile(whole_s, 0.9)), 1e-4)), True
    return two_digits(max(0.9 * whole_s.min(), 1e-4), up=False), len(whole_s) < _ENOUGH


def with_angles(choices: Sequence[Choice], runs: Sequence[Run]) -> list[Choice]:
    """A value that passes from π to -π is an angle, whatever its name."""
    return [
        replace(choice, role="angle")
        if not choice.of_pose
        and any(symptoms.wraps_around(run.states[:, axis]) for run in runs)
        and max(np.ptp(run.states[:, axis]) for run in runs) <= 1.01 * math.tau
        else choice
        for axis, choice in enumerate(choices)
    ]


def repeats_in_time(runs: Sequence[Run]) -> bool:
    """Whether the time since the start tells much of some variable."""
    if len(runs) < _ENOUGH:
        return False
    end_s = float(np.median([run.times[-1] for run in runs]))
    grid = np.linspace(0, end_s, 50)
    values = np.array([run.states[run.times.searchsorted(grid, "right") - 1] for run in runs])
    return bool((values.var(axis=0, ddof=1).mean(axis=0) < 0.5 * values.var(axis=(0, 1))).any())


def suggest_variables(
    choices: Sequence[Choice], runs: Sequence[Run], timing: Timing
) -> list[Suggestion]:
    """Every run has two samples or more, all finite."""
    tracks = [
        [_Track(run, axis, each, in_bursts=bool(timing.burst_wait_s)) for run in runs]
        for axis, each in enumerate(choices)
    ]

    def shared(values: Sequence[float] | Floats, role: str = "position") -> Floats:
        """A robot that drove along x in the pilot can drive along y as well."""
        alike = np.array([choice.role == role for choice in choices])
        return np.where(alike, np.max(values, where=alike, initial=0.0), values)

    states = np.concatenate([run.states for run in runs])
    spans = shared(shared(np.ptp(states, axis=0)), "joint")
    spans = np.where(spans > 1e-9 * (1 + np.abs(states[0])), spans, 1.0)
    noises = shared([max(5 * track.noise for track in each) for each in tracks])
    noises = np.maximum(noises, spans * 1e-4)
    rates = shared([_rate(*pair, _margin(runs)) for pair in zip(tracks, noises, strict=True)])
    rates = np.maximum(rates, shared(rates, "joint") / 2)
    # The jump between two readings shows that one of them was off by half of it at least.
    jumps = shared([max(track.jump for track in each) for each in tracks])
    suggestions = []
    for axis, choice in enumerate(choices):
        span, max_rate = float(spans[axis]), two_digits(float(rates[axis]))
        needed = max(symptoms.excess_travel(t.times, t.values, max_rate) for t in tracks[axis])
        late = max_rate * timing.burst_wait_s
        error = two_digits(max(noises[axis] + late, jumps[axis] * _margin(runs) / _MARGIN, needed))
        values = states[:, axis]
        starts = np.array([run.states[0, axis] for run in runs])
        margin = max(span / (10 if len(runs) < 10 else 50), 2 * error)
        if choice.role == "angle":
            starts = wrap_angle(starts[:1]) + wrap_angle(starts - starts[0])
            margin = max(_START_ANGLE_MARGIN, 2 * error)
        suggestions.append(
            Suggestion(
                choice,
                (float(values.min()), float(values.max())),
                _around(values, max(span * (_margin(runs) - 1), 2 * margin)),
                _around(starts, margin),
                max_rate,
                error,
                max(track.jump for track in tracks[axis]),
                choice.of_pose and all(symptoms.has_two_sources(t.values) for t in tracks[axis]),
            )
        )
    return suggestions


class _Track:
    """One variable in one pilot."""

    def __init__(self, run: Run, axis: int, choice: Choice, *, in_bursts: bool) -> None:
        self.times, self.values = times, values = run.times, run.states[:, axis]
        if choice.role == "angle":
            self.values = values = np.unwrap(values)
        # The last message of a burst is the one nearest to its stamp.
        calm = np.append(~symptoms.in_burst(np.diff(times)), True)
        self.noise = symptoms.noise_sigma(values)
        if in_bursts and calm.sum() > 1:
            times, values = times[calm], values[calm]
        # A body does not jump, so its sensor did. Any other value may really be that fast.
        self.is_of_pose, self.jump = choice.of_pose, 0.0
        if choice.of_pose:
            leaps = symptoms.jump_sizes(times, values)
            self.jump, values = float(abs(leaps).max()), values - np.append(0, leaps.cumsum())
        self.smooth = times, values
        window = min(_WINDOW_STEPS, len(times) - 1)
        self.speeds = abs(values[window:] - values[:-window]) / (times[window:] - times[:-window])


def _rate(tracks: Sequence[_Track], noise: float, margin: float) -> float:
    fastest = max(tracks, key=lambda track: track.speeds.max())
    speed = float(fastest.speeds.max())
    # A speed that is held for long is a limit that somebody set. A brief peak says less.
    if np.quantile(fastest.speeds, 2 / 3) > 0.7 * speed:
        margin = _MARGIN
    if not fastest.is_of_pose:
        unruly = (
            track for track in tracks if symptoms.excess_travel(*track.smooth, speed) > 2 * noise
        )
        speed = max([speed, *(symptoms.lowest_max_rate(*track.smooth, noise) for track in unruly)])
    return margin * speed


def _around(values: Floats, margin: float) -> tuple[float, float]:
    """Round numbers at least `margin` beyond the values, whatever their offset."""
    digits = -math.floor(math.log10(margin))
    unit = 10.0**-digits
    low = math.floor((float(values.min()) - margin) / unit) * unit
    high = math.ceil((float(values.max()) + margin) / unit) * unit
    return round(low, digits), round(high, digits)
