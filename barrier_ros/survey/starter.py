"""A commented problem file to start from, given a pilot log."""

import json
import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from barrier_ros.errors import InputError
from barrier_ros.logs.all_runs import find_logs, read_runs
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.run import Run
from barrier_ros.survey.choosing import Choice, choose
from barrier_ros.survey.describing import printable
from barrier_ros.survey.suggesting import Suggestion, Timing, suggest_timing, suggest_variables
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
    used = {choice.field for choice in choices}
    moving = (s for s in survey.streams if any(field.span for field in s.fields))
    environment = jinja2.Environment(undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters.update(comment=_comment, yaml=_yaml, spec=format)
    template = files("barrier_ros.examples") / "starter.jinja.yaml"
    return environment.from_string(template.read_text("utf-8")).render(
        pilot=pilot,
        pilot_warning=PILOT_WARNING,
        survey=survey,
        stream=stream,
        runs=runs,
        samples=sum(len(run.stamps_ns) for run in runs),
        not_finite=not_finite,
        sources=state,
        suggestions=suggestions,
        kept=kept,
        other_fields=[each.name for each in stream.fields if each.span and each.name not in used],
        other_topics=[each.name for each in moving if each is not stream],
        timing=timing,
        table=table,
    )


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


def _comment(text: str, indent: str = "") -> str:
    start = f"{indent}# "
    lines = textwrap.wrap(printable(text), 100 - len(start), break_on_hyphens=False)
    return "".join(f"{start}{line}\n" for line in lines)


def _yaml(value: Any) -> str:
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, float):
        return f"{value + 0:.15g}"
    if isinstance(value, str) and re.fullmatch(r"/[\w/]*|[A-Za-z]\w*(?:\.\w+)+", value, re.ASCII):
        return value
    return json.dumps(value, ensure_ascii=not str(value).isprintable())
