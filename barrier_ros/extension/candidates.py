"""For each run that is new to a list, the earlier ones that may be the same recording."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from barrier_ros.extension.registry import Entry
from barrier_ros.problem.model import Problem
from barrier_ros.runs.duplicates.fingerprint import FINGERPRINT, has_wall_clock
from barrier_ros.runs.duplicates.match_fingerprints import (
    Sketched,
    clocks_allow,
    is_rounded,
    overlap,
)
from barrier_ros.runs.duplicates.match_runs import find_alike


class Twin(NamedTuple):
    entry: Entry
    timed: bool  # the two agree at one time on the wall clock, so they cannot both have happened


def twins_of(
    problem: Problem, listed: Sequence[Entry], strangers: Sequence[Entry]
) -> Iterator[list[Twin]]:
    """In the order of `strangers`, each of which may be settled before the next is asked for."""
    equal = _Equal(listed)
    alike = _alike(problem, [entry for entry in (*listed, *strangers) if entry.run])
    gone = [entry for entry in listed if not entry.run and entry.samples > 0]
    sketched = Sketched(problem, np.array([e.sketch for e in gone], FINGERPRINT)) if gone else None
    namesakes = defaultdict(list)
    for place, entry in enumerate(gone):
        namesakes[entry.stem].append(place)
    by_name = {(entry.stem, entry.samples): entry for entry in listed}
    for entry in strangers:
        twins = [*equal.twins(entry), *alike.get(entry, ())]
        # With one name, less evidence will do than `likeness` asks for.
        other = by_name.setdefault((entry.stem, entry.samples), entry)
        if other is not entry and is_rounded(problem, entry.sketch, other.sketch):
            twins.append(Twin(other, bool(overlap(entry.sketch, other.sketch))))
        if sketched and entry.run and not any(twin.timed for twin in twins):
            found = sketched.twins(entry.run, entry.sketch, namesakes.get(entry.stem, []))
            twins += [Twin(gone[place], timed) for place, timed in found.items()]
        yield [twin for twin in twins if _may_be_one(entry, twin.entry)]
        equal.add(entry)


def _may_be_one(ours: Entry, theirs: Entry) -> bool:
    one_log = ours.source and ours.source == theirs.source
    apart = one_log and ours.sketch["start_ns"] != theirs.sketch["start_ns"]
    return not apart and bool(clocks_allow(ours.sketch, theirs.sketch))


class _Equal:
    """Runs of one hash."""

    def __init__(self, listed: Sequence[Entry]) -> None:
        self._first: dict[tuple[str, int | str | None], Entry] = {}
        self._gone: dict[tuple[str, int | None], list[Entry]] = defaultdict(list)
        for entry in listed:
            self.add(entry)
            if not entry.run:
                self._gone[entry.identity].append(entry)

    def add(self, entry: Entry) -> None:
        digest, start_ns = entry.identity
        for key in (start_ns, "any", *["undated"] * (not has_wall_clock(entry.sketch))):
            self._first.setdefault((digest, key), entry)

    def twins(self, entry: Entry) -> list[Twin]:
        """First comes one that is gone, and that it may be under a new name."""
        digest, start_ns = entry.identity
        gone = self._gone.get((digest, start_ns)) or self._gone.get((digest, None)) or []
        while gone and gone[-1].run:
            gone.pop()
        found = [*gone[-1:], *(self._first.get((digest, k)) for k in (start_ns, "undated", "any"))]
        dated = bool(has_wall_clock(entry.sketch))
        return [Twin(twin, dated and twin.identity[1] == start_ns) for twin in found if twin]


def _alike(problem: Problem, entries: Sequence[Entry]) -> dict[Entry, list[Twin]]:
    """Each run's earlier likenesses, and the first of those that a later run links it to."""
    distinct = {entry.identity: entry for entry in reversed(entries)}
    by_run = {entry.run: entry for entry in distinct.values() if entry.run}
    ranks = {entry: rank for rank, entry in enumerate(entries)}
    found = defaultdict(list)
    firsts: dict[Entry, Entry] = {}

    def first_of(entry: Entry) -> Entry:
        while entry in firsts:
            entry = firsts[entry]
        return entry

    for pair in find_alike(problem, [*by_run]):
        earlier, later = sorted((by_run[pair.first], by_run[pair.second]), key=ranks.__getitem__)
        if not _may_be_one(earlier, later):
            continue
        found[later].append(Twin(earlier, pair.same_time and not pair.shifted))
        first, other = sorted((first_of(earlier), first_of(later)), key=ranks.__getitem__)
        if first is not other:
            firsts[other] = first
            timed = pair.same_time and not pair.shifted and overlap(first.sketch, other.sketch)
            found[other].append(Twin(first, bool(timed)))
    return found
