"""Turns messages into samples, one message at a time, for logs and live nodes alike."""

from collections.abc import Iterable, Mapping
from typing import Any

from barrier_ros.errors import InputError
from barrier_ros.problem.model import Problem
from barrier_ros.state.derived.derived_values import DerivedValues, Formula
from barrier_ros.state.dropout_and_freeze_checks import FrozenValueCheck
from barrier_ros.state.filter_inputs import FilterInputs
from barrier_ros.state.sample import Sample
from barrier_ros.state.scan import Scan
from barrier_ros.state.sources.frame_check import FrameCheck
from barrier_ros.state.sources.source import Reading, Source
from barrier_ros.state.sources.tf.tf_source import TfSource, is_from_tf
from barrier_ros.state.sources.topic_source import TopicSource
from barrier_ros.state.stamp_checks import StampOrder, ZeroStamps
from barrier_ros.state.synchronizer import Synchronizer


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


def _formulas(problem: Problem, inputs: FilterInputs) -> dict[str, Formula]:
    """Return how each derived variable of `problem` is computed."""

    def tracking_error(speed: str) -> Formula:
        axis = problem.measured.names.index(speed)
        return lambda _: inputs.tracking_errors[axis]

    return {v.name: tracking_error(v.tracking_error) for v in problem.variables if v.tracking_error}


