"""Reads an MCAP file, with or without chunks, even if it was never finished."""

import io
import struct
import zlib
from collections import Counter
from collections.abc import Collection
from typing import BinaryIO

from barrier_ros.logs.bags import storage
from barrier_ros.logs.bags.storage import Channel, Container, FormatError, RawMessages, Wanted

MAGIC = b"\x89MCAP0\r\n"
_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _CHUNK_INDEX, _STATISTICS = 3, 4, 5, 6, 8, 11
_RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE_START = struct.Struct("<BQH4xQ8x")  # opcode, length, channel, receive time
_MESSAGE_HEADER_BYTES = _MESSAGE_START.size - _RECORD.size
_FOOTER = struct.Struct("<BQQ12x8s")  # opcode, length, start of the summary, magic
_CHUNK_START = struct.Struct("<16xQI")  # uncompressed size, checksum


def _read_prefixed(body: BinaryIO) -> bytes:
    (length,) = struct.unpack("<I", body.read(4))
    return body.read(length)


def _read_map(body: BinaryIO) -> dict[int, int]:
    return dict(struct.iter_unpack("<HQ", _read_prefixed(body)))


def _read_body(file: BinaryIO, offset: int, length: int) -> BinaryIO:
    storage.check_size(length)
    file.seek(offset + _RECORD.size)
    return io.BytesIO(file.read(length))


class McapFile(storage.ChunkedStorage):
    """An MCAP file. The summary section is its index."""

    def messages(self, channels: Collection[int]) -> RawMessages:
        with self.path.open("rb") as file:
            yield from self._records(file, len(MAGIC), self._end, channels, "file")

    def _read_index(self, file: BinaryIO) -> None:
        self._schemas: dict[int, tuple[str, str, str]] = {}
        self._has_statistics = False
        file.seek(max(0, self.size - _FOOTER.size))
        *_, summary, magic = _FOOTER.unpack(file.read(_FOOTER.size).rjust(_FOOTER.size, b"\0"))
        self.truncated = magic != MAGIC or self.size < len(MAGIC) + _FOOTER.size
        self._end = self.size if self.truncated else self.size - len(MAGIC)
        if summary and not self.truncated:
            if summary >= self._end:
                raise FormatError("has a footer that points outside the file")
            self._scan(file, summary, self._end)
        if not self._has_statistics or not self.channels.keys() >= self.counts.keys():
            self.counts = self._scan(file, len(MAGIC), self._end)

    def _records(
        self, file: BinaryIO, offset: int, end: int, wanted: Wanted, within: Container
    ) -> RawMessages:
        in_file, last_message = within == "file", b""
        file.seek(offset)
        while offset < end:
            start = file.read(_MESSAGE_START.size)
            opcode, length, channel, receive_ns = _MESSAGE_START.unpack(start.ljust(31, b"\0"))
            after = offset + _RECORD.size + length
            if after > end or not opcode or (opcode == _MESSAGE and length < _MESSAGE_HEADER_BYTES):
                if within == "truncated chunk":
                    return
                if in_file and self.truncated and self._ends_at(file, offset, start, last_message):
                    if opcode == _CHUNK and end - offset > 64:
                        yield from self._chunk(file, offset, end - offset, wanted, truncated=True)
                    return
                raise FormatError(f"has a broken record at byte {offset} of the {within}")
            if opcode == _MESSAGE:
                last_message = start
                if wanted is None:
                    yield channel, receive_ns, b""
                elif channel in wanted:
                    storage.check_size(length)
                    yield channel, receive_ns, file.read(length - _MESSAGE_HEADER_BYTES)
                    offset = after
                    continue
            elif opcode == _CHUNK and in_file:
                inside = self._chunk_channels.get(offset)
                if wanted is None or not inside or not inside.isdisjoint(wanted):
                    yield from self._chunk(file, offset, length, wanted, truncated=False)
            elif opcode in (_SCHEMA, _CHANNEL, _CHUNK_INDEX, _STATISTICS):
                if not wanted:
                    self._read_metadata(opcode, _read_body(file, offset, length))
            elif 0x0F < opcode < 0x80 or not in_file:
                raise FormatError(f"has an unknown record at byte {offset} of the {within}")
            offset = file.seek(after)

    def _ends_at(self, file: BinaryIO, offset: int, start: bytes, last_message: bytes) -> bool:
        """Return whether a bad record is the unfinished last one, and not damage before others."""
        if len(start) < _MESSAGE_START.size:
            return True
        opcode, length = _RECORD.unpack_from(start)
        if not opcode:
            return storage.only_zeros_after(file, offset)
        if opcode == _CHUNK:
            # An unfinished chunk's length still agrees with the sizes in its header.
            file.seek(offset + _RECORD.size + _CHUNK_START.size)
            rest = io.BytesIO(file.read(64).ljust(64, b"\0"))
            declared = 40 + len(_read_prefixed(rest)) + int.from_bytes(rest.read(8), "little")
            return bool(declared == length or offset + 64 > self._end)
        # If the opcode, length and channel of the last message occur again, more messages follow.
        return opcode <= 0x0F and not (
            last_message and storage.occurs_after(file, offset + 1, last_message[:11])
        )

    def _chunk(
        self, file: BinaryIO, offset: int, length: int, wanted: Wanted, truncated: bool
    ) -> RawMessages:
        body = _read_body(file, offset, length)
        size, crc = _CHUNK_START.unpack(body.read(_CHUNK_START.size))
        compression = _read_prefixed(body).decode()
        (compressed_size,) = struct.unpack("<Q", body.read(8))
        data = body.read(min(compressed_size, length))
        records = storage.decompress(data, compression, truncated=truncated)
        if not truncated and (len(records) != size or (crc and crc != zlib.crc32(records))):
            raise FormatError(f"has a chunk at byte {offset} that fails its checksum")
        return self._chunk_records(records, wanted, truncated)

    def _read_metadata(self, opcode: int, body: BinaryIO) -> None:
        if opcode == _SCHEMA:
            (key,) = struct.unpack("<H", body.read(2))
            name, language, text = (_read_prefixed(body).decode(errors="replace") for _ in range(3))
            self._schemas[key] = name, language, text
        elif opcode == _CHANNEL:
            key, schema = struct.unpack("<HH", body.read(4))
            name, language, text = self._schemas.get(schema, ("", "", ""))
            topic, encoding = _read_prefixed(body).decode(), _read_prefixed(body).decode()
            self.channels[key] = Channel(topic, name, encoding, text, language.endswith("idl"))
        elif opcode == _CHUNK_INDEX:
            (offset,) = struct.unpack("<16xQ8x", body.read(32))
            self._chunk_channels[offset] = set(_read_map(body))
        else:
            total, first_ns, last_ns = struct.unpack("<Q18xQQ", body.read(42))
            self._indexed_span = (first_ns, last_ns) if total else None
            self.counts = Counter(_read_map(body))
            self._has_statistics = self.counts.total() == total
