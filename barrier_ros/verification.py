"""`verify`: checks a certificate again, from the file alone and against its runs."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from barrier_ros.barrier.onnx_graph import to_model
from barrier_ros.barrier.set_bounds import find_unproved_bound
from barrier_ros.certificate.certificate import (
    Certificate,
    RunRecord,
    listed_dependence,
    listed_independence,
)
from barrier_ros.certificate.claim import proved_bounds
from barrier_ros.certificate.classify_and_split_runs import (
    PreparedRuns,
    classify_before_estimation,
    prepare_runs,
)
from barrier_ros.certificate.conditions import run_scores
from barrier_ros.compat.format_rules import FORMAT, RULES
from barrier_ros.diagnostics.warnings import prepared_warnings
from barrier_ros.errors import BarrierError, NoCertificate
from barrier_ros.extension.evaluate_batch import EvaluatedBatch, evaluate_runs
from barrier_ros.extension.pipeline import extend_certificate
from barrier_ros.extension.update_certificate import find_originals, update_certificate
from barrier_ros.extension.update_run_table import given_table, listed_table
from barrier_ros.findings.codes import Code
from barrier_ros.logs.bags.bag_paths import files_of_recording
from barrier_ros.logs.read_runs import Logs
from barrier_ros.optional_dependencies import TRAINING_PACKAGES, missing
from barrier_ros.problem.model import Problem
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.runs.duplicates.fingerprint import unpack_fingerprints
from barrier_ros.runs.duplicates.mark_duplicates import mark_duplicates
from barrier_ros.runs.run import Run
from barrier_ros.runs.split_recordings import flag_split_runs
from barrier_ros.runs.validation import validate_run
from barrier_ros.stats.chains import Chains
from barrier_ros.stats.independence import Dependence, Independence
from barrier_ros.stats.risk_bounds import epsilon_for
from barrier_ros.stats.run_table import UNKNOWN, RunTable, unpack_table
from barrier_ros.stats.split import split
from barrier_ros.synthesis.learner import Learner
from barrier_ros.text import counted

Result = Literal["passed", "failed", "not reproducible here", "not checked"]

_TOLERANCE = 1e-8  # of ε, for another machine's rounding


@dataclass(frozen=True)
class Check:
    """One check that `verify` made, with its result and a sentence of detail."""

    name: str
    result: Result
    detail: str


@dataclass(frozen=True)
class Verification:
    """All the checks of one certificate, and the warnings about it."""

    checks: tuple[Check, ...]
    warnings: tuple[str, ...] = ()  # computed again if the runs were evaluated

    @property
    def result(self) -> Result:
        """The most severe result among the checks that were made."""
        results = {check.result for check in self.checks}
        if "failed" in results:
            return "failed"
        return "not reproducible here" if "not reproducible here" in results else "passed"


def verify(
    certificate: Certificate,
    runs: Sequence[Run] | Logs | None = None,
    *,
    progress: Progress = silent,
) -> Verification:
    """Check a certificate again.

    It always proves the bounds α and γ from the weights, and computes ε from k and n. With the
    runs, it also evaluates each run and repeats the training. An extended certificate needs no
    training, because its bound holds for any barrier that was fixed before the fresh runs.

    Args:
        certificate: The certificate, of any format.
        runs: All the runs that it was made from or, if it is extended, the fresh ones.
        progress: A function that is called with the stage, the steps done and their total.

    Returns:
        The result of each check. A check that fails raises no exception.
    """
    overlooked = _overlooked_violations(certificate, runs, progress) if runs else []
    if isinstance(runs, Logs) and not certificate.extension:
        runs = runs.runs(certificate.problem, progress)
    progress("proving", 0, None)
    bounds = f"{proved_bounds(certificate)}, proved from the weights"
    risk = f"ε = {certificate.epsilon:.9g} follows from k = {certificate.k}, n = {certificate.n}"
    if certificate.problem.is_chained or certificate.problem.group:
        risk += f", and the runs' {certificate.problem.group or 'chain'}s"
    try:
        fault = _listing_fault(certificate) or _roles_or_risk_fault(certificate)
    except BarrierError as damage:
        fault = str(damage)
    checks = [
        _check("set bounds", find_unproved_bound(certificate.problem, certificate), bounds),
        _check("risk bound", fault, risk),
    ]
    if runs is None:
        unchecked = "give the runs to check that they satisfy the condition, and to check k"
        found = Verification((Check("runs", "not checked", unchecked),), certificate.warnings)
    elif isinstance(runs, Logs) or certificate.extension:
        batch = evaluate_runs(certificate, runs, progress, rules_format=certificate.format)
        fault = _fresh_runs_fault(certificate, batch) or _fresh_dependence_fault(certificate, batch)
        judged = _check("runs", fault, f"the {certificate.n} fresh runs confirm n and k")
        chained = _chain_warnings(certificate, given_table(certificate.problem, batch))
        found = Verification((judged,), (*certificate.warnings, *chained))
    else:
        found = _against_runs(certificate, runs, progress)
    older = overlooked + _format_warnings(certificate, None if isinstance(runs, Logs) else runs)
    return Verification(
        (*checks, *found.checks), (*found.warnings, *_split_warnings(certificate), *older)
    )


def _stored_dependence(certificate: Certificate) -> Dependence | None:
    """Return the dependence that the run table shows, or None if the format has no such table."""
    problem, records = certificate.problem, certificate.runs
    if not certificate.independence:
        return None
    table = unpack_table(problem, certificate.run_table, len(records))
    # Once its runs were found to be chained, an extension stays so.
    problem = problem.current if certificate.extension else replace(problem, found_chained=False)
    return listed_dependence(problem, records, table)


def _chain_warnings(certificate: Certificate, table: RunTable) -> list[str]:
    """Return a warning if the runs in `table` are chained, which `certificate` could not know."""
    if certificate.independence or not Chains(certificate.problem, table).detected:
        return []
    return [
        "These runs start where others ended, but a certificate of this format assumes that they "
        "are independent, so ε may be too small. Extend it with fresh runs, which allows for that."
    ]


def _split_warnings(certificate: Certificate) -> list[str]:
    """Return a warning if the split of format 2 put equal runs on both of its sides."""
    rules, records = certificate.problem.rules, certificate.runs
    if certificate.extension or rules.shuffles_equal_runs or not rules.splits_by_content:
        return []
    trained = {record.hash for record in records if record.role in ("training", "warmup")}
    if not any(record.counts_in_n and record.hash in trained for record in records):
        return []
    return [
        "This certificate has format 2, which spread equal runs evenly between training and "
        "testing, so ε may be far too small. Extend it with fresh runs, or certify again."
    ]


def _format_warnings(certificate: Certificate, runs: Sequence[Run] | None) -> list[str]:
    """Return warnings about what format 1, which is verified by its own rules, overlooked."""
    if RULES[certificate.format].splits_by_content:
        return []
    found = [
        "This certificate has format 1, which split the runs by name. If the names of the runs or "
        "their folders depend on the outcome, ε may be too small. Format 1 also did not detect "
        "lost sensors. If either matters, certify again on fresh runs."
    ]
    problem = certificate.problem.current
    try:
        old = mark_duplicates(
            certificate.problem, classify_before_estimation(certificate.problem, runs or ())
        )
        new = mark_duplicates(
            problem, classify_before_estimation(problem, flag_split_runs(problem, runs or ()))
        )
    except BarrierError as refusal:
        return [f"These runs would now be refused, so ε may be too small: {refusal}", *found]
    if changed := [
        now for was, now in zip(old, new, strict=True) if was.run_class != now.run_class
    ]:
        example = f"{changed[0].run.name!r} {changed[0].reason}"
        found.insert(
            0, f"{len(changed)} runs would now count differently, so ε may be too small: {example}."
        )
    return found


def _overlooked_violations(
    certificate: Certificate, runs: Sequence[Run] | Logs, progress: Progress
) -> list[str]:
    """Return a warning if today's rules find more violations than an older certificate lists."""
    if certificate.format == FORMAT:
        return []
    try:
        found = [each.record for each in evaluate_runs(certificate, runs, progress).runs]
    except BarrierError:
        return []  # The checks by the certificate's own rules say what is wrong.
    made_from = certificate.extension.made_from if certificate.extension else 0
    listed = Counter(record.hash for record in certificate.runs[made_from:] if record.violates)
    violating = Counter(record.hash for record in found if record.violates)
    violating -= Counter(
        record.hash
        for index, record in enumerate(certificate.runs)
        if index < made_from or record.role == "copy"
    )
    if (more := violating.total() - listed.total()) <= 0:
        return []
    new = violating - listed
    example = next(record for record in found if record.violates and record.hash in new)
    remedy = "Extend it with these logs" if made_from else "Extend it with fresh runs"
    return [
        f"Today's rules find {counted(more, 'more violation')} in these runs than those of format "
        f"{certificate.format} did, so ε may be too small: {example.name!r} {example.reason}. "
        f"{remedy} to get a bound by today's rules."
    ]


