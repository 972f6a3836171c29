"""A file as text with plain line ends, whatever saved it."""

import stat
from pathlib import Path

from barrier_ros.errors import InputError
from barrier_ros.files import reading_from, unicode_encoding_of
from barrier_ros.limits import MAX_TABLE_BYTES

_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or zip archive; save the sheet as CSV, or unpack the archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"ULog\x01": "a PX4 log; convert it with ulog2csv",
    b"\x1f\x8b": "compressed with gzip; unpack it",
    b"PAR1\x15": "a Parquet file; export it as CSV",
    b"\x93NUMPY": "a NumPy file; export it as CSV",
    b"\x89HDF": "an HDF5 file; export it as CSV",
    b"MATLAB 5.0 MAT": "a MATLAB file; export it as CSV",
    b"version https://git-lfs": "a Git LFS pointer; fetch the data with git lfs pull",
}
# Bytes that are no UTF-8, as Windows-1252 reads them. Different bytes stay different.
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def shown(text: str) -> str:
    """A user's text, fit for a one-line message."""
    return repr(text if len(text) <= 80 else f"{text[:77]}...")


def read_text(path: Path, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its encoding had to be guessed."""
    content = _read_bytes(path)
    for start, what in _NOT_TEXT.items():
        if content.startswith(start):
            raise InputError(f"{path}: not a text table: it is {what}")
    text, guessed = _decode(path, content, unicode_encoding_of(content) or encoding)
    # A power cut leaves NULs where the last rows should be.
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if sum(map(text[:512].count, "\0\1\2\3\4")) > 8:
        raise InputError(f"{path}: not a text table, nor a bag: it holds binary data")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, guessed


def _read_bytes(path: Path) -> bytes:
    with reading_from(path):
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: not a regular file")
        if status.st_size > MAX_TABLE_BYTES:
            raise InputError(
                f"{path}: larger than the limit of {MAX_TABLE_BYTES >> 20} MB for a table; "
                "split it, or export fewer columns"
            )
        return path.read_bytes()


def _decode(path: Path, content: bytes, encoding: str | None) -> tuple[str, bool]:
    try:
        return content.decode(encoding or "utf-8"), False
    except UnicodeDecodeError as error:
        if encoding in (None, "utf-8-sig"):
            return content.decode(encoding or "utf-8", "surrogateescape").translate(
                _STRAY_BYTES
            ), True
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}: line {line}: not valid {encoding}; the file is damaged, "
            "or table.encoding is wrong"
        ) from error
    except (LookupError, UnicodeError) as error:
        raise InputError(f"{path}: table.encoding: {error}") from error
