"""Everything before training: account for the runs, set some aside, estimate the dynamics."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from barrier_ros.certificate.estimation import estimate_dynamics
from barrier_ros.certificate.model import Role
from barrier_ros.certificate.shares import set_aside_counts
from barrier_ros.errors import NoCertificate
from barrier_ros.problem.model import Problem
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.accounting import Account
from barrier_ros.runs.ledger import (
    account_for_all,
    common_frames,
    mark_copies,
    refuse_broken_bounds,
)
from barrier_ros.runs.run import Run


@dataclass(frozen=True, eq=False)
class Prepared:
    problem: Problem  # with estimated dynamics filled in
    accounts: list[Account]  # every run given
    estimation: list[Account]
    reference: list[Account]  # the warm-up or training runs
    judged: list[Account]  # the N or n of the bound
    frames: dict[str, str]

    def roles(self) -> dict[Account, Role]:
        """Each run's role before a method has formed its compression set."""
        holdout = self.problem.method == "holdout"
        roles: dict[Account, Role] = {
            account: "copy" if account.standing == "copy" else "left_out"
            for account in self.accounts
        }
        roles |= dict.fromkeys(self.estimation, "estimation")
        roles |= dict.fromkeys(self.reference, "training" if holdout else "warmup")
        roles |= dict.fromkeys(self.judged, "test" if holdout else "checked")
        return roles


def first_accounts(
    problem: Problem, runs: Sequence[Run], progress: Progress = silent
) -> list[Account]:
    """The accounts as far as they can be settled before the dynamics are estimated."""
    if problem.estimate_dynamics:
        problem = replace(problem, dynamics=None, condition="rate", tightening="none")
    return account_for_all(problem, runs, progress)


def _split(problem: Problem, accounts: Sequence[Account]) -> list[list[Account]]:
    """Shuffle by name and seed alone: neither the samples nor the order of files has a say."""
    counted = sorted((a for a in accounts if a.counted), key=lambda account: account.run.name)
    # RandomState's streams never change, so any later numpy finds the same split.
    order = np.random.RandomState(problem.seed % 2**32).permutation(len(counted))
    parts = np.split(order, np.cumsum(set_aside_counts(problem, len(counted))))
    return [[counted[index] for index in np.sort(part)] for part in parts]


def prepare(problem: Problem, accounts: Sequence[Account], progress: Progress = silent) -> Prepared:
    """Go on from `first_accounts`."""
    accounts = mark_copies(problem, accounts)
    if not any(account.counted for account in accounts):
        raise NoCertificate(
            f"none of the {len(accounts)} runs starts in the initial set",
            f"check 'initial' and 'start' in {problem.source} against the runs' first samples",
            [account.run.name for account in accounts],
        )
    if problem.estimate_dynamics:
        problem = replace(
            problem, dynamics=estimate_dynamics(problem, _split(problem, accounts)[0])
        )
        again = account_for_all(problem, [account.run for account in accounts], progress)
        accounts = mark_copies(problem, again)
    refuse_broken_bounds(problem, accounts)
    estimation, reference, judged = _split(problem, accounts)
    if not judged:
        raise NoCertificate(
            f"all {len(estimation) + len(reference)} runs are set aside, and none is left to judge",
            "record more runs; barrier-ros plan says how many",
        )
    return Prepared(problem, accounts, estimation, reference, judged, common_frames(accounts))