def _check(name: str, fault: str | None, detail: str) -> Check:
    return Check(name, "failed", fault) if fault else Check(name, "passed", detail)


def _first_and_count(names: Iterable[str]) -> str:
    first, *rest = names
    return f"{first!r}" + (f" and {len(rest)} more" if rest else "")


def _verdict_fault(records: Sequence[RunRecord]) -> str | None:
    if repeated := [name for name, count in Counter(r.name for r in records).items() if count > 1]:
        return f"it lists the run {_first_and_count(repeated)} more than once"
    counted = [record for record in records if record.role not in ("left_out", "copy")]
    if counted != [record for record in records if record.violates is not None]:
        return "the runs that have a verdict are not those that are counted"
    return None if any(record.counts_in_n for record in records) else "no listed run counts in n"


def _listing_fault(certificate: Certificate) -> str | None:
    """Return why no certification could have listed these runs, or None."""
    records = certificate.runs
    if fault := _verdict_fault(records):
        return fault
    counted = [record for record in records if record.violates is not None]
    if certificate.extension:
        return _extension_fault(records, certificate.extension.made_from)
    hashes = {record.hash for record in counted}
    names = {record.name for record in counted}
    unequal = (r for r in records if r.role == "copy" and r.hash not in hashes)
    orphans = [
        r.name for r in unequal if r.code is not Code.NEAR_DUPLICATE or r.duplicate_of not in names
    ]
    if orphans:
        return f"it lists {_first_and_count(orphans)} as a copy, but no equal run"
    if outside := [r.name for r in records if r.role == "checked" and r.violates]:
        return f"the run {_first_and_count(outside)} violates, but is outside the compression set"
    return None


