"""Everything before training: account for the runs, set some aside, estimate the dynamics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from barrier_ros.certificate.contents import Role
from barrier_ros.certificate.estimation import estimate_dynamics
from barrier_ros.certificate.shares import split
from barrier_ros.errors import NoCertificate
from barrier_ros.problem.model import Problem
from barrier_ros.progress import Progress, silent
from barrier_ros.reasons import Remedy
from barrier_ros.runs.accounting import Account
from barrier_ros.runs.copies import mark_copies
from barrier_ros.runs.ledger import (
    account_for_all,
    common_bodies,
    common_frames,
    refuse_broken_bounds,
)
from barrier_ros.runs.run import Run


@dataclass(frozen=True, eq=False)
class Prepared:
    problem: Problem  # with estimated dynamics filled in
    accounts: list[Account]  # every run given
    roles: dict[Account, Role]  # before a method has formed its compression set
    frames: dict[str, str]
    bodies: dict[str, str]

    @property
    def reference(self) -> list[Account]:
        """The runs that training may use freely."""
        return _having(self.roles, "training", "warmup")

    @property
    def judged(self) -> list[Account]:
        """The N or n runs of the bound."""
        return _having(self.roles, "test", "checked")


def first_accounts(
    problem: Problem, runs: Sequence[Run], progress: Progress = silent
) -> list[Account]:
    """The accounts as far as they can be settled before the dynamics are estimated."""
    if problem.estimate_dynamics:
        problem = replace(problem, dynamics=None, condition="rate", tightening="none")
    return account_for_all(problem, runs, progress)


def _roles(problem: Problem, accounts: Sequence[Account]) -> dict[Account, Role]:
    """The counted runs stand in the order of the split."""
    counted = {account.run.name: account for account in accounts if account.counted}
    hashes = {name: account.run.content_hash for name, account in counted.items()}
    roles = {counted[name]: role for name, role in split(problem, hashes).items()}
    for account in accounts:
        roles.setdefault(account, "copy" if account.standing == "copy" else "left_out")
    return roles


def _having(roles: Mapping[Account, Role], *wanted: Role) -> list[Account]:
    return [account for account, role in roles.items() if role in wanted]


def prepare(problem: Problem, accounts: Sequence[Account], progress: Progress = silent) -> Prepared:
    """Go on from `first_accounts`."""
    accounts = mark_copies(problem, accounts)
    if not any(account.counted for account in accounts):
        raise NoCertificate(
            f"none of the {len(accounts)} runs starts in the initial set",
            Remedy.INITIAL(source=problem.source),
            [account.run.name for account in accounts],
        )
    if problem.estimate_dynamics:
        aside = _having(_roles(problem, accounts), "estimation")
        problem = replace(problem, dynamics=estimate_dynamics(problem, aside))
        again = account_for_all(problem, [account.run for account in accounts], progress)
        accounts = mark_copies(problem, again)
    # A wrong body also moves too fast, so that cause is told first.
    frames, bodies = common_frames(accounts), common_bodies(accounts)
    refuse_broken_bounds(problem, accounts)
    prepared = Prepared(problem, accounts, _roles(problem, accounts), frames, bodies)
    if not prepared.judged:
        raise NoCertificate(
            "too few runs: after some are set aside for training, none is left to judge",
            Remedy.MORE_RUNS(),
        )
    return prepared
