"""Reads a file's bytes, and decodes them to text with Unix line ends."""

import stat
from pathlib import Path

from barrier_ros.errors import InputError
from barrier_ros.files import reading_from
from barrier_ros.limits import MAX_TABLE_BYTES
from barrier_ros.logs.tables.table_format import Encoding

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
# Maps the surrogate escape of each invalid byte to Windows-1252. Different bytes stay different.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def read_bytes(path: Path) -> bytes:
    """Return the content of `path`. Refuse a file that is too large or in a known binary format."""
    with reading_from(path):
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: not a regular file")
        if status.st_size > MAX_TABLE_BYTES:
            raise InputError(
                f"{path}: the file is over the limit of {MAX_TABLE_BYTES >> 20} MB for a table; "
                "split it, or export fewer columns"
            )
        content = path.read_bytes()
    for signature, description in _NOT_TEXT.items():
        if content.startswith(signature):
            raise InputError(f"{path}: not a text table: it is {description}")
    return content


def decode(path: Path, content: bytes, encoding: Encoding) -> str:
    """Return `content`, which was read from `path`, as text in the given `encoding`."""
    try:
        if encoding.windows_1252_fallback:
            text = content.decode(encoding.name, "surrogateescape").translate(_WINDOWS_1252)
        else:
            text = content.decode(encoding.name)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}: line {line}: the text is not valid {encoding.name}; the file is damaged, "
            "or table.encoding is wrong"
        ) from error
    except (LookupError, UnicodeError) as error:
        raise InputError(f"{path}: table.encoding: {error}") from error
    # A power cut leaves NULs where the last rows should be.
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if sum(map(text[:512].count, "\0\1\2\3\4")) > 8:
        raise InputError(f"{path}: not a text table or a bag: it holds binary data")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text
