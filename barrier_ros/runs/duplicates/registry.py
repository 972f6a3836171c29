"""Applies the decision table to the runs that `extend` adds to a certificate's list."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from barrier_ros.errors import Refusal
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.findings.refusal_advice import Remedy
from barrier_ros.problem.model import Copies, Problem
from barrier_ros.runs.duplicates.candidates import Candidate, find_candidates
from barrier_ros.runs.duplicates.comparison import Match
from barrier_ros.runs.duplicates.decision_table import Basis, Decision, Fact, decide
from barrier_ros.runs.duplicates.empty_runs import find_listed_empty_runs, id_proves_copy, identity
from barrier_ros.runs.duplicates.fingerprint import UNKNOWN_LENGTH
from barrier_ros.runs.duplicates.recut_runs import (
    find_adjacent_parts,
    find_recut_runs,
    find_reread_runs,
)
from barrier_ros.runs.duplicates.run_entry import ENDS_TOO_SOON, RunEntry, id_facts, pair_facts
from barrier_ros.runs.run import goal_of

# If more runs than this resemble one run, they are probably similar runs and not its copies.
_MAX_DROPPED_IN_DOUBT = 3

_Pairs = Sequence[tuple[RunEntry, RunEntry]]  # a given run, and the listed run that it equals


class RunRegistry:
    """The `listed` runs of a certificate for `problem`. `copies` overrides the problem's setting.

    `problem` has the format by whose rules the first runs were read.
    """

    def __init__(self, problem: Problem, listed: Sequence[RunEntry], copies: Copies | None) -> None:
        self.recognised: dict[RunEntry, RunEntry] = {}  # the listed entry of a given run
        self._problem, self._listed = problem.current.logged, listed
        self._interpolated_jumps = not problem.rules.steps_across_tf_jumps
        self._copies = copies or problem.copies
        self._override = Fact.OVERRIDE if copies else Fact.NONE
        self._dropped_in_doubt: Counter[RunEntry] = Counter()  # by original
        self._equal_in_doubt: list[tuple[RunEntry, RunEntry]] = []
        self._names = {entry.name for entry in listed}

    def add(self, given: Sequence[RunEntry]) -> list[RunEntry]:
        """Return those of the `given` runs that need an entry of their own, as copies do.

        The runs come with the role `test` or `left_out`. This updates them and the listed entries,
        or raises a Refusal. Call `refuse_repeats` once the verdicts are final.
        """
        others = [entry for entry in given if entry.samples or not entry.id]
        for entry, listed in self._listed_by_name(others):
            self._recognise(entry, listed)
        unknown = [entry for entry in others if entry not in self.recognised]
        self._make_names_unique(unknown)
        unknown = list(filter(_is_comparable, unknown))
        settled = self._settle_recut_runs(unknown)
        if ranked := sorted((entry for entry in unknown if entry not in settled), key=_rank):
            # A listed run without samples has them now if its log has grown.
            earlier = [e for e in self._listed if _is_comparable(e) or goal_of(e.id)]
            earlier = [e for e in earlier if e not in settled] + [
                e for e in unknown if e in settled
            ]
            found = find_candidates(self._problem, earlier, ranked, self._may_be_one)
            for entry, candidates in zip(ranked, found, strict=True):
                self._settle(entry, candidates)
        self._settle_empty_runs(given)
        return [entry for entry in given if entry not in self.recognised]

    def _settle_recut_runs(self, unknown: Sequence[RunEntry]) -> set[RunEntry]:
        """Count samples once that are now cut into other runs. Return the runs that it concerns."""
        absent = [entry for entry in self._listed if entry.samples > 0 and not entry.run]
        counted = [entry for entry in absent if entry.violates is not None]
        settled: set[RunEntry] = set()
        for old, new in find_recut_runs(counted, unknown):
            if settled & {*old, *new}:
                continue
            settled |= {*old, *new}
            if made_barrier := next((entry for entry in old if entry.made_barrier), None):
                for entry in new:
                    _make_copy(entry, made_barrier)
                continue
            if not any(entry.violates for entry in new) and not old[0].is_degraded(new[0]):
                _add_verdict(new[0], old[0])
            for entry in old:
                _make_copy(entry, new[0])
        known = {entry.hash_and_start for entry in absent}
        rest = [e for e in unknown if e not in settled and e.hash_and_start not in known]
        if self._interpolated_jumps:
            for entry, listed in find_reread_runs(self._problem, counted, rest):
                self._merge(entry, listed, certain=True)
            settled |= {entry for entry in rest if entry.duplicate_of}
            rest = [entry for entry in rest if entry not in settled]
        for earlier, later in find_adjacent_parts(self._problem, absent, rest):
            _join_parts(earlier.original, later.original)
        return settled | {entry for entry in rest if entry.duplicate_of}

    def _settle_empty_runs(self, given: Sequence[RunEntry]) -> None:
        """Recognise the `given` runs that have an id but no samples. The others are settled."""
        empty = [entry for entry in given if entry.id and not entry.samples]
        if not empty:
            return
        proven = [entry for entry in empty if id_proves_copy(entry.id, self._copies)]
        known = [*self._listed, *(entry for entry in given if entry.samples)]
        by_id = {identity(entry.id): entry for entry in reversed(known)}
        for entry in proven:
            if (listed := by_id.get(identity(entry.id))) and not (listed.samples or listed.run):
                self._recognise(entry, listed)
        rest = [entry for entry in empty if entry not in proven or identity(entry.id) not in by_id]
        for entry, listed in find_listed_empty_runs(self._listed, given, rest):
            self._recognise(entry, listed)
        self._make_names_unique([entry for entry in empty if entry not in self.recognised])
        for entry in proven:
            earlier = by_id.setdefault(identity(entry.id), entry)
            is_counted = earlier.original.violates is not None
            if earlier is not entry and entry not in self.recognised and is_counted:
                _make_copy(entry, earlier.original)

    def refuse_repeats(self) -> None:
        """Refuse if the runs that were taken for renamed ones are more likely repeated crashes."""
        if repeats := self._repeats(self._equal_in_doubt):
            raise _undecided(*repeats[0])

    def _repeats(self, pairs: _Pairs) -> _Pairs:
        """Return the violating `pairs` without wall-clock stamps, if they are too many for copies.

        Copies come by the folder, so they violate about as often as the listed runs do.
        """
        violating = [
            (entry, listed)
            for entry, listed in pairs
            if listed.original.violates and not entry.has_wall_clock
        ]
        kinds = {listed.made_barrier for _, listed in pairs}
        verdicts = [
            listed.violates
            for listed in self._listed
            if listed.made_barrier in kinds and listed.violates is not None
        ]
        return violating if len(violating) * len(verdicts) > 2 * sum(verdicts) * len(pairs) else []

    def _listed_by_name(self, given: Sequence[RunEntry]) -> _Pairs:
        """Return the `given` runs that are listed with their hash, start and name."""
        unmatched = defaultdict(list)
        for listed in reversed(self._listed):
            unmatched[listed.hash_and_start, listed.base_name].append(listed)
        pairs = []
        for entry in given:
            name, without_start = entry.base_name, (entry.hash, None)
            found = unmatched.get((entry.hash_and_start, name)) or unmatched.get(
                (without_start, name)
            )
            if found:
                pairs.append((entry, found.pop()))
        # In a folder of new logs alone, a simulation may have repeated a crash under its old name.
        fresh = {listed for listed in self._listed if listed.role == "test" and listed.samples}
        all_given = fresh and fresh <= {listed for _, listed in pairs}
        repeats = dict([] if all_given or len(pairs) == len(given) else self._repeats(pairs))
        same = []
        for entry, listed in pairs:
            # The other facts take time to work out, and matter only in doubt.
            facts = Fact.SAME_ENTRY | id_facts(entry, listed)
            if entry in repeats:
                facts |= Fact.REPEATS | self._facts(entry, Candidate(listed, Match()))
            decision, _ = decide("extend", self._copies, facts)
            if decision is Decision.REFUSE:
                raise _undecided(entry, listed)
            if decision is Decision.DUPLICATE:
                same.append((entry, listed))
        return same

    def _make_names_unique(self, entries: Sequence[RunEntry]) -> None:
        taken = self._names
        numbers: dict[str, int] = {}
        for entry in entries:
            name = entry.name
            while entry.name in taken:
                numbers[name] = numbers.get(name, 1) + 1
                entry.name = f"{name}~{numbers[name]}"
            taken.add(entry.name)

    def _facts(self, entry: RunEntry, candidate: Candidate) -> Fact:
        facts = pair_facts(entry, *candidate) | self._override
        if self._dropped_in_doubt[candidate.earlier.original] >= _MAX_DROPPED_IN_DOUBT:
            facts |= Fact.MANY_ALIKE
        return facts

    def _decide(self, entry: RunEntry, candidate: Candidate) -> tuple[Decision, Basis]:
        return decide("extend", self._copies, self._facts(entry, candidate))

    def _may_be_one(self, entry: RunEntry, candidate: Candidate) -> bool:
        return self._decide(entry, candidate) != (Decision.DISTINCT, Basis.EVIDENCE)

    def _settle(self, entry: RunEntry, candidates: Sequence[Candidate]) -> None:
        """Act on the first candidate for which the evidence decides, or else on the first one."""
        if not candidates:
            return
        certain = (each for each in candidates if self._decide(entry, each)[1] is Basis.EVIDENCE)
        candidate = next(certain, candidates[0])
        (decision, basis), earlier = self._decide(entry, candidate), candidate.earlier
        if decision is Decision.DISTINCT:
            return
        if decision is not Decision.DUPLICATE:
            raise _undecided(entry, earlier)
        if basis is Basis.CAUTION:
            self._dropped_in_doubt[earlier.original] += 1
            if earlier.listed and earlier.hash == entry.hash:
                self._equal_in_doubt.append((entry, earlier))
        self._merge(entry, earlier, certain=basis is Basis.EVIDENCE or bool(self._override))

    def _merge(self, entry: RunEntry, earlier: RunEntry, *, certain: bool) -> None:
        """Count `entry` and an `earlier` run once, and keep any violation that either shows."""
        equal = earlier.hash_and_start in (entry.hash_and_start, (entry.hash, None))
        original = earlier.original
        replaceable = not original.violates or original.may_be_unfinished(self._problem.timeout_ns)
        replaceable |= not original.samples or original.begins_too_late(entry)
        replaceable &= not entry.is_other_part(original)
        if equal and not earlier.run:
            self._recognise(entry, earlier)
        elif original.made_barrier:
            _make_copy(entry, original)
        elif (
            certain
            and replaceable
            and (entry.is_longer(original) or original.lacks_only_ending(entry))
        ):
            _make_copy(original, entry)
        else:
            if not entry.is_degraded(original):
                _add_verdict(original, entry)
            _make_copy(entry, original)

    def _recognise(self, entry: RunEntry, listed: RunEntry) -> None:
        self.recognised[entry] = entry.duplicate_of = listed
        listed.run, listed.source = entry.run, entry.source
        if not entry.samples:
            listed.id = listed.id or entry.id
        listed.replaced_goals = max(listed.replaced_goals, entry.replaced_goals)
        if listed.samples == UNKNOWN_LENGTH:
            listed.fingerprint = entry.fingerprint
        if listed.role == "test":
            _add_verdict(listed, entry)


def _join_parts(first: RunEntry, later: RunEntry) -> None:
    """Count two parts of one recording as the run that the `first` begins."""
    if first is later or first.violates is None or (first.made_barrier and later.made_barrier):
        return
    if later.made_barrier:
        first, later = later, first
    # The rest of its horizon is in the later part, which was not judged as this run.
    if first.role == "test" and first.has_finding(*ENDS_TOO_SOON) and not first.violates:
        first.violates = True
        first.finding = Finding.of(Code.CONTINUES_IN_OTHER_LOG, other=f"run {later.name!r}")
    _make_copy(later, first)


def _add_verdict(original: RunEntry, copy: RunEntry) -> None:
    """A violation that one log of a run shows stands, whatever the others show."""
    original.entered_unsafe |= copy.entered_unsafe
    if copy.violates and not original.violates:
        original.violates, original.finding = True, copy.finding


def _make_copy(entry: RunEntry, original: RunEntry) -> None:
    code = Code.DUPLICATE if entry.hash == original.hash else Code.NEAR_DUPLICATE
    entry.role, entry.finding = "copy", Finding.of(code, name=original.name)
    entry.duplicate_of, entry.violates, entry.entered_unsafe = original, None, False


def _is_comparable(entry: RunEntry) -> bool:
    """Runs with no samples are all equal, so their values prove nothing."""
    return entry.role != "left_out" and entry.samples != 0


def _rank(entry: RunEntry) -> tuple[int, int, str, int, str]:
    """The run with the most samples, and then the most digits, comes first and is the original."""
    precision = int(entry.fingerprint["grids"].sum())
    return -entry.samples, -precision, entry.hash, -entry.start_ns, entry.name


def _undecided(entry: RunEntry, earlier: RunEntry) -> Refusal:
    where = " (in the certificate)" if earlier.listed else ""
    return Refusal(
        f"the runs {entry.name!r} and {earlier.name!r}{where} hold the same samples, at least in "
        "part, and their stamps cannot tell whether one is a copy",
        Remedy.COPIES_FLAG(),
        [entry.name, earlier.name],
        spends_runs=False,
    )
