"""Judges one run by a certificate's barrier."""

from barrier_ros.certificate.certificate import Certificate, RunRecord
from barrier_ros.certificate.conditions import run_score
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.runs.classify import ClassifiedRun, classify_run
from barrier_ros.runs.filter_evidence import require_filter_checks
from barrier_ros.runs.run import Run
from barrier_ros.runs.validation import validate_run
from barrier_ros.stats.split import Role


def evaluate_run(
    certificate: Certificate, run: Run, problem: Problem | None = None
) -> tuple[ClassifiedRun, float, RunRecord]:
    """Judge `run` by the rules of `problem`. By default they are the newest, for any `certificate`.

    Returns:
        The classified run, its score, which is above 0 if it breaks the condition, and its record.
    """
    problem = problem or certificate.problem.current
    require_filter_checks(problem, run)
    classified = classify_run(problem, validate_run(problem, run), is_fresh=True)
    run = classified.run
    unfinished = classified.code in (Code.ENDS_EARLY, Code.ENDS_BEFORE_GOAL)
    # When its log grows, a parked robot's run becomes either no run or the start of a whole one.
    may_grow = unfinished and not run.closed and run.stopped_ns is None
    if (
        may_grow
        and problem.start == "initial_set"
        and problem.initial_with_noise.contains(run.states).all()
    ):
        classified = ClassifiedRun(run, "left_out", Finding.of(Code.STILL_PARKED))
    role: Role = "left_out"
    score, violates, finding = 0.0, None, classified.finding
    if classified.counted:
        score = run_score(problem, certificate, classified)
        role, violates = "test", score > 0
        if violates and classified.run_class == "usable":
            finding = Finding.of(Code.BREAKS_CONDITION)
    return (
        classified,
        score,
        RunRecord(run.name, run.content_hash, role, violates, finding, run.id, run.replaced_goals),
    )
