"""A rosbag2 file in sqlite3, whole or as a crash left it."""

import os
import shutil
import sqlite3
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from barrier_ros.logs.bags.storage import Channel, RawMessage, Storage

MAGIC = b"SQLite format 3\0"
_JOURNALS = ("-wal", "-journal")


class SqliteFile(Storage):
    def __init__(self, path: Path, new_scratch: Callable[[], Path]) -> None:
        super().__init__(path)
        with path.open("rb") as file:
            header = file.read(32)
        page_bytes = int.from_bytes(header[16:18], "big")
        page_bytes = page_bytes if page_bytes > 1 else 2**16
        size = path.stat().st_size
        self._torn = size < page_bytes * int.from_bytes(header[28:32], "big")
        journals = [end for end in _JOURNALS if _size(Path(f"{path}{end}"))]
        self.cut_short = self._torn or bool(journals)
        self._mode = "immutable=1"
        if self.cut_short:
            # Applying a journal writes to the file, and half a page would read as zeros.
            self.path, self._mode = new_scratch() / "copy.db3", "mode=rw"
            for end in ("", *journals):
                shutil.copyfile(f"{path}{end}", f"{self.path}{end}")
            os.truncate(self.path, size - size % page_bytes)
        self._read_channels()
        self.counts = Counter(row[0] for row in self._rows("topic_id", ""))

    def messages(self, channels: Collection[int]) -> Iterator[RawMessage]:
        listed = ",".join(str(int(channel)) for channel in channels)
        return self._rows("topic_id, timestamp, data", f"WHERE topic_id IN ({listed})")

    def _connect(self) -> "closing[sqlite3.Connection]":
        database = sqlite3.connect(f"{self.path.absolute().as_uri()}?{self._mode}", uri=True)
        if self._torn:
            # Otherwise SQLite refuses a file that has fewer pages than its header says.
            database.execute("PRAGMA writable_schema = ON")
        return closing(database)

    def _read_channels(self) -> None:
        with self._connect() as database:
            query = "SELECT name FROM sqlite_master WHERE type = 'table'"
            tables = {name for (name,) in database.execute(query)}
            if not tables >= {"topics", "messages"}:
                raise sqlite3.DatabaseError("it has no tables of topics and messages")
            definitions = {}
            if "message_definitions" in tables:
                query = "SELECT topic_type, encoded_message_definition, encoding"
                for name, text, form in database.execute(f"{query} FROM message_definitions"):
                    definitions[name] = str(text), str(form).endswith("idl")
            query = "SELECT id, name, type, serialization_format FROM topics"
            for key, topic, name, encoding in database.execute(query):
                text, is_idl = definitions.get(name, ("", False))
                self.channels[key] = Channel(str(topic), str(name), str(encoding), text, is_idl)

    def _rows(self, columns: str, condition: str) -> Iterator[Any]:
        with self._connect() as database:
            try:
                query = f"SELECT {columns} FROM messages NOT INDEXED {condition} ORDER BY id"
                yield from database.execute(query)
            except sqlite3.DatabaseError:
                if not self._torn:
                    raise


def _size(path: Path) -> int:
    return path.stat().st_size if path.is_file() else 0
