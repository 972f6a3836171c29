"""Signs that the claim is not about the runs that the user has in mind."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from barrier_ros.arrays import Floats
from barrier_ros.problem.model import Problem
from barrier_ros.problem.region import Inflated
from barrier_ros.runs.accounting import Account

_FALSE_WARNINGS = 0.01  # the chance of any warning on independent runs
_LEAST_RUNS = 10


def cautions(
    problem: Problem, accounts: Sequence[Account], scores: Mapping[Account, float]
) -> tuple[str, ...]:
    """`scores` holds the counted runs, in the order given."""
    return (
        *_order_warnings(problem, scores),
        *_left_out_warnings(problem, accounts),
        *_past_the_claim_warnings(problem, accounts),
    )


def _has_unsafe_sample(problem: Problem, states: Floats) -> bool:
    states = states[np.isfinite(states).all(axis=1)]
    return any(region.contains(states).any() for region in problem.unsafe.values())


def _past_the_claim_warnings(problem: Problem, accounts: Sequence[Account]) -> list[str]:
    """Several runs that were read as one look like this."""
    names = [
        account.run.name
        for account in accounts
        if account.standing == "usable"
        and account.kept < len(account.run.states)
        and _has_unsafe_sample(problem, account.run.states[account.kept :])
    ]
    if not names:
        return []
    return [
        f"Runs that enter an unsafe set after the claim has ended for them: {len(names)}, such as "
        f"{names[0]!r}. That part of a run is not judged. Check the horizon and the ranges and, if "
        "a log holds several runs, `start` or `table.run_column`."
    ]


def _left_out_warnings(problem: Problem, accounts: Sequence[Account]) -> list[str]:
    left_out = [account.run for account in accounts if account.standing == "left_out"]
    if not left_out:
        return []
    starts = np.array([run.states[0] for run in left_out])
    near = int(Inflated(problem.initial, problem.errors).contains(starts).sum())
    unsafe = sum(_has_unsafe_sample(problem, run.states) for run in left_out)
    return [
        f"Runs left out for starting outside the initial set: {len(left_out)} of {len(accounts)}. "
        f"Of these, within the measurement error of that set: {near}; entering an unsafe set: "
        f"{unsafe}. The claim says nothing of such runs. If they are normal, widen the initial set."
    ]


def _ranks(values: Floats) -> Floats:
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - counts / 2)[inverse])


def _order_warnings(problem: Problem, scores: Mapping[Account, float]) -> list[str]:
    """Spearman's test of each start variable, and of the score, against recording order."""
    accounts = [a for a in scores if a.kept and np.isfinite(a.states[0]).all()]
    if len(accounts) < _LEAST_RUNS:
        return []
    if all(account.run.has_wall_clock for account in accounts):
        accounts.sort(key=lambda account: int(account.stamps_ns[0]))
    starts = np.array([account.states[0] for account in accounts])
    starts = problem.difference(starts, starts[:1])
    series = {f"start value of {name}": starts[:, axis] for axis, name in enumerate(problem.names)}
    series["barrier score"] = np.array([scores[account] for account in accounts])
    found = []
    for label, values in series.items():
        ranks = _ranks(values)
        if np.ptp(ranks) == 0:
            continue
        correlation = float(np.corrcoef(ranks, np.arange(len(ranks)))[0, 1])
        chance = math.erfc(abs(correlation) * math.sqrt((len(ranks) - 1) / 2))
        if chance < _FALSE_WARNINGS / len(series):
            found.append(f"{label} (rank correlation {correlation:+.2f})")
    if not found:
        return []
    return [
        f"These follow the order of recording: {', '.join(found)}. The runs may not be "
        "independent draws from one distribution, and the claim rests on that."
    ]
