"""The little of each run that the cautions need, so that the run itself may be let go."""

from dataclasses import dataclass

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats
from barrier_ros.barrier.features import Features
from barrier_ros.barrier.intersample import exceeds_acceleration_bound
from barrier_ros.barrier.tightening import uses_step_motion
from barrier_ros.diagnostics.frozen import Stretches
from barrier_ros.problem.model import Problem
from barrier_ros.problem.sets.region import Inflated
from barrier_ros.runs.classify import ClassifiedRun, RunClass
from barrier_ros.runs.run import Run


@dataclass(slots=True)
class Signs:
    name: str
    run_class: RunClass
    score: float | None = None
    start: tuple[float, ...] = ()  # empty unless it is finite and judged
    dated_ns: int | None = None  # its start by the wall clock
    unsafe_unjudged: bool = False  # it has an unsafe sample that the claim is not about
    nearly_initial: bool = False
    moved: float = 0.0  # the largest share of a range, beyond the error
    # For each variable: its changes, its repeats, and the seconds for which it seems frozen.
    stretches: tuple[float, ...] = ()
    too_agile: bool = False


def signs_of(problem: Problem, classified: ClassifiedRun, score: float | None) -> Signs:
    run = classified.run
    signs = Signs(run.name, classified.run_class, score)
    if classified.run_class == "left_out":
        signs.nearly_initial = Inflated(problem.initial, problem.errors).contains(run.states[:1])[0]
        signs.unsafe_unjudged = _has_unsafe_sample(problem, run.states)
    if not classified.counted:
        return signs
    signs.stretches = _stretches(problem, run)
    if classified.kept and np.isfinite(run.states[0]).all():
        signs.start = tuple(run.states[0].tolist())
        signs.dated_ns = int(run.stamps_ns[0]) if run.has_wall_clock else None
    if classified.run_class == "usable":
        signs.unsafe_unjudged = _has_unsafe_sample(problem, run.states[classified.kept :])
        moves = abs(problem.difference(classified.states, classified.states[:1]).T.copy()).max(
            axis=1
        )
        noise = 2 * np.array([variable.error for variable in problem.variables])
        shares = (moves - noise).clip(min=0) / (problem.high - problem.low)
        signs.moved = float(shares[~problem.clocks].max())
        signs.too_agile = _is_too_agile(problem, classified)
    return signs


def _has_unsafe_sample(problem: Problem, states: Floats) -> bool:
    if not len(states):
        return False
    if not np.isfinite(states).all():
        states = states[np.isfinite(states).all(axis=1)]
    return any(region.contains(states).any() for region in problem.unsafe.values())


def _stretches(problem: Problem, run: Run) -> tuple[float, ...]:
    found: list[float] = []
    repeats = [(column[1:] == column[:-1]).any() for column in run.states.T]
    for axis, variable in enumerate(problem.variables):
        if variable.max_frozen or variable.clock or not repeats[axis]:
            found += len(run.states), 0, 0
            continue
        track = Stretches().add(run.stamps_ns, run.states[:, axis])
        fellows = [v.topic == variable.topic and not v.clock for v in problem.variables]
        # An axis that one run never uses is no lost sensor, if the sensor's others move.
        unused = track.changes == 1 and (run.states != run.states[0])[:, fellows].any()
        found += track.changes, track.repeats, 0 if unused else track.longest_s
    return tuple(found)


def _is_too_agile(problem: Problem, classified: ClassifiedRun) -> bool:
    if problem.condition != "rate" or not uses_step_motion(problem):
        return False
    moves = np.diff(classified.states, axis=0)
    if problem.angles.any():
        features = Features.of(problem)
        moves = np.diff(features(classified.states), axis=0) / features.gain
    return exceeds_acceleration_bound(problem, moves, np.diff(classified.stamps_ns) / NS_PER_S)
