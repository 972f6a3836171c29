"""Reads the runs that a bag holds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from barrier_ros.errors import InputError
from barrier_ros.limits import MAX_BAG_SAMPLES
from barrier_ros.logs.bags.bag import Bag, open_bag
from barrier_ros.logs.bags.folder import bag_name
from barrier_ros.logs.bags.state_stream import early_static, state_messages
from barrier_ros.problem.model import Problem
from barrier_ros.runs.assembly import Assembler
from barrier_ros.runs.collecting import RunCollector
from barrier_ros.runs.cutting import RUN_MARK_TOPIC
from barrier_ros.runs.renaming import Remap
from barrier_ros.runs.run import Run, Sample

_BATCH = 2048


def read_bag(
    problem: Problem,
    path: Path,
    msg_paths: Sequence[Path] = (),
    parts: Sequence[Path] = (),
    remap: Remap | None = None,
) -> list[Run]:
    with open_bag(path, msg_paths, parts) as bag:
        if not any(topic.count for topic in bag.topics):
            raise InputError("; ".join([f"{path}: the bag holds no messages", *bag.notes]))
        bag.fit(problem, remap)
        assembler = Assembler(problem)
        mark_topic = RUN_MARK_TOPIC if bag.count(RUN_MARK_TOPIC) else problem.start_topic
        collector = RunCollector(problem, marked=mark_topic is not None)
        _feed(problem, bag, assembler, collector, mark_topic)
    name = bag_name(path).rpartition("_")[0] if parts else ""
    runs = collector.runs(name or bag_name(path), str(path), [*bag.notes, *assembler.notes()])
    return [replace(run, frames=assembler.frames, bodies=assembler.bodies) for run in runs]


def samples_of(
    problem: Problem, bag: Bag, remap: Remap | None = None, first_part: Bag | None = None
) -> Iterator[Sample]:
    """Whatever run they belong to. None if the bag lacks a topic.

    Of a split recording, only the `first_part` has the static links.
    """
    assembler = Assembler(problem)
    for each in filter(None, (first_part, bag)):
        each.fit(problem, remap)
    if all(map(bag.count, assembler.required)):
        static = early_static(first_part, assembler.latched) if first_part else ()
        for topic, receive_ns, message in chain(static, state_messages(problem, bag)):
            yield from _assemble(bag, assembler, topic, message, receive_ns)
        yield from assembler.flush()


def _assemble(bag: Bag, assembler: Assembler, topic: str, message: Any, ns: int) -> list[Sample]:
    try:
        return assembler.feed(topic, message, ns)
    except InputError as error:
        raise InputError(f"{bag.path}: {error}") from None


def _feed(
    problem: Problem, bag: Bag, assembler: Assembler, collector: RunCollector, marks: str | None
) -> None:
    messages = state_messages(problem, bag, [marks] if marks else [], marks)
    _check_counts(bag, assembler.required, is_marked=marks is not None)
    batch: list[Sample] = []
    for topic, receive_ns, message in messages:
        if topic != marks:
            batch += _assemble(bag, assembler, topic, message, receive_ns)
            if len(batch) >= _BATCH:
                collector.add(batch)
                batch = []
            continue
        active = getattr(message, "data", None)
        if not isinstance(active, bool):
            raise InputError(f"{bag.path}: {topic} marks the runs, so it must be a std_msgs/Bool")
        if collector.cutter.active and not active:
            batch += assembler.flush()
        collector.add(batch)
        collector.mark(active)
        batch = []
    collector.add(batch + assembler.flush())
    if missing := assembler.never_found():
        raise InputError(f"{bag.path}: {missing}")


def _check_counts(bag: Bag, topics: Sequence[str], *, is_marked: bool) -> None:
    if bag.count(topics[0]) > MAX_BAG_SAMPLES:
        raise InputError(
            f"{bag.path}: {topics[0]} has over {MAX_BAG_SAMPLES:,} messages, the limit"
        )
    # Marks show that runs took place, and then silence makes them violations.
    for topic in topics:
        if not bag.count(topic) and not is_marked:
            raise InputError(f"{bag.path}: the topic {topic} has no messages")
