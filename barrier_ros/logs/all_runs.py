"""Reads the runs of any files, bags and folders."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from barrier_ros.errors import InputError
from barrier_ros.logs.bags.folder import is_bag
from barrier_ros.logs.finding import LogSearch
from barrier_ros.logs.jobs import map_logs
from barrier_ros.logs.tables.fitting import read_fitted
from barrier_ros.logs.tables.manifest import check_whole
from barrier_ros.problem.model import Problem
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.continuing import with_parts_named
from barrier_ros.runs.elapsed import with_clock
from barrier_ros.runs.renaming import Remap, parse_remap
from barrier_ros.runs.run import Run


def find_logs(paths: Iterable[Path]) -> list[Path]:
    """The bags and tables among the paths and in their folders, in the order of reading."""
    return LogSearch(paths).logs


def read_runs(
    problem: Problem,
    paths: Iterable[Path],
    *,
    jobs: int | None = None,
    msg_paths: Sequence[Path] = (),
    remap: Remap | None = None,
    progress: Progress = silent,
) -> list[Run]:
    """All runs of the logs, with unique names, in an order that does not depend on `jobs`.

    `remap` gives topics and frames of the logs the names that the problem has for them.
    """
    timed, problem = problem, problem.logged
    remap = parse_remap(f"{old}:={new}" for old, new in (remap or {}).items())
    search = LogSearch(paths)
    if not search.logs:
        raise InputError("no logs were given")
    notes = check_whole(search.manifests, search.logs)
    parts = _split_recordings(problem, search.logs, msg_paths, remap)
    later = {part for found in parts.values() for part in found[1:]}
    read = partial(_read_logs, problem, tuple(msg_paths), remap, parts)
    runs: list[Run] = []
    done = len(later)
    progress("reading", done, len(search.logs))
    with closing(map_logs(read, [log for log in search.logs if log not in later], jobs)) as results:
        for count, result in results:
            done += count
            runs += result
            progress("reading", done, len(search.logs))
    if problem.format > 1:
        runs = with_parts_named(problem, runs)
    notes = [*(_idle_note(run) for run in runs if run.idle), *notes]
    runs = [run for run in runs if not run.idle]
    if not runs:
        raise InputError(f"{notes[0]}; with start: first_sample, the whole log is one run")
    if search.skipped:
        notes.append(_skipped_note(search.skipped))
    runs[0] = replace(runs[0], notes=(*runs[0].notes, *notes))
    return [with_clock(timed, run) for run in _with_unique_names(runs)]


def _split_recordings(
    problem: Problem, logs: Sequence[Path], msg_paths: Sequence[Path], remap: Remap
) -> dict[Path, list[Path]]:
    files = [log for log in logs if log.is_file() and is_bag(log)]
    if len(files) < 2 or problem.format == 1:
        return {}
    from barrier_ros.logs.bags.series import join_parts

    return join_parts(problem, files, msg_paths, remap)


def _read_logs(
    problem: Problem,
    msg_paths: Sequence[Path],
    remap: Remap,
    parts: Mapping[Path, Sequence[Path]],
    logs: Sequence[Path],
) -> list[Run]:
    runs = []
    for path in logs:
        if is_bag(path):
            # Tables alone should not pay for importing rosbags.
            from barrier_ros.logs.bags.bag_runs import read_bag

            runs += read_bag(problem, path, msg_paths, parts.get(path, ()), remap)
        else:
            runs += read_fitted(problem, path, remap)
    return runs


def _idle_note(run: Run) -> str:
    cause = f"holds no run: {run.name} stays in the initial set once it is there"
    return "; ".join([f"{run.source}: {cause}", *run.notes])


def _skipped_note(skipped: Sequence[Path]) -> str:
    more = f" and {len(skipped) - 5} more" if len(skipped) > 5 else ""
    listed = ", ".join(map(str, skipped[:5]))
    return f"files near it were not read (name any that is a log outright): {listed}{more}"


def _with_unique_names(runs: Sequence[Run]) -> list[Run]:
    """Runs of one name get their folders in front, as far as those differ, or else a number."""
    counts = Counter(run.name for run in runs)
    folders: dict[str, list[Path]] = {}
    for run in runs:
        if counts[run.name] > 1:
            folders.setdefault(run.name, []).append(Path(run.source).absolute().parent)
    shared = {name: os.path.commonpath(found) for name, found in folders.items()}
    taken = {name for name, count in counts.items() if count == 1}
    numbers: Counter[str] = Counter()
    named = []
    for run in runs:
        if run.name in shared:
            folder = Path(run.source).absolute().parent.relative_to(shared[run.name])
            name = stem = "/".join([*folder.parts, run.name])
            while name in taken:
                numbers[stem] += 1
                name = f"{stem}~{numbers[stem] + 1}"
            taken.add(name)
            run = replace(run, name=name)
        named.append(run)
    return named