class StatePipeline:
    """Reads values from messages, checks the order of their stamps, and synchronizes them.

    With a safety filter it also reads the commands and the scans. A sample then gets a flaw if the
    base breaks its model, a scan is missing or blind, or the robot touches something. The samples
    hold the derived variables too; `Problem.measured_values` gives what `SafetyFilter` takes.

    Args:
        problem: The problem without its clock variable.
        frames: What the messages' frames must be. By default, the first messages set them.
        bodies: The same for the bodies that the messages describe.
        own_commands: The commands come through `feed_command`, so their topic is not read.
        live: A scan is needed from the first sample on. A recording may start between two scans.
        from_table: The messages are rows, which hold every variable but no command and no scan.
        remembers_frozen: The time for which a value has been frozen goes on across a `flush`.
    """

    def __init__(
        self,
        problem: Problem,
        frames: Mapping[str, str] | None = None,
        bodies: Mapping[str, str] | None = None,
        *,
        own_commands: bool = False,
        live: bool = False,
        from_table: bool = False,
        remembers_frozen: bool = False,
    ) -> None:
        logged, problem = problem.logged, problem if from_table else problem.measured
        frame_check = FrameCheck(frames or {}, bodies or {})
        self.frames, self.bodies = frame_check.frames, frame_check.bodies
        self._sources = sources = _make_sources(problem, frame_check)
        # The first topic sets the times of the samples. A latched one may never be published.
        self.topics = list(dict.fromkeys(t for source in sources for t in source.topics))
        self.latched = list(dict.fromkeys(t for source in sources for t in source.latched))
        # These are the topics without which there is no sample.
        self.required = [topic for topic in self.topics if topic not in self.latched]
        self.optional = list(self.latched)  # the topics that may well have no publisher
        self.new_scans: list[tuple[str, Scan]] = []  # from the last message, by the sensor's name
        self.filter_inputs: FilterInputs | None = None
        self._derived: DerivedValues | None = None
        self._received_ns: dict[int, int] = {}  # by the stamps of the samples that are to come
        if problem.filter and not from_table:
            inputs = FilterInputs(problem, own_commands=own_commands, live=live)
            self.topics = list(dict.fromkeys([*self.topics, *inputs.topics]))
            self.latched = list(dict.fromkeys([*self.latched, *inputs.latched]))
            extra = [topic for topic in inputs.optional if topic not in self.required]
            self.optional = [*self.latched, *extra]
            self.filter_inputs = inputs
            self._derived = DerivedValues(logged, _formulas(logged, inputs))
        self._tf_sources = [source for source in sources if isinstance(source, TfSource)]
        by_field = {
            t for source in sources if source not in self._tf_sources for t in source.topics
        }
        self._scans = self.filter_inputs.scans if self.filter_inputs else None
        # These are read only as a tree of frames.
        self.tf_topics = {
            *self.required,
            *([self._scans.tf_topic] if self._scans else []),
        } - by_field
        # These two count the measured variables only.
        self.renewed: tuple[int, ...] = ()  # the variables that the last message gave a newer value
        self.by_arrival: set[int] = set()  # the variables timed by arrival, whose age is unknown
        self._problem = problem
        self._remembers_frozen = remembers_frozen
        self._zero_stamps, self._order = ZeroStamps(problem), StampOrder(problem)
        self._synchronizer, self._frozen = Synchronizer(problem), FrozenValueCheck(problem)

    def feed(self, topic: str, message: Any, receive_ns: int) -> list[Sample]:
        """Return the samples that a `message` completes. `topic` is named as in the problem."""
        self.renewed, self.new_scans = (), []
        if self.filter_inputs:
            self.new_scans = self.filter_inputs.read(topic, message, receive_ns)
        samples: list[Sample] = []
        # The first variable's source comes last, so that the other values are there for its sample.
        for source in reversed(self._sources):
            if topic in source.topics:
                for reading in source.read(topic, message, receive_ns):
                    samples += self._synchronize(self._zero_stamps.resolve(reading))
        return self._complete(samples)

    def feed_command(self, receive_ns: int, twist: Any) -> None:
        """Take a Twist or TwistStamped that the gate sent at `receive_ns`, on `feed`'s clock."""
        if self.filter_inputs:
            self.filter_inputs.add_command(receive_ns, twist)

    @property
    def close_approach(self) -> bool:
        """Whether the problem's `close_approach` is active."""
        return bool(self.filter_inputs and self.filter_inputs.close_approach)

    def flush(self) -> list[Sample]:
        """Return the pending samples and forget all values. Call it when a run or a log ends."""
        pending = [reading for source in self._sources for reading in source.flush()]
        resolved = [each for reading in pending for each in self._zero_stamps.resolve(reading)]
        samples = self._synchronize([*resolved, *self._zero_stamps.flush()])
        samples = self._complete([*samples, *self._synchronizer.flush()])
        if self.filter_inputs:
            self.filter_inputs.flush()
        self._order = StampOrder(self._problem)
        if not self._remembers_frozen:
            self._frozen = FrozenValueCheck(self._problem)
        return samples

    def child_frames(self) -> set[str] | None:
        """Return the child frames of the transforms that matter at present, or None if any may."""
        frames = self._scans.child_frames() if self._scans else set()
        if frames is None:
            return None
        for source in self._tf_sources:
            if source.child_frames is None:
                return None
            frames |= source.child_frames
        return frames

    def never_found(self) -> str:
        """Return an error about a field or frame that no message has had so far, or ""."""
        error = next(filter(None, (source.never_found() for source in self._sources)), "")
        return error or (self.filter_inputs.never_found() if self.filter_inputs else "")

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
        if self.filter_inputs and other.filter_inputs:
            self.filter_inputs.inherit(other.filter_inputs)

    def _complete(self, samples: list[Sample]) -> list[Sample]:
        """Check the synchronized `samples`, and add the derived variables."""
        for index, sample in enumerate(self._frozen.flag(samples)):
            if self.filter_inputs and not sample.dropped:
                receive_ns = self._received_ns.pop(sample.stamp_ns, sample.stamp_ns)
                samples[index] = self.filter_inputs.check(sample, receive_ns)
            if self._derived:
                samples[index] = self._derived.add_to_sample(samples[index])
        return samples

    def _synchronize(self, readings: Iterable[Reading]) -> list[Sample]:
        samples: list[Sample] = []
        for reading in readings:
            if not reading.skipped:
                self._order.check(reading)
                self.renewed += () if reading.dropped else reading.axes
                self.by_arrival.update(reading.axes if reading.by_arrival else ())
                if self.filter_inputs and reading.axes[0] == 0 and not reading.dropped:
                    self._received_ns[reading.stamp_ns] = reading.receive_ns
            samples += self._synchronizer.add(reading)
        return samples
