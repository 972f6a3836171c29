"""Keeps a monitor's snapshot in a file. A thread writes it, so that no disk delays a stop."""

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
from barrier_ros.monitoring.restart_state import Snapshot

_FORMAT = 1
_MAX_BYTES = 2**20
_RETRY_S = 0.5


def _checksum(fields: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).hexdigest()


def _encode(snapshot: Snapshot) -> bytes:
    fields = {"format": _FORMAT, **snapshot._asdict()}
    return json.dumps({**fields, "checksum": _checksum(fields)}, indent=1).encode() + b"\n"


def _decode(content: bytes) -> Snapshot | None:
    try:
        fields = json.loads(content)
        if fields.pop("checksum") != _checksum(fields) or fields.pop("format") != _FORMAT:
            return None
        return Snapshot(**fields | {"ratios": tuple(fields["ratios"])})
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        return None


class StateFile:
    """The state file at `path`, which belongs to one monitor at a time.

    Opening it raises InputError if it cannot be read, written or locked. A later write that takes
    longer than `timeout_s` is reported as `trouble`.
    """

    def __init__(self, path: Path, *, timeout_s: float = 5.0) -> None:
        self.path = path = Path(os.path.realpath(path))
        self._timeout_s = timeout_s
        with reading_from(path):
            if path.exists() and not path.is_file():
                raise InputError(f"{path}: is not a file, so it cannot be the state_file")
        self._lock = self._take_lock()
        try:
            found = self._read()
            self.snapshot = found or Snapshot()
            if found:
                self._write(found)
        except InputError:
            os.close(self._lock)
            raise
        # A damaged file is left as it is until `replace_damaged`, so it also stops a restart.
        self.damage = "" if found else f"the state file {path} is damaged or of another version"
        self._keep_damaged = self._closing = False
        self._error = ""
        self._due_since: float | None = None  # It is set while a write is outstanding.
        self._changed = threading.Condition()
        self._writer = threading.Thread(target=self._write_loop, daemon=True)
        self._writer.start()

    @property
    def trouble(self) -> str:
        """Why the file lacks the newest snapshot, or "" if writing works."""
        since = self._due_since
        if not self._error and since is not None and time.monotonic() - since > self._timeout_s:
            return f"{self.path}: cannot write: the disk takes over {self._timeout_s:g} s"
        return self._error

    def save(self, snapshot: Snapshot) -> None:
        """Have `snapshot` written, and return at once. It replaces one that is still waiting."""
        if snapshot != self.snapshot:
            with self._changed:
                self.snapshot = snapshot
                if not self.damage:
                    self._request_write()

    def replace_damaged(self) -> None:
        """Replace a damaged file. It is kept as NAME.damaged, as it may be an unrelated file."""
        with self._changed:
            if self.damage:
                self.damage, self._keep_damaged = "", True
                self._request_write()

    def wait(self, timeout_s: float) -> bool:
        """Wait up to `timeout_s` for the newest snapshot to be written. Return whether it is."""
        with self._changed:
            return self._changed.wait_for(lambda: self._due_since is None, timeout_s)

    def close(self, timeout_s: float) -> None:
        """Write the newest snapshot and release the lock, waiting for that up to `timeout_s`."""
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._writer.join(timeout_s)

    def _sibling(self, suffix: str) -> Path:
        return self.path.with_name(f"{self.path.name}.{suffix}")

    def _take_lock(self) -> int:
        """Lock NAME.lock until the process ends. Each write replaces the state file itself."""
        with writing_to(self.path):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            lock = os.open(self._sibling("lock"), os.O_RDWR | os.O_CREAT, 0o666)
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                os.close(lock)
                raise InputError(
                    f"{self.path}: another monitor is using it; give each its own state_file"
                ) from None
        return lock

    def _read(self) -> Snapshot | None:
        with reading_from(self.path):
            if not self.path.exists():
                return Snapshot()
            with self.path.open("rb") as file:
                return _decode(file.read(_MAX_BYTES))

    def _write(self, snapshot: Snapshot) -> None:
        write_atomically(self.path, _encode(snapshot))
        # Syncing the folder makes the rename survive a loss of power too.
        with writing_to(self.path):
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def _request_write(self) -> None:
        self._due_since = self._due_since or time.monotonic()
        self._changed.notify_all()

    def _write_loop(self) -> None:
        closing = False
        while not closing:
            with self._changed:
                self._changed.wait_for(lambda: self._due_since or self._closing)
                snapshot, due, closing = self.snapshot, self._due_since, self._closing
            if due:
                self._try_write(snapshot)
        os.close(self._lock)

    def _try_write(self, snapshot: Snapshot) -> None:
        try:
            with writing_to(self.path):
                if self._keep_damaged and self.path.exists():
                    self.path.replace(self._sibling("damaged"))
            self._keep_damaged = False
            self._write(snapshot)
        except InputError as error:
            with self._changed:
                self._error = str(error)
                self._changed.wait_for(lambda: self._closing, _RETRY_S)
            return
        with self._changed:
            self._error = ""
            self._due_since = None if snapshot is self.snapshot else time.monotonic()
            self._changed.notify_all()
