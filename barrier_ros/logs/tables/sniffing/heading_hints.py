"""Guesses from a heading whether its column holds the time or the label of a run."""

import re
from functools import lru_cache
from typing import NamedTuple

from barrier_ros.logs.tables.headings import TIME_UNIT_SPELLINGS as _UNITS
from barrier_ros.logs.tables.headings import Heading

_TIME = re.compile(
    r"(?:(?:ros|sim|unix|epoch|elapsed|rel|relative|wall|system|utc|log|bag) ?)?"
    r"(?:t|time|time ?stamps?|stamp|date ?time|times|elapsed|zeit|temps|tiempo)"
    rf"(?: (?:boot|utc|rel|[(\[]utc[)\]]))?(?: ?({'|'.join(_UNITS)}))?"
)
_POSSIBLE_TIME = frozenset({"date", "ts", "epoch", "unix", "clock", "datum"})
_RUN = re.compile(
    r"(?:run|trial|episode|trajectory|traj|flight|rollout)(?: ?(?:id|no|nr|num|number|name|#)"
    r"| (?:index|idx))?"
)


class Hints(NamedTuple):
    """What a heading suggests about its column."""

    time_score: int  # 2: it is the time; 1: it is the time if no other column is; 0: it is not
    time_unit: str | None
    is_run_label: bool


@lru_cache(maxsize=4096)
def hints_of(heading: Heading) -> Hints:
    """Return what `heading` suggests about its column."""
    words = " ".join(re.split(r"[-_./ ]+", heading.name)).strip()
    # These three only look like t with a unit.
    time = None if words in ("ts", "th", "tmin") else _TIME.fullmatch(words)
    # A name such as "seconds" or "millis" is a time, but "s" is just as often a distance.
    bare_unit = _UNITS.get(words) if len(words) > 2 and "min" not in words else None
    suffix = time[1] if time else words.rpartition(" ")[2] if " " in words else None
    return Hints(
        time_score=2 if time else int(words in _POSSIBLE_TIME or bare_unit is not None),
        time_unit=_UNITS.get(heading.unit) or _UNITS.get(suffix or "") or bare_unit,
        is_run_label=_RUN.fullmatch(words) is not None,
    )
