"""Works out which independence the runs have, and so how much they say about the risk."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from barrier_ros.arrays import Bools, Ints
from barrier_ros.errors import Refusal
from barrier_ros.findings.refusal_advice import Remedy
from barrier_ros.problem.model import Problem
from barrier_ros.stats.chains import NO_RUN, Chains
from barrier_ros.stats.groups import count_groups, group_labels, sorted_by_outcome
from barrier_ros.stats.run_table import UNKNOWN, RunTable, is_in_bag_folder
from barrier_ros.stats.split import Role, split

_LATER_PART = re.compile(r"_0*[1-9]\d*\.(mcap|db3)(\.\w+)?$")


@dataclass(frozen=True)
class Independence:
    """What a risk bound assumes about its n runs, and where they come from."""

    chained: bool = False
    interleaved: bool = False  # the fresh runs form several chains that grow side by side
    # This many of the n runs may depend on a run that made B, or on another group. They count if
    # they violate, but not if they pass.
    discounted: int = 0
    groups: int = 0  # under `group`: how many count
    group_violations: int = 0  # the sum of their fractions of violating runs, rounded up
    days: int = 0  # 0 if no run has wall-clock stamps
    logs: int = 0  # 0 if no run's log is known

    def counts(self, k: int, n: int) -> tuple[int, int]:
        """Return the counts that `epsilon_for` takes, if `k` of `n` runs count against B."""
        if self.groups or self.group_violations:
            return self.group_violations, self.groups
        # The halves of interleaved chains may differ in size, so half of k is rounded up.
        return k + k % 2 * self.interleaved, max(n - self.discounted, 0)


class Dependence:
    """The chains and groups of the counted runs of `problem`, which are the rows of `table`.

    Its own `problem` says whether the runs were found to be chained.
    """

    def __init__(self, problem: Problem, table: RunTable) -> None:
        self.table, self.chains = table, Chains(problem, table)
        if problem.chained is None and problem.rules.allows_for_dependence:
            found = self.chains.detected and not problem.found_chained
            problem = replace(problem, found_chained=True) if found else problem
        self.problem = problem

    @cached_property
    def days(self) -> Ints:
        """A number for the day of each run, or UNKNOWN."""
        return group_labels("day", self.table)

    @cached_property
    def groups(self) -> Ints:
        """A number for the group of each run, or UNKNOWN. The problem must set `group`."""
        group = self.problem.group
        assert group
        return self.days if group == "day" else group_labels(group, self.table)

    def split(self, hashes: Mapping[str, str]) -> dict[str, Role]:
        """Return each run's role by name. `hashes` has their content hashes, in the rows' order."""
        return split(self.problem, hashes, self.chains, self.groups if self.problem.group else None)

    def refuse_unsound_groups(
        self, in_use: Bools, failed: Bools, names: Sequence[str], sources: Mapping[int, str]
    ) -> None:
        """Raise a Refusal if the runs `in_use` have no groups, or groups that follow the outcome.

        `failed`, `names` and `sources` describe the runs, by row.
        """
        if not (group := self.problem.group):
            return
        if not count_groups(self.groups[in_use]):
            lack = "has wall-clock stamps" if group == "day" else "has a `source`"
            remedy = Remedy.DATED_RUNS() if group == "day" else Remedy.RUNS_FROM_LOGS()
            raise Refusal(f"group is {group}, but no run {lack}", remedy, spends_runs=False)
        for source in dict.fromkeys(sources.values()) if group == "log" else ():
            if _LATER_PART.search(source) and is_in_bag_folder(source):
                cause = (
                    f"group is log, but {source} is a later part of a bag, and no log of its own"
                )
                raise Refusal(cause, Remedy.WHOLE_BAG(), spends_runs=False)
        if rows := sorted_by_outcome(group, self.table, failed, sources):
            raise Refusal(
                f"group is {group}, but the {group} of the run {names[rows[0]]!r} seems to collect "
                "runs that failed, so they would count as only one group",
                Remedy.UNSORTED_GROUPS(group=group),
                [names[row] for row in rows],
                spends_runs=False,
            )

    def independence(
        self, in_n: Bools, in_k: Bools, trained: Bools, *, extended: bool = False
    ) -> Independence:
        """Return what the risk bound assumes about the runs `in_n`.

        Args:
            in_n, in_k: Whether each run counts in n, and in k.
            trained: Whether each run was set aside to make B.
            extended: Whether the runs in n are the fresh runs of an extension.
        """
        problem = self.problem
        days, logs = count_groups(self.days[in_n]), count_groups(self.table["log"][in_n])
        found = Independence(problem.is_chained, days=days, logs=logs)
        if problem.group:
            fractions, counts = zip(*self.group_fractions(in_n, in_k), strict=True)
            discounted = int((in_n & ~self._independent_runs(in_n)).sum())
            total = math.ceil(sum(fractions))
            return replace(found, discounted=discounted, groups=sum(counts), group_violations=total)
        if not problem.is_chained:
            return found
        if extended:
            discounted = int((in_n & ~self._independent_runs(in_n)).sum())
            # Format 1 and 2 do not say where the last run that made B ended.
            discounted = max(discounted, int(np.isnan(self.table["last"][trained]).all()))
            interleaved = self.chains.are_interleaved(in_n)
            return replace(found, discounted=discounted, interleaved=interleaved)
        if problem.method == "holdout":
            return replace(found, discounted=min(self._loose_ends(trained), int(in_n.sum())))
        return found

    def group_fractions(self, in_n: Bools, in_k: Bools) -> list[tuple[Fraction, bool]]:
        """Return each group's fraction of violating runs, and whether the group is independent.

        The groups come in the order of their first runs. A run in no known group is one by itself.
        """
        labels = np.where(self.groups == UNKNOWN, -2 - np.arange(len(in_n)), self.groups)[in_n]
        _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
        sizes, independent, violations = (
            np.bincount(inverse, mask[in_n]).astype(int).tolist()
            for mask in (in_n, self._independent_runs(in_n), in_k)
        )
        return [
            (
                min(Fraction(violations[g], independent[g] or sizes[g]), Fraction(1)),
                independent[g] > 0,
            )
            for g in np.lexsort((first, self.table["start_ns"][in_n][first])).tolist()
        ]

    def _independent_runs(self, in_n: Bools) -> Bools:
        """Return which of the runs `in_n` depend neither on another run nor on another group."""
        independent, labels = in_n.copy(), in_n.astype(np.int64)
        if self.problem.group:
            labels = self.groups
            independent &= ~np.isin(labels, [UNKNOWN, *np.unique(labels[~in_n])])
        if not self.problem.is_chained:
            return independent
        chains = self.chains
        previous = chains.observed_links if chains.detected else chains.links
        runs = np.flatnonzero((previous != NO_RUN) & (labels != labels[previous]))
        for run in runs[chains.starts_ns[runs].argsort(kind="stable")].tolist():
            pair = [previous[run], run]
            if (independent[pair] | ~in_n[pair]).all():
                independent[run if in_n[run] else previous[run]] = False
        return independent

    def _loose_ends(self, trained: Bools) -> int:
        """Return how many of the other runs may be unrecognised neighbours of `trained` runs."""
        chains, previous = self.chains, self.chains.links
        first = chains.has_samples & (previous == NO_RUN)
        last = chains.has_samples & ~np.isin(np.arange(len(previous)), previous)
        if first.sum() <= 1:
            return 0
        # On one clock the training runs come first, so no other run can precede them.
        return int(
            (trained & last).sum() + (0 if chains.share_a_clock else (trained & first).sum())
        )
