"""Recognises runs without samples. They all have one hash, so only their start events tell."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from barrier_ros.problem.model import Copies
from barrier_ros.runs.duplicates.run_entry import RunEntry
from barrier_ros.runs.run import SIMULATED_EVENT_ID, goal_of

_NUMBER_IN_LOG = re.compile(r"-\d+$")


def identity(run_id: str) -> str:
    """Return what all logs of the run with this `run_id` share."""
    return goal_of(run_id) or run_id


def id_proves_copy(run_id: str, copies: Copies) -> bool:
    """Return whether two runs with this `run_id` are one, under the setting `copies`."""
    return bool(run_id) and (copies == "merge" or not run_id.startswith(SIMULATED_EVENT_ID))


def find_listed_empty_runs(
    listed: Sequence[RunEntry], given: Sequence[RunEntry], empty: Sequence[RunEntry]
) -> Iterator[tuple[RunEntry, RunEntry]]:
    """Yield each of the `empty` runs that is listed without an id that proves it, with its entry.

    An older certificate has no ids, and a simulation may repeat one. Such a run is the listed one
    only if its log is given again. The log's other runs among `given` show that, and must already
    be matched. If it has no others, the name must do.
    """
    places = {entry: index for index, entry in enumerate(listed)}
    successors = {entry.duplicate_of: entry for entry in listed if entry.duplicate_of}
    matches: dict[str, list[int]] = {}
    for entry in given:
        if entry.samples:
            found = matches.setdefault(entry.source, [])
            if match := successors.get(entry) or entry.duplicate_of:
                found += [places[match]] if match in places else []
    unmatched = defaultdict(list)
    for entry in listed:
        if entry.samples <= 0 and not entry.run:
            unmatched[entry.hash, entry.id].append(entry)
    for entry in empty:
        for others in (unmatched[entry.hash, entry.id], unmatched[entry.hash, ""]):
            siblings = matches.get(entry.source)
            same = (each for each in others if _is_from_log(listed, places[each], entry, siblings))
            if other := next(same, None):
                others.remove(other)
                yield entry, other
                break


def _is_from_log(
    listed: Sequence[RunEntry], place: int, entry: RunEntry, siblings: Sequence[int] | None
) -> bool:
    """Return whether `listed[place]` is from the log of `entry`, which also has `siblings`."""
    if siblings is None:
        return listed[place].base_name == entry.base_name
    names = {_NUMBER_IN_LOG.sub("", each.base_name) for each in (listed[place], entry)}
    if not siblings or (len(names) > 1 and not listed[place].id):
        return False
    # The runs of one log are listed together.
    between = (
        listed[place : min(siblings)]
        if place < min(siblings)
        else listed[max(siblings) + 1 : place]
    )
    return all(each.samples <= 0 for each in between)
