"""A commented problem file to start from, given a pilot log."""

import json
import math
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from barrier_ros.errors import InputError
from barrier_ros.logs.all_runs import find_logs, read_runs
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.run import Run
from barrier_ros.survey.choosing import Choice, choose
from barrier_ros.survey.describing import printable
from barrier_ros.survey.suggesting import (
    Suggestion,
    Timing,
    suggest_timing,
    suggest_variables,
)
from barrier_ros.survey.summary import Stream, Survey
from barrier_ros.survey.surveying import reading_problem, survey_log

PILOT_WARNING = (
    "Keep the pilot out of the runs that you certify: the claim needs sets and settings that "
    "were chosen before looking at those runs."
)


def starter_problem(
    pilot: Path,
    *,
    topic: str | None = None,
    fields: Sequence[str] = (),
    table: Mapping[str, Any],
    msg_paths: Sequence[Path] = (),
    progress: Progress = silent,
    jobs: int | None = None,
) -> str:
    """The text of the file. It does not load until the user has written an unsafe set."""
    survey = survey_log(find_logs([pilot])[0], table, msg_paths, progress)
    if survey.kind == "table" and not survey.streams[0].time:
        cause = survey.streams[0].notes[0]
        raise InputError(f"{survey.path}: {cause} (here, as --table KEY=VALUE)")
    stream, choices = choose(survey, topic, fields)
    table = dict(table)
    if survey.time_unit_guessed and (survey.time_unit != "s" or (stream.rate_hz or 0) < 2):
        table["time_unit"] = survey.time_unit
    state = {choice.name: _source(survey, stream, choice) for choice in choices}
    max_gap = min(max(10 * (stream.longest_step_s or 1), 1e-3), 3600)
    problem = reading_problem(state, str(pilot), table=table, max_gap=max_gap)
    runs = read_runs(problem, [pilot], jobs=jobs, msg_paths=msg_paths, progress=progress)
    not_finite = sum(int((~np.isfinite(run.states)).any(axis=1).sum()) for run in runs)
    runs = _usable(runs, pilot)
    timing, suggestions = suggest_timing(runs), suggest_variables(choices, runs)
    # Its direction between two samples would be unknown, which the problem file does not allow.
    kept = [s for s in suggestions if s.choice.role != "angle" or _followable(s, timing)]
    if not kept:
        raise InputError(f"{pilot}: {choices[0].field} turns too far between samples to follow it")
    sections = [
        _introduction(pilot, runs),
        _state(survey, stream, kept, suggestions),
        _sets(kept, len(runs)),
        _settings(timing, not_finite),
        _table(table, survey.time_unit_guessed),
    ]
    return "\n\n".join(filter(None, map("\n".join, sections))) + "\n"


def _source(survey: Survey, stream: Stream, choice: Choice) -> dict[str, Any]:
    keys: dict[str, Any] = {"angle": True} if choice.role == "angle" else {}
    if len(children := stream.child_frames) > 1:
        keys["child_frame"] = max(children, key=children.__getitem__)
    if survey.kind == "bag":
        return {**keys, "topic": stream.name, "field": choice.field}
    return keys if choice.field == choice.name else {**keys, "column": choice.field}


def _usable(runs: Sequence[Run], pilot: Path) -> list[Run]:
    found = []
    for run in runs:
        finite = np.asarray((np.abs(run.states) < 1e14).all(axis=1))
        if finite.sum() >= 2:
            found.append(replace(run, stamps_ns=run.stamps_ns[finite], states=run.states[finite]))
    if not found:
        cause = f"{pilot}: holds no run with two samples whose values are all finite"
        flaws = [f"it {flaw.reason}" for run in runs for flaw in run.flaws[:1]]
        raise InputError("; ".join([cause, *flaws[:1]]))
    return found


def _followable(suggestion: Suggestion, timing: Timing) -> bool:
    return suggestion.max_rate * timing.max_gap + 2 * suggestion.error < 0.99 * math.pi


def _comment(text: str, indent: str = "") -> list[str]:
    start = f"{indent}# "
    return textwrap.wrap(
        printable(text), 100, initial_indent=start, subsequent_indent=start, break_on_hyphens=False
    )


def _yaml(value: Any) -> str:
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, float):
        return f"{value + 0:.15g}"
    if isinstance(value, str) and re.fullmatch(r"/[\w/]*|[A-Za-z]\w*(?:\.\w+)+", value, re.ASCII):
        return value
    return json.dumps(value, ensure_ascii=not str(value).isprintable())


