"""Reads a table whose topics, frames or time have other names than in the problem."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from barrier_ros.errors import InputError
from barrier_ros.logs.tables.headings import NS_PER_UNIT, Heading, path_key
from barrier_ros.logs.tables.read_table import read_table
from barrier_ros.logs.tables.sniffing.layout import sniff_layout
from barrier_ros.logs.tables.sniffing.open_table import sniff_text
from barrier_ros.logs.tables.writer import looks_written
from barrier_ros.logs.topic_names import TopicNames
from barrier_ros.problem.model import Problem
from barrier_ros.runs.run import Run
from barrier_ros.state.remap import FrameNames, Remap, remap_name
from barrier_ros.state.sources.message_members import CHILD_FRAME

_UNIT_NAMES: dict[int, Any] = {ns: unit for unit, ns in NS_PER_UNIT.items()}


def read_remapped_table(problem: Problem, path: Path, remap: Remap) -> list[Run]:
    """Return the runs in the table at `path`, with its names mapped to the problem's by `remap`.

    The topics are looked for in a namespace only if the table cannot be read without one.
    """
    try:
        return _read(problem, path, remap, in_namespace=False)
    except InputError:
        if all((variable.topic or "/").startswith("/") for variable in problem.variables):
            raise
        if not (runs := _read(problem, path, remap, in_namespace=True)):
            raise
        return runs


def _read(problem: Problem, path: Path, remap: Remap, *, in_namespace: bool) -> list[Run]:
    if not (remap or problem.time_field or in_namespace):
        return read_table(problem, path)
    extracted = looks_written(path, problem.names)
    text = "" if extracted else sniff_text(path, problem.table.encoding)[0]
    headings = () if extracted else sniff_layout(path, text, problem.table).layout.headings
    try:
        names = TopicNames(_possible_topics(headings), remap)
        if in_namespace:
            names.find_namespace(problem)
            if not names.namespace:
                return []
        frames = FrameNames(problem, remap, names.namespace)
        renamed = _with_table_names(problem, names, {frames.prefix: "", **remap}, text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    notes = [names.namespace_note(frames.prefix)] if names.namespace else []
    if problem.time_field and not (extracted or problem.table.time_column):
        if timed := _with_time_field(renamed, headings, *problem.time_field):
            renamed = timed
        else:
            field = problem.time_field[0]
            notes.append(f"the table has no column {field}, so its own time column is read")
    pairs = zip(renamed.variables, problem.variables, strict=True)
    topics = {str(in_table.topic): str(in_problem.topic) for in_table, in_problem in pairs}

    def with_problem_names(found: Mapping[str, str], *, all_frames: bool) -> dict[str, str]:
        named = {}
        for key, name in found.items():
            topic, space, rest = key.partition(" ")
            key = topics.get(topic, topic) + space + rest
            is_frame = all_frames or key.endswith(CHILD_FRAME)
            named[key] = frames.name(key, name) if is_frame else name
        return named

    return [
        replace(
            run,
            frames=with_problem_names(run.frames, all_frames=True),
            bodies=with_problem_names(run.bodies, all_frames=False),
            notes=(*run.notes, *notes),
        )
        for run in read_table(renamed, path)
    ]


def _possible_topics(headings: Sequence[Heading]) -> set[str]:
    """Return every prefix of the headings, since a heading does not show where its topic ends."""
    paths = (each.text.split("/") for each in headings if each.text.startswith("/"))
    return {"/".join(steps[:end]) for steps in paths for end in range(2, len(steps))}


def _with_table_names(problem: Problem, names: TopicNames, remap: Remap, text: str) -> Problem:
    """Return `problem` with its topics and child frames named as in the table's `text`."""

    def topic(name: str | None) -> str | None:
        return (names.name_in_log(name) or name) if name else None

    def frame(name: str | None) -> str | None:
        if not name:
            return None
        rules = ((old.lstrip("/"), new.strip("/")) for old, new in remap.items())
        sources = {
            old + name.removeprefix(f"{n}/") if old.endswith("/") else old for old, n in rules
        }
        found = sorted(
            old for old in sources if old and remap_name(remap, old) == name and old in text
        )
        if len(found) > 1:
            listed = " and ".join(found)
            raise InputError(f"the table has the frames {listed}, which would both be {name}")
        return found[0] if found else name

    variables = tuple(
        replace(v, topic=topic(v.topic), child_frame=frame(v.child_frame))
        for v in problem.variables
    )
    start, goal = topic(problem.start_topic), topic(problem.goal_topic)
    return replace(problem, variables=variables, start_topic=start, goal_topic=goal)


def _with_time_field(
    problem: Problem, headings: Sequence[Heading], field: str, unit_ns: int
) -> Problem | None:
    """Return `problem` with the column of `field` as its time column, or None if there is none."""
    # PlotJuggler puts the topic first, rostopic puts "field", and ulog2csv puts nothing.
    for name in (f"{problem.variables[0].topic}/{field}", f"field.{field}", field):
        for each in headings:
            if path_key(name) in (each.key, each.key_with_unit):
                table = replace(
                    problem.table, time_column=each.text, time_unit=_UNIT_NAMES[unit_ns]
                )
                return replace(problem, table=table)
    return None
