"""Adds runs to a certificate's list, so that each recording counts once however often it comes.

To drop a run that holds can only raise ε, so a likeness is enough for that. To drop one that
violates takes more: the wall clock, its name, or the user's word.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from barrier_ros.certificate.contents import RunRecord
from barrier_ros.errors import Refusal
from barrier_ros.problem.model import Copies
from barrier_ros.reasons import Remedy, Why, as_reason
from barrier_ros.runs.sketch import UNKNOWN, Sketches
from barrier_ros.runs.twins import FINER, clocks_allow, find_twins, is_dated, overlap

# How a run looks while it is still being recorded.
_BREAKS_OFF = (Why.ENDS_EARLY, Why.ENDS_UNARRIVED, Why.CUT_ROW, Why.GOES_ON)
# Reading adds these to a name, as the logs and the runs beside it require.
_ADDED_TO_A_NAME = re.compile(r"^.*/|(~\d+)+$|(?<=-)0+(?=\d+$)")


class _Kin(IntEnum):
    APART, PERHAPS, SAME = range(3)


@dataclass(slots=True, eq=False)
class Entry:
    record: RunRecord
    entered: bool = False  # it has a sample in an unsafe set
    source: str = ""  # its log, if that is at hand
    original: "Entry | None" = None  # of a copy

    @property
    def stem(self) -> str:
        return _ADDED_TO_A_NAME.sub("", self.record.name)

    @property
    def root(self) -> "Entry":
        return self.original.root if self.original else self

    def violates_by(self, *whys: Why) -> bool:
        return bool(self.record.violates) and as_reason(self.record.reason).why in whys


class Listing:
    """`entries` holds the `listed` runs, the first `made_from` of which made B, and then those
    that are handed in, each as `test` or `left_out`. `settle` changes their records."""

    def __init__(
        self, entries: Sequence[Entry], sketches: Sketches, listed: int, made_from: int
    ) -> None:
        self.entries, self.sketches = entries, sketches
        self.known: dict[int, int] = {}  # a run that is handed in: its place in the old list
        self._listed, self._frozen = listed, set(entries[:made_from])
        self._places = {entry: index for index, entry in enumerate(entries)}
        self._at_hand: set[int] = set()
        self._renamed_holders = 0
        self._renamed_violators: dict[int, int] = {}

    def settle(self, copies: Copies, *, vouched: bool) -> None:
        """`vouched`: the user has said `copies` of these very runs, not only in the problem."""
        strangers = self._strangers()
        self._name_apart(strangers)
        strangers = sorted(filter(self._may_have_twins, strangers), key=self._rank)
        for index, twins in self._earlier_twins(strangers):
            if twins:
                kin, twin = max(((self._kin(index, t), t) for t in twins), key=lambda p: p[0])
                if kin is _Kin.SAME or (kin and self._is_copy(index, twin, copies, vouched)):
                    self._merge(index, twin, sure=kin is _Kin.SAME or vouched)
        # Copies come by the folder. A crash that happens again comes alone.
        if len(self._renamed_violators) > self._renamed_holders:
            twin, index = next(iter(self._renamed_violators.items()))
            raise self._undecided(index, twin)

    def _strangers(self) -> list[int]:
        """The runs that are not listed with this content, start and name."""
        spare = defaultdict(list)
        for index in reversed(range(self._listed)):
            spare[self._identity(index), self.entries[index].stem].append(index)
        strangers = []
        for index in range(self._listed, len(self.entries)):
            (digest, start), stem = self._identity(index), self.entries[index].stem
            if found := spare.get(((digest, start), stem)) or spare.get(((digest, None), stem)):
                self._recognise(index, found.pop())
            else:
                strangers.append(index)
        return strangers

    def _identity(self, index: int) -> tuple[str, int | None]:
        sketch = self.sketches[index]
        start_ns = None if sketch["samples"] == UNKNOWN else int(sketch["start_ns"])
        return self.entries[index].record.hash, start_ns

    def _recognise(self, index: int, listed: int) -> None:
        self.known[index] = listed
        self._at_hand.add(listed)
        self.entries[listed].source = self.entries[index].source
        if self.sketches["samples"][listed] == UNKNOWN:
            self.sketches[listed] = self.sketches[index]
        if self.entries[listed].record.role == "test":
            self._charge(index, self.entries[listed])

    def _name_apart(self, strangers: Sequence[int]) -> None:
        taken = {entry.record.name for entry in self.entries[: self._listed]}
        numbers: dict[str, int] = {}
        for entry in (self.entries[index] for index in strangers):
            name = given = entry.record.name
            while name in taken:
                numbers[given] = numbers.get(given, 1) + 1
                name = f"{given}~{numbers[given]}"
            taken.add(name)
            if name != given:
                entry.record = replace(entry.record, name=name)

    def _may_have_twins(self, index: int) -> bool:
        """Runs with no samples are all alike, and each is a violation of its own."""
        return (
            self.entries[index].record.role != "left_out" and self.sketches["samples"][index] != 0
        )

    def _rank(self, index: int) -> tuple[int, float, str, int, str]:
        """The fullest and finest comes first, and is the original."""
        sketch, record = self.sketches[index], self.entries[index].record
        samples, start_ns = int(sketch["samples"]), int(sketch["start_ns"])
        return -samples, float(sketch["rounding"]), record.hash, -start_ns, record.name

    def _earlier_twins(self, strangers: Sequence[int]) -> Iterator[tuple[int, list[int]]]:
        """For each, the runs before it that look the same; first one that it may be, renamed."""
        if not strangers:
            return
        listed = list(filter(self._may_have_twins, range(self._listed)))
        pool = np.array([*listed, *strangers])
        alike = defaultdict(set)
        for pair in find_twins(self.sketches[pool], pool >= self._listed):
            alike[max(pair)].add(min(pair))
        absent: dict[tuple[str, int | None], list[int]] = defaultdict(list)
        first: dict[tuple[str, int | str | None], int] = {}
        for place, (index, dated) in enumerate(
            zip(pool.tolist(), is_dated(self.sketches[pool]).tolist(), strict=True)
        ):
            digest, start_ns = identity = self._identity(index)
            if index >= self._listed:
                spare = absent.get(identity) or absent.get((digest, None)) or []
                while spare and spare[-1] in self._at_hand:
                    spare.pop()
                equal = (first.get((digest, key)) for key in (start_ns, "undated", "any"))
                others = [*equal, *pool[sorted(alike.get(place, ()))].tolist()]
                yield index, [*spare[-1:], *(other for other in others if other is not None)]
            elif index not in self._at_hand:
                absent[identity].append(index)
            for key in (start_ns, "any", *["undated"] * (not dated)):
                first.setdefault((digest, key), index)

    def _kin(self, index: int, twin: int) -> _Kin:
        ours, theirs = self.entries[index], self.entries[twin]
        mine, its = self.sketches[index], self.sketches[twin]
        dated = is_dated(mine) and is_dated(its)
        if dated and overlap(mine, its):
            return _Kin.SAME
        one_log = ours.source and ours.source == theirs.source
        if not clocks_allow(mine, its) or (one_log and mine["start_ns"] != its["start_ns"]):
            return _Kin.APART
        # An export keeps its log's name, and so does a log that has grown.
        changed = ours.record.hash != theirs.record.hash
        return _Kin.SAME if changed and not dated and ours.stem == theirs.stem else _Kin.PERHAPS

    def _is_copy(self, index: int, twin: int, copies: Copies, vouched: bool) -> bool:
        """Where the stamps cannot tell."""
        ours, theirs = self.entries[index], self.entries[twin]
        if vouched:
            return copies == "merge"
        was_listed = twin < self._listed
        if copies == "keep":
            if was_listed and twin not in self._at_hand:
                raise self._undecided(index, twin)
            return False
        renamed = was_listed and ours.record.hash == theirs.record.hash
        if not ours.record.violates:
            self._renamed_holders += renamed
            return True
        if copies == "merge" and theirs.root.record.violates:
            return True
        if renamed and twin not in self._renamed_violators:
            self._renamed_violators[twin] = index
            return True
        raise self._undecided(index, twin)

    def _undecided(self, index: int, twin: int) -> Refusal:
        names = [self.entries[each].record.name for each in (index, twin)]
        return Refusal(
            f"the runs {names[0]!r} and {names[1]!r}{' (listed)' * (twin < self._listed)} hold the "
            "same samples, at least in part, and their stamps cannot tell whether one is a copy",
            Remedy.COPIES_FLAG(),
            names,
            spends_runs=False,
        )

    def _merge(self, index: int, twin: int, *, sure: bool) -> None:
        entry, (digest, start_ns) = self.entries[index], self._identity(index)
        is_it = self._identity(twin) in ((digest, start_ns), (digest, None))
        if is_it and twin < self._listed and twin not in self._at_hand:
            self._recognise(index, twin)
            entry.original = self.entries[twin]
            return
        root = self.entries[twin].root
        mine, its = self.sketches[index], self.sketches[self._places[root]]
        if root not in self._frozen:
            goes_on = mine["samples"] > its["samples"] and mine["span_ns"] > its["span_ns"]
            if sure and goes_on and root.violates_by(*_BREAKS_OFF) == root.record.violates:
                entry, root = root, entry
            elif not self._only_lacks(entry, mine, its):
                self._charge(index, root)
        why = Why.COPY if entry.record.hash == root.record.hash else Why.ROUNDED_COPY
        reason = why(name=root.record.name)
        entry.record = replace(entry.record, role="copy", violates=None, reason=reason)
        entry.original, entry.entered = root, False

    @staticmethod
    def _only_lacks(copy: Entry, mine: Sketches, original: Sketches) -> bool:
        """Whether a copy violates only for the samples or the digits that it has lost."""
        if mine["samples"] < original["samples"] and copy.violates_by(*_BREAKS_OFF, Why.GAP):
            return True
        coarser = mine["rounding"] > FINER * original["rounding"]
        return bool(coarser) and copy.violates_by(Why.BREAKS_CONDITION)

    def _charge(self, index: int, counted: Entry) -> None:
        """What one recording of a run shows, another cannot undo."""
        witness = self.entries[index]
        counted.entered |= witness.entered
        if witness.record.violates and not counted.record.violates:
            counted.record = replace(counted.record, violates=True, reason=witness.record.reason)
