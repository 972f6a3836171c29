"""Reads a YAML file into plain data, with the line number of each key.

Only the parser's events are used. Therefore no tag constructs an object, keys are always text, and
the ambiguous scalars of YAML 1.1 (`no`, `010`, `1:30`) stay text until their key gives them a type.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from barrier_ros import limits
from barrier_ros.errors import InputError
from barrier_ros.files import reading_from, unicode_encoding_of
from barrier_ros.problem.value_parsing import Entry, Keys, plain_copy
from barrier_ros.text import quoted

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_KEYWORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"-?(0|[1-9][0-9]{0,17})")
_DECIMAL = re.compile(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_INDENT = re.compile(r"^[ \t]+", re.MULTILINE)
# Word processors and web pages substitute these characters for plain spaces and quotes.
_TO_ASCII = str.maketrans("\u00a0\u202f\u2018\u2019\u201c\u201d", "  ''\"\"", "\ufeff\u200b")


def read_yaml(path: Path) -> Entry:
    """Return the root entry of the YAML file at `path`, or raise InputError."""
    text = _read_text(path).translate(_TO_ASCII).replace("\r\n", "\n").replace("\r", "\n")
    text = re.sub(r":\t+", ": ", text)
    indents = "".join(_INDENT.findall(text))
    if "\t" not in indents:
        return _parse(text, path)
    if " " not in indents:
        return _parse(_with_tab_width(text, 2), path)
    # The tab width of the user's editor is unknown, so all widths that parse must agree.
    candidates, errors = [], []
    for width in (2, 4, 8):
        try:
            candidates.append(_parse(_with_tab_width(text, width), path))
        except InputError as error:
            errors.append(error)
    if not candidates:
        raise InputError(f"{errors[0]} (the file mixes tabs and spaces)")
    if any(candidate.value != candidates[0].value for candidate in candidates):
        line = text.count("\n", 0, text.index("\t")) + 1
        raise InputError(
            f"{path}:{line}: mixed tabs and spaces make the nesting unclear; use spaces"
        )
    return candidates[0]


def _with_tab_width(text: str, width: int) -> str:
    return _INDENT.sub(lambda indent: indent[0].expandtabs(width), text)


def _read_text(path: Path) -> str:
    with reading_from(path), path.open("rb") as file:
        content = file.read(limits.MAX_PROBLEM_BYTES + 1)
    if len(content) > limits.MAX_PROBLEM_BYTES:
        limit = f"{limits.MAX_PROBLEM_BYTES:,} bytes"
        raise InputError(f"{path}: is larger than a problem file's limit of {limit}")
    marked = unicode_encoding_of(content)
    for encoding in [marked] if marked else ["utf-8", "cp1252"]:
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise InputError(f"{path}: is not text in a known encoding; save the YAML as UTF-8")


def _parse(text: str, path: Path) -> Entry:
    try:
        return _Builder(yaml.parse(text, Loader=_LOADER), str(path)).document()
    except yaml.MarkedYAMLError as error:
        mark, start = error.problem_mark, error.context_mark
        line = f":{mark.line + 1}" if mark else ""
        cause = f"{error.problem}"
        if error.context and start:
            cause += f" {error.context} from line {start.line + 1}"
        if mark and (typed := "".join(text.split("\n")[mark.line : mark.line + 1]).strip()):
            cause = f"{quoted(typed)}: {cause}"
        if "flow" in str(error.context):
            cause += "; close each bracket, and inside {} put a value such as 'data[0]' in quotes"
        raise InputError(f"{path}{line}: not valid YAML: {cause}") from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{path}: not valid YAML: {str(error).splitlines()[0]}") from None


def _scalar(event: yaml.ScalarEvent) -> Any:
    text = event.value
    if event.style or event.tag == "tag:yaml.org,2002:str":
        return text
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _DECIMAL.fullmatch(text) else _KEYWORDS.get(text.lower(), text)


class _Builder:
    """Builds plain data from the parser's events, within the limits on size and nesting."""

    def __init__(self, events: Iterator[Any], source: str) -> None:
        self._events = events
        self._source = source
        self._lines: dict[Keys, int] = {}
        self._anchors: dict[str, Any] = {}
        self._aliases = self._values = 0

    def _error(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self._source}:{event.start_mark.line + 1}: {cause}")

    def _count(self, event: Any, values: int) -> None:
        self._values += values
        if self._values > limits.MAX_PROBLEM_VALUES:
            cause = f"holds more than the limit of {limits.MAX_PROBLEM_VALUES:,} values"
            raise self._error(event, cause)

    def document(self) -> Entry:
        found = None
        for event in self._events:
            if not isinstance(event, yaml.NodeEvent):
                continue
            value = self._value(event, ())
            if value is not None and found is not None:
                raise self._error(event, "a second document starts here; remove the '---'")
            found = found if value is None else value
        if found is None:
            advice = "if it is to be a problem file, `barrier-ros init LOG` writes a draft"
            raise InputError(f"{self._source}: is empty; {advice}")
        return Entry(plain_copy(Entry(found, self._source)), self._source, self._lines)

    def _value(self, event: Any, keys: Keys) -> Any:
        self._count(event, 1)
        self._lines.setdefault(keys, event.start_mark.line + 1)
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        if event.tag and not re.fullmatch("tag:yaml.org,2002:(str|int|float|map|seq)", event.tag):
            raise self._error(event, f"the tag {quoted(event.tag)} is not allowed")
        if len(keys) > limits.MAX_PROBLEM_NESTING:
            cause = f"is nested deeper than the limit of {limits.MAX_PROBLEM_NESTING}"
            raise self._error(event, cause)
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, (*keys, i)) for i, item in enumerate(self._members())]
        else:
            value = self._mapping(keys)
        if event.anchor:
            self._anchors[event.anchor] = value
        return value

    def _members(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _alias(self, event: Any) -> Any:
        self._aliases += 1
        if self._aliases > limits.MAX_YAML_ALIASES:
            cause = f"has more aliases than the limit of {limits.MAX_YAML_ALIASES:,}"
            raise self._error(event, cause)
        if event.anchor not in self._anchors:
            cause = f"the anchor {quoted(event.anchor)} must be complete before it is used"
            raise self._error(event, cause)
        return self._anchors[event.anchor]

    def _mapping(self, keys: Keys) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        key_lines: dict[str, int] = {}
        for event in self._members():
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(event, "a key must be plain text")
            key = event.value.strip()
            if key in key_lines:
                cause = f"{quoted(key)} is given twice, first on line {key_lines[key]}"
                raise self._error(event, cause)
            key_lines[key] = self._lines[(*keys, key)] = event.start_mark.line + 1  # type: ignore[union-attr]
            value = self._value(next(self._events), (*keys, key))
            if key != "<<":
                mapping[key] = value
                continue
            for merged in value if isinstance(value, list) else [value]:
                if not isinstance(merged, dict):
                    raise self._error(event, "<< takes a mapping, such as *defaults")
                self._count(event, len(merged))
                mapping |= {name: item for name, item in merged.items() if name not in mapping}
        return mapping
