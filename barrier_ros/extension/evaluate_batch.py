"""Judges runs where they are read, and keeps so little of each that any number fit in memory."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from barrier_ros.arrays import NS_PER_S
from barrier_ros.certificate.certificate import Certificate, RunRecord
from barrier_ros.diagnostics.run_summary import RunSummary, summarize_run
from barrier_ros.errors import BarrierError, InputError
from barrier_ros.extension.evaluate_run import evaluate_run
from barrier_ros.extension.run_spool import RunSpool
from barrier_ros.logs.read_runs import LogReader, Logs, combine_runs
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.runs.clock_column import as_logged
from barrier_ros.runs.duplicates.fingerprint import Fingerprints, fingerprints_of
from barrier_ros.runs.run import Run
from barrier_ros.runs.split_recordings import trim_to_ends
from barrier_ros.runs.validation import validate_run

_MAX_SHOWN = 100  # whole runs of each verdict, for the report to draw
_RUNS_AT_ONCE = 256


@dataclass(slots=True)
class EvaluatedRun:
    record: RunRecord
    signs: RunSummary
    entered: bool
    judged_to_its_end: bool
    excess: str  # how it passes a declared bound, if it does


@dataclass(eq=False)
class EvaluatedBatch:
    """The runs that are handed to `extend`, in order."""

    ends: list[Run] = field(default_factory=list)  # each with few of its samples
    whole: list[Run] = field(default_factory=list)  # as logged
    fresh: list[EvaluatedRun] = field(default_factory=list)
    sketches: list[Fingerprints] = field(default_factory=list)  # in groups
    shown: dict[int, ClassifiedRun] = field(default_factory=dict)
    as_made: list[tuple[str, Fingerprints]] = field(default_factory=list)  # see `extended`
    _verdicts_shown: Counter[bool | None] = field(default_factory=Counter)

    def add(self, group: "EvaluatedBatch", shelf: RunSpool | None = None) -> None:
        earlier = len(self.fresh)
        self.ends += group.ends
        self.whole += map(shelf.put, group.whole) if shelf else group.whole
        self.fresh += group.fresh
        self.sketches += group.sketches
        self.as_made += group.as_made
        for index, classified in group.shown.items():
            self.show(earlier + index, classified, _MAX_SHOWN)

    def show(self, index: int, classified: ClassifiedRun, most: int) -> None:
        verdict = self.fresh[index].record.violates
        if self._verdicts_shown[verdict] < most:
            self._verdicts_shown[verdict] += 1
            self.shown[index] = classified


def evaluate_runs(
    certificate: Certificate, runs: Sequence[Run] | Logs, progress: Progress = silent
) -> EvaluatedBatch:
    made_from = certificate.extension.made_from if certificate.extension else None
    makers = frozenset(record.hash for record in certificate.runs[:made_from])
    # The workers need B and the problem, not the list.
    barrier = replace(certificate, runs=(), sketches=b"")
    handed = EvaluatedBatch()
    if isinstance(runs, Logs):
        problem = certificate.problem.current
        groups, notes = runs.map(problem, partial(_judge_logs, barrier, makers), progress)
        shelf = RunSpool()
        for group in groups:
            handed.add(group, shelf)
        handed.ends = combine_runs(problem, handed.ends, notes)
        for run, fresh in zip(handed.ends, handed.fresh, strict=True):
            _complete(fresh, run)
        return handed
    if not runs:
        raise InputError("there are no runs to extend the certificate with")
    for start in range(0, len(runs), _RUNS_AT_ONCE):
        progress("judging runs", start, len(runs))
        handed.add(_judge(barrier, makers, runs[start : start + _RUNS_AT_ONCE]))
    return handed


def _complete(fresh: EvaluatedRun, ends: Run) -> None:
    """With what the other logs have shown: its name, and that it goes on in one of them."""
    record = fresh.record
    if ends.flaws and record.violates is False and fresh.judged_to_its_end:
        record = replace(record, violates=True, finding=ends.flaws[0])
    fresh.record = record if record.name == ends.name else replace(record, name=ends.name)
    fresh.signs.name = ends.name


def _judge_logs(
    certificate: Certificate, makers: frozenset[str], read: LogReader, logs: Sequence[Path]
) -> EvaluatedBatch:
    runs = read(logs)
    group = _judge(certificate, makers, [run for run in runs if not run.idle])
    ends = iter(group.ends)
    group.ends = [run if run.idle else next(ends) for run in runs]
    if not (problem := certificate.problem).rules.stores_fingerprints:
        # Today's rules may cut or flaw the runs that made B otherwise, and so change their hashes.
        for log in logs:
            with suppress(BarrierError):
                old = [validate_run(problem, run) for run in replace(read, problem=problem)([log])]
                hashes = [run.content_hash for run in old]
                group.as_made += zip(hashes, fingerprints_of(problem, old), strict=True)
    return group


def _judge(certificate: Certificate, makers: frozenset[str], runs: Sequence[Run]) -> EvaluatedBatch:
    """`makers` are the hashes of the runs that made B, which are not drawn."""
    problem, group = certificate.problem.current, EvaluatedBatch()
    for index, run in enumerate(runs):
        with np.errstate(over="ignore", invalid="ignore"):
            classified, score, record = evaluate_run(certificate, run)
        signs = summarize_run(problem, classified, score)
        whole = classified.kept == len(classified.run.stamps_ns)
        group.fresh.append(
            EvaluatedRun(record, signs, classified.entered_unsafe, whole, _excess(classified))
        )
        group.ends.append(trim_to_ends(problem.logged, as_logged(problem, run)))
        group.whole.append(as_logged(problem, classified.run))
        if record.hash not in makers:
            group.show(index, classified, _MAX_SHOWN // 4)
    group.sketches.append(fingerprints_of(problem, group.whole))
    return group


def _excess(classified: ClassifiedRun) -> str:
    if not classified.excess:
        return ""
    stamps_ns = classified.run.stamps_ns
    seconds = int(stamps_ns[classified.excess.index] - stamps_ns[0]) / NS_PER_S
    return f"at {seconds:.6g} s {classified.excess}"
