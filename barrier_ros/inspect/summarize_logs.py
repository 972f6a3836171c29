"""Summarises bags and tables, in parallel if there are several."""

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
from barrier_ros.logs.bags.bag_paths import is_bag
from barrier_ros.logs.parallel_reading import map_logs
from barrier_ros.problem.loading.loader import parse_problem
from barrier_ros.problem.model import Problem
from barrier_ros.progress import Progress, silent

_UNBOUNDED: dict[str, Any] = {"range": [-1e15, 1e15]}


def problem_for_reading(
    state: Mapping[str, Mapping[str, Any]], source: str, **settings: Any
) -> Problem:
    """Return a problem with `state` and `settings`, whose made-up bounds only serve for reading."""

    def bounds(entry: Mapping[str, Any]) -> dict[str, Any]:
        # A held joint needs a max_rate. On other variables it would stop split bags from joining.
        may_be_held = re.search(r"\[(?!\d+\])", entry.get("field", "")) and "held" not in entry
        return ({} if entry.get("angle") else _UNBOUNDED) | ({"max_rate": 0} if may_be_held else {})

    variables = {name: {**bounds(entry), **entry} for name, entry in state.items()}
    return parse_problem({"state": variables, "horizon": 1, "max_gap": 1} | settings, source)


def summarize_log(
    path: Path,
    table: Mapping[str, Any],
    msg_paths: Sequence[Path] = (),
    progress: Progress = silent,
) -> LogSummary:
    """Return the summary of the log at `path`. `table` is the problem file's key of that name."""
    if is_bag(path):
        return summarize_bag(path, msg_paths, progress)
    return summarize_table(path, problem_for_reading({"x": {}}, "--table", table=table).table)


def summarize_logs(
    logs: Sequence[Path],
    table: Mapping[str, Any],
    msg_paths: Sequence[Path] = (),
    progress: Progress = silent,
    jobs: int | None = None,
) -> list[LogSummary]:
    """Return the summary of each of `logs`. Among several, an unreadable one gets an `error`."""
    if len(logs) == 1:
        return [summarize_log(logs[0], table, msg_paths, progress)]
    summaries: list[LogSummary] = []
    with closing(map_logs(partial(_summarize_batch, table, msg_paths), logs, jobs)) as results:
        for _, result in results:
            summaries += result
            progress("reading", len(summaries), len(logs))
    return summaries


def _summarize_batch(
    table: Mapping[str, Any], msg_paths: Sequence[Path], logs: Sequence[Path]
) -> list[LogSummary]:
    summaries = []
    for path in logs:
        try:
            summaries.append(summarize_log(path, table, msg_paths))
        except InputError as error:
            kind = "bag" if is_bag(path) else "table"
            summaries.append(LogSummary(str(path), kind, error=str(error)))
    return summaries
