"""Adds evaluated runs to a certificate's list, each once, and computes the new risk bound."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from barrier_ros.certificate.certificate import (
    Certificate,
    Extension,
    RunRecord,
    listed_dependence,
    listed_independence,
)
from barrier_ros.compat.format_rules import FORMAT
from barrier_ros.errors import NoCertificate
from barrier_ros.extension.evaluate_batch import EvaluatedBatch
from barrier_ros.extension.update_run_table import update_run_table
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.findings.refusal_advice import Remedy
from barrier_ros.problem.model import Copies, Problem
from barrier_ros.runs.duplicates.fingerprint import (
    FINGERPRINT,
    UNKNOWN_LENGTH,
    Fingerprints,
    pack_fingerprints,
    unpack_fingerprints,
)
from barrier_ros.runs.duplicates.registry import RunRegistry
from barrier_ros.runs.duplicates.run_entry import ENDS_TOO_SOON, EntryRole, RunEntry
from barrier_ros.runs.split_recordings import MAX_SPLIT_GAP_NS
from barrier_ros.stats.independence import Dependence
from barrier_ros.stats.risk_bounds import epsilon_for
from barrier_ros.stats.run_table import pack_table

# Every other role of the first certificate becomes `training`, and so do its `test` runs.
_ROLES: dict[str, EntryRole] = {"test": "test", "left_out": "left_out", "copy": "copy"}


@dataclass(frozen=True, eq=False)
class Update:
    """An extended certificate, which still has the frames and the warnings of the earlier one."""

    certificate: Certificate
    indices: Sequence[int]  # of each given run in `certificate.runs`
    reused_names: Sequence[str]  # of fresh runs that are named like runs without a fingerprint
    dependence: Dependence  # of the counted runs in `certificate.runs`


def update_certificate(
    certificate: Certificate, batch: EvaluatedBatch, copies: Copies | None
) -> Update:
    """Return `certificate` with the runs of `batch`. `copies` overrides the problem's setting."""
    problem, listed = certificate.problem.current, _listed_entries(certificate, batch)
    given = []
    for evaluated, fingerprint, ends in zip(
        batch.runs, np.concatenate(batch.fingerprints), batch.ends, strict=True
    ):
        entry = _entry(evaluated.record, fingerprint)
        entry.run, entry.source = evaluated.logged, ends.source
        entry.entered_unsafe = evaluated.entered_unsafe
        given.append(entry)
    registry = RunRegistry(certificate.problem, listed, copies)
    added = registry.add(given)
    absent = [entry for entry in listed if not entry.run]
    _flag_split_recordings(problem, absent, added)
    _flag_split_recordings(problem, added, absent)
    registry.refuse_repeats()

    entries = [*listed, *added]
    records = tuple(
        RunRecord(e.name, e.hash, e.role, e.violates, e.finding, e.id, e.replaced_goals)
        for e in entries
    )
    n, k = sum(r.counts_in_n for r in records), sum(r.counts_in_k for r in records)
    if not n:
        raise _no_fresh_runs(len(given), added)
    entered = tuple(i for i, e in enumerate(entries) if e.entered_unsafe and e.role == "test")
    before = certificate.extension or Extension(len(listed), certificate.epsilon, (), ())
    looks = before.looks if before.looks[-1:] == ((n, k),) else (*before.looks, (n, k))
    indices = {entry: index for index, entry in enumerate(entries)}
    rows = [indices[registry.recognised.get(entry, entry)] for entry in given]
    originals = [indices[entry.original] for entry in given]
    table = update_run_table(certificate, batch, rows, originals)
    dependence = listed_dependence(problem, records, table)
    _refuse_unsound_groups(dependence, entries)
    independence = listed_independence(dependence, records, extended=True)
    result = replace(
        certificate,
        problem=replace(certificate.problem, found_chained=dependence.problem.found_chained),
        epsilon=epsilon_for(dependence.problem, *independence.counts(k, n), extended=True),
        independence=independence,
        run_table=pack_table(table),
        n=n,
        k=k,
        runs=records,
        sampled_entries=len(entered),
        sketches=pack_fingerprints(np.array([e.fingerprint for e in entries], FINGERPRINT)),
        extension=replace(before, looks=looks, entered=entered),
        format=FORMAT,
    )
    names = {entry.base_name for entry in listed if entry.samples == UNKNOWN_LENGTH}
    return Update(
        result,
        rows,
        [
            entry.name
            for entry in added
            if names and entry.role == "test" and entry.base_name in names
        ],
        dependence,
    )


