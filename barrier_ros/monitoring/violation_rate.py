"""Tests, after every run, whether runs violate more often than the certificate allows."""

from collections.abc import Sequence

import numpy as np

# This bounds the probability of ever warning about a robot whose true rate is at most ε.
FALSE_WARNING_RISK = 0.01
_ALTERNATIVES = 16


class DriftTest:
    """A sequential test of whether the rate of violations has risen above `epsilon`.

    It mixes likelihood ratios over the higher rate and over its onset, the run at which it began.
    At a true rate of at most ε each ratio is a non-negative supermartingale that starts at 1, and
    so is the mixture. By Ville's inequality it ever reaches 1/α with probability at most α.
    Mixing over the onset keeps a long healthy record from hiding a recent change.

    ε may change between runs: each factor still has a mean of at most 1 under the ε of its run.
    An ε of 1 is never exceeded, so it only counts the runs.
    """

    def __init__(self, epsilon: float) -> None:
        self._epsilon = epsilon
        rates = np.geomspace(epsilon, 1.0, _ALTERNATIVES + 2)[1:-1]
        self._violation_factors = rates / epsilon
        self._success_factors = (1 - rates) / (1 - epsilon) if epsilon < 1 else np.ones_like(rates)
        self.ratios = np.zeros_like(rates)
        self.runs = 0
        self.violations = 0
        self.exceeded: float | None = None  # This is the ε that was found to be exceeded.

    @property
    def drifted(self) -> bool:
        """Whether the rate has been found to exceed ε. Once true, it stays true."""
        return self.exceeded is not None

    def resume(
        self, runs: int, violations: int, ratios: Sequence[float], exceeded: float | None
    ) -> None:
        """Continue an earlier test of the same B, whose attributes are the arguments."""
        self.runs, self.violations, self.exceeded = runs, violations, exceeded
        self.ratios = np.array(ratios, dtype=np.float64)

    def add(self, violated: bool) -> None:
        """Count one more run, which has `violated` the claim or not."""
        self.runs += 1
        self.violations += violated
        if self.drifted:
            return
        # Onset j has the weight 1/(j(j+1)), which leaves 1/(runs+1) for later onsets.
        self.ratios += 1 / (self.runs * (self.runs + 1))
        self.ratios *= self._violation_factors if violated else self._success_factors
        mixture = self.ratios.mean() + 1 / (self.runs + 1)
        if mixture >= 1 / FALSE_WARNING_RISK:
            self.exceeded = self._epsilon
