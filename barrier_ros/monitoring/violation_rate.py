"""Tests, after every run, whether runs violate more often than the certificate allows."""

from collections.abc import Sequence

import numpy as np

# The chance of ever warning about a robot whose true rate is at most ε.
FALSE_WARNING_RISK = 0.01
_ALTERNATIVES = 16


class DriftTest:
    """A mixture of likelihood ratios, over the higher rate and the run at which it set in.

    At a true rate of at most ε each ratio is a non-negative supermartingale that starts at 1, and
    so is the mixture. By Ville's inequality it ever reaches 1/α with probability at most α.
    Mixing over the onset keeps a long healthy record from hiding a recent change.

    ε may change between runs: each factor still has a mean of at most 1 under the ε of its run.
    """

    def __init__(self, epsilon: float) -> None:
        self._epsilon = epsilon
        rates = np.geomspace(epsilon, 1.0, _ALTERNATIVES + 2)[1:-1]
        self._if_violated = rates / epsilon
        self._if_kept = (1 - rates) / (1 - epsilon) if epsilon < 1 else np.ones_like(rates)
        self.ratios = np.zeros_like(rates)
        self.runs = 0
        self.violations = 0
        self.exceeded: float | None = None  # the ε for which the runs were too many

    @property
    def drifted(self) -> bool:
        return self.exceeded is not None

    def resume(
        self, runs: int, violations: int, ratios: Sequence[float], exceeded: float | None
    ) -> None:
        """Go on from where another test of the same B stands."""
        self.runs, self.violations, self.exceeded = runs, violations, exceeded
        self.ratios = np.array(ratios, dtype=np.float64)

    def add(self, violated: bool) -> None:
        self.runs += 1
        self.violations += violated
        if self.drifted:
            return
        # Onset j weighs 1/(j(j+1)), which leaves 1/(runs+1) for the onsets still to come.
        self.ratios += 1 / (self.runs * (self.runs + 1))
        self.ratios *= self._if_violated if violated else self._if_kept
        mixture = self.ratios.mean() + 1 / (self.runs + 1)
        if mixture >= 1 / FALSE_WARNING_RISK:
            self.exceeded = self._epsilon