def _introduction(pilot: Path, runs: Sequence[Run]) -> Iterator[str]:
    samples = sum(len(run.stamps_ns) for run in runs)
    count = f"{len(runs)} run{'s' * (len(runs) > 1)}, {samples:,} samples"
    yield from _comment(f"A problem file to start from, made from the pilot {pilot} ({count}).")
    yield "# You must fill in `unsafe`, and check every number against what you know of the robot."
    yield from _comment(PILOT_WARNING)


def _state(
    survey: Survey, stream: Stream, kept: Sequence[Suggestion], suggestions: Sequence[Suggestion]
) -> Iterator[str]:
    yield "# range: where the variable may be. Widen it to reach into your unsafe sets."
    yield "# max_rate: its greatest change a second. The claim rests on it: it must hold in a fault"
    yield "#   too, so use the robot's real limit. Suggested: 1.5 times the pilot's fastest."
    yield "# error: how far a reading may be from the truth. The pilot shows noise, but not drift."
    if survey.kind == "table":
        yield "# For the live monitor, also give each variable a `topic` and a `field`."
    if len(stream.child_frames) > 1:
        mixed = ", ".join(stream.child_frames)
        yield from _comment(f"CHECK child_frame: {stream.name} mixes the child frames {mixed}.")
    yield "state:"
    for each in kept:
        source = _source(survey, stream, each.choice)
        entries = source if "angle" in source else {"range": each.range, **source}
        yield f"  {each.choice.name}:  # the pilot: {each.seen[0]:.8g} to {each.seen[1]:.8g}"
        for key, value in {**entries, "max_rate": each.max_rate, "error": each.error}.items():
            yield f"    {key}: {_yaml(value)}"
    for each in suggestions:
        if each not in kept:
            yield from _comment(f"{each.choice.field} turns too far between samples.", "  ")
    used = {each.choice.field for each in suggestions}
    if others := [each.name for each in stream.fields if each.span and each.name not in used]:
        listed = ", ".join(others[:8]) + ", ..." * (len(others) > 8)
        yield from _comment(f"These change too (pick with --field): {listed}", "  ")
    moving = (s for s in survey.streams if s is not stream and any(f.span for f in s.fields))
    if topics := [each.name for each in moving]:
        yield from _comment(f"Other topics (pick with --topic): {', '.join(topics[:8])}", "  ")


def _sets(kept: Sequence[Suggestion], runs: int) -> Iterator[str]:
    starts = "start" if runs == 1 else f"{runs} starts"
    yield f"# Where runs start; any other run is left out. Suggested: around the pilot's {starts}."
    yield "initial:"
    yield "  box:"
    yield from (f"    {each.choice.name}: {_yaml(each.start)}" for each in kept)
    yield ""
    yield "# FILL IN: where the robot must never be. No log can tell that. Name each set, as in"
    first, second = kept[0].choice.name, kept[-1 if len(kept) == 1 else 1].choice.name
    yield f"#   wall: {{where: {first} >= LIMIT}}"
    if first != second:
        yield f"#   shelf: {{box: {{{first}: [LOW, HIGH], {second}: [LOW, HIGH]}}}}"
        yield f"#   post: {{ball: {{center: {{{first}: A, {second}: B}}, radius: R}}}}"
    yield "# and allow for the robot's own size."
    yield "unsafe:"


def _settings(timing: Timing, not_finite: int) -> Iterator[str]:
    yield "# The claim covers so many seconds of each run. A shorter run counts as a failure."
    yield f"horizon: {_yaml(timing.horizon)}  # the pilot: {timing.shortest_run_s:.4g} s"
    yield "# A longer time between two samples counts as a failure, and stops the robot."
    steps = f"{timing.step_s:.3g} s as a rule, {timing.longest_step_s:.3g} s at most"
    yield f"max_gap: {_yaml(timing.max_gap)}  # the pilot: {steps}"
    if not_finite:
        yield "# A value that is not finite is no sample, not a failure. max_gap still holds."
        yield f"invalid: skip  # the pilot has {not_finite:,} such"
    yield "# The monitor alerts this long before the robot can enter an unsafe set."
    yield "warning_time: 0.2  # not from the pilot: the time that your robot needs to stop"
    yield "latency: 0.05  # not from the pilot: the longest delay from a stamp to the monitor"
    yield "confidence: 0.99"
    yield "condition: level  # suits noisy sensors, and needs no model of the robot"
    yield "method: holdout  # trains on a fifth of the runs and tests on the rest"
    yield "# One log is one run. For many runs in a log: initial_set, or {topic: NAME} (a Bool)."
    yield "start: first_sample"


def _table(table: Mapping[str, Any], unit_guessed: bool) -> Iterator[str]:
    if table:
        yield "table:"
    for key, value in table.items():
        remark = "  # CHECK: the table does not say" * (key == "time_unit" and unit_guessed)
        yield f"  {key}: {_yaml(value)}{remark}"
