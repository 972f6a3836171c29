"""A commented problem file to start from, given pilot logs."""

import json
import math
import os
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib.resources import files
from itertools import count
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import yaml

from barrier_ros.diagnostics.faults import find_faults
from barrier_ros.diagnostics.formatting import Fault
from barrier_ros.errors import InputError, Refusal
from barrier_ros.init import pilot_runs as pilots
from barrier_ros.init import suggest_limits as suggesting
from barrier_ros.init.choose_frames import is_fixed
from barrier_ros.init.choose_variables import choose
from barrier_ros.init.suggest_limits import Suggestion, Timing
from barrier_ros.inspect.print_summary import printable
from barrier_ros.inspect.summarize_logs import summarize_log
from barrier_ros.inspect.summary import LogSummary, Stream
from barrier_ros.logs.read_runs import find_logs, read_runs
from barrier_ros.problem.loading.loader import parse_problem
from barrier_ros.problem.loading.map_file import read_map_file
from barrier_ros.problem.value_parsing import Entry
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.runs.consistency import classify_runs, common_bodies, common_frames
from barrier_ros.text import counted

PILOT_WARNING = (
    "Keep the pilot out of the runs that you certify: the claim needs sets and settings that "
    "were chosen before looking at those runs."
)
_FEW = 5


@dataclass(frozen=True)
class MapOption:
    """A Nav2 map, to be the unsafe set."""

    file: Path
    radius: float
    seen_from: Path = Path()  # the folder of the problem file


@dataclass(frozen=True)
class Draft:
    text: str
    state: str  # what was chosen, in words
    doubts: tuple[str, ...]  # the file marks them with CHECK too
    pilots: int
    faults: tuple[Fault, ...]  # of the pilots, when they are judged by the file


def draft_problem(
    paths: Sequence[Path],
    *,
    topic: str | None = None,
    fields: Sequence[str] = (),
    frames: Sequence[str] = (),
    site: MapOption | None = None,
    table: Mapping[str, Any],
    msg_paths: Sequence[Path] = (),
    progress: Progress = silent,
    jobs: int | None = None,
) -> Draft:
    logs = pilots.worth_surveying(find_logs(paths))
    surveys = [summarize_log(log, table, msg_paths, progress) for log in logs]
    survey = pilots.merged(surveys)
    if survey.kind == "table" and not survey.streams[0].time:
        cause = survey.streams[0].notes[0]
        raise InputError(f"{survey.path}: {cause} (here, as --table KEY=VALUE)")
    stream, choices = choose(survey, topic, fields, frames)
    read = partial(read_runs, paths=paths, jobs=jobs, msg_paths=msg_paths, progress=progress)
    found = pilots.read_pilots(surveys, stream, choices, table, read)
    choices = suggesting.with_angles(choices, found.runs)
    timing = suggesting.suggest_timing(found.runs, pilots.slowest_step(stream, choices))
    suggestions = suggesting.suggest_variables(choices, found.runs, timing)
    state = {
        each.choice.name: entry
        for each in suggestions
        if (entry := _entry(each, found.sources[each.choice.name], timing))
    }
    if not state:
        raise InputError(f"{paths[0]}: {choices[0].field} turns too far between samples to follow")
    plane = [choice.name for choice in choices if choice.role == "position"][:2]
    if site:
        _cover_map(site, state, plane)
    used = {choice.field for choice in choices}
    moving = (s for s in survey.streams if s.links or any(field.span for field in s.fields))
    doubts = tuple(_doubts(survey, stream, suggestions, timing, site, len(found.runs)))
    text = _render(
        paths=paths,
        survey=survey,
        stream=stream,
        found=found,
        doubts=doubts,
        state=state,
        suggestions=suggestions,
        timing=timing,
        plane=plane,
        site=site and replace(site, file=Path(os.path.relpath(site.file, site.seen_from))),
        on_a_map=is_fixed(stream.frame) or any(s.type.endswith("Grid") for s in survey.streams),
        # A pose itself tells how far a run has come.
        clock=not any(each.of_pose for each in choices) and suggesting.repeats_in_time(found.runs),
        clock_name=next(n for n in ("elapsed" + "_" * i for i in count()) if n not in state),
        actions=pilots.actions_in(survey),
        other_fields=[each.name for each in stream.fields if each.span and each.name not in used],
        other_topics=[s.name for s in moving if s.name != stream.name and "_static" not in s.name],
    )
    document = yaml.safe_load(text)
    if site:
        document["unsafe"]["walls"]["map"]["file"] = str(site.file)
    problem = parse_problem(document, "the new file")
    classified_runs = classify_runs(problem, read(problem), progress)
    origin = " → ".join(stream.tf) + " in " if stream.tf else ""
    origin = f" from {origin}{stream.name}" * (survey.kind == "bag")
    faults = (*_disagreements(classified_runs), *find_faults(problem, classified_runs))
    return Draft(text, ", ".join(problem.names) + origin, doubts, len(classified_runs), faults)


