"""The monitor on a live stream. It takes messages and clocks, and gives values of B and alerts."""

import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from barrier_ros.arrays import NS_PER_S
from barrier_ros.barrier.onnx_runtime import OnnxBarrier
from barrier_ros.certificate.certificate import Certificate
from barrier_ros.errors import InputError
from barrier_ros.findings.codes import Code
from barrier_ros.findings.finding import Finding
from barrier_ros.monitoring.freshness import Freshness
from barrier_ros.monitoring.gate_filter import GateFilter
from barrier_ros.monitoring.lag import Lag
from barrier_ros.monitoring.state_machine import Monitor, certificate_and_problem
from barrier_ros.monitoring.verdict import Alert
from barrier_ros.monitoring.violation_rate import DriftTest
from barrier_ros.problem.model import Problem
from barrier_ros.runs.mission_arrival import is_mission
from barrier_ros.runs.run import Ending
from barrier_ros.runs.run_tracker import RunListener, RunTracker, TrackedRun
from barrier_ros.runs.tracking_options import FOR_MONITOR
from barrier_ros.state.derived.elapsed_time import ElapsedTime
from barrier_ros.state.pipeline import StatePipeline
from barrier_ros.state.sample import Sample

_MAX_BLOCK_SIZE = 16
# The monitor blames itself for a timeout if its own delay is at least this fraction of it.
_OWN_DELAY_FRACTION = 0.25


