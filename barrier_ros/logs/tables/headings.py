"""What a column's heading says: its name, its unit, and whether it is the time or the run."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from barrier_ros.arrays import NS_PER_S

NS_PER_UNIT = {
    "s": NS_PER_S,
    "ms": 1_000_000,
    "us": 1_000,
    "ns": 1,
    "min": 60 * NS_PER_S,
    "h": 3600 * NS_PER_S,
}
_TIME_UNITS = {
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
_FACTOR = rf"(?:{'|'.join([*_TIME_UNITS, *DEGREES])}|{_OTHER_UNITS})(?:\^?[-−]?\d)?"
_UNIT = rf"(?:{_FACTOR}|1(?=/))(?:[ /*·]{_FACTOR}){{0,4}}"
# Only known units count: "x (std)" is not x.
_WITH_UNIT = re.compile(rf"(.*?)(?: ?[\[(] ?({_UNIT}|-|) ?[\])]|(?: in |, | / )({_UNIT}))")
_UNIT_CELL = re.compile(rf"[\[(]? ?({_UNIT}|-|) ?[\])]?")
_BRACKETS = re.compile(r"[\[(](.*)[\])]")

_TIME = re.compile(
    r"(?:(?:ros|sim|unix|epoch|elapsed|rel|relative|wall|system|utc|log|bag) ?)?"
    r"(?:t|time|time ?stamps?|stamp|date ?time|times|elapsed|zeit|temps|tiempo)"
    rf"(?: (?:boot|utc|rel|[(\[]utc[)\]]))?(?: ?({'|'.join(_TIME_UNITS)}))?"
)
_LESSER_TIME = frozenset({"date", "ts", "epoch", "unix", "clock", "datum"})
_RUN = re.compile(
    r"(?:run|trial|episode|trajectory|traj|flight|rollout)(?: ?(?:id|no|nr|num|number|name|#)"
    r"| (?:index|idx))?"
)


@dataclass(frozen=True)
class Heading:
    text: str  # as the file spells it
    key: str  # without letter case, unit or the tool's way of writing a path
    whole_key: str  # the same with the unit
    unit: str  # empty where none is given
    time_rank: int  # 2: names the time; 1: does if no other column does; 0: does not
    time_unit: str | None
    names_run: bool


def folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


@lru_cache(maxsize=4096)
def path_key(text: str) -> str:
    """The same for /odom/pose/x and odom.pose.x, and for data[2] and data.2."""
    return "/".join(part.strip() for part in re.split(r"[./\[\]]+", folded(text)) if part.strip())


def unit_in(cell: str) -> str | None:
    """The unit that a cell in a row of units gives, or None if the cell is something else."""
    match = _UNIT_CELL.fullmatch(folded(cell)) or _BRACKETS.fullmatch(folded(cell))
    return match[1].strip("-") if match else None


def parse_heading(text: str, unit: str = "") -> Heading:
    name = folded(text)[:500].lstrip("#% ")
    if match := _WITH_UNIT.fullmatch(name):
        name, unit = match[1], match[2] or match[3] or unit
    words = " ".join(re.split(r"[-_./ ]+", name)).strip()
    # These only look like t with a unit.
    time = None if words in ("ts", "th", "tmin") else _TIME.fullmatch(words)
    # A name such as "seconds" or "millis"; "s" alone is as often a distance.
    bare_unit = _TIME_UNITS.get(words) if len(words) > 2 and "min" not in words else None
    suffix = time[1] if time else words.rpartition(" ")[2] if " " in words else None
    return Heading(
        text=text,
        key=path_key(name),
        whole_key=path_key(text[:500]),
        unit=unit.strip("-"),
        time_rank=2 if time else int(words in _LESSER_TIME or bare_unit is not None),
        time_unit=_TIME_UNITS.get(unit) or _TIME_UNITS.get(suffix or "") or bare_unit,
        names_run=_RUN.fullmatch(words) is not None,
    )
