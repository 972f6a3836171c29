"""Finds the bare bag files that are parts of one recording, as `rosbag record --split` writes."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from barrier_ros.arrays import Floats, Ints
from barrier_ros.errors import InputError
from barrier_ros.logs.bags.bag import open_bag
from barrier_ros.logs.bags.bag_runs import read_samples
from barrier_ros.logs.bags.folder import bag_name
from barrier_ros.problem.model import Problem
from barrier_ros.runs.split_recordings import MAX_SPLIT_GAP_NS, within_reach
from barrier_ros.state.remap import Remap

# With --output-prefix, each part has the date of its own start before its number.
_PART = re.compile(r"(.*?)(\d{4}(?:-\d\d){5})?_(\d+)")


def group_split_files(
    problem: Problem, files: Sequence[Path], msg_paths: Sequence[Path], remap: Remap
) -> dict[Path, list[Path]]:
    """The parts of each split recording, by the first.

    Runs are often numbered in the same way, so the names only say where to look.
    """
    series: dict[tuple[Path, str], list[tuple[int, str, Path]]] = {}
    for file in files:
        if match := _PART.fullmatch(bag_name(file)):
            key = file.absolute().parent, match[1]
            series.setdefault(key, []).append((int(match[3]), match[2] or "", file))
    recordings: dict[Path, list[Path]] = {}
    for found in series.values():
        if len({number for number, _, _ in found}) < 2:
            continue
        spans = {file: _span(file) for _, _, file in found}
        in_order = sorted(found, key=lambda part: (part[1], part[0]))
        first = in_order[0][2]
        for (number, date, file), (next_number, next_date, next_file) in pairwise(in_order):
            # Parts that share a date are one recording however long it stalled between them.
            dated = bool(date) and date == next_date
            before, after = spans[file], spans[next_file]
            gap_ns = after[0] - before[1] if before and after else math.inf
            adjoins = (
                next_number == number + 1 and -problem.max_gap_ns <= gap_ns <= MAX_SPLIT_GAP_NS
            )
            began = spans[first]
            spent = bool(began and after and after[0] - began[0] >= problem.horizon_ns)
            files = file, next_file
            read = partial(_samples, problem, msg_paths, remap, first)
            if not ((dated or adjoins) and _goes_on(problem, files, dated, spent, read)):
                first = next_file
            elif next_number != number + 1:
                raise InputError(f"{next_file}: the part before it, _{next_number - 1}, is missing")
            else:
                recordings.setdefault(first, [first]).append(next_file)
    return recordings


def _span(file: Path) -> tuple[int, int] | None:
    with open_bag(file) as bag:
        return bag.span()


def _goes_on(
    problem: Problem,
    files: Sequence[Path],
    dated: bool,
    spent: bool,
    read: Callable[[Path], tuple[Ints, Floats]],
) -> bool:
    """A file that starts in the initial set is a new run, unless nothing breaks between the two.

    Even then it is one if it leaves the set, and the recording before it has `spent` its horizon.
    """
    stamps_ns, states = read(files[1])
    if not len(states) or not problem.initial.contains(states[:1])[0]:
        return dated or bool(len(states))
    if (
        spent
        and problem.start == "first_sample"
        and not problem.initial_with_noise.contains(states).all()
    ):
        return False
    earlier_ns, earlier = read(files[0])
    if not len(earlier):
        return dated
    step_ns = int(stamps_ns[0] - earlier_ns[-1])
    return 0 <= step_ns <= problem.max_gap_ns and within_reach(
        problem, earlier[-1], states[0], step_ns
    )


def _samples(
    problem: Problem, msg_paths: Sequence[Path], remap: Remap, first: Path, file: Path
) -> tuple[Ints, Floats]:
    needs_first = first != file and any(variable.tf for variable in problem.variables)
    with (
        open_bag(file, msg_paths) as bag,
        open_bag(first, msg_paths) if needs_first else nullcontext() as first_part,
    ):
        samples = read_samples(problem, bag, remap, first_part)
        whole = [s for s in samples if not (s.dropped or s.missing)]
    return np.array([s.stamp_ns for s in whole]), np.array([s.state for s in whole])
