"""Tries the safety filter on bags while their runs are read."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from barrier_ros.arrays import NS_PER_S, to_ns
from barrier_ros.logs.bags.bag_paths import is_bag
from barrier_ros.logs.read_runs import LogReader, Logs, with_idle_logs
from barrier_ros.monitoring.filter_clock import measured_before
from barrier_ros.monitoring.freshness import Freshness
from barrier_ros.monitoring.trial.recorded_gate import Event, RecordedGate
from barrier_ros.monitoring.trial.results import LogTrial, Place, Trial
from barrier_ros.monitoring.trial.tally import Tally
from barrier_ros.problem.model import Problem
from barrier_ros.progress import Progress, silent
from barrier_ros.runs.run import Run
from barrier_ros.state.base_check import twist_parts
from barrier_ros.state.pipeline import StatePipeline
from barrier_ros.state.sample import Sample
from barrier_ros.state.sources.tf.poses import Pose, pose_of

# The robot's place is looked up again after this many seconds.
_PLACE_STEP_S = 0.1


def try_filter(
    problem: Problem, logs: Logs, progress: Progress = silent
) -> tuple[list[Run], Trial]:
    """Read `logs` once, and try the safety filter on the commands in their bags.

    Args:
        problem: A problem with a filter and `commands`.
        logs: Where the logs are, and how to read them.
        progress: Is called with the stage, the number of logs read, and their total.

    Returns:
        What `Logs.runs_and_idle_logs` returns, and what the filter would have done.
    """
    groups, notes = logs.map(problem, _read_and_try, progress)
    results = [result for group in groups for result in group]
    runs = with_idle_logs(problem, [run for found, _ in results for run in found], notes)
    return runs, Trial([trial for _, trial in results if trial], runs)


def _read_and_try(read: LogReader, logs: Sequence[Path]) -> list[tuple[list[Run], LogTrial | None]]:
    results = []
    for log in logs:
        trial = _BagTrial(read.problem, str(log)) if is_bag(read.folder / log) else None
        runs = replace(read, needs_runs=False)([log], trial)
        results.append((runs, trial.finish() if trial else None))
    return results


class _BagTrial:
    """A `BagListener` that gives a `RecordedGate` each message at its time on the stamps' clock.

    If the bag's receive times are on that clock, they are used as they are, so that late messages
    are late for the filter too. Otherwise, as with a simulation that was recorded in real time,
    each message is placed between the samples that were received before and after it.
    """

    def __init__(self, problem: Problem, log: str) -> None:
        assert problem.filter
        self._problem, self._commands = problem, problem.filter.commands
        self._tally = Tally(log)
        self._gate = RecordedGate(problem, self._tally)
        self._freshness = Freshness(problem.measured)
        self._odometry = str(problem.variables[next(iter(problem.filter.axes.values()))].topic)
        self.fields = {self._odometry: ["pose.pose"]}
        self._waiting: list[Event] = []  # for the next sample
        self._sample: tuple[int, int] | None = None  # the newest one's stamp and receive time
        self._is_on_another_clock = self._was_on_another_clock = False
        self._receive_ns: int | None = None
        self._time_s, self._now_ns = 0.0, 0
        self._place: Place | None = None
        self._placed_s = -math.inf

    def take(
        self,
        topic: str,
        message: Any,
        receive_ns: int,
        samples: Sequence[Sample],
        pipeline: StatePipeline,
    ) -> None:
        """See `BagListener.take`."""
        if self._receive_ns is not None:
            self._time_s += max(receive_ns - self._receive_ns, 0) / NS_PER_S
        self._receive_ns = receive_ns
        if topic == self._odometry and self._time_s - self._placed_s >= _PLACE_STEP_S:
            self._place, self._placed_s = _place(pipeline, message), self._time_s
        samples = [sample for sample in samples if not sample.dropped]
        command = twist_parts(message) if topic == self._commands else None
        if not (samples or pipeline.new_scans or command):
            return
        # A gate allows for the latency of whatever is timed by its arrival.
        latency_ns = to_ns(self._problem.latency)
        age_ns = latency_ns if 0 in pipeline.by_arrival else 0
        values = [(s.stamp_ns - age_ns, self._problem.measured_values(s.state)) for s in samples]
        scans = [
            (name, measured_before(scan, scan.stamp_ns, latency_ns) if scan.by_arrival else scan)
            for name, scan in pipeline.new_scans
        ]
        is_close = pipeline.close_approach
        self._waiting.append(
            Event(receive_ns, self._time_s, values, scans, command, is_close, self._place)
        )
        if samples:
            self._take_sample(samples[-1], receive_ns)
        elif self._sample and not self._is_on_another_clock:
            self._pass_on(self._sample)

    def finish(self) -> LogTrial:
        """Return the result, after the last message."""
        self._pass_on(self._sample or (0, 0))
        self._gate.finish()
        return self._tally.finish(on_another_clock=self._was_on_another_clock)

    def _take_sample(self, sample: Sample, receive_ns: int) -> None:
        last, new = self._sample, (sample.stamp_ns, receive_ns)
        if last and sample.after_jump:
            newest = self._waiting.pop()
            self._pass_on(last)
            self._waiting, last = [newest], None
        self._freshness.note_sample(receive_ns - sample.stamp_ns, receive_ns, 0)
        self._is_on_another_clock = self._freshness.on_another_clock
        self._was_on_another_clock |= self._is_on_another_clock
        rate = 1.0
        if last and receive_ns > last[1]:
            rate = (sample.stamp_ns - last[0]) / (receive_ns - last[1])
        self._pass_on(new, rate)
        self._sample = new

    def _pass_on(self, sample: tuple[int, int], rate: float = 1.0) -> None:
        """Pass on the waiting events, given a `sample`'s two times and the stamps' `rate`."""
        for event in self._waiting:
            now_ns = event.receive_ns
            if self._is_on_another_clock:
                now_ns = sample[0] + round(rate * (now_ns - sample[1]))
            # Receive times may be a little out of order, and simulated time comes in steps.
            now_ns = max([now_ns, *(stamp_ns for stamp_ns, _ in event.samples)])
            if not 0 < self._now_ns - now_ns <= self._problem.timeout_ns:
                self._now_ns = now_ns
            self._gate.take(self._now_ns, event)
        self._waiting = []


def _place(pipeline: StatePipeline, odometry: Any) -> Place | None:
    """Return where the robot is by tf, or else by its `odometry` message, or None."""
    scans = pipeline.filter_inputs.scans if pipeline.filter_inputs else None
    if located := scans.locate_base() if scans else None:
        return _planar(*located)
    try:
        given, frame = odometry.pose.pose, odometry.header.frame_id
        pose = pose_of(SimpleNamespace(translation=given.position, rotation=given.orientation))
    except AttributeError:
        return None
    return None if isinstance(pose, str) else _planar(frame, pose)


def _planar(frame: str, pose: Pose) -> Place:
    x, y, _, i, j, k, w = pose
    return Place(frame, x, y, math.atan2(2 * (w * k + i * j), 1 - 2 * (j * j + k * k)))
