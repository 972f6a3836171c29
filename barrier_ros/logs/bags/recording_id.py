"""The random id that the recorder writes into each bag, from which its runs get their ids."""

import re
import zlib
from dataclasses import replace
from typing import TYPE_CHECKING

from barrier_ros.problem.model import Problem
from barrier_ros.runs.run import Run
from barrier_ros.state.remap import Remap

if TYPE_CHECKING:
    # The recorder imports this module, and should not have to load the bag readers.
    from barrier_ros.logs.bags.bag import Bag

# The first message of the bag is a std_msgs/String on this topic. A copy that was cut at its start
# lacks it, and rightly so, because the runs that came before a run can then not be counted.
RECORDING_ID_TOPIC = "/barrier_ros/recording_id"


def read_recording_id(problem: Problem, bag: "Bag", remap: Remap) -> str:
    """Return the id of the recording in `bag` as `problem` and `remap` read it, or "" for none."""
    # A bag with several ids was merged from several, or played in a loop and recorded again.
    if not problem.rules.uses_run_ids or bag.count(RECORDING_ID_TOPIC) != 1:
        return ""
    for _, receive_ns, message in bag.messages([RECORDING_ID_TOPIC]):
        text = getattr(message, "data", None)
        if isinstance(text, str) and re.fullmatch("[0-9a-f]{16}", text):
            # Other fields or frames may be another robot's, and another clock gives other stamps.
            # The receive time changes when the bag is played and recorded again.
            sources = [(v.topic, v.field, v.tf) for v in problem.variables]
            reading = sources, problem.time, problem.time_field, sorted(remap.items()), receive_ns
            return f"{text}-{zlib.crc32(repr(reading).encode()):08x}"
        break
    return ""


def with_ids(runs: list[Run], recording_id: str) -> list[Run]:
    """Return all the `runs` of one bag, given in order, with ids made from its `recording_id`.

    A run's number makes its id unique whatever the clocks do, and stays the same as the bag grows.
    Its first stamp is added because a copy that lacks some runs numbers the later ones differently.
    A run that its goal or its start event names needs neither.
    """
    if not recording_id:
        return runs
    named = []
    for number, run in enumerate(runs, start=1):
        own_id = run.id or (f"{number}/{run.stamps_ns[0]}" if len(run.stamps_ns) else "")
        named.append(replace(run, id=f"{recording_id}/{own_id}") if own_id else run)
    return named
