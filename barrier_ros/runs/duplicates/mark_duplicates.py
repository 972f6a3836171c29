"""Applies the decision table to the runs that are given to `certify`."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from barrier_ros.errors import Refusal
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.findings.refusal_advice import Remedy
from barrier_ros.problem.model import Problem
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.runs.clock_column import as_logged
from barrier_ros.runs.duplicates.comparison import Match
from barrier_ros.runs.duplicates.decision_table import Decision, Fact, decide
from barrier_ros.runs.duplicates.empty_runs import id_proves_copy, identity
from barrier_ros.runs.duplicates.fingerprint import fingerprints_of
from barrier_ros.runs.duplicates.rounding import probe_rounding
from barrier_ros.runs.duplicates.run_entry import RunEntry, pair_facts
from barrier_ros.runs.duplicates.search_runs import MatchedRuns, find_matches
from barrier_ros.runs.run import Run, goal_of

_MANY_PAIRS = 5


def mark_duplicates(
    problem: Problem, classified_runs: Sequence[ClassifiedRun]
) -> list[ClassifiedRun]:
    """Return `classified_runs`, with the class `copy` for each that duplicates another.

    Raises:
        Refusal: Two runs may or may not be one, or they are one but have different verdicts.
    """
    logged = {
        _comparable(problem, classified.run): classified
        for classified in classified_runs
        if classified.counted and len(classified.run.stamps_ns)
    }
    finder = _Finder(problem.logged, logged)
    equal = finder.equal_duplicates()
    rest = [run for run in logged if run not in equal]
    near = finder.near_duplicates(rest) if problem.rules.finds_near_duplicates else {}
    copies = {}
    for run, original in (equal | near).items():
        code = Code.NEAR_DUPLICATE if run in near or original in near else Code.DUPLICATE
        finding = Finding.of(code, name=near.get(original, original).name)
        copies[logged[run].run] = ClassifiedRun(logged[run].run, "copy", finding)
    # Runs with no samples are all equal, so each counts unless its id shows that it is a copy.
    by_id = {identity(each.run.id): each.run for each in logged.values() if each.run not in copies}
    for run in (each.run for each in classified_runs if not len(each.run.stamps_ns)):
        if not (problem.rules.identifies_runs_by_events and id_proves_copy(run.id, problem.copies)):
            continue
        if (original := by_id.setdefault(identity(run.id), run)) is not run:
            code = Code.NEAR_DUPLICATE if len(original.stamps_ns) else Code.DUPLICATE
            copies[run] = ClassifiedRun(run, "copy", Finding.of(code, name=original.name))
    return [copies.get(classified.run, classified) for classified in classified_runs]


def _comparable(problem: Problem, run: Run) -> Run:
    if run.id and not problem.rules.uses_run_ids:
        run = replace(run, id="")
    # A trimmed export has other values of the clock variable than its original.
    return as_logged(problem, run)


class _Finder:
    """Maps each duplicate among the `runs` to its original."""

    def __init__(self, problem: Problem, runs: dict[Run, ClassifiedRun]) -> None:
        self._problem, self._runs = problem, runs
        self._entries: dict[Run, RunEntry] = {}

    def equal_duplicates(self) -> dict[Run, Run]:
        """Return the duplicates among runs with the same hash."""
        by_hash: dict[str, list[Run]] = defaultdict(list)
        for run in sorted(self._runs, key=lambda run: run.name):
            by_hash[run.content_hash].append(run)
        groups = [group for group in by_hash.values() if len(group) > 1]
        self._add_entries(run for group in groups for run in group)
        originals: dict[Run, Run] = {}
        for group in groups:
            originals |= self._duplicates_in(group)
        return {run: originals.get(original, original) for run, original in originals.items()}

    def _duplicates_in(self, group: Sequence[Run]) -> dict[Run, Run]:
        originals: dict[Run, Run] = {}
        firsts: dict[int | str, Run] = {}
        for run in group:
            key = int(run.stamps_ns[0]) if run.has_wall_clock else run.id
            if key and (first := firsts.setdefault(key, run)) is not run:
                facts = self._facts(run, first, Match(same_time=run.has_wall_clock))
                if self._is_duplicate(facts, [first, run]):
                    originals[run] = first
        rest = [run for run in group if run not in originals]
        original = max(rest, key=lambda run: (run.has_wall_clock, bool(run.id)))
        # Time zones are left to the search for near duplicates, which counts such pairs. One log
        # shows that equal runs are distinct only if it holds them all, each with its own start.
        ignored = Fact.TIME_ZONE
        starts_ns, sources = {int(run.stamps_ns[0]) for run in rest}, {run.source for run in rest}
        if len(starts_ns) < len(rest) or len(sources) > 1:
            ignored |= Fact.SAME_LOG
        for run in rest:
            if run is not original:
                facts = self._facts(run, original, Match()) & ~ignored
                if self._is_duplicate(facts, rest):
                    originals[run] = original
        return originals

    def near_duplicates(self, runs: Sequence[Run]) -> dict[Run, Run]:
        """Return the duplicates among `runs` that are rounded, thinned out, cut or shifted."""
        problem, runs = self._problem, sorted(runs, key=lambda run: run.content_hash)
        by_goal = {goal_of(run.id): run for run in runs if goal_of(run.id)}
        matches = [
            MatchedRuns(run, by_goal[goal_of(run.id)], Match())
            for run in runs
            if by_goal.get(goal_of(run.id), run) is not run
        ]
        matches += find_matches(problem, runs)
        self._add_entries(run for pair in matches for run in (pair.first, pair.second))
        pairs = [(pair.first, pair.second, self._facts(*pair)) for pair in matches]
        suspected = {
            min(first.content_hash, second.content_hash)
            for first, second, facts in pairs
            if decide("certify", problem.copies, facts)[0] is not Decision.DISTINCT
        }
        few = Fact.FEW_PAIRS if len(suspected) < _MANY_PAIRS else Fact.NONE
        groups: dict[Run, set[Run]] = {}
        for first, second, facts in pairs:
            if self._is_duplicate(facts | few, [first, second], near=True):
                group = groups.get(first, {first}) | groups.get(second, {second})
                groups |= dict.fromkeys(group, group)
        originals: dict[Run, Run] = {}
        for group in {id(group): group for group in groups.values()}.values():
            original = min(group, key=self._rank)
            originals |= dict.fromkeys(group - {original}, original)
        return originals

    def _rank(self, run: Run) -> tuple[bool, int, float, str, int]:
        """The original violates if any does. Next it has the most samples, and then digits."""
        problem = self._problem
        rounding = float((probe_rounding(problem, [run]) / (problem.high - problem.low)).sum())
        passes = not self._entries[run].violates
        return passes, -len(run.stamps_ns), rounding, run.content_hash, int(run.stamps_ns[0])

    def _add_entries(self, runs: Iterable[Run]) -> None:
        new = [run for run in dict.fromkeys(runs) if run not in self._entries]
        for run, fingerprint in zip(new, fingerprints_of(self._problem, new), strict=True):
            violates, finding = self._runs[run].run_class == "violation", self._runs[run].finding
            self._entries[run] = RunEntry(
                run.name,
                run.content_hash,
                run.id,
                "test",
                violates,
                finding,
                fingerprint,
                run,
                run.source,
            )

    def _facts(self, run: Run, other: Run, match: Match) -> Fact:
        return pair_facts(self._entries[run], self._entries[other], match)

    def _is_duplicate(self, facts: Fact, runs: Sequence[Run], *, near: bool = False) -> bool:
        """Return what the table decides from `facts`, or raise a refusal that names `runs`."""
        decision, _ = decide("certify", self._problem.copies, facts)
        if decision in (Decision.DISTINCT, Decision.DUPLICATE):
            return decision is Decision.DUPLICATE
        both = f"{runs[0].place} and {runs[1].place}"
        if decision is Decision.CONFLICT:
            violating = next(run for run in runs if self._entries[run].violates)
            reason = self._runs[violating].reason
            cause = f"{both} are one recording, but only {violating.name!r} {reason}"
            advice = Remedy.EXPORTS()
        else:
            exception = " but for rounding or cutting" if near else ""
            cause = (
                f"{both} hold the same samples{exception}, and their stamps cannot tell whether "
                "one is a copy"
            )
            advice = Remedy.COPIES(source=self._problem.source)
        raise Refusal(cause, advice, [run.name for run in runs], spends_runs=False)
