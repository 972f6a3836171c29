"""Reads the messages that pilot runs do not hold: commands, scans, mounts and the true pose."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from barrier_ros.arrays import Floats, Ints, ns_of
from barrier_ros.logs.bags.bag import Bag, open_bag
from barrier_ros.logs.read_runs import LogReader, Logs
from barrier_ros.problem.model import Problem
from barrier_ros.progress import Progress
from barrier_ros.state.sources.field_paths import angle_of
from barrier_ros.state.sources.tf.mounts import Mounts
from barrier_ros.state.sources.tf.poses import COORDINATES

_MAX_SCANS = 200  # whose ranges are kept, for each topic of a bag


class Topics(NamedTuple):
    """The topics to read, as the problem file would name them. A bag may lack any of them."""

    odometry: str = ""
    child_frame: str = ""  # if set, odometry with another child frame is left out
    commands: Sequence[str] = ()
    scans: Sequence[str] = ()
    static_tf: str = ""
    truth: str = ""


class Series(NamedTuple):
    """The messages of one topic in one bag. One without a stamp gets its receive time instead."""

    receive_ns: Ints
    stamps_ns: Ints
    # x, y and turn of a command or odometry; the COORDINATES of a true pose; nothing for a scan.
    values: Floats


@dataclass
class Recording:
    """What one bag holds of some `Topics`."""

    source: str  # as in its runs
    series: dict[str, Series] = field(default_factory=dict)
    scans: dict[str, list[Any]] = field(default_factory=dict)  # evenly spread LaserScan messages
    mounts: Mounts = field(default_factory=partial(Mounts, 0))  # the static transforms
    base_frame: str = ""  # the odometry's child frame


def read_recordings(
    logs: Logs, problem: Problem, topics: Topics, progress: Progress
) -> list[Recording]:
    """Return what each of the bags `logs` holds of `topics`. `problem` picks their namespace."""
    groups, _ = logs.map(problem, partial(_read_group, topics), progress)
    return [recording for group in groups for recording in group]


def _read_group(topics: Topics, reader: LogReader, paths: Sequence[Path]) -> list[Recording]:
    recordings = []
    for path in paths:
        with open_bag(path, reader.msg_paths, reader.parts.get(path, ())) as bag:
            bag.use_problem_names(reader.problem)
            recordings.append(_read_bag(bag, topics))
    return recordings


def _read_bag(bag: Bag, topics: Topics) -> Recording:
    names = (topics.odometry, *topics.commands, *topics.scans, topics.static_tf, topics.truth)
    counts = {name: count for name in names if name and (count := bag.count(name))}
    recording, rows = Recording(str(bag.path)), dict[str, list[Any]]()
    for topic, receive_ns, message in bag.messages(counts):
        values: Sequence[float] = ()
        if topic == topics.static_tf:
            recording.mounts.add(topic, message, 0, is_static=True)
            continue
        if topic == topics.odometry:
            frame = message.child_frame_id.lstrip("/")
            if topics.child_frame.lstrip("/") not in ("", frame):
                continue
            recording.base_frame, values = frame, _planar(message)
        elif topic == topics.truth:
            values = _coordinates(message)
        elif topic in topics.commands:
            values = _planar(message)
        elif len(rows.get(topic, ())) % math.ceil(counts[topic] / _MAX_SCANS) == 0:
            recording.scans.setdefault(topic, []).append(message)
        stamp_ns = ns_of(message.header.stamp) if hasattr(message, "header") else 0
        if all(map(math.isfinite, values)):
            rows.setdefault(topic, []).append((receive_ns, stamp_ns, values))
    for topic, found in rows.items():
        receive, stamps, table = map(np.array, zip(*found, strict=True))
        recording.series[topic] = Series(receive, stamps if stamps.any() else receive, table)
    return recording


def _planar(message: Any) -> tuple[float, float, float]:
    while hasattr(message, "twist"):
        message = message.twist
    return message.linear.x, message.linear.y, message.angular.z


def _coordinates(message: Any) -> tuple[float, ...]:
    while hasattr(message, "pose"):
        message = message.pose
    at, q = message.position, message.orientation
    return at.x, at.y, at.z, *(angle_of(q.x, q.y, q.z, q.w, name) for name in COORDINATES[3:])
