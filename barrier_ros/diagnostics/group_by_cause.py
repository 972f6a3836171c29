"""Lists all that is wrong with some runs, by diagnosing each finding and grouping by cause."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from barrier_ros.diagnostics import catalog
from barrier_ros.diagnostics.catalog import Cause, Diagnosis
from barrier_ros.diagnostics.derivative_check import diagnose_mismatches, find_mismatch, speed_axes
from barrier_ros.diagnostics.fault_text import Fault, describe_runs
from barrier_ros.diagnostics.likely_causes import Case, diagnose
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.problem.sets.region import Everywhere
from barrier_ros.runs.bound_checks import SpeedCheck
from barrier_ros.runs.classify import ClassifiedRun, classify_run

# A finding is not reported if its run also has one of these, of which it is only a consequence.
_CONSEQUENCE_OF = {
    Code.EXCEEDS_BOUND: {Code.OTHER_BODY, Code.OTHER_FRAME},
    Code.ENDS_BEFORE_GOAL: {Code.CLOCK_JUMP, Code.CONTINUES_IN_OTHER_LOG},
}
_FROM_A_WRONG_SPEED = (
    catalog.EXCEEDS_BOUND,
    catalog.DIFFERS_FROM_DERIVATIVE,
    catalog.ABOVE_MAX_RATE,
    catalog.LEAVES_DOMAIN,
    catalog.ENTERS_MARGIN,
    catalog.NOISE,
    catalog.JUMP,
)


def find_faults(problem: Problem, classified_runs: Sequence[ClassifiedRun]) -> list[Fault]:
    """Return the faults of `classified_runs`, starting with the one that most runs have."""
    diagnoses = [
        (case.classified.run.name, diagnosis)
        for case in _cases(problem, classified_runs)
        for diagnosis in diagnose(case)
    ]
    if any(diagnosis.cause is catalog.SPLIT_RECORDING for _, diagnosis in diagnoses):
        # Parts of a recording end early and start anywhere. A problem file that allowed this
        # would hide what happens in the later parts.
        misleading = (catalog.ENDS_EARLY, catalog.STARTS_OUTSIDE)
        diagnoses = [pair for pair in diagnoses if pair[1].cause not in misleading]
    return group_by_cause(problem, _with_mismatches(problem, classified_runs, diagnoses))


def _with_mismatches(
    problem: Problem,
    classified_runs: Sequence[ClassifiedRun],
    diagnoses: Sequence[tuple[str, Diagnosis]],
) -> list[tuple[str, Diagnosis]]:
    """Add the speeds that contradict the motion, in place of the bounds that such speeds exceed."""
    mismatches = list(filter(None, (find_mismatch(problem, each.run) for each in classified_runs)))
    # A diagnosis of a derivative or of the range of a speed that brakes names no variable.
    speeds = {
        each.run_name: {"", *(problem.names[axis] for axis in speed_axes(problem, each))}
        for each in mismatches
    }
    return diagnose_mismatches(problem, mismatches) + [
        (name, diagnosis)
        for name, diagnosis in diagnoses
        if diagnosis.cause not in _FROM_A_WRONG_SPEED
        or diagnosis.variable not in speeds.get(name, ())
    ]


def group_by_cause(problem: Problem, diagnoses: Iterable[tuple[str, Diagnosis]]) -> list[Fault]:
    """Return one fault for each cause among the pairs of a run's name and a diagnosis.

    The fault that most runs have comes first.
    """
    groups: dict[Cause, list[tuple[str, Diagnosis]]] = {}
    for name, diagnosis in diagnoses:
        groups.setdefault(diagnosis.cause, []).append((name, diagnosis))
    faults = [describe_runs(problem, group) for group in groups.values()]
    return sorted(faults, key=lambda fault: -len(fault.runs))


def _cases(problem: Problem, classified_runs: Sequence[ClassifiedRun]) -> Iterator[Case]:
    logs_with_clock_jump = {
        classified.run.source
        for classified in classified_runs
        if any(flaw.code is Code.CLOCK_JUMP for flaw in classified.run.flaws[-1:])
    }
    start_anywhere = replace(
        problem,
        initial=Everywhere(),
        start="action" if problem.start == "action" else "first_sample",
    )
    for classified in classified_runs:
        has_clock_jump = classified.run.source in logs_with_clock_jump
        if classified.finding and classified.code is Code.STARTS_OUTSIDE_INITIAL_SET:
            yield Case(problem, classified, classified.finding, has_clock_jump)
            # Also report what would be wrong with the run once the initial set is fixed.
            classified = classify_run(start_anywhere, classified.run)
        for finding in _findings_to_report(problem, classified):
            yield Case(problem, classified, finding, has_clock_jump)


def _findings_to_report(problem: Problem, classified: ClassifiedRun) -> list[Finding]:
    findings = {finding.code: finding for finding in classified.findings}
    if classified.excess:
        findings[Code.EXCEEDS_BOUND] = classified.excess.finding
    elif findings and Code.EXCEEDS_BOUND not in findings:
        findings |= _excess_after_bad_sample(problem, classified)
    if classified.run.flaws and classified.code is not Code.NOT_FINITE:
        findings.pop(Code.NOT_FINITE, None)  # readers fill in NaN where a flaw leaves no value
    return [
        finding
        for code, finding in findings.items()
        if not findings.keys() & _CONSEQUENCE_OF.get(code, set())
    ]


def _excess_after_bad_sample(problem: Problem, classified: ClassifiedRun) -> dict[Code, Finding]:
    """Classification checks speeds only up to the first bad sample, so check the rest too."""
    finite = np.isfinite(classified.states).all(axis=1)
    stamps_ns = classified.stamps_ns[finite]
    if (finite.all() and not classified.run.flaws) or not (np.diff(stamps_ns) > 0).all():
        return {}
    with np.errstate(all="ignore"):
        excess = SpeedCheck(problem).feed(stamps_ns, classified.states[finite])
    return {Code.EXCEEDS_BOUND: excess.finding} if excess else {}
