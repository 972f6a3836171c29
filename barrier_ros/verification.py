"""Checks a certificate again: from the file alone, and against its runs."""

import importlib.util
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from barrier_ros.certificate.conditions import run_scores
from barrier_ros.certificate.graph import to_model
from barrier_ros.certificate.model import Certificate
from barrier_ros.certificate.preparation import Prepared, first_accounts, prepare
from barrier_ros.certificate.proof import open_bound
from barrier_ros.certificate.risk import epsilon_for
from barrier_ros.errors import NoCertificate
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.run import Run

Result = Literal["passed", "failed", "not reproducible here", "not checked"]


@dataclass(frozen=True)
class Check:
    name: str
    result: Result
    detail: str


@dataclass(frozen=True)
class Verification:
    checks: tuple[Check, ...]

    @property
    def result(self) -> Result:
        """The gravest result among the checks that were made."""
        results = {check.result for check in self.checks}
        if "failed" in results:
            return "failed"
        return "not reproducible here" if "not reproducible here" in results else "passed"


def verify(
    certificate: Certificate, runs: Sequence[Run] | None = None, *, progress: Progress = silent
) -> Verification:
    """Prove α and γ and recompute ε; with the runs, also judge them and train again."""
    progress("proving", 0, None)
    bounds = (
        f"B ≤ {certificate.initial_max:.6g} on the initial set and "
        f"B ≥ {certificate.unsafe_min:.6g} on the unsafe set, proved from the weights"
    )
    risk = f"ε = {certificate.epsilon:.9g} follows from k = {certificate.k}, n = {certificate.n}"
    checks = [
        _check("set bounds", open_bound(certificate.problem, certificate), bounds),
        _check("risk bound", _risk_fault(certificate), risk),
    ]
    if runs is None:
        unchecked = "give the runs to check that they keep the condition, and that k is theirs"
        checks.append(Check("runs", "not checked", unchecked))
    else:
        checks += _run_checks(certificate, runs, progress)
    return Verification(tuple(checks))


def _check(name: str, fault: str | None, detail: str) -> Check:
    return Check(name, "failed", fault) if fault else Check(name, "passed", detail)


def _some(names: Iterable[str]) -> str:
    first, *rest = names
    return f"{first!r}" + (f" and {len(rest)} more" if rest else "")


def _risk_fault(certificate: Certificate) -> str | None:
    problem, records = certificate.problem, certificate.runs
    k, n = sum(r.counts_in_k for r in records), sum(r.counts_in_n for r in records)
    if (k, n) != (certificate.k, certificate.n):
        return f"it states k = {certificate.k}, n = {certificate.n}, but lists k = {k}, n = {n}"
    if any(r.counts_in_n and (r.role == "test") != (problem.method == "holdout") for r in records):
        return f"it lists runs in roles that the method {problem.method} does not have"
    if outside := [r.name for r in records if r.role == "checked" and r.violates]:
        return f"{_some(outside)} violates, but is outside the compression set"
    epsilon = epsilon_for(problem, k, n)
    if not math.isclose(epsilon, certificate.epsilon, rel_tol=1e-8):
        return f"it states ε = {certificate.epsilon:.9g}, but k = {k}, n = {n} give {epsilon:.9g}"
    if problem.risk is not None and certificate.epsilon > problem.risk:
        return f"ε is above the problem's risk of {problem.risk:g}"
    return None


def _run_checks(
    certificate: Certificate, runs: Sequence[Run], progress: Progress
) -> Iterator[Check]:
    matched, fault = _matched(certificate, runs)
    yield _check("hashes", fault, f"the {len(matched)} runs are those that were certified")
    if fault:
        return
    try:
        problem = certificate.problem
        prepared = prepare(problem, first_accounts(problem, matched, progress), progress)
    except NoCertificate as refusal:
        yield Check("runs", "failed", refusal.cause)
        return
    fault = _judging_fault(certificate, prepared, progress)
    yield _check("runs", fault, "each run has the role and the verdict that the certificate lists")
    if not fault:
        yield _retraining(certificate, prepared, progress)


