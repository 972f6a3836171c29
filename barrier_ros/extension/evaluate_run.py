"""Judges fresh runs by a certificate's B, each by itself."""

from dataclasses import replace

from barrier_ros.arrays import NS_PER_S
from barrier_ros.certificate.certificate import Certificate, RunRecord
from barrier_ros.certificate.conditions import run_score
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.runs.classify import ClassifiedRun, classify_run
from barrier_ros.runs.run import Run
from barrier_ros.runs.validation import validate_run


def evaluate_run(certificate: Certificate, run: Run) -> tuple[ClassifiedRun, float, RunRecord]:
    """By today's rules, whatever the format. The score is above 0 for a violation."""
    problem = certificate.problem.current
    classified = classify_run(problem, validate_run(problem, run))
    run = classified.run
    unfinished = classified.code in (Code.ENDS_EARLY, Code.ENDS_BEFORE_GOAL)
    # Once its log goes on, this will be no run, or the start of a whole one.
    waits = problem.start == "initial_set" and unfinished and not run.closed
    if waits and run.stopped_ns is None and problem.initial_with_noise.contains(run.states).all():
        classified = ClassifiedRun(run, "left_out", Finding.of(Code.STILL_PARKED))
    if not classified.counted:
        return (
            classified,
            0.0,
            RunRecord(run.name, run.content_hash, "left_out", None, classified.finding),
        )
    score = run_score(problem, certificate, classified)
    finding = (
        Finding.of(Code.BREAKS_CONDITION)
        if score > 0 and classified.run_class == "usable"
        else classified.finding
    )
    record = RunRecord(run.name, run.content_hash, "test", score > 0, finding)
    # A stop for a late message leaves no trace in the stamps, and keeps the robot from harm.
    if run.stopped_ns is not None and classified.kept and not classified.entered_unsafe:
        stopped = Finding.of(
            Code.STOPPED_BY_MONITOR, seconds=(run.stopped_ns - int(run.stamps_ns[0])) / NS_PER_S
        )
        if run.stopped_ns < classified.stamps_ns[-1] or unfinished:
            record = replace(record, violates=True, finding=stopped)
    return classified, score, record
