"""Reads from the pilot logs what each part of a draft needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from barrier_ros.errors import InputError
from barrier_ros.init import pilot_runs, suggest_limits
from barrier_ros.init.choose_commands import (
    choose_odometry,
)
from barrier_ros.init.choose_variables import Choice
from barrier_ros.init.draft_filter import SPEEDS, FilterDraft, draft_filter, topics_to_read
from barrier_ros.init.measure_errors import with_measured_errors
from barrier_ros.init.recordings import Recording, Topics, read_recordings
from barrier_ros.init.suggest_limits import Suggestion, Timing
from barrier_ros.inspect.summarize_logs import problem_for_reading
from barrier_ros.inspect.summary import LogSummary, Stream
from barrier_ros.logs.read_runs import Logs
from barrier_ros.problem.value_parsing import Entry
from barrier_ros.progress import Progress


@dataclass(frozen=True)
class Variables:
    """Some variables from one stream, and their pilot runs."""

    stream: Stream
    pilots: pilot_runs.Pilots
    timing: Timing
    suggestions: list[Suggestion]


@dataclass(frozen=True)
class PilotLogs:
    """The pilot logs, and the summaries of a few of them."""

    logs: Logs
    summaries: list[LogSummary]
    summary: LogSummary  # merged
    table: Mapping[str, Any]
    truth: Stream | None
    progress: Progress

    def variables(self, stream: Stream, choices: Sequence[Choice]) -> Variables:
        """Read the pilot runs of `choices` in `stream`, and suggest their limits."""
        read = partial(self.logs.runs, progress=self.progress)
        pilots = pilot_runs.read_pilots(self.summaries, stream, choices, self.table, read)
        choices = suggest_limits.detect_angles(choices, pilots.runs)
        other_step_s = pilot_runs.slowest_step(stream, choices)
        timing = suggest_limits.suggest_timing(pilots.runs, other_step_s)
        suggestions = suggest_limits.suggest_variables(choices, pilots.runs, timing)
        return Variables(stream, pilots, timing, suggestions)

    def recordings(self, variables: Variables, topics: Topics) -> tuple[list[Recording], Topics]:
        """Read `topics` and the truth from the bags of `variables`. Return them with all topics."""
        if self.truth:
            namespace = pilot_runs.robot_namespace(self.summaries, self.truth.name)
            topics = topics._replace(truth=self.truth.name.removeprefix(namespace))
        settings = variables.pilots.settings
        problem = problem_for_reading(variables.pilots.sources, self.summary.path, **settings)
        return read_recordings(self.logs, problem, topics, self.progress), topics

    def measured(self, variables: Variables) -> Variables:
        """Return `variables` with the errors of their pose measured, if there is a truth."""
        if not self.truth:
            return variables
        recordings, topics = self.recordings(variables, Topics())
        found = variables.suggestions, variables.pilots.runs, recordings, topics.truth
        return replace(variables, suggestions=with_measured_errors(*found))

    def speeds_and_filter(
        self, topic: str | None, commands: str | None, footprint: Entry
    ) -> tuple[Variables, FilterDraft]:
        """Draft the filter for a robot of that `footprint`, with the user's choice of topics."""
        if self.summary.kind != "bag":
            raise InputError(f"{self.summary.path}: is a table, and the safety filter needs bags")
        odometry = choose_odometry(self.summary, topic, self.truth.name if self.truth else None)
        speeds = self.variables(odometry, SPEEDS)
        source = speeds.pilots.sources[SPEEDS[0].name]
        recordings, topics = self.recordings(
            speeds, topics_to_read(self.summary, odometry, source, commands)
        )
        return speeds, draft_filter(self.summary, recordings, topics, source, footprint)
