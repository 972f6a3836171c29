"""Runs one function on many inputs in fresh interpreters.

Forking is unsafe in a process with threads, and `multiprocessing`'s other ways run the caller's
main script again in each child.
"""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from queue import SimpleQueue
from typing import TypeVar

from barrier_ros.errors import BarrierError

Task = TypeVar("Task")
Result = TypeVar("Result")


def map_in_processes(
    function: Callable[[Task], Result], tasks: Sequence[Task], jobs: int
) -> Generator[Result, None, None]:
    """Yield results in order. A BarrierError in a worker is raised here, at its task's turn."""
    idle: SimpleQueue[subprocess.Popen[bytes]] = SimpleQueue()

    def call(task: Task) -> Result:
        worker = idle.get()
        assert worker.stdin and worker.stdout
        try:
            pickle.dump((function, task), worker.stdin)
            worker.stdin.flush()
            outcome: Result | BarrierError = pickle.load(worker.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            worker.terminate()
            raise BarrierError(
                f"a reading process ended with status {worker.wait()}; try --jobs 1"
            ) from None
        finally:
            idle.put(worker)
        if isinstance(outcome, BarrierError):
            raise outcome
        return outcome

    workers: list[subprocess.Popen[bytes]] = []
    with ExitStack() as stack:
        threads = ThreadPoolExecutor(jobs)
        stack.callback(_close, workers)
        stack.callback(threads.shutdown, cancel_futures=True)
        for _ in range(jobs):
            workers.append(_start())
            stack.callback(workers[-1].terminate)
            idle.put(workers[-1])
        yield from threads.map(call, tasks)


def _start() -> "subprocess.Popen[bytes]":
    code = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
    return subprocess.Popen(
        [sys.executable, "-c", code, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        start_new_session=True,  # Ctrl-C is the parent's to handle
    )


def _close(workers: "list[subprocess.Popen[bytes]]") -> None:
    for worker in workers:
        with suppress(BrokenPipeError), worker:
            pass


def serve() -> None:
    """A worker's life: tasks in on standard input, results out on standard output."""
    # Leaving by an exception removes a bag's unpacked files.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with suppress(EOFError, BrokenPipeError):
        while True:
            function, task = pickle.load(sys.stdin.buffer)
            try:
                outcome = function(task)
            except BarrierError as error:
                outcome = error
            pickle.dump(outcome, sys.stdout.buffer)
            sys.stdout.buffer.flush()
