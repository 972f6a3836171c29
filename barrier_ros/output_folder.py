"""Writes the certificate and the report into the output folder, one process at a time."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from barrier_ros.errors import InputError
from barrier_ros.files import write_atomically, writing_to

CERTIFICATE_FILE = "certificate.onnx"
REPORT_FILE = "report.html"
_KEPT_REPORT_FILE = "certificate-report.html"
_LOCK_FILE = ".barrier_ros.lock"


class OutputFolder:
    """The folder at `path`. Create this before reading anything that the result will rest on.

    Raises:
        InputError: The path is a file.
    """

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path}: is a file; the output must be a folder")
        self.certificate = self.path / CERTIFICATE_FILE
        self._known_version = self._version()

    @property
    def changed(self) -> bool:
        """Whether another process has written a certificate here since this object was created."""
        return self._version() != self._known_version

    def accept_change(self) -> None:
        """Note that the result will include the certificate that is in the folder now."""
        self._known_version = self._version()

    @contextmanager
    def locked(self, *, wait: bool = True) -> Iterator[bool]:
        """Keep other processes from writing here, and yield whether that succeeded.

        It always does with `wait`. The system releases the lock when this process ends, even if it
        is killed.
        """
        operation = fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB
        with ExitStack() as stack:

            def lock(path: Path, flags: int) -> bool:
                stack.callback(os.close, descriptor := os.open(path, flags, 0o666))
                with suppress(BlockingIOError):
                    fcntl.flock(descriptor, operation)
                    return True
                return False

            with writing_to(self.path):
                self.path.mkdir(parents=True, exist_ok=True)
                try:
                    acquired = lock(self.path, os.O_RDONLY)
                except OSError:
                    # NFS locks only what is open for writing, and a folder cannot be.
                    acquired = lock(self.path / _LOCK_FILE, os.O_RDWR | os.O_CREAT)
            yield acquired

    def write(self, certificate: bytes | None, report: bytes) -> None:
        """Write the `report`, and the `certificate` if there is one. The folder must be `locked`.

        An earlier certificate, and a copy of its report, stay until the new one is in place.

        Raises:
            InputError: The folder cannot be written, or its certificate has `changed`.
        """
        if certificate is not None and self.changed:
            raise InputError(
                f"{self.certificate}: another command wrote this certificate in the meantime, so "
                "it is kept and nothing was written; run this command again, or choose another "
                "output"
            )
        path, kept_report = self.path / REPORT_FILE, self.path / _KEPT_REPORT_FILE
        with writing_to(self.path):
            if self.certificate.exists() and path.exists() and not kept_report.exists():
                write_atomically(kept_report, path.read_bytes())
            write_atomically(path, report)
            if certificate is not None:
                write_atomically(self.certificate, certificate)
                kept_report.unlink(missing_ok=True)

    def _version(self) -> tuple[int, ...]:
        try:
            status = self.certificate.stat()
        except OSError:
            return ()
        return status.st_ino, status.st_mtime_ns, status.st_size
