"""Reads the runs that a bag holds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

from barrier_ros.errors import InputError
from barrier_ros.limits import MAX_BAG_SAMPLES
from barrier_ros.logs.bags.bag import Bag, open_bag
from barrier_ros.logs.bags.bag_paths import bag_name
from barrier_ros.logs.bags.recording_id import read_recording_id, with_ids
from barrier_ros.logs.bags.state_messages import initial_static_messages, state_messages
from barrier_ros.logs.listener import BagListener
from barrier_ros.problem.model import Problem
from barrier_ros.runs.action_status import status_topic
from barrier_ros.runs.filter_evidence import filter_digest
from barrier_ros.runs.goal_events import mission_topic
from barrier_ros.runs.run import Run
from barrier_ros.runs.run_builder import RunBuilder
from barrier_ros.runs.start_rules import RUN_MARK_TOPIC, STOP_TOPIC
from barrier_ros.state.pipeline import StatePipeline
from barrier_ros.state.remap import Remap
from barrier_ros.state.sample import Sample
from barrier_ros.text import choices


def read_bag(
    problem: Problem,
    path: Path,
    msg_paths: Sequence[Path] = (),
    parts: Sequence[Path] = (),
    remap: Remap | None = None,
    listener: BagListener | None = None,
) -> list[Run]:
    """Return the runs in a bag, or one `idle` run if it has none.

    Args:
        problem: The problem without its clock variable.
        path: The bag's folder or file.
        msg_paths: Folders with message definitions that the bag lacks.
        parts: The files of a split recording, which are read as one bag.
        remap: The problem's name for each topic or frame that has another name in the bag.
        listener: Is given each message that the state or the safety filter needs.

    Raises:
        InputError: The bag cannot be read, or lacks a topic of the state.
    """
    with open_bag(path, msg_paths, parts) as bag:
        if not any(topic.count for topic in bag.topics):
            raise InputError("; ".join([f"{path}: the bag holds no messages", *bag.notes]))
        bag.use_problem_names(problem, _with_status_topic(problem, remap or {}))
        recording_id = read_recording_id(problem, bag, remap or {})
        pipeline = StatePipeline(problem)
        by_recorder = bag.count(RUN_MARK_TOPIC) and not problem.start_action
        start_topic = RUN_MARK_TOPIC if by_recorder else problem.start_topic
        builder = RunBuilder(problem, has_start_events=start_topic is not None)
        _feed(problem, bag, pipeline, builder, start_topic, listener)
        unrecorded = _starts_not_recorded(problem, bag, start_topic)
    name = bag_name(path).rpartition("_")[0] if parts else ""
    runs = builder.runs(name or bag_name(path), str(path), [*bag.notes, *pipeline.notes()])
    if unrecorded:
        runs = [replace(run, refusal=unrecorded) for run in runs]
    runs = [replace(run, frames=pipeline.frames, bodies=pipeline.bodies) for run in runs]
    if problem.filter:
        runs = [replace(run, filter_digest=filter_digest(problem)) for run in runs]
    return with_ids(runs, recording_id)


def read_samples(
    problem: Problem,
    bag: Bag,
    remap: Remap | None = None,
    first_part: Bag | None = None,
    parts_before: Sequence[Bag] = (),
) -> Iterator[Sample]:
    """Yield all samples of `bag`, without cutting them into runs, or none if it lacks a topic.

    In a split recording, only the `first_part` has the static transforms. The `parts_before`
    are read first, without yielding their samples, because a sample may need their last messages.
    """
    pipeline = StatePipeline(problem)
    for each in filter(None, (first_part, *parts_before, bag)):
        each.use_problem_names(problem, remap)
    if all(map(bag.count, pipeline.required)):
        static = initial_static_messages(first_part, pipeline.latched) if first_part else ()
        before = (part for part in parts_before if all(map(part.count, pipeline.required)))
        lead_in = chain(static, *(state_messages(problem, part) for part in before))
        for messages in (lead_in, state_messages(problem, bag)):
            for topic, receive_ns, message in messages:
                try:
                    samples = pipeline.feed(topic, message, receive_ns)
                except InputError as error:
                    raise InputError(f"{bag.path}: {error}") from None
                yield from () if messages is lead_in else samples
        yield from pipeline.flush()


def _with_status_topic(problem: Problem, remap: Remap) -> Remap:
    """Return `remap` with an entry for the status topic, if it renames the problem's action."""
    action = (problem.start_action or "").strip("/")
    old_names = [old for old, new in remap.items() if action and new.strip("/") == action]
    return {**{status_topic(old): status_topic(action) for old in old_names}, **remap}


def _goal_topic(problem: Problem, bag: Bag) -> str | None:
    """Return the topic with the goal events, if the bag has messages on it."""
    if (topic := mission_topic(problem)) is None or bag.count(topic):
        return topic
    if not problem.start_action:
        # Refusing the bag would make users throw away exactly the missions that failed.
        bag.notes.append(f"its bag has no message on {topic}, so no run of it arrives")
    return None


