"""Counts runs as they are recorded, the way `certify` or `extend` will count them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from barrier_ros.certificate.certificate import Certificate
from barrier_ros.extension.evaluate_run import evaluate_run
from barrier_ros.problem.model import Problem
from barrier_ros.runs.classify import RunClass, classify_run
from barrier_ros.runs.run_builder import RunBuilder
from barrier_ros.state.sample import Sample


class Tally:
    """Holds the current run up to its horizon, and of earlier ones only their count."""

    def __init__(self, problem: Problem, certificate: Certificate | None = None) -> None:
        self._certificate = certificate
        self._problem = problem
        self._collector = RunBuilder(problem, to_horizon=True)
        self.segmenter = self._collector.segmenter
        self.run_classes: Counter[RunClass] = Counter()
        self.last = ""  # what became of the last run
        self.too_fast = ""  # a contradiction of the declared bounds, for which `certify` refuses

    @property
    def active(self) -> bool:
        return self.segmenter.active

    @property
    def running(self) -> bool:
        return self.segmenter.running

    def add(self, samples: Sequence[Sample], receive_ns: int | None = None) -> None:
        """`receive_ns` is that of the message which completed them."""
        if receive_ns is not None:
            self._collector.silence.hear(samples, receive_ns)
        self._collector.add(samples)
        self._count()

    def set_active(self, active: bool) -> None:
        self._collector.set_active(active)
        self._count()

    def feed_goal(self, message: Any, receive_ns: int) -> None:
        self._collector.feed_goal(message, receive_ns)
        self._count()

    def feed_monitor_stop(self, stop: bool) -> None:
        self._collector.feed_monitor_stop(stop)

    def start_over(self) -> None:
        """From here on only marks make runs. What the goal topic has said still holds."""
        before = self._collector
        self._collector = RunBuilder(self._problem, marked=True, to_horizon=True)
        self._collector.goal_marks = before.goal_marks
        self.segmenter = self._collector.segmenter
        self.run_classes.clear()
        self.last = self.too_fast = ""

    def end(self) -> None:
        self._collector.end()
        self._count()

    def _count(self) -> None:
        for run in self._collector.take_ended():
            if self._certificate:
                classified, _, record = evaluate_run(self._certificate, run)
                run_class = "violation" if record.violates else classified.run_class
                classified = replace(classified, run_class=run_class, finding=record.finding)
            else:
                classified = classify_run(self._problem, run)
            self.run_classes[classified.run_class] += 1
            name = f"run {self.run_classes.total()}"
            self.last = f"{name} {classified.reason or 'is complete'}"
            if classified.excess:
                self.too_fast = f"{name} {classified.excess}"
