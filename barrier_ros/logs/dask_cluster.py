"""Reads groups of logs on the workers of a Dask cluster."""

import asyncio
import importlib.util
import logging
import pickle
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any
from warnings import catch_warnings, filterwarnings

from barrier_ros import __version__
from barrier_ros.errors import BarrierError, InputError
from barrier_ros.files import size_of

_CONNECT_S = 10
_NO_WORKERS_TIMEOUT_S = 30  # long enough for a worker to restart
_TASKS_PER_THREAD = 4  # submitted at a time; more would only pile up results on the workers


def map_on_cluster(
    read: Callable[[Sequence[Path]], Any], tasks: Sequence[Sequence[Path]], address: str
) -> Generator[Any, None, None]:
    """Yield the result of `read` for each of `tasks`, in order, from the scheduler at `address`.

    All data is sent as bytes, since Dask would search each list for tasks and measure its items.
    """
    if importlib.util.find_spec("distributed") is None:
        raise InputError("a scheduler needs Dask; install it with pip install '.[dask]'")
    import cloudpickle

    with _connected(address) as client:
        # Dask can recompute a task after losing a worker, but cannot recover scattered data.
        shared = client.submit(bytes, cloudpickle.dumps(read), pure=False)
        sized = ([(log, log.absolute(), size_of(log)) for log in task] for task in tasks)
        futures = (
            client.submit(_run_task, __version__, shared, pickle.dumps(task), pure=False)
            for task in sized
        )
        threads = max(sum(client.nthreads().values()), 2)
        submitted = deque(islice(futures, _TASKS_PER_THREAD * threads))
        while submitted:
            outcome = pickle.loads(_wait_for(client, submitted.popleft(), address))
            submitted.extend(islice(futures, 1))
            yield outcome


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    import dask.config
    from distributed import Client, KilledWorker

    # Dask would log a traceback for each failure that is reported in one line here.
    # It gives the client's logger a level of its own.
    loggers = map(logging.getLogger, ("distributed", "distributed.client"))
    levels = {logger: logger.level for logger in loggers}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with dask.config.set({"distributed.comm.timeouts.connect": _CONNECT_S}), catch_warnings():
            filterwarnings("ignore", module="distributed")
            try:
                client = Client(address, timeout=_CONNECT_S, set_as_default=False)  # type: ignore[no-untyped-call]
            except (OSError, ValueError, TypeError) as error:
                raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
            with client:
                try:
                    yield client
                except Exception:
                    # A client that has lost its scheduler raises errors of many kinds.
                    if client.status != "running":
                        raise ConnectionError from None
                    raise
    except KilledWorker:
        raise BarrierError(
            f"the workers of {address} keep dying on the same logs; give them more memory"
        ) from None
    except (OSError, CancelledError, asyncio.CancelledError):
        raise BarrierError(f"lost the Dask scheduler at {address}") from None
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"the cluster at {address} cannot run barrier_ros {__version__}, which its scheduler "
            f"and every worker need: {str(error).partition('.')[0]}"
        ) from None
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def _wait_for(client: Any, future: Any, address: str) -> bytes:
    last_had_workers = time.monotonic()
    while True:
        try:
            return bytes(future.result(timeout=2))
        except (TimeoutError, asyncio.TimeoutError):
            if client.status != "running":
                raise ConnectionError from None
        if client.nthreads():
            last_had_workers = time.monotonic()
        elif time.monotonic() - last_had_workers > _NO_WORKERS_TIMEOUT_S:
            raise BarrierError(
                f"the Dask scheduler at {address} has no workers; check that they have barrier_ros"
            )


def _run_task(version: str, read: bytes, task: bytes) -> bytes:
    """Return the pickled result of `read`, or a pickled error if this worker cannot run it."""
    logs = pickle.loads(task)
    try:
        if version != __version__:
            raise InputError(f"a Dask worker has barrier_ros {__version__}, not {version}")
        for _, path, size in logs:
            # A log may still be growing. A smaller one is another file, or an incomplete copy.
            if not path.exists() or size_of(path) < size:
                raise InputError(f"{path}: a Dask worker cannot see it; mount it at the same path")
    except InputError as error:
        return pickle.dumps(error)
    return pickle.dumps(pickle.loads(read)([log for log, _, _ in logs]))