def _starts_not_recorded(problem: Problem, bag: Bag, start_topic: str | None) -> InputError | None:
    """Return an error if the bag lacks the topic that starts runs, so that it may hide some."""
    if start_topic and bag.name_in_log(start_topic) is None:
        return bag.missing_topic_error(start_topic)
    if not problem.start_action or bag.name_in_log(topic := status_topic(problem.start_action)):
        return None
    others = [t.name for t in bag.topics if t.count and t.name.endswith(status_topic(""))]
    advice = "record with ros2 bag record --include-hidden-topics, or with the recorder"
    if others:
        advice = f"it has {choices(topic, others)}; check start, or use --remap"
    return InputError(f"{bag.path}: has no message on {topic}; {advice}")


def _stop_topics(problem: Problem, bag: Bag, state_topic: str) -> list[str]:
    """Return the stop topics of the monitors in the state's namespace, or else of all monitors."""
    if not problem.rules.reads_monitor_stops:
        return []
    if bag.count(STOP_TOPIC):
        return [STOP_TOPIC]
    recorded = sorted({t.name for t in bag.topics if t.count and t.name.endswith(f"/{STOP_TOPIC}")})
    state = f"/{(bag.name_in_log(state_topic) or '').lstrip('/')}"
    matching = [name for name in recorded if state.startswith(name.removesuffix(STOP_TOPIC))]
    matching = matching or recorded
    if len(matching) > 1:
        if not problem.rules.counts_stops_of_any_monitor:
            return []
        bag.notes.append(
            f"its bag has the stops of {len(matching)} monitors, and all of them count; choose "
            f"one, as with --remap {matching[0]}:=/{STOP_TOPIC}"
        )
    return matching


def _feed(
    problem: Problem,
    bag: Bag,
    pipeline: StatePipeline,
    builder: RunBuilder,
    start_topic: str | None,
    listener: BagListener | None,
) -> None:
    """Pass each message of `bag` to `builder`, through `pipeline` if it is on a state topic."""
    goal_topic = _goal_topic(problem, bag)
    stop_topics = _stop_topics(problem, bag, pipeline.required[0])
    event_topics = [topic for topic in (goal_topic, start_topic, *stop_topics) if topic]
    event_topics = [topic for topic in event_topics if bag.name_in_log(topic)]
    more_fields = listener.fields if listener else None
    messages = state_messages(problem, bag, event_topics, start_topic, more_fields)
    _check_counts(
        bag, pipeline.required, has_start_events=bool(start_topic or problem.start_action)
    )
    _check_filter_topics(problem, bag, pipeline)
    builder.tracker.start_evidence.log_start_ns = (bag.span() or (None,))[0]
    for topic, receive_ns, message in messages:
        try:
            if topic not in event_topics:
                samples = pipeline.feed(topic, message, receive_ns)
                if listener:
                    listener.take(topic, message, receive_ns, samples, pipeline)
                builder.add(samples, receive_ns)
            elif topic in stop_topics:
                builder.tracker.feed_monitor_stop(getattr(message, "data", None) is True, topic)
            elif topic == goal_topic:
                builder.tracker.feed_goal(message, receive_ns)
            elif isinstance(active := getattr(message, "data", None), bool):
                if builder.active and not active:
                    builder.add(pipeline.flush())
                builder.set_active(active, receive_ns)
            else:
                raise InputError(f"{topic} starts and stops runs, so it must be a std_msgs/Bool")
        except InputError as error:
            raise InputError(f"{bag.path}: {error}") from None
    builder.add(pipeline.flush())
    if missing := pipeline.never_found():
        raise InputError(f"{bag.path}: {missing}")


def _check_filter_topics(problem: Problem, bag: Bag, pipeline: StatePipeline) -> None:
    for topic in pipeline.filter_inputs.required if pipeline.filter_inputs else ():
        if bag.name_in_log(topic) is None:
            advice = "each run needs its scans, so record them, or remove that from `obstacles`"
            if problem.filter and topic == problem.filter.commands:
                advice = "each run needs its commands, so record them, or correct `commands`"
            raise InputError(f"{bag.missing_topic_error(topic)}; {advice}")


def _check_counts(bag: Bag, topics: Sequence[str], *, has_start_events: bool) -> None:
    if bag.count(topics[0]) > MAX_BAG_SAMPLES:
        raise InputError(
            f"{bag.path}: {topics[0]} has over {MAX_BAG_SAMPLES:,} messages, the limit"
        )
    # Start events show that runs took place, and a silent topic then makes them violations.
    for topic in topics:
        if not bag.count(topic) and not has_start_events:
            raise InputError(f"{bag.path}: the topic {topic} has no messages")
