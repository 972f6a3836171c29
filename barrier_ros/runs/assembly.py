"""Turns messages into samples, one message at a time, for bags and live nodes alike."""

from collections.abc import Iterable, Mapping
from typing import Any

from barrier_ros.errors import InputError
from barrier_ros.problem.model import Problem
from barrier_ros.runs.clock import Clock, ZeroStamps
from barrier_ros.runs.joiner import Joiner
from barrier_ros.runs.run import Sample
from barrier_ros.runs.screening import FrozenWatch
from barrier_ros.runs.sources.bodies import Bodies
from barrier_ros.runs.sources.source import Reading, Source
from barrier_ros.runs.sources.topic import TopicSource


def _sources(problem: Problem, bodies: Bodies) -> list[Source]:
    for variable in problem.variables:
        if not variable.topic or not variable.field:
            raise InputError(
                f"{problem.source}: state.{variable.name}: needs a topic and a field"
                " to be read from messages"
            )
    topics = dict.fromkeys(str(variable.topic) for variable in problem.variables)
    return [TopicSource(problem, topic, bodies) for topic in topics]


class Assembler:
    """Sources give readings, the clock orders them, and the joiner makes samples.

    `frames` and `bodies` are those given, and else those of the first messages.
    """

    def __init__(
        self,
        problem: Problem,
        frames: Mapping[str, str] | None = None,
        bodies: Mapping[str, str] | None = None,
    ) -> None:
        known = Bodies(frames or {}, bodies or {})
        self.frames, self.bodies = known.frames, known.names
        self.sources = _sources(problem, known)
        # The first sets the sample times.
        self.topics = list(dict.fromkeys(t for source in self.sources for t in source.topics))
        # The variables that the last message gave a newer value. Only these count as heard.
        self.renewed: tuple[int, ...] = ()
        # The variables that are timed by their arrival, so that their age cannot be seen.
        self.by_arrival: set[int] = set()
        self._problem = problem
        self._zeros, self._clock, self._joiner = (
            ZeroStamps(problem),
            Clock(problem),
            Joiner(problem),
        )
        self._frozen = FrozenWatch(problem)

    def feed(self, topic: str, message: Any, receive_ns: int) -> list[Sample]:
        """What this message completes: mostly one sample or none. `topic` is as in the problem."""
        self.renewed = ()
        samples: list[Sample] = []
        for source in self.sources:
            if topic in source.topics:
                for reading in source.read(topic, message, receive_ns):
                    samples += self._joined(self._zeros.settle(reading))
        return self._frozen.watch(samples)

    def flush(self) -> list[Sample]:
        """Give up waiting and forget all values. Call it at a run's end mark and a log's end."""
        waiting = [r for s in self.sources for each in s.flush() for r in self._zeros.settle(each)]
        samples = self._joined([*waiting, *self._zeros.flush()])
        samples = self._frozen.watch([*samples, *self._joiner.flush()])
        self._clock, self._frozen = Clock(self._problem), FrozenWatch(self._problem)
        return samples

    def never_found(self) -> str:
        return next(filter(None, (source.never_found() for source in self.sources)), "")

    def notes(self) -> list[str]:
        topics = dict.fromkeys(self._zeros.unstamped.values())
        return [f"{topic} has zero stamps, so it is timed by arrival" for topic in topics]

    def _joined(self, readings: Iterable[Reading]) -> list[Sample]:
        samples: list[Sample] = []
        for reading in readings:
            if not reading.skipped:
                self._clock.place(reading)
                self.renewed += () if reading.dropped else reading.axes
                self.by_arrival.update(reading.axes if reading.by_arrival else ())
            samples += self._joiner.take(reading)
        return samples
