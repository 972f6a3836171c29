"""Opens a table by guessing how its text is written, and finds its columns by approximate names."""

from collections.abc import Iterable
from pathlib import Path

from barrier_ros.errors import InputError
from barrier_ros.files import unicode_encoding_of
from barrier_ros.logs.tables.headings import path_key
from barrier_ros.logs.tables.reader.cell_syntax import quote
from barrier_ros.logs.tables.reader.decode_text import decode, read_bytes
from barrier_ros.logs.tables.reader.table import Table
from barrier_ros.logs.tables.sniffing.decimal_mark import SniffedDecimalMarks
from barrier_ros.logs.tables.sniffing.last_row import sniff_last_row
from barrier_ros.logs.tables.sniffing.layout import sniff_layout
from barrier_ros.logs.tables.table_format import Encoding
from barrier_ros.problem.model import TableSettings
from barrier_ros.text import choices

_PX4_NAMES = frozenset({"timestamp_sample", "xy_valid", "quat_reset_counter", "ref_timestamp"})


class SniffedTable(Table):
    """The table at `path`, with whatever the user's `settings` leave open guessed."""

    def __init__(self, path: Path, settings: TableSettings) -> None:
        text, self.encoding = sniff_text(path, settings.encoding)
        layout, _, notes = sniff_layout(path, text, settings)
        if self.encoding.windows_1252_fallback:
            notes.append("the file is not UTF-8 and is read as Windows-1252 (see table.encoding)")
        super().__init__(path, text, layout)
        self.notes[:0] = notes
        self.settings = settings
        self.last_row = sniff_last_row(self, text.endswith("\n"))
        self.set_last_row(self.last_row)
        self.decimal_marks = SniffedDecimalMarks(self, settings.decimal)

    @property
    def is_rostopic(self) -> bool:
        """Whether the headings are those of `rostopic echo -p`."""
        first, last = self.headings[0], self.headings[-1]
        return first.key_with_unit == "%time" and last.key.startswith("field")

    @property
    def is_ulog(self) -> bool:
        """Whether the headings are those of PX4's `ulog2csv`."""
        return self.headings[0].key == "timestamp" and not _PX4_NAMES.isdisjoint(self.by_key)

    @property
    def merges_streams(self) -> bool:
        """Whether a blank cell means that its row is another topic's, as in PlotJuggler's files."""
        topics = sum(name.startswith("/") for name in self.names)
        return topics >= max(1, len(self.names) - 1) or "__time" in self.by_key

    def find_column(self, name: str) -> int | None:
        """Return the column called `name`, or else one that differs only in case or unit."""
        found = [index for index, text in enumerate(self.names) if text == name]
        if not found:
            key = path_key(name)
            found = [i for i, h in enumerate(self.headings) if key in (h.key, h.key_with_unit)]
        if len(found) > 1:
            one, other = (f"{index + 1} ({self.quoted_name(index)})" for index in found[:2])
            raise self.error(
                f"columns {one} and {other} could both be {quote(name)}; "
                "give them different names, and put the right one in the problem file"
            )
        return found[0] if found else None

    def first_column(self, names: Iterable[str], taken: int | None = None) -> int | None:
        """Return the first of the columns `names` that exists and is not `taken`, or None."""
        return next((c for c in map(self.find_column, names) if c not in (None, taken)), None)

    def stated_column(self, name: str, setting: str) -> int:
        """Return the column `name` that the user's `setting` gives. Refuse a table without it."""
        if (column := self.find_column(name)) is None:
            raise self.missing_column(name, quote(name), setting)
        return column

    def missing_column(self, name: str, description: str, setting: str) -> InputError:
        """Return the error "no column `description`", with `setting` and names like `name`."""
        if not self.layout.header_line and not any(each.text for each in self.headings):
            count = len(self.headings)
            return self.error(f"the table has no header; name its {count} columns in table.columns")
        names = [
            each if each.isprintable() and len(each) < 80 else quote(each) for each in self.names
        ]
        advice = f"set {setting}"
        if self.encoding.windows_1252_fallback:
            advice += ", or table.encoding as the file is not UTF-8"
        return self.error(
            f"the table has no column {description}; it has {choices(name, names)}; {advice}"
        )


def sniff_text(path: Path, stated: str | None) -> tuple[str, Encoding]:
    """Return the text of the file at `path`, and its encoding.

    A byte-order mark overrides the `stated` encoding. The default is UTF-8, in which any invalid
    bytes are read as Windows-1252.
    """
    content = read_bytes(path)
    name = unicode_encoding_of(content) or stated
    encoding = Encoding(name or "utf-8")
    try:
        return decode(path, content, encoding), encoding
    except InputError:
        if name not in (None, "utf-8-sig"):
            raise
    encoding = Encoding(encoding.name, windows_1252_fallback=True)
    return decode(path, content, encoding), encoding
