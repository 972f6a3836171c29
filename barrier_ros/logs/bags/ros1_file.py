"""A ROS 1 bag (format 2.0), with or without its index."""

import io
import struct
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

from barrier_ros.arrays import NS_PER_S
from barrier_ros.logs.bags.storage import (
    Channel,
    Damage,
    RawMessage,
    Storage,
    Within,
    check_size,
    decompress,
    follows,
    only_zeros_follow,
)

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\x02", b"\x05", b"\x06", b"\x07"
_CHUNK_FIELD = b"\x04\x00\x00\x00op=" + _CHUNK
_LONGEST_HEADER = 2**16


def _number(data: bytes) -> int:
    return int.from_bytes(data, "little")


def _time_ns(data: bytes) -> int:
    seconds, nanoseconds = struct.unpack("<II", data)
    return int(seconds * NS_PER_S + nanoseconds)


def _fields(header: bytes) -> dict[bytes, bytes]:
    fields, offset = {}, 0
    while offset < len(header):
        end = offset + 4 + _number(header[offset : offset + 4])
        name, _, value = header[offset + 4 : end].partition(b"=")
        fields[name], offset = value, end
    return fields


def _record_start(file: BinaryIO) -> tuple[dict[bytes, bytes], int]:
    """A record's header and the length of its data."""
    header = file.read(min(_number(file.read(4)), _LONGEST_HEADER))
    length = file.read(4)
    return _fields(header), _number(length) if len(length) == 4 else 2**32


class Ros1File(Storage):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._chunk_channels: dict[int, set[int]] = {}  # by the chunk's offset
        with path.open("rb") as file:
            self._size = file.seek(0, io.SEEK_END)
            file.seek(len(MAGIC))
            header, length = _record_start(file)
            self._start = file.tell() + length
            if header.get(b"encryptor"):
                raise Damage("is encrypted; run `rosbag decrypt` on it")
            index = _number(header.get(b"index_pos", b""))
            # The index comes last, so until all of it has been read the end may be gone.
            self.cut_short = True
            if 0 < index <= self._size:
                Counter(self._walk(file, index, self._size, ()))
                self.cut_short = len(self._chunk_channels) != _number(header[b"chunk_count"])
            if self.cut_short:
                found = self._walk(file, self._start, self._size, None)
                self.counts = Counter(channel for channel, _, _ in found)

    def messages(self, channels: Collection[int]) -> Iterator[RawMessage]:
        with self.path.open("rb") as file:
            if self.cut_short:
                yield from self._walk(file, self._start, self._size, channels)
                return
            for offset, inside in sorted(self._chunk_channels.items()):
                if not inside.isdisjoint(channels):
                    file.seek(min(offset, self._size))
                    _, length = _record_start(file)
                    end = min(file.tell() + length, self._size)
                    yield from self._walk(file, offset, end, channels)

    def _walk(
        self,
        file: BinaryIO,
        offset: int,
        end: int,
        wanted: Collection[int] | None,
        within: Within = "file",
    ) -> Iterator[RawMessage]:
        """The wanted messages, or with None all of them without their data."""
        top = within == "file"
        while offset < end:
            file.seek(offset)
            header, length = _record_start(file)
            kind, after = header.get(b"op"), file.tell() + length
            if after > end or kind is None:
                if within == "torn chunk":
                    return
                if top and self.cut_short and self._is_the_cut(file, offset, after):
                    if kind == _CHUNK and length < 2**32:
                        file.seek(after - length)
                        yield from self._chunk(file, header, length, wanted, torn=True)
                    return
                raise Damage(f"has a broken record at byte {offset} of the {within}")
            check_size(length)
            if kind == _MESSAGE:
                channel = _number(header[b"conn"])
                if wanted is None or channel in wanted:
                    data = file.read(length) if wanted else b""
                    yield channel, _time_ns(header[b"time"]), data
            elif kind == _CHUNK and top:
                # A chunk that was still being written declares no length.
                torn = self.cut_short and not length and not follows(file, after, _CHUNK_FIELD)
                file.seek(after - length)
                yield from self._chunk(file, header, end - after if torn else length, wanted, torn)
                if torn:
                    return
            elif kind in (_CONNECTION, _CHUNK_INFO) and not wanted:
                self._learn(header, file.read(length))
            offset = after

    def _chunk(
        self,
        file: BinaryIO,
        header: dict[bytes, bytes],
        length: int,
        wanted: Collection[int] | None,
        torn: bool,
    ) -> Iterator[RawMessage]:
        check_size(length)
        records = decompress(file.read(length), header[b"compression"].decode(), torn=torn)
        within: Within = "torn chunk" if torn else "chunk"
        return self._walk(io.BytesIO(records), 0, len(records), wanted, within)

    def _is_the_cut(self, file: BinaryIO, offset: int, after: int) -> bool:
        """Tells a record that was never finished from a wrong length with more chunks behind it."""
        if after <= self._size:
            return only_zeros_follow(file, offset)
        return not follows(file, offset + 64, _CHUNK_FIELD)

    def _learn(self, header: dict[bytes, bytes], data: bytes) -> None:
        if header[b"op"] == _CONNECTION:
            details = _fields(data)
            self.channels[_number(header[b"conn"])] = Channel(
                header[b"topic"].decode(),
                details[b"type"].decode(),
                "ros1",
                details[b"message_definition"].decode(errors="replace"),
            )
        else:
            counts = dict(struct.iter_unpack("<II", data))
            self._chunk_channels[_number(header[b"chunk_pos"])] = set(counts)
            self.counts.update(counts)
            ends = [_time_ns(header[b"start_time"]), _time_ns(header[b"end_time"])]
            ends += self.indexed_span or ()
            self.indexed_span = min(ends), max(ends)
