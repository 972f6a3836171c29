"""Adds runs to a certificate's list, so that each recording counts once however often it comes.

To drop a run that holds can only raise ε, so a likeness is enough for that. To drop one that
violates takes more: the wall clock, a whole export under its name, or the user's word.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from barrier_ros.errors import Refusal
from barrier_ros.extension.candidates import Twin, twins_of
from barrier_ros.extension.registry import BREAKS_OFF, Entry
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.findings.remedies import Remedy
from barrier_ros.problem.model import Copies, Problem
from barrier_ros.runs.duplicates.fingerprint import UNKNOWN_LENGTH, has_wall_clock
from barrier_ros.runs.split_recordings import MAX_SPLIT_GAP_NS

_MAX_DOUBTED_COPIES = 3  # of one run; more are likelier to be runs that are much alike


class Listing:
    """Runs are handed in as `test` or `left_out`. `add` changes their records, and listed ones."""

    def __init__(self, problem: Problem, listed: Sequence[Entry], copies: Copies | None) -> None:
        """`copies` is the user's word on these very runs, and weighs more than the problem's."""
        self.known: dict[Entry, Entry] = {}  # a run that is handed in: its entry in the old list
        self._problem, self._listed = problem.logged, listed
        self._copies, self._vouched = copies or problem.copies, copies is not None
        self._doubted_copies: Counter[Entry] = Counter()
        self._returning: list[tuple[Entry, Entry]] = []  # equal to a listed run of another name

    def add(self, handed: Sequence[Entry]) -> None:
        for entry, listed in self._same_by_name(handed):
            self._recognise(entry, listed)
        strangers = [entry for entry in handed if entry not in self.known]
        self._name_apart(strangers)
        if ranked := sorted(filter(_may_have_twins, strangers), key=_rank):
            found = twins_of(self._problem, [*filter(_may_have_twins, self._listed)], ranked)
            for entry, twins in zip(ranked, found, strict=True):
                self._settle(entry, twins)
        new = [entry for entry in strangers if entry not in self.known]
        gone = [entry for entry in self._listed if not entry.run]
        self._charge_broken_off(gone, new)
        self._charge_broken_off(new, gone)
        if repeats := self._repeats(self._returning):
            raise _undecided(*repeats[0])

    def _repeats(self, pairs: Sequence[tuple[Entry, Entry]]) -> list[tuple[Entry, Entry]]:
        """Of runs that equal listed ones, the undated violations if they are too many for copies.

        Copies come by the folder, and violate about as often as the list does.
        """
        doubted = [
            p for p in pairs if p[1].root.record.violates and not has_wall_clock(p[0].sketch)
        ]
        kinds = {listed.made_it for _, listed in pairs}
        usual = [
            bool(listed.record.violates)
            for listed in self._listed
            if listed.made_it in kinds and listed.record.violates is not None
        ]
        return doubted if len(doubted) * len(usual) > 2 * sum(usual) * len(pairs) else []

    def _same_by_name(self, handed: Sequence[Entry]) -> list[tuple[Entry, Entry]]:
        """The runs that are listed with this content, start and name."""
        spare = defaultdict(list)
        for listed in reversed(self._listed):
            spare[listed.identity, listed.stem].append(listed)
        pairs = []
        for entry in handed:
            stem, unsketched = entry.stem, (entry.record.hash, None)
            if found := spare.get((entry.identity, stem)) or spare.get((unsketched, stem)):
                pairs.append((entry, found.pop()))
        # In a folder that holds only the night's runs, an undated one may be a crash that repeats.
        fresh = sum(listed.record.counts_in_n for listed in self._listed)
        all_back = fresh and sum(listed.record.counts_in_n for _, listed in pairs) == fresh
        if len(pairs) == len(handed) or all_back or not (doubted := self._repeats(pairs)):
            return pairs
        if not self._vouched and self._copies != "merge":
            raise _undecided(*doubted[0])
        repeats = set(doubted) if self._copies == "keep" else ()
        return [pair for pair in pairs if pair not in repeats]

    def _recognise(self, entry: Entry, listed: Entry) -> None:
        self.known[entry], entry.original = listed, listed
        listed.run, listed.source = entry.run, entry.source
        if listed.samples == UNKNOWN_LENGTH:
            listed.sketch = entry.sketch
        if listed.record.role == "test":
            listed.charge(entry)

    def _name_apart(self, strangers: Sequence[Entry]) -> None:
        taken = {entry.record.name for entry in self._listed}
        numbers: dict[str, int] = {}
        for entry in strangers:
            name = given = entry.record.name
            while name in taken:
                numbers[given] = numbers.get(given, 1) + 1
                name = f"{given}~{numbers[given]}"
            taken.add(name)
            if name != given:
                entry.record = replace(entry.record, name=name)

    def _charge_broken_off(self, earlier: Sequence[Entry], later: Sequence[Entry]) -> None:
        """As `with_parts_named` does, for parts of a recording that are handed in apart."""
        if self._problem.on_end != "stop":
            return
        roles = ("left_out",) if self._problem.has_initial else ("left_out", "test")
        parts = (e for e in later if e.record.role in roles and has_wall_clock(e.sketch))
        starts = sorted((int(e.sketch["start_ns"]), e.record.name) for e in parts)
        for entry in earlier if starts else ():
            record, start_ns = entry.record, int(entry.sketch["start_ns"])
            if record.role != "test" or record.violates or not entry.has_reason(*BREAKS_OFF):
                continue
            end_ns = start_ns + int(entry.sketch["span_ns"])
            first = bisect_left(starts, (max(start_ns + 1, end_ns - MAX_SPLIT_GAP_NS), ""))
            if first < len(starts) and starts[first][0] <= end_ns + MAX_SPLIT_GAP_NS:
                reason = Finding.of(Code.CONTINUES_IN_OTHER_LOG, other=f"run {starts[first][1]!r}")
                entry.record = replace(record, violates=True, finding=reason)

    def _settle(self, entry: Entry, twins: Sequence[Twin]) -> None:
        if sure := next((twin.entry for twin in twins if self._is_sure(entry, twin)), None):
            self._merge(entry, sure, sure=True)
        elif twins and self._is_copy(entry, twins[0].entry):
            self._merge(entry, twins[0].entry, sure=self._vouched)

    def _is_sure(self, entry: Entry, twin: Twin) -> bool:
        other, namesake = twin.entry, entry.stem == twin.entry.stem
        if twin.timed:
            # A sketch may miss where two robots on one route part.
            whole = other.run or entry.samples == other.samples
            return bool(whole or namesake or not entry.record.violates)
        dated = has_wall_clock(entry.sketch) and has_wall_clock(other.sketch)
        if dated or not namesake or entry.record.hash == other.record.hash:
            return False
        if entry.outlasts(other):
            return not other.run and not other.made_it
        alike = bool(entry.record.violates) == bool(other.root.record.violates)
        alike |= entry.only_lacks(other)
        return self._copies != "keep" and alike and not _is_cut(entry, other)

    def _is_copy(self, entry: Entry, twin: Entry) -> bool:
        """Where the stamps cannot tell."""
        if self._vouched:
            return self._copies == "merge"
        if self._copies == "keep":
            if twin.listed and not twin.run:
                raise _undecided(entry, twin)
            return False
        violates = bool(entry.record.violates)
        if self._copies == "merge" and (twin.root.record.violates or not violates):
            return True
        self._doubted_copies[twin.root] += 1
        if self._doubted_copies[twin.root] > _MAX_DOUBTED_COPIES:
            raise _undecided(entry, twin)
        if twin.listed and entry.record.hash == twin.record.hash:
            self._returning.append((entry, twin))
        elif violates:
            raise _undecided(entry, twin)
        return True

    def _merge(self, entry: Entry, twin: Entry, *, sure: bool) -> None:
        same = twin.identity in (entry.identity, (entry.record.hash, None))
        if same and twin.listed and not twin.run:
            self._recognise(entry, twin)
        elif (root := twin.root).made_it:
            entry.become_copy(root)
        elif (
            sure
            and entry.outlasts(root)
            and (root.has_reason(*BREAKS_OFF) or not root.record.violates)
        ):
            root.become_copy(entry)
        else:
            if not entry.only_lacks(root):
                root.charge(entry)
            entry.become_copy(root)


def _may_have_twins(entry: Entry) -> bool:
    """Runs with no samples are all alike, and each is a violation of its own."""
    return entry.record.role != "left_out" and entry.samples != 0


def _rank(entry: Entry) -> tuple[int, int, str, int, str]:
    """The fullest and finest comes first, and is the original."""
    sketch, record = entry.sketch, entry.record
    fineness, start_ns = int(sketch["grids"].sum()), int(sketch["start_ns"])
    return -entry.samples, -fineness, record.hash, -start_ns, record.name


def _is_cut(entry: Entry, other: Entry) -> bool:
    """A part that breaks off may be a run of its own, which a crash ended."""
    return entry.samples < other.samples and entry.has_reason(*BREAKS_OFF) and not entry.entered


def _undecided(entry: Entry, twin: Entry) -> Refusal:
    names = [entry.record.name, twin.record.name]
    return Refusal(
        f"the runs {names[0]!r} and {names[1]!r}{' (listed)' * twin.listed} hold the same samples, "
        "at least in part, and their stamps cannot tell whether one is a copy",
        Remedy.COPIES_FLAG(),
        names,
        spends_runs=False,
    )
