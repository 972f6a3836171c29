"""Guesses the encoding of a text file."""

from pathlib import Path

from barrier_ros.errors import InputError
from barrier_ros.files import unicode_encoding_of
from barrier_ros.logs.tables.reader.text_file import decode, read_bytes
from barrier_ros.logs.tables.table_format import Encoding


def sniff_text(path: Path, stated: str | None) -> tuple[str, Encoding]:
    """Return the text of the file at `path`, and its encoding.

    A byte-order mark overrides the `stated` encoding. The default is UTF-8, in which any invalid
    bytes are read as Windows-1252.
    """
    content = read_bytes(path)
    name = unicode_encoding_of(content) or stated
    encoding = Encoding(name or "utf-8")
    try:
        return decode(path, content, encoding), encoding
    except InputError:
        if name not in (None, "utf-8-sig"):
            raise
    encoding = Encoding(encoding.name, windows_1252_fallback=True)
    return decode(path, content, encoding), encoding
