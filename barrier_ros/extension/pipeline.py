"""The steps from a certificate and evaluated runs to the extended certificate."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from barrier_ros.barrier.set_bounds import find_unproved_bound
from barrier_ros.certificate.certificate import Certificate, Outcome
from barrier_ros.certificate.claim import rounded_up
from barrier_ros.compat.format_rules import RULES
from barrier_ros.diagnostics.dependence_warnings import DEPENDENCE_CODES, dependence_warnings
from barrier_ros.diagnostics.derivative_check import describe_mismatches
from barrier_ros.diagnostics.warnings import find_warnings
from barrier_ros.errors import InputError, Refusal
from barrier_ros.extension.evaluate_batch import EvaluatedBatch
from barrier_ros.extension.update_certificate import Update, update_certificate
from barrier_ros.findings.refusal_advice import Remedy
from barrier_ros.findings.warnings import CertificateWarning, WarningCode
from barrier_ros.problem.model import Copies, Problem
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.runs.consistency import common_bodies, common_frames
from barrier_ros.runs.run import Run
from barrier_ros.stats.run_table import UNKNOWN
from barrier_ros.text import counted


def refuse_unproved(certificate: Certificate) -> None:
    """Raise an InputError unless the bounds on B that `certificate` states can be proved."""
    if bound := find_unproved_bound(certificate.problem, certificate):
        raise InputError(f"the certificate's bounds on B do not hold: {bound}; run verify")


def extend_certificate(
    certificate: Certificate, batch: EvaluatedBatch, copies: Copies | None
) -> Outcome:
    """Return the outcome of adding runs to a certificate.

    Args:
        certificate: The first certificate, or an extension of it.
        batch: The runs, as that certificate's barrier judges them.
        copies: Overrides the problem file's setting for runs that may be duplicates.

    Raises:
        NoCertificate: No run is fresh, or the runs contradict the certificate or each other.
    """
    update = update_certificate(certificate, batch, copies)
    result, indices = update.certificate, update.indices
    assert result.extension
    # These hold indices into the batch.
    fresh = [
        given
        for given, listed in enumerate(indices)
        if listed >= result.extension.made_from and result.runs[listed].role != "copy"
    ]
    in_n = [index for index in fresh if result.runs[indices[index]].counts_in_n]
    frames, bodies = _frames_and_bodies(certificate, [batch.ends[index] for index in in_n])
    if too_fast := [index for index in in_n if batch.runs[index].broken_bound]:
        raise _bound_refuted(result.problem.current, batch, too_fast)

    summaries = [batch.runs[index].summary for index in fresh]
    summaries[:1] = [
        replace(first, unsafe_between_runs=first.unsafe_between_runs + batch.unsafe_without_runs)
        for first in summaries[:1]
    ]
    warnings = find_warnings(result.problem, summaries, frames)
    warnings += _format1_warnings([batch.ends[index] for index in in_n], update.reused_names)
    warnings += _dependence_warnings(certificate, update)
    warnings += _lasting_warnings(certificate, warnings, all_given=len(in_n) >= result.n)
    if (risk := result.problem.risk) is not None and result.epsilon > risk:
        text = f"ε is {rounded_up(result.epsilon)}, which is above the problem's risk of {risk:g}."
        warnings.append(CertificateWarning(WarningCode.ABOVE_RISK, text))

    plotted = sorted(batch.plotted.keys() & set(fresh))
    return Outcome(
        result.problem.current,
        tuple(batch.plotted[index] for index in plotted),
        replace(result, frames=frames, bodies=bodies).with_warnings(warnings),
        places=tuple(indices[index] for index in plotted),
        notes=Counter(note for run in batch.ends for note in run.notes),
    )


def _dependence_warnings(earlier: Certificate, update: Update) -> list[CertificateWarning]:
    dependence, records = update.dependence, update.certificate.runs
    rows = np.flatnonzero([record.violates is not None for record in records])
    in_n = np.array([records[row].counts_in_n for row in rows])
    violates = np.array([records[row].violates for row in rows])
    warnings = dependence_warnings(dependence, dependence.table["score"], in_n, violates)
    if group := dependence.problem.group:
        labels, is_new = dependence.groups, rows >= len(earlier.runs)
        if {*labels[in_n & is_new]} & {*labels[in_n & ~is_new]} - {UNKNOWN}:
            text = (
                f"Some of the new runs belong to a {group} that had been counted, and it still "
                f"counts once. The earlier ε was computed before that {group} was complete, so "
                f"it did not hold. Rely on ε only when every {group} is complete."
            )
            warnings.append(CertificateWarning(WarningCode.GROUP_GREW, text))
    return warnings


def _format1_warnings(runs: Sequence[Run], reused_names: Sequence[str]) -> list[CertificateWarning]:
    warnings = []
    if not all(RULES[run.format].checks_validity for run in runs):
        text = (
            "The runs were read by the rules of format 1, which overlook failed sensors and split "
            "recordings, so ε may be too small. Give `extend` the paths of the logs instead."
        )
        warnings.append(CertificateWarning(WarningCode.READ_AS_FORMAT_1, text))
    if reused_names:
        text = (
            f"The names of training runs come up again in {counted(len(reused_names), 'fresh run')}"
            f", such as {reused_names[0]!r}. If these are exports of the training runs, ε is too "
            "small. A certificate of format 1 can tell only if you also give the logs that made it."
        )
        warnings.append(CertificateWarning(WarningCode.TRAINING_NAMES_REUSED, text))
    return warnings


def _lasting_warnings(
    earlier: Certificate, new: Sequence[CertificateWarning], *, all_given: bool
) -> list[CertificateWarning]:
    """Return the warnings of an `earlier` extension that have no `new` one with their code.

    If all fresh runs were given, the new warnings are complete. The exception is that names are
    compared only when a run is first added.
    """
    replaced = {warning.code for warning in new} | {
        WarningCode.ABOVE_RISK,
        WarningCode.GROUP_GREW,
        *DEPENDENCE_CODES,
    }
    return [
        warning
        for warning in (earlier.coded_warnings if earlier.extension else ())
        if warning.code not in replaced
        and (not all_given or warning.code is WarningCode.TRAINING_NAMES_REUSED)
    ]


def _frames_and_bodies(
    certificate: Certificate, runs: Sequence[Run]
) -> tuple[dict[str, str], dict[str, str]]:
    """The sets mean something else in another frame, so `runs` must have the certificate's."""
    distinct = {(*run.frames.items(), None, *run.bodies.items()): run for run in runs}
    classified_runs = [ClassifiedRun(run, "usable") for run in distinct.values()]
    frames, bodies = common_frames(classified_runs), common_bodies(classified_runs)
    certified = {**certificate.frames, **certificate.bodies}
    for key, value in (frames | bodies).items():
        if certified.get(key, value) != value:
            raise Refusal(
                f"{key} has {certified[key]!r} in the certificate but {value!r} in the fresh runs",
                Remedy.SAME_FRAME(),
                spends_runs=False,
            )
    return {**certificate.frames, **frames}, {**certificate.bodies, **bodies}


def _bound_refuted(problem: Problem, batch: EvaluatedBatch, indices: Sequence[int]) -> Refusal:
    first, *others = indices
    more = (
        f", and a bound is also exceeded in {counted(len(others), 'other run')}" if others else ""
    )
    cause = f"{batch.ends[first].place} {batch.runs[first].broken_bound}{more}"
    advice = Remedy.BOUND_REFUTED()
    if mismatches := list(filter(None, (batch.runs[index].summary.mismatch for index in indices))):
        fault = describe_mismatches(problem, mismatches)
        cause, advice = f"{cause}; {fault.cause}", Remedy.DERIVATIVE_REFUTED(advice=fault.advice)
    return Refusal(cause, advice, [batch.ends[index].name for index in indices])