def _extension_fault(records: Sequence[RunRecord], made_from: int) -> str | None:
    traced = find_originals(records)
    for place, record in enumerate(records):
        if record.role not in ("training" if place < made_from else "test", "left_out", "copy"):
            return f"the run {record.name!r} cannot have the role {record.role} in an extension"
        if record.role == "copy" and place >= made_from and place not in traced:
            return f"it lists {record.name!r} as a copy, but no run that counts in its place"
    return None


def _fresh_runs_fault(certificate: Certificate, batch: EvaluatedBatch) -> str | None:
    """Return what changes when an extension is extended by the `batch` of its own runs, or None."""
    assert certificate.extension
    listed = certificate.runs
    try:
        outcome = extend_certificate(certificate, batch, "merge")
    except BarrierError as refusal:
        return str(refusal)
    assert outcome.certificate
    again, supplied = outcome.certificate.runs, Counter(run.record.hash for run in batch.runs)
    for record in listed:
        supplied[record.hash] -= record.counts_in_n
    if missing := [r.name for r in listed if r.counts_in_n and supplied[r.hash] < 0]:
        return f"the run {_first_and_count(missing)} is missing or has changed"
    if extra := [record.name for record in again[len(listed) :] if record.counts_in_n]:
        return f"the run {_first_and_count(extra)} is not among those that were certified"
    pairs = zip(listed, again, strict=False)
    if changed := [a.name for a, b in pairs if (a.role, a.violates) != (b.role, b.violates)]:
        return f"the run {_first_and_count(changed)} violates, contrary to the list"
    counted = {run.record.hash for run in batch.runs if run.record.counts_in_n}
    later = listed[certificate.extension.made_from :]
    if inside := [r.name for r in later if r.role == "left_out" and r.hash in counted]:
        return f"the run {_first_and_count(inside)} is left out, but starts in the initial set"
    return None


def _fresh_dependence_fault(certificate: Certificate, batch: EvaluatedBatch) -> str | None:
    """Return how the days, logs or chains of the `batch` contradict the extension, or None."""
    if not RULES[certificate.format].allows_for_dependence:
        return None
    problem, records = certificate.problem.current, certificate.runs
    table = listed_table(certificate)
    rows, given = (
        update_certificate(certificate, batch, "merge").indices,
        given_table(problem, batch),
    )
    listed = [index for index, row in enumerate(rows) if row < len(records)]
    given["log"][given["log"] != UNKNOWN] += table["log"].max() + 1
    table[[rows[index] for index in listed]] = given[listed]
    dependence = listed_dependence(problem, records, table)
    found = listed_independence(dependence, records, extended=True)
    if certificate.independence and certificate.independence.logs > found.logs > 0:
        # The files of a split recording are logs of their own if they came in separate batches.
        sources = {run.source for run in batch.ends if run.source}
        files = {file for source in sources for file in files_of_recording(Path(source))}
        found = replace(found, logs=found.logs + max(len(files) - len(sources), 0))
    return _overstated(certificate, dependence, found)


