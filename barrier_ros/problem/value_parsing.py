"""Reads the values of a problem document as numbers, durations, flags, lists and so on."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from barrier_ros import limits
from barrier_ros.errors import InputError
from barrier_ros.problem.sets.expression_parser import ExpressionError
from barrier_ros.problem.sets.expression_resolver import parse_number
from barrier_ros.text import quoted, suggestion

Keys = tuple[str | int, ...]
CELLS_KEY = "cells"  # the key of a map's packed cells, which have a size limit of their own

_SYNONYMS = {"centre": "center", "points": "vertices", "corners": "vertices", "over": "variables"}
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_SECONDS_PER = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "min": 60.0}
_COMMA_HINT = "write decimals with a point, not a comma"


def _normalize_key(word: str, known: Collection[str] = ()) -> str:
    word = re.sub("[- ]", "_", word.strip().lower())
    return word if word in known else _SYNONYMS.get(word, word)


@dataclass(frozen=True)
class Entry:
    """A value of a document, with its position for error messages.

    Each method that reads the value raises InputError if it is not of that type. An argument
    `wanted` describes a valid value in the message.
    """

    value: Any
    source: str  # the name of the file
    lines: Mapping[Keys, int] = field(default_factory=dict)  # the line number of each key path
    keys: Keys = ()  # the path from the root of the document to this value

    def error(self, cause: str) -> InputError:
        """Return an error that reads "file:line: key: `cause`"."""
        known = (self.keys[:end] for end in range(len(self.keys), 0, -1))
        line = next((f":{self.lines[keys]}" for keys in known if keys in self.lines), "")
        place = "".join(
            f"[{key}]" if isinstance(key, int) else f".{quoted(key)[1:].rstrip(chr(39))}"
            for key in self.keys
        ).removeprefix(".")
        return InputError(": ".join(filter(None, [f"{self.source}{line}", place, cause])))

    def expected(self, wanted: str) -> InputError:
        """Return an error that says that `wanted` was expected, and what was found instead."""
        found = "nothing" if self.value is None else quoted(self.value)
        if isinstance(self.value, str) and re.search(r"[^\W\d]:\S", self.value):
            found += "; put a space after each colon"
        return self.error(f"expected {wanted}, found {found}")

    def child(self, key: str | int, value: Any = None) -> "Entry":
        """Return an entry for `value` at the position `key` below this one."""
        return replace(self, value=value, keys=(*self.keys, key))

    def named(self, wanted: str) -> dict[str, "Entry"]:
        """Return the members of a non-empty mapping whose keys are names that the user chose."""
        if not isinstance(self.value, dict) or not self.value:
            raise self.expected(wanted)
        for key in self.value:
            self.child(key, key).text()
        return {key: self.child(key, value) for key, value in self.value.items()}

    def section(self, known: Collection[str]) -> "Section":
        """Return a mapping whose keys must be among `known`, in any letter case."""
        if not isinstance(self.value, dict):
            raise self.expected(f"keys such as {', '.join(list(known)[:3])}")
        found: dict[str, Entry] = {}
        for typed, value in self.value.items():
            key, entry = _normalize_key(typed, known), self.child(typed, value)
            if key in found:
                raise entry.error(f"{key} is given twice")
            if key not in known:
                hint = "put a space after the colon" if ":" in key else suggestion(key, known)
                raise entry.error(f"unknown key; {_COMMA_HINT if key.isdecimal() else hint}")
            found[key] = entry
        return Section(self, found)

    def items(self, wanted: str, count: int | None = None) -> list["Entry"]:
        """Return the members of a list, which must have `count` of them if that is given."""
        if not isinstance(self.value, list):
            raise self.expected(wanted)
        if count is not None and len(self.value) != count:
            # A decimal comma splits one number into two integers.
            split = len(self.value) > count and any(isinstance(v, int) for v in self.value)
            raise self.expected(f"{wanted} ({_COMMA_HINT})" if split else wanted)
        return [self.child(index, value) for index, value in enumerate(self.value)]

    def text(self) -> str:
        """Return the value as non-empty, printable text."""
        if isinstance(self.value, bool | float):
            raise self.expected("text (put it in quotes)")
        if not isinstance(self.value, str | int) or not str(self.value).strip():
            raise self.expected("text")
        text = str(self.value).strip()
        if len(text) > limits.MAX_NAME_LENGTH:
            raise self.error(f"is longer than the limit of {limits.MAX_NAME_LENGTH} characters")
        if not text.isprintable():
            raise self.error(f"{quoted(text)} contains a character that cannot be printed")
        return text

    def choice(self, *choices: str) -> Any:
        """Return the one of `choices` that the value names, in any letter case."""
        if not isinstance(self.value, str):
            raise self.expected(f"one of {', '.join(choices)}")
        for choice in choices:
            if choice == _normalize_key(self.value):
                return choice
        raise self.error(f"unknown value {quoted(self.value)}; {suggestion(self.value, choices)}")

    def flag(self) -> bool:
        """Return the value as a boolean. It may also be written as yes, no, on or off."""
        flag = _FLAGS.get(str(self.value).strip().lower())
        if flag is None:
            raise self.expected("true or false")
        return flag

    def number(self) -> float:
        """Return the value as a finite number. It may be an expression such as pi/2."""
        value = self.value
        if isinstance(value, str):
            value = self._number_from_text(value)
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise self.expected("a number")
        if abs(value) > limits.MAX_MAGNITUDE:
            raise self.error(f"is larger than the limit of {limits.MAX_MAGNITUDE:g}")
        return float(value)

    def _number_from_text(self, text: str) -> float:
        if re.fullmatch(r"[-+]?[\d.]+,[\d,.eE+-]+", text):
            raise self.expected(f"a number ({_COMMA_HINT})")
        if re.fullmatch(r"[-+]?\.?(inf|infinity|nan)", text.lower()):
            raise self.expected("a finite number")
        try:
            return parse_number(text)
        except ExpressionError as error:
            raise self.error(f"{quoted(text)} is not a number: {error}") from None

    def positive(self) -> float:
        """Return the value as a number above 0."""
        if (number := self.number()) <= 0:
            raise self.expected("a number above 0")
        return number

    def not_negative(self) -> float:
        """Return the value as a number that is at least 0."""
        if (number := self.number()) < 0:
            raise self.expected("a number that is not negative")
        return number

    def seconds(self, minimum: float = 0.0) -> float:
        """Return a duration of at least `minimum` seconds. It may have a unit, as in 50 ms."""
        unit = isinstance(self.value, str) and re.search(r"[\d. ]([a-zµ]{1,3})$", self.value)
        if unit and unit[1] in _SECONDS_PER:
            seconds = replace(self, value=self.value[: unit.start(1)]).number()
            seconds *= _SECONDS_PER[unit[1]]
        else:
            seconds = self.number()
        if not minimum <= seconds <= limits.MAX_SECONDS:
            raise self.expected(f"from {minimum:g} to {limits.MAX_SECONDS:g} seconds")
        return seconds

    def fraction(self, may_be_zero: bool = False) -> float:
        """Return a number or percentage as a fraction in (0, 1), or also 0 if `may_be_zero`."""
        if isinstance(self.value, str) and self.value.endswith("%"):
            # Rounding makes 99.9% exactly equal to 0.999.
            fraction = float(f"{replace(self, value=self.value[:-1]).number() / 100:.15g}")
        else:
            fraction = self.number()
        if not 0 < fraction < 1 and not (may_be_zero and fraction == 0):
            raise self.expected("a fraction between 0 and 1, such as 0.95 or 95%")
        return fraction

    def bound(self, open_end: float) -> float:
        """Return a number, or the infinity `open_end` if the value is null or that infinity."""
        sign = "-" if open_end < 0 else r"\+?"
        if self.value is None or re.fullmatch(rf"{sign}\.?inf(inity)?", str(self.value).lower()):
            return open_end
        return self.number()


@dataclass(frozen=True)
class Section:
    """A mapping with fixed keys. Indexing it with a missing key raises InputError."""

    entry: Entry
    _found: Mapping[str, Entry]

    def __contains__(self, key: str) -> bool:
        return key in self._found

    def __getitem__(self, key: str) -> Entry:
        if key not in self._found:
            raise self.entry.error(f"the key {key!r} is missing")
        return self._found[key]

    def get(self, key: str, default: Any) -> Entry:
        """Return the entry at `key`, or one for `default` if the key is absent (not just empty)."""
        return self._found.get(key) or self.entry.child(key, default)

    def text(self, key: str) -> str | None:
        """Return the text at `key`, or None if the key is absent or empty."""
        return None if self.get(key, None).value is None else self[key].text()


def plain_copy(root: Entry) -> Any:
    """Return a copy of `root`'s value as strict JSON data, after checking the size limits."""
    values = characters = 0

    def copy(value: Any, keys: Keys) -> Any:
        nonlocal values, characters
        values += 1
        if isinstance(value, str) and keys[-2:] != ("grid", CELLS_KEY):
            characters += len(value)
        if values > limits.MAX_PROBLEM_VALUES:
            raise root.error(f"holds more than the limit of {limits.MAX_PROBLEM_VALUES:,} values")
        if characters > limits.MAX_PROBLEM_BYTES:
            raise root.error(f"is larger than the limit of {limits.MAX_PROBLEM_BYTES:,} bytes")
        if len(keys) > limits.MAX_PROBLEM_NESTING:
            raise root.error(f"is nested deeper than the limit of {limits.MAX_PROBLEM_NESTING}")
        if isinstance(value, list | tuple):
            return [copy(item, (*keys, index)) for index, item in enumerate(value)]
        if isinstance(value, Mapping):
            if not all(isinstance(key, str) for key in value):
                raise replace(root, keys=keys).error("has a key that is not text")
            return {copy(key, keys): copy(item, (*keys, key)) for key, item in value.items()}
        if isinstance(value, float):
            return float(value) if math.isfinite(value) else str(float(value))
        if isinstance(value, int) and abs(value) > limits.MAX_MAGNITUDE:
            cause = f"is larger than the limit of {limits.MAX_MAGNITUDE:g}"
            raise replace(root, keys=keys).error(cause)
        if value is None or isinstance(value, str | int):
            return value
        raise replace(root, keys=keys).error(f"a {type(value).__name__} is not plain data")

    return copy(root.value, ())
