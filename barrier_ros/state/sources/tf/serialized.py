"""Reads frame names and chosen transforms from a serialised tf2_msgs/TFMessage.

rclpy builds six Python objects for each transform. On a /tf that many nodes share, that takes
most of a monitor's time, although it needs only a few of the transforms.
"""

import struct
from collections.abc import Collection
from dataclasses import dataclass
from types import SimpleNamespace

from barrier_ros.errors import InputError

_BYTE_ORDERS = {b"\0\0": ">", b"\0\1": "<"}  # by the encapsulation: big- or little-endian CDR
_ENCAPSULATION_SIZE = 4  # Alignment counts from the end of these bytes.
_STAMP_SIZE, _LENGTH_SIZE, _POSE_SIZE = 8, 4, 56


@dataclass
class Transforms:
    """Has the members of a TFMessage."""

    transforms: list[SimpleNamespace]


class Layout:
    """Where the transforms lie in the message `data`, and in any other with the same frames.

    Raises:
        InputError: `data` is not a TFMessage in CDR.
    """

    def __init__(self, data: bytes) -> None:
        # Each transform has the offsets of its stamp and its pose, and its two frames.
        self._entries: list[tuple[int, int, str, str]] = []
        self._size = len(data)
        end = _ENCAPSULATION_SIZE + _LENGTH_SIZE
        names = ["2s2x4s"]  # This format reads all but the stamps, the poses and the padding.
        try:
            self._order = _BYTE_ORDERS[data[:2]]
            read_length = struct.Struct(f"{self._order}I").unpack_from
            for _ in range(read_length(data, _ENCAPSULATION_SIZE)[0]):
                parent_at = end + _STAMP_SIZE
                parent_end = parent_at + _LENGTH_SIZE + read_length(data, parent_at)[0]
                child_at = parent_end + -parent_end % 4
                child_end = child_at + _LENGTH_SIZE + read_length(data, child_at)[0]
                pose_at = child_end + (_ENCAPSULATION_SIZE - child_end) % 8
                # The length of a string includes its closing zero.
                parent = data[parent_at + _LENGTH_SIZE : parent_end - 1].decode()
                child = data[child_at + _LENGTH_SIZE : child_end - 1].decode()
                self._entries.append((end, pose_at, parent, child))
                end = pose_at + _POSE_SIZE
                names.append(
                    f"{_STAMP_SIZE}x{parent_end - parent_at}s{child_at - parent_end}x"
                    f"{child_end - child_at}s{end - child_end}x"
                )
            self._read_names = struct.Struct("".join(names)).unpack_from
            self._names = self._read_names(data)
        except (KeyError, struct.error, UnicodeDecodeError):
            raise InputError("a message on a tf topic cannot be decoded") from None
        self.child_frames = {child for *_, child in self._entries}

    def fits(self, data: bytes) -> bool:
        """Return whether the message `data` has this layout and the same frames."""
        return len(data) == self._size and self._read_names(data) == self._names

    def read(self, data: bytes, child_frames: Collection[str]) -> Transforms:
        """Return the transforms to `child_frames` in a message `data` that `fits`."""
        found = []
        for stamp_at, pose_at, parent, child in self._entries:
            if child in child_frames:
                sec, nanosec = struct.unpack_from(f"{self._order}iI", data, stamp_at)
                x, y, z, i, j, k, w = struct.unpack_from(f"{self._order}7d", data, pose_at)
                stamp = SimpleNamespace(sec=sec, nanosec=nanosec)
                transform = SimpleNamespace(
                    translation=SimpleNamespace(x=x, y=y, z=z),
                    rotation=SimpleNamespace(x=i, y=j, z=k, w=w),
                )
                header = SimpleNamespace(stamp=stamp, frame_id=parent)
                found.append(
                    SimpleNamespace(header=header, child_frame_id=child, transform=transform)
                )
        return Transforms(found)