def _overstated(
    certificate: Certificate, dependence: Dependence, found: Independence
) -> str | None:
    """Return how `certificate` claims more than the independence `found` in its runs, or None."""
    if not RULES[certificate.format].allows_for_dependence:
        return None
    stated = certificate.independence or Independence()
    if stated.days > found.days:
        return f"the runs come from {counted(found.days, 'day')}, not from {stated.days}"
    # Runs that were made in Python may have no log.
    if stated.logs > found.logs > 0:
        return f"the runs come from {counted(found.logs, 'log')}, not from {stated.logs}"
    counts = found.counts(certificate.k, certificate.n)
    epsilon = epsilon_for(dependence.problem, *counts, extended=bool(certificate.extension))
    if certificate.epsilon < epsilon * (1 - _TOLERANCE):
        return f"the runs' chains and groups give ε = {epsilon:.9g}, not {certificate.epsilon:.9g}"
    return None


def _roles_or_risk_fault(certificate: Certificate) -> str | None:
    problem, records, extended = certificate.problem, certificate.runs, bool(certificate.extension)
    dependence = _stored_dependence(certificate)
    if not extended:
        hashes = {record.name: record.hash for record in records if record.violates is not None}
        roles = dependence.split(hashes) if dependence else split(problem, hashes)
        if moved := [r.name for r in records if roles.get(r.name, r.role) != r.first_role]:
            names = _first_and_count(moved)
            return f"the seeded split gives the run {names} another role than is listed"
    k, n = sum(r.counts_in_k for r in records), sum(r.counts_in_n for r in records)
    if (k, n) != (certificate.k, certificate.n):
        return f"it states k = {certificate.k}, n = {certificate.n}, but lists k = {k}, n = {n}"
    if dependence:
        found = listed_independence(dependence, records, extended=extended)
        if found != certificate.independence:
            return f"it states {certificate.independence}, but its runs give {found}"
    epsilon = epsilon_for(problem, *certificate.bound_counts, extended=extended)
    if not math.isclose(epsilon, certificate.epsilon, rel_tol=_TOLERANCE):
        return f"it states ε = {certificate.epsilon:.9g}, but k = {k}, n = {n} give {epsilon:.9g}"
    if not extended and problem.risk is not None and certificate.epsilon > problem.risk:
        return f"ε is above the problem's risk of {problem.risk:g}"
    return None


def _against_runs(
    certificate: Certificate, runs: Sequence[Run], progress: Progress
) -> Verification:
    problem = certificate.problem
    matched, fault = _matched(certificate, [validate_run(problem, run) for run in runs])
    hashes = _check("hashes", fault, f"the {len(matched)} runs are those that were certified")
    if fault:
        return Verification((hashes,))
    try:
        prepared = prepare_runs(
            problem, classify_before_estimation(problem, matched, progress), progress
        )
    except BarrierError as refusal:
        return Verification((hashes, Check("runs", "failed", str(refusal))))
    values = run_scores(problem, certificate, prepared.counted, progress)
    scores = dict(zip(prepared.counted, values, strict=True))
    independence = prepared.independence([r.name for r in certificate.runs if r.counts_in_k])
    fault = _judging_fault(certificate, prepared, scores)
    fault = fault or _overstated(certificate, prepared.dependence, independence)
    judged = _check("runs", fault, "each run has the role and the verdict that is listed")
    retrained = [] if fault else [_retraining(certificate, prepared, progress)]
    warnings = [warning.text for warning in prepared_warnings(prepared, scores)]
    warnings += _chain_warnings(certificate, prepared.dependence.table)
    return Verification((hashes, judged, *retrained), tuple(warnings))


def _matched(certificate: Certificate, runs: Sequence[Run]) -> tuple[list[Run], str | None]:
    """Return the runs with the certificate's names and order, since files may be renamed."""
    by_name = {(run.name, run.content_hash): run for run in runs}
    found = {
        r.name: by_name[r.name, r.hash] for r in certificate.runs if (r.name, r.hash) in by_name
    }
    taken = set(found.values())
    spare: dict[str, list[Run]] = defaultdict(list)
    for run in runs:
        if run not in taken:
            spare[run.content_hash].append(run)
    starts_ns = unpack_fingerprints(certificate.sketches, len(certificate.runs))["start_ns"]
    for record, start_ns in zip(certificate.runs, starts_ns, strict=True):
        if record.name not in found and (equal := spare[record.hash]):
            # The time of a run decides its role in a chain or a day.
            index = next((i for i, run in enumerate(equal) if start_ns in run.stamps_ns[:1]), 0)
            found[record.name] = replace(equal.pop(index), name=record.name)
    extra = [run.name for group in spare.values() for run in group]
    missing = [r.name for r in certificate.runs if r.name not in found]
    extra_names = set(extra)
    if changed := [name for name in missing if name in extra_names]:
        return [], f"the run {_first_and_count(changed)} has changed since it was certified"
    if missing:
        return [], f"the run {_first_and_count(missing)} is missing or has changed"
    if extra:
        return [], f"the run {_first_and_count(extra)} is not among those that were certified"
    return [found[r.name] for r in certificate.runs], None


