"""Reads a rosbag2 file in the sqlite3 format, even in the state that a crash left it in."""

import os
import shutil
import sqlite3
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from barrier_ros.logs.bags.storage import Channel, RawMessages, Storage

MAGIC = b"SQLite format 3\0"


class SqliteFile(Storage):
    """The database at `path`. An unfinished one is repaired in a folder from `new_temp_folder`."""

    def __init__(self, path: Path, new_temp_folder: Callable[[], Path]) -> None:
        super().__init__(path)
        with path.open("rb") as file:
            header = file.read(32)
        page_bytes = int.from_bytes(header[16:18], "big")
        page_bytes = page_bytes if page_bytes > 1 else 2**16
        self._lacks_pages = self.size < page_bytes * int.from_bytes(header[28:32], "big")
        files = {suffix: Path(f"{path}{suffix}") for suffix in ("-wal", "-journal")}
        journals = [suffix for suffix, f in files.items() if f.is_file() and f.stat().st_size]
        self.truncated = self._lacks_pages or bool(journals)
        self._mode = "immutable=1"
        if self.truncated:
            # A copy is read: applying a journal changes the file, and a partial page must be cut.
            self.path, self._mode = new_temp_folder() / "copy.db3", "mode=rw"
            for suffix in ("", *journals):
                shutil.copyfile(f"{path}{suffix}", f"{self.path}{suffix}")
            os.truncate(self.path, self.size - self.size % page_bytes)
        self._read_channels()
        self.counts = Counter(row[0] for row in self._rows("topic_id", ""))

    def messages(self, channels: Collection[int]) -> RawMessages:
        listed = ",".join(str(int(channel)) for channel in channels)
        return self._rows("topic_id, timestamp, data", f"WHERE topic_id IN ({listed})")

    def _connect(self) -> "closing[sqlite3.Connection]":
        database = sqlite3.connect(f"{self.path.absolute().as_uri()}?{self._mode}", uri=True)
        if self._lacks_pages:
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
                for name, text, language in database.execute(f"{query} FROM message_definitions"):
                    definitions[name] = str(text), str(language).endswith("idl")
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
                if not self._lacks_pages:
                    raise
