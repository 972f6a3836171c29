"""Adds and removes a run's column for the `clock` variable, which no log holds."""

from dataclasses import replace

import numpy as np

from barrier_ros.arrays import Floats
from barrier_ros.errors import InputError
from barrier_ros.problem.model import Problem
from barrier_ros.runs.run import Run, Stretch
from barrier_ros.state.derived.elapsed_time import ElapsedTime


def check_shape(problem: Problem, run: Run) -> None:
    """Raise InputError unless `run` has the variables of `problem`, with or without the clock."""
    shapes = {(len(run.stamps_ns), len(each.names)) for each in (problem, problem.logged)}
    if run.states.shape not in shapes:
        raise InputError(
            f"run {run.name!r}: has states of shape {run.states.shape}, but {problem.source} needs "
            f"{len(run.stamps_ns)} rows of {', '.join(problem.logged.names)}"
        )


def as_logged(problem: Problem, run: Run) -> Run:
    """Return `run` without a column for the clock."""
    if run.states.shape[1] == len(problem.logged.names):
        return run
    return replace(run, states=run.states[:, ~problem.clocks])


def with_clock(problem: Problem, logged: Run) -> Run:
    """Return the run `logged` with a column for the clock, if `problem` has one."""
    if not problem.without_clock:
        return logged
    states = ElapsedTime(problem).add_to_states(logged.stamps_ns, logged.states)
    return replace(logged, states=states)


def stretch_states(problem: Problem, stretch: Stretch) -> Floats:
    """Return the states of `stretch` with any clock of `problem`, which reads 0 between runs."""
    samples = stretch.samples
    return ElapsedTime(problem).add_to_states(np.zeros_like(samples.stamps_ns), samples.states)
