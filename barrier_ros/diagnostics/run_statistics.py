"""The statistics of one run that the warnings need, so that its samples can be freed."""

from dataclasses import dataclass

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats, first_true
from barrier_ros.barrier.features import Features
from barrier_ros.barrier.intersample import exceeds_acceleration_bound
from barrier_ros.barrier.tightening import uses_step_motion
from barrier_ros.diagnostics.derivative_check import Mismatch, find_mismatch
from barrier_ros.diagnostics.frozen_signals import RepeatCounter
from barrier_ros.problem.model import Problem
from barrier_ros.problem.sets.region import Inflated
from barrier_ros.runs.classify import ClassifiedRun, RunClass
from barrier_ros.runs.clock_column import stretch_states
from barrier_ros.runs.run import Run


@dataclass(slots=True)
class RunSummary:
    """What the checks in warnings.py know about one run."""

    name: str
    run_class: RunClass
    score: float | None = None
    start: tuple[float, ...] = ()  # the first state, if it is finite and the run counts
    wall_clock_start_ns: int | None = None
    unsafe_outside_claim: bool = False  # it has an unsafe sample that the claim does not cover
    unsafe_between_runs: tuple[str, ...] = ()  # as `unsafe_stretches` returns them
    starts_near_initial_set: bool = False  # within the measurement error
    travel: float = 0.0  # the largest move beyond the error, as a fraction of a variable's range
    # For each variable: its changes, its repeats, and the seconds for which it seems frozen.
    repeats: tuple[float, ...] = ()
    exceeds_acceleration: bool = False
    mismatch: Mismatch | None = None  # between a variable and its declared derivative


def summarize_run(problem: Problem, classified: ClassifiedRun, score: float | None) -> RunSummary:
    """Return the summary of a `classified` run. `score` is None if the run does not count."""
    run = classified.run
    summary = RunSummary(run.name, classified.run_class, score)
    summary.unsafe_between_runs = unsafe_stretches(problem, run, classified.entered_unsafe)
    if classified.run_class == "left_out":
        near_initial_set = Inflated(problem.initial, problem.errors)
        summary.starts_near_initial_set = bool(near_initial_set.contains(run.states[:1])[0])
        summary.unsafe_outside_claim = _has_unsafe_sample(problem, run.states)
    if not classified.counted:
        return summary
    summary.repeats, summary.mismatch = _repeats(problem, run), find_mismatch(problem, run)
    if classified.kept and np.isfinite(run.states[0]).all():
        summary.start = tuple(run.states[0].tolist())
        summary.wall_clock_start_ns = int(run.stamps_ns[0]) if run.has_wall_clock else None
    if classified.run_class == "usable":
        summary.unsafe_outside_claim = _has_unsafe_sample(problem, run.states[classified.kept :])
        summary.travel = _travel(problem, classified.states)
        summary.exceeds_acceleration = _exceeds_acceleration(problem, classified)
    return summary


def unsafe_stretches(problem: Problem, run: Run, crash_counts: bool = False) -> tuple[str, ...]:
    """Return the set, the time and the place of each stretch of `run` with an unsafe sample.

    If the run's own `crash_counts`, it is no news that the robot is still in the set after it.
    """
    found = []
    for stretch in run.outside:
        if crash_counts and stretch.position == "after":
            continue
        states, stamps_ns = stretch_states(problem, stretch), stretch.samples.stamps_ns
        entries = []
        for name, region in problem.unsafe.items():
            known = np.isfinite(states[:, list(region.axes)]).all(axis=1)
            if (row := first_true(known & region.contains(np.nan_to_num(states)))) is not None:
                entries.append((row, name))
        if entries:
            row, name = min(entries)
            after_run = stretch.position == "after" and stretch.start_ns < stamps_ns[0]
            log = stretch.samples.source
            place = f"after the end of {run.place}" if after_run else f"into {log}"
            seconds = int(stamps_ns[row] - stretch.start_ns) / NS_PER_S
            found.append(f"{name!r}, {seconds:.4g} s {place}")
    return tuple(found)


def _has_unsafe_sample(problem: Problem, states: Floats) -> bool:
    if not len(states):
        return False
    if not np.isfinite(states).all():
        states = states[np.isfinite(states).all(axis=1)]
    return any(region.contains(states).any() for region in problem.unsafe.values())


def _travel(problem: Problem, states: Floats) -> float:
    # The maximum is much faster along contiguous memory.
    moves = abs(problem.difference(states, states[:1]).T.copy()).max(axis=1)
    noise = 2 * np.array([variable.error for variable in problem.variables])
    fractions = (moves - noise).clip(min=0) / (problem.high - problem.low)
    return float(fractions[~problem.clocks].max())


def _repeats(problem: Problem, run: Run) -> tuple[float, ...]:
    counts: list[float] = []
    for variable, values in zip(problem.variables, run.states.T, strict=True):
        is_derived = variable.clock or variable.inputs
        if variable.max_frozen or is_derived or not (values[1:] == values[:-1]).any():
            counts += len(values), 0, 0
            continue
        counter = RepeatCounter().add(run.stamps_ns, values)
        same_sensor = [v.topic == variable.topic and not v.clock for v in problem.variables]
        # A constant axis does not mean a failed sensor if the sensor's other axes move.
        unused = counter.changes == 1 and (run.states != run.states[0])[:, same_sensor].any()
        counts += counter.changes, counter.repeats, 0 if unused else counter.longest_s
    return tuple(counts)


def _exceeds_acceleration(problem: Problem, classified: ClassifiedRun) -> bool:
    if problem.condition != "rate" or not uses_step_motion(problem):
        return False
    moves = np.diff(classified.states, axis=0)
    if problem.angles.any():
        features = Features.of(problem)
        moves = np.diff(features(classified.states), axis=0) / features.gain
    return exceeds_acceleration_bound(problem, moves, np.diff(classified.stamps_ns) / NS_PER_S)