def _judging_fault(
    certificate: Certificate, prepared: PreparedRuns, scores: Mapping[ClassifiedRun, float]
) -> str | None:
    stated, found = certificate.problem.dynamics, prepared.problem.dynamics
    if stated and found:
        pairs = ((stated.max_speed, found.max_speed), (stated.lipschitz, found.lipschitz))
        if not all(math.isclose(*pair, rel_tol=1e-6, abs_tol=1e-9) for pair in pairs):
            return "the runs that were set aside give other estimates of the dynamics"
    for record, classified in zip(certificate.runs, prepared.classified_runs, strict=True):
        role, violates = (
            prepared.roles[classified],
            scores[classified] > 0 if classified.counted else None,
        )
        if role != record.first_role:
            return f"the run {record.name!r} is listed as {record.role}, but is {role}"
        if violates != record.violates:
            verdict = "violates" if violates else "holds"
            return f"the run {record.name!r} {verdict}, contrary to the list"
    entries = sum(classified.entered_unsafe for classified in prepared.classified_runs)
    if entries != certificate.sampled_entries:
        return f"{entries} runs enter the unsafe set, not {certificate.sampled_entries}"
    found_in = prepared.frames | prepared.bodies
    listed_in = {**certificate.frames, **certificate.bodies}
    if not certificate.problem.rules.stores_bodies:
        found_in = {key: value for key, value in found_in.items() if key in listed_in}
    if found_in != listed_in:
        return f"the runs are in the frames {found_in}, not {listed_in}"
    return None


def original_learner(problem: Problem) -> Learner:
    """Return the learner that trained certificates of the format of `problem`."""
    # These imports need the packages that the small install leaves out.
    from barrier_ros.synthesis.choose_learner_and_train import learner_for

    if problem.rules.uses_current_trainers:
        return learner_for(problem)
    from barrier_ros.compat.format1_training.learners import format1_learner_for

    return format1_learner_for(problem)


def _retraining(certificate: Certificate, prepared: PreparedRuns, progress: Progress) -> Check:
    """Train again on all runs and, for a compression method, on the compression set alone.

    The first shows that the set was not chosen by hand, and the second that it is sufficient.
    """
    unconfirmed = "so the training, on which ε rests, is unconfirmed"
    if lacking := missing(TRAINING_PACKAGES):
        detail = f"{lacking[0]} is missing (`pip install .` in a clone adds it), {unconfirmed}"
        return Check("retraining", "not reproducible here", detail)
    from barrier_ros.synthesis.choose_learner_and_train import train_prepared
    from barrier_ros.synthesis.determinism import environment, one_thread

    compression = set(certificate.compression)

    def reproduces(judged: list[ClassifiedRun]) -> bool:
        try:
            with one_thread(certificate.problem):
                again = train_prepared(
                    original_learner(certificate.problem), prepared, judged, progress
                )
        except NoCertificate:
            return False
        return (
            {classified.run.name for classified in again.trained + again.discarded} == compression
            and to_model(again.bounded.barrier) == to_model(certificate.barrier)
            and again.bounded.initial_max == certificate.initial_max
            and again.bounded.unsafe_min == certificate.unsafe_min
        )

    bases = {"all runs": prepared.judged}
    if certificate.problem.method != "holdout":
        alone = [classified for classified in prepared.judged if classified.run.name in compression]
        bases["the compression set alone"] = alone
    progress("training again", 0, None)
    basis = next((basis for basis, judged in bases.items() if not reproduces(judged)), None)
    if basis is None:
        detail = f"training on {' and on '.join(bases)} gives the same weights, bit for bit"
        return Check("retraining", "passed", detail)
    here, there = environment(certificate.problem), certificate.environment
    # Every release must train the certificates of earlier ones again, so its version is no excuse.
    del here["barrier_ros"]
    changes = [f"{k} {here[k]}, not {there[k]}" for k in here if there.get(k, here[k]) != here[k]]
    if changes:
        detail = f"this machine has {'; '.join(changes)}, {unconfirmed}"
        return Check("retraining", "not reproducible here", detail)
    return Check("retraining", "failed", f"training on {basis} gives another result")
