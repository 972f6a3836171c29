"""Drafts a commented problem file from pilot logs, and checks the pilots against it."""

import json
import math
import os
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.resources import files
from itertools import count
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import yaml

from barrier_ros.diagnostics.fault_text import Fault
from barrier_ros.diagnostics.group_by_cause import find_faults
from barrier_ros.errors import InputError, Refusal
from barrier_ros.init import pilot_runs, suggest_limits
from barrier_ros.init.choose_commands import (
    command_streams,
    named_stream,
    streams_of,
)
from barrier_ros.init.choose_frames import is_fixed
from barrier_ros.init.choose_variables import choose_variables
from barrier_ros.init.measure_errors import TRUTH_TYPES
from barrier_ros.init.pilot_logs import PilotLogs
from barrier_ros.init.suggest_limits import Suggestion, Timing
from barrier_ros.inspect.print_summary import printable
from barrier_ros.inspect.summarize_logs import summarize_log
from barrier_ros.inspect.summary import LogSummary, Stream
from barrier_ros.logs.log_search import LogSearch
from barrier_ros.logs.read_runs import Logs
from barrier_ros.problem.loading.loader import parse_problem
from barrier_ros.problem.loading.map_file import read_map_file
from barrier_ros.problem.value_parsing import Entry
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.classify import ClassifiedRun
from barrier_ros.runs.consistency import classify_runs, common_bodies, common_frames
from barrier_ros.text import counted

PILOT_WARNING = (
    "Do not certify with the pilot runs: the claim holds only if the sets and settings were "
    "chosen without looking at the runs that it is based on."
)
_RECOMMENDED_PILOTS = 5
_MAX_TURN = 0.99 * math.pi  # between two samples; the direction of a larger turn is unknown


@dataclass(frozen=True)
class MapOption:
    """A Nav2 map to use as the unsafe set, and the robot's radius."""

    file: Path
    radius: float
    relative_to: Path = Path()  # the folder of the problem file


@dataclass(frozen=True)
class Draft:
    """The text of a drafted problem file, and what to report about it."""

    text: str
    state: str  # the chosen variables and their source, in words
    checks: tuple[str, ...]  # what the user should check, which the file marks with CHECK
    pilot_count: int
    faults: tuple[Fault, ...]  # what is wrong with the pilots under this file
    has_filter: bool
    could_have_filter: bool  # the bags hold commands and scans


