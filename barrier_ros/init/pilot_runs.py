"""Settles how to read the pilots, and reads them."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from barrier_ros.errors import InputError
from barrier_ros.init.choose_variables import Choice
from barrier_ros.inspect.summarize_logs import reading_problem
from barrier_ros.inspect.summary import LogSummary, Stream
from barrier_ros.logs.bags.folder import is_bag
from barrier_ros.problem.model import Problem
from barrier_ros.runs.action_status import status_topic
from barrier_ros.runs.run import Run

_SURVEYED = 3
_OWN_STAMPS = ("timestamp", "time_us", "time_usec", "time_boot_ms", "stamp", "time")
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
# The outermost first, since each may call those after it.
_MISSIONS = (
    *("follow_gps_waypoints", "follow_waypoints", "navigate_through_poses", "navigate_to_pose"),
    *("move_action", "execute_trajectory", "follow_joint_trajectory"),
)


@dataclass(frozen=True)
class Pilots:
    runs: list[Run]  # each with two samples or more, all finite
    sources: dict[str, dict[str, Any]]  # each variable's keys that say where a log holds it
    settings: dict[str, Any]  # of the problem file: table, time and start
    not_finite: int


def worth_surveying(logs: Sequence[Path]) -> list[Path]:
    """A few of one kind, spread over all: the first may be one in which little happens."""
    alike = [log for log in logs if is_bag(log) == is_bag(logs[0])]
    return alike[:: math.ceil(len(alike) / _SURVEYED)]


def merged(surveys: Sequence[LogSummary]) -> LogSummary:
    """The first, with each number as it is in the log where it moves most."""

    def widest(stream: Stream) -> Stream:
        twins = [
            s
            for each in surveys
            for s in each.streams
            if each.kind == "table" or s.name == stream.name
        ]
        fields = [(f.span, f) for twin in twins for f in twin.fields]
        spans = {f.name: f for _, f in sorted(fields, key=lambda pair: pair[0])}
        own = {f.name for f in stream.fields if f.name in _OWN_STAMPS}
        return replace(
            stream,
            fields=[
                f if f.name in own else replace(f, min=spans[f.name].min, max=spans[f.name].max)
                for f in stream.fields
            ],
            longest_step_s=max(twin.longest_step_s or 0 for twin in twins),
        )

    return replace(surveys[0], streams=[widest(stream) for stream in surveys[0].streams])


def actions_in(survey: LogSummary) -> list[str]:
    """The likeliest to be the mission first."""
    suffix = status_topic("")
    counts = {
        s.name.removesuffix(suffix): s.count for s in survey.streams if s.name.endswith(suffix)
    }

    def rank(action: str) -> tuple[int, int]:
        name = action.rpartition("/")[2]
        return _MISSIONS.index(name) if name in _MISSIONS else len(_MISSIONS), counts[action]

    return sorted((action for action, count in counts.items() if count), key=rank)


def read_pilots(
    surveys: Sequence[LogSummary],
    stream: Stream,
    choices: Sequence[Choice],
    table: Mapping[str, Any],
    read: Callable[[Problem], list[Run]],
) -> Pilots:
    survey = surveys[0]
    settings: dict[str, Any] = {"table": dict(table)}
    if survey.time_unit_guessed and (survey.time_unit != "s" or (stream.rate_hz or 0) < 2):
        settings["table"]["time_unit"] = survey.time_unit
    if time := _own_time(stream):
        settings["time"] = time
    named = _fleet_names(surveys, stream.name)
    sources = {choice.name: _source(survey, stream, choice, named) for choice in choices}
    max_gap = min(max(10 * (stream.longest_step_s or 1), 10 * slowest_step(stream, choices)), 3600)

    def runs_with(**start: Any) -> list[Run]:
        gap = max(max_gap, 1e-3)
        return read(reading_problem(sources, survey.path, **settings, **start, max_gap=gap))

    for action in actions_in(survey):
        # Any other action, such as a gripper's, may well be a small part of the task.
        if action.rpartition("/")[2] not in _MISSIONS:
            break
        start = {"action": named(action)}
        try:
            runs = runs_with(start=start)
        except InputError:
            continue  # It has no goal in some pilot.
        if any(run.ending == "arrived" and len(run.stamps_ns) > 1 for run in runs):
            return _pilots(runs, sources, settings | {"start": start}, survey.path)
    return _pilots(runs_with(), sources, settings, survey.path)


def slowest_step(stream: Stream, choices: Sequence[Choice]) -> float:
    """The longest step of any other link or publisher that a sample needs."""
    if stream.tf:
        return max((link.longest_step_s or 0 for link in stream.links[1:]), default=0)
    counts = {f.count for f in stream.fields if f.name in {choice.field for choice in choices}}
    return 2 * (stream.duration_s or 0) / min(counts) if len(counts) > 1 else 0


def _own_time(stream: Stream) -> dict[str, str] | None:
    """A field that keeps pace with the arrivals, in a message with no header."""
    if stream.time != "receive" or not stream.duration_s:
        return None
    spans = {each.name: each.span for each in stream.fields}
    for name in _OWN_STAMPS:
        for unit, count in _PER_SECOND.items():
            if 0.5 < spans.get(name, 0) / count / stream.duration_s < 2:
                return {"field": name, "unit": unit}
    return None


def _fleet_names(surveys: Sequence[LogSummary], topic: str) -> Callable[[str], str]:
    """Pilots of several robots need names without the namespace."""
    held = [{stream.name for stream in each.streams} for each in surveys]
    namespace = re.match(r"/[^/]+/", topic)
    if not namespace or all(topic in names for names in held):
        return lambda name: name
    return lambda name: name.removeprefix(namespace[0])


def _source(
    survey: LogSummary, stream: Stream, choice: Choice, named: Callable[[str], str]
) -> dict[str, Any]:
    keys: dict[str, Any] = {"angle": True} if choice.role == "angle" else {}
    if stream.tf:
        keys |= {} if stream.name == "/tf" else {"topic": named(stream.name)}
        return keys | {"tf": {"parent": stream.tf[0], "child": stream.tf[1]}, "field": choice.field}
    if len(children := stream.child_frames) > 1:
        keys["child_frame"] = max(children, key=children.__getitem__)
    if survey.kind == "bag":
        keys |= {"topic": named(stream.name), "field": choice.field}
        # With no other publisher, nothing is held, and so the margins are smaller.
        if "[" in choice.field and choice.role == "joint" and _is_in_all(stream):
            keys["held"] = False
        return keys
    return keys if choice.field == choice.name else {**keys, "column": choice.field}


def _is_in_all(stream: Stream) -> bool:
    return all(each.count == stream.count for each in stream.fields)


def _pilots(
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
