"""Turns messages into samples, one message at a time, for logs and live nodes alike."""

from collections.abc import Iterable, Mapping
from typing import Any

from barrier_ros.errors import InputError
from barrier_ros.problem.model import Problem
from barrier_ros.state.ordering import StampOrder, ZeroStamps
from barrier_ros.state.sample import Sample
from barrier_ros.state.sources.frame_check import FrameCheck
from barrier_ros.state.sources.source import Reading, Source
from barrier_ros.state.sources.tf.tf_source import TfSource, is_from_tf
from barrier_ros.state.sources.topic_source import TopicSource
from barrier_ros.state.synchronizer import Synchronizer
from barrier_ros.state.validation import FrozenValueCheck


def _make_sources(problem: Problem, frame_check: FrameCheck) -> list[Source]:
    """Return one source for each topic, and one for each pair of tf frames."""
    groups: dict[tuple[str, tuple[str, str] | None], list[int]] = {}
    for axis, variable in enumerate(problem.variables):
        if not variable.topic or not variable.field:
            raise InputError(
                f"{problem.source}: state.{variable.name}: needs a topic and a field"
                " to be read from messages"
            )
        tf_frames = variable.tf if is_from_tf(variable) else None
        groups.setdefault((variable.topic, tf_frames), []).append(axis)
    for topic, tf_frames in groups:
        if tf_frames and (topic, None) not in groups:
            frame_check.frames.setdefault(topic, tf_frames[0])
    return [
        TfSource(problem, tuple(axes)) if tf_frames else TopicSource(problem, topic, frame_check)
        for (topic, tf_frames), axes in groups.items()
    ]


class StatePipeline:
    """Reads values from messages, checks the order of their stamps, and synchronizes them.

    `frames` and `bodies` are what the messages must match; by default, the first messages set them.
    With `remembers_frozen`, the time for which a value has been frozen goes on across a `flush`.
    """

    def __init__(
        self,
        problem: Problem,
        frames: Mapping[str, str] | None = None,
        bodies: Mapping[str, str] | None = None,
        *,
        remembers_frozen: bool = False,
    ) -> None:
        frame_check = FrameCheck(frames or {}, bodies or {})
        self.frames, self.bodies = frame_check.frames, frame_check.bodies
        self._sources = sources = _make_sources(problem, frame_check)
        # The first topic sets the times of the samples. A latched one may never be published.
        self.topics = list(dict.fromkeys(t for source in sources for t in source.topics))
        self.latched = list(dict.fromkeys(t for source in sources for t in source.latched))
        self.required = [topic for topic in self.topics if topic not in self.latched]
        self._tf_sources = [source for source in sources if isinstance(source, TfSource)]
        by_field = {
            t for source in sources if source not in self._tf_sources for t in source.topics
        }
        self.tf_topics = set(self.required) - by_field  # They are read only as a tree of frames.
        self.renewed: tuple[int, ...] = ()  # the variables that the last message gave a newer value
        self.by_arrival: set[int] = set()  # the variables timed by arrival, whose age is unknown
        self._problem = problem
        self._remembers_frozen = remembers_frozen
        self._zero_stamps, self._order = ZeroStamps(problem), StampOrder(problem)
        self._synchronizer, self._frozen = Synchronizer(problem), FrozenValueCheck(problem)

    def feed(self, topic: str, message: Any, receive_ns: int) -> list[Sample]:
        """Return the samples that a `message` completes. `topic` is named as in the problem."""
        self.renewed = ()
        samples: list[Sample] = []
        # The first variable's source comes last, so that the other values are there for its sample.
        for source in reversed(self._sources):
            if topic in source.topics:
                for reading in source.read(topic, message, receive_ns):
                    samples += self._synchronize(self._zero_stamps.resolve(reading))
        return self._frozen.flag(samples)

    def flush(self) -> list[Sample]:
        """Return the pending samples and forget all values. Call it when a run or a log ends."""
        pending = [reading for source in self._sources for reading in source.flush()]
        resolved = [each for reading in pending for each in self._zero_stamps.resolve(reading)]
        samples = self._synchronize([*resolved, *self._zero_stamps.flush()])
        samples = self._frozen.flag([*samples, *self._synchronizer.flush()])
        self._order = StampOrder(self._problem)
        if not self._remembers_frozen:
            self._frozen = FrozenValueCheck(self._problem)
        return samples

    def child_frames(self) -> set[str] | None:
        """Return the child frames of the transforms that matter at present, or None if any may."""
        frames: set[str] = set()
        for source in self._tf_sources:
            if source.child_frames is None:
                return None
            frames |= source.child_frames
        return frames

    def never_found(self) -> str:
        """Return an error about a field or frame that no message has had so far, or ""."""
        return next(filter(None, (source.never_found() for source in self._sources)), "")

    def notes(self) -> list[str]:
        """Return the remarks for the user about the messages so far."""
        topics = dict.fromkeys(self._zero_stamps.unstamped.values())
        notes = [f"{topic} has zero stamps, so it is timed by arrival" for topic in topics]
        return [*notes, *(note for source in self._sources for note in source.notes())]

    def waiting_for(self) -> str:
        """Return what the next sample waits for, or "" if that is just the next message."""
        return "; ".join(filter(None, (source.waiting_for() for source in self._sources)))

    def inherit(self, other: "StatePipeline") -> None:
        """Take over what `other` received on latched topics, which will not be sent again."""
        for source, earlier in zip(self._sources, other._sources, strict=True):
            source.inherit(earlier)

    def _synchronize(self, readings: Iterable[Reading]) -> list[Sample]:
        samples: list[Sample] = []
        for reading in readings:
            if not reading.skipped:
                self._order.check(reading)
                self.renewed += () if reading.dropped else reading.axes
                self.by_arrival.update(reading.axes if reading.by_arrival else ())
            samples += self._synchronizer.add(reading)
        return samples
