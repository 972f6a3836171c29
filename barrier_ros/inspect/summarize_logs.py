"""Surveys any log."""

import re
from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from barrier_ros.errors import InputError
from barrier_ros.inspect.bag_summary import summarize_bag
from barrier_ros.inspect.summary import LogSummary
from barrier_ros.inspect.table_summary import summarize_table
from barrier_ros.logs.bags.folder import is_bag
from barrier_ros.logs.parallel_reading import map_logs
from barrier_ros.problem.loading.loader import parse_problem
from barrier_ros.problem.model import Problem
from barrier_ros.progress import Progress, silent

_ANY: dict[str, Any] = {"range": [-1e15, 1e15]}


def reading_problem(
    state: Mapping[str, Mapping[str, Any]], source: str, **settings: Any
) -> Problem:
    """A problem that only serves to read logs: nothing in it is a fact about the robot."""

    def bounds(entry: Mapping[str, Any]) -> dict[str, Any]:
        # A held joint needs a max_rate. Any other would keep the parts of a split bag apart.
        may_be_held = re.search(r"\[(?!\d+\])", entry.get("field", "")) and "held" not in entry
        return ({} if entry.get("angle") else _ANY) | ({"max_rate": 0} if may_be_held else {})

    variables = {name: {**bounds(entry), **entry} for name, entry in state.items()}
    return parse_problem({"state": variables, "horizon": 1, "max_gap": 1} | settings, source)


def summarize_log(
    path: Path,
    table: Mapping[str, Any],
    msg_paths: Sequence[Path] = (),
    progress: Progress = silent,
) -> LogSummary:
    """`table` holds settings as under the problem file's key of that name."""
    if is_bag(path):
        return summarize_bag(path, msg_paths, progress)
    return summarize_table(path, reading_problem({"x": {}}, "--table", table=table).table)


def summarize_logs(
    logs: Sequence[Path],
    table: Mapping[str, Any],
    msg_paths: Sequence[Path] = (),
    progress: Progress = silent,
    jobs: int | None = None,
) -> list[LogSummary]:
    """Among several logs, one that cannot be read has its `error` set."""
    if len(logs) == 1:
        return [summarize_log(logs[0], table, msg_paths, progress)]
    surveys: list[LogSummary] = []
    with closing(map_logs(partial(_survey_each, table, msg_paths), logs, jobs)) as results:
        for _, result in results:
            surveys += result
            progress("reading", len(surveys), len(logs))
    return surveys


def _survey_each(
    table: Mapping[str, Any], msg_paths: Sequence[Path], logs: Sequence[Path]
) -> list[LogSummary]:
    surveys = []
    for path in logs:
        try:
            surveys.append(summarize_log(path, table, msg_paths))
        except InputError as error:
            surveys.append(
                LogSummary(str(path), "bag" if is_bag(path) else "table", error=str(error))
            )
    return surveys
