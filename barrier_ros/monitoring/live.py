"""The monitor on a live stream: messages and clocks in, B and alerts out."""

import math
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from barrier_ros.arrays import NS_PER_S, Floats
from barrier_ros.barrier.onnx_runtime import OnnxBarrier
from barrier_ros.certificate.certificate import Certificate
from barrier_ros.errors import InputError
from barrier_ros.monitoring.freshness import Freshness
from barrier_ros.monitoring.state_machine import Monitor
from barrier_ros.monitoring.verdict import Alert
from barrier_ros.monitoring.violation_rate import DriftTest
from barrier_ros.runs.goal_events import GoalMarks, Opening
from barrier_ros.runs.missions import is_mission
from barrier_ros.runs.run import Ending
from barrier_ros.runs.segmentation import Segmenter
from barrier_ros.state.derived.elapsed_time import ElapsedTime
from barrier_ros.state.pipeline import StatePipeline
from barrier_ros.state.sample import Sample

_LONGEST_BLOCK = 16


class LiveMonitor:
    """Feeds the state machine through the assembler and the cutter that read bags.

    Call `feed` for each message that is at hand, then `settle`. A block of samples costs little
    more to judge than one, so a monitor that has fallen behind catches up. `on_danger` is called
    ahead of an ALARM that B alone shows to be coming, so that the stop need not wait for its cause.
    """

    def __init__(
        self,
        certificate: Certificate,
        on_value: Callable[[float], None],
        on_alert: Callable[[Alert], None],
        *,
        on_danger: Callable[[], None] = lambda: None,
        stale_timeout_s: float = 0.0,
        ros_clock: Callable[[], int] = time.time_ns,
        steady_clock: Callable[[], int] = time.monotonic_ns,
    ) -> None:
        self.certificate = certificate
        self.barrier = OnnxBarrier(certificate)
        self._problem = certificate.problem.current.logged
        self._elapsed_time = ElapsedTime(certificate.problem)
        self.pipeline = self._new_pipeline()
        self.freshness = Freshness(self._problem, stale_timeout_s)
        self.drift = DriftTest(certificate.epsilon)
        self.monitor = Monitor(certificate, on_alert, self.drift.add)
        self.samples = 0
        self.dropped: Counter[str] = Counter()
        self.failure = ""  # an internal error; nothing is judged until a reset
        self._segmenter = Segmenter(self._problem)
        self.goal_marks = GoalMarks(self._problem)
        self.goal_topic = self.goal_marks.topic
        self._opening = Opening(self._problem)
        self._runs = self._start_ns = 0  # how many have started, and when the last did
        self._due = False  # a mark has started a run, and no sample has yet
        self._on_value = on_value
        self._on_danger = on_danger
        self._ros_clock = ros_clock
        self._steady_clock = steady_clock
        self._stamp_ns = 0
        self._block: list[Sample] = []  # fresh and finite, but not judged yet
        self._first_value = 0.0  # B at the first of them

    @property
    def fresh(self) -> bool:
        """As of the last call to `check_silence`, which every message makes too."""
        return not self.monitor.trouble

    @property
    def in_run(self) -> bool:
        """A robot that is parked in the initial set is in none."""
        return self.monitor.running and not self._segmenter.waiting

    def feed(self, topic: str, message: Any, receive_ns: int) -> None:
        if self.failure:
            return
        self.check_silence()
        try:
            samples = self.pipeline.feed(topic, message, receive_ns)
        except InputError as error:
            self.interrupt(str(error))
            return
        self.freshness.by_arrival = self.pipeline.by_arrival
        self.freshness.hear(self.pipeline.renewed, self._steady_clock())
        if self._problem.start == "action":
            self._opening.hear(samples, self._ros_clock())
        for sample in samples:
            self._take(sample)

    def settle(self) -> None:
        """Judge the samples that were fed."""
        if not self._block:
            return
        block, self._block = self._block, []
        stamps_ns = np.array([sample.stamp_ns for sample in block])
        states = np.array([sample.state for sample in block])
        later = self.barrier(states[1:]).tolist() if len(block) > 1 else []
        for value in later:
            self._on_value(value)
        values = [self._first_value, *later]
        if all(map(math.isfinite, values)):
            self.monitor.observe(stamps_ns, states, np.array(values))
            return
        for index, (sample, value) in enumerate(zip(block, values, strict=True)):
            if math.isfinite(value):
                self.monitor.observe(stamps_ns[[index]], states[[index]], np.array([value]))
            else:
                self._reject(sample, value, "")

    def set_active(self, active: bool) -> None:
        """Take a message from the problem's start topic."""
        if self._segmenter.active and not active and not self.failure:
            self.check_silence()
            for sample in self.pipeline.flush():
                self._take(sample)
            self._end_run(None)
        if self._segmenter.mark(active):
            self._due = active
            # Stamps on another clock may stand still between runs.
            self.freshness.forget_clock()

    def feed_goal(self, message: Any) -> None:
        """Take a message on `goal_marks.topic`. The streams go on, so nothing is flushed."""
        self.check_silence()
        run = self._runs if self._segmenter.running else None
        for mark in self.goal_marks.read(message, run, self._stamp_ns - self._start_ns):
            if mark != "start" and not self.failure:
                self._end_run(mark)
            if self._problem.start == "action":
                self._due = mark == "start"
                self._segmenter.mark(self._due)
                if self._due:
                    self._opening.begin(self._ros_clock(), self.goal_marks.accepted_ns)

    def _end_run(self, ending: Ending | None) -> None:
        self.settle()
        if is_mission(self._problem) and (self._due or self.monitor.starting):
            self.monitor.miss_run(self._stamp_ns)
        self.monitor.end_run(self._stamp_ns, ending)

    def check_silence(self) -> None:
        if (now_ns := self._steady_clock()) <= self.freshness.deadline_ns:
            return
        self.settle()
        if self.fresh:
            self.monitor.lose(self._stamp_ns + self.freshness.timeout_ns, self._silence(now_ns))

    def interrupt(self, cause: str) -> None:
        self.settle()
        self.monitor.lose(self._ros_clock(), cause)

    def latch(self, *, alarm: str = "", interruption: str = "") -> None:
        self.settle()
        self.monitor.latch(self._ros_clock(), alarm, interruption)

    def fail(self, cause: str) -> None:
        self.failure, self._block = cause, []
        self.interrupt(cause)

    def reset(self) -> None:
        self.settle()
        # Otherwise the assembler stays: it knows which stamps are only being repeated.
        if self.failure:
            self.failure, self.pipeline = "", self._new_pipeline()
        if self._segmenter.waiting:
            self.monitor.forget_run()
        self._segmenter.reset()
        self.freshness.forget_clock()
        self.monitor.reset(self._ros_clock())

    def _new_pipeline(self) -> StatePipeline:
        return StatePipeline(self._problem, self.certificate.frames, self.certificate.bodies)

    def _take(self, sample: Sample) -> None:
        if sample.dropped:
            self._take_dropped(sample)
            return
        flaw = self._place(sample)
        sample = self._with_clock(sample)
        # The first of a block gets its B at once. Those of a backlog share one call, in `settle`.
        value = None if self._block else self._value(sample)
        self.samples += 1
        self._stamp_ns = sample.stamp_ns
        now_ns = self._steady_clock()
        self.freshness.sample(self._ros_clock() - sample.stamp_ns, now_ns)
        usable = not flaw and all(map(math.isfinite, sample.state))
        if not usable or now_ns > self.freshness.deadline_ns:
            self.settle()
            value = self._value(sample) if value is None else value
            self._on_value(value)
            self._reject(sample, value, self._lateness(now_ns) if usable else flaw, real=usable)
            return
        self._block.append(sample)
        if value is not None:
            self._first_value = value
            if self.monitor.will_alarm(sample.state, value):
                self._on_danger()
            self._on_value(value)
        elif len(self._block) == _LONGEST_BLOCK:
            self.settle()

    def _value(self, sample: Sample) -> float:
        return float(self.barrier(np.array([sample.state]))[0])

    def _with_clock(self, sample: Sample) -> Sample:
        """It reads 0 until a run starts."""
        start_ns = self._start_ns if self._segmenter.running else None
        return self._elapsed_time.add_to_sample(sample, start_ns)

    def _reject(self, sample: Sample, value: float, flaw: str, *, real: bool = False) -> None:
        self.settle()
        self.monitor.reject(sample.stamp_ns, np.array(sample.state), value, flaw, real=real)

    def _take_dropped(self, sample: Sample) -> None:
        self.dropped[sample.dropped] += 1
        self._segmenter.feed(sample)
        if flaw := sample.flaw:
            sample = self._with_clock(sample)
            self._reject(sample, self._value(sample), flaw.text, real=True)

    def _place(self, sample: Sample) -> str:
        """Start or end a run at this sample if that is due, and return the sample's flaw."""
        if sample.after_jump:
            self._jump(np.array([sample.state]))
        place = self._segmenter.feed(sample)
        if place in ("first", "again"):
            self.settle()
            if place == "first":
                self.monitor.end_run(self._stamp_ns)
            self.monitor.start_run(self._opening.unseen_ns)
            self._runs, self._start_ns, self._due = self._runs + 1, sample.stamp_ns, False
        flaw = sample.flaw or (self._segmenter.start_flaw if place == "first" else None)
        return flaw.text if flaw else ""

    def _jump(self, states: Floats) -> None:
        self.settle()
        self.freshness.forget_clock()
        if self._segmenter.waiting:
            self.monitor.forget_run()
        known = self._problem.has_initial and np.isfinite(states).all()
        starts_over = known and self._problem.initial.contains(states)[0]
        if self.monitor.running and not (starts_over and self._problem.on_end == "stop"):
            self.monitor.lose(self._stamp_ns, "the stamps jumped back during a run", goes_on=True)
        self.monitor.end_run(self._stamp_ns)

    def _silence(self, now_ns: int) -> str:
        timeout_s = self.freshness.timeout_ns / NS_PER_S
        awaited = f" ({text})" if (text := self.pipeline.waiting_for()) else ""
        if topics := self.freshness.silent_topics(now_ns):
            return f"nothing new on {', '.join(topics)} for {timeout_s:.3g} s{awaited}"
        delay_s = self.freshness.delay_ns / NS_PER_S
        return (
            f"no sample newer than {timeout_s:.3g} s on {', '.join(self.pipeline.required)} "
            f"(the last came {delay_s:.2g} s after its stamp){awaited}"
        )

    def _lateness(self, now_ns: int) -> str:
        if topics := self.freshness.silent_topics(now_ns):
            return f"has nothing new on {', '.join(topics)}"
        return (
            f"is {self.freshness.delay_ns / NS_PER_S:.3g} s late, with a time-out of "
            f"{self.freshness.timeout_ns / NS_PER_S:.3g} s (check the clocks and use_sim_time)"
        )
