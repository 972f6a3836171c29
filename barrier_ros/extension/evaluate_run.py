"""Judges one run by a certificate's barrier."""

from barrier_ros.arrays import NS_PER_S
from barrier_ros.certificate.certificate import Certificate, RunRecord
from barrier_ros.certificate.conditions import run_score
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.runs.classify import ClassifiedRun, classify_run
from barrier_ros.runs.run import Run
from barrier_ros.runs.validation import validate_run
from barrier_ros.stats.split import Role


def evaluate_run(certificate: Certificate, run: Run) -> tuple[ClassifiedRun, float, RunRecord]:
    """Judge `run` by the newest rules, whatever the format of `certificate`.

    Returns:
        The classified run, its score, which is above 0 if it breaks the condition, and its record.
    """
    problem = certificate.problem.current
    classified = classify_run(problem, validate_run(problem, run))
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
        if stop := _monitor_stop(classified, unfinished):
            violates, finding = True, stop
    return classified, score, RunRecord(run.name, run.content_hash, role, violates, finding, run.id)


def _monitor_stop(classified: ClassifiedRun, unfinished: bool) -> Finding | None:
    """A stop for a late message does not show in the stamps, yet it keeps the robot from harm."""
    stopped_ns = classified.run.stopped_ns
    if stopped_ns is None or not classified.kept or classified.entered_unsafe:
        return None
    if stopped_ns >= classified.stamps_ns[-1] and not unfinished:
        return None
    seconds = (stopped_ns - int(classified.stamps_ns[0])) / NS_PER_S
    return Finding.of(Code.STOPPED_BY_MONITOR, seconds=seconds)
