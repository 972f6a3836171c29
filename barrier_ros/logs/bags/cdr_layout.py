"""Decodes a message that is laid out like an earlier one by reading only the numbers needed."""

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys.store import Typestore

from barrier_ros.state.sources.field_paths import ANGLES

_CODES = {"bool": "?", "char": "B", "float32": "f", "float64": "d"}
_CODES |= {"int8": "b", "int16": "h", "int32": "i", "int64": "q"}
_CODES |= {"uint8": "B", "uint16": "H", "uint32": "I", "uint64": "Q"}

Paths = Sequence[Sequence[str]]  # member names, from some part of the message down


class _Picker:
    """Builds one struct that skips to each piece."""

    def __init__(self) -> None:
        self.format, self._end = "<", 0

    def pick(self, offset: int, code: str) -> None:
        self.format += f"{offset - self._end}x{code}"
        self._end = offset + struct.calcsize(f"<{code}")


class Stencil:
    """Made from a little-endian message that was decoded whole, which it then keeps refilling.

    Two messages of one size with the same strings and list lengths have each number in the same
    place. `paths` name the members to refill; the rest keep the first message's values.
    """

    def __init__(
        self, store: Typestore, message: Any, data: bytes, paths: Paths, *, is_cdr: bool
    ) -> None:
        self._store, self._message, self._data, self._is_cdr = store, message, data, is_cdr
        self._layout, self._numbers = _Picker(), _Picker()
        self._slots: list[tuple[Any, str]] = []
        self._arrays: list[tuple[Any, str, Any, int, int]] = []
        self._offset = 0
        if is_cdr:
            self._layout.pick(self._advance(4, 1), "2s")
        stamp = [["header", "stamp"]] if hasattr(message, "header") else []
        self._place_members(message, [*paths, *stamp])
        # CDR pads to four bytes. Any other size means that the walk went wrong.
        if not 0 <= len(data) - self._offset <= 3 * is_cdr:
            raise ValueError("the layout does not add up")
        self._read_layout = struct.Struct(self._layout.format).unpack_from
        self._read_numbers = struct.Struct(self._numbers.format).unpack_from
        self._expected = self._read_layout(data)

    def refill(self, data: bytes) -> Any:
        """The message with the numbers of `data`, or None if that is laid out otherwise."""
        if self._read_layout(data) != self._expected:
            return None
        for (owner, member), value in zip(self._slots, self._read_numbers(data), strict=False):
            setattr(owner, member, value)
        for owner, member, dtype, count, offset in self._arrays:
            setattr(owner, member, np.frombuffer(data, dtype, count, offset))
        return self._message

    def _advance(self, size: int, alignment: int) -> int:
        """Step over a piece and return where it starts. CDR aligns from behind its four bytes."""
        start = self._offset + (-(self._offset - 4) % alignment if self._is_cdr else 0)
        self._offset = start + size
        return start

    def _place_members(self, owner: Any, paths: Paths) -> None:
        members = self._store.get_msgdef(owner.__msgtype__).fields
        # A path that ends here, or goes on to an angle of a quaternion, needs all members.
        whole = any(
            not path or (path[0] in ANGLES and path[0] not in dict(members)) for path in paths
        )
        for member, (kind, detail) in members:
            inner = [[]] if whole else [path[1:] for path in paths if path[0] == member]
            if kind == Nodetype.NAME:
                self._place_members(getattr(owner, member), inner)
            elif kind == Nodetype.BASE:
                self._place_value(owner, member, str(detail[0]), needed=bool(inner))
            else:
                if kind == Nodetype.SEQUENCE:
                    self._layout.pick(self._advance(4, 4), "I")
                self._place_entries(owner, member, detail[0], inner)

    def _place_value(self, owner: Any, member: str, base: str, *, needed: bool) -> None:
        if base == "string":
            start = self._advance(4, 4)
            (length,) = struct.unpack_from("<I", self._data, start)
            self._layout.pick(start, f"{4 + length}s")
            self._offset += length
            return
        size = struct.calcsize(f"<{_CODES[base]}")
        start = self._advance(size, size)
        if needed:
            self._numbers.pick(start, _CODES[base])
            self._slots.append((owner, member))

    def _place_entries(self, owner: Any, member: str, shape: Any, paths: Paths) -> None:
        entries = getattr(owner, member)
        if not isinstance(entries, np.ndarray):
            for entry in entries:
                if shape[0] == Nodetype.NAME:
                    self._place_members(entry, paths)
                else:
                    self._place_value(owner, member, "string", needed=False)
        elif len(entries):
            start = self._advance(entries.nbytes, entries.itemsize)
            if paths:
                self._arrays.append((owner, member, entries.dtype, len(entries), start))
