"""When a sample, and so a run, keeps the condition."""

import math
from collections.abc import Sequence
from typing import TypeVar

from barrier_ros.arrays import Floats
from barrier_ros.certificate.contents import Certificate
from barrier_ros.certificate.layer import Layer
from barrier_ros.certificate.proof import BoundedBarrier
from barrier_ros.certificate.tightening import step_table, tightened_slopes
from barrier_ros.problem.model import Problem
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.accounting import Account

Values = TypeVar("Values", float, Floats)


def _rate_excess(problem: Problem, bounded: BoundedBarrier, slopes: Values) -> Values:
    """The slope as a share of the (γ - α) / T that is allowed, less 1."""
    return slopes * problem.horizon / (bounded.unsafe_min - bounded.initial_max) - 1


def breaches(
    certificate: Certificate, values: Values, previous_values: Values, steps_s: Values
) -> Values:
    """Above 0 where a sample breaks the condition as the monitor judges it, which is without d.

    For the first sample of a run, pass its own value as the previous one, and any step.
    """
    if certificate.problem.condition == "level":
        return values
    return _rate_excess(certificate.problem, certificate, (values - previous_values) / steps_s)


def run_score(problem: Problem, bounded: BoundedBarrier, account: Account) -> float:
    """Above 0 if the run violates. It sees one run, so no other run can change its rounding."""
    if account.standing != "usable":
        return math.inf
    barrier = bounded.barrier
    if problem.condition == "level":
        score = float(barrier(account.states).max())
    else:
        assert isinstance(barrier.body, Layer)
        steps = step_table(barrier.features, account)
        slopes = tightened_slopes(problem, barrier.features.gain, barrier.body, steps)
        # The pad covers rounding, and makes the inequality strict.
        sizes = abs(steps[:, :-1]).reshape(-1, len(barrier.features.gain)).max(axis=0, initial=0)
        slopes += 2 * barrier.body.pad(sizes) / steps[:, -1]
        # The last sample may lie past the horizon, where the slopes no longer keep B below γ.
        at_end = float(barrier(account.states[-1:])[0]) / bounded.unsafe_min - 1
        score = float(_rate_excess(problem, bounded, slopes).max(initial=at_end))
    return math.inf if math.isnan(score) else score


def run_scores(
    problem: Problem,
    bounded: BoundedBarrier,
    accounts: Sequence[Account],
    progress: Progress = silent,
) -> list[float]:
    scores = []
    for done, account in enumerate(accounts):
        progress("judging runs", done, len(accounts))
        scores.append(run_score(problem, bounded, account))
    return scores
