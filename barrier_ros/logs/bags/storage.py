"""What the storage formats have in common.

They are walked here rather than by a library's reader, since those refuse a file that a crash cut
short, and sort messages by receive time, which shuffles the runs of a clock that restarts.
"""

import bz2
import io
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, BinaryIO, Literal, NamedTuple

import lz4.frame  # type: ignore[import-untyped]
import zstandard

from barrier_ros.limits import MAX_BAG_RECORD_BYTES

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
BLOCK_BYTES = 2**20

# The channel, the receive time in nanoseconds, and the serialised message.
RawMessage = tuple[int, int, bytes]
# What a walk over records is inside of. A torn chunk is the last, half-written one.
Within = Literal["file", "chunk", "torn chunk"]


class Damage(Exception):
    """A file is not what its format says. The message reads after the file's name."""


class Channel(NamedTuple):
    topic: str
    type: str
    encoding: str  # of the messages: "cdr" or "ros1"
    definition: str = ""  # .msg or .idl text, if the file has it
    is_idl: bool = False


class Storage(ABC):
    """One file of a bag. Making one reads its channels and counts; it keeps no file open."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.channels: dict[int, Channel] = {}
        self.counts: Counter[int] = Counter()
        self.cut_short = False  # its writer never finished it, or its end is gone
        self.indexed_span: tuple[int, int] | None = None

    def span(self) -> tuple[int, int] | None:
        """The receive times of the first and the latest message."""
        if self.indexed_span and not self.cut_short:
            return self.indexed_span
        times = (ns for _, ns, _ in self.messages(self.channels) if type(ns) is int)
        first_ns = next(times, None)
        return None if first_ns is None else (first_ns, max(times, default=first_ns))

    @abstractmethod
    def messages(self, channels: Collection[int]) -> Iterator[RawMessage]:
        """The messages of these channels, in the order in which they were written."""


def zstd_stream(source: BinaryIO) -> Any:
    return zstandard.ZstdDecompressor().stream_reader(source, read_across_frames=True)


_DECOMPRESSORS: dict[str, Callable[[BinaryIO], Any]] = {
    "zstd": zstd_stream,
    "lz4": lz4.frame.open,
    "bz2": bz2.open,
}


def decompress(data: bytes, compression: str, *, torn: bool = False) -> bytes:
    """With `torn`, the end of the data is gone, and whatever comes out before it will do."""
    if compression in ("", "none"):
        return data
    if compression not in _DECOMPRESSORS:
        raise Damage(f"uses the compression {compression!r}, which cannot be read")
    plain = io.BytesIO()
    try:
        with _DECOMPRESSORS[compression](io.BytesIO(data)) as stream:
            # In blocks, since the size that the data declares may be a lie.
            while block := stream.read(256 if torn else min(BLOCK_BYTES, 16 * len(data))):
                plain.write(block)
                check_size(plain.tell())
    except (zstandard.ZstdError, OSError, EOFError, RuntimeError) as error:
        if not torn:
            raise Damage(
                f"holds {compression} data that cannot be decompressed ({error})"
            ) from error
    return plain.getvalue()


def check_size(size: int) -> None:
    if size > MAX_BAG_RECORD_BYTES:
        raise Damage(f"holds a record of over {MAX_BAG_RECORD_BYTES:,} bytes, the limit")


def only_zeros_follow(file: BinaryIO, offset: int) -> bool:
    """After a power cut, the blocks of a file that were never written read as zeros."""
    file.seek(offset)
    while block := file.read(BLOCK_BYTES):
        if block.count(0) != len(block):
            return False
    return True


def follows(file: BinaryIO, offset: int, pattern: bytes) -> bool:
    """Whether the pattern occurs anywhere from the offset on."""
    file.seek(offset)
    window = b""
    while block := file.read(BLOCK_BYTES):
        window = window[-len(pattern) :] + block
        if pattern in window:
            return True
    return False
