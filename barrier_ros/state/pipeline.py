"""Turns messages into samples, one message at a time, for bags and live nodes alike."""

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


def _sources(problem: Problem, bodies: FrameCheck) -> list[Source]:
    for variable in problem.variables:
        if not variable.topic or not variable.field:
            raise InputError(
                f"{problem.source}: state.{variable.name}: needs a topic and a field"
                " to be read from messages"
            )
    groups: dict[tuple[str, tuple[str, str] | None], list[int]] = {}
    for axis, variable in enumerate(problem.variables):
        chain = variable.tf if is_from_tf(variable) else None
        groups.setdefault((str(variable.topic), chain), []).append(axis)
    for topic, chain in groups:
        if chain and (topic, None) not in groups:
            bodies.frames.setdefault(topic, chain[0])
    return [
        TfSource(problem, tuple(axes)) if chain else TopicSource(problem, topic, bodies)
        for (topic, chain), axes in groups.items()
    ]


class StatePipeline:
    """Sources give readings, the clock orders them, and the joiner makes samples.

    `frames` and `bodies` are those given, and else those of the first messages.
    """

    def __init__(
        self,
        problem: Problem,
        frames: Mapping[str, str] | None = None,
        bodies: Mapping[str, str] | None = None,
    ) -> None:
        known = FrameCheck(frames or {}, bodies or {})
        self.frames, self.bodies = known.frames, known.names
        self.sources = _sources(problem, known)
        # The first sets the sample times.
        self.topics = list(dict.fromkeys(t for source in self.sources for t in source.topics))
        # Those that are sent once, if at all, and the others.
        self.latched = list(dict.fromkeys(t for source in self.sources for t in source.latched))
        self.required = [topic for topic in self.topics if topic not in self.latched]
        # The variables that the last message gave a newer value. Only these count as heard.
        self.renewed: tuple[int, ...] = ()
        # The variables that are timed by their arrival, so that their age cannot be seen.
        self.by_arrival: set[int] = set()
        self._problem = problem
        self._zeros, self._clock, self._synchronizer = (
            ZeroStamps(problem),
            StampOrder(problem),
            Synchronizer(problem),
        )
        self._frozen = FrozenValueCheck(problem)

    def feed(self, topic: str, message: Any, receive_ns: int) -> list[Sample]:
        """What this message completes: mostly one sample or none. `topic` is as in the problem."""
        self.renewed = ()
        samples: list[Sample] = []
        # The first variable's source comes last, so that it finds the others' values.
        for source in reversed(self.sources):
            if topic in source.topics:
                for reading in source.read(topic, message, receive_ns):
                    samples += self._joined(self._zeros.settle(reading))
        return self._frozen.watch(samples)

    def flush(self) -> list[Sample]:
        """Give up waiting and forget all values. Call it at a run's end mark and a log's end."""
        waiting = [r for s in self.sources for each in s.flush() for r in self._zeros.settle(each)]
        samples = self._joined([*waiting, *self._zeros.flush()])
        samples = self._frozen.watch([*samples, *self._synchronizer.flush()])
        self._clock, self._frozen = StampOrder(self._problem), FrozenValueCheck(self._problem)
        return samples

    def never_found(self) -> str:
        return next(filter(None, (source.never_found() for source in self.sources)), "")

    def notes(self) -> list[str]:
        topics = dict.fromkeys(self._zeros.unstamped.values())
        notes = [f"{topic} has zero stamps, so it is timed by arrival" for topic in topics]
        return [*notes, *(note for source in self.sources for note in source.notes())]

    def waiting_for(self) -> str:
        """Why no sample comes, where the names of the topics would not say."""
        return "; ".join(filter(None, (source.waiting_for() for source in self.sources)))

    def inherit(self, other: "StatePipeline") -> None:
        """Take over what the latched topics told another, as they will not tell it again."""
        for source, earlier in zip(self.sources, other.sources, strict=True):
            source.inherit(earlier)

    def _joined(self, readings: Iterable[Reading]) -> list[Sample]:
        samples: list[Sample] = []
        for reading in readings:
            if not reading.skipped:
                self._clock.place(reading)
                self.renewed += () if reading.dropped else reading.axes
                self.by_arrival.update(reading.axes if reading.by_arrival else ())
            samples += self._synchronizer.take(reading)
        return samples
