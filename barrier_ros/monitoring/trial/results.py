"""What the safety filter would have done to the commands of some logs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from barrier_ros.arrays import Floats
from barrier_ros.runs.run import Run

Outcome = Literal["unchanged", "slowed", "steered", "stopped"]
CHANGES: tuple[Outcome, ...] = ("slowed", "steered", "stopped")

LISTED_EPISODES = 10


class Place(NamedTuple):
    """The robot's pose in a `frame`, in metres and radians."""

    frame: str
    x: float
    y: float
    yaw: float


class Scene(NamedTuple):
    """What the filter saw. Each member has the shape [count, 2], in the base's frame."""

    returns: Floats
    requested_area: Floats  # the corners of the stopping area of the recorded command
    passed_area: Floats  # the same for the command that the filter would have sent


@dataclass(frozen=True, eq=False)
class Moment:
    """One decision of the filter."""

    time_s: float  # from the start of the log, on the clock of the receive times
    stamp_ns: int  # on the clock of the samples' stamps
    outcome: Outcome
    fraction: float
    cause: str
    requested: dict[str, float]
    passed: dict[str, float]
    state: dict[str, float]  # the measured variables, or none before the first sample
    place: Place | None
    scene: Scene | None  # There is none if no scan was tested.


@dataclass(eq=False)
class Episode:
    """A time in which the filter changes the commands, apart from short breaks."""

    log: str
    start_s: float  # from the start of the log
    worst: Moment  # the first decision with the lowest fraction
    changed_s: float = 0.0  # without the breaks
    passed_s: float = 0.0  # that time, weighted by the passed fraction
    run: str = ""  # the run that holds `worst`, if there is one

    @property
    def mean_fraction(self) -> float:
        """The mean of the passed fraction while the commands are changed."""
        return self.passed_s / self.changed_s


@dataclass(eq=False)
class Totals:
    """Seconds on the clock of the stamps. Only a command that is not zero counts."""

    by_outcome: dict[Outcome, float] = field(default_factory=dict)
    by_cause: dict[str, float] = field(default_factory=dict)  # by `FilteredCommand.kind`
    passed_s: float = 0.0  # the time, weighted by the passed fraction
    episodes: int = 0

    @property
    def commanded_s(self) -> float:
        """The time with a command."""
        return sum(self.by_outcome.values())

    @property
    def changed_s(self) -> float:
        """The time in which the command is slowed, steered or stopped."""
        return sum(self.by_outcome.get(outcome, 0.0) for outcome in CHANGES)

    @property
    def mean_fraction(self) -> float | None:
        """The mean of the passed fraction, or None if there is no command."""
        return self.passed_s / self.commanded_s if self.commanded_s else None

    @property
    def causes(self) -> list[tuple[str, float]]:
        """Each kind of cause with its seconds, the commonest first."""
        return sorted(self.by_cause.items(), key=lambda item: -item[1])

    def share(self, *outcomes: Outcome) -> float:
        """Return the share of the time with a command that has one of these `outcomes`."""
        seconds = sum(self.by_outcome.get(outcome, 0.0) for outcome in outcomes)
        return seconds / self.commanded_s if seconds else 0.0


@dataclass(frozen=True, eq=False)
class LogTrial:
    """The result for one bag."""

    log: str
    totals: Totals
    longest: list[Episode]  # at most `LISTED_EPISODES`, the longest first
    # [count, 2]: a time from the log's start, and the passed fraction from then on. That is NaN
    # while there is no command.
    fractions: Floats
    on_another_clock: bool  # The stamps do not show how long the messages took to arrive.


class Trial:
    """The results for all logs.

    Args:
        logs: The result for each bag.
        runs: The runs of all logs, from which each episode gets the name of its run.
    """

    def __init__(self, logs: Sequence[LogTrial], runs: Sequence[Run]) -> None:
        self.logs = logs
        self.totals = totals = Totals(
            passed_s=sum(each.totals.passed_s for each in logs),
            episodes=sum(each.totals.episodes for each in logs),
        )
        for each in logs:
            for outcome, seconds in each.totals.by_outcome.items():
                totals.by_outcome[outcome] = totals.by_outcome.get(outcome, 0.0) + seconds
            for kind, seconds in each.totals.by_cause.items():
                totals.by_cause[kind] = totals.by_cause.get(kind, 0.0) + seconds
        self.longest = longest_episodes([episode for each in logs for episode in each.longest])
        for episode in self.longest:
            # After a jump of the clock, several runs may hold the same stamp.
            episode.run = " or ".join(run.name for run in runs if _holds(run, episode))
        tried = {each.log for each in logs}
        # These logs hold no commands and no scans.
        self.tables = list(dict.fromkeys(run.source for run in runs if run.source not in tried))


def longest_episodes(episodes: Sequence[Episode]) -> list[Episode]:
    """Return the `LISTED_EPISODES` longest of `episodes`, the longest first."""
    return sorted(episodes, key=lambda episode: -episode.changed_s)[:LISTED_EPISODES]


def _holds(run: Run, episode: Episode) -> bool:
    if run.source != episode.log or not len(run.stamps_ns):
        return False
    return bool(run.stamps_ns[0] <= episode.worst.stamp_ns <= run.stamps_ns[-1])
