"""An MCAP file, chunked or not, finished or not."""

import io
import struct
import zlib
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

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

MAGIC = b"\x89MCAP0\r\n"
_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _CHUNK_INDEX, _STATISTICS = 3, 4, 5, 6, 8, 11
_RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE_START = struct.Struct("<BQH4xQ8x")  # opcode, length, channel, receive time
_FOOTER = struct.Struct("<BQQ12x8s")  # opcode, length, start of the summary, magic
_CHUNK_START = struct.Struct("<16xQI")  # plain size, checksum


def _sized(body: BinaryIO) -> bytes:
    (length,) = struct.unpack("<I", body.read(4))
    return body.read(length)


class McapFile(Storage):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._schemas: dict[int, tuple[str, str, str]] = {}
        self._chunk_channels: dict[int, set[int]] = {}  # by the chunk's offset
        self._counted = False
        with path.open("rb") as file:
            self._end = size = file.seek(0, io.SEEK_END)
            file.seek(max(0, size - _FOOTER.size))
            *_, summary, magic = _FOOTER.unpack(file.read().rjust(_FOOTER.size, b"\0"))
            self.cut_short = magic != MAGIC or size < len(MAGIC) + _FOOTER.size
            if not self.cut_short:
                self._end -= len(MAGIC)
                if not 0 <= summary < self._end:
                    raise Damage("has a footer that points outside the file")
                if summary:
                    Counter(self._walk(file, summary, self._end, ()))
            if not self._counted or not self.channels.keys() >= self.counts.keys():
                found = Counter(channel for channel, _, _ in self._walk(file, 8, self._end, None))
                self.counts = found

    def messages(self, channels: Collection[int]) -> Iterator[RawMessage]:
        with self.path.open("rb") as file:
            yield from self._walk(file, len(MAGIC), self._end, channels)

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
        last_message = b""
        file.seek(offset)
        while offset < end:
            start = file.read(_MESSAGE_START.size)
            opcode, length, channel, receive_ns = _MESSAGE_START.unpack(start.ljust(31, b"\0"))
            after = offset + _RECORD.size + length
            if after > end or not opcode or (opcode == _MESSAGE and length < 22):
                if within == "torn chunk":
                    return
                if top and self.cut_short and self._is_the_cut(file, offset, start, last_message):
                    if opcode == _CHUNK and end - offset > 64:
                        yield from self._chunk(file, offset, end - offset, wanted, torn=True)
                    return
                raise Damage(f"has a broken record at byte {offset} of the {within}")
            if opcode == _MESSAGE:
                last_message = start
                if wanted is None:
                    yield channel, receive_ns, b""
                elif channel in wanted:
                    check_size(length)
                    yield channel, receive_ns, file.read(length - 22)
                    offset = after
                    continue
            elif opcode == _CHUNK and top:
                inside = self._chunk_channels.get(offset)
                if wanted is None or not inside or not inside.isdisjoint(wanted):
                    yield from self._chunk(file, offset, length, wanted, torn=False)
            elif opcode in (_SCHEMA, _CHANNEL, _CHUNK_INDEX, _STATISTICS):
                if not wanted:
                    self._learn(opcode, self._body(file, offset, length))
            elif 0x0F < opcode < 0x80 or not top:
                raise Damage(f"has an unknown record at byte {offset} of the {within}")
            offset = file.seek(after)

    def _is_the_cut(self, file: BinaryIO, offset: int, start: bytes, last_message: bytes) -> bool:
        """Tells a record that was never finished from a wrong length with more data behind it."""
        if len(start) < _MESSAGE_START.size:
            return True
        opcode, length = _RECORD.unpack_from(start)
        if not opcode:
            return only_zeros_follow(file, offset)
        if opcode == _CHUNK:
            file.seek(offset + _RECORD.size + _CHUNK_START.size)
            rest = io.BytesIO(file.read(64).ljust(64, b"\0"))
            name = _sized(rest)
            declared = 40 + len(name) + int.from_bytes(rest.read(8), "little")
            return bool(declared == length or offset + 64 > self._end)
        return opcode <= 0x0F and not (
            last_message and follows(file, offset + 1, last_message[:11])
        )

    @staticmethod
    def _body(file: BinaryIO, offset: int, length: int) -> BinaryIO:
        check_size(length)
        file.seek(offset + _RECORD.size)
        return io.BytesIO(file.read(length))

    def _chunk(
        self, file: BinaryIO, offset: int, length: int, wanted: Collection[int] | None, torn: bool
    ) -> Iterator[RawMessage]:
        body = self._body(file, offset, length)
        size, checksum = _CHUNK_START.unpack(body.read(_CHUNK_START.size))
        compression = _sized(body).decode()
        (packed_size,) = struct.unpack("<Q", body.read(8))
        records = decompress(body.read(min(packed_size, length)), compression, torn=torn)
        if not torn and (len(records) != size or (checksum and checksum != zlib.crc32(records))):
            raise Damage(f"has a chunk at byte {offset} that fails its checksum")
        within: Within = "torn chunk" if torn else "chunk"
        return self._walk(io.BytesIO(records), 0, len(records), wanted, within)

    def _learn(self, opcode: int, body: BinaryIO) -> None:
        if opcode == _SCHEMA:
            (key,) = struct.unpack("<H", body.read(2))
            name, form, text = (_sized(body).decode(errors="replace") for _ in range(3))
            self._schemas[key] = name, form, text
        elif opcode == _CHANNEL:
            key, schema = struct.unpack("<HH", body.read(4))
            name, form, text = self._schemas.get(schema, ("", "", ""))
            topic, encoding = _sized(body).decode(), _sized(body).decode()
            self.channels[key] = Channel(topic, name, encoding, text, form.endswith("idl"))
        elif opcode == _CHUNK_INDEX:
            (offset,) = struct.unpack("<16xQ8x", body.read(32))
            self._chunk_channels[offset] = {
                key for key, _ in struct.iter_unpack("<HQ", _sized(body))
            }
        else:
            total, first_ns, last_ns = struct.unpack("<Q18xQQ", body.read(42))
            self.indexed_span = (first_ns, last_ns) if total else None
            self.counts = Counter(dict(struct.iter_unpack("<HQ", _sized(body))))
            self._counted = self.counts.total() == total
