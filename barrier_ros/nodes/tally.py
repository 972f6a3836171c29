"""Counts runs as they are recorded, the way `certify` will count them."""

from collections import Counter

import numpy as np

from barrier_ros.problem.model import Problem
from barrier_ros.runs.accounting import Standing, account_for
from barrier_ros.runs.assembly import Sample
from barrier_ros.runs.cutting import Cutter
from barrier_ros.runs.run import Flaw, Run


class Tally:
    """Holds the current run up to its horizon, and of earlier ones only their count."""

    def __init__(self, problem: Problem, *, marked: bool = False) -> None:
        self.cutter = Cutter(problem, marked=marked)
        self.standings: Counter[Standing] = Counter()
        self.last = ""  # what became of the last run
        self.too_fast = ""  # a contradiction of the declared bounds, for which `certify` refuses
        self._problem = problem
        self._open = self._parked = False
        self._samples: list[Sample] = []
        self._flaws: list[Flaw] = []

    def feed(self, samples: list[Sample]) -> None:
        for sample in samples:
            place = self.cutter.feed(sample)
            if place == "outside":
                if sample.after_jump and self._samples:
                    self.close()
                continue
            if place != "next":
                if place == "first" and self._samples:
                    self.close()
                self._open, self._samples = True, []
                self._flaws = [Flaw(0, self.cutter.start_flaw)] if self.cutter.start_flaw else []
            self._parked = self.cutter.waiting
            if not self._past_horizon():
                if sample.flaw and not self._flaws:
                    self._flaws = [Flaw(len(self._samples) - bool(sample.dropped), sample.flaw)]
                if not sample.dropped:
                    self._samples.append(sample)

    def mark(self, active: bool) -> bool:
        """As `Cutter.mark`."""
        if changed := self.cutter.mark(active):
            self.close()
            self._open = active
        return changed

    def close(self) -> None:
        """Count the current run, if there is one."""
        if self._open and not self._parked:
            stamps_ns = np.array([sample.stamp_ns for sample in self._samples], dtype=np.int64)
            states = np.array([sample.state for sample in self._samples], dtype=np.float64)
            run = Run("", stamps_ns, states, flaws=tuple(self._flaws))
            account = account_for(self._problem, run)
            self.standings[account.standing] += 1
            name = f"run {self.standings.total()}"
            self.last = f"{name} {account.reason or 'is complete'}"
            if account.excess:
                self.too_fast = f"{name} {account.excess}"
        self._open = self._parked = False
        self._samples, self._flaws = [], []

    def _past_horizon(self) -> bool:
        samples = self._samples
        return bool(samples) and (
            samples[-1].stamp_ns - samples[0].stamp_ns >= self._problem.horizon_ns
        )
