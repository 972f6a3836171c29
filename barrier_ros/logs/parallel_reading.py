"""Shares logs out among processes."""

import os
import signal
import tempfile
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing
from pathlib import Path
from typing import TypeVar
from warnings import catch_warnings, filterwarnings

from barrier_ros.errors import BarrierError
from barrier_ros.files import size_of

Result = TypeVar("Result")

# Work is counted in bytes. Starting a process pays only if it has this much to read.
_BYTES_A_PROCESS = 64 * 2**20
_BYTES_A_TASK = 4 * 2**20
_BYTES_TO_OPEN = 20_000
_MAX_DEFAULT_JOBS = 8


def _share_out(logs: Sequence[Path], jobs: int | None) -> tuple[list[list[Path]], int]:
    """Small logs in groups and large ones alone, and how many processes should read them."""
    tasks: list[list[Path]] = []
    total, room = 0, 0
    for path in logs:
        size = _BYTES_TO_OPEN + size_of(path)
        if size > room:
            tasks.append([])
            room = _BYTES_A_TASK
        tasks[-1].append(path)
        total, room = total + size, room - size
    if jobs is None:
        jobs = min(total // _BYTES_A_PROCESS, os.cpu_count() or 1, _MAX_DEFAULT_JOBS)
    return tasks, max(1, min(jobs, len(tasks)))


def map_logs(
    read: Callable[[Sequence[Path]], Result],
    logs: Sequence[Path],
    jobs: int | None,
    scheduler: str | None = None,
) -> Generator[tuple[int, Result], None, None]:
    """How many logs each group had, and its result, in order. An error comes at its own turn."""
    tasks, jobs = _share_out(logs, jobs)
    if scheduler is not None:
        from barrier_ros.logs.dask_cluster import map_on_cluster

        with closing(map_on_cluster(read, tasks, scheduler)) as results:
            yield from zip(map(len, tasks), results, strict=True)
        return
    if jobs == 1:
        yield from ((len(task), read(task)) for task in tasks)
        return
    from joblib import Parallel, delayed, parallel_config

    # joblib starts fresh interpreters, and does not run the caller's script in them.
    with parallel_config("loky", inner_max_num_threads=1):
        pool = Parallel(jobs, return_as="generator", batch_size=1, max_nbytes=None)
    try:
        # joblib kills its processes when it is stopped, so what they unpack is removed from here.
        with tempfile.TemporaryDirectory(prefix="barrier_ros-") as scratch, catch_warnings():
            filterwarnings("ignore", module="joblib")  # of the tasks that an error cancels
            calls = (delayed(_attempt)(read, task, Path.cwd(), scratch) for task in tasks)
            with closing(pool(calls)) as outcomes:
                for task, outcome in zip(tasks, outcomes, strict=True):
                    if isinstance(outcome, BarrierError):
                        raise outcome
                    yield len(task), outcome
    except BrokenExecutor:
        raise BarrierError("a reading process ended unexpectedly; try --jobs 1") from None


def _attempt(
    read: Callable[[Sequence[Path]], Result], logs: Sequence[Path], folder: Path, scratch: str
) -> Result | BarrierError:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    os.chdir(folder)  # joblib keeps its processes from one call to the next
    tempfile.tempdir = scratch
    try:
        return read(logs)
    except BarrierError as error:
        return error
    finally:
        tempfile.tempdir = None
