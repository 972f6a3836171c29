"""Ranges, rates and times that fit a pilot's runs with room to spare."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from barrier_ros.arrays import Floats, wrap_angle
from barrier_ros.runs.run import Run
from barrier_ros.survey.choosing import Choice

_RATE_MARGIN = 1.5
# Over so many steps, noise adds little to a speed.
_WINDOW_STEPS = 5
_START_ANGLE_MARGIN = 0.3


@dataclass(frozen=True)
class Suggestion:
    choice: Choice
    seen: tuple[float, float]
    range: tuple[float, float]
    start: tuple[float, float]
    max_rate: float
    error: float


@dataclass(frozen=True)
class Timing:
    step_s: float
    longest_step_s: float
    shortest_run_s: float
    max_gap: float
    horizon: float


def two_digits(value: float, *, up: bool = True) -> float:
    if value <= 0:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{(math.ceil if up else math.floor)(round(value / unit, 6)) * unit:.2g}")


def suggest_timing(runs: Sequence[Run]) -> Timing:
    steps_s = np.concatenate([np.diff(run.times) for run in runs])
    step_s = float(np.median(steps_s))
    # A longer step is a dropout, which should count against its run.
    usual_s = float(steps_s[steps_s <= max(10 * step_s, np.quantile(steps_s, 0.9))].max())
    lengths_s = np.array([run.times[-1] for run in runs])
    shortest_s = float(lengths_s[lengths_s >= np.median(lengths_s) / 2].min())
    return Timing(
        step_s,
        float(steps_s.max()),
        shortest_s,
        max_gap=two_digits(max(3 * step_s, 1.5 * usual_s, 1e-4)),
        horizon=two_digits(max(0.9 * shortest_s, 1e-4), up=False),
    )


def suggest_variables(choices: Sequence[Choice], runs: Sequence[Run]) -> list[Suggestion]:
    """Every run has two samples or more, all finite."""
    tracks = [[_track(run, axis, each) for run in runs] for axis, each in enumerate(choices)]
    positions = np.array([choice.role == "position" for choice in choices])

    def shared(values: Sequence[float] | Floats) -> Floats:
        """A robot that drove along x in the pilot can drive along y as well."""
        return np.where(positions, np.max(values, where=positions, initial=0.0), values)

    states = np.concatenate([run.states for run in runs])
    spans = shared(np.ptp(states, axis=0))
    spans = np.where(spans > 1e-9 * (1 + np.abs(states[0])), spans, 1.0)
    speeds = shared([max(_speed(*track) for track in each) for each in tracks])
    rates = [two_digits(_RATE_MARGIN * speed) for speed in speeds.tolist()]
    pairs = zip(tracks, rates, strict=True)
    errors = shared([max(_error(*track, rate) for track in each) for each, rate in pairs])
    suggestions = []
    for axis, choice in enumerate(choices):
        span, max_rate = float(spans[axis]), rates[axis]
        error = two_digits(max(float(errors[axis]), span * 1e-4))
        values = states[:, axis]
        starts = np.array([run.states[0, axis] for run in runs])
        margin = max(span / (10 if len(runs) < 10 else 50), 2 * error)
        if choice.role == "angle":
            starts = wrap_angle(starts[:1]) + wrap_angle(starts - starts[0])
            margin = max(_START_ANGLE_MARGIN, 2 * error)
        seen = float(values.min()), float(values.max())
        domain = _around(values, max(span / 2, 2 * margin))
        suggestions.append(
            Suggestion(choice, seen, domain, _around(starts, margin), max_rate, error)
        )
    return suggestions


def _track(run: Run, axis: int, choice: Choice) -> tuple[Floats, Floats]:
    values = run.states[:, axis]
    return run.times, np.unwrap(values) if choice.role == "angle" else values


def _speed(times: Floats, values: Floats) -> float:
    window = min(_WINDOW_STEPS, len(times) - 1)
    moves, spans = values[window:] - values[:-window], times[window:] - times[:-window]
    return float(np.abs(moves / spans).max())


def _error(times: Floats, values: Floats, max_rate: float) -> float:
    """Five times the noise, and twice what the pilot needs to keep within `max_rate`."""
    # The second differences of white noise have a median size of 1.65 σ.
    noise = float(np.median(np.abs(np.diff(values, 2)))) / 1.65 if len(values) > 2 else 0.0
    ahead = np.stack([values - values[0], values[0] - values]) - max_rate * times
    return max(5 * noise, float((ahead - np.minimum.accumulate(ahead, axis=1)).max()))


def _around(values: Floats, margin: float) -> tuple[float, float]:
    """Round numbers at least `margin` beyond the values, whatever their offset."""
    digits = -math.floor(math.log10(margin))
    unit = 10.0**-digits
    low = math.floor((float(values.min()) - margin) / unit) * unit
    high = math.ceil((float(values.max()) + margin) / unit) * unit
    return round(low, digits), round(high, digits)
