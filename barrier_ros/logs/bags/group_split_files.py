"""Groups the bag files that are parts of one recording, as `rosbag record --split` writes them."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats, Ints
from barrier_ros.errors import InputError
from barrier_ros.logs.bags.bag import open_bag
from barrier_ros.logs.bags.bag_paths import bag_name
from barrier_ros.logs.bags.bag_runs import read_samples
from barrier_ros.problem.model import Problem
from barrier_ros.runs.split_recordings import MAX_SPLIT_GAP_NS, within_reach
from barrier_ros.state.remap import Remap

# With --output-prefix, each part's name has its own start date before its number.
_PART_NAME = re.compile(r"(.*?)(\d{4}(?:-\d\d){5})?_(\d+)")
# A pose may need the messages of this long before it, as when a transform is stamped ahead.
_LEAD_IN_NS = 10 * NS_PER_S


class _Evidence(NamedTuple):
    """What the names and the receive times say about a file and the parts before it."""

    same_date: bool
    adjacent: bool  # it has the next number, and begins where they end
    past_horizon: bool  # they last for a whole horizon


def group_split_files(
    problem: Problem, files: Sequence[Path], msg_paths: Sequence[Path], remap: Remap
) -> dict[Path, list[Path]]:
    """Return the parts of each split recording among `files`, with its first part as the key.

    Separate runs are often numbered in the same way, so the times and states must fit too.
    """
    by_prefix: dict[tuple[Path, str], list[tuple[int, str, Path]]] = {}
    for file in files:
        if match := _PART_NAME.fullmatch(bag_name(file)):
            key = file.absolute().parent, match[1]
            by_prefix.setdefault(key, []).append((int(match[3]), match[2] or "", file))
    recordings: dict[Path, list[Path]] = {}
    for parts in by_prefix.values():
        if len({number for number, _, _ in parts}) < 2:
            continue
        spans = {file: _span(file) for _, _, file in parts}
        in_order = sorted(parts, key=lambda part: (part[1], part[0]))
        first = in_order[0][2]
        for (number, date, file), (next_number, next_date, next_file) in pairwise(in_order):
            # Parts that share a date are one recording, however long the gap between them.
            same_date = bool(date) and date == next_date
            before, after = spans[file], spans[next_file]
            gap_ns = after[0] - before[1] if before and after else math.inf
            is_next = next_number == number + 1
            adjacent = is_next and -problem.max_gap_ns <= gap_ns <= MAX_SPLIT_GAP_NS
            may_continue = same_date or adjacent
            start = spans[first]
            past_horizon = bool(start and after and after[0] - start[0] >= problem.horizon_ns)
            parts_so_far = recordings.get(first, [first])
            read = partial(_samples, problem, msg_paths, remap, [*parts_so_far, next_file], spans)
            evidence = _Evidence(same_date, adjacent, past_horizon)
            if not (may_continue and _continues(problem, evidence, read)):
                first = next_file
            elif not is_next:
                raise InputError(f"{next_file}: the part before it, _{next_number - 1}, is missing")
            else:
                recordings.setdefault(first, [first]).append(next_file)
    return recordings


def _span(file: Path) -> tuple[int, int] | None:
    with open_bag(file) as bag:
        return bag.span()


def _continues(
    problem: Problem, evidence: _Evidence, read: Callable[[int, bool], tuple[Ints, Floats]]
) -> bool:
    """Return whether a file continues the parts before it. `read` is `_samples` for all of them.

    A file that starts in the initial set is a new run, unless it follows with no gap or jump.
    Even then it is a new run if it leaves the set and the recording is past the horizon.
    """
    as_stream = problem.rules.joins_parts_as_one_stream
    stamps_ns, states = read(-1, False)
    if not len(states):
        return evidence.same_date or (as_stream and bool(len(read(-1, True)[1])))
    if not problem.initial.contains(states[:1])[0]:
        return True
    may_be_new_run = evidence.past_horizon and problem.start == "first_sample"
    if may_be_new_run and not problem.initial_with_noise.contains(states).all():
        return False
    earlier_ns, earlier = read(-2, as_stream)
    if not len(earlier):
        return evidence.same_date or (as_stream and not problem.has_initial)
    max_step_ns = problem.max_gap_ns
    if as_stream and stamps_ns[0] - earlier_ns[-1] > max_step_ns:
        stamps_ns, states = read(-1, True)
        # Without an initial set, nothing suggests that a new run begins after lost messages.
        if evidence.same_date and evidence.adjacent and not problem.has_initial:
            max_step_ns += MAX_SPLIT_GAP_NS
    if not len(states):
        return evidence.same_date
    step_ns = int(stamps_ns[0] - earlier_ns[-1])
    return 0 <= step_ns <= max_step_ns and within_reach(problem, earlier[-1], states[0], step_ns)


def _samples(
    problem: Problem,
    msg_paths: Sequence[Path],
    remap: Remap,
    parts: Sequence[Path],
    spans: Mapping[Path, tuple[int, int] | None],
    index: int,
    with_lead_in: bool,
) -> tuple[Ints, Floats]:
    """Return the complete samples of `parts[index]`, read alone or after the parts before it."""
    file, lead_in = parts[index], []
    if with_lead_in and (span := spans[file]):
        ends_ns = {part: (spans[part] or (0, 0))[1] for part in parts[:index]}
        lead_in = [part for part, end_ns in ends_ns.items() if span[0] - end_ns < _LEAD_IN_NS]
    needs_first = parts[0] != file and any(variable.tf for variable in problem.variables)
    with ExitStack() as stack:
        bag, *before = (stack.enter_context(open_bag(part, msg_paths)) for part in (file, *lead_in))
        first_part = stack.enter_context(open_bag(parts[0], msg_paths)) if needs_first else None
        samples = read_samples(problem, bag, remap, first_part, before)
        complete = [s for s in samples if not (s.dropped or s.missing)]
    return np.array([s.stamp_ns for s in complete]), np.array([s.state for s in complete])
