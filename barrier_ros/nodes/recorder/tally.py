"""Counts runs as they are recorded, the way `certify` will count them."""

from collections import Counter
from collections.abc import Sequence

from barrier_ros.problem.model import Problem
from barrier_ros.runs.accounting import Standing, account_for
from barrier_ros.runs.collecting import RunCollector
from barrier_ros.runs.run import Sample


class Tally:
    """Holds the current run up to its horizon, and of earlier ones only their count."""

    def __init__(self, problem: Problem, *, marked: bool = False) -> None:
        self._problem = problem
        self._collector = RunCollector(problem, marked=marked, to_horizon=True)
        self.cutter = self._collector.cutter
        self.standings: Counter[Standing] = Counter()
        self.last = ""  # what became of the last run
        self.too_fast = ""  # a contradiction of the declared bounds, for which `certify` refuses

    def add(self, samples: Sequence[Sample]) -> None:
        self._collector.add(samples)
        self._count()

    def mark(self, active: bool) -> None:
        self._collector.mark(active)
        self._count()

    def end(self) -> None:
        self._collector.end()
        self._count()

    def _count(self) -> None:
        for run in self._collector.take_ended():
            account = account_for(self._problem, run)
            self.standings[account.standing] += 1
            name = f"run {self.standings.total()}"
            self.last = f"{name} {account.reason or 'is complete'}"
            if account.excess:
                self.too_fast = f"{name} {account.excess}"
