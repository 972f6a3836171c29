"""Keeps the samples of runs in a temporary file, so that any number of runs can be compared."""

import tempfile
import weakref
from pathlib import Path
from typing import IO

import numpy as np

from barrier_ros.arrays import Floats, Ints
from barrier_ros.files import writing_to
from barrier_ros.runs.run import Run

_MAX_IN_MEMORY_BYTES = 32 * 2**20


class RunSpool:
    """A temporary file, which lasts as long as any of its runs."""

    def __init__(self) -> None:
        self.file: IO[bytes] = tempfile.SpooledTemporaryFile(_MAX_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self.file.close)

    def put(self, run: Run) -> Run:
        """Store `run`, and return a stand-in that reads `stamps_ns` and `states` on each use."""
        with writing_to(Path(tempfile.gettempdir())):
            offset = self.file.seek(0, 2)
            self.file.write(run.stamps_ns.astype(np.int64).tobytes())
            self.file.write(run.states.astype(np.float64).tobytes())
        return _SpooledRun(self, offset, *run.states.shape)


class _SpooledRun(Run):
    def __init__(self, spool: RunSpool, offset: int, samples: int, variables: int) -> None:
        self._location = spool, offset, samples, variables

    @property
    def stamps_ns(self) -> Ints:
        spool, offset, samples, _ = self._location
        spool.file.seek(offset)
        return np.frombuffer(spool.file.read(8 * samples), np.int64)

    @property
    def states(self) -> Floats:
        spool, offset, samples, variables = self._location
        spool.file.seek(offset + 8 * samples)
        content = spool.file.read(8 * samples * variables)
        return np.frombuffer(content, np.float64).reshape(samples, variables)
