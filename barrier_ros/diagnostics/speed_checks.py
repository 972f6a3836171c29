"""Checks that name the likely reason why a variable seems to change faster than its bound."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from barrier_ros.arrays import Floats, wrap_angle
from barrier_ros.diagnostics import catalog, signal_patterns
from barrier_ros.diagnostics.catalog import Cause, Diagnosis
from barrier_ros.diagnostics.signal_patterns import excess_travel
from barrier_ros.problem.model import Problem
from barrier_ros.runs.bound_checks import RATE_TOLERANCE, value_slack
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.runs.run import Run


class _Signal:
    """The finite samples of one variable, and the step that exceeds its bound the most."""

    def __init__(self, problem: Problem, run: Run, axis: int, times: Floats, values: Floats):
        self.run, self.variable = run, problem.variables[axis]
        self.max_rate = float(problem.max_rates[axis])
        self.slack = float(value_slack(problem)[axis])
        if self.variable.angle:
            values = np.concatenate([[0], wrap_angle(np.diff(values)).cumsum()])
        self.times, self.values, self.steps_s = times, values, np.diff(times)
        moves = abs(np.diff(values))
        excesses = moves - self.max_rate * self.steps_s
        self.worst = int(excesses.argmax())
        self.worst_move, self.worst_excess = float(moves[self.worst]), float(excesses[self.worst])

    @property
    def resolution(self) -> float:
        """The smallest difference between two values, or 0 if there are too few to tell."""
        levels = np.unique(self.values)
        return float(np.diff(levels).min()) if len(levels) > 3 else 0.0

    def at_worst_step(self, cause: Cause) -> Diagnosis:
        """Return a diagnosis of `cause`, with the worst step as its evidence."""
        evidence = (
            f"has {self.variable.name} change by {self.worst_move:.3g} in "
            f"{self.steps_s[self.worst]:.2g} s, at {self.times[self.worst + 1]:.4g} s"
        )
        return Diagnosis(cause, evidence, self.worst_move)


def diagnose_speeds(problem: Problem, classified: ClassifiedRun) -> list[Diagnosis]:
    """Return a diagnosis for each variable of the `classified` run that exceeds its rate bound."""
    finite = np.isfinite(classified.states).all(axis=1)
    times, states = classified.run.times[: classified.kept][finite], classified.states[finite]
    if len(times) < 2 or not (np.diff(times) > 0).all():
        return []
    diagnoses = []
    for axis in np.flatnonzero(np.isfinite(problem.max_rates)).tolist():
        signal = _Signal(problem, classified.run, axis, times, states[:, axis])
        tolerated_rate = signal.max_rate * (1 + RATE_TOLERANCE)
        if excess_travel(times, signal.values, tolerated_rate) > 2 * signal.slack:
            diagnosis = next(filter(None, (check(signal) for check in _CHECKS)))
            diagnoses.append(replace(diagnosis, variable=signal.variable.name))
    return diagnoses


def _wrap_around(signal: _Signal) -> Diagnosis | None:
    if signal.variable.angle:
        return None
    if signal_patterns.wraps_around(signal.values):
        return signal.at_worst_step(catalog.WRAPS_IN_RADIANS)
    if signal_patterns.wraps_around(signal.values, 360):
        return signal.at_worst_step(catalog.WRAPS_IN_DEGREES)
    return None


def _two_publishers(signal: _Signal) -> Diagnosis | None:
    if signal_patterns.has_two_sources(signal.values):
        return signal.at_worst_step(catalog.ALTERNATING_SOURCES)
    return None


def _bursts(signal: _Signal) -> Diagnosis | None:
    if not (wait_s := signal_patterns.burst_wait(signal.steps_s)):
        return None
    # Only the last sample of a burst is stamped on time.
    on_time = np.append(~signal_patterns.in_burst(signal.steps_s), True)
    excess = excess_travel(signal.times[on_time], signal.values[on_time], signal.max_rate)
    if excess > 2 * signal.slack and on_time[signal.worst]:
        return None
    return Diagnosis(catalog.STAMPS_IN_BURSTS, f"waits up to {wait_s:.3g} s for a burst", wait_s)


def _jump(signal: _Signal) -> Diagnosis | None:
    if not (
        signal_patterns.jump_sizes(signal.times, signal.values)[signal.worst]
        and signal.worst_excess > 2 * signal.slack
        and signal.worst_move > 1.01 * signal.resolution
    ):
        return None
    if signal.run.had_late_readings:
        return signal.at_worst_step(catalog.JUMP_FROM_CLOCK_STEP)
    return signal.at_worst_step(catalog.JUMP_AFTER_LATCHED if signal.worst == 0 else catalog.JUMP)


def _noise(signal: _Signal) -> Diagnosis | None:
    error = excess_travel(signal.times, signal.values, signal.max_rate) / 2
    if error > max(5 * signal_patterns.noise_sigma(signal.values), signal.resolution):
        return None
    evidence = f"needs an error of {error:.2g} for {signal.variable.name}"
    return Diagnosis(catalog.NOISE, evidence, error)


def _fast_robot(signal: _Signal) -> Diagnosis:
    rate = signal_patterns.lowest_max_rate(signal.times, signal.values, signal.slack)
    is_declared = signal.variable.max_rate is not None
    return Diagnosis(
        catalog.ABOVE_MAX_RATE if is_declared else catalog.ABOVE_MAX_SPEED,
        f"has {signal.variable.name} change by {rate:.4g} per second, "
        f"where the bound is {signal.max_rate:.6g}",
        rate / max(signal.max_rate, 1e-300),
    )


# The first check that returns a diagnosis names the cause. The last one always does.
_CHECKS: list[Callable[[_Signal], Diagnosis | None]] = [
    _wrap_around,
    _two_publishers,
    _bursts,
    _jump,
    _noise,
    _fast_robot,
]