class LiveMonitor(RunListener):
    """Feeds a `Monitor` through the same `StatePipeline` and `RunTracker` that read bags.

    Call `feed` for each message that is waiting, and then `settle`. Checking a block of samples
    costs little more than checking one, so a monitor that has fallen behind catches up.

    Args:
        basis: The certificate to monitor, or only a problem.
        on_value: Called with B at each sample, if there is a certificate.
        on_alert: Called at each change of the status or its cause.
        on_danger: Called just before an ALARM that the value of B already shows, so that the stop
            need not wait until the cause is known.
        stale_timeout_s: The least time for which a sample stays fresh.
        resumes: A STALE that interrupts a run lifts at the next usable sample.
        has_gate: The problem's safety filter, if it has one, is run as `filter`.
        lag: Knows whether the monitor itself is behind. Without it, that is never the case.
        ros_clock: Returns the time in nanoseconds on the clock of the stamps.
        steady_clock: Returns the time in nanoseconds on a clock that never stops or jumps.
    """

    def __init__(
        self,
        basis: Certificate | Problem,
        on_value: Callable[[float], None],
        on_alert: Callable[[Alert], None],
        *,
        on_danger: Callable[[], None] = lambda: None,
        stale_timeout_s: float = 0.0,
        resumes: bool = False,
        has_gate: bool = False,
        lag: Lag | None = None,
        ros_clock: Callable[[], int] = time.time_ns,
        steady_clock: Callable[[], int] = time.monotonic_ns,
    ) -> None:
        certificate, problem = certificate_and_problem(basis)
        self.certificate, self.problem = certificate, problem
        # A certificate names the frames and the bodies that were recorded.
        self.frames = certificate.frames if certificate else {}
        self.bodies = certificate.bodies if certificate else {}
        self.barrier = OnnxBarrier(certificate) if certificate else None
        self._problem = problem.current.logged
        self.filter: GateFilter | None = None
        if has_gate and problem.filter:
            self.filter = GateFilter(self._problem, ros_clock, steady_clock)
        self._elapsed_time = ElapsedTime(problem)
        self.pipeline = self._new_pipeline()
        self.freshness = Freshness(self._problem.measured, stale_timeout_s)
        self.drift = DriftTest(certificate.epsilon if certificate else 1.0)
        self.monitor = Monitor(basis, on_alert, self.drift.add, resumes=resumes)
        self._tracker = RunTracker(self._problem, self, FOR_MONITOR)
        self.goal_topic = self._tracker.goal_reader.topic
        self.samples = 0
        self.dropped: Counter[str] = Counter()
        self.failure = ""  # an internal error; nothing is checked until a reset
        self._on_value = on_value if certificate else lambda value: None
        self._on_danger = on_danger
        self._ros_clock = ros_clock
        self._steady_clock = steady_clock
        self._lag = lag
        # Since when, and for how long, the newest message with a new value waited for the monitor.
        self._waiting_since_ns = self._waited_ns = 0
        self._stamp_ns = 0  # of the newest sample
        self._start_flaw: Finding | None = None  # applies to the next sample
        self._event_run: TrackedRun | None = (
            None  # started by an event, and without a usable sample
        )
        self._block: list[Sample] = []  # fresh and finite samples that are not checked yet
        self._first_value = 0.0  # B at the first of them

    @property
    def fresh(self) -> bool:
        """Whether there was a fresh sample at the last `check_silence`, which `feed` also calls."""
        return self.monitor.fresh

    @property
    def in_run(self) -> bool:
        """Whether a run is under way. A robot that is parked in the initial set is in no run."""
        return self.monitor.running and not self._tracker.segmenter.parked

    def feed(
        self, topic: str, message: Any, receive_ns: int, waiting_since_ns: int | None = None
    ) -> None:
        """Take a `message` on a state `topic`, which was received at `receive_ns`.

        `waiting_since_ns` is on the steady clock. By default the message has not waited.
        """
        if self.failure:
            return
        self.check_silence()
        try:
            samples = self.pipeline.feed(topic, message, receive_ns)
        except InputError as error:
            self.interrupt(str(error))
            return
        self.freshness.by_arrival = self.pipeline.by_arrival
        now_ns = self._steady_clock()
        waited_ns = 0 if waiting_since_ns is None else now_ns - waiting_since_ns
        if self.filter:
            for name, scan in self.pipeline.new_scans:
                self.filter.observe_scan(name, scan, waited_ns)
        if self.pipeline.renewed:
            self._waiting_since_ns, self._waited_ns = now_ns - waited_ns, waited_ns
            self.freshness.note_values(self.pipeline.renewed, self._waiting_since_ns)
        if self._problem.start in ("topic", "action"):
            self._tracker.note_receive_time(samples, self._ros_clock())
        if samples:
            self._tracker.add_samples(samples)

    def set_active(self, active: bool) -> None:
        """Take the value of a message on the problem's start topic."""
        if self._tracker.segmenter.active and not active and not self.failure:
            self.check_silence()
            self._tracker.add_samples(self.pipeline.flush())
        if self._tracker.set_active(active, self._ros_clock()):
            # Stamps on another clock may stand still between runs.
            self.freshness.forget_clock()

    def feed_goal(self, message: Any) -> None:
        """Take a `message` on `goal_topic`."""
        self.check_silence()
        self._tracker.feed_goal(message, self._ros_clock())

    def settle(self) -> None:
        """Check the samples that have been fed since the last call."""
        if not self._block:
            return
        block, self._block = self._block, []
        stamps_ns = np.array([sample.stamp_ns for sample in block])
        states = np.array([sample.state for sample in block])
        if not self.barrier:
            self.monitor.observe(stamps_ns, states, np.full(len(block), np.nan))
            return
        later_values = self.barrier(states[1:]).tolist() if len(block) > 1 else []
        for value in later_values:
            self._on_value(value)
        values = [self._first_value, *later_values]
        if all(map(math.isfinite, values)):
            self.monitor.observe(stamps_ns, states, np.array(values))
            return
        for index, (sample, value) in enumerate(zip(block, values, strict=True)):
            if math.isfinite(value):
                self.monitor.observe(stamps_ns[[index]], states[[index]], np.array([value]))
            else:
                self._reject(sample, value, None)

    def check_silence(self) -> None:
        """Report STALE if the newest sample has expired."""
        if (now_ns := self._steady_clock()) <= self.freshness.deadline_ns:
            return
        self.settle()
        if self.fresh:
            expired_ns = self._stamp_ns + self.freshness.timeout_ns
            self.monitor.report_stale(expired_ns, self._silence_finding(now_ns))

    def interrupt(self, cause: str) -> None:
        """Report STALE for a `cause` that lies outside the samples, such as a wrong type."""
        self.settle()
        self.monitor.report_stale(self._ros_clock(), Finding.of(Code.OTHER, text=cause))

    def latch(self, *, alarm: str = "", interruption: str = "") -> None:
        """Latch an ALARM with the cause `alarm`, or a STALE with the cause `interruption`."""
        self.settle()
        self.monitor.latch(self._ros_clock(), alarm, interruption)

    def fail(self, cause: str) -> None:
        """Stop checking samples until a reset, because of the internal error `cause`."""
        self.failure, self._block = cause, []
        self.interrupt(cause)

    def reset(self) -> None:
        """Release the latches and end the current run."""
        self.settle()
        # The pipeline is otherwise kept, because it knows which stamps are only being repeated.
        if self.failure:
            self.failure, self.pipeline = "", self._new_pipeline()
        if self._tracker.segmenter.parked:
            self.monitor.forget_run()
        self._tracker.reset()
        self.freshness.forget_clock()
        self.monitor.reset(self._ros_clock())

    def on_run_start(self, run: TrackedRun) -> None:
        self.settle()
        self.monitor.start_run(run.gap_at_start)
        self._start_flaw = run.start_flaw
        self._event_run = run if run.event_id else None

    def on_samples(self, samples: Sequence[Sample], run: TrackedRun | None) -> None:
        for logged in samples:
            sample = self._elapsed_time.add_to_sample(logged, run.start_ns if run else None)
            if not sample.dropped:
                self._take(sample, logged)
                continue
            self.dropped[sample.dropped] += 1
            if sample.flaw:
                self._reject(sample, self._barrier_at(sample), sample.flaw, measured=True)

    def on_finding(self, finding: Finding) -> None:
        self.settle()
        self.monitor.report_finding(self._stamp_ns, finding)

    def on_goal_end(self, run: TrackedRun) -> None:
        self._end_run(run, run.ending)

    def on_run_end(self, run: TrackedRun) -> None:
        if run.ending == "unfinished":
            self._end_run(run, None)

    def is_run_unfinished(self) -> bool:
        self.settle()
        return self.monitor.running

    def _end_run(self, run: TrackedRun, ending: Ending | None) -> None:
        if self.failure:
            return
        self.settle()
        if run.discarded:
            self.monitor.forget_run()
        unobserved = run.start_ns is None or self.monitor.starting
        if unobserved and (ending or run.closed) and (run.event_id or is_mission(self._problem)):
            self.monitor.miss_run(self._stamp_ns)
        elif run.closed and run.streams_between_runs and self.monitor.running and not self.fresh:
            # The run went on after its samples stopped, so `on_end: stop` does not excuse it.
            seconds = (
                self._steady_clock() - self.freshness.deadline_ns + self.freshness.timeout_ns
            ) / NS_PER_S
            self.monitor.report_finding(
                self._stamp_ns, Finding.of(Code.LAGS_AT_END, seconds=seconds)
            )
        self.monitor.end_run(self._stamp_ns, ending)

    def _new_pipeline(self) -> StatePipeline:
        return StatePipeline(
            self._problem,
            self.frames,
            self.bodies,
            own_commands=self.filter is not None,
            live=True,
            # A margin that allows for `max_frozen` does so only once, even if a run ends meanwhile.
            remembers_frozen=self._problem.margin_covers_frozen,
        )

    def _take(self, sample: Sample, logged: Sample) -> None:
        if sample.after_jump:
            self.settle()
            self.freshness.forget_clock()
        flaw, self._start_flaw = sample.flaw or self._start_flaw, None
        # B is evaluated at once for a block's first sample. The rest share one call in `settle`.
        value = None if self._block else self._barrier_at(sample)
        self.samples += 1
        self._stamp_ns = sample.stamp_ns
        now_ns = self._steady_clock()
        offset_ns = self._ros_clock() - sample.stamp_ns
        self.freshness.note_sample(offset_ns, now_ns, now_ns - self._waiting_since_ns)
        usable = not flaw and all(map(math.isfinite, sample.state))
        if not usable or now_ns > self.freshness.deadline_ns:
            self.settle()
            value = self._barrier_at(sample) if value is None else value
            self._on_value(value)
            flaw = self._lateness_finding(now_ns) if usable else flaw
            self._reject(sample, value, flaw, measured=usable)
            return
        if self.filter:
            self.filter.observe_sample(logged, self.freshness)
        if self._event_run:
            self._check_start(self._event_run, sample)
        self._block.append(sample)
        if value is not None:
            self._first_value = value
            if self.monitor.will_alarm(sample.state, value):
                self._on_danger()
            self._on_value(value)
        elif len(self._block) == _MAX_BLOCK_SIZE:
            self.settle()

    def _check_start(self, run: TrackedRun, first_usable: Sample) -> None:
        """Warn if `run` began with samples that could not be used, as its log would show."""
        self._event_run = None
        gap_ns = first_usable.stamp_ns - (run.start_ns or 0)
        if self.monitor.starting and not run.gap_at_start and gap_ns > self.freshness.timeout_ns:
            self.monitor.start_run(Finding.of(Code.GAP_AFTER_START_FLAG, seconds=gap_ns / NS_PER_S))

    def _barrier_at(self, sample: Sample) -> float:
        return float(self.barrier(np.array([sample.state]))[0]) if self.barrier else math.nan

    def _reject(
        self, sample: Sample, value: float, flaw: Finding | None, *, measured: bool = False
    ) -> None:
        self.settle()
        self.monitor.reject(sample.stamp_ns, np.array(sample.state), value, flaw, measured=measured)

    def _own_delay_finding(self) -> Finding | None:
        """Return a finding if a timeout is due to the monitor, and not to a publisher."""
        own_ns = max(self._waited_ns, self._lag.behind_ns if self._lag else 0)
        timeout_ns = self.freshness.timeout_ns
        if (
            own_ns < _OWN_DELAY_FRACTION * timeout_ns
            or self.freshness.delay_ns > own_ns + timeout_ns
        ):
            return None
        return Finding.of(
            Code.MONITOR_BEHIND, seconds=own_ns / NS_PER_S, timeout_s=timeout_ns / NS_PER_S
        )

    def _silence_finding(self, now_ns: int) -> Finding:
        if finding := self._own_delay_finding():
            return finding
        timeout_s = self.freshness.timeout_ns / NS_PER_S
        if topics := self.freshness.silent_topics(now_ns):
            finding = Finding.of(Code.TOPIC_TIMEOUT, topics=", ".join(topics), timeout_s=timeout_s)
        else:
            finding = Finding.of(
                Code.SAMPLE_TIMEOUT,
                topics=", ".join(self.pipeline.required),
                timeout_s=timeout_s,
                delay_s=self.freshness.delay_ns / NS_PER_S,
            )
        remark = self.pipeline.waiting_for()
        return finding.with_context("remark", remark=remark) if remark else finding

    def _lateness_finding(self, now_ns: int) -> Finding:
        if finding := self._own_delay_finding():
            return finding
        if topics := self.freshness.silent_topics(now_ns):
            return Finding.of(Code.SILENT_TOPIC, topics=", ".join(topics))
        return Finding.of(
            Code.LATE_SAMPLE,
            delay_s=self.freshness.delay_ns / NS_PER_S,
            timeout_s=self.freshness.timeout_ns / NS_PER_S,
        )
