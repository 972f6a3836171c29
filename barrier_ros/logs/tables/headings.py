"""Splits a column's heading into a name and a unit, in a form that can be compared."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from barrier_ros.arrays import NS_PER_S, NS_PER_SI_UNIT

NS_PER_UNIT = NS_PER_SI_UNIT | {"min": 60 * NS_PER_S, "h": 3600 * NS_PER_S}
TIME_UNIT_SPELLINGS = {
    spelling: unit
    for unit, spellings in {
        "s": "s sec secs second seconds sek",
        "ms": "ms msec msecs millis millisec millisecond milliseconds",
        "us": "us μs usec usecs μsec micros microsec microsecond microseconds",
        "ns": "ns nsec nsecs nanos nanosec nanosecs nanosecond nanoseconds",
        "min": "min mins minute minutes",
        "h": "h hr hour hours",
    }.items()
    for spelling in spellings.split()
}
DEGREES = frozenset({"deg", "degs", "degree", "degrees", "°"})
_OTHER_UNITS = (
    "[kcmμun]?m|(?:milli|centi|kilo)?met(?:er|re)s?|in|ft|m?rad|radians?|[km]?(?:g|n|nm|v|a|w|hz)"
    "|k?pa|bar|rpm|mph|°c|k|%|px"
)
_FACTOR = rf"(?:{'|'.join([*TIME_UNIT_SPELLINGS, *DEGREES])}|{_OTHER_UNITS})(?:\^?[-−]?\d)?"
_UNIT = rf"(?:{_FACTOR}|1(?=/))(?:[ /*·]{_FACTOR}){{0,4}}"
# Only known units are split off, so that "x (std)" is not taken for x.
_WITH_UNIT = re.compile(rf"(.*?)(?: ?[\[(] ?({_UNIT}|-|) ?[\])]|(?: in |, | / )({_UNIT}))")
_UNIT_CELL = re.compile(rf"[\[(]? ?({_UNIT}|-|) ?[\])]?")
_BRACKETS = re.compile(r"[\[(](.*)[\])]")


@dataclass(frozen=True)
class Heading:
    """One column's heading."""

    text: str  # as the file spells it
    name: str  # in lower case, without the unit
    key: str  # the `path_key` of the name
    key_with_unit: str  # the `path_key` of the whole text
    unit: str  # empty if none is given


def fold(text: str) -> str:
    """Return `text` in lower case, with its white space and Unicode form normalised."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


@lru_cache(maxsize=4096)
def path_key(text: str) -> str:
    """Return a key that is equal for all spellings of a path, such as /odom/x[2] and odom.x.2."""
    return "/".join(part.strip() for part in re.split(r"[./\[\]]+", fold(text)) if part.strip())


def parse_unit(cell: str) -> str | None:
    """Return the unit in a `cell` of a row of units, or None if the cell holds something else."""
    match = _UNIT_CELL.fullmatch(fold(cell)) or _BRACKETS.fullmatch(fold(cell))
    return match[1].strip("-") if match else None


def parse_heading(text: str, unit: str = "") -> Heading:
    """Return the heading that `text` spells. `unit` applies if the text gives none."""
    name = fold(text)[:500].lstrip("#% ")
    if match := _WITH_UNIT.fullmatch(name):
        name, unit = match[1], match[2] or match[3] or unit
    return Heading(text, name, path_key(name), path_key(text[:500]), unit.strip("-"))
