"""Judges fresh runs by a certificate's B, each by itself."""

from dataclasses import replace

from barrier_ros.arrays import NS_PER_S
from barrier_ros.certificate.conditions import run_score
from barrier_ros.certificate.contents import Certificate, RunRecord
from barrier_ros.reasons import Why, as_reason
from barrier_ros.runs.accounting import Account, account_for
from barrier_ros.runs.run import Run
from barrier_ros.runs.screening import screened


def judge_fresh(certificate: Certificate, run: Run) -> tuple[Account, float, RunRecord]:
    """By today's rules, whatever the format. The score is above 0 for a violation."""
    problem = certificate.problem.current
    account = account_for(problem, screened(problem, run))
    run = account.run
    why = account.reason and as_reason(account.reason).why
    unfinished = why in (Why.ENDS_EARLY, Why.ENDS_UNARRIVED)
    # Once its log goes on, this will be no run, or the start of a whole one.
    waits = problem.start == "initial_set" and unfinished and not run.closed
    if waits and run.stopped_ns is None and problem.fringe.contains(run.states).all():
        account = Account(run, "left_out", Why.STILL_PARKED())
    if not account.counted:
        return account, 0.0, RunRecord(run.name, run.content_hash, "left_out", None, account.reason)
    score = run_score(problem, certificate, account)
    reason = (
        Why.BREAKS_CONDITION() if score > 0 and account.standing == "usable" else account.reason
    )
    record = RunRecord(run.name, run.content_hash, "test", score > 0, reason)
    # A stop for a late message leaves no trace in the stamps, and keeps the robot from harm.
    if run.stopped_ns is not None and account.kept and not account.entered_unsafe:
        stopped = Why.STOPPED(seconds=(run.stopped_ns - int(run.stamps_ns[0])) / NS_PER_S)
        if run.stopped_ns < account.stamps_ns[-1] or unfinished:
            record = replace(record, violates=True, reason=stopped)
    return account, score, record
