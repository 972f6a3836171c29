"""Files: input with clear errors, and output that appears whole or not at all."""

import codecs
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from barrier_ros.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _scratch_beside(path: Path) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn a failure to write into an error that names the path."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}") from error


@contextmanager
def reading_from(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        place = error.filename or path
        raise InputError(f"{place}: cannot read: {error.strerror or error}") from error


def size_of(path: Path) -> int:
    """The bytes of a file, or of the files in a folder."""
    with reading_from(path):
        return sum(file.stat().st_size for file in (path.iterdir() if path.is_dir() else [path]))


def write_atomically(path: Path, content: bytes) -> None:
    """Replace a file in one step, so that a reader sees the old one or the new one."""
    scratch = _scratch_beside(path)
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with scratch.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)


@contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """Yield a scratch folder whose files appear in `path` on success. Nothing is overwritten."""
    with writing_to(path):
        if path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise InputError(f"{path}: exists and is not an empty folder; choose another output")
        target = path.resolve()
        scratch = _scratch_beside(target)
        scratch.mkdir(parents=True)
        try:
            yield scratch
            if target.exists():
                # Renaming over it would strand a shell that stands in the folder.
                for file in scratch.iterdir():
                    shutil.move(file, target / file.name)
            else:
                scratch.rename(target)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def unicode_encoding_of(content: bytes) -> str | None:
    if content.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if content[high:8:2] == bytes(4) and 0 not in content[low:8:2]:
            return encoding
    return None
