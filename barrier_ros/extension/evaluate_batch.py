"""Judges runs in the process that reads them, and keeps so little of each that any number fit."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from barrier_ros.arrays import NS_PER_S
from barrier_ros.certificate.certificate import Certificate, RunRecord
from barrier_ros.compat.format_rules import FORMAT
from barrier_ros.diagnostics.run_statistics import RunSummary, summarize_run, unsafe_stretches
from barrier_ros.errors import BarrierError, InputError
from barrier_ros.extension.evaluate_run import evaluate_run
from barrier_ros.extension.run_spool import RunSpool
from barrier_ros.logs.read_runs import LogReader, Logs, combine_runs
from barrier_ros.problem.model import Problem
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.runs.clock_column import as_logged
from barrier_ros.runs.duplicates.fingerprint import Fingerprints, fingerprints_of
from barrier_ros.runs.run import Run
from barrier_ros.runs.split_recordings import trim_to_ends
from barrier_ros.runs.validation import validate_run
from barrier_ros.stats.run_table import RunTable, tabulate, with_scores

_MAX_PLOTTED = 100  # runs of each verdict that are kept in memory for the report
_RUNS_PER_GROUP = 256


@dataclass(slots=True)
class EvaluatedRun:
    """What is kept of a run once it has been judged."""

    record: RunRecord
    summary: RunSummary
    logged: Run  # its samples without a clock variable, which may be in a RunSpool
    entered_unsafe: bool
    judged_to_its_end: bool
    broken_bound: str  # how it exceeds a declared bound, if it does


@dataclass(eq=False)
class EvaluatedBatch:
    """The runs that were given to `extend`, in their order."""

    runs: list[EvaluatedRun] = field(default_factory=list)
    ends: list[Run] = field(default_factory=list)  # each run with only its first and last samples
    fingerprints: list[Fingerprints] = field(default_factory=list)  # one array for each group
    tables: list[RunTable] = field(default_factory=list)  # the same, with the logs still unknown
    plotted: dict[int, ClassifiedRun] = field(default_factory=dict)  # by index in `runs`
    # For format 1, the hash and the fingerprint of each run as that format reads it.
    format1_runs: list[tuple[str, Fingerprints]] = field(default_factory=list)
    unsafe_without_runs: tuple[str, ...] = ()  # the `unsafe_stretches` of logs that hold no run
    _plotted_verdicts: Counter[bool | None] = field(default_factory=Counter)

    def add(self, group: "EvaluatedBatch") -> None:
        """Append the runs of another `group`."""
        offset = len(self.runs)
        self.runs += group.runs
        self.ends += group.ends
        self.fingerprints += group.fingerprints
        self.tables += group.tables
        self.format1_runs += group.format1_runs
        self.unsafe_without_runs += group.unsafe_without_runs
        for index, classified in group.plotted.items():
            self.plot(offset + index, classified, _MAX_PLOTTED)

    def plot(self, index: int, classified: ClassifiedRun, limit: int) -> None:
        """Keep the `classified` run at `index`, unless `limit` runs with its verdict are kept."""
        verdict = self.runs[index].record.violates
        if self._plotted_verdicts[verdict] < limit:
            self._plotted_verdicts[verdict] += 1
            self.plotted[index] = classified


def evaluate_runs(
    certificate: Certificate,
    runs: Sequence[Run] | Logs,
    progress: Progress = silent,
    *,
    rules_format: int = FORMAT,
) -> EvaluatedBatch:
    """Return the verdicts of `certificate` on `runs`, which it reads first if they are Logs.

    They are read and judged by the rules of the format `rules_format`.
    """
    problem = certificate.problem.current
    if rules_format != FORMAT:
        problem = replace(problem, format=rules_format)
    made_from = certificate.extension.made_from if certificate.extension else None
    training_hashes = frozenset(record.hash for record in certificate.runs[:made_from])
    # The workers need the barrier and the problem, but not the long list of runs.
    unlisted = replace(certificate, runs=(), sketches=b"", run_table=b"")
    batch = EvaluatedBatch()
    if isinstance(runs, Logs):
        spool = RunSpool()
        work = partial(_evaluate_logs, unlisted, problem, training_hashes)
        groups, notes = runs.map(problem, work, progress)
        for group in groups:
            for evaluated in group.runs:
                evaluated.logged = spool.put(evaluated.logged)
            batch.add(group)
        batch.ends = combine_runs(problem, batch.ends, notes)
        for evaluated, ends in zip(batch.runs, batch.ends, strict=True):
            _update_from_other_logs(evaluated, ends)
        return batch
    if not runs:
        raise InputError("there are no runs to extend the certificate with")
    for start in range(0, len(runs), _RUNS_PER_GROUP):
        progress("judging runs", start, len(runs))
        batch.add(
            _evaluate_group(
                unlisted, problem, training_hashes, runs[start : start + _RUNS_PER_GROUP]
            )
        )
    return batch


def _update_from_other_logs(evaluated: EvaluatedRun, ends: Run) -> None:
    """Only all logs together give a run's unique name, and show whether it continues elsewhere."""
    record = evaluated.record
    if ends.flaws and record.violates is False and evaluated.judged_to_its_end:
        record = replace(record, violates=True, finding=ends.flaws[0])
    evaluated.record = record if record.name == ends.name else replace(record, name=ends.name)
    evaluated.summary.name = ends.name


