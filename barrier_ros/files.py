"""File helpers: reading with clear errors, and writing that is either complete or undone."""

import codecs
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from barrier_ros.errors import InputError

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _temporary_path_beside(path: Path) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn an OSError within the block into an InputError that says `path` cannot be written."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}") from error


@contextmanager
def reading_from(path: Path) -> Iterator[None]:
    """Turn an OSError within the block into an InputError that says `path` cannot be read."""
    try:
        yield
    except OSError as error:
        place = error.filename or path
        raise InputError(f"{place}: cannot read: {error.strerror or error}") from error


def size_of(path: Path) -> int:
    """Return the size in bytes of the file at `path`, or of the files in that folder."""
    with reading_from(path):
        return sum(file.stat().st_size for file in (path.iterdir() if path.is_dir() else [path]))


def write_atomically(path: Path, content: bytes) -> None:
    """Replace `path` with `content` in one step, so that no reader sees a partial file."""
    temporary = _temporary_path_beside(path)
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with temporary.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


@contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """Yield a temporary folder whose files move to `path` on success. Nothing is overwritten."""
    with writing_to(path):
        if path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise InputError(f"{path}: exists and is not an empty folder; choose another output")
        target = path.resolve()
        temporary = _temporary_path_beside(target)
        temporary.mkdir(parents=True)
        try:
            yield temporary
            if target.exists():
                # The folder itself stays, because it may be the working directory of a shell.
                for file in temporary.iterdir():
                    shutil.move(file, target / file.name)
            else:
                temporary.rename(target)
        finally:
            shutil.rmtree(temporary, ignore_errors=True)


def unicode_encoding_of(content: bytes) -> str | None:
    """Return the encoding that a byte order mark or zero bytes in `content` show, or None."""
    if content.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if content[high:8:2] == bytes(4) and 0 not in content[low:8:2]:
            return encoding
    return None
