"""Reads a table whose topics, frames or time go by other names than the problem's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from barrier_ros.errors import InputError
from barrier_ros.logs.tables.headings import NS_PER_UNIT, Heading, path_key
from barrier_ros.logs.tables.read_table import read_table
from barrier_ros.logs.tables.reader.text_file import read_text
from barrier_ros.logs.tables.sniffing.layout import find_layout
from barrier_ros.logs.tables.writer import looks_written
from barrier_ros.logs.topic_names import TopicNames
from barrier_ros.problem.model import Problem
from barrier_ros.runs.run import Run
from barrier_ros.state.remap import FrameNames, Remap, remap_name
from barrier_ros.state.sources.message_members import CHILD_FRAME

_UNITS: dict[int, Any] = {ns: unit for unit, ns in NS_PER_UNIT.items()}


def read_fitted(problem: Problem, path: Path, remap: Remap) -> list[Run]:
    """A namespace is looked for only if the table cannot be read without one."""
    try:
        return _read(problem, path, remap, in_namespace=False)
    except InputError:
        topics = (variable.topic or "/" for variable in problem.variables)
        if all(topic.startswith("/") for topic in topics):
            raise
        if not (runs := _read(problem, path, remap, in_namespace=True)):
            raise
        return runs


def _read(problem: Problem, path: Path, remap: Remap, *, in_namespace: bool) -> list[Run]:
    if not (remap or problem.time_field or in_namespace):
        return read_table(problem, path)
    own = looks_written(path, problem.names)
    text = "" if own else read_text(path, problem.table.encoding)[0]
    labels = [] if own else find_layout(path, text, problem.table).labels
    try:
        names = TopicNames(_topics(labels), remap)
        if in_namespace:
            names.find_namespace(problem)
            if not names.namespace:
                return []
        frames = FrameNames(problem, remap, names.namespace)
        fitted = _in_its_names(problem, names, {frames.prefix: "", **remap}, text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    notes = [names.namespace_note(frames.prefix)] if names.namespace else []
    if problem.time_field and not (own or problem.table.time_column):
        if timed := _timed_by_field(fitted, labels, *problem.time_field):
            fitted = timed
        else:
            notes.append(f"has no column {problem.time_field[0]}, so its own time column is read")
    pairs = zip(fitted.variables, problem.variables, strict=True)
    topics = {str(its.topic): str(ours.topic) for its, ours in pairs}

    def ours(found: Mapping[str, str], *, all_frames: bool) -> dict[str, str]:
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
            frames=ours(run.frames, all_frames=True),
            bodies=ours(run.bodies, all_frames=False),
            notes=(*run.notes, *notes),
        )
        for run in read_table(fitted, path)
    ]


def _topics(labels: Sequence[Heading]) -> set[str]:
    """A column's name does not show where its topic ends."""
    paths = (each.text.split("/") for each in labels if each.text.startswith("/"))
    return {"/".join(steps[:end]) for steps in paths for end in range(2, len(steps))}


def _in_its_names(problem: Problem, names: TopicNames, remap: Remap, text: str) -> Problem:
    def topic(name: str | None) -> str | None:
        return name and (names.name_in_log(name) or name)

    def frame(name: str | None) -> str | None:
        if not name:
            return name
        rules = ((old.lstrip("/"), new.strip("/")) for old, new in remap.items())
        olds = (o + name.removeprefix(f"{n}/") if o.endswith("/") else o for o, n in rules)
        found = sorted(
            {old for old in olds if old and remap_name(remap, old) == name and old in text}
        )
        if len(found) > 1:
            raise InputError(f"has the frames {' and '.join(found)}, which would both be {name}")
        return found[0] if found else name

    variables = tuple(
        replace(v, topic=topic(v.topic), child_frame=frame(v.child_frame))
        for v in problem.variables
    )
    return replace(
        problem,
        variables=variables,
        start_topic=topic(problem.start_topic),
        goal_topic=topic(problem.goal_topic),
    )


def _timed_by_field(
    problem: Problem, labels: Sequence[Heading], field: str, unit_ns: int
) -> Problem | None:
    """PlotJuggler puts the topic first, rostopic "field", and ulog2csv nothing."""
    for name in (f"{problem.variables[0].topic}/{field}", f"field.{field}", field):
        for each in labels:
            if path_key(name) in (each.key, each.whole_key):
                table = replace(problem.table, time_column=each.text, time_unit=_UNITS[unit_ns])
                return replace(problem, table=table)
    return None
