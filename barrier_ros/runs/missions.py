"""When a mission is complete: at its first sample in the goal set, or at its goal mark."""

from typing import get_args

import numpy as np

from barrier_ros.arrays import Floats, first_true, to_ns
from barrier_ros.errors import InputError
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import STAMP_TOLERANCE_NS, Problem
from barrier_ros.runs.run import Ending, Run

_FAILURES: dict[Ending | None, Code] = {
    "aborted": Code.GOAL_ABORTED,
    "cancelled": Code.GOAL_CANCELLED,
    "lost": Code.GOAL_LOST,
}


def has_goal_events(problem: Problem) -> bool:
    """Whether it takes more than the states to tell that a run has arrived."""
    return bool(problem.goal_topic or problem.start_action)


def is_mission(problem: Problem) -> bool:
    return problem.goal is not None or has_goal_events(problem)


def deadline_ns(problem: Problem) -> int:
    """A sample this long after the start decides its run. A mission may arrive at T itself."""
    if is_mission(problem):
        return to_ns(problem.horizon) + STAMP_TOLERANCE_NS + 1
    return problem.horizon_ns


def first_in_goal(problem: Problem, states: Floats) -> int | None:
    """The first sample for which every true state that the errors allow is in the goal set."""
    if problem.goal is None:
        return None
    finite = np.asarray(np.isfinite(states).all(axis=1))
    states, errors = np.where(finite[:, None], states, 0.0), problem.errors
    low = np.where(errors > 0, np.nextafter(states - errors, -np.inf), states)
    high = np.where(errors > 0, np.nextafter(states + errors, np.inf), states)
    return first_true(finite & problem.goal.covers(low, high))


def arrival_index(problem: Problem, run: Run) -> int | None:
    """The sample at which the run has arrived, in time or not."""
    if not has_goal_events(problem) or not len(run.stamps_ns):
        return first_in_goal(problem, run.states)
    if run.ending not in get_args(Ending):
        raise InputError(
            f"{run.place}: has ending={run.ending!r}, but under "
            f"{problem.goal_topic or problem.start_action} its states cannot show whether it "
            f"arrived; give Run an ending of {', '.join(map(repr, get_args(Ending)))}"
        )
    if run.ending != "arrived":
        return None
    index = run.ending_index
    if run.arrival_ns is not None and not (
        index >= 0 and run.arrival_ns - run.stamps_ns[index] <= problem.max_gap_ns
    ):
        raise InputError(f"{run.place}: has no sample in the max_gap before its arrival_ns")
    return index


def failure(ending: Ending | None, seconds: float) -> Finding:
    """Why a mission that ended before the horizon is not complete."""
    return Finding.of(_FAILURES.get(ending, Code.ENDS_BEFORE_GOAL), seconds=seconds)