def _refuse_unsound_groups(dependence: Dependence, entries: Sequence[RunEntry]) -> None:
    counted = [entry for entry in entries if entry.violates is not None]
    dependence.refuse_unsound_groups(
        np.array([entry.role == "test" for entry in counted]),
        np.array([entry.violates for entry in counted]),
        [entry.name for entry in counted],
        {row: entry.source for row, entry in enumerate(counted) if entry.source},
    )


def find_originals(records: Sequence[RunRecord]) -> dict[int, int]:
    """Map the index of each copy in `records` to that of the run that counts for it, if any."""
    if not (copies := [index for index, record in enumerate(records) if record.role == "copy"]):
        return {}
    by_name: dict[str | None, int] = {record.name: index for index, record in enumerate(records)}
    originals = {}
    for copy in copies:
        # In a file that was edited, copies may name each other in a circle.
        index, visited = copy, set()
        while records[index].role == "copy" and index not in visited:
            visited.add(index)
            index = by_name.get(records[index].duplicate_of, index)
        if records[index].violates is not None:
            originals[copy] = index
    return originals


def _entry(record: RunRecord, fingerprint: Fingerprints) -> RunEntry:
    role = _ROLES.get(record.role, "training")
    return RunEntry(
        record.name,
        record.hash,
        record.id,
        role,
        record.violates,
        record.finding,
        fingerprint,
        replaced_goals=record.replaced_goals,
    )


def _listed_entries(certificate: Certificate, batch: EvaluatedBatch) -> list[RunEntry]:
    extension, records = certificate.extension, certificate.runs
    fingerprints = _listed_fingerprints(certificate, batch.format1_runs)
    entries = list(map(_entry, records, fingerprints))
    for index, entry in enumerate(entries):
        entry.listed = True
        entry.made_barrier = not extension or index < extension.made_from
        if entry.made_barrier and entry.role == "test":
            entry.role = "training"
    for index in extension.entered if extension else ():
        entries[index].entered_unsafe = True
    for index, original in find_originals(records).items():
        entries[index].duplicate_of = entries[original]
    return entries


def _listed_fingerprints(
    certificate: Certificate, format1_runs: Iterable[tuple[str, Fingerprints]]
) -> Fingerprints:
    """Format 1 stores no fingerprints, so they are taken from its runs when those are given."""
    fingerprints = unpack_fingerprints(certificate.sketches, len(certificate.runs))
    missing, known = defaultdict(list), set()
    for index, (record, fingerprint) in enumerate(zip(certificate.runs, fingerprints, strict=True)):
        if fingerprint["samples"] == UNKNOWN_LENGTH:
            missing[record.hash].append(index)
        else:
            known.add((record.hash, int(fingerprint["start_ns"])))
    for digest, fingerprint in format1_runs:
        if missing.get(digest) and (digest, int(fingerprint["start_ns"])) not in known:
            fingerprints[missing[digest].pop(0)] = fingerprint
    return fingerprints


def _flag_split_recordings(
    problem: Problem, entries: Sequence[RunEntry], others: Sequence[RunEntry]
) -> None:
    """Make each of `entries` a violation if it ends early where one of the `others` starts.

    Reading does this for the parts of a recording that are given together. Under `on_end: stop`,
    a crash in a part that is given at another time would otherwise be lost.
    """
    if problem.on_end != "stop":
        return
    roles = ("left_out",) if problem.has_initial else ("left_out", "test")
    starts = sorted((e.start_ns, e.name) for e in others if e.role in roles and e.has_wall_clock)
    for entry in entries if starts else ():
        if entry.role != "test" or entry.violates or not entry.has_finding(*ENDS_TOO_SOON):
            continue
        end_ns = entry.start_ns + int(entry.fingerprint["span_ns"])
        first = bisect_left(starts, (max(entry.start_ns + 1, end_ns - MAX_SPLIT_GAP_NS), ""))
        if first < len(starts) and starts[first][0] <= end_ns + MAX_SPLIT_GAP_NS:
            other = f"run {starts[first][1]!r}"
            entry.violates, entry.finding = (
                True,
                Finding.of(Code.CONTINUES_IN_OTHER_LOG, other=other),
            )


def _no_fresh_runs(given: int, added: Sequence[RunEntry]) -> NoCertificate:
    outside = [entry.name for entry in added if entry.role == "left_out"]
    return NoCertificate(
        f"there is no fresh run to count: the certificate has seen {given - len(outside):,} of "
        f"the {given:,}, and {len(outside):,} start outside its initial set",
        Remedy.FRESH_RUNS(),
        outside,
        spends_runs=False,
    )