def _matched(certificate: Certificate, runs: Sequence[Run]) -> tuple[list[Run], str | None]:
    """The runs under the certificate's names and in its order; files may have been renamed."""
    by_name = {(run.name, run.content_hash): run for run in runs}
    found = {
        r.name: by_name[r.name, r.hash] for r in certificate.runs if (r.name, r.hash) in by_name
    }
    taken = set(found.values())
    spare: dict[str, list[Run]] = defaultdict(list)
    for run in runs:
        if run not in taken:
            spare[run.content_hash].append(run)
    for record in certificate.runs:
        if record.name not in found and spare[record.hash]:
            found[record.name] = replace(spare[record.hash].pop(0), name=record.name)
    extra = [run.name for group in spare.values() for run in group]
    missing = [r.name for r in certificate.runs if r.name not in found and r.role != "copy"]
    if changed := [name for name in missing if name in set(extra)]:
        return [], f"the run {_some(changed)} has changed since it was certified"
    if missing:
        return [], f"the run {_some(missing)} is missing or has changed"
    if extra:
        return [], f"the run {_some(extra)} is not among those that were certified"
    return [found[r.name] for r in certificate.runs if r.name in found], None


def _judging_fault(certificate: Certificate, prepared: Prepared, progress: Progress) -> str | None:
    stated, found = certificate.problem.dynamics, prepared.problem.dynamics
    if stated and found:
        pairs = ((stated.max_speed, found.max_speed), (stated.lipschitz, found.lipschitz))
        if not all(math.isclose(*pair, rel_tol=1e-6, abs_tol=1e-9) for pair in pairs):
            return "the runs that were set aside give other estimates of the dynamics"
    records = {record.name: record for record in certificate.runs}
    scores = run_scores(certificate.problem, certificate, prepared.accounts, progress)
    roles = prepared.roles()
    for account, score in zip(prepared.accounts, scores, strict=True):
        record = records[account.run.name]
        if roles[account] != ("checked" if record.in_compression else record.role):
            return f"the run {record.name!r} is listed as {record.role}, but is {roles[account]}"
        if record.violates != (score > 0 if account.counted else None):
            return f"the run {record.name!r} {'violates' if score > 0 else 'holds'}, unlike listed"
    entries = sum(account.entered_unsafe for account in prepared.accounts)
    if entries != certificate.sampled_entries:
        return f"{entries} runs enter the unsafe set, not {certificate.sampled_entries}"
    if prepared.frames != dict(certificate.frames):
        return f"the runs are in the frames {prepared.frames}, not {dict(certificate.frames)}"
    return None


def _retraining(certificate: Certificate, prepared: Prepared, progress: Progress) -> Check:
    """Train again: a compression method on its compression set alone, `holdout` as before."""
    if importlib.util.find_spec("torch") is None:
        return Check("retraining", "not reproducible here", "torch is not installed")
    from barrier_ros.synthesis.methods import environment, learner_for, train
    from barrier_ros.synthesis.network import one_thread

    problem, compression = certificate.problem, set(certificate.compression)
    judged, basis = prepared.judged, "the training runs"
    if problem.method != "holdout":
        judged = [account for account in judged if account.run.name in compression]
        basis = f"the compression set alone ({len(judged)} runs)"
    progress("training again", 0, None)
    try:
        with one_thread():
            again = train(learner_for(problem), prepared.reference, judged, progress)
    except NoCertificate:
        same = False
    else:
        same = (
            {account.run.name for account in again.trained + again.discarded} == compression
            and to_model(again.bounded.barrier) == to_model(certificate.barrier)
            and again.bounded.initial_max == certificate.initial_max
            and again.bounded.unsafe_min == certificate.unsafe_min
        )
    if same:
        return Check("retraining", "passed", f"{basis} gives the same weights, bit for bit")
    here, there = environment(), certificate.environment
    if changes := [
        f"{k} {here[k]}, not {there[k]}" for k in here if there.get(k, here[k]) != here[k]
    ]:
        return Check("retraining", "not reproducible here", f"this is {'; '.join(changes)}")
    return Check("retraining", "failed", f"{basis} gives other weights or another compression set")
