"""Refuses a certificate whose ε would be useless or too high, and lists the reasons."""

from collections.abc import Sequence

from barrier_ros.certificate.certificate import RunRecord
from barrier_ros.certificate.claim import rounded_up
from barrier_ros.certificate.classify_and_split_runs import PreparedRuns
from barrier_ros.diagnostics import catalog
from barrier_ros.diagnostics.catalog import Cause, Diagnosis
from barrier_ros.diagnostics.fault_text import Fault, numbered
from barrier_ros.diagnostics.group_by_cause import find_faults, group_by_cause
from barrier_ros.errors import NoCertificate, Refusal
from barrier_ros.findings.codes import Code
from barrier_ros.findings.refusal_advice import Remedy
from barrier_ros.problem.model import Problem
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.stats.groups import count_groups
from barrier_ros.stats.risk_bounds import epsilon_for
from barrier_ros.stats.sample_size import runs_needed
from barrier_ros.text import counted

_FIXED_BY_MORE_RUNS = (catalog.USED_IN_TRAINING, catalog.OUTSIDE_ENVELOPE)


def with_faults(
    failure: NoCertificate, problem: Problem, classified_runs: Sequence[ClassifiedRun]
) -> NoCertificate:
    """Return a `failure` of the runs' preparation, extended by all faults of `classified_runs`.

    A failure that leaves the runs reusable is returned as it is, since showing how they went
    would spend them.
    """
    if not failure.spends_runs or not (faults := find_faults(problem, classified_runs)):
        return failure
    if isinstance(failure, Refusal) and any(classified.excess for classified in classified_runs):
        last = "deleting a run would invalidate the claim"
        return _failure(Refusal, failure.cause, faults, failure.runs, last_advice=last)
    return _failure(type(failure), failure.cause, faults, failure.runs, failure.remedy)


def refuse_before_training(prepared: PreparedRuns) -> None:
    """Raise NoCertificate if no barrier could give the `prepared` runs an acceptable ε."""
    violations = [each.run.name for each in prepared.judged if each.run_class != "usable"]
    if refusal := _refusal(prepared, violations, [], trained=False):
        raise refusal


def refuse_after_training(
    prepared: PreparedRuns, in_k: Sequence[RunRecord], high_epsilon: Fault | None
) -> None:
    """Raise NoCertificate if ε is 1, or above the problem's `risk`.

    `in_k` lists the runs that count in k. The advice of `high_epsilon`, if it has any, replaces
    the advice for the runs' own faults.
    """
    problem = prepared.problem
    usable = {each.run.name for each in prepared.judged if each.run_class == "usable"}
    diagnoses = [(r.name, Diagnosis(_why_in_k(problem, r))) for r in in_k if r.name in usable]
    names = [record.name for record in in_k]
    refusal = _refusal(prepared, names, group_by_cause(problem, diagnoses), trained=True)
    if refusal and high_epsilon and high_epsilon.advice:
        advice = f"the cause is {high_epsilon.cause}; {high_epsilon.advice}"
        raise NoCertificate(refusal.cause, advice, refusal.runs)
    if refusal:
        raise refusal


def _why_in_k(problem: Problem, record: RunRecord) -> Cause:
    if not record.violates:
        return catalog.USED_IN_TRAINING
    if record.code is not Code.BREAKS_CONDITION:
        return catalog.default_cause(record.code)
    if problem.condition == "level":
        return catalog.OUTSIDE_ENVELOPE
    return catalog.BREAKS_RATE_CONDITION


def _refusal(
    prepared: PreparedRuns, in_k: list[str], faults: list[Fault], *, trained: bool
) -> NoCertificate | None:
    problem, k, n = prepared.problem, len(in_k), len(prepared.judged)
    bound_k, bound_n = prepared.independence(in_k).counts(k, n)
    epsilon, unit = epsilon_for(problem, bound_k, bound_n), problem.group or "run"
    if epsilon < 1 and (problem.risk is None or epsilon <= problem.risk):
        return None
    faults = [*faults, *find_faults(problem, prepared.classified_runs)]
    faults.sort(key=lambda fault: -len(fault.runs))
    prefix = "" if trained else "the runs rule out a certificate, so nothing was trained: "
    if k >= n:
        cause = f"{prefix}all {n} judged runs count against the claim"
        return _failure(NoCertificate, cause, faults, in_k)
    if problem.risk is None:
        kind = "chained run" if problem.uses_halves else unit
        cause = f"{prefix}ε is 1, with k = {bound_k} and only {counted(bound_n, kind)} to judge"
        return _failure(NoCertificate, cause, faults, in_k, Remedy.MORE_RUNS())
    cause = (
        f"{prefix}ε is {'' if trained else 'at best '}{rounded_up(epsilon)}, "
        f"above the risk of {problem.risk:g} that the problem accepts"
    )
    cause += (
        f": {k} of {n} runs count against it" if k else f", as {bound_n} judged {unit}s are too few"
    )
    if problem.uses_halves:
        cause += " (the runs are chained, which about halves their number)"
    advice = ""
    if k / n < problem.risk or any(fault.kind in _FIXED_BY_MORE_RUNS for fault in faults):
        advice = "raise risk"
        if needed := runs_needed(problem, problem.risk, bound_k):
            groups = count_groups(prepared.dependence.groups) if problem.group else 0
            given = groups or len(prepared.counted)
            if needed > given:
                advice = f"record at least {needed:,} {unit}s rather than {given:,}"
    return _failure(NoCertificate, cause, faults, in_k, advice)


def _failure(
    error_type: type[NoCertificate],
    cause: str,
    faults: Sequence[Fault],
    runs: Sequence[str],
    first_advice: str = "",
    last_advice: str = "",
) -> NoCertificate:
    """Return an error whose cause and advice go on to list those of each fault."""
    causes, advice = [cause], [first_advice]
    for prefix, fault in numbered(faults):
        causes.append(prefix + fault.cause)
        # The first advice already says how many more runs to record.
        if not (first_advice and fault.kind in _FIXED_BY_MORE_RUNS):
            advice.append(prefix + fault.advice)
    failure = error_type("; ".join(causes), "; ".join(filter(None, [*advice, last_advice])), runs)
    failure.faults = tuple((fault.cause, fault.advice) for fault in faults)
    return failure
