"""Decides when a mission arrives: at its first sample in the goal set, or at a goal event."""

from typing import get_args

import numpy as np

from barrier_ros.arrays import Floats, first_true, to_ns
from barrier_ros.errors import InputError
from barrier_ros.problem.model import STAMP_TOLERANCE_NS, Problem
from barrier_ros.runs.run import Ending, Run


def has_goal_events(problem: Problem) -> bool:
    """Return whether a goal topic or an action, and not the state, says that a run has arrived."""
    return bool(problem.goal_topic or problem.start_action)


def is_mission(problem: Problem) -> bool:
    """Return whether the runs of `problem` must reach a goal."""
    return problem.goal is not None or has_goal_events(problem)


def deadline_ns(problem: Problem) -> int:
    """Return the time from a run's start at which a sample decides the run.

    A mission may still arrive exactly at the horizon, so its deadline is just after that.
    """
    if is_mission(problem):
        return to_ns(problem.horizon) + STAMP_TOLERANCE_NS + 1
    return problem.horizon_ns


def first_in_goal(problem: Problem, states: Floats) -> int | None:
    """Return the first of `states` that is in the goal set despite its errors, or None."""
    if problem.goal is None:
        return None
    finite = np.asarray(np.isfinite(states).all(axis=1))
    states, errors = np.where(finite[:, None], states, 0.0), problem.errors
    low = np.where(errors > 0, np.nextafter(states - errors, -np.inf), states)
    high = np.where(errors > 0, np.nextafter(states + errors, np.inf), states)
    return first_true(finite & problem.goal.covers(low, high))


def goal_event_index(problem: Problem, run: Run) -> int | None:
    """Return the sample at which a goal event reported the arrival of `run`, or None.

    Raises:
        InputError: The problem has goal events, and the run's `ending` is not set or its
            `arrival_ns` is far from any sample.
    """
    if not has_goal_events(problem) or not len(run.stamps_ns):
        return None
    if run.ending not in get_args(Ending):
        raise InputError(
            f"{run.place}: has ending={run.ending!r}, but under "
            f"{problem.goal_topic or problem.start_action} its states cannot show whether it "
            f"arrived; give Run an ending of {', '.join(map(repr, get_args(Ending)))}"
        )
    if run.ending != "arrived":
        return None
    index = run.ending_index
    if run.arrival_ns is not None and (
        index < 0 or run.arrival_ns - run.stamps_ns[index] > problem.max_gap_ns
    ):
        raise InputError(f"{run.place}: has no sample within max_gap before its arrival_ns")
    return index


def arrival_index(problem: Problem, run: Run) -> int | None:
    """Return the sample at which `run` arrived, in time or not, or None if it never did."""
    if has_goal_events(problem):
        return goal_event_index(problem, run)
    return first_in_goal(problem, run.states)


def is_unfinished(problem: Problem, run: Run) -> bool:
    """Return whether `run`, which has samples, has reached neither the horizon nor its goal."""
    duration_ns = int(run.stamps_ns[-1] - run.stamps_ns[0])
    return duration_ns < problem.horizon_ns and arrival_index(problem, run) is None