def _disagreements(classified_runs: Sequence[ClassifiedRun]) -> Iterator[Fault]:
    for agreed in (common_frames, common_bodies):
        try:
            agreed(classified_runs)
        except Refusal as refusal:
            yield Fault(refusal.cause, refusal.advice, refusal.runs)


def _entry(each: Suggestion, source: Mapping[str, Any], timing: Timing) -> dict[str, Any] | None:
    bounds = {"max_rate": each.max_rate, "error": each.error}
    if each.choice.role != "angle":
        return {"range": each.range, **source, **bounds}
    if _followable(each, timing.max_gap, held=_may_be_held(each, source)):
        return {"angle": True, **source, **bounds}
    # With a max_rate the problem file would refuse it, for its direction during a gap is unknown.
    if _followable(each, 3 * timing.step_s) and not _may_be_held(each, source):
        return {"angle": True, **source, "error": each.error}
    return None


def _may_be_held(each: Suggestion, source: Mapping[str, Any]) -> bool:
    return "[" in source.get("field", "") and not each.choice.of_pose and "held" not in source


def _followable(each: Suggestion, gap_s: float, *, held: bool = False) -> bool:
    return each.max_rate * gap_s * (3 if held else 1) + 2 * each.error < 0.99 * math.pi


def _cover_map(site: MapOption, state: dict[str, dict[str, Any]], plane: Sequence[str]) -> None:
    """The robot may go anywhere on its map."""
    if len(plane) < 2:
        raise InputError(f"--map: needs a position, but the state is {', '.join(state)}")
    grid = read_map_file(Path(), Entry(str(site.file), "--map"))
    for name, low, cells in zip(
        plane, grid["origin"], (grid["width"], grid["height"]), strict=True
    ):
        ends = (*state[name]["range"], low, low + cells * grid["resolution"])
        state[name]["range"] = math.floor(min(ends)), math.ceil(max(ends))


def _doubts(
    survey: LogSummary,
    stream: Stream,
    suggestions: Sequence[Suggestion],
    timing: Timing,
    site: MapOption | None,
    runs: int,
) -> Iterator[str]:
    if runs < _FEW:
        yield (
            f"{counted(runs, 'pilot')} can show little of how runs differ, so the margins are "
            f"wide and may still be too narrow. Give {_FEW} or more if you can."
        )
    if len(stream.child_frames) > 1:
        yield f"child_frame: {stream.name} mixes the child frames {', '.join(stream.child_frames)}."
    if timing.burst_wait_s:
        yield (
            f"error: stamps come in bursts, so a value may be {timing.burst_wait_s:.2g} s older "
            "than its stamp. error includes max_rate times that: raise the two together."
        )
    if names := [each.choice.name for each in suggestions if each.two_sources]:
        yield (
            f"{', '.join(names)}: leaps to and fro, as with two sources on one topic. Give each "
            "a topic of its own, and run init again."
        )
    elif jumpy := [each for each in suggestions if each.jump > 0.002 * np.ptp(each.range)]:
        worst = max(jumpy, key=lambda each: each.jump)
        yield f"error: it covers a jump of {worst.jump:.2g} in {worst.choice.name}."
    if 10 * timing.step_s < timing.longest_step_s < timing.max_gap > 0.5:
        yield (
            f"max_gap: it covers a dropout of {timing.longest_step_s:.3g} s, for which the monitor "
            "would be blind. If that was a fault, lower it."
        )
    if held_s := max(stream.frozen.get(each.choice.field, 0) for each in suggestions):
        yield (
            f"max_frozen: a pilot holds one value for {held_s:.3g} s, bit for bit. If the robot "
            "was not parked, its sensor was lost: set this key."
        )
    if site and not is_fixed(stream.frame):
        yield f"unsafe: the state must be in the map's frame, and is in {stream.frame or 'none'}."


def _render(**facts: Any) -> str:
    environment = jinja2.Environment(undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters.update(comment=_comment, yaml=_yaml, spec=format, counted=counted)
    template = files("barrier_ros.init") / "problem_template.jinja.yaml"
    return environment.from_string(template.read_text("utf-8")).render(
        pilot_warning=PILOT_WARNING, **facts
    )


def _comment(text: str, indent: str = "") -> str:
    start = f"{indent}# "
    lines = textwrap.wrap(printable(text), 100 - len(start), break_on_hyphens=False)
    return "".join(f"{start}{line}\n" for line in lines)


def _yaml(value: Any) -> str:
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key}: {_yaml(each)}' for key, each in value.items())}}}"
    if isinstance(value, float):
        return f"{value + 0:.15g}"
    if isinstance(value, str) and re.fullmatch(r"/[\w/]*|[A-Za-z]\w*(?:\.\w+)+", value, re.ASCII):
        return value
    return json.dumps(value, ensure_ascii=not str(value).isprintable())
