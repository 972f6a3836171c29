"""Reads runs from any mix of tables, bags and folders."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from barrier_ros.compat.format_rules import FORMAT
from barrier_ros.errors import InputError
from barrier_ros.logs.bags.bag_paths import is_bag
from barrier_ros.logs.listener import BagListener
from barrier_ros.logs.log_search import LogSearch
from barrier_ros.logs.parallel_reading import map_logs
from barrier_ros.logs.tables.manifest import check_no_run_missing
from barrier_ros.logs.tables.remap import read_remapped_table
from barrier_ros.problem.model import Problem
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.clock_column import with_clock
from barrier_ros.runs.run import Run
from barrier_ros.runs.split_recordings import flag_split_runs
from barrier_ros.state.remap import Remap, parse_remap

Result = TypeVar("Result")


def read_runs(
    problem: Problem,
    paths: Iterable[Path],
    *,
    jobs: int | None = None,
    msg_paths: Sequence[Path] = (),
    remap: Remap | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> list[Run]:
    """Read all the runs of some logs.

    Args:
        problem: Says which variables to read, and where runs start and end.
        paths: Tables, bags, and folders to search for them.
        jobs: The number of processes. By default it depends on the size of the logs.
        msg_paths: Folders of .msg files, for types that a bag does not define.
        remap: Maps the logs' topics and frames to the names that the problem uses.
        scheduler: The address of a Dask cluster, whose workers then read the logs.
        progress: Is called with the stage, the number of logs read, and their total.

    Returns:
        The runs, with unique names, in an order that does not depend on `jobs`.

    Raises:
        InputError: A log is missing, is damaged, or does not fit the problem.
    """
    return Logs(list(paths), jobs, msg_paths, remap, scheduler).runs(problem, progress)


@dataclass(frozen=True)
class LogReader:
    """Returns the runs of a group of logs, without the checks that need all logs together."""

    problem: Problem
    msg_paths: Sequence[Path]
    remap: Remap
    parts: Mapping[Path, Sequence[Path]]  # the files of each split recording, by its first file
    folder: Path = Path()  # what paths are relative to, for a worker in another folder
    needs_runs: bool = True  # a log with no start event is refused

    def __call__(self, logs: Sequence[Path], listener: BagListener | None = None) -> list[Run]:
        runs = []
        for log in logs:
            path = self.folder / log
            if is_bag(path):
                # Importing rosbags is slow, and tables do not need it.
                from barrier_ros.logs.bags.bag_runs import read_bag

                parts = [self.folder / part for part in self.parts.get(log, ())]
                found = read_bag(self.problem, path, self.msg_paths, parts, self.remap, listener)
            else:
                found = read_remapped_table(self.problem, path, self.remap)
            for run in found:
                if run.refusal and self.needs_runs:
                    raise run.refusal
            if path != log or self.problem.format != FORMAT:
                found = [replace(r, source=str(log), format=self.problem.format) for r in found]
            runs += found
        return runs


@dataclass(frozen=True)
class Logs:
    """Where the logs are, and how to read them. `read_runs` documents the fields."""

    paths: Sequence[Path]
    jobs: int | None = None
    msg_paths: Sequence[Path] = ()
    remap: Remap | None = None
    scheduler: str | None = None

    def runs(self, problem: Problem, progress: Progress = silent) -> list[Run]:
        """Return the runs of `problem` in these logs, and report the `progress`."""
        groups, notes = self.map(problem, LogReader.__call__, progress)
        runs = combine_runs(problem, [run for group in groups for run in group], notes)
        return [with_clock(problem, run) for run in runs]

    def runs_and_idle_logs(self, problem: Problem, progress: Progress = silent) -> list[Run]:
        """Return what `runs` does, and then an `idle` run for each log that holds no run."""
        groups, notes = self.map(problem, _read_without_refusing, progress)
        return with_idle_logs(problem, [run for group in groups for run in group], notes)

    def map(
        self,
        problem: Problem,
        work: Callable[[LogReader, Sequence[Path]], Result],
        progress: Progress = silent,
    ) -> tuple[Iterator[Result], list[str]]:
        """Return the result of `work` for each group of logs, in order, and notes on all logs."""
        remap = parse_remap(f"{old}:={new}" for old, new in (self.remap or {}).items())
        search = LogSearch(self.paths)
        if not search.logs:
            raise InputError("no logs were given")
        notes = check_no_run_missing(search.manifests, search.logs)
        if skipped := search.skipped:
            listed = ", ".join(map(str, skipped[:5]))
            listed += f" and {len(skipped) - 5} more" if len(skipped) > 5 else ""
            advice = "to read one as a log, give its path"
            notes = [*notes, f"files near it were not read ({advice}): {listed}"]
        parts = _split_recordings(problem.logged, search.logs, self.msg_paths, remap)
        later_parts = {part for found in parts.values() for part in found[1:]}
        folder = Path() if self.scheduler is None else Path.cwd()
        msg_paths = [folder / path for path in self.msg_paths]
        read = partial(work, LogReader(problem.logged, msg_paths, remap, parts, folder))
        logs = [log for log in search.logs if log not in later_parts]

        def results(done: int, total: int) -> Iterator[Result]:
            progress("reading", done, total)
            with closing(map_logs(read, logs, self.jobs, self.scheduler)) as groups:
                for count, result in groups:
                    progress("reading", done := done + count, total)
                    yield result

        return results(len(later_parts), len(search.logs)), notes


def _read_without_refusing(read: LogReader, logs: Sequence[Path]) -> list[Run]:
    return replace(read, needs_runs=False)(logs)


def with_idle_logs(problem: Problem, found: Sequence[Run], notes: Sequence[str]) -> list[Run]:
    """Return what `combine_runs` makes of the runs in `found`, and then the idle ones."""
    idle = [replace(run, notes=(*run.notes, _idle_note(run))) for run in found if run.idle]
    if runs := [run for run in found if not run.idle]:
        runs = combine_runs(problem, runs, notes)
    else:
        idle[0] = replace(idle[0], notes=(*idle[0].notes, *notes))
    return [with_clock(problem, run) for run in (*runs, *idle)]


def combine_runs(problem: Problem, runs: Sequence[Run], notes: Sequence[str]) -> list[Run]:
    """Return the `runs` of all logs with unique names, without idle ones, and with `notes` added.

    Runs that seem to continue in another log get a flaw.
    """
    if problem.rules.joins_split_recordings:
        runs = flag_split_runs(problem.logged, runs)
    idle = [run for run in runs if run.idle]
    notes = [*("; ".join([_idle_note(run), *run.notes]) for run in idle), *notes]
    runs = [run for run in runs if not run.idle]
    if not runs:
        raise InputError(f"{notes[0]}; with start: first_sample, the whole log is one run")
    outside = runs[0].outside + tuple(
        replace(stretch, samples=replace(stretch.samples, frames=run.frames, bodies=run.bodies))
        for run in idle
        for stretch in run.outside
    )
    runs[0] = replace(runs[0], notes=(*runs[0].notes, *notes), outside=outside)
    return _with_unique_names(runs)


def _split_recordings(
    problem: Problem, logs: Sequence[Path], msg_paths: Sequence[Path], remap: Remap
) -> dict[Path, list[Path]]:
    files = [log for log in logs if log.is_file() and is_bag(log)]
    if len(files) < 2 or not problem.rules.joins_split_recordings:
        return {}
    from barrier_ros.logs.bags.group_split_files import group_split_files

    return group_split_files(problem, files, msg_paths, remap)


def _idle_note(run: Run) -> str:
    cause = f"holds no run: {run.name} stays in the initial set once it is there"
    return str(run.refusal or f"{run.source}: {cause}")


def _with_unique_names(runs: Sequence[Run]) -> list[Run]:
    """Prefix each repeated name with the folders that differ, and add a number if it needs one."""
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
