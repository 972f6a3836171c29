"""What the readers of the three storage formats (MCAP, sqlite3 and ROS 1) have in common.

The libraries' readers are not used. They refuse a file that a crash cut short, and they sort
messages by receive time, which mixes up the runs of a clock that restarts.
"""

import bz2
import io
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, BinaryIO, Literal, NamedTuple

import lz4.frame  # type: ignore[import-untyped]
import zstandard

from barrier_ros.limits import MAX_BAG_RECORD_BYTES

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_BLOCK_BYTES = 2**20

# Each message is its channel, its receive time in nanoseconds, and its serialised data.
RawMessages = Iterator[tuple[int, int, bytes]]
# The channels to read. None asks for the messages of all channels, but without their data.
Wanted = Collection[int] | None
# What holds a sequence of records. A truncated chunk is the last one, and is only partly written.
Container = Literal["file", "chunk", "truncated chunk"]


class FormatError(Exception):
    """A file does not follow its format. The message is written to follow the file's name."""


class Channel(NamedTuple):
    """A topic in one file, with its message type. ROS 1 calls this a connection."""

    topic: str
    type: str
    encoding: str  # of the messages: "cdr" or "ros1"
    definition: str = ""  # .msg or .idl text, if the file has it
    is_idl: bool = False


class Storage(ABC):
    """One file of a bag. The constructor reads its channels and counts, and closes it again."""

    def __init__(self, path: Path) -> None:
        self.path, self.size = path, path.stat().st_size
        self.channels: dict[int, Channel] = {}
        self.counts: Counter[int] = Counter()  # of messages, by channel
        self.truncated = False  # its writer never finished it, or its end is missing
        self._indexed_span: tuple[int, int] | None = None

    def span(self) -> tuple[int, int] | None:
        """Return the first and the latest receive time, or None if there are no messages."""
        if self._indexed_span and not self.truncated:
            return self._indexed_span
        times = (ns for _, ns, _ in self.messages(self.channels) if type(ns) is int)
        first_ns = next(times, None)
        return None if first_ns is None else (first_ns, max(times, default=first_ns))

    @abstractmethod
    def messages(self, channels: Collection[int]) -> RawMessages:
        """Yield the messages of these `channels`, in the order in which they were written."""


class ChunkedStorage(Storage):
    """A file of records, in which a chunk record holds further records, perhaps compressed."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._chunk_channels: dict[int, set[int]] = {}  # by the chunk's offset
        with path.open("rb") as file:
            self._read_index(file)

    @abstractmethod
    def _read_index(self, file: BinaryIO) -> None:
        """Read the channels and counts from the index, or from all records if it is missing."""

    @abstractmethod
    def _records(
        self, file: BinaryIO, offset: int, end: int, wanted: Wanted, within: Container
    ) -> RawMessages:
        """Yield the `wanted` messages from `offset` to `end`. For None, also read metadata."""

    def _scan(self, file: BinaryIO, offset: int, end: int) -> Counter[int]:
        """Read the metadata from `offset` to `end`, and return each channel's message count."""
        return Counter(channel for channel, _, _ in self._records(file, offset, end, None, "file"))

    def _chunk_records(self, records: bytes, wanted: Wanted, truncated: bool) -> RawMessages:
        within: Container = "truncated chunk" if truncated else "chunk"
        return self._records(io.BytesIO(records), 0, len(records), wanted, within)


def only_zeros_after(file: BinaryIO, offset: int) -> bool:
    """Return whether `file` has only zeros from `offset` on, as it may after a power cut."""
    file.seek(offset)
    return all(block.count(0) == len(block) for block in iter(lambda: file.read(_BLOCK_BYTES), b""))


def occurs_after(file: BinaryIO, offset: int, pattern: bytes) -> bool:
    """Return whether `pattern` occurs in `file` anywhere from `offset` on."""
    file.seek(offset)
    window = b""
    while block := file.read(_BLOCK_BYTES):
        if pattern in (window := window[-len(pattern) :] + block):
            return True
    return False


def zstd_stream(source: BinaryIO) -> Any:
    """Return a stream of the decompressed content of `source`."""
    return zstandard.ZstdDecompressor().stream_reader(source, read_across_frames=True)


_DECOMPRESSORS = {"zstd": zstd_stream, "lz4": lz4.frame.open, "bz2": bz2.open}


def decompress(data: bytes, compression: str, *, truncated: bool = False) -> bytes:
    """Return `data` without its `compression`, or as much as can be read if it is `truncated`."""
    if compression in ("", "none"):
        return data
    if compression not in _DECOMPRESSORS:
        raise FormatError(f"uses the compression {compression!r}, which is not supported")
    plain = io.BytesIO()
    try:
        with _DECOMPRESSORS[compression](io.BytesIO(data)) as stream:
            # The size that the data declares cannot be trusted, so it is read in blocks.
            while block := stream.read(256 if truncated else min(_BLOCK_BYTES, 16 * len(data))):
                plain.write(block)
                check_size(plain.tell())
    except (zstandard.ZstdError, OSError, EOFError, RuntimeError) as error:
        if not truncated:
            raise FormatError(f"holds damaged {compression} data ({error})") from error
    return plain.getvalue()


def check_size(size: int) -> None:
    """Raise FormatError if a record of `size` bytes exceeds the limit."""
    if size > MAX_BAG_RECORD_BYTES:
        raise FormatError(f"holds a record above the limit of {MAX_BAG_RECORD_BYTES:,} bytes")
