"""Reads the sets of a problem file, choosing the reader by the key that gives the kind of set."""

from barrier_ros import limits
from barrier_ros.problem.sets.occupancy_map import read_map
from barrier_ros.problem.sets.polygon import read_polygon
from barrier_ros.problem.sets.region import Region
from barrier_ros.problem.sets.shapes import read_ball, read_box
from barrier_ros.problem.sets.state_space import StateSpace
from barrier_ros.problem.sets.where_condition import read_where
from barrier_ros.problem.value_parsing import Entry

KINDS = {
    "box": read_box,
    "ball": read_ball,
    "polygon": read_polygon,
    "map": read_map,
    "where": read_where,
}


def read_set(space: StateSpace, entry: Entry) -> Region:
    """Return the set that `entry` defines on `space`. Plain text is a `where` condition."""
    if isinstance(entry.value, str):
        return read_where(space, entry)
    section = entry.section(KINDS)
    kinds = [kind for kind in KINDS if kind in section]
    if len(kinds) != 1:
        *others, last = KINDS
        raise entry.error(
            f"a set must be exactly one of {', '.join(others)} or {last}; "
            "give each unsafe set a name of its own, or join conditions in one `where`"
        )
    return KINDS[kinds[0]](space, section[kinds[0]])


def read_unsafe(space: StateSpace, entry: Entry) -> dict[str, Region]:
    """Return the unsafe sets in `entry` by name. A single set without a name is called "unsafe"."""
    if isinstance(entry.value, str):
        return {"unsafe": read_set(space, entry)}
    sets = entry.named("a name for each set, such as `wall: {where: x >= 2}`")
    if any(_is_unnamed_set(space, name, sets[name]) for name in sets):
        return {"unsafe": read_set(space, entry)}
    if len(sets) > limits.MAX_UNSAFE_SETS:
        raise entry.error(f"has more sets than the limit of {limits.MAX_UNSAFE_SETS}")
    return {name: read_set(space, member) for name, member in sets.items()}


def _is_unnamed_set(space: StateSpace, name: str, entry: Entry) -> bool:
    """Distinguish the definition of a box from a set whose name is "box", and so on."""
    if isinstance(entry.value, dict):
        return name.lower() in KINDS and not any(
            key.lower() in KINDS and key not in space.names for key in entry.value
        )
    # Released problem files may have a condition that is named "map", as in `map: x >= 2`.
    return name.lower() in KINDS and name.lower() != "map"
