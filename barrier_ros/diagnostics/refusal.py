"""Refuses an ε that is of no use, before training where that can be told, and says why."""

from collections.abc import Sequence

from barrier_ros.certificate.certificate import RunRecord
from barrier_ros.certificate.claim import rounded_up
from barrier_ros.certificate.prepare_runs import PreparedRuns
from barrier_ros.diagnostics.catalog import words_for
from barrier_ros.diagnostics.faults import Fault, find_faults
from barrier_ros.errors import DO_NOT_REUSE_RUNS, NoCertificate, Refusal
from barrier_ros.findings.codes import Code
from barrier_ros.problem.model import Problem
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.stats.risk_bounds import epsilon_for
from barrier_ros.stats.sample_size import runs_needed

_RECORD_MORE = "record more runs"


def explained(
    failure: NoCertificate, problem: Problem, classified_runs: Sequence[ClassifiedRun]
) -> NoCertificate:
    """A refusal of the preparation, with all else that is wrong.

    One that does not spend the runs stays as it is: to tell how they went would spend them.
    """
    if DO_NOT_REUSE_RUNS not in failure.advice or not (
        faults := find_faults(problem, classified_runs)
    ):
        return failure
    own = failure.advice.removesuffix(f". {DO_NOT_REUSE_RUNS}")
    if isinstance(failure, Refusal) and any(classified.excess for classified in classified_runs):
        last = "deleting a run would void the claim"
        return _listing(Refusal, failure.cause, faults, failure.runs, last=last)
    return _listing(type(failure), failure.cause, faults, failure.runs, first=own)


def refuse_hopeless(prepared: PreparedRuns) -> None:
    """Some runs violate whatever the barrier. Raise if they, or too few runs, rule out a claim."""
    lost = [
        classified.run.name for classified in prepared.judged if classified.run_class != "usable"
    ]
    _refuse(prepared, lost, [], trained=False)


def refuse_useless(prepared: PreparedRuns, in_k: Sequence[RunRecord]) -> None:
    """Raise if ε says nothing, or is above `risk`."""
    usable = {
        classified.run.name for classified in prepared.judged if classified.run_class == "usable"
    }
    kinds: dict[tuple[str, str], list[str]] = {}
    for record in in_k:
        if record.name in usable:
            kinds.setdefault(_kind(prepared.problem, record), []).append(record.name)
    faults = [
        Fault(f"{len(names)} {what}", advice, tuple(names))
        for (what, advice), names in kinds.items()
    ]
    _refuse(prepared, [record.name for record in in_k], faults, trained=True)


def _refuse(prepared: PreparedRuns, in_k: list[str], faults: list[Fault], *, trained: bool) -> None:
    problem, k, n = prepared.problem, len(in_k), len(prepared.judged)
    epsilon = epsilon_for(problem, k, n)
    if k < n and (problem.risk is None or epsilon <= problem.risk):
        return
    faults = sorted(
        [*faults, *find_faults(problem, prepared.classified_runs)], key=lambda f: -len(f.runs)
    )
    early = "" if trained else "no certificate is in sight, so nothing was trained: "
    if k >= n or problem.risk is None:
        cause = f"{early}all {n} judged runs count against the claim"
        raise _listing(NoCertificate, cause, faults, in_k)
    cause = (
        f"{early}ε is {'' if trained else 'at best '}{rounded_up(epsilon)}, "
        f"above the risk of {problem.risk:g} that is accepted"
    )
    cause += f": {k} of {n} runs count against it" if k else f", as {n} judged runs are too few"
    needed = runs_needed(problem, problem.risk, k)
    given = sum(classified.counted for classified in prepared.classified_runs)
    more = f"record at least {needed:,} runs rather than {given:,}" if needed else "raise risk"
    helps = k / n < problem.risk or any(fault.advice == _RECORD_MORE for fault in faults)
    raise _listing(NoCertificate, cause, faults, in_k, first=more * helps)


def _listing(
    kind: type[NoCertificate],
    cause: str,
    faults: Sequence[Fault],
    runs: Sequence[str],
    first: str = "",
    last: str = "",
) -> NoCertificate:
    """Several faults are numbered, and so is the advice for each."""
    marks = [f"({number}) " * (len(faults) > 1) for number in range(1, len(faults) + 1)]
    causes = [mark + fault.cause for mark, fault in zip(marks, faults, strict=True)]
    mends = [
        mark + fault.advice
        for mark, fault in zip(marks, faults, strict=True)
        if not (first and fault.advice == _RECORD_MORE)
    ]
    failure = kind(
        "; ".join([cause, *causes]), "; ".join(filter(None, [first, *mends, last])), runs
    )
    failure.faults = tuple((fault.cause, fault.advice) for fault in faults)
    return failure


def _kind(problem: Problem, record: RunRecord) -> tuple[str, str]:
    if not record.violates:
        return "were needed to train the barrier", _RECORD_MORE
    if record.code is Code.BREAKS_CONDITION:
        return "break the barrier condition", _condition_advice(problem)
    return words_for(record.code or Code.OTHER)


def _condition_advice(problem: Problem) -> str:
    if problem.condition == "level":
        return _RECORD_MORE
    if problem.errors.any():
        return "measurement error soon defeats the rate condition, so try condition: level"
    if problem.tightening in ("global", "fixed"):
        return "try tightening: local, sample faster, or try condition: level"
    return "sample faster, declare tighter dynamics that still hold, or try condition: level"
