"""Works out the settings for reading the pilot logs, and reads their runs."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from barrier_ros.arrays import NS_PER_S, NS_PER_SI_UNIT
from barrier_ros.errors import InputError
from barrier_ros.init.choose_variables import Choice
from barrier_ros.inspect.summarize_logs import problem_for_reading
from barrier_ros.inspect.summary import LogSummary, Stream
from barrier_ros.logs.bags.bag_paths import is_bag
from barrier_ros.problem.model import Problem
from barrier_ros.runs.action_status import status_topic
from barrier_ros.runs.run import Run

_MAX_SUMMARIZED = 3
_STAMP_FIELDS = ("timestamp", "time_us", "time_usec", "time_boot_ms", "stamp", "time")
# The outermost actions come first, because each may call those after it.
_MISSION_ACTIONS = (
    *("follow_gps_waypoints", "follow_waypoints", "navigate_through_poses", "navigate_to_pose"),
    *("move_action", "execute_trajectory", "follow_joint_trajectory"),
)


@dataclass(frozen=True)
class Pilots:
    """The pilot runs, and the parts of a problem file with which they were read."""

    runs: list[Run]  # each with two samples or more, all finite
    sources: dict[str, dict[str, Any]]  # each variable's keys that say where a log holds it
    settings: dict[str, Any]  # the problem file's keys `table`, `time` and `start`
    not_finite: int  # the number of samples with a value that is not finite


def logs_to_summarize(logs: Sequence[Path]) -> list[Path]:
    """Return a few `logs` of one kind, evenly spread, since little may happen in the first."""
    same_kind = [log for log in logs if is_bag(log) == is_bag(logs[0])]
    return same_kind[:: math.ceil(len(same_kind) / _MAX_SUMMARIZED)]


def merge_summaries(summaries: Sequence[LogSummary]) -> LogSummary:
    """Return the first of `summaries`, with each field's range from the log where it is widest."""
    streams = [stream for summary in summaries for stream in summary.streams]

    def widest(stream: Stream) -> Stream:
        same = [s for s in streams if summaries[0].kind == "table" or s.name == stream.name]
        by_span = sorted((field for each in same for field in each.fields), key=lambda f: f.span)
        # A stamp field keeps its own range, which is later compared with this log's duration.
        by_span += [field for field in stream.fields if field.name in _STAMP_FIELDS]
        ranges = {field.name: field for field in by_span}
        fields = [replace(f, min=ranges[f.name].min, max=ranges[f.name].max) for f in stream.fields]
        step_s = max(each.longest_step_s or 0 for each in same)
        return replace(stream, fields=fields, longest_step_s=step_s)

    return replace(summaries[0], streams=[widest(stream) for stream in summaries[0].streams])


def actions_in(summary: LogSummary) -> list[str]:
    """Return the actions in `summary`, starting with the likeliest to be the mission."""
    suffix = status_topic("")
    counts = {
        s.name.removesuffix(suffix): s.count for s in summary.streams if s.name.endswith(suffix)
    }

    def rank(action: str) -> tuple[int, int]:
        name = action.rpartition("/")[2]
        return (*_MISSION_ACTIONS, name).index(name), counts[action]  # Unknown actions come last.

    return sorted((action for action, count in counts.items() if count), key=rank)


