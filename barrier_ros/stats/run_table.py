"""When, where and in which log each run was recorded, which is what shows their dependence.

A certificate stores one row for each run that it lists, under the key `run_table`. So `extend` and
`verify` can work out the chains and groups of runs whose logs they are not given.
"""

import hashlib
import re
import zlib
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from barrier_ros.arrays import Bools
from barrier_ros.errors import InputError
from barrier_ros.problem.model import Problem
from barrier_ros.runs.duplicates.fingerprint import unpack_fingerprints
from barrier_ros.runs.run import GOAL_ID, WALL_CLOCK_NS, Run

RunTable: TypeAlias = NDArray[Any]

UNKNOWN = -1  # the `span_ns` of a run without samples, and a `log` or `folder` that is not known
# The id of a run without samples holds the time of its start event or its goal, in ns.
_EVENT_TIME = re.compile(rf"(?:^|/)(?:event:|{GOAL_ID}[0-9a-f]+-)([0-8]\d{{18}}|\d{{1,18}})(?:-|$)")


def _row_type(problem: Problem) -> np.dtype[Any]:
    variables = (len(problem.logged.names),)
    return np.dtype(
        [
            ("start_ns", "<i8"),  # the first stamp, or else the time of the start event, or 0
            ("span_ns", "<i8"),
            ("log", "<i4"),  # the runs of one log have the same number
            ("folder", "<i8"),  # a hash of the path of the log's folder, under `group: folder`
            ("score", "<f4"),  # only warnings use this
            ("first", "<f4", variables),  # the first state, with each range scaled to 0 to 1
            ("last", "<f4", variables),
        ]
    )


def unknown_rows(problem: Problem, count: int) -> RunTable:
    """Return a table of `count` runs of `problem` about which nothing is known."""
    table = np.zeros(count, _row_type(problem))
    table["span_ns"] = table["log"] = table["folder"] = UNKNOWN
    table["score"] = table["first"] = table["last"] = np.nan
    return table


def table_from_fingerprints(problem: Problem, sketches: bytes, count: int) -> RunTable:
    """Return the times of the `count` runs of an older certificate, from its packed `sketches`."""
    table, fingerprints = unknown_rows(problem, count), unpack_fingerprints(sketches, count)
    table["start_ns"] = fingerprints["start_ns"]
    table["span_ns"] = np.where(fingerprints["samples"] > 0, fingerprints["span_ns"], UNKNOWN)
    return table


def tabulate(problem: Problem, runs: Sequence[Run]) -> RunTable:
    """Return the times and the end states of the validated `runs`, with their logs unknown."""
    table = unknown_rows(problem, len(runs))
    for row, run in enumerate(runs):
        if not len(run.stamps_ns) and (event := _EVENT_TIME.search(run.id)):
            table["start_ns"][row] = int(event[1])
    if rows := [index for index, run in enumerate(runs) if len(run.stamps_ns)]:
        stamps_ns = np.array([runs[row].stamps_ns[[0, -1]] for row in rows])
        states = np.array([runs[row].states[[0, -1]] for row in rows])
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = (states - problem.low) / (problem.high - problem.low)
            scaled = np.where(problem.angles, scaled % 1, scaled.clip(-1, 2))[..., ~problem.clocks]
        table["start_ns"][rows] = stamps_ns[:, 0]
        table["span_ns"][rows] = (stamps_ns[:, 1] - stamps_ns[:, 0]).clip(min=0)
        table["first"][rows], table["last"][rows] = scaled[:, 0], scaled[:, 1]
    return table


def with_logs(problem: Problem, table: RunTable, runs: Sequence[Run]) -> RunTable:
    """Return `table` with the log and the folder of each of `runs`, which are its rows."""
    table, folder_of = table.copy(), cache(_folder_hash)
    numbers = {"": UNKNOWN}
    # A run with neither samples nor a start event has no id, even in a bag from the recorder.
    recorded = (run for run in runs if run.source and recording_of(run.id))
    recordings = {run.source: recording_of(run.id) for run in recorded}
    logs = (recording_of(run.id) or recordings.get(run.source, run.source) for run in runs)
    table["log"] = [numbers.setdefault(log, len(numbers) - 1) for log in logs]
    if problem.group == "folder":
        table["folder"] = [folder_of(run.source) if run.source else UNKNOWN for run in runs]
    return table


def with_scores(table: RunTable, scores: Sequence[float]) -> RunTable:
    """Return `table` with the `scores` of its runs."""
    table = table.copy()
    with np.errstate(over="ignore"):
        table["score"] = scores
    return table


def recording_of(run_id: str) -> str:
    """Return the part of a `run_id` that all runs of one of the recorder's bags share, or ""."""
    return run_id.partition("/")[0] if "/" in run_id else ""


def is_in_bag_folder(source: str) -> bool:
    """Return whether `source` is a file in a folder that rosbag2 wrote, which is one log."""
    path = Path(source).absolute()
    folder = path.parent.resolve()
    # rosbag2 names the files after the folder, and writes metadata.yaml only when it ends cleanly.
    is_part = re.match(rf"{re.escape(folder.name)}_\d+\.", path.name)
    is_bag = {".mcap", ".db3"} & {*path.suffixes}
    return bool(is_bag and (is_part or (folder / "metadata.yaml").is_file()))


def _folder_hash(source: str) -> int:
    folder = Path(source).absolute().parent.resolve()
    if is_in_bag_folder(source):
        folder = folder.parent
    return int.from_bytes(hashlib.sha256(bytes(folder)).digest()[:7], "big")


def is_dated(table: RunTable) -> Bools:
    """Return whether each run of `table` has samples with wall-clock stamps."""
    return np.asarray((table["start_ns"] >= WALL_CLOCK_NS) & (table["span_ns"] != UNKNOWN))


def pack_table(table: RunTable) -> bytes:
    """Return `table` compressed. All first bytes come first, which compresses well."""
    return zlib.compress(table.view(np.uint8).reshape(-1, table.itemsize).T.tobytes(), 3)


def unpack_table(problem: Problem, content: bytes, count: int) -> RunTable:
    """Return the `count` rows in the packed `content`, for a certificate of `problem`."""
    row_type = _row_type(problem)
    try:
        plain = zlib.decompressobj().decompress(content, count * row_type.itemsize + 1)
        columns = np.frombuffer(plain, np.uint8).reshape(row_type.itemsize, count)
    except (zlib.error, ValueError):
        raise InputError("the certificate is damaged: 'run_table' does not fit its runs") from None
    return columns.T.copy().view(row_type).reshape(count)