def draft_problem(
    paths: Sequence[Path],
    *,
    topic: str | None = None,
    fields: Sequence[str] = (),
    frames: Sequence[str] = (),
    map_option: MapOption | None = None,
    footprint: Entry | None = None,
    commands: str | None = None,
    truth: str | None = None,
    table: Mapping[str, Any],
    msg_paths: Sequence[Path] = (),
    progress: Progress = silent,
    jobs: int | None = None,
) -> Draft:
    """Return a problem file that is drafted from the pilot logs in `paths`.

    `topic`, `fields` and the pair of tf `frames` choose the state; it is guessed if they are empty.
    With a `footprint` the file has a safety filter, and `commands` may name its topic. `truth` is a
    topic with the true pose. `table` is the problem file's key of that name. The last three
    arguments are as for `read_runs`.
    """
    logs = pilot_runs.logs_to_summarize(LogSearch(paths).logs)
    summaries = [summarize_log(log, table, msg_paths, progress) for log in logs]
    summary = pilot_runs.merge_summaries(summaries)
    if summary.kind == "table" and not summary.streams[0].time:
        cause = summary.streams[0].notes[0]
        raise InputError(f"{summary.path}: {cause} (give such settings as --table KEY=VALUE)")
    true = named_stream(summary, "--truth", truth, *TRUTH_TYPES) if truth else None
    summary = replace(summary, streams=[each for each in summary.streams if each is not true])
    pilot_logs = PilotLogs(Logs(paths, jobs, msg_paths), summaries, summary, table, true, progress)
    speeds, base, checks = None, None, []
    if footprint:
        try:
            # With a map, `topic` chooses the pose.
            odometry = None if map_option else topic
            speeds, base = pilot_logs.speeds_and_filter(odometry, commands, footprint)
            checks += base.checks
        except InputError as error:
            # A map and a radius also make a problem without the filter.
            if commands or not map_option or not isinstance(footprint.value, float):
                raise
            if command_streams(summary):
                checks.append(f"The file has no safety filter: {error}.")
    state: dict[str, dict[str, Any]] = {}
    if speeds and not (map_option or frames):
        chosen = replace(speeds, suggestions=[])
    else:
        chosen = pilot_logs.variables(*choose_variables(summary, topic, fields, frames))
        chosen = pilot_logs.measured(chosen)
        for each in chosen.suggestions:
            if keys := _variable_keys(each, chosen.pilots.sources[each.choice.name], chosen.timing):
                state[each.choice.name] = keys
        if not state:
            field = chosen.suggestions[0].choice.field
            raise InputError(f"{paths[0]}: {field} turns too far between two samples")
    stream, pilots, timing = chosen.stream, chosen.pilots, chosen.timing
    choices = [each.choice for each in chosen.suggestions]
    position = [choice.name for choice in choices if choice.role == "position"][:2]
    if map_option:
        _widen_to_map(map_option, state, position)
    if speeds and base and state:
        if len(state) != 3 or len(position) != 2 or choices[2].role != "angle":
            raise InputError(f"the safety filter needs x, y and yaw, not {', '.join(state)}")
        base.add_derivatives(state, list(state))
        timing = replace(timing, max_gap=max(timing.max_gap, speeds.timing.max_gap))
        checks.append("derivative_error: the wheels' slip is unmeasured, and assumed to be 5%.")
    checks += _checks(summary, stream, chosen.suggestions, timing, map_option, len(pilots.runs))
    if any(each.of_pose for each in choices):
        checks += _pose_checks(summary, stream, true)
    used, has_pose = {each.field for each in choices}, any(each.of_pose for each in choices)
    moving = (s for s in summary.streams if s.links or any(field.span for field in s.fields))
    text = _render(
        pilot_warning=PILOT_WARNING,
        paths=paths,
        summary=summary,
        stream=stream,
        pilots=pilots,
        checks=checks,
        base=base,
        state=state,
        suggestions=chosen.suggestions,
        timing=timing,
        position=position,
        map_option=map_option,
        relpath=os.path.relpath,
        on_a_map=is_fixed(stream.frame) or any(s.type.endswith("Grid") for s in summary.streams),
        # A pose already shows how far a run has come, so it needs no clock.
        clock=not has_pose and suggest_limits.repeats_in_time(pilots.runs),
        clock_name=next(n for n in ("elapsed" + "_" * i for i in count()) if n not in state),
        actions=pilot_runs.actions_in(summary),
        other_fields=[each.name for each in stream.fields if each.span and each.name not in used],
        other_topics=[s.name for s in moving if s.name != stream.name and "_static" not in s.name],
    )
    document = yaml.safe_load(text)
    if map_option:
        document["unsafe"]["walls"]["map"]["file"] = str(map_option.file)
    problem = parse_problem(document, "the new file")
    classified_runs = classify_runs(problem, pilot_logs.logs.runs(problem, progress), progress)
    described = []
    if speeds and base:
        described.append(f"{', '.join(base.state)} from {speeds.stream.name}")
    if state:
        names = ", ".join(state if base else problem.names)
        transform = f"{' → '.join(stream.tf)} in " if stream.tf else ""
        source = f" from {transform}{stream.name}" if summary.kind == "bag" else ""
        described.append(names + source)
    return Draft(
        text,
        ", and ".join(described),
        tuple(checks),
        len(classified_runs),
        (*_disagreements(classified_runs), *find_faults(problem, classified_runs)),
        has_filter=base is not None,
        could_have_filter=bool(command_streams(summary) and streams_of(summary, "/LaserScan")),
    )


def _disagreements(classified_runs: Sequence[ClassifiedRun]) -> Iterator[Fault]:
    for check_agreement in (common_frames, common_bodies):
        try:
            check_agreement(classified_runs)
        except Refusal as refusal:
            yield Fault(refusal.cause, refusal.advice, refusal.runs)


