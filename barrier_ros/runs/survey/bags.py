"""Surveys a bag as a stream of messages."""

from array import array
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from barrier_ros.arrays import NS_PER_S
from barrier_ros.errors import InputError
from barrier_ros.progress import Progress
from barrier_ros.runs.bags.reader import Bag, Topic, open_bag
from barrier_ros.runs.fields import Field, numeric_fields
from barrier_ros.runs.survey.model import FieldSummary, Stream, Survey

# They hold most of a bag's bytes, and no state.
_BULKY = ("Image", "PointCloud", "PointCloud2", "OccupancyGrid", "MarkerArray", "Octomap")
_MOST_FIELDS = 200
_BLOCK = 4096


class _Tally:
    def __init__(self, topic: Topic) -> None:
        self.stream = Stream(topic.name, topic.type, topic.count)
        self._readers: dict[str, tuple[Field, list[float], FieldSummary]] = {}
        self._name_lists: set[tuple[str, ...]] = set()
        self._header_ns, self._receive_ns = array("q"), array("q")
        self._frames: dict[str, None] = {}

    def add(self, receive_ns: int, message: Any) -> None:
        # Each publisher of joints brings names of its own.
        listed = getattr(message, "name", None)
        names = tuple(map(str, listed)) if isinstance(listed, list) else ()
        is_new = names not in self._name_lists or not self._readers
        if is_new and len(self._name_lists) < _MOST_FIELDS:
            self._name_lists.add(names)
            self._find_fields(message)
        for field, values, _ in self._readers.values():
            if (value := field.read(message)) is not None:
                values.append(value)
        self._receive_ns.append(receive_ns)
        header: Any = getattr(message, "header", None)
        if hasattr(header, "stamp") and hasattr(header, "frame_id"):
            self._header_ns.append(header.stamp.sec * NS_PER_S + header.stamp.nanosec)
            if len(self._frames) < 4:
                self._frames[header.frame_id] = None
        if len(self._receive_ns) % _BLOCK == 0:
            self._summarise()

    def finish(self) -> Stream:
        self._summarise()
        stream, stamped = self.stream, any(self._header_ns)
        if self._receive_ns:
            stream.time = "header" if stamped else "receive"
            stream.frame = ", ".join(self._frames)
            stream.set_timing([np.asarray(self._header_ns if stamped else self._receive_ns)])
        if len(stream.fields) == _MOST_FIELDS:
            stream.notes.append(f"only the first {_MOST_FIELDS} fields are listed")
        return stream

    def _find_fields(self, message: Any) -> None:
        for path in numeric_fields(message):
            if path not in self._readers and len(self._readers) < _MOST_FIELDS:
                self._readers[path] = Field(path, message), [], FieldSummary(path)
                self.stream.fields.append(self._readers[path][2])

    def _summarise(self) -> None:
        for _, values, summary in self._readers.values():
            summary.add(np.array(values, np.float64))
            values.clear()


def survey_bag(path: Path, msg_paths: Sequence[Path], progress: Progress) -> Survey:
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
        return Survey(str(path), "bag", [streams[topic] for topic in bag.topics], notes)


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
