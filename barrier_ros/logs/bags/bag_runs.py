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
from barrier_ros.logs.bags.state_messages import initial_static_messages, state_messages
from barrier_ros.problem.model import Problem
from barrier_ros.runs.action_status import status_topic
from barrier_ros.runs.goal_events import mission_topic
from barrier_ros.runs.run import Run
from barrier_ros.runs.run_builder import RunBuilder
from barrier_ros.runs.segmentation import RUN_MARK_TOPIC, STOP_TOPIC
from barrier_ros.state.pipeline import StatePipeline
from barrier_ros.state.remap import Remap
from barrier_ros.state.sample import Sample
from barrier_ros.text import choices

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
        bag.use_problem_names(problem, _with_status(problem, remap or {}))
        pipeline = StatePipeline(problem)
        by_recorder = bag.count(RUN_MARK_TOPIC) and not problem.start_action
        mark_topic = RUN_MARK_TOPIC if by_recorder else problem.start_topic
        collector = RunBuilder(problem, marked=mark_topic is not None)
        _feed(problem, bag, pipeline, collector, mark_topic)
    name = bag_name(path).rpartition("_")[0] if parts else ""
    runs = collector.runs(name or bag_name(path), str(path), [*bag.notes, *pipeline.notes()])
    return [replace(run, frames=pipeline.frames, bodies=pipeline.bodies) for run in runs]


def read_samples(
    problem: Problem, bag: Bag, remap: Remap | None = None, first_part: Bag | None = None
) -> Iterator[Sample]:
    """Whatever run they belong to. None if the bag lacks a topic.

    Of a split recording, only the `first_part` has the static links.
    """
    pipeline = StatePipeline(problem)
    for each in filter(None, (first_part, bag)):
        each.use_problem_names(problem, remap)
    if all(map(bag.count, pipeline.required)):
        static = initial_static_messages(first_part, pipeline.latched) if first_part else ()
        for topic, receive_ns, message in chain(static, state_messages(problem, bag)):
            yield from _assemble(bag, pipeline, topic, message, receive_ns)
        yield from pipeline.flush()


def _with_status(problem: Problem, remap: Remap) -> Remap:
    """Whoever renames the action means its status topic."""
    action = (problem.start_action or "").strip("/")
    olds = [old for old, new in remap.items() if action and new.strip("/") == action]
    return {**{status_topic(old): status_topic(action) for old in olds}, **remap}


def _goal_topic(problem: Problem, bag: Bag) -> str | None:
    """The topic that tells of missions, if the bag has messages on it."""
    if (topic := mission_topic(problem)) is None or bag.count(topic):
        return topic
    if not problem.start_action:
        # To refuse it would make users throw away just the missions that failed.
        bag.notes.append(f"its bag has no message on {topic}, so no run of it arrives")
        return None
    others = [
        held.name for held in bag.topics if held.count and held.name.endswith(status_topic(""))
    ]
    advice = "record with ros2 bag record --include-hidden-topics, or with the recorder"
    if others:
        advice = f"it has {choices(topic, others)}; check start, or use --remap"
    raise InputError(f"{bag.path}: has no message on {topic}; {advice}")


def _stop_topic(bag: Bag, state_topic: str) -> str | None:
    """That of the only monitor, or else of the one in the state's namespace."""
    if bag.count(STOP_TOPIC):
        return STOP_TOPIC
    held = sorted({t.name for t in bag.topics if t.count and t.name.endswith(f"/{STOP_TOPIC}")})
    state = f"/{(bag.name_in_log(state_topic) or '').lstrip('/')}"
    ours = [name for name in held if state.startswith(name.removesuffix(STOP_TOPIC))] or held
    if len(ours) > 1:
        bag.notes.append(
            f"its bag has the stops of {len(ours)} monitors, and none is read; choose one, as with "
            f"--remap {ours[0]}:=/{STOP_TOPIC}"
        )
    return ours[0] if len(ours) == 1 else None


def _assemble(bag: Bag, pipeline: StatePipeline, topic: str, message: Any, ns: int) -> list[Sample]:
    try:
        return pipeline.feed(topic, message, ns)
    except InputError as error:
        raise InputError(f"{bag.path}: {error}") from None


def _feed(
    problem: Problem, bag: Bag, pipeline: StatePipeline, collector: RunBuilder, marks: str | None
) -> None:
    goals = _goal_topic(problem, bag)
    stops = _stop_topic(bag, pipeline.required[0]) if problem.rules.reads_monitor_stops else None
    messages = state_messages(problem, bag, [*filter(None, (goals, marks, stops))], marks)
    _check_counts(bag, pipeline.required, is_marked=bool(marks or problem.start_action))
    batch: list[Sample] = []
    for topic, receive_ns, message in messages:
        if topic == stops:
            collector.add(batch)
            batch = []
            collector.feed_monitor_stop(getattr(message, "data", None) is True)
            continue
        if topic == goals:
            collector.add(batch)
            batch = []
            try:
                collector.feed_goal(message, receive_ns)
            except InputError as error:
                raise InputError(f"{bag.path}: {error}") from None
            continue
        if topic != marks:
            batch += (samples := _assemble(bag, pipeline, topic, message, receive_ns))
            if goals:
                collector.silence.hear(samples, receive_ns)
            if len(batch) >= _BATCH:
                collector.add(batch)
                batch = []
            continue
        active = getattr(message, "data", None)
        if not isinstance(active, bool):
            raise InputError(f"{bag.path}: {topic} marks the runs, so it must be a std_msgs/Bool")
        if collector.active and not active:
            batch += pipeline.flush()
        collector.add(batch)
        collector.set_active(active)
        batch = []
    collector.add(batch + pipeline.flush())
    if missing := pipeline.never_found():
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
