"""Gathers, for each run that is new to a certificate, the earlier runs that it may duplicate."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from barrier_ros.problem.model import Problem
from barrier_ros.runs.duplicates.comparison import Match
from barrier_ros.runs.duplicates.fingerprint import FINGERPRINT, wall_clocks_overlap
from barrier_ros.runs.duplicates.run_entry import ENDS_TOO_SOON, RunEntry
from barrier_ros.runs.duplicates.search_fingerprints import FingerprintIndex, compare_fingerprints
from barrier_ros.runs.duplicates.search_runs import find_matches
from barrier_ros.runs.run import goal_of


class Candidate(NamedTuple):
    """An earlier run that a new one may duplicate, and the evidence from their values."""

    earlier: RunEntry
    match: Match


def find_candidates(
    problem: Problem,
    listed: Sequence[RunEntry],
    new: Sequence[RunEntry],
    may_be_one: Callable[[RunEntry, Candidate], bool],
) -> Iterator[list[Candidate]]:
    """Yield the candidates for each new run, the likeliest first.

    Args:
        problem: The problem, without a clock variable.
        listed: The runs that the certificate lists.
        new: The other runs. The caller may settle each before it asks for the next.
        may_be_one: Returns False for a pair that is certainly distinct.
    """
    exact = _ExactIndex(listed)
    available = [entry for entry in (*listed, *new) if entry.run]
    by_samples = _by_samples(problem, available, may_be_one)
    absent = [entry for entry in listed if not entry.run and entry.samples > 0]
    stored = np.array([entry.fingerprint for entry in absent], FINGERPRINT)
    index = FingerprintIndex(problem, stored) if absent else None
    absent_by_name = defaultdict(list)
    for position, entry in enumerate(absent):
        absent_by_name[entry.base_name].append(position)
    by_name_and_length = {(entry.base_name, entry.samples): entry for entry in listed}
    for entry in new:
        found = [*exact.candidates(entry), *by_samples.get(entry, ())]
        other = by_name_and_length.setdefault((entry.base_name, entry.samples), entry)
        if other is not entry and (
            match := compare_fingerprints(problem, entry.fingerprint, other.fingerprint)
        ):
            found.append(Candidate(other, match))
        simultaneous = any(match.same_time and not match.shifted for _, match in found)
        if index and entry.run and not simultaneous:
            same_name = absent_by_name.get(entry.base_name, [])
            replaceable = [i for i in same_name[-1:] if _is_replaceable(absent[i], entry)]
            matches = index.matches(entry.run, entry.fingerprint, same_name, replaceable)
            found += [Candidate(absent[position], match) for position, match in matches]
        yield [candidate for candidate in found if may_be_one(entry, candidate)]
        exact.add(entry)


def _is_replaceable(listed: RunEntry, entry: RunEntry) -> bool:
    passes = listed.role == "test" and not listed.violates
    return passes and listed.has_finding(*ENDS_TOO_SOON) and entry.is_longer(listed)


class _ExactIndex:
    """Looks up earlier runs by their hash and by their goal."""

    def __init__(self, listed: Sequence[RunEntry]) -> None:
        self._first: dict[tuple[str, int | str | None], RunEntry] = {}
        self._absent: dict[tuple[str, int | None], list[RunEntry]] = defaultdict(list)
        for entry in listed:
            self.add(entry)
            if not entry.run:
                self._absent[entry.hash_and_start].append(entry)

    def add(self, entry: RunEntry) -> None:
        """Make `entry` a candidate for later runs."""
        keys = [entry.hash_and_start, (entry.hash, "any"), (entry.hash, entry.id)]
        if not entry.has_wall_clock:
            keys.append((entry.hash, "no wall clock"))
        if goal := goal_of(entry.id):
            keys.append((goal, "goal"))
        for key in keys:
            self._first.setdefault(key, entry)

    def candidates(self, entry: RunEntry) -> list[Candidate]:
        """Return a few runs with the hash or the goal of `entry`.

        First comes the one with its id, then a listed run that was not given and may be renamed.
        """
        absent = self._absent.get(entry.hash_and_start) or self._absent.get((entry.hash, None), [])
        while absent and absent[-1].run:
            absent.pop()
        keys = [entry.hash_and_start, (entry.hash, "no wall clock"), (entry.hash, "any")]
        same_id = self._first.get((entry.hash, entry.id)) if entry.id else None
        found = [same_id, *absent[-1:], *map(self._first.get, [(goal_of(entry.id), "goal"), *keys])]
        return [
            Candidate(other, Match(entry.has_wall_clock and other.start_ns == entry.start_ns))
            for other in found
            if other
        ]


def _by_samples(
    problem: Problem,
    entries: Sequence[RunEntry],
    may_be_one: Callable[[RunEntry, Candidate], bool],
) -> dict[RunEntry, list[Candidate]]:
    """Map each of `entries` to the earlier ones that match it, directly or through a later run."""
    unequal = {entry.hash_and_start: entry for entry in reversed(entries)}
    by_run = {entry.run: entry for entry in unequal.values() if entry.run}
    rank = {entry: position for position, entry in enumerate(entries)}.__getitem__
    found = defaultdict(list)
    parents: dict[RunEntry, RunEntry] = {}  # a union-find forest, with the earliest runs as roots

    def root_of(entry: RunEntry) -> RunEntry:
        while entry in parents:
            entry = parents[entry]
        return entry

    for first, second, match in find_matches(problem, list(by_run)):
        earlier, later = sorted((by_run[first], by_run[second]), key=rank)
        if not may_be_one(later, Candidate(earlier, match)):
            continue
        found[later].append(Candidate(earlier, match))
        root, other = sorted((root_of(earlier), root_of(later)), key=rank)
        if root is not other:
            parents[other] = root
            overlap = bool(wall_clocks_overlap(root.fingerprint, other.fingerprint))
            linked = match._replace(same_time=match.same_time and overlap)
            found[other].append(Candidate(root, linked))
    return found
