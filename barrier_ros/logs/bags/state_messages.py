"""Streams the messages that a problem needs from a bag, with special care for latched ones."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any

from barrier_ros.arrays import NS_PER_S, to_ns
from barrier_ros.logs.bags.bag import Bag, Message
from barrier_ros.problem.model import Problem
from barrier_ros.state.pipeline import StatePipeline
from barrier_ros.state.sources.header_groups import paths_read
from barrier_ros.state.sources.tf.tf_source import is_from_tf

# A recorder may need this long to discover the publishers of latched topics.
_DISCOVERY_NS = 10 * NS_PER_S
# A stamp that is further than this from its receive time comes from another clock.
_MAX_CLOCK_OFFSET_NS = 365 * 86_400 * NS_PER_S


def state_messages(
    problem: Problem,
    bag: Bag,
    others: Sequence[str] = (),
    start_topic: str | None = None,
    more_fields: Mapping[str, Sequence[str]] | None = None,
) -> Iterator[Message]:
    """Return the state's messages and those of `others` in order of arrival. See `Bag.messages`."""
    problem, pipeline = problem.measured, StatePipeline(problem)
    latched = [topic for topic in pipeline.latched if bag.count(topic)]
    fields = {topic: _field_paths(problem, topic) for topic in pipeline.required}
    for topic, paths in (more_fields or {}).items():
        fields[topic] += paths
    optional = [topic for topic in pipeline.topics if bag.count(topic)]
    messages = bag.messages([*fields, *optional, *others], fields, start_topic)
    non_tf = {str(v.topic) for v in problem.variables if not is_from_tf(v)}
    uses_headers = problem.time != "receive" and not problem.time_field
    if uses_headers and problem.rules.skips_old_latched_message:
        messages = _without_old_latched(problem, bag, non_tf, messages)
    return chain(initial_static_messages(bag, latched), messages)


def initial_static_messages(bag: Bag, topics: Sequence[str]) -> Iterator[Message]:
    """Yield the static transforms that the recorder discovered early, timed at the bag's start."""
    topics = [topic for topic in topics if bag.count(topic)]
    if not topics or not (span := bag.span()):
        return
    seen: set[tuple[str, Any]] = set()
    for topic, receive_ns, message in bag.messages(topics):
        if receive_ns - span[0] > _DISCOVERY_NS:
            return
        entries = getattr(message, "transforms", ())
        children = {(topic, getattr(entry, "child_frame_id", None)) for entry in entries}
        if not children <= seen:
            seen |= children
            yield topic, span[0], message


def _field_paths(problem: Problem, topic: str) -> list[str]:
    variables = [variable for variable in problem.variables if variable.topic == topic]
    fields = ["transforms" if is_from_tf(v) else str(v.field) for v in variables]
    return [*paths_read(tuple(fields)), *(problem.time_field or ())[:1]]


def _without_old_latched(
    problem: Problem, bag: Bag, topics: Iterable[str], messages: Iterator[Message]
) -> Iterator[Message]:
    not_seen = set(topics)
    for each in messages:
        if each[0] in not_seen:
            not_seen.remove(each[0])
            if _is_old_latched(problem, bag, each):
                continue
        yield each
        if not not_seen:
            yield from messages


def _is_old_latched(problem: Problem, bag: Bag, first: Message) -> bool:
    """Return whether `first` predates the recording, on a topic that is otherwise on time."""
    topic, receive_ns, message = first
    slack_ns, stamp_ns = to_ns(problem.latency + 1), _stamp_ns(message)
    if not (stamp_ns and slack_ns < receive_ns - stamp_ns < _MAX_CLOCK_OFFSET_NS):
        return False
    age_ns = (bag.span() or (0, 0))[0] - stamp_ns
    second = next(islice(bag.messages([topic]), 1, None), None)
    if age_ns <= slack_ns or not second:
        return False
    # A clock that is just behind would make the second message as old as the first.
    if abs(second[1] - _stamp_ns(second[2])) > slack_ns / 2:
        return False
    bag.notes.append(
        f"the first message on {topic} is latched, stamped {age_ns / NS_PER_S:.3g} s before the"
        " recording, and is left out; if the topic is silent at rest, read the pose from tf"
    )
    return True


def _stamp_ns(message: Any) -> int:
    stamp = getattr(getattr(message, "header", None), "stamp", None)
    return int(getattr(stamp, "sec", 0) * NS_PER_S + getattr(stamp, "nanosec", 0))
