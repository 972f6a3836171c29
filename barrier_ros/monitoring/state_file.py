"""Keeps a monitor's memory in a file. A thread writes it, so that no disk delays a stop."""

import fcntl
import hashlib
import json
import os
import threading
import time
from pathlib import Path
from typing import Any

from barrier_ros.errors import InputError
from barrier_ros.files import reading_from, write_atomically, writing_to
from barrier_ros.monitoring.snapshot import Memory

_FORMAT = 1
_MAX_BYTES = 2**20
_RETRY_S = 0.5


def _checksum(entries: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(entries, sort_keys=True).encode()).hexdigest()


def _encode(memory: Memory) -> bytes:
    entries = {"format": _FORMAT, **memory._asdict()}
    return json.dumps({**entries, "checksum": _checksum(entries)}, indent=1).encode() + b"\n"


def _decode(content: bytes) -> Memory | None:
    try:
        entries = json.loads(content)
        if entries.pop("checksum") != _checksum(entries) or entries.pop("format") != _FORMAT:
            return None
        return Memory(**entries | {"ratios": tuple(entries["ratios"])})
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        return None


class StateFile:
    """Belongs to one monitor at a time. Raises InputError if it cannot be read, written or had."""

    def __init__(self, path: Path, *, patience_s: float = 5.0) -> None:
        self.path = path = Path(os.path.realpath(path))
        self._patience_s = patience_s
        with reading_from(path):
            if path.exists() and not path.is_file():
                raise InputError(f"{path}: is not a file, so it cannot be the state_file")
        self._lock = self._take_lock()
        try:
            found = self._read()
            self.memory = found or Memory()
            if found:
                self._write(found)
        except InputError:
            os.close(self._lock)
            raise
        # A damaged file is left as it is until `give_up_damaged`, and so goes on meaning stop.
        self.damage = "" if found else f"the state file {path} is damaged or of another version"
        self._to_move = self._closing = False
        self._error = ""
        self._due_since: float | None = None  # while a write is owed
        self._changed = threading.Condition()
        self._writer = threading.Thread(target=self._keep_writing, daemon=True)
        self._writer.start()

    @property
    def trouble(self) -> str:
        """Why the file is behind the memory, or "" if it keeps up."""
        since = self._due_since
        if not self._error and since is not None and time.monotonic() - since > self._patience_s:
            return f"{self.path}: cannot write: the disk takes over {self._patience_s:g} s"
        return self._error

    def save(self, memory: Memory) -> None:
        """Returns at once. Of several that wait, only the last is written."""
        if memory != self.memory:
            with self._changed:
                self.memory = memory
                if not self.damage:
                    self._ask_for_write()

    def give_up_damaged(self) -> None:
        """It is renamed, not overwritten: it may be some other file, named by mistake."""
        with self._changed:
            if self.damage:
                self.damage, self._to_move = "", True
                self._ask_for_write()

    def wait(self, timeout_s: float) -> bool:
        """Until all that was saved is on the disk, and say whether it is."""
        with self._changed:
            return self._changed.wait_for(lambda: self._due_since is None, timeout_s)

    def close(self, timeout_s: float) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._writer.join(timeout_s)

    def _beside(self, ending: str) -> Path:
        return self.path.with_name(f"{self.path.name}.{ending}")

    def _take_lock(self) -> int:
        """On a file of its own, as each write replaces the other. It ends with the process."""
        with writing_to(self.path):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            lock = os.open(self._beside("lock"), os.O_RDWR | os.O_CREAT, 0o666)
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                os.close(lock)
                raise InputError(
                    f"{self.path}: another monitor is using it; give each its own state_file"
                ) from None
        return lock

    def _read(self) -> Memory | None:
        with reading_from(self.path):
            if not self.path.exists():
                return Memory()
            with self.path.open("rb") as file:
                return _decode(file.read(_MAX_BYTES))

    def _write(self, memory: Memory) -> None:
        write_atomically(self.path, _encode(memory))
        # The new name must survive a loss of power too.
        with writing_to(self.path):
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def _ask_for_write(self) -> None:
        self._due_since = self._due_since or time.monotonic()
        self._changed.notify_all()

    def _keep_writing(self) -> None:
        closing = False
        while not closing:
            with self._changed:
                self._changed.wait_for(lambda: self._due_since or self._closing)
                memory, due, closing = self.memory, self._due_since, self._closing
            if due:
                self._attempt(memory)
        os.close(self._lock)

    def _attempt(self, memory: Memory) -> None:
        try:
            with writing_to(self.path):
                if self._to_move and self.path.exists():
                    self.path.replace(self._beside("damaged"))
            self._to_move = False
            self._write(memory)
        except InputError as error:
            with self._changed:
                self._error = str(error)
                self._changed.wait_for(lambda: self._closing, _RETRY_S)
            return
        with self._changed:
            self._error = ""
            self._due_since = None if memory is self.memory else time.monotonic()
            self._changed.notify_all()
