"""Shares logs out among the workers of a Dask cluster."""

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
from typing import Any, TypeVar
from warnings import catch_warnings, filterwarnings

from barrier_ros import __version__
from barrier_ros.errors import BarrierError, InputError
from barrier_ros.files import size_of

Result = TypeVar("Result")

_CONNECT_S = 10
_WITHOUT_WORKERS_S = 30  # long enough for a worker to be started again
_TASKS_A_THREAD = 4  # under way at once; more would only pile up results on the workers


def map_on_cluster(
    read: Callable[[Sequence[Path]], Result], tasks: Sequence[Sequence[Path]], address: str
) -> Generator[Result, None, None]:
    """Each task's result once, in order. Dask works out again whatever a lost worker held.

    All goes as bytes, since Dask would search lists for tasks, and measure each item of a result.
    """
    if importlib.util.find_spec("distributed") is None:
        raise InputError(
            "a scheduler needs Dask, which the extra 'dask' installs: pip install '.[dask]'"
        )
    import cloudpickle

    with _connected(address) as client:
        # A task can be made again, unlike data that was scattered.
        shared = client.submit(bytes, cloudpickle.dumps(read), pure=False)
        sized = ([(log, log.absolute(), size_of(log)) for log in task] for task in tasks)
        futures = (
            client.submit(_attempt, __version__, shared, pickle.dumps(task), pure=False)
            for task in sized
        )
        waiting = deque(islice(futures, _TASKS_A_THREAD * max(sum(client.nthreads().values()), 2)))
        while waiting:
            outcome = pickle.loads(_awaited(client, waiting.popleft(), address))
            if isinstance(outcome, BarrierError):
                raise outcome
            waiting.extend(islice(futures, 1))
            yield outcome


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    import dask.config
    from distributed import Client, KilledWorker

    # Dask logs a traceback for what becomes one line here.
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        with dask.config.set({"distributed.comm.timeouts.connect": _CONNECT_S}), catch_warnings():
            filterwarnings("ignore", module="distributed")
            try:
                client = Client(address, timeout=_CONNECT_S, set_as_default=False)  # type: ignore[no-untyped-call]
            except (OSError, ValueError, TypeError) as error:
                raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
            with client:
                yield client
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
        logger.setLevel(level)


def _awaited(client: Any, future: Any, address: str) -> bytes:
    staffed = time.monotonic()
    while True:
        try:
            return bytes(future.result(timeout=2))
        except (TimeoutError, asyncio.TimeoutError):
            if client.status != "running":
                raise ConnectionError from None
        if client.nthreads():
            staffed = time.monotonic()
        elif time.monotonic() - staffed > _WITHOUT_WORKERS_S:
            raise BarrierError(
                f"the Dask scheduler at {address} has no workers; one that lacks barrier_ros ends"
            )


def _attempt(version: str, read: bytes, task: bytes) -> bytes:
    logs = pickle.loads(task)
    try:
        if version != __version__:
            raise InputError(f"a Dask worker has barrier_ros {__version__}, not {version}")
        for _, path, size in logs:
            # A log may grow meanwhile. A smaller one is another file, or only a part of it.
            if not path.exists() or size_of(path) < size:
                raise InputError(f"{path}: a Dask worker cannot see it; mount it at that very path")
        return pickle.dumps(pickle.loads(read)([log for log, _, _ in logs]))
    except BarrierError as error:
        return pickle.dumps(error)
