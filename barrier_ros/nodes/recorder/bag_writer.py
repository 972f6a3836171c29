"""Writes a rosbag2 folder in MCAP that stays readable however the process ends.

The file has no chunks, as with rosbag2's `fastwrite` preset. So no message waits in a buffer, and
no index grows in memory.
"""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any

import yaml
from mcap.writer import Writer
from rclpy.qos import QoSProfile

from barrier_ros import __version__
from barrier_ros.arrays import NS_PER_S
from barrier_ros.errors import InputError
from barrier_ros.files import write_atomically, writing_to
from barrier_ros.nodes.recorder.message_definitions import message_definition

_METADATA_VERSION = 9  # Jazzy and Kilted


class _WriteBuffer(BytesIO):
    """The records since the last flush. It reports positions in the file, which MCAP stores."""

    offset = 0

    def tell(self) -> int:
        return self.offset + super().tell()


@dataclass
class _Topic:
    channel: int
    metadata: dict[str, Any]
    count: int = 0


def _describe_qos(qos: QoSProfile) -> dict[str, Any]:
    def describe(duration: Any) -> dict[str, int]:
        return dict(zip(("sec", "nsec"), divmod(duration.nanoseconds, NS_PER_S), strict=True))

    return {
        "history": qos.history.name.lower(),
        "depth": qos.depth,
        "reliability": qos.reliability.name.lower(),
        "durability": qos.durability.name.lower(),
        "deadline": describe(qos.deadline),
        "lifespan": describe(qos.lifespan),
        "liveliness": qos.liveliness.name.lower(),
        "liveliness_lease_duration": describe(qos.liveliness_lease_duration),
        "avoid_ros_namespace_conventions": qos.avoid_ros_namespace_conventions,
    }


def _dump(document: object) -> str:
    return yaml.safe_dump(document, sort_keys=False)


class BagWriter:
    """Creates a bag in `folder`, which must be new or empty, or else raises an InputError."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.message_count = 0
        self._path = folder / f"{folder.resolve().name}_0.mcap"
        with writing_to(folder):
            if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
                raise InputError(
                    f"{folder}: already exists, and a bag is never overwritten; "
                    "choose another output, or put {time} in its name"
                )
            folder.mkdir(parents=True, exist_ok=True)
            self._file = self._path.open("xb", buffering=0)
        self.topics: dict[str, _Topic] = {}
        self._schemas: dict[str, int] = {}
        self._first_ns = self._last_ns = 0
        self._pending = _WriteBuffer()
        self._mcap = Writer(self._pending, use_chunking=False)
        self._mcap.start(profile="ros2", library=f"barrier_ros {__version__}")
        self.flush()

    def add_topic(
        self, topic: str, type_name: str, type_hash: str, offered: Sequence[QoSProfile]
    ) -> None:
        """Declare `topic` with its type, and the QoS profiles that its publishers `offered`."""
        if type_name not in self._schemas:
            encoding, text = message_definition(type_name)
            self._schemas[type_name] = self._mcap.register_schema(
                type_name, encoding, text.encode()
            )
        profiles = [_describe_qos(qos) for qos in offered]
        details = {"offered_qos_profiles": _dump(profiles), "topic_type_hash": type_hash}
        self.topics[topic] = _Topic(
            self._mcap.register_channel(topic, "cdr", self._schemas[type_name], details),
            {
                "name": topic,
                "type": type_name,
                "serialization_format": "cdr",
                "offered_qos_profiles": profiles,
                "type_description_hash": type_hash,
            },
        )

    def write(self, topic: str, data: bytes, receive_ns: int, send_ns: int) -> None:
        """Add the serialized message `data` on a declared `topic`, with its two times."""
        self._mcap.add_message(self.topics[topic].channel, receive_ns, data, send_ns)
        self.topics[topic].count += 1
        self._first_ns = min(self._first_ns, receive_ns) if self.message_count else receive_ns
        self._last_ns = max(self._last_ns, receive_ns)
        self.message_count += 1

    def flush(self) -> None:
        """Pass the new messages to the operating system, so that they survive this process.

        Raises:
            InputError: The file cannot be written. It is closed, and holds all earlier flushes.
        """
        data = self._pending.getvalue()
        with writing_to(self._path):
            try:
                while data:
                    data = data[self._file.write(data) :]
            except OSError:
                with self._file, suppress(OSError):
                    self._file.truncate(self._pending.offset)
                raise
        self._pending.offset = self._pending.tell()
        self._pending.seek(0)
        self._pending.truncate()

    def close(self) -> None:
        """Finish the MCAP file and write metadata.yaml."""
        self.flush()
        metadata = self._metadata()
        self._mcap.add_metadata("rosbag2", {"serialized_metadata": _dump(metadata)})
        self._mcap.finish()  # type: ignore[no-untyped-call]
        self.flush()
        with writing_to(self._path), self._file:
            os.fsync(self._file.fileno())
        document = _dump({"rosbag2_bagfile_information": metadata})
        write_atomically(self.folder / "metadata.yaml", document.encode())

    def _metadata(self) -> dict[str, Any]:
        # Each use needs its own dictionaries, because YAML would write shared ones as aliases.
        def extent() -> dict[str, Any]:
            return {
                "duration": {"nanoseconds": self._last_ns - self._first_ns},
                "starting_time": {"nanoseconds_since_epoch": self._first_ns},
                "message_count": self.message_count,
            }

        return {
            "version": _METADATA_VERSION,
            "storage_identifier": "mcap",
            **extent(),
            "topics_with_message_count": [
                {"topic_metadata": topic.metadata, "message_count": topic.count}
                for topic in self.topics.values()
            ],
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": [self._path.name],
            "files": [{"path": self._path.name, **extent()}],
            "custom_data": None,
            "ros_distro": os.environ.get("ROS_DISTRO", ""),
        }
