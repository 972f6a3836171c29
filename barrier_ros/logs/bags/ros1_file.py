"""Reads a ROS 1 bag (format 2.0), with or without its index."""

import struct
from collections.abc import Collection
from typing import BinaryIO

from barrier_ros.arrays import NS_PER_S
from barrier_ros.logs.bags import storage
from barrier_ros.logs.bags.storage import Channel, Container, FormatError, RawMessages, Wanted

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\x02", b"\x05", b"\x06", b"\x07"
_CHUNK_FIELD = b"\x04\x00\x00\x00op=" + _CHUNK  # occurs in the header of every chunk
_MAX_HEADER_BYTES = 2**16
_NO_LENGTH = 2**32  # the file ends before the record's length

_Header = dict[bytes, bytes]


def _number(data: bytes) -> int:
    return int.from_bytes(data, "little")


def _time_ns(data: bytes) -> int:
    seconds, nanoseconds = struct.unpack("<II", data)
    return int(seconds * NS_PER_S + nanoseconds)


def _parse_header(header: bytes) -> _Header:
    fields, offset = {}, 0
    while offset < len(header):
        end = offset + 4 + _number(header[offset : offset + 4])
        name, _, value = header[offset + 4 : end].partition(b"=")
        fields[name], offset = value, end
    return fields


def _read_header(file: BinaryIO, offset: int) -> tuple[_Header, int]:
    """Return the header of the record at `offset`, and the length of the data that follows it."""
    file.seek(offset)
    header = file.read(min(_number(file.read(4)), _MAX_HEADER_BYTES))
    length = file.read(4)
    return _parse_header(header), _number(length) if len(length) == 4 else _NO_LENGTH


class Ros1File(storage.ChunkedStorage):
    """A ROS 1 bag. The connection and chunk info records at its end are its index."""

    def messages(self, channels: Collection[int]) -> RawMessages:
        with self.path.open("rb") as file:
            if self.truncated:
                yield from self._records(file, self._start, self.size, channels, "file")
                return
            for offset, inside in sorted(self._chunk_channels.items()):
                if not inside.isdisjoint(channels):
                    _, length = _read_header(file, min(offset, self.size))
                    end = min(file.tell() + length, self.size)
                    yield from self._records(file, offset, end, channels, "file")

    def _read_index(self, file: BinaryIO) -> None:
        header, length = _read_header(file, len(MAGIC))
        self._start = file.tell() + length
        if header.get(b"encryptor"):
            raise FormatError("is encrypted; run `rosbag decrypt` on it")
        # The index comes last, so the file counts as truncated until all of it has been read.
        self.truncated = True
        if 0 < (index := _number(header.get(b"index_pos", b""))) <= self.size:
            self._scan(file, index, self.size)
            self.truncated = len(self._chunk_channels) != _number(header[b"chunk_count"])
        if self.truncated:
            self.counts = self._scan(file, self._start, self.size)

    def _records(
        self, file: BinaryIO, offset: int, end: int, wanted: Wanted, within: Container
    ) -> RawMessages:
        while offset < end:
            header, length = _read_header(file, offset)
            opcode, after = header.get(b"op"), file.tell() + length
            if after > end or opcode is None:
                if within == "truncated chunk":
                    return
                if within == "file" and self.truncated and self._ends_at(file, offset, after):
                    if opcode == _CHUNK and length != _NO_LENGTH:
                        file.seek(after - length)
                        yield from self._chunk(file, header, length, wanted, truncated=True)
                    return
                raise FormatError(f"has a broken record at byte {offset} of the {within}")
            storage.check_size(length)
            if opcode == _MESSAGE:
                channel = _number(header[b"conn"])
                if wanted is None or channel in wanted:
                    yield channel, _time_ns(header[b"time"]), file.read(length) if wanted else b""
            elif opcode == _CHUNK and within == "file":
                # A chunk that was still being written declares a length of zero.
                may_be_last = self.truncated and not length
                if may_be_last and not storage.occurs_after(file, after, _CHUNK_FIELD):
                    file.seek(after)
                    yield from self._chunk(file, header, end - after, wanted, truncated=True)
                    return
                file.seek(after - length)
                yield from self._chunk(file, header, length, wanted, truncated=False)
            elif opcode in (_CONNECTION, _CHUNK_INFO) and not wanted:
                self._read_metadata(header, file.read(length))
            offset = after

    def _chunk(
        self, file: BinaryIO, header: _Header, length: int, wanted: Wanted, truncated: bool
    ) -> RawMessages:
        storage.check_size(length)
        compression = header[b"compression"].decode()
        records = storage.decompress(file.read(length), compression, truncated=truncated)
        return self._chunk_records(records, wanted, truncated)

    def _ends_at(self, file: BinaryIO, offset: int, after: int) -> bool:
        """Return whether a bad record is the unfinished last one, and not damage before others."""
        if after <= self.size:
            return storage.only_zeros_after(file, offset)
        return not storage.occurs_after(file, offset + 64, _CHUNK_FIELD)

    def _read_metadata(self, header: _Header, data: bytes) -> None:
        if header[b"op"] == _CONNECTION:
            details = _parse_header(data)
            topic, name = header[b"topic"].decode(), details[b"type"].decode()
            definition = details[b"message_definition"].decode(errors="replace")
            self.channels[_number(header[b"conn"])] = Channel(topic, name, "ros1", definition)
        else:
            counts = dict(struct.iter_unpack("<II", data))
            self._chunk_channels[_number(header[b"chunk_pos"])] = set(counts)
            self.counts.update(counts)
            times_ns = [_time_ns(header[b"start_time"]), _time_ns(header[b"end_time"])]
            times_ns += self._indexed_span or ()
            self._indexed_span = min(times_ns), max(times_ns)
