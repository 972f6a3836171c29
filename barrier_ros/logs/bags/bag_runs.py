"""Reads the runs that a bag holds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from barrier_ros.errors import InputError
from barrier_ros.limits import MAX_BAG_SAMPLES
from barrier_ros.logs.bags.bag import Bag, open_bag
from barrier_ros.logs.bags.folder import bag_name
from barrier_ros.problem.model import Problem
from barrier_ros.runs.assembly import Assembler
from barrier_ros.runs.collecting import RunCollector
from barrier_ros.runs.cutting import RUN_MARK_TOPIC
from barrier_ros.runs.run import Run, Sample
from barrier_ros.runs.sources.parts import paths_read

_BATCH = 2048


def read_bag(
    problem: Problem, path: Path, msg_paths: Sequence[Path] = (), parts: Sequence[Path] = ()
) -> list[Run]:
    with open_bag(path, msg_paths, parts) as bag:
        if not any(topic.count for topic in bag.topics):
            raise InputError("; ".join([f"{path}: the bag holds no messages", *bag.notes]))
        assembler = Assembler(problem)
        mark_topic = RUN_MARK_TOPIC if bag.count(RUN_MARK_TOPIC) else problem.start_topic
        collector = RunCollector(problem, marked=mark_topic is not None)
        _feed(problem, bag, assembler, collector, mark_topic)
    name = bag_name(path).rpartition("_")[0] if parts else ""
    runs = collector.runs(name or bag_name(path), str(path), [*bag.notes, *assembler.notes()])
    return [replace(run, frames=assembler.frames, bodies=assembler.bodies) for run in runs]


def samples_of(problem: Problem, bag: Bag) -> Iterator[Sample]:
    """Whatever run they belong to. None if the bag lacks a topic."""
    assembler, fields = Assembler(problem), _fields(problem)
    if all(map(bag.count, fields)):
        for topic, receive_ns, message in bag.messages(fields, fields):
            yield from _assemble(bag, assembler, topic, message, receive_ns)
        yield from assembler.flush()


def _fields(problem: Problem) -> dict[str, list[str]]:
    return {
        topic: paths_read(tuple(str(v.field) for v in problem.variables if v.topic == topic))
        for topic in Assembler(problem).topics
    }


def _assemble(bag: Bag, assembler: Assembler, topic: str, message: Any, ns: int) -> list[Sample]:
    try:
        return assembler.feed(topic, message, ns)
    except InputError as error:
        raise InputError(f"{bag.path}: {error}") from None


def _feed(
    problem: Problem, bag: Bag, assembler: Assembler, collector: RunCollector, marks: str | None
) -> None:
    fields = _fields(problem)
    messages = bag.messages([*fields, marks] if marks else fields, fields, marks)
    _check_counts(bag, assembler.topics, is_marked=marks is not None)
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
