"""What runs count as when seen together: frames, bodies, and bounds that they contradict."""

from collections.abc import Callable, Sequence

from barrier_ros.errors import InputError, Refusal
from barrier_ros.problem.model import Problem
from barrier_ros.progress import Progress, silent
from barrier_ros.reasons import Remedy, Why, as_reason
from barrier_ros.runs.accounting import Account, account_for
from barrier_ros.runs.run import Run
from barrier_ros.runs.screening import screened
from barrier_ros.runs.sources.bodies import how_to_choose
from barrier_ros.runs.speed import RATE_TOLERANCE, STEP_TOLERANCE

_TWO_SOURCES = (Why.TF_TO_AND_FRO, Why.TF_TWO_SOURCES)


def account_for_all(
    problem: Problem, runs: Sequence[Run], progress: Progress = silent
) -> list[Account]:
    accounts: dict[str, Account] = {}
    for done, run in enumerate(runs):
        progress("checking runs", done, len(runs))
        if run.name in accounts:
            raise InputError(f"two runs are named {run.name!r}; give each a name of its own")
        accounts[run.name] = account_for(problem, screened(problem, run))
    return list(accounts.values())


def refuse_broken_bounds(problem: Problem, accounts: Sequence[Account]) -> None:
    broken = [(account.run, account.excess) for account in accounts if account.excess]
    if not broken:
        return
    run, excess = max(broken, key=lambda pair: pair[1].seen / max(pair[1].bound, 1e-300))
    others = f", and {len(broken) - 1} more runs pass a bound" if len(broken) > 1 else ""
    two_sources = (f.reason for f in run.flaws if as_reason(f.reason).why in _TWO_SOURCES)
    if cause := next(two_sources, ""):
        names = [run.name for run, _ in broken]
        raise Refusal(f"{run.place} {cause}, and {excess}{others}", Remedy.ONE_SOURCE(), names)
    level = Remedy.TRY_LEVEL() * (problem.condition == "rate")
    raise Refusal(
        f"{run.place} at {run.times[excess.index]:.6g} s {excess}, beyond the declared error "
        f"and a rounding tolerance ({RATE_TOLERANCE:.1%} of the bound, and in each value up to "
        f"{STEP_TOLERANCE:.0%} of one step){others}",
        Remedy.SPEED(source=problem.source, level=level),
        [run.name for run, _ in broken],
    )


def common_frames(accounts: Sequence[Account]) -> dict[str, str]:
    """The frame of each topic, on which all runs must agree."""
    return _agreed(accounts, "frames", "is in the frame", lambda _: Remedy.ONE_FRAME())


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
                    spends_runs=False,
                )
    return {key: value for key, (value, _) in sorted(first.items())}
