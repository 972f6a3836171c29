"""Adds up the filter's decisions on one log, and joins them into episodes."""

import math
from collections.abc import Callable

import numpy as np

from barrier_ros.arrays import NS_PER_S
from barrier_ros.monitoring.filter.safety_filter import FilteredCommand
from barrier_ros.monitoring.trial.results import (
    Episode,
    LogTrial,
    Moment,
    Outcome,
    Totals,
    longest_episodes,
)

# An episode goes on across a break of up to this length.
_MAX_BREAK_NS = NS_PER_S // 2


def outcome_of(result: FilteredCommand) -> Outcome:
    """Return what the filter has done to a command that was not zero, given its `result`."""
    if not any(result.command.values()):
        return "stopped"
    if result.steered:
        return "steered"
    return "slowed" if result.fraction < 1 else "unchanged"


class Tally:
    """Takes the decisions on the log named `log` in order. Each holds until the next."""

    def __init__(self, log: str) -> None:
        self.result: FilteredCommand | None = None  # in force, or None if there is no command
        self._log, self._totals = log, Totals()
        self._longest: list[Episode] = []
        self._episode: Episode | None = None
        self._fractions: list[tuple[float, float]] = []
        self._since_ns = self._changed_ns = 0

    def add(
        self, now_ns: int, time_s: float, result: FilteredCommand, moment: Callable[[], Moment]
    ) -> None:
        """Take a `result`, at `time_s` in the log. `moment` describes it, if that is needed."""
        self._replace(now_ns, time_s, result)
        if outcome_of(result) == "unchanged":
            return
        if not (self._episode and 0 <= now_ns - self._changed_ns <= _MAX_BREAK_NS):
            self._end_episode()
            self._episode = Episode(self._log, time_s, moment())
        elif result.fraction < self._episode.worst.fraction:
            self._episode.worst = moment()
        self._changed_ns = now_ns

    def end_command(self, now_ns: int, time_s: float) -> None:
        """Note that there is no command from `now_ns` on, which is `time_s` in the log."""
        self._replace(now_ns, time_s, None)

    def finish(self, *, on_another_clock: bool) -> LogTrial:
        """Return the result for the log. Call `end_command` first."""
        self._end_episode()
        fractions = np.array(self._fractions).reshape(-1, 2)
        return LogTrial(self._log, self._totals, self._longest, fractions, on_another_clock)

    def _replace(self, now_ns: int, time_s: float, result: FilteredCommand | None) -> None:
        last, totals = self.result, self._totals
        if last and (seconds := (now_ns - self._since_ns) / NS_PER_S) > 0:
            outcome = outcome_of(last)
            totals.by_outcome[outcome] = totals.by_outcome.get(outcome, 0.0) + seconds
            totals.passed_s += last.fraction * seconds
            if self._episode and outcome != "unchanged":
                totals.by_cause[last.kind] = totals.by_cause.get(last.kind, 0.0) + seconds
                self._episode.changed_s += seconds
                self._episode.passed_s += last.fraction * seconds
                self._changed_ns = now_ns
        if (last and last.fraction) != (result and result.fraction):
            self._fractions.append((time_s, result.fraction if result else math.nan))
        self.result, self._since_ns = result, now_ns

    def _end_episode(self) -> None:
        if self._episode and self._episode.changed_s:
            self._totals.episodes += 1
            self._longest = longest_episodes([*self._longest, self._episode])
        self._episode = None
