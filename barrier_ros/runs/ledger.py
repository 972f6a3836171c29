"""What runs count as when seen together: copies, frames, and bounds that they contradict."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

from barrier_ros.errors import InputError, Refusal
from barrier_ros.problem.model import Problem
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.accounting import Account, account_for
from barrier_ros.runs.bodies import how_to_choose
from barrier_ros.runs.run import Run
from barrier_ros.runs.speed import RATE_TOLERANCE, STEP_TOLERANCE


def account_for_all(
    problem: Problem, runs: Sequence[Run], progress: Progress = silent
) -> list[Account]:
    accounts: dict[str, Account] = {}
    for done, run in enumerate(runs):
        progress("checking runs", done, len(runs))
        if run.name in accounts:
            raise InputError(f"two runs are named {run.name!r}; give each a name of its own")
        if run.states.shape != (len(run.stamps_ns), len(problem.names)):
            raise InputError(
                f"run {run.name!r}: has states of shape {run.states.shape} for "
                f"{len(run.stamps_ns)} stamps and the {len(problem.names)} variables of "
                f"{problem.source}"
            )
        account = account_for(problem, run)
        excess = account.excess
        if excess and problem.estimate_dynamics and excess.setting.startswith("dynamics."):
            # Nobody vouched for an estimate, so a run that passes it is charged to ε.
            reason = f"{excess} (estimated) at {run.times[excess.index]:.6g} s"
            account = replace(account, standing="violation", reason=reason, excess=None)
        accounts[run.name] = account
    return list(accounts.values())


def _recording(run: Run) -> int | None:
    return int(run.stamps_ns[0]) if run.has_wall_clock else None


def _told_apart(twins: Sequence[Run]) -> bool:
    """Whether the stamps show that runs with equal samples were each recorded on their own."""
    if len({int(run.stamps_ns[0]) for run in twins}) < len(twins):
        return False
    one_log = len({run.source for run in twins}) == 1 and bool(twins[0].source)
    return one_log or all(run.has_wall_clock for run in twins)


def mark_copies(problem: Problem, accounts: Sequence[Account]) -> list[Account]:
    """Count a copied file once. Refuse equal runs that may or may not be copies."""
    groups: dict[str, list[Run]] = defaultdict(list)
    for account in sorted(accounts, key=lambda account: account.run.name):
        # Runs with no samples are all alike, and each is a violation of its own.
        if account.counted and len(account.run.stamps_ns):
            groups[account.run.content_hash].append(account.run)
    originals: dict[str, str] = {}
    for group in groups.values():
        twins: list[Run] = []
        first_by_clock: dict[int, Run] = {}
        for run in group:
            clock = _recording(run)
            original = run if clock is None else first_by_clock.setdefault(clock, run)
            if original is run:
                twins.append(run)
            else:
                originals[run.name] = original.name
        if len(twins) < 2 or problem.copies == "keep" or _told_apart(twins):
            continue
        if problem.copies == "refuse":
            raise Refusal(
                f"{twins[0].place} and {twins[1].place} hold the same samples, and their "
                "stamps cannot tell whether one is a copy",
                f"in {problem.source} set copies: merge if it is, or copies: keep if both happened",
                [run.name for run in twins],
            )
        originals |= _merged(twins)
    return [
        Account(account.run, "copy", f"is a copy of {originals[account.run.name]}")
        if account.run.name in originals
        else account
        for account in accounts
    ]


def _merged(twins: Sequence[Run]) -> dict[str, str]:
    """Each copy's original. Runs with wall-clock stamps of their own are never merged away."""
    original = next((run for run in twins if run.has_wall_clock), twins[0])
    copies = [run for run in twins if run is not original and not run.has_wall_clock]
    return {run.name: original.name for run in copies}


def refuse_broken_bounds(problem: Problem, accounts: Sequence[Account]) -> None:
    broken = [(account.run, account.excess) for account in accounts if account.excess]
    if not broken:
        return
    run, excess = max(broken, key=lambda pair: pair[1].seen / max(pair[1].bound, 1e-300))
    others = f", and {len(broken) - 1} more runs pass a bound" if len(broken) > 1 else ""
    noise = "declare the sensor's error"
    if problem.condition == "rate":
        noise += " and try condition: level"
    raise Refusal(
        f"{run.place} at {run.times[excess.index]:.6g} s {excess}, beyond the declared error "
        f"and a rounding tolerance ({RATE_TOLERANCE:.1%} of the bound, and in each value up to "
        f"{STEP_TOLERANCE:.0%} of one step){others}",
        f"raise the bound in {problem.source} or, if this is noise or coarse rounding, {noise}; "
        "deleting the run would void the claim",
        [run.name for run, _ in broken],
    )


def common_frames(accounts: Sequence[Account]) -> dict[str, str]:
    """The frame of each topic, on which all runs must agree."""
    return _agreed(
        accounts,
        "frames",
        "is in the frame",
        lambda _: "certify runs that were recorded in one frame",
    )


def common_bodies(accounts: Sequence[Account]) -> dict[str, str]:
    """The same for child frames, and for the entries that an index reads."""
    return _agreed(accounts, "bodies", "is", how_to_choose)


def _agreed(
    accounts: Sequence[Account], what: str, verb: str, advice: Callable[[str], str]
) -> dict[str, str]:
    first: dict[str, tuple[str, Run]] = {}
    for run in (account.run for account in accounts if account.counted):
        for key, value in getattr(run, what).items():
            known, other = first.setdefault(key, (value, run))
            if known != value:
                raise Refusal(
                    f"{key} {verb} {known!r} in {other.place} but {value!r} in {run.place}",
                    advice(key),
                    [other.name, run.name],
                )
    return {key: value for key, (value, _) in sorted(first.items())}
