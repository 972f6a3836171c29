"""Surveys a bag as a stream of messages."""

from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from barrier_ros.arrays import ns_of
from barrier_ros.diagnostics.frozen_signals import RepeatCounter
from barrier_ros.errors import InputError
from barrier_ros.inspect.summary import FieldSummary, LogSummary, Stream
from barrier_ros.inspect.tf_tree import TransformStatistics
from barrier_ros.logs.bags.bag import Bag, Topic, open_bag
from barrier_ros.progress import Progress
from barrier_ros.state.sources.field_paths import Field, numeric_fields
from barrier_ros.state.sources.header_groups import BoundRules, bind_rules, invalid_cause
from barrier_ros.state.sources.message_members import CHILD_FRAME, entry_names, members_of

# They hold most of a bag's bytes, and no state.
_BULKY = ("Image", "PointCloud", "PointCloud2", "OccupancyGrid", "MarkerArray", "Octomap")
_TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
_MAX_FIELDS = 200
_BLOCK = 4096


@dataclass
class _Track:
    reader: Field
    summary: FieldSummary
    stretches: RepeatCounter = field(default_factory=RepeatCounter)
    stamps_ns: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)


class _Tally:
    def __init__(self, topic: Topic) -> None:
        self.stream = Stream(topic.name, topic.type, topic.count)
        self._tracks: dict[str, _Track] = {}
        self._signs: BoundRules = {}
        self._lost: Counter[str] = Counter()
        self._name_lists: set[tuple[str, ...]] = set()
        self._header_ns, self._receive_ns = array("q"), array("q")
        self._frames: dict[str, None] = {}
        self._links = TransformStatistics(topic.name) if topic.type in _TF_TYPES else None

    def add(self, receive_ns: int, message: Any) -> None:
        if self._links:
            self._links.add(receive_ns, message)
        # Each publisher of joints or bodies brings names of its own.
        names = tuple(_names_in(message))
        is_new = names not in self._name_lists or not self._tracks
        if is_new and len(self._name_lists) < _MAX_FIELDS:
            self._name_lists.add(names)
            self._find_fields(message)
        with suppress(InputError):  # Two entries have one name.
            for track in self._tracks.values():
                if (value := track.reader.read(message)) is not None:
                    track.values.append(value)
                    track.stamps_ns.append(receive_ns)
            if cause := invalid_cause(self._signs, message):
                self._lost[cause] += 1
        self._receive_ns.append(receive_ns)
        header: Any = getattr(message, "header", None)
        if hasattr(header, "stamp") and hasattr(header, "frame_id"):
            self._header_ns.append(ns_of(header.stamp))
            if len(self._frames) < 4:
                self._frames[header.frame_id] = None
        children, child = self.stream.child_frames, getattr(message, CHILD_FRAME, None)
        if child is not None and (child in children or len(children) < _MAX_FIELDS):
            children[child] = children.get(child, 0) + 1
        if len(self._receive_ns) % _BLOCK == 0:
            self._summarise()

    def finish(self) -> Stream:
        self._summarise()
        stream, stamped = self.stream, any(self._header_ns)
        stream.links = self._links.finish() if self._links else []
        if self._receive_ns:
            stream.time = "header" if stamped else "receive"
            stream.frame = ", ".join(self._frames)
            stream.set_timing([np.asarray(self._header_ns if stamped else self._receive_ns)])
        stream.note_sensors({path: t.stretches for path, t in self._tracks.items()}, self._lost)
        if len(stream.fields) == _MAX_FIELDS:
            stream.notes.append(f"only the first {_MAX_FIELDS} fields are listed")
        return stream

    def _find_fields(self, message: Any) -> None:
        for path in numeric_fields(message):
            if path not in self._tracks and len(self._tracks) < _MAX_FIELDS:
                self._tracks[path] = _Track(Field(path, message), FieldSummary(path))
                self._signs |= bind_rules(path, message)
                self.stream.fields.append(self._tracks[path].summary)

    def _summarise(self) -> None:
        for track in self._tracks.values():
            values = np.array(track.values, np.float64)
            track.summary.add(values)
            track.stretches.add(np.array(track.stamps_ns, np.int64), values)
            track.stamps_ns, track.values = [], []


def _names_in(message: Any) -> Iterator[str]:
    for member in members_of(message):
        value = getattr(message, member)
        if type(value) is list and value:
            listed = value if "name" in member else entry_names(value, ())
            yield from map(str, listed or ())
        elif member != "header":
            yield from _names_in(value)


def summarize_bag(path: Path, msg_paths: Sequence[Path], progress: Progress) -> LogSummary:
    with open_bag(path, msg_paths) as bag:
        wanted = [topic for topic in bag.topics if topic.count and not topic.type.endswith(_BULKY)]
        total = sum(topic.count for topic in wanted)
        streams = _read(bag, wanted, lambda done: progress(f"reading {path.name}", done, total))
        for topic in bag.topics:
            if topic not in streams:
                notes = ["holds bulk data, which is not decoded"] if topic.count else []
                streams[topic] = Stream(topic.name, topic.type, topic.count, notes=notes)
        notes = list(bag.notes)
        if not any(topic.count for topic in bag.topics):
            notes.append("the bag holds no messages")
        return LogSummary(str(path), "bag", [streams[topic] for topic in bag.topics], notes)


def _read(bag: Bag, topics: Sequence[Topic], report: Callable[[int], None]) -> dict[Topic, Stream]:
    """All topics in one pass. Where one cannot be read, the others still can."""
    tallies = {topic.name: _Tally(topic) for topic in topics}
    try:
        for done, (name, receive_ns, message) in enumerate(bag.messages(tallies)):
            tallies[name].add(receive_ns, message)
            if done % _BLOCK == 0:
                report(done)
    except InputError as error:
        if len(topics) == 1:
            return {topics[0]: Stream(*topics[0], notes=[f"not read: {error}"])}
        half = len(topics) // 2
        return _read(bag, topics[:half], report) | _read(bag, topics[half:], report)
    return {topic: tallies[topic.name].finish() for topic in topics}
