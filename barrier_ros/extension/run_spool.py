"""Keeps runs in a temporary file, so that any number can be compared in little memory."""

import tempfile
import weakref
from pathlib import Path

import numpy as np

from barrier_ros.arrays import Floats, Ints
from barrier_ros.files import writing_to
from barrier_ros.runs.run import Run

_IN_MEMORY_BYTES = 32 * 2**20


class RunSpool:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def put(self, run: Run) -> Run:
        """A stand-in that has only its `stamps_ns` and `states`, and reads them on each use."""
        with writing_to(Path(tempfile.gettempdir())):
            offset = self._file.seek(0, 2)
            self._file.write(run.stamps_ns.astype(np.int64).tobytes())
            self._file.write(run.states.astype(np.float64).tobytes())
        return _Shelved(self, offset, *run.states.shape)

    def read(self, offset: int, size: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(size)


class _Shelved(Run):
    def __init__(self, shelf: RunSpool, offset: int, samples: int, variables: int) -> None:
        self._place = shelf, offset, samples, variables

    @property
    def stamps_ns(self) -> Ints:
        shelf, offset, samples, _ = self._place
        return np.frombuffer(shelf.read(offset, 8 * samples), np.int64)

    @property
    def states(self) -> Floats:
        shelf, offset, samples, variables = self._place
        content = shelf.read(offset + 8 * samples, 8 * samples * variables)
        return np.frombuffer(content, np.float64).reshape(samples, variables)
