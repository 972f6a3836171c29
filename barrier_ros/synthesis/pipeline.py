"""From runs to a certificate, or to the reason that there is none."""

from collections.abc import Mapping, Sequence

import numpy as np

from barrier_ros.certificate.conditions import run_scores
from barrier_ros.certificate.contents import Certificate, Outcome, Role, RunRecord
from barrier_ros.certificate.file import from_bytes, to_bytes
from barrier_ros.certificate.preparation import Prepared, first_accounts, prepare
from barrier_ros.certificate.proof import open_bound
from barrier_ros.certificate.risk import epsilon_for
from barrier_ros.certificate.runtime import OnnxBarrier
from barrier_ros.errors import InputError, NoCertificate
from barrier_ros.problem.model import Problem
from barrier_ros.progress import Progress, silent
from barrier_ros.reasons import Why
from barrier_ros.runs.accounting import Account
from barrier_ros.runs.run import Run
from barrier_ros.runs.sketch import packed, sketches_of
from barrier_ros.synthesis.cautions import cautions
from barrier_ros.synthesis.learner import Compressed, Learner
from barrier_ros.synthesis.methods import learner_for, train
from barrier_ros.synthesis.rate.advice import shortfall
from barrier_ros.synthesis.refusing import explained, refuse_hopeless, refuse_useless
from barrier_ros.synthesis.rounding import environment, one_thread
from barrier_ros.synthesis.set_points import in_box

_EXPORT_TOLERANCE = 1e-6  # of γ - α, between onnxruntime and the trained network


def synthesize(problem: Problem, runs: Sequence[Run], progress: Progress = silent) -> Outcome:
    if not runs:
        raise InputError(f"{problem.source}: there are no runs to certify from")
    problem = problem.current
    accounts = first_accounts(problem, runs, progress)
    try:
        prepared = prepare(problem, accounts, progress)
    except NoCertificate as failure:
        return Outcome(problem, tuple(accounts), failure=explained(failure, problem, accounts))
    problem, accounts = prepared.problem, prepared.accounts
    try:
        if problem.condition == "level":
            learner_for(problem)  # its refusals spend no runs, so they come first
        refuse_hopeless(prepared)
        # A value that overflows scores as a violation, or leaves a bound open.
        with one_thread(problem), np.errstate(over="ignore", invalid="ignore"):
            certificate = _certificate(prepared, progress)
    except NoCertificate as failure:
        return Outcome(problem, tuple(accounts), failure=failure)
    return Outcome(problem, tuple(accounts), certificate)


def _certificate(prepared: Prepared, progress: Progress) -> Certificate:
    problem, n = prepared.problem, len(prepared.judged)
    progress("training", 0, None)
    learner = learner_for(problem)
    result = train(learner, prepared.reference, prepared.judged, progress)

    counted = [account for account in prepared.accounts if account.counted]
    scores = dict(zip(counted, run_scores(problem, result.bounded, counted, progress), strict=True))
    records = _records(prepared, learner, result, scores)
    in_k = [record for record in records if record.counts_in_k]
    epsilon = epsilon_for(problem, len(in_k), n)
    why_high = shortfall(learner, prepared.judged, result, scores)
    try:
        refuse_useless(prepared, in_k)
    except NoCertificate as refusal:
        raise (why_high.added_to(refusal) if why_high else refusal) from None
    advice = (why_high.warning(),) if why_high else ()

    certificate = Certificate(
        **vars(result.bounded),
        problem=problem,
        epsilon=epsilon,
        n=n,
        k=len(in_k),
        runs=tuple(records),
        sampled_entries=sum(account.entered_unsafe for account in counted),
        frames=prepared.frames,
        bodies=prepared.bodies,
        sketches=packed(sketches_of(problem, [account.run for account in prepared.accounts])),
        environment=environment(problem),
        warnings=cautions(problem, prepared.accounts, scores) + advice,
    )
    progress("proving", 0, None)
    _check_export(certificate, counted)
    return certificate


def _records(
    prepared: Prepared, learner: Learner, result: Compressed, scores: Mapping[Account, float]
) -> list[RunRecord]:
    roles: dict[Account, Role] = dict(prepared.roles)
    roles |= dict.fromkeys(result.trained, "compression")
    roles |= dict.fromkeys(result.discarded, "discarded")
    records = []
    for account in prepared.accounts:
        violates, reason = scores[account] > 0 if account.counted else None, account.reason
        if violates and account.standing == "usable":
            reason = learner.obstacle(account) or Why.BREAKS_CONDITION()
        run = account.run
        records.append(RunRecord(run.name, run.content_hash, roles[account], violates, reason))
    return records


def _check_export(certificate: Certificate, counted: Sequence[Account]) -> None:
    """Read back the very bytes of the file, prove their bounds, and run them on onnxruntime."""
    problem = certificate.problem
    exported = from_bytes(to_bytes(certificate), "the new certificate")
    if bound := open_bound(exported.problem, exported):
        raise NoCertificate(
            f"the exported barrier could not be proved: {bound}",
            "state the sets on fewer variables, or try condition: level",
        )
    anywhere = in_box(problem.low, problem.high, 2000, np.random.default_rng(0))
    states = np.concatenate([anywhere, *(account.states for account in counted[:20])])
    states = states[problem.in_domain(states) & np.isfinite(states).all(axis=1)]
    error = float(abs(OnnxBarrier(exported)(states) - certificate.barrier(states)).max())
    if not error <= _EXPORT_TOLERANCE * (certificate.unsafe_min - certificate.initial_max):
        raise NoCertificate(
            f"onnxruntime's values differ from the trained network's by {error:.3g}",
            "check that onnxruntime is installed whole, and report this",
        )
