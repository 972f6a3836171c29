"""Opens a bag of any format, read-only, and streams the messages of chosen topics."""

import heapq
import shutil
import sqlite3
import struct
import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import zstandard

from barrier_ros.arrays import NS_PER_S
from barrier_ros.errors import InputError
from barrier_ros.files import reading_from
from barrier_ros.logs.bags import mcap_file, ros1_file, sqlite_file
from barrier_ros.logs.bags.bag_paths import METADATA, bag_files
from barrier_ros.logs.bags.decoding import decoder_for, full_type_name
from barrier_ros.logs.bags.storage import ZSTD_MAGIC, FormatError, Storage, decompress, zstd_stream
from barrier_ros.logs.topic_names import TopicNames
from barrier_ros.problem.model import Problem
from barrier_ros.runs.split_recordings import MAX_SPLIT_GAP_NS
from barrier_ros.runs.start_rules import RUN_MARK_TOPIC
from barrier_ros.state.remap import FrameNames, Remap
from barrier_ros.text import choices

Message = tuple[str, int, Any]  # the topic, the receive time in nanoseconds, the message
_MAGICS = (mcap_file.MAGIC, sqlite_file.MAGIC, ros1_file.MAGIC)


class Topic(NamedTuple):
    """A topic of a bag, with its message type and its number of messages."""

    name: str
    type: str
    count: int  # type: ignore[assignment]


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turn any failure to read a file into an InputError that names its `path`."""
    try:
        yield
    except (FormatError, InputError) as error:
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror or error}") from error
    except (sqlite3.Error, zstandard.ZstdError, struct.error, UnicodeError, KeyError) as error:
        cause = str(error).partition("\n")[0][:200]
        raise InputError(f"{path}: is damaged: {cause}") from error


def _open_storage(path: Path, new_temp_folder: Callable[[], Path]) -> Storage | None:
    """Open a storage file of any format. Return None if it ends within its magic bytes."""
    with path.open("rb") as file:
        if file.read(len(ZSTD_MAGIC)) == ZSTD_MAGIC:
            path = new_temp_folder() / "plain"
            file.seek(0)
            with path.open("wb") as plain:
                shutil.copyfileobj(zstd_stream(file), plain)
    with path.open("rb") as file:
        start = file.read(max(map(len, _MAGICS)))
    if start.startswith(mcap_file.MAGIC):
        return mcap_file.McapFile(path)
    if start.startswith(sqlite_file.MAGIC):
        return sqlite_file.SqliteFile(path, new_temp_folder)
    if start.startswith(ros1_file.MAGIC):
        return ros1_file.Ros1File(path)
    if any(magic.startswith(start) for magic in _MAGICS):
        return None
    raise FormatError("is not a bag: its format is not MCAP, sqlite3 or ROS 1 (2.0)")


class Bag:
    """A bag from `open_bag`. `topics` lists its contents, and `notes` has remarks for the user."""

    def __init__(
        self,
        path: Path,
        parts: Sequence[Path],
        msg_paths: Sequence[Path],
        new_temp_folder: Callable[[], Path],
    ) -> None:
        self.path, self._msg_paths = path, msg_paths
        with reading_from(path):
            found = bag_files(path, parts)
        self.notes = found.notes
        self._parts: dict[Path, Storage] = {}
        for file in found.files:
            with _reading(file):
                storage = _open_storage(file, new_temp_folder)
                if storage is None and len(found.files) == 1:
                    raise FormatError("is empty")
                if storage and not storage.channels.keys() >= storage.counts.keys():
                    raise FormatError("holds messages of a topic that it does not declare")
                if storage is None or storage.truncated:
                    if file != found.files[-1]:
                        raise FormatError("is cut short, so the middle of its bag is missing")
                    self.notes.append(f"{file.name} was cut short, and is read as far as it goes")
            if storage:
                self._parts[file] = storage
        if found.guessed:
            self._check_parts_are_contiguous()
        counts: Counter[tuple[str, str]] = Counter()
        for storage in self._parts.values():
            for key, channel in storage.channels.items():
                counts[channel.topic, full_type_name(channel.type)] += storage.counts[key]
        self.topics = [Topic(*key, count) for key, count in sorted(counts.items())]
        self._names = TopicNames((topic.name for topic in self.topics), {})
        self._frames: FrameNames | None = None
        if counts.total() < found.declared_count:
            self.notes.append(
                f"the bag holds {counts.total():,} messages where its {METADATA}"
                f" says {found.declared_count:,}"
            )

    def use_problem_names(self, problem: Problem, remap: Remap | None = None) -> None:
        """Give topics and frames the names that `problem` uses, by `remap` and by namespace."""
        self._names = names = TopicNames((topic.name for topic in self.topics), remap or {})
        with _reading(self.path):
            names.find_namespace(problem)
        self._frames = frames = FrameNames(problem, remap or {}, names.namespace)
        if names.namespace:
            self.notes.append(names.namespace_note(frames.prefix))

    def name_in_log(self, topic: str) -> str | None:
        """Return the bag's own name for a `topic` of the problem, or None if it has none."""
        with _reading(self.path):
            return self._names.name_in_log(topic)

    def _channels(self, storage: Storage, names: Collection[str]) -> dict[int, str]:
        """Return the channels that hold messages of these topics, each with its topic's name."""
        in_log = {name: self.name_in_log(name) for name in names}
        return {
            key: name
            for key, channel in storage.channels.items()
            for name in names
            if _same_topic(channel.topic, in_log[name]) and storage.counts[key]
        }

    def _check_parts_are_contiguous(self) -> None:
        """Refuse separate recordings: read as one, all but the first would be past the horizon."""
        before: tuple[Path, int] | None = None
        for file, storage in self._parts.items():
            with _reading(file):
                if (span := storage.span()) is None:
                    continue
                if before and span[0] - before[1] > MAX_SPLIT_GAP_NS:
                    raise FormatError(
                        f"starts {(span[0] - before[1]) / NS_PER_S:.6g} s after {before[0].name} "
                        f"ends, and no {METADATA} says that they are one bag; name the files one "
                        "by one if each is a recording, or else run ros2 bag reindex on the folder"
                    )
                before = file, span[1]

    def span(self) -> tuple[int, int] | None:
        """Return the receive times of the first and the last message, or None if there is none."""
        with _reading(self.path):
            spans = [span for storage in self._parts.values() if (span := storage.span())]
        return (spans[0][0], spans[-1][1]) if spans else None

    def count(self, topic: str) -> int:
        """Return the number of messages on `topic`, which is 0 if the bag lacks it."""
        name = self.name_in_log(topic)
        return sum(each.count for each in self.topics if _same_topic(each.name, name))

    def messages(
        self,
        topics: Iterable[str],
        fields: Mapping[str, Sequence[str]] | None = None,
        start_topic: str | None = None,
    ) -> Iterator[Message]:
        """Return the messages of `topics` in order of arrival, under the names that were given.

        With `fields` (paths by topic) reading is faster, but only those fields and the header are
        up to date in a message, and only until the next is read. If topics must be merged by time,
        a run on `start_topic` includes the messages that tie with its start and its stop.
        """
        names = list(dict.fromkeys(topics))
        for name in names:
            if self.name_in_log(name) is None:
                raise self.missing_topic_error(name)
        if len(names) > 1 and RUN_MARK_TOPIC not in names and self._written_by_topic(names):
            streams = [self._decoded([name], fields or {}) for name in names]
            return heapq.merge(*streams, key=partial(_merge_key, start_topic))
        return self._decoded(names, fields or {})

    def missing_topic_error(self, topic: str) -> InputError:
        """Return the error for a `topic` that the bag lacks, which lists the topics that it has."""
        available = choices(topic, dict.fromkeys(each.name for each in self.topics))
        advice = self._names.remap_advice(topic)
        return InputError(f"{self.path}: has no topic {topic}; it has {available}{advice}")

    def _written_by_topic(self, names: Sequence[str]) -> bool:
        """Return whether the topics were written one after another, as a script may do.

        If time goes back within a topic, the clock restarted, and only the file's order is right.
        """
        latest: dict[str, int] = {}
        previous_ns, out_of_order = 0, False
        for file, storage in self._parts.items():
            channels = self._channels(storage, names)
            with _reading(file):
                for key, receive_ns, _ in storage.messages(channels) if channels else ():
                    if receive_ns < latest.get(channels[key], receive_ns):
                        return False
                    out_of_order |= receive_ns < previous_ns
                    latest[channels[key]] = previous_ns = receive_ns
        return out_of_order

    def _decoded(
        self, names: Collection[str], fields: Mapping[str, Sequence[str]]
    ) -> Iterator[Message]:
        for file, storage in self._parts.items():
            if not (channels := self._channels(storage, names)):
                continue
            with _reading(file):
                decoders = {
                    key: decoder_for(
                        storage.channels[key],
                        self._msg_paths,
                        fields.get(name, ()),
                        partial(self._frames.rename, name) if self._frames else None,
                    )
                    for key, name in channels.items()
                }
                read = 0
                for key, receive_ns, data in storage.messages(channels):
                    if type(data) is not bytes or type(receive_ns) is not int:
                        raise FormatError(f"has a broken message on {channels[key]}")
                    if data.startswith(ZSTD_MAGIC) and storage.channels[key].encoding == "cdr":
                        data = decompress(data, "zstd")
                    read += 1
                    yield channels[key], receive_ns, decoders[key](data)
                expected = sum(storage.counts[key] for key in channels)
                if read != expected and not storage.truncated:
                    raise FormatError(f"is damaged: {read:,} of {expected:,} messages were read")


def _merge_key(start_topic: str | None, message: Message) -> tuple[int, int]:
    topic, receive_ns, content = message
    if topic != start_topic:
        return receive_ns, 0
    return receive_ns, -1 if getattr(content, "data", None) is True else 1


def _same_topic(topic: str, other: str | None) -> bool:
    return other is not None and topic.lstrip("/") == other.lstrip("/")


@contextmanager
def open_bag(
    path: Path, msg_paths: Sequence[Path] = (), parts: Sequence[Path] = ()
) -> Iterator[Bag]:
    """Open the bag folder or file at `path`. Decompressed copies go to the temporary folder.

    `msg_paths` are folders of .msg files. `parts` are all the files of a split recording.
    """
    for folder in msg_paths:
        if not Path(folder).is_dir():
            raise InputError(f"{folder}: is not a folder of .msg files")
    with ExitStack() as stack:

        def new_temp_folder() -> Path:
            return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="barrier_ros-")))

        yield Bag(Path(path), parts, [Path(folder) for folder in msg_paths], new_temp_folder)
