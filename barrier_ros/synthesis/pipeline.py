"""Turns runs into a certificate, or into the reason why there is none."""

from collections.abc import Mapping, Sequence

import numpy as np

from barrier_ros.barrier.onnx_runtime import OnnxBarrier
from barrier_ros.barrier.set_bounds import find_unproved_bound
from barrier_ros.certificate.certificate import Certificate, Outcome, RunRecord
from barrier_ros.certificate.classify_and_split_runs import (
    PreparedRuns,
    classify_before_estimation,
    prepare_runs,
)
from barrier_ros.certificate.conditions import run_scores
from barrier_ros.certificate.file import from_bytes, to_bytes
from barrier_ros.diagnostics.derivative_check import refuse_wrong_derivative
from barrier_ros.diagnostics.fault_text import high_epsilon_warning
from barrier_ros.diagnostics.refusal import (
    refuse_after_training,
    refuse_before_training,
    with_faults,
)
from barrier_ros.diagnostics.warnings import prepared_warnings, with_pilot_advice
from barrier_ros.errors import InputError, NoCertificate
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.problem.model import Problem
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.runs.duplicates.fingerprint import fingerprints_of, pack_fingerprints
from barrier_ros.runs.run import Run
from barrier_ros.stats.risk_bounds import epsilon_for
from barrier_ros.stats.run_table import pack_table, with_scores
from barrier_ros.stats.split import Role
from barrier_ros.synthesis.choose_learner_and_train import learner_for, train_prepared
from barrier_ros.synthesis.determinism import environment, one_thread
from barrier_ros.synthesis.learner import Learner, TrainingResult
from barrier_ros.synthesis.rate.explain_high_epsilon import explain_high_epsilon
from barrier_ros.synthesis.set_sampling import sample_box

_EXPORT_TOLERANCE = 1e-6  # of γ - α, between onnxruntime and the trained network


def synthesize(problem: Problem, runs: Sequence[Run], progress: Progress = silent) -> Outcome:
    """Classify `runs`, train a barrier for `problem`, and prove its exported weights.

    Return an outcome that holds either the certificate or the failure.
    """
    if not runs:
        raise InputError(f"{problem.source}: there are no runs to certify from")
    problem = problem.for_new_certificate
    classified_runs = classify_before_estimation(problem, runs, progress)
    try:
        refuse_wrong_derivative(problem, [classified.run for classified in classified_runs])
    except NoCertificate as failure:
        return Outcome(problem, tuple(classified_runs), failure=failure)
    try:
        prepared = prepare_runs(problem, classified_runs, progress)
    except NoCertificate as failure:
        explained = with_faults(failure, problem, classified_runs)
        return Outcome(problem, tuple(classified_runs), failure=explained)
    problem, classified_runs = prepared.problem, prepared.classified_runs
    try:
        if problem.condition == "level":
            learner_for(problem)  # its refusals leave the runs reusable, so they come first
        refuse_before_training(prepared)
        # An overflow is safe, since it scores as a violation or leaves a bound unproved.
        with one_thread(problem), np.errstate(over="ignore", invalid="ignore"):
            certificate = _certificate(prepared, progress)
    except NoCertificate as failure:
        return Outcome(problem, tuple(classified_runs), failure=failure)
    return Outcome(problem, tuple(classified_runs), certificate)


def _certificate(prepared: PreparedRuns, progress: Progress) -> Certificate:
    problem, n = prepared.problem, len(prepared.judged)
    progress("training", 0, None)
    learner = learner_for(problem)
    result = train_prepared(learner, prepared, prepared.judged, progress)

    counted = prepared.counted
    scores = dict(zip(counted, run_scores(problem, result.bounded, counted, progress), strict=True))
    records = _records(prepared, learner, result, scores)
    in_k = [record for record in records if record.counts_in_k]
    independence = prepared.independence([record.name for record in in_k])
    epsilon = epsilon_for(problem, *independence.counts(len(in_k), n))
    high_epsilon = explain_high_epsilon(learner, prepared.judged, result, scores)
    refuse_after_training(prepared, in_k, high_epsilon)
    warnings = prepared_warnings(prepared, scores)
    if high_epsilon:
        warnings.append(with_pilot_advice(high_epsilon_warning(high_epsilon)))

    certificate = Certificate(
        **vars(result.bounded),
        problem=problem,
        epsilon=epsilon,
        n=n,
        k=len(in_k),
        runs=tuple(records),
        sampled_entries=sum(classified.entered_unsafe for classified in counted),
        frames=prepared.frames,
        bodies=prepared.bodies,
        sketches=pack_fingerprints(
            fingerprints_of(problem, [classified.run for classified in prepared.classified_runs])
        ),
        environment=environment(problem),
        independence=independence,
        run_table=pack_table(
            with_scores(
                prepared.table, [scores.get(run, np.nan) for run in prepared.classified_runs]
            )
        ),
    ).with_warnings(warnings)
    progress("proving", 0, None)
    _check_export(certificate, counted)
    return certificate


def _records(
    prepared: PreparedRuns,
    learner: Learner,
    result: TrainingResult,
    scores: Mapping[ClassifiedRun, float],
) -> list[RunRecord]:
    roles: dict[ClassifiedRun, Role] = dict(prepared.roles)
    roles |= dict.fromkeys(result.trained, "compression")
    roles |= dict.fromkeys(result.discarded, "discarded")
    records = []
    for classified in prepared.classified_runs:
        violates = scores[classified] > 0 if classified.counted else None
        finding = classified.finding
        if violates and classified.run_class == "usable":
            finding = learner.unavoidable_violation(classified) or Finding.of(Code.BREAKS_CONDITION)
        run = classified.run
        role = roles[classified]
        records.append(
            RunRecord(
                run.name, run.content_hash, role, violates, finding, run.id, run.replaced_goals
            )
        )
    return records


def _check_export(certificate: Certificate, counted: Sequence[ClassifiedRun]) -> None:
    """Load the bytes that will be saved, prove their bounds, and run them in onnxruntime."""
    problem = certificate.problem
    exported = from_bytes(to_bytes(certificate), "the new certificate")
    if bound := find_unproved_bound(exported.problem, exported):
        raise NoCertificate(
            f"the exported barrier could not be proved: {bound}",
            "define the sets on fewer variables, or try condition: level",
        )
    anywhere = sample_box(problem.low, problem.high, 2000, np.random.default_rng(0))
    states = np.concatenate([anywhere, *(classified.states for classified in counted[:20])])
    states = states[problem.in_domain(states) & np.isfinite(states).all(axis=1)]
    error = float(abs(OnnxBarrier(exported)(states) - certificate.barrier(states)).max())
    if not error <= _EXPORT_TOLERANCE * (certificate.unsafe_min - certificate.initial_max):
        raise NoCertificate(
            f"onnxruntime's values differ from the trained network's by {error:.3g}",
            "check that onnxruntime is installed correctly, and report this as a bug",
        )
