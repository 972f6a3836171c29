"""Counts each recording once, however many files hold it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from barrier_ros.arrays import NS_PER_S, Bools, Ints
from barrier_ros.errors import Refusal
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.findings.remedies import Remedy
from barrier_ros.problem.model import Problem
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.runs.clock_column import as_logged
from barrier_ros.runs.duplicates.match_runs import Likeness, find_alike, precision
from barrier_ros.runs.run import Run

_A_FOLDER = 5
_ZONE_STEP_NS = 1800 * NS_PER_S  # zones reach 28 such steps from UTC


def mark_duplicates(
    problem: Problem, classified_runs: Sequence[ClassifiedRun]
) -> list[ClassifiedRun]:
    """Count a copy once. Refuse alike runs that may or may not be copies."""
    if problem.without_clock:
        # A trimmed export has another clock than its original.
        logged = [
            replace(classified, run=as_logged(problem, classified.run))
            for classified in classified_runs
        ]
        marked = zip(mark_duplicates(problem.logged, logged), classified_runs, strict=True)
        return [replace(found, run=classified.run) for found, classified in marked]
    # Runs with no samples are all alike, and each is a violation of its own.
    counted = {a.run: a for a in classified_runs if a.counted and len(a.run.stamps_ns)}
    groups: dict[str, list[Run]] = defaultdict(list)
    for run in sorted(counted, key=lambda run: run.name):
        groups[run.content_hash].append(run)
    originals: dict[Run, Run] = {}
    for group in groups.values():
        originals |= _equal_copies(problem, group) if len(group) > 1 else {}
    reasons = {
        run: Finding.of(Code.DUPLICATE, name=original.name) for run, original in originals.items()
    }
    rest = {run: classified for run, classified in counted.items() if run not in originals}
    rounded = _rounded_copies(problem, rest) if problem.rules.finds_near_duplicates else {}
    for run, original in (originals | rounded).items():
        if run in rounded or original in rounded:
            reasons[run] = Finding.of(
                Code.NEAR_DUPLICATE, name=rounded.get(original, original).name
            )
    return [
        ClassifiedRun(a.run, "copy", reasons[a.run]) if a.run in reasons else a
        for a in classified_runs
    ]


def _undecided(problem: Problem, twins: Sequence[Run], how: str) -> Refusal:
    return Refusal(
        f"{twins[0].place} and {twins[1].place} hold the same samples{how}, and their "
        "stamps cannot tell whether one is a copy",
        Remedy.COPIES(source=problem.source),
        [run.name for run in twins],
        spends_runs=False,
    )


def _told_apart(twins: Sequence[Run]) -> bool:
    """Whether the stamps show that runs with equal samples were each recorded on their own."""
    if len({int(run.stamps_ns[0]) for run in twins}) < len(twins):
        return False
    one_log = len({run.source for run in twins}) == 1 and bool(twins[0].source)
    return one_log or all(run.has_wall_clock for run in twins)


def _equal_copies(problem: Problem, group: Sequence[Run]) -> dict[Run, Run]:
    """Each copy's original, among runs of one hash."""
    originals: dict[Run, Run] = {}
    first_by_clock: dict[int, Run] = {}
    for run in group:
        if run.has_wall_clock and first_by_clock.setdefault(int(run.stamps_ns[0]), run) is not run:
            originals[run] = first_by_clock[int(run.stamps_ns[0])]
    twins = [run for run in group if run not in originals]
    if len(twins) < 2 or problem.copies == "keep" or _told_apart(twins):
        return originals
    if problem.copies == "refuse":
        raise _undecided(problem, twins, "")
    # Runs with wall-clock stamps of their own are never merged away.
    original = next((run for run in twins if run.has_wall_clock), twins[0])
    return originals | {r: original for r in twins if r is not original and not r.has_wall_clock}


def _time_zones_apart(first: Run, second: Run) -> bool:
    """Whether one may be the other's export in local time."""
    dated = first.has_wall_clock and second.has_wall_clock and first.source != second.source
    return bool(dated and is_zone_offset(abs(first.stamps_ns[:1] - second.stamps_ns[:1]))[0])


def is_zone_offset(apart_ns: Ints) -> Bools:
    off_ns = abs((apart_ns + _ZONE_STEP_NS // 2) % _ZONE_STEP_NS - _ZONE_STEP_NS // 2)
    slack_ns = NS_PER_S // 1000
    return np.asarray(
        (off_ns <= slack_ns) & (slack_ns < apart_ns) & (apart_ns < 29 * _ZONE_STEP_NS)
    )


def _in_doubt(problem: Problem, pair: Likeness) -> bool:
    if problem.copies == "keep":
        return False
    if _time_zones_apart(pair.first, pair.second):
        return True
    if pair.first.content_hash == pair.second.content_hash:
        return False
    return pair.rounded or not _told_apart([pair.first, pair.second])


def _rank(problem: Problem, run: Run) -> tuple[int, float, str, int]:
    return -len(run.stamps_ns), precision(problem, run), run.content_hash, int(run.stamps_ns[0])


def _rounded_copies(problem: Problem, classified_runs: dict[Run, ClassifiedRun]) -> dict[Run, Run]:
    """The same among runs that differ. The fullest and finest is the original."""
    kin: dict[Run, set[Run]] = {}
    runs = sorted(classified_runs, key=lambda run: run.content_hash)
    alike = [
        pair for pair in find_alike(problem, runs) if pair.same_time or _in_doubt(problem, pair)
    ]
    # A simulation without noise repeats a run now and then. Exports come by the folder.
    if len({min(p.first.content_hash, p.second.content_hash) for p in alike}) < _A_FOLDER:
        alike = [pair for pair in alike if pair.same_time or pair.rounded]
    for first, second, same_time, *_ in alike:
        if not same_time and problem.copies == "refuse":
            raise _undecided(problem, [first, second], " but for rounding or cutting")
        if classified_runs[first].run_class != classified_runs[second].run_class:
            bad = classified_runs[
                first if classified_runs[first].run_class == "violation" else second
            ]
            raise Refusal(
                f"{first.place} and {second.place} are one recording, but only {bad.run.name!r} "
                f"{bad.reason}",
                Remedy.EXPORTS(),
                [first.name, second.name],
                spends_runs=False,
            )
        family = kin.get(first, {first}) | kin.get(second, {second})
        kin |= dict.fromkeys(family, family)
    originals: dict[Run, Run] = {}
    for family in {id(family): family for family in kin.values()}.values():
        best = min(family, key=lambda r: _rank(problem, r))
        originals |= dict.fromkeys(family - {best}, best)
    return originals