def read_pilots(
    summaries: Sequence[LogSummary],
    stream: Stream,
    choices: Sequence[Choice],
    table: Mapping[str, Any],
    read: Callable[[Problem], list[Run]],
) -> Pilots:
    """Return the pilot runs of the variables `choices` in `stream`, which `read` reads."""
    summary = summaries[0]
    settings: dict[str, Any] = {"table": dict(table)}
    if summary.time_unit_guessed and (summary.time_unit != "s" or (stream.rate_hz or 0) < 2):
        settings["table"]["time_unit"] = summary.time_unit
    if time := _stamp_field(stream):
        settings["time"] = time
    namespace = robot_namespace(summaries, stream.name)
    topic = stream.name.removeprefix(namespace)
    sources = {choice.name: _source_keys(summary, stream, choice, topic) for choice in choices}
    max_gap = min(max(10 * (stream.longest_step_s or 1), 10 * slowest_step(stream, choices)), 3600)

    def runs_with(**start: Any) -> list[Run]:
        gap = max(max_gap, 1e-3)
        return read(problem_for_reading(sources, summary.path, **settings, **start, max_gap=gap))

    for action in actions_in(summary):
        # Any other action, such as a gripper's, is probably only a small part of the task.
        if action.rpartition("/")[2] not in _MISSION_ACTIONS:
            break
        start = {"action": action.removeprefix(namespace)}
        try:
            runs = runs_with(start=start)
        except InputError:
            continue  # One of the pilots has no goal of this action.
        if any(run.ending == "arrived" and len(run.stamps_ns) > 1 for run in runs):
            return _usable_pilots(runs, sources, settings | {"start": start}, summary.path)
    return _usable_pilots(runs_with(), sources, settings, summary.path)


def slowest_step(stream: Stream, choices: Sequence[Choice]) -> float:
    """Return the longest step in seconds of any other source that `choices` need from `stream`."""
    if stream.tf:
        return max((edge.longest_step_s or 0 for edge in stream.links[1:]), default=0)
    counts = {f.count for f in stream.fields if f.name in {choice.field for choice in choices}}
    return 2 * (stream.duration_s or 0) / min(counts) if len(counts) > 1 else 0


def _stamp_field(stream: Stream) -> dict[str, str] | None:
    """For messages with no header, find a field that advances at the pace of the receive times."""
    if stream.time != "receive" or not stream.duration_s:
        return None
    spans = {each.name: each.span for each in stream.fields}
    for name in _STAMP_FIELDS:
        for unit, unit_ns in NS_PER_SI_UNIT.items():
            if 0.5 < spans.get(name, 0) / (NS_PER_S / unit_ns) / stream.duration_s < 2:
                return {"field": name, "unit": unit}
    return None


def robot_namespace(summaries: Sequence[LogSummary], topic: str) -> str:
    """Return the namespace of `topic` if the pilots come from several robots, and otherwise ""."""
    in_all = all(any(stream.name == topic for stream in each.streams) for each in summaries)
    return match[0] if not in_all and (match := re.match(r"/[^/]+/", topic)) else ""


def _source_keys(summary: LogSummary, stream: Stream, choice: Choice, topic: str) -> dict[str, Any]:
    keys: dict[str, Any] = {"angle": True} if choice.role == "angle" else {}
    if stream.tf:
        keys |= {} if stream.name == "/tf" else {"topic": topic}
        return keys | {"tf": {"parent": stream.tf[0], "child": stream.tf[1]}, "field": choice.field}
    if len(children := stream.child_frames) > 1:
        keys["child_frame"] = max(children, key=children.__getitem__)
    if summary.kind == "bag":
        keys |= {"topic": topic, "field": choice.field}
        # With a single publisher no value needs holding, which keeps the margins smaller.
        one_publisher = all(each.count == stream.count for each in stream.fields)
        if "[" in choice.field and choice.role == "joint" and one_publisher:
            keys["held"] = False
        return keys
    return keys if choice.field == choice.name else {**keys, "column": choice.field}


def _usable_pilots(
    runs: Sequence[Run], sources: dict[str, dict[str, Any]], settings: dict[str, Any], path: str
) -> Pilots:
    usable = []
    for run in runs:
        kept = np.asarray((np.abs(run.states) < 1e14).all(axis=1))
        kept[run.ending_index + 1 :] = False
        if kept.sum() >= 2:
            usable.append(replace(run, stamps_ns=run.stamps_ns[kept], states=run.states[kept]))
    if not usable:
        cause = f"{path}: holds no run with two samples whose values are all finite"
        flaws = [f"it {flaw.text}" for run in runs for flaw in run.flaws[:1]]
        raise InputError("; ".join([cause, *flaws[:1]]))
    not_finite = sum(int((~np.isfinite(run.states)).any(axis=1).sum()) for run in runs)
    return Pilots(usable, sources, settings, not_finite)
