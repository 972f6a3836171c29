"""Summarises a bag in one pass over its messages."""

from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from barrier_ros.arrays import ns_of
from barrier_ros.diagnostics.frozen_signals import RepeatCounter
from barrier_ros.errors import InputError
from barrier_ros.inspect.summary import FieldSummary, LogSummary, ReadFailure, Stream
from barrier_ros.inspect.tf_tree import TransformStatistics
from barrier_ros.logs.bags.bag import Bag, Topic, open_bag
from barrier_ros.progress import Progress
from barrier_ros.state.sources.field_paths import Field, numeric_fields
from barrier_ros.state.sources.message_members import CHILD_FRAME, entry_names, members_of
from barrier_ros.state.sources.validity_rules import BoundRules, bind_rules, invalid_cause

# These types make up most of a bag's bytes, and hold no state.
_BULK_TYPES = ("Image", "PointCloud", "PointCloud2", "OccupancyGrid", "MarkerArray", "Octomap")
_TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
_MAX_FIELDS = 200
_BLOCK_SIZE = 4096


@dataclass
class _FieldBuffer:
    reader: Field
    summary: FieldSummary
    repeats: RepeatCounter = field(default_factory=RepeatCounter)
    stamps_ns: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)


class _TopicStatistics:
    def __init__(self, topic: Topic) -> None:
        self.stream = Stream(topic.name, topic.type, topic.count)
        self._buffers: dict[str, _FieldBuffer] = {}
        self._validity_rules: BoundRules = {}
        self._invalid: Counter[str] = Counter()
        self._name_lists: set[tuple[str, ...]] = set()
        self._header_ns, self._receive_ns = array("q"), array("q")
        self._frames: dict[str, None] = {}
        self._transforms = TransformStatistics(topic.name) if topic.type in _TF_TYPES else None

    def add(self, receive_ns: int, message: Any) -> None:
        if self._transforms:
            self._transforms.add(receive_ns, message)
        # Each publisher of joints or bodies lists other names, which are new fields.
        names = tuple(_entry_names_in(message))
        is_new = names not in self._name_lists or not self._buffers
        if is_new and len(self._name_lists) < _MAX_FIELDS:
            self._name_lists.add(names)
            self._find_fields(message)
        with suppress(InputError):  # Raised if two entries of a list have the same name.
            for buffer in self._buffers.values():
                if (value := buffer.reader.read(message)) is not None:
                    buffer.values.append(value)
                    buffer.stamps_ns.append(receive_ns)
            if cause := invalid_cause(self._validity_rules, message):
                self._invalid[cause] += 1
        self._receive_ns.append(receive_ns)
        header: Any = getattr(message, "header", None)
        if hasattr(header, "stamp") and hasattr(header, "frame_id"):
            self._header_ns.append(ns_of(header.stamp))
            if len(self._frames) < 4:
                self._frames[header.frame_id] = None
        children, child = self.stream.child_frames, getattr(message, CHILD_FRAME, None)
        if child is not None and (child in children or len(children) < _MAX_FIELDS):
            children[child] = children.get(child, 0) + 1
        if len(self._receive_ns) % _BLOCK_SIZE == 0:
            self._flush()

    def finish(self) -> Stream:
        self._flush()
        stream, stamped = self.stream, any(self._header_ns)
        stream.links = self._transforms.finish() if self._transforms else []
        if self._receive_ns:
            stream.time = "header" if stamped else "receive"
            stream.frame = ", ".join(self._frames)
            stamps_ns = np.asarray(self._header_ns if stamped else self._receive_ns)
            stream.duration_s = stream.measure_timing([stamps_ns])
        repeats = {path: buffer.repeats for path, buffer in self._buffers.items()}
        stream.note_sensor_faults(repeats, self._invalid)
        if len(stream.fields) == _MAX_FIELDS:
            stream.notes.append(f"only the first {_MAX_FIELDS} fields are listed")
        return stream

    def _find_fields(self, message: Any) -> None:
        for path in numeric_fields(message):
            if path not in self._buffers and len(self._buffers) < _MAX_FIELDS:
                self._buffers[path] = _FieldBuffer(Field(path, message), FieldSummary(path))
                self._validity_rules |= bind_rules(path, message)
                self.stream.fields.append(self._buffers[path].summary)

    def _flush(self) -> None:
        for buffer in self._buffers.values():
            values = np.array(buffer.values, np.float64)
            buffer.summary.add(values)
            buffer.repeats.add(np.array(buffer.stamps_ns, np.int64), values)
            buffer.stamps_ns, buffer.values = [], []


def _entry_names_in(message: Any) -> Iterator[str]:
    for member in members_of(message):
        value = getattr(message, member)
        if type(value) is list and value:
            listed = value if "name" in member else entry_names(value, ())
            yield from map(str, listed or ())
        elif member != "header":
            yield from _entry_names_in(value)


def summarize_bag(path: Path, msg_paths: Sequence[Path], progress: Progress) -> LogSummary:
    """Return the summary of the bag at `path`, with message definitions from `msg_paths`."""
    with open_bag(path, msg_paths) as bag:
        wanted = [each for each in bag.topics if each.count and not each.type.endswith(_BULK_TYPES)]
        streams = _read_topics(bag, wanted, progress)
        for topic in bag.topics:
            if topic not in streams:
                notes = ["the topic holds bulk data, which is not decoded"] if topic.count else []
                streams[topic] = Stream(topic.name, topic.type, topic.count, notes=notes)
        notes = list(bag.notes)
        if not any(topic.count for topic in bag.topics):
            notes.append("the bag holds no messages")
        return LogSummary(str(path), "bag", [streams[topic] for topic in bag.topics], notes)


def _read_topics(bag: Bag, topics: Sequence[Topic], progress: Progress) -> dict[Topic, Stream]:
    """Read all `topics` in one pass. If that fails, bisect them to find the unreadable ones."""
    statistics = {topic.name: _TopicStatistics(topic) for topic in topics}
    total = sum(topic.count for topic in topics)
    try:
        for done, (name, receive_ns, message) in enumerate(bag.messages(statistics)):
            statistics[name].add(receive_ns, message)
            if done % _BLOCK_SIZE == 0:
                progress(f"reading {bag.path.name}", done, total)
    except InputError as error:
        if len(topics) == 1:
            return {topics[0]: Stream(*topics[0], notes=[ReadFailure(f"cannot be read: {error}")])}
        first, second = topics[: len(topics) // 2], topics[len(topics) // 2 :]
        return _read_topics(bag, first, progress) | _read_topics(bag, second, progress)
    return {topic: statistics[topic.name].finish() for topic in topics}
