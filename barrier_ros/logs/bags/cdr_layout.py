"""Decodes a message with the same layout as an earlier one, by reading only the needed numbers."""

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys.store import Typestore

from barrier_ros.state.sources.field_paths import ANGLES

_STRUCT_CODES = {"bool": "?", "char": "B", "float32": "f", "float64": "d"}
_STRUCT_CODES |= {"int8": "b", "int16": "h", "int32": "i", "int64": "q"}
_STRUCT_CODES |= {"uint8": "B", "uint16": "H", "uint32": "I", "uint64": "Q"}

Paths = Sequence[Sequence[str]]  # each path is the member names from some part of the message down


class _StructBuilder:
    """Builds one struct format that reads chosen values and skips the bytes between them."""

    def __init__(self) -> None:
        self.format, self._end = "<", 0

    def add(self, offset: int, code: str) -> None:
        self.format += f"{offset - self._end}x{code}"
        self._end = offset + struct.calcsize(f"<{code}")


class FixedLayout:
    """The offsets of the numbers at `paths` in a `message` decoded from little-endian `data`.

    Two messages with the same size, strings and list lengths have each number at the same offset.
    So `refill` reuses `message`, and updates only those numbers and the header's stamp.
    """

    def __init__(
        self, store: Typestore, message: Any, data: bytes, paths: Paths, *, is_cdr: bool
    ) -> None:
        self._store, self._message, self._data, self._is_cdr = store, message, data, is_cdr
        self._layout, self._numbers = _StructBuilder(), _StructBuilder()
        self._targets: list[tuple[Any, str]] = []
        self._arrays: list[tuple[Any, str, Any, int, int]] = []
        self._offset = 0
        if is_cdr:
            self._layout.add(self._advance(4, 1), "2s")
        stamp = [["header", "stamp"]] if hasattr(message, "header") else []
        self._place_members(message, [*paths, *stamp])
        # CDR pads to a multiple of four bytes. Any other difference means a wrong layout.
        if not 0 <= len(data) - self._offset <= (3 if is_cdr else 0):
            raise ValueError("the layout does not match the message's size")
        self._read_layout = struct.Struct(self._layout.format).unpack_from
        self._read_numbers = struct.Struct(self._numbers.format).unpack_from
        self._expected = self._read_layout(data)

    def refill(self, data: bytes) -> Any:
        """Return the message with the numbers from `data`, or None if that has another layout."""
        if self._read_layout(data) != self._expected:
            return None
        for (owner, member), value in zip(self._targets, self._read_numbers(data), strict=False):
            setattr(owner, member, value)
        for owner, member, dtype, count, offset in self._arrays:
            setattr(owner, member, np.frombuffer(data, dtype, count, offset))
        return self._message

    def _advance(self, size: int, alignment: int) -> int:
        """Pass a value and return its offset. CDR aligns relative to its four-byte header."""
        start = self._offset + (-(self._offset - 4) % alignment if self._is_cdr else 0)
        self._offset = start + size
        return start

    def _place_members(self, owner: Any, paths: Paths) -> None:
        members = self._store.get_msgdef(owner.__msgtype__).fields
        # A path that ends here, or at an angle of this quaternion, needs all the members.
        needs_all = any(
            not path or (path[0] in ANGLES and path[0] not in dict(members)) for path in paths
        )
        for member, (kind, detail) in members:
            inner = [[]] if needs_all else [path[1:] for path in paths if path[0] == member]
            if kind == Nodetype.NAME:
                self._place_members(getattr(owner, member), inner)
            elif kind == Nodetype.BASE:
                self._place_value(owner, member, str(detail[0]), needed=bool(inner))
            else:
                if kind == Nodetype.SEQUENCE:
                    self._layout.add(self._advance(4, 4), "I")
                self._place_entries(owner, member, detail[0], inner)

    def _place_value(self, owner: Any, member: str, base: str, *, needed: bool) -> None:
        if base == "string":
            start = self._advance(4, 4)
            (length,) = struct.unpack_from("<I", self._data, start)
            self._layout.add(start, f"{4 + length}s")
            self._offset += length
            return
        size = struct.calcsize(f"<{_STRUCT_CODES[base]}")
        start = self._advance(size, size)
        if needed:
            self._numbers.add(start, _STRUCT_CODES[base])
            self._targets.append((owner, member))

    def _place_entries(self, owner: Any, member: str, spec: Any, paths: Paths) -> None:
        entries = getattr(owner, member)
        if not isinstance(entries, np.ndarray):
            for entry in entries:
                if spec[0] == Nodetype.NAME:
                    self._place_members(entry, paths)
                else:
                    self._place_value(owner, member, "string", needed=False)
        elif len(entries):
            start = self._advance(entries.nbytes, entries.itemsize)
            if paths:
                self._arrays.append((owner, member, entries.dtype, len(entries), start))
