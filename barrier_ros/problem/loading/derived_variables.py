"""Reads the variables that are computed from others, such as a `tracking_error`."""

from collections.abc import Sequence

from barrier_ros.problem.model import Variable
from barrier_ros.problem.value_parsing import Section

DERIVED_KEYS = ("tracking_error",)
_OPTIONAL_KEYS = ("range", "max_rate", "error", "unit")


def is_derived(section: Section) -> bool:
    """Return whether the keys in `section` describe a derived variable other than the clock."""
    return any(key in section for key in DERIVED_KEYS)


def read_derived(name: str, section: Section, measured: Sequence[Variable]) -> Variable:
    """Return the variable `name`. What `section` leaves out follows from the `measured` ones."""
    for key in map(str.lower, section.entry.value):
        if key not in (*DERIVED_KEYS, *_OPTIONAL_KEYS):
            raise section[key].error(
                f"a derived variable is in no log, and takes only {', '.join(_OPTIONAL_KEYS)}"
            )
    entry, speeds = section["tracking_error"], {v.name: v for v in measured if v.command}
    if (speed := speeds.get(entry.text())) is None:
        raise entry.expected(f"a speed with a `command` ({', '.join(speeds) or 'there is none'})")
    low, high = speed.low - speed.high, speed.high - speed.low
    if "range" in section:
        low, high = (end.number() for end in section["range"].items("[low, high]", 2))
        if not low < 0 < high:
            raise section["range"].expected("[low, high] with low < 0 < high")
    # Both the speed and the range of its commands move by up to the speed's `max_rate`.
    rate = None if speed.max_rate is None else 2 * speed.max_rate
    return Variable(
        name,
        low,
        high,
        max_rate=section["max_rate"].not_negative() if "max_rate" in section else rate,
        error=section.get("error", speed.error).not_negative(),
        held=speed.held,
        unit=section.text("unit") or speed.unit,
        tracking_error=speed.name,
    )
