"""Makes sure that a run was checked against the assumptions of the problem's safety filter.

Only a bag shows the commands and the scans. A run without flaws could otherwise mean either that
the checks passed, or that they were never made.
"""

import hashlib
import json
from dataclasses import asdict
from functools import lru_cache
from typing import Any

import numpy as np

from barrier_ros.errors import InputError
from barrier_ros.problem.model import Problem
from barrier_ros.runs.run import Run


@lru_cache(maxsize=4)
def filter_digest(problem: Problem) -> str:
    """Return a hash of the settings that the filter's checks use, or "" if there is no filter."""
    measured = problem.measured
    if not measured.filter:
        return ""
    speeds = [
        (v.name, v.command, v.command_error, v.braking, v.max_rate, v.error, v.held, v.max_frozen)
        for v in measured.variables
        if v.braking
    ]
    derived = [(v.name, v.inputs) for v in problem.variables if v.inputs]
    times = problem.max_gap, problem.latency, problem.warning_time
    text = json.dumps([speeds, derived, times, asdict(measured.filter)], default=_as_list)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def require_commands(problem: Problem) -> None:
    """Raise InputError if `problem` has a safety filter, but names no topic for the commands."""
    if problem.filter and not problem.filter.commands:
        raise InputError(
            f"{problem.source}: the key 'commands' is missing; name the topic that the base obeys, "
            "so that each run can be checked against the filter's model of the base"
        )


def require_filter_checks(problem: Problem, run: Run) -> None:
    """Raise InputError if `problem` has a safety filter that `run` was not checked against."""
    require_commands(problem)
    if problem.filter and run.filter_digest != filter_digest(problem):
        if not run.filter_digest:
            raise unchecked_error(problem, run.place)
        raise InputError(
            f"{run.place}: was checked with other settings of the safety filter than "
            f"{problem.source} has; read or extract its bag again with this problem file"
        )


def unchecked_error(problem: Problem, place: str) -> InputError:
    """Return the error for the run or table `place`, which shows no commands and no scans."""
    scans = " and the scans" if problem.filter and problem.filter.obstacles else ""
    return InputError(
        f"{place}: does not show the commands{scans}, so the safety filter's assumptions cannot be "
        f"checked; give the bags, or the tables that extract writes from them with "
        f"{problem.source}, or remove `command` and the filter's keys from that file"
    )


def _as_list(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else sorted(value)