def _evaluate_logs(
    certificate: Certificate,
    judged_by: Problem,
    training_hashes: frozenset[str],
    read: LogReader,
    logs: Sequence[Path],
) -> EvaluatedBatch:
    runs = read(logs)
    group = _evaluate_group(
        certificate, judged_by, training_hashes, [run for run in runs if not run.idle]
    )
    ends = iter(group.ends)
    group.ends = [replace(run, outside=()) if run.idle else next(ends) for run in runs]
    for idle in (run for run in runs if run.idle):
        group.unsafe_without_runs += unsafe_stretches(certificate.problem.current, idle)
    if not (problem := certificate.problem).rules.stores_fingerprints:
        # The newest rules may give the runs that made the barrier other hashes than are listed.
        for log in logs:
            with suppress(BarrierError):
                old = [validate_run(problem, run) for run in replace(read, problem=problem)([log])]
                hashes = [run.content_hash for run in old]
                group.format1_runs += zip(hashes, fingerprints_of(problem, old), strict=True)
    return group


def _evaluate_group(
    certificate: Certificate, problem: Problem, training_hashes: frozenset[str], runs: Sequence[Run]
) -> EvaluatedBatch:
    group = EvaluatedBatch()
    for index, run in enumerate(runs):
        with np.errstate(over="ignore", invalid="ignore"):
            classified, score, record = evaluate_run(certificate, run, problem)
        evaluated = EvaluatedRun(
            record,
            summarize_run(problem, classified, score),
            as_logged(problem, classified.run),
            classified.entered_unsafe,
            judged_to_its_end=classified.kept == len(classified.run.stamps_ns),
            broken_bound=_broken_bound(classified),
        )
        group.runs.append(evaluated)
        group.ends.append(trim_to_ends(problem.logged, as_logged(problem, run)))
        if record.hash not in training_hashes:
            group.plot(index, classified, _MAX_PLOTTED // 4)
    group.fingerprints.append(fingerprints_of(problem, [run.logged for run in group.runs]))
    table = tabulate(problem.logged, [run.logged for run in group.runs])
    group.tables.append(with_scores(table, [run.summary.score or 0.0 for run in group.runs]))
    return group


def _broken_bound(classified: ClassifiedRun) -> str:
    if not classified.excess:
        return ""
    stamps_ns = classified.run.stamps_ns
    seconds = int(stamps_ns[classified.excess.index] - stamps_ns[0]) / NS_PER_S
    return f"at {seconds:.6g} s {classified.excess}"