def _variable_keys(
    each: Suggestion, source: Mapping[str, Any], timing: Timing
) -> dict[str, Any] | None:
    bounds = {"max_rate": each.max_rate, "error": each.error}
    if each.choice.role != "angle":
        return {"range": each.range, **source, **bounds}
    may_be_held = "[" in source.get("field", "") and not (each.choice.of_pose or "held" in source)
    turn_in_gap = each.max_rate * timing.max_gap * (3 if may_be_held else 1)
    if turn_in_gap + 2 * each.error < _MAX_TURN:
        return {"angle": True, **source, **bounds}
    # With a max_rate the loader would refuse this angle, which may turn either way in a gap.
    if each.max_rate * (3 * timing.step_s) + 2 * each.error < _MAX_TURN and not may_be_held:
        return {"angle": True, **source, "error": each.error}
    return None


def _widen_to_map(
    map_option: MapOption, state: dict[str, dict[str, Any]], position: Sequence[str]
) -> None:
    """Widen the ranges of the `position` variables, since the robot may go anywhere on the map."""
    if len(position) < 2:
        raise InputError(f"--map: needs a position, but the state is {', '.join(state)}")
    grid = read_map_file(Path(), Entry(str(map_option.file), "--map"))
    size = grid["width"], grid["height"]
    for name, low, cells in zip(position, grid["origin"], size, strict=True):
        ends = (*state[name]["range"], low, low + cells * grid["resolution"])
        state[name]["range"] = math.floor(min(ends)), math.ceil(max(ends))


def _checks(
    summary: LogSummary,
    stream: Stream,
    suggestions: Sequence[Suggestion],
    timing: Timing,
    map_option: MapOption | None,
    runs: int,
) -> Iterator[str]:
    if runs < _RECOMMENDED_PILOTS:
        yield (
            f"With {counted(runs, 'pilot run')}, little is known of how runs differ. The margins "
            f"are wide, but may still be too narrow. Use {_RECOMMENDED_PILOTS} or more if you can."
        )
    if len(stream.child_frames) > 1:
        yield f"child_frame: {stream.name} mixes the child frames {', '.join(stream.child_frames)}."
    if timing.burst_wait_s:
        yield (
            f"error: stamps come in bursts, so a value may be {timing.burst_wait_s:.2g} s older "
            "than its stamp. error includes max_rate times that delay, so raise both together."
        )
    if names := [each.choice.name for each in suggestions if each.two_sources]:
        yield (
            f"{', '.join(names)}: the value jumps back and forth, as if two sources shared the "
            "topic. Give each source its own topic, and run init again."
        )
    elif jumpy := [each for each in suggestions if each.jump > 0.002 * np.ptp(each.range)]:
        worst = max(jumpy, key=lambda each: each.jump)
        yield f"error: it covers a jump of {worst.jump:.2g} in {worst.choice.name}."
    if timing.max_gap > 0.5 and 10 * timing.step_s < timing.longest_step_s < timing.max_gap:
        yield (
            f"max_gap: it covers a dropout of {timing.longest_step_s:.3g} s, during which the "
            "monitor would get no data. If that dropout was a fault, lower max_gap."
        )
    if held_s := max((stream.frozen.get(each.choice.field, 0) for each in suggestions), default=0):
        yield (
            f"max_frozen: a value in a pilot run is exactly constant for {held_s:.3g} s. If the "
            "robot was not parked, its sensor froze, and you should set this key."
        )
    if map_option and not is_fixed(stream.frame):
        yield f"unsafe: the state must be in the map's frame, not in {stream.frame or 'no frame'}."


def _pose_checks(summary: LogSummary, stream: Stream, truth: Stream | None) -> Iterator[str]:
    if not truth:
        how = "--truth measures it." if summary.kind == "bag" else "Measure it against the truth."
        yield (
            "error: that of the pose is unmeasured. The pilot runs show only its noise and jumps, "
            f"and a localiser may be off by far more. {how}"
        )
    elif truth.frame.lstrip("/") != stream.frame.lstrip("/"):
        yield (
            f"error: {truth.name} is in the frame {truth.frame!r}, and the pose is in "
            f"{stream.frame!r}. The measured error includes any offset between them."
        )


def _render(**facts: Any) -> str:
    environment = jinja2.Environment(undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters.update(comment=_comment, yaml=_yaml, spec=format, counted=counted)
    template = files("barrier_ros.init") / "problem_template.jinja.yaml"
    return environment.from_string(template.read_text("utf-8")).render(**facts)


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
