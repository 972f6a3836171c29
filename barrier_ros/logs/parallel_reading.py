"""Reads groups of logs in this process, in a pool of local processes, or on a Dask cluster."""

import os
import signal
import tempfile
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, TypeVar
from warnings import catch_warnings, filterwarnings

from barrier_ros.errors import BarrierError
from barrier_ros.files import size_of

Result = TypeVar("Result")
Read = Callable[[Sequence[Path]], Result]

# Work is measured in bytes. Starting a process is only worthwhile if it has this much to read.
_BYTES_PER_PROCESS = 64 * 2**20
_BYTES_PER_TASK = 4 * 2**20
_OVERHEAD_BYTES = 20_000  # the cost of opening a log
_MAX_DEFAULT_JOBS = 8


def map_logs(
    read: Read[Result], logs: Sequence[Path], jobs: int | None, scheduler: str | None = None
) -> Generator[tuple[int, Result], None, None]:
    """Split `logs` into groups, and yield each group's size and the result of `read`, in order.

    It uses the Dask `scheduler` if given, or else `jobs` processes (None chooses the number).
    An error is raised when its group's turn comes, so it does not depend on timing.
    """
    tasks, jobs = _plan_tasks(logs, jobs)
    attempt = partial(_result_or_error, read)
    if scheduler is not None:
        from barrier_ros.logs.dask_cluster import map_on_cluster

        outcomes = map_on_cluster(attempt, tasks, scheduler)
    else:
        outcomes = _map_on_pool(attempt, tasks, jobs) if jobs > 1 else (read(t) for t in tasks)
    with closing(outcomes):
        for task, outcome in zip(tasks, outcomes, strict=True):
            if isinstance(outcome, BarrierError):
                raise outcome
            yield len(task), outcome


def _plan_tasks(logs: Sequence[Path], jobs: int | None) -> tuple[list[list[Path]], int]:
    """Return the tasks (one large log or several small ones each) and the number of processes."""
    tasks: list[list[Path]] = []
    total, room = 0, 0
    for path in logs:
        size = _OVERHEAD_BYTES + size_of(path)
        if size > room:
            tasks.append([])
            room = _BYTES_PER_TASK
        tasks[-1].append(path)
        total, room = total + size, room - size
    if jobs is None:
        jobs = min(total // _BYTES_PER_PROCESS, os.cpu_count() or 1, _MAX_DEFAULT_JOBS)
    return tasks, min(jobs, len(tasks))


def _result_or_error(read: Read[Result], logs: Sequence[Path]) -> Result | BarrierError:
    try:
        return read(logs)
    except BarrierError as error:
        return error


def _map_on_pool(read: Read[Any], tasks: list[list[Path]], jobs: int) -> Generator[Any, None, None]:
    from joblib import Parallel, delayed, parallel_config

    # joblib starts fresh interpreters, and does not run the caller's script in them.
    with parallel_config("loky", inner_max_num_threads=1):
        pool = Parallel(jobs, return_as="generator", batch_size=1, max_nbytes=None)
    earlier_threads = set(threading.enumerate())
    try:
        # joblib kills its processes when it is stopped, so this process removes their files.
        with tempfile.TemporaryDirectory(prefix="barrier_ros-") as scratch, catch_warnings():
            filterwarnings("ignore", module="joblib")  # It warns when an error cancels tasks.
            calls = (delayed(_run_task)(read, task, Path.cwd(), scratch) for task in tasks)
            # joblib starts a process that cleans up after it. That process inherits this mask, so
            # the SIGHUP which a closed terminal sends to the whole group does not end it.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
            try:
                results = pool(calls)
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            yield from results
    except BrokenExecutor:
        raise BarrierError("a reading process ended unexpectedly; try --jobs 1") from None
    except (GeneratorExit, KeyboardInterrupt):
        # If this process ended while joblib's threads free their locks, joblib would report leaks.
        for thread in set(threading.enumerate()) - earlier_threads:
            thread.join(timeout=1)
        raise


def _run_task(read: Read[Any], logs: Sequence[Path], folder: Path, scratch: str) -> Any:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent process handles Ctrl-C.
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])
    os.chdir(folder)  # joblib reuses its processes, which may be in an earlier call's folder.
    tempfile.tempdir = scratch
    try:
        return read(logs)
    finally:
        tempfile.tempdir = None
